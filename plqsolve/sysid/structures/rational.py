"""The rational model z = Σ B_j(q)/A(q) u_j + e, started from the kernel estimate.

Its form is chosen by least squares, on pseudo-observations if there are outliers. The caller's loss
is then minimised by Gauss and Newton's method, each step of which is a problem for the solver.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag, svd

from plqsolve._checks import Array
from plqsolve._linalg import TINY
from plqsolve._parallel import Runner
from plqsolve._threads import single_thread
from plqsolve.penalties import Penalty
from plqsolve.penalties.special import square_weight
from plqsolve.solver.api import solve_quietly
from plqsolve.solver.options import SolverOptions
from plqsolve.solver.result import Result
from plqsolve.sysid.estimator.data import Data, with_past
from plqsolve.sysid.estimator.output_error import (
    Experiment,
    fit_nuisance,
    is_stable,
    nuisance_rows,
    regression_rows,
    respond,
)
from plqsolve.sysid.estimator.recursion import Recursion
from plqsolve.sysid.estimator.regression import Regression
from plqsolve.sysid.fit import Fit
from plqsolve.sysid.selection.density import learn_noise, weights_under
from plqsolve.sysid.selection.noise import Noise, colour_factor, least_spread, spread_of, tamed
from plqsolve.sysid.selection.order import Form, Found, Orders
from plqsolve.sysid.selection.pilot import LESSONS, SAME_SPREAD, Pilots
from plqsolve.sysid.selection.whitening import whitened

_ONSET, _MARGIN = 0.1, 2  # a response begins a few taps before it reaches this share of its peak
_STEPS, _HALVINGS = 30, 20  # at most, of Gauss and Newton's method and in each line search
_GAIN = 1e-7  # a step that gains a smaller share of the misfit is the last
_FAR = 1e6  # steps: a residual so large is in the tail of any loss, and a larger one loses digits
_DRIVEN = 0.05  # a share of the response: half the least drift that is reported
_RANK = 1e-9  # a singular value of the Jacobian under this share of the largest is rounding


def fit_rational(data: Data, kernel: Fit, runner: Runner) -> Fit:
    """Fit a rational model to the samples that a kernel estimate was fitted to."""
    options = kernel.options
    with runner.counter("Choosing the order") as tick, single_thread():
        setting, orders, found = _best_form(data, kernel, tick)
        spare = _Point.fitted_to(setting, orders.above(found))
        point = _Point.fitted_to(setting, found)
        loss, weights, least = kernel.loss, None, least_spread(setting.z)
        for _ in range(LESSONS if isinstance(options.loss, str) else 1):
            loss = options.loss_for(max(spread_of(point.residuals), least))
            if options.learnt:
                weights = weights_under(learn_noise(point.residuals, least), point.residuals)
                loss = loss if weights is None else loss.weighted(weights)
            point, result = _minimised(point, loss, SolverOptions(options.tol, options.max_iter))
        drift = kernel.drift and _still_drifts(point, kernel, tick)
    fitted = point.response[setting.rows]
    noise = Noise(
        _effective_variance(point.residuals, loss, weights), colour_factor(point.residuals, fitted)
    )
    plant, offsets, trends = point.in_callers_units()
    roomier = spare.in_callers_units(noise.strength)[0]
    return replace(
        kernel,
        loss=loss,
        weights=weights,
        result=result,
        noise=noise,
        recursion=plant,
        roomier=roomier,
        drift=drift,
        initial=setting.initial,
        offsets=offsets,
        trends=trends,
        price=orders.price(found.form),
    )


def _best_form(
    data: Data, kernel: Fit, tick: Callable[[], Any]
) -> tuple["_Setting", Orders, Found]:
    """Search under the kernel estimate's account of the start, and if in doubt for a running plant.

    That account rests on finitely many taps, which a long resonance defeats.
    """

    def under(initial: str) -> tuple[_Setting, Orders, Found]:
        setting = _Setting(data, kernel, initial)
        orders = Orders(cache(setting.experiment), setting.denoised, data.delays, tick)
        return setting, orders, orders.best(setting.dead, kernel.options.order)

    setting, orders, found = first = under(kernel.initial)
    if kernel.options.initial != "auto" or setting.free_from >= 0 or data.designed.all():
        return first
    residuals = setting.regression.by_record(tamed(_Point.fitted_to(setting, found).residuals))
    if len(whitened(residuals)[0]) == 1:
        return first
    _, others, running = second = under("estimate")
    clearly = others.variance(running) < SAME_SPREAD**2 * orders.variance(found)
    colour = others.colour(running)
    likelier = others.cost(running, colour) < orders.cost(found, colour)
    return second if clearly and likelier else first


class _Setting:
    """The records in the search's terms: end to end, about their past levels, and of unit size."""

    def __init__(self, data: Data, kernel: Fit, initial: str) -> None:
        self.initial = initial
        regression = Regression(data, kernel.taps.shape[1], kernel.initial, kernel.transients)
        self.data, self.regression, self.z = data, regression, regression.z
        self.pasts = np.array([data.past(r, initial) for r in range(len(data.inputs))])
        running = initial in ("drop", "estimate")
        if not data.offset and self.pasts.any():  # then only a free response can carry the level
            running, self.pasts = True, np.zeros_like(self.pasts)
        effects = np.abs(kernel.taps)
        onsets = np.argmax(effects >= _ONSET * effects.max(axis=1, keepdims=True), axis=1)
        self.dead = tuple(np.maximum(onsets - _MARGIN, 0).tolist())
        self.free_from = max(int((data.delays + self.dead).max()), 0) if running else -1
        if initial == "drop":
            self.free_from = regression.memory
        self.edges = np.cumsum([0, *map(len, data.inputs)])
        self.rows = np.concatenate(
            [t + first for t, first in zip(regression.times, self.edges, strict=False)]
        )
        times = np.concatenate([np.arange(len(u)) for u in data.inputs])
        self.counted = np.zeros(len(times))
        self.counted[self.rows] = times[self.rows] >= self.free_from
        self.levels = np.vstack(
            [data.level_shapes(r, np.arange(len(u))) for r, u in enumerate(data.inputs)]
        ).T.copy()
        self.centres = regression.output_levels
        targets = self.z if kernel.pseudo_observations is None else kernel.pseudo_observations
        self.unit = float(np.std(targets)) or 1.0
        fitted = self.z - regression.residuals(kernel.taps, kernel.coefficients)
        self.denoised = np.interp(np.arange(len(times)), self.rows, fitted / self.unit)
        self._targets = self.denoised.copy()
        self._targets[self.rows] = targets / self.unit

    def experiment(self, dead: tuple[int, ...]) -> Experiment:
        """Return the experiment in which each input is delayed by its dead time too."""
        data = self.data
        records = zip(data.inputs, self.pasts, strict=True)
        u = np.vstack(
            [with_past(u - level, 0 * level, 1, data.delays + dead) for u, level in records]
        )
        signals = (u / data.sizes).T.copy()
        return Experiment(
            signals, self._targets, self.counted, self.levels, self.free_from, self.edges
        )


@dataclass(frozen=True)
class _Point:
    """A model in the search's terms, with each record's nuisance as parameters of its own."""

    setting: _Setting
    data: Experiment
    form: Form
    theta: Array
    nuisance: Array  # (records, levels and free response)

    @classmethod
    def fitted_to(cls, setting: _Setting, found: Found) -> "_Point":
        """Return the model that the search found."""
        data, order = setting.experiment(found.form.dead), found.form.order
        errors = respond(found.theta, order, data._replace(levels=data.levels[:0], free_from=-1))[2]
        nuisance = [
            fit_nuisance(data, r, found.theta[-order:], errors[a:])
            for r, a in enumerate(data.edges[:-1])
        ]
        return cls(setting, data, found.form, found.theta, np.array(nuisance))

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array]:
        """Return u/A, the forced and free response, and the levels."""
        data, order, count = self.data, self.form.order, len(self.data.levels)
        signals, response, _ = respond(
            self.theta, order, data._replace(levels=data.levels[:0], free_from=-1)
        )
        levels = np.zeros(len(response))
        for r, (a, b) in enumerate(pairwise(data.edges)):
            rows = nuisance_rows(data, r, self.theta[-order:], np.ones(b - a), 0)
            levels[a:b] = self.nuisance[r, :count] @ rows[:count]
            response[a:b] += self.nuisance[r, count:] @ rows[count:]
        return signals, response, levels

    @property
    def response(self) -> Array:
        """The output without its levels."""
        return self._parts[1]

    @cached_property
    def residuals(self) -> Array:
        """The residual of each row, in the caller's units."""
        return (
            self.setting.z - self.setting.unit * (self.response + self._parts[2])[self.setting.rows]
        )

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """Orthonormal changes of the output, and the changes of the parameters that cause them."""
        data, setting, own = self.data, self.setting, self.nuisance.shape[1]
        signals = (self._parts[0], self.response, self.response, np.ones(len(self.response)))
        blocks = [
            regression_rows(self.theta, self.form.order, data, r, signals).T
            for r in range(len(self.nuisance))
        ]
        shared = np.vstack([block[:, own:-1] for block in blocks])
        jacobian = np.hstack([shared, block_diag(*[block[:, :own] for block in blocks])])
        jacobian = setting.unit * (jacobian * data.counted[:, None])[setting.rows]
        sizes = np.linalg.norm(jacobian, axis=0)
        sizes[sizes == 0] = np.inf  # a parameter without effect stays where it is
        left, values, right = svd(jacobian / sizes, full_matrices=False, lapack_driver="gesvd")
        kept = values >= _RANK * values[0]
        return left[:, kept], right[kept].T / (values[kept] + TINY) / sizes[:, None]

    def moved(self, step: Array) -> "_Point":
        """Return the model after a change of all its parameters."""
        own, rest = np.split(step, [len(self.theta)])
        return replace(
            self, theta=self.theta + own, nuisance=self.nuisance + rest.reshape(self.nuisance.shape)
        )

    def in_callers_units(self, variance: float = 0.0) -> tuple[Recursion, Array, Array]:
        """Return the plant, the offsets and the trends. Given a noise `variance`, add loadings."""
        setting, (order, width, dead) = self.setting, self.form
        data, count = setting.data, len(self.data.levels)
        # The first column holds the parameters, and the others a root of their covariance.
        columns = self.theta[:, None]
        if variance:
            columns = np.hstack([columns, variance**0.5 * self.directions[1][: len(self.theta)]])
        numerators = np.zeros((len(dead), width + max(dead), columns.shape[1]))
        for c, wait in enumerate(dead):
            numerators[c, wait : wait + width] = (
                columns[c * width : (c + 1) * width] * setting.unit / data.sizes[c]
            )
        loadings = np.vstack([numerators.reshape(-1, columns.shape[1]), columns[-order:]])[:, 1:]
        levels, free = np.split(setting.unit * self.nuisance, [count], axis=1)
        A = np.append(1.0, self.theta[-order:])
        plant = Recursion(
            numerators[:, :, 0].copy(), A, setting.pasts, free, max(setting.free_from, 0), loadings
        )
        offsets = np.zeros(len(levels))
        if data.offset:
            offsets = levels[:, 0] + setting.centres - setting.pasts @ plant.gains
            seen = np.add.reduceat(setting.counted, setting.edges[:-1]) > 0
            offsets[~seen] = offsets[seen].mean()
        return plant, offsets, levels[:, int(data.offset) :]


def _minimised(point: _Point, loss: Penalty, options: SolverOptions) -> tuple[_Point, Result]:
    """Minimise the loss over stable models; return the model and the solve of the last step."""
    for _ in range(_STEPS):
        outputs, parameters = point.directions
        result = solve_quietly(outputs, point.residuals, loss, None, options)
        before, step = loss(point.residuals), parameters @ result.x
        for halvings in range(_HALVINGS):
            trial = point.moved(step / 2**halvings)
            if is_stable(trial.theta[-point.form.order :]) and loss(trial.residuals) < before:
                point = trial
                break
        # A sentinel adds a huge constant to the loss, so the ordinary residuals set the scale.
        if before - loss(point.residuals) <= _GAIN * loss(tamed(point.residuals)):
            break
    return point, result


def _still_drifts(point: _Point, kernel: Fit, tick: Callable[[], Any]) -> int:
    """Return the kernel estimate's drift, unless a slow pole explains it.

    A pole near 1 can fit any drift. It is the plant's only if the input drives it, through taps
    that the kernel estimate lacked, and if it fits about as well as a trend.
    """
    regression, data = point.setting.regression, point.setting.data
    plant = point.in_callers_units()[0]
    early = replace(plant, numerators=plant.impulse(regression.n), denominator=np.ones(1))
    swings = [u - u.mean(axis=0) for u in data.inputs]
    whole, part = (
        np.concatenate([one.respond(u, 0 * u[0], data.delays) for u in swings])
        for one in (plant, early)
    )
    if np.std(whole - part) < _DRIVEN * np.std(whole):
        return kernel.drift
    trended = replace(regression, data=replace(data, trend=kernel.drift))
    rival = Pilots(kernel.options, tick).fit(trended)
    return 0 if SAME_SPREAD * spread_of(point.residuals) < rival.spread else kernel.drift


def _effective_variance(residuals: Array, loss: Penalty, weights: Array | None) -> float:
    """Return the variance of Gaussian noise that would leave least squares as uncertain.

    For a loss with slope ψ it is E[ψ²]/E[ψ′]², here with differences for the derivatives.
    """
    if weights is not None:
        return float(np.mean((weights * residuals) ** 2))
    step = spread_of(residuals) / 2
    if loss.pieces() is None or not step:
        return float(np.mean(residuals**2))
    near = (
        np.clip(residuals, -_FAR * step, _FAR * step) if square_weight(loss) is None else residuals
    )
    below, at, above = (loss.entrywise(near + k * step) for k in (-1, 0, 1))
    slopes, bend = (above - below) / (2 * step), np.mean(above - 2 * at + below) / step**2
    return float(np.mean(slopes**2) / bend**2 if bend > 0 else np.mean(residuals**2))
