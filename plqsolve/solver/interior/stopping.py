"""Watch a run: keep its history and its best iterate, and say when to stop."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from plqsolve.solver.certificate import Assessment
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.result import Iteration

_RESTARTS = 2


class Monitor:
    """The record of a run.

    Meeting the tolerance makes a run optimal, but it goes on for as long as it gains if outliers
    inflate the objective that the gap is relative to, or if x is still creeping, as it does
    towards a bound whose multiplier is zero.
    """

    def __init__(
        self, units: Units, tol: float, max_iter: int, report: Callable[[Iteration], None] | None
    ) -> None:
        self._units, self.tol, self._max_iter, self._report = units, tol, max_iter, report
        self._hidden_cost, self._patience = 0.0, 10
        self.history: list[Iteration] = []
        self.best: Assessment | None = None
        self._finished = self._diverged = False
        self._restarts = 0
        self._records = np.full(3, np.inf)
        self._idle = 0  # iterations since a measure last improved on its record
        self._previous: Assessment | None = None
        self._move = np.inf

    @property
    def polishing(self) -> bool:
        """Whether the run goes on only to let x settle, which is not worth a slower system."""
        return self.best is not None and max(self.best.error, self.best.robust_gap) <= self.tol

    @property
    def slowing(self) -> bool:
        """Whether the run may be held back by the accuracy of its linear algebra."""
        return self._idle >= 2

    @property
    def crawling(self) -> bool:
        """Whether steps have been short for a while, far from a solution, so a restart may help."""
        recent = self.history[-6:]
        short = len(recent) == 6 and all(row.step > 0 for row in recent)
        short = short and recent[-1].mu > 0.5 * recent[0].mu
        return (
            short
            and self._restarts < _RESTARTS
            and self.best is not None
            and min(max(self.best.error, self.best.robust_gap), self.best.distance) > 1e-5
        )

    @property
    def exhausted(self) -> bool:
        """Whether the iterations have run out."""
        return len(self.history) > self._max_iter

    @property
    def over(self) -> bool:
        """Whether the run has finished, run out of iterations, diverged or stopped gaining."""
        return self._finished or self.exhausted or self._diverged or self._idle >= self._patience

    def detour(self, hidden_cost: float) -> Monitor:
        """Return a less patient record for a screened problem, which adds to this history."""
        limit = min(self._max_iter, len(self.history) + 30)
        detour = Monitor(self._units, self.tol, limit, self._report)
        detour.history, detour._hidden_cost = self.history, self._hidden_cost + hidden_cost
        detour._previous, detour._patience, detour._restarts = self._previous, 3, _RESTARTS
        detour._move = self._move
        return detour

    def offer(self, at: Assessment) -> bool:
        """Finish at a point that was found on a detour, if it is good enough."""
        if max(at.error, at.robust_gap) <= self.tol:
            self.best, self._finished = at, True
        return self._finished

    def restart(self) -> None:
        """Judge progress afresh from here on."""
        self._restarts += 1
        self._records[:] = np.inf

    def record(self, at: Assessment, mu: float, step: float) -> None:
        """Take in the latest iterate."""
        measures = (at.gap, at.primal_residual, at.dual_residual)
        row = Iteration(len(self.history), at.objective + self._hidden_cost, *measures, mu, step)
        self.history.append(row)
        if self._report:
            self._report(row)
        self._diverged = at.error == np.inf or mu > 1e30 * self.history[0].mu
        if self._diverged:
            return

        tol = self.tol
        levels = np.array(
            [at.absolute_gap, max(at.primal_residual, tol), max(at.dual_residual, tol)]
        )
        improved = levels < 0.9 * self._records
        self._records[improved] = levels[improved]
        self._idle = 0 if improved.any() else self._idle + 1
        if self.best is None or self._rank(at) < self._rank(self.best):
            self.best = at
        settled = self._remaining_move(at, mu) <= 5 * tol or at.robust_gap <= 1e-6 * tol
        if self.polishing:
            self._finished = settled or self._idle >= 2 or at is not self.best
        elif self.best.error <= tol:  # but outliers, or rounding, still blur the gap
            self._finished = self._idle >= (10 if self.best.robust_gap > 1e3 * tol else 2)

    def _rank(self, at: Assessment) -> tuple[float, float]:
        return (0.0, at.absolute_gap) if at.error <= self.tol else (1.0, at.distance)

    def _remaining_move(self, at: Assessment, mu: float) -> float:
        """Estimate how far x has yet to go, relatively, from the ratio of its last two moves."""
        previous, self._previous = self._previous, at
        if previous is None:
            return 0.0 if mu == 0 else np.inf
        units, step = self._units.variables, np.abs(at.x - previous.x)
        size = max(float(np.abs(at.x / units).max()), self._units.typical_cost / self._units.cost)
        # Each entry is measured in its own unit, but never in one above the largest entry of x.
        scale = np.minimum(size * units, max(np.abs(at.x).max(), size * units.min()))
        earlier, self._move = self._move, float((step / scale).max())
        if earlier == 0 or previous.absolute_gap == 0:
            return 0.0
        # At its slowest, x converges as the square root of the gap.
        ratio = min(self._move / earlier, np.sqrt(at.absolute_gap / previous.absolute_gap), 0.9)
        return self._move * ratio / (1.0 - ratio)
