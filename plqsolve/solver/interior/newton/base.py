"""What every Newton system solves.

With a weight W for each row of K, find dx and the rows' dual step dv such that

    hessian @ dx + K.T @ dv = f,
    dv = g + W * (K @ dx)     on ordinary rows,
     0 = g + W * (K @ dx)     on equalities, where any positive W will do.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import lapack

from plqsolve._checks import Array
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import StandardForm


class NewtonSystem(ABC):
    """Factor once an iteration, then solve for several right-hand sides."""

    name: str
    #: Whether the latest factorisation is good enough to use without checking the solutions.
    reliable = False

    def __init__(self, problem: StandardForm, units: Units) -> None:
        self.problem, self.units = problem, units
        self.equalities = np.zeros(problem.height, dtype=bool)
        for block in problem.blocks:
            self.equalities[block.rows] = block.equality
        self.weights = np.zeros(problem.height)

    @abstractmethod
    def factor(self, weights: Array) -> None:
        """Factor for these weights W, or raise LinAlgError."""

    @abstractmethod
    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        """Return dx and ``change = (dv - g) / W``, which is ``K @ dx`` on ordinary rows."""

    def more_careful(self) -> NewtonSystem | None:
        """Return a slower system that loses fewer digits, not yet factored, if there is one."""
        return None

    def refined_solve(
        self, f: Array, g: Array, reach: Array, goal: float
    ) -> tuple[Array, Array, float]:
        """Solve, and refine while that pays. The last value is the error that remains.

        The error is what the residuals could add to the objective, for x of the size `reach`.
        """
        problem, weights = self.problem, self.weights
        slopes = np.sqrt(self.units.cost * np.minimum(weights, problem.to_rows(self.units.weights)))
        demanded = -np.divide(g, weights, out=np.zeros(len(g)), where=self.equalities)
        dx, change = self.solve(f, g)
        best = (dx, change, np.inf)
        for _ in range(8):
            in_x = f - problem.hessian_times(dx) - problem.adjoint(g + weights * change)
            in_rows = problem.apply(dx) - np.where(self.equalities, demanded, change)
            error = float((np.abs(in_x) * reach).sum() + (np.abs(in_rows) * slopes).sum())
            slow = not error < 0.5 * best[2]
            if error < best[2]:
                best = (dx, change, error)
            if slow or error <= goal:
                break
            more_dx, more_change = self.solve(in_x, weights * in_rows)
            dx, change = dx + more_dx, change + (more_change + in_rows)
        return best


def shifted_cholesky(matrix: Array, shift: float) -> Array:
    """Return a lower Cholesky factor, raising the diagonal relatively by `shift` or more."""
    diagonal = matrix.diagonal().copy()
    diagonal[diagonal <= 0] = 1.0
    while shift < 1.0:
        np.fill_diagonal(matrix, diagonal * (1.0 + shift))
        factor, failure = lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failure:
            return factor
        shift *= 30.0
    raise np.linalg.LinAlgError("the Newton matrix is not positive semidefinite")
