"""The order, the numerators' length and the dead times of a rational model, by BIC."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from plqsolve._checks import Array
from plqsolve.sysid.estimator.multistart import (
    CANCELLING_POLES,
    PASSES,
    search,
    with_cancelling_pole,
)
from plqsolve.sysid.estimator.output_error import Experiment, respond, steiglitz_mcbride
from plqsolve.sysid.noise.statistics import SOLVED, variance_inflation

MOST_POLES = 24  # beyond which the roots of a polynomial are lost to rounding
_PATIENCE = 3  # orders in a row that are no better: a pair of poles helps where one does not
_TOL, _STEPS = 1e-5, 50  # of the search at each order; BIC turns on changes of about 1e-3


class ModelOrder(NamedTuple):
    """The degree of the denominator, the length of the numerators, and each input's dead time."""

    order: int
    width: int
    dead: tuple[int, ...]

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.order + self.width * len(self.dead)


class OrderFit(NamedTuple):
    """The least-squares model of one order."""

    form: ModelOrder
    theta: Array
    misfit: float


class OrderSearch:
    """Fits model orders to an experiment whose output has unit variance, and remembers them.

    Parameters
    ----------
    experiment : callable
        Gives the experiment for some dead times.
    denoised : ndarray
        The output of the kernel estimate, of which each order's fit is one start.
    delays : sequence of int
        The caller's delays.
    """

    def __init__(
        self,
        experiment: Callable[[tuple[int, ...]], Experiment],
        denoised: Array,
        delays: Any,
        tick: Callable[[], Any],
    ) -> None:
        self._experiment, self._denoised = experiment, denoised
        self._delays, self._tick = delays, tick
        data = experiment((0,) * len(delays))
        self._samples = int(data.counted.sum())
        self._unknown_states = (data.free_from >= 0) * (len(data.edges) - 1)  # one for each record
        self._floor = self._samples * SOLVED**2
        self.found: dict[ModelOrder, OrderFit] = {}

    def best(self, dead: tuple[int, ...], order: int | None) -> OrderFit:
        """Raise the order while that helps, or up to `order`; then adjust one thing at a time."""
        below = None
        for poles in range(1, (order or MOST_POLES) + 1):
            form = ModelOrder(poles, self._widest(poles, dead), dead)
            if below and not order:
                last = self._best_so_far(None).form.order + _PATIENCE
                if poles > last or not self._identifiable(form):
                    break
            below = self._fit(form, below)
        while True:
            best = self._best_so_far(order)
            untried = [
                f
                for f in self._neighbours(best.form)
                if f not in self.found and order in (None, f.order)
            ]
            if not untried:
                return best
            for form in dict.fromkeys(untried):
                self._fit(form, None, best)

    def complexity(self, form: ModelOrder) -> float:
        """Return BIC's penalty for the parameters and initial states: k log(m) m/(m − k)."""
        count = form.size + self._unknown_states * form.order
        return count * math.log(self._samples) * self._samples / max(self._samples - count, 1)

    def variance(self, found: OrderFit) -> float:
        """Return the mean squared residual."""
        return found.misfit / self._samples

    def inflation(self, found: OrderFit) -> float:
        """Return the variance inflation of the residuals."""
        data = self._experiment(found.form.dead)
        _, response, residuals = respond(found.theta, found.form.order, data)
        rows = data.counted > 0
        return (
            variance_inflation(residuals[rows], response[rows])
            if found.misfit > self._floor
            else 1.0
        )

    def bic(self, found: OrderFit, inflation: float) -> float:
        """Return BIC, with its misfit divided by the variance `inflation`."""
        return self._samples * math.log(self.variance(found)) / inflation + self.complexity(
            found.form
        )

    def _best_so_far(self, order: int | None) -> OrderFit:
        fits = [one for one in self.found.values() if order in (None, one.form.order)]
        inflation = self.inflation(min(fits, key=lambda one: one.misfit))
        return min(fits, key=lambda one: self.bic(one, inflation))

    def _identifiable(self, form: ModelOrder) -> bool:
        return 2 * (form.size + self._unknown_states * form.order) < self._samples

    def _widest(self, order: int, dead: tuple[int, ...]) -> int:
        """Return the longest numerator that needs no more states, dead time aside."""
        return order + bool((np.add(dead, self._delays) <= 0).any())

    def _neighbours(self, form: ModelOrder) -> Iterator[ModelOrder]:
        order, width, dead = form
        unit = np.eye(len(dead), dtype=int)
        shifts = [0 * unit[0], *unit, *-unit, unit.sum(axis=0), -unit.sum(axis=0)]
        for shift in shifts:
            moved = tuple((dead + shift).tolist())
            changes = [(0, 0), (0, -int(np.sign(shift.sum()))), (-1, -1)]
            for poles, more in changes if shift.any() else [(0, -1), (0, 1), (1, 1), (-1, -1)]:
                form = ModelOrder(
                    order + poles, min(width + more, self._widest(order + poles, moved)), moved
                )
                if (
                    min(form.order, form.width) > 0
                    and min(moved) >= 0
                    and form.order <= MOST_POLES
                    and self._identifiable(form)
                ):
                    yield form

    def _fit(
        self, form: ModelOrder, below: OrderFit | None, like: OrderFit | None = None
    ) -> OrderFit:
        """Fit one order, from the data, the kernel estimate or a `like` model, and `below`."""
        self._tick()
        data, denoised = self._experiment(form.dead), self._denoised
        if like is not None:
            denoised = (
                data.z - respond(like.theta, like.form.order, self._experiment(like.form.dead))[2]
            )
        starts = [
            steiglitz_mcbride(one, form.order, form.width, False, PASSES)
            for one in (data, data._replace(z=denoised))
        ]
        if below is not None:
            starts += [
                with_cancelling_pole(below.theta, below.form.order, len(form.dead), pole)
                for pole in CANCELLING_POLES
            ]
        theta, misfit, _ = search(starts, form.order, data, False, _TOL, _STEPS)
        self.found[form] = OrderFit(form, theta, max(misfit, self._floor))
        return self.found[form]
