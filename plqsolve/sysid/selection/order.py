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
from plqsolve.sysid.selection.noise import SOLVED, colour_factor

MOST_POLES = 24  # beyond which the roots of a polynomial are lost to rounding
_PATIENCE = 3  # orders in a row that are no better: a pair of poles helps where one does not
_TOL, _STEPS = 1e-5, 50  # of the search at each order; BIC turns on changes of about 1e-3


class Form(NamedTuple):
    """The degree of the denominator, the length of the numerators, and each input's dead time."""

    order: int
    width: int
    dead: tuple[int, ...]

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.order + self.width * len(self.dead)


class Found(NamedTuple):
    """The least-squares model of one form."""

    form: Form
    theta: Array
    misfit: float


class Orders:
    """Fits forms to an experiment whose output has unit variance, and remembers them.

    Parameters
    ----------
    experiment : callable
        Gives the experiment for some dead times.
    denoised : ndarray
        The output of the kernel estimate, of which each form's fit is one start.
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
        self._experiment, self._denoised, self._delays, self._tick = (
            experiment,
            denoised,
            delays,
            tick,
        )
        data = experiment((0,) * len(delays))
        self._samples, self._pulses = (
            int(data.counted.sum()),
            (data.free_from >= 0) * (len(data.edges) - 1),
        )
        self._floor = self._samples * SOLVED**2
        self.found: dict[Form, Found] = {}

    def best(self, dead: tuple[int, ...], order: int | None) -> Found:
        """Raise the order while that helps, or up to `order`; then adjust one thing at a time."""
        below = None
        for poles in range(1, (order or MOST_POLES) + 1):
            form = Form(poles, self._widest(poles, dead), dead)
            if (
                not order
                and below
                and (
                    poles > self._leader(None).form.order + _PATIENCE or not self._affordable(form)
                )
            ):
                break
            below = self._fit(form, below)
        while True:
            leader = self._leader(order)
            untried = [
                f
                for f in self._neighbours(leader.form)
                if f not in self.found and order in (None, f.order)
            ]
            if not untried:
                return leader
            for form in dict.fromkeys(untried):
                self._fit(form, None, leader)

    def above(self, found: Found) -> Found:
        """Return a model with one more pole than `found`, and the longest numerator."""
        order, _, dead = found.form
        earlier = tuple(max(wait - 1, 0) for wait in dead)
        form = Form(order + 1, order + 2, earlier)
        return self.found.get(form) or self._fit(form, None, found)

    def price(self, form: Form) -> float:
        """Return BIC's price of the parameters and initial states, raised if samples are scarce."""
        count = form.size + self._pulses * form.order
        return count * math.log(self._samples) * self._samples / max(self._samples - count, 1)

    def variance(self, found: Found) -> float:
        """Return the mean squared residual."""
        return found.misfit / self._samples

    def colour(self, found: Found) -> float:
        """Return how much stronger the residuals are at the frequencies of the response."""
        data = self._experiment(found.form.dead)
        _, response, residuals = respond(found.theta, found.form.order, data)
        rows = data.counted > 0
        return colour_factor(residuals[rows], response[rows]) if found.misfit > self._floor else 1.0

    def cost(self, found: Found, colour: float) -> float:
        """Return BIC, for noise that holds `colour` times less evidence than white noise."""
        return self._samples * math.log(self.variance(found)) / colour + self.price(found.form)

    def _leader(self, order: int | None) -> Found:
        rivals = [one for one in self.found.values() if order in (None, one.form.order)]
        colour = self.colour(min(rivals, key=lambda one: one.misfit))
        return min(rivals, key=lambda one: self.cost(one, colour))

    def _affordable(self, form: Form) -> bool:
        return 2 * (form.size + self._pulses * form.order) < self._samples

    def _widest(self, order: int, dead: tuple[int, ...]) -> int:
        """Return the longest numerator that needs no more states, dead time aside."""
        return order + bool((np.add(dead, self._delays) <= 0).any())

    def _neighbours(self, form: Form) -> Iterator[Form]:
        order, width, dead = form
        unit = np.eye(len(dead), dtype=int)
        shifts = [0 * unit[0], *unit, *-unit, unit.sum(axis=0), -unit.sum(axis=0)]
        for shift in shifts:
            moved = tuple((dead + shift).tolist())
            changes = [(0, 0), (0, -int(np.sign(shift.sum()))), (-1, -1)]
            for poles, more in changes if shift.any() else [(0, -1), (0, 1), (1, 1), (-1, -1)]:
                form = Form(
                    order + poles, min(width + more, self._widest(order + poles, moved)), moved
                )
                if (
                    min(form.order, form.width) > 0
                    and min(moved) >= 0
                    and form.order <= MOST_POLES
                    and self._affordable(form)
                ):
                    yield form

    def _fit(self, form: Form, below: Found | None, like: Found | None = None) -> Found:
        """Fit a form, from the data, the kernel estimate or a `like` model, and `below`."""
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
        self.found[form] = Found(form, theta, max(misfit, self._floor))
        return self.found[form]
