"""Watch a run: keep its history and its best iterate, and say when to ask the certificate."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from plqsolve._checks import Array
from plqsolve.solver.certificate import Verdict
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.interior.state import State
from plqsolve.solver.options import SolverOptions
from plqsolve.solver.result import Iteration, print_row

_GAIN = 0.9  # a measure that falls to this share of its record has improved
_GAINS = (_GAIN, _GAIN, _GAIN, 0.99)  # but for mu, which may creep on the way there
_PATIENCE, _DETOUR_PATIENCE = 10, 3  # iterations without improvement that end a run, or a detour
_DETOUR_ITERATIONS = 30  # a screened problem that needs more was a wrong guess
_SCREEN_FROM, _SCREEN_UNTIL = 0.1, 1e-7  # the relative gaps between which screening can pay
_SETTLED = 5.0  # tolerances, by which x may still move
_EXHAUSTED = 1e-6  # of the tolerance: so small a gap is near rounding, and x can settle no further
_EARLIER = 100.0  # times the gap, at the iterate beside which trends are judged
_RANGE = 1e-60  # by which mu can fall before its powers leave double precision

#: What offers a state, with an earlier x, to the certificate, and returns a verdict that passes.
Finish: TypeAlias = Callable[[State, Array], Verdict | None]


class Monitor:
    """The record of a run.

    A small gap does not end a run. It goes on for as long as it gains if outliers inflate the
    objective that the gap is relative to, or if x is still creeping, as it does towards a bound
    whose multiplier is zero.
    """

    def __init__(self, units: Units, options: SolverOptions) -> None:
        self._units, self._options, self.tol = units, options, options.tol
        self.history: list[Iteration] = []
        self.best: State | None = None
        self._latest: State | None = None
        self.refused = False  # whether the certificate has turned an iterate down
        self._due: list[State] = []  # those that are due for a termination check
        self._offered: list[State] = []
        self._hidden_cost: float | None = None  # on a detour, what the objective leaves out
        self._limit = options.max_iter
        self._trail: list[tuple[float, Array]] = []
        self._records, self._idle = [np.inf] * len(_GAINS), 0
        self._tau, self._spent = 0.0, False

    @property
    def settling(self) -> bool:
        """Whether the run goes on only to let x settle, which is not worth a slower system."""
        return (
            not self.refused and self.best is not None and self.is_small(self.best, self.best.error)
        )

    @property
    def slowing(self) -> bool:
        """Whether the run may be held back by the accuracy of its linear algebra."""
        return self._idle >= 2 or self.refused

    @property
    def stuck(self) -> bool:
        """Whether it has stopped gaining, or must end, short of a solution."""
        return (self._idle >= 2 or self.over) and not self.settling

    @property
    def exhausted(self) -> bool:
        """Whether the iterations have run out."""
        return len(self.history) > self._limit

    @property
    def over(self) -> bool:
        """Whether the run has used up its iterations or its digits, or has stopped gaining."""
        if self._hidden_cost is not None and (self.refused or self._idle >= _DETOUR_PATIENCE):
            return True
        return self.exhausted or self._spent or self._idle >= _PATIENCE

    def is_small(self, at: State, error: float) -> bool:
        """Whether an error is within the tolerance of the objective, outliers aside."""
        return error <= self.tol * at.size and error <= self.tol * abs(at.size - at.outlier_cost)

    def midway(self, at: State) -> bool:
        """Whether x is near enough for screening, and far enough for that to pay."""
        early = at.gap > _SCREEN_FROM * at.size
        return not (early or self.over or self.is_small(at, at.gap * self.tol / _SCREEN_UNTIL))

    def relative(self, at: State, error: float) -> float:
        """Return an error over the objective, or for one that vanishes over its first size."""
        return error / max(at.size, self.tol * self._units.nominal)

    def check_termination(self, finish: Finish, *, last_chance: bool = False) -> Verdict | None:
        """Offer the iterates that are due, or at the `last_chance` the best and the latest.

        Those two are offered whatever their gaps. The rounding of heavy rows can swamp a gap, and
        so hide both that x has converged and which iterate is the better.
        """
        due, self._due = self._due, []
        if last_chance and self.best and self._latest:
            due = [self.best, self._latest]
        for at in due:
            if not any(at is offered for offered in self._offered):
                earlier = (x for gap, x in reversed(self._trail) if gap > _EARLIER * at.gap)
                if verdict := finish(at, next(earlier, self._trail[0][1])):
                    return verdict
                self.refused, self._offered = (
                    True,
                    [at, *(s for s in self._offered if s is self.best)],
                )
        return None

    def detour(self, hidden_cost: float) -> "Monitor":
        """Return a less patient record for a screened problem, which adds to this history."""
        detour = Monitor(self._units, self._options)
        detour.history, detour._hidden_cost = self.history, (self._hidden_cost or 0) + hidden_cost
        detour._trail = self._trail.copy()
        detour._limit = min(self._limit, len(self.history) + _DETOUR_ITERATIONS)
        return detour

    def record(self, at: State, mu: float, tau: float, step: float) -> None:
        """Take in the latest iterate."""
        objective = at.objective + (self._hidden_cost or 0.0)
        gap, primal, dual = (self.relative(at, error) for error in (at.gap, at.primal, at.dual))
        self.history.append(Iteration(len(self.history), objective, gap, primal, dual, mu, step))
        if self._options.verbose:
            print_row(self.history[-1])
        self._spent = at.error == np.inf or mu * tau**2 < _RANGE * self.history[0].mu
        if at.error == np.inf:
            return
        self._latest, near = at, at.gap <= self.tol * max(at.size, self._units.nominal)
        # Far from a solution the errors may grow for a while, and mu shows the progress.
        self._idle += 1
        for k, level in enumerate((at.gap, at.primal, at.dual, 0.0 if near else mu * tau**2)):
            if 0 < level < _GAINS[k] * self._records[k]:
                self._records[k], self._idle = level, 0
        stalled = self.best is not None and self._rank(at, 1 / _GAIN) >= self._rank(self.best)
        stalled, self._tau = stalled and tau > _GAIN * self._tau, tau
        if self.best is None or self._rank(at) < self._rank(self.best):
            self.best = at

        self._trail.append((at.gap, at.x))
        if self.is_small(at, at.gap):
            settled = mu == 0 or self._remaining_move() <= _SETTLED * self.tol
            due = stalled or self.is_small(at, at.error if settled else at.gap / _EXHAUSTED)
        elif at.gap <= self.tol * at.size:  # only outliers ask for more
            due = self._idle >= 2
        else:  # rounding blurs the gap, or the objective tends to zero
            due = near and (stalled or at.size <= self.tol**2 * self._units.nominal)
        self._due = [self.best, at] if due else []

    def _rank(self, at: State, handicap: float = 1.0) -> tuple[bool, float]:
        far = at.error > self.tol * at.size
        return far, handicap * (at.error if far else at.gap)

    def _remaining_move(self) -> float:
        """Estimate how far x has yet to go, relatively, from the ratio of its last two moves."""
        if len(self._trail) <= 2:
            return np.inf
        ((_, first), (earlier_gap, second), (gap, x)) = self._trail[-3:]
        units = self._units.variables
        size = max(float(np.abs(x / units).max()), self._units.typical_cost / self._units.cost)
        # Each entry is measured in its own unit, but never in one above the largest entry of x.
        scale = np.minimum(size * units, max(np.abs(x).max(), size * units.min()))
        earlier, move = (
            float((np.abs(step) / scale).max()) for step in (second - first, x - second)
        )
        if earlier == 0 or earlier_gap == 0:
            return 0.0
        # At its slowest, x converges as the square root of the gap.
        ratio = min(move / earlier, math.sqrt(gap / earlier_gap), _GAIN)
        return move * ratio / (1.0 - ratio)
