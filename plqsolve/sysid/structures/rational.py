"""The rational model z = Σ B_j(q)/A(q) u_j + e, started from the kernel estimate.

Its order is chosen by least squares, on pseudo-observations if there are outliers. The caller's
loss is then minimised from there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from plqsolve._checks import Array, Indices
from plqsolve._parallel import Runner
from plqsolve._threads import single_thread
from plqsolve.sysid.bands import UNDERSMOOTHING
from plqsolve.sysid.estimate import Errors, Estimate, Quantity
from plqsolve.sysid.estimator.data import Data
from plqsolve.sysid.estimator.design import Rows
from plqsolve.sysid.estimator.multistart import BOUNDARY
from plqsolve.sysid.estimator.options import Options
from plqsolve.sysid.estimator.output_error import Experiment, is_stable
from plqsolve.sysid.estimator.prediction_error import Point, Samples, minimise
from plqsolve.sysid.noise.burg import burg
from plqsolve.sysid.noise.statistics import winsorised
from plqsolve.sysid.plants import CUT_OFF, Plant, cropped, lagged, with_past
from plqsolve.sysid.selection.order import ModelOrder, OrderFit, OrderSearch
from plqsolve.sysid.selection.preliminary import SAME_SCALE
from plqsolve.sysid.structures.base import Structure, only_for_taps, unpenalised
from plqsolve.sysid.structures.parametric import from_kernel_estimate

_ONSET, _MARGIN = 0.1, 2  # a response begins a few taps before it reaches this share of its peak
_MORE_TAPS = 7  # than poles, for a band; with 3, it holds 86% of the taps of random systems


@dataclass(frozen=True, eq=False, kw_only=True)
class Rational(Estimate):
    """An estimate of low order, with a model of one more pole that shows its bias and variance."""

    structure = "rational"
    order_rule = "by BIC"
    finds_dead_time = True

    higher_order: Plant
    covariance_root: (
        Array  # of the error in that model's coefficients, as `Plant.linear_errors` takes it
    )
    own_root: Array  # the same for this model

    def errors(self, quantity: Quantity, draws: int, seed: int, runner: Runner) -> Errors:
        """Return the higher-order model's linearised error.

        Up to format 3 that model was fitted in full, and its difference from this one is the bias.
        """
        root = self.higher_order.linear_errors(self.covariance_root, quantity)
        return Errors(np.vstack([root, [quantity(self.higher_order) - quantity(self.plant)]]))

    @property
    def defect(self) -> str:
        """A search that ends on the unit circle has found no minimum, and its gain is arbitrary."""
        return "has a pole on the unit circle" * (self.plant.radius > BOUNDARY)

    def standard_errors(self, dt: float) -> dict[str, Array]:
        """Return the linearised errors, were the order right."""
        return self.named(np.linalg.norm(self.own_root, axis=1))


class _Polynomials(NamedTuple):
    """The plants of one order. Their coefficients are each B_j, and then A after its leading 1.

    Those that dead times and known gains leave free are θ: the coefficients are `base` + `span` θ.
    """

    orders: ModelOrder
    delays: Indices
    base: Array
    span: Array
    free: Indices  # the position of each entry of θ

    @classmethod
    def of(cls, orders: ModelOrder, delays: Indices, gains: Array | None) -> "_Polynomials":
        """Return the family. A known gain g sets the last coefficient of B, by B(1) = g A(1)."""
        order, width, dead = orders
        size = (padded := width + max(dead)) * len(dead)
        firsts = padded * np.arange(len(dead)) + dead
        free = np.append(np.add.outer(firsts, np.arange(width)), size + np.arange(order))
        base, span = np.zeros(size + order), np.eye(size + order)
        for first, gain in zip(firsts, () if gains is None else gains, strict=False):
            if np.isfinite(gain):
                last = first + width - 1
                span[last, first:last], span[last, size:], base[last] = -1.0, gain, gain
                free = free[free != last]
        return cls(orders, delays, base, span[:, free], free)

    def plant(self, theta: Array) -> Plant:
        B, A = np.split(self.base + self.span @ theta, [-self.orders.order])
        return Plant(B.reshape(len(self.delays), -1), np.append(1.0, A), self.delays)

    def admits(self, theta: Array) -> bool:
        return is_stable(theta[-self.orders.order :].copy())

    def sensitivities(self, theta: Array, u: Array, level: Array, free: Array) -> Array:
        """Combine the delays of u_j/A and of −ŷ/A, which are the coefficients' own."""
        plant, (order, width, dead) = self.plant(theta), self.orders
        inputs = plant.over_denominator(with_past(u - level, 0 * level, 1, self.delays + dead).T)
        output = plant.over_denominator(plant.deviation(u, level, free))
        rows = np.vstack([*(lagged(v, width) for v in inputs), -lagged(output, order + 1)[1:]])
        return self.span[_Polynomials.of(self.orders, self.delays, None).free].T @ rows


def fit(start: Estimate, runner: Runner) -> Rational:
    """Fit a rational model to the samples that a kernel estimate was fitted to."""
    with runner.counter("Choosing the order") as tick, single_thread():
        search = _Search(start, start.initial_state.condition, tick)
        may_be_running = start.options.initial == "auto" and not start.data.few_steps.all()
        if may_be_running and search.samples.first is None:
            search = _or_running(search, start, tick)
        family, point = search.point(search.best)
        point, noise = minimise(point)
        higher_order, root = _higher_order(family, point, noise.variance)
        return start.fitted_again(
            Rational,
            point,
            noise,
            higher_order=higher_order,
            covariance_root=root,
            own_root=family.span @ point.covariance_root(noise.variance),
        )


def _higher_order(family: _Polynomials, point: Point, variance: float) -> tuple[Plant, Array]:
    """Return the plant with a pole and a zero that cancel, and a root of its mean squared error.

    The pole decays as the kernel estimate's band does, and the numerator is longer and begins a tap
    earlier. In that family, one Gauss–Newton step estimates the bias. A full fit would not do: it
    moves a needless pole to the unit circle, where it imitates the noise and has a vast variance.
    """
    plant, samples, (order, _, dead) = point.plant, point.samples, family.orders
    orders = ModelOrder(order + 1, order + _MORE_TAPS, tuple(max(wait - 1, 0) for wait in dead))
    wider = _Polynomials.of(orders, family.delays, samples.options.restrictions.gains)
    pole = CUT_OFF ** (1 / (UNDERSMOOTHING * samples.regression.n))

    def raised(rows: Array) -> Array:
        return np.array([np.convolve(row, [1.0, -pole]) for row in rows])

    B = cropped(raised(plant.numerators), orders.width + max(orders.dead))
    theta = np.append(B, raised(plant.denominator[None])[0, 1:])[wider.free]
    theta, nuisance = np.append(theta, point.theta[len(point.parameters) :]), point.nuisance
    if samples.first is not None:  # the free response is over the new denominator too
        nuisance = np.hstack([nuisance[:, :-order], raised(nuisance[:, -order:])])
    higher = replace(point, family=wider, theta=theta, given=nuisance)
    bias = higher.newton_step()[0][: len(wider.free)]
    return higher.plant, wider.span @ np.column_stack([higher.covariance_root(variance), bias])


class _Search:
    """The search for the order under one initial condition, on signals of unit size."""

    def __init__(self, start: Estimate, initial: str, tick: Callable[[], Any]) -> None:
        data, regression, effects = start.data, start.regression, np.abs(start.kernel.taps)
        onsets = np.argmax(effects >= _ONSET * effects.max(axis=1, keepdims=True), axis=1)
        dead = np.maximum(onsets - _MARGIN, 0)
        lag = int((data.delays + dead).max())
        self.samples = samples = Samples.of(regression, start.targets, initial, lag, start.options)
        self._unit = float(np.std(samples.targets)) or 1.0
        edges = np.cumsum([0, *map(len, data.inputs)])
        rows = np.concatenate([t + edge for t, edge in zip(regression.times, edges, strict=False)])
        self._coefficients = start.baseline.coefficients
        known = regression.design.covariates @ self._coefficients
        denoised = np.interp(np.arange(edges[-1]), rows, (start.input_effect - known) / self._unit)
        z, counted = denoised.copy(), np.zeros(edges[-1])
        z[rows], counted[rows] = (samples.targets - known) / self._unit, samples.counted
        levels = np.vstack(
            [data.level_shapes(r, np.arange(n)) for r, n in enumerate(np.diff(edges))]
        )
        rest = z, counted, levels.T.copy(), -1 if samples.first is None else samples.first, edges

        def experiment(dead: tuple[int, ...]) -> Experiment:
            records = zip(data.inputs, samples.state.levels, strict=True)
            delayed = (
                with_past(u - c, 0 * c, 1, data.delays + dead) / data.sizes for u, c in records
            )
            whiten = Rows(regression.times, regression.whitening).filter
            return Experiment(np.hstack([whiten(u.T) for u in delayed]).copy(), *rest)

        self.orders = OrderSearch(cache(experiment), denoised, data.delays, tick)
        self.best = self.orders.best(tuple(dead.tolist()), start.options.order)

    def point(self, found: OrderFit) -> tuple[_Polynomials, Point]:
        """Return a model that the search found, in the caller's units and with the known gains."""
        data, (order, width, _) = self.samples.regression.data, found.form
        family, every = (
            _Polynomials.of(found.form, data.delays, g)
            for g in (self.samples.options.restrictions.gains, None)
        )
        units = np.append(np.repeat(self._unit / data.sizes, width), np.ones(order))
        theta = np.append((every.span @ (units * found.theta))[family.free], self._coefficients)
        return family, Point(self.samples, family, theta)


def _or_running(first: _Search, start: Estimate, tick: Callable[[], Any]) -> _Search:
    """Return the search for a running plant, if the first leaves correlated residuals and loses.

    The kernel estimate chose its condition with finitely many taps, which a long resonance defeats.
    """
    residuals = winsorised(first.point(first.best)[1].residuals)
    if len(burg(start.regression.by_record(residuals))[0]) == 1:
        return first
    second = _Search(start, "estimate", tick)
    inflation = second.orders.inflation(second.best)
    old, new = (one.orders.variance(one.best) for one in (first, second))
    likelier = second.orders.bic(second.best, inflation) < first.orders.bic(first.best, inflation)
    return second if new < SAME_SCALE**2 * old and likelier else first


def objection(data: Data, options: Options) -> str | None:
    """Say why a rational model cannot honour the options, if it cannot."""
    return only_for_taps("rational", options) or unpenalised("rational", options)


STRUCTURE = Structure("rational", 2, objection, partial(from_kernel_estimate, fit), wins_ties=True)
