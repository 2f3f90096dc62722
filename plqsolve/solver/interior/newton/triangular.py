"""What the dense systems share: a lower triangle L with ``L @ L.T = hessian + K.T W K``.

Equalities are part of that matrix, which keeps it definite, and a Schur complement then
enforces them exactly.
"""

from abc import abstractmethod

import numpy as np
from scipy.linalg import blas, lapack

from plqsolve._checks import Array
from plqsolve.operators.matrices import as_operator
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior.newton.base import LEAST_SHIFT, NewtonSystem, shifted_cholesky
from plqsolve.solver.interior.sizes import Sizes


class TriangularSystem(NewtonSystem):
    """A subclass finds L, and says how to pass through it most accurately."""

    name = "dense"

    def __init__(self, problem: StandardForm) -> None:
        super().__init__(problem)
        rows = [block.operator.toarray() for block in problem.blocks if block.equality]
        self._equality_rows = np.vstack(rows) if rows else None

    @abstractmethod
    def _triangle(self, sizes: Sizes) -> Array:
        """Return L, in the lower triangle of a Fortran array."""

    @abstractmethod
    def _solve_rows(self, f: Array, d: Array) -> tuple[Array, Array]:
        """Return dx and dv as if the equalities were ordinary rows."""

    def _through_triangle(self, columns: Array) -> Array:
        """Return ``inv(L) @ columns``."""
        return blas.dtrsm(1.0, self._factor, columns, lower=True)

    def factor(self, weights: Array, sizes: Sizes) -> None:
        """Factor for these weights."""
        self.weights = weights
        if self._equality_rows is not None:  # each is as stiff as its multiplier over its terms
            terms = np.einsum("ij,j", np.abs(self._equality_rows), sizes.variables)
            self.weights = weights.copy()
            self.weights[self.equalities] = sizes.duals[self.equalities] / np.where(
                terms > 0, terms, 1.0
            )
        self._factor = self._triangle(sizes)
        if self._equality_rows is not None:
            reach = self._through_triangle(self._equality_rows.T)
            self._schur = shifted_cholesky(as_operator(reach).gram(), LEAST_SHIFT)

    def solve(self, f: Array, d: Array) -> tuple[Array, Array]:
        """Return dx and dv."""
        dx, dv = self._solve_rows(f, d)
        if self._equality_rows is not None:
            stiffness, shifted = self.weights[self.equalities], d.copy()
            extra, _ = lapack.dpotrs(self._schur, dv[self.equalities] / stiffness, lower=True)
            shifted[self.equalities] += extra / stiffness
            dx, dv = self._solve_rows(f, shifted)
        return dx, dv
