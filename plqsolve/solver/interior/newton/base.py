"""What every Newton system solves.

With a weight W for each row of K, find dx and the rows' dual step dv such that

    hessian @ dx + K.T @ dv = f,
    K @ dx + d = dv / W     on ordinary rows,
    K @ dx + d = 0          on equalities, where any positive W will do.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import lapack

from plqsolve._checks import Array
from plqsolve.solver.evaluation import ROUNDING
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior.sizes import Sizes

REFINEMENTS = 8  # each must halve the error, and a slower system is the better cure after so many
LIGHTEST = 1e-200  # the weight of a row that has none, so that it can be divided by
LEAST_SHIFT = 1e-14  # of a diagonal, relatively: about the rounding of a Gram matrix
_SHIFT_GROWTH = 30.0  # so that ten tries cover every shift


class NewtonSystem(ABC):
    """Factor once an iteration, then solve for several right-hand sides."""

    name: str
    #: Whether the latest factorisation is good enough to use without checking the solutions.
    reliable = False

    def __init__(self, problem: StandardForm) -> None:
        self.problem = problem
        self.equalities = np.zeros(problem.height, dtype=bool)
        for block in problem.blocks:
            self.equalities[block.rows] = block.equality
        self.weights = np.zeros(problem.height)

    @abstractmethod
    def factor(self, weights: Array, sizes: Sizes) -> None:
        """Factor for these weights W, or raise LinAlgError."""

    @abstractmethod
    def solve(self, f: Array, d: Array) -> tuple[Array, Array]:
        """Return dx and dv."""

    def refined_solve(
        self, f: Array, d: Array, error_weights: Array, goal: float
    ) -> tuple[Array, Array, float]:
        """Solve, and refine while that pays. The last value is the error that remains.

        The error is ``error_weights @ abs(residuals)``, with the equations for x first and then the
        rows: what the residuals could add to the objective.
        """
        problem = self.problem
        compliance = np.where(self.equalities, 0.0, 1.0 / np.maximum(self.weights, LIGHTEST))
        dx, dv = self.solve(f, d)
        best = (dx, dv, np.inf)
        for _ in range(REFINEMENTS):
            in_x = f - problem.hessian_times(dx) - problem.adjoint(dv)
            in_rows = np.where(self.weights > 0, problem.apply(dx) + d - compliance * dv, 0.0)
            noise = ROUNDING * np.sqrt(problem.squared_apply(dx * dx))  # which nothing can remove
            in_rows -= np.clip(in_rows, -noise, noise)
            error = float((np.abs(np.concatenate([in_x, in_rows])) * error_weights).sum())
            slow = not error < 0.5 * best[2]
            if error < best[2]:
                best = (dx, dv, error)
            if slow or error <= goal:
                break
            more_dx, more_dv = self.solve(in_x, in_rows)
            dx, dv = dx + more_dx, dv + more_dv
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
        shift *= _SHIFT_GROWTH
    raise np.linalg.LinAlgError("the Newton matrix is not positive semidefinite")
