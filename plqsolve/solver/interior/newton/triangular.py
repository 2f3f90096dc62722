"""What the dense systems share: a lower triangle L with ``L @ L.T = hessian + K.T W K``.

Equalities are part of that matrix, which keeps it definite, and a Schur complement then
enforces them exactly.
"""

from abc import abstractmethod

import numpy as np
from scipy.linalg import blas, lapack

from plqsolve._checks import Array
from plqsolve.operators.matrices import as_operator
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior.newton.base import NewtonSystem, shifted_cholesky


class TriangularSystem(NewtonSystem):
    """A subclass finds L, and says how to pass through it most accurately."""

    name = "dense"

    def __init__(self, problem: StandardForm, units: Units) -> None:
        super().__init__(problem, units)
        rows = [block.operator.toarray() for block in problem.blocks if block.equality]
        self._equality_rows = np.vstack(rows) if rows else None

    @abstractmethod
    def _triangle(self) -> Array:
        """Return L, in the lower triangle of a Fortran array."""

    @abstractmethod
    def _forward(self, f: Array, g: Array) -> Array:
        """Return ``inv(L) @ (f - K.T @ g)``."""

    @abstractmethod
    def _change(self, half: Array, dx: Array) -> Array:
        """Return ``K @ dx``, given also ``half = L.T @ dx``."""

    def factor(self, weights: Array) -> None:
        """Factor for these weights."""
        self.weights = weights
        self._factor = self._triangle()
        if self._equality_rows is not None:
            self._reach = blas.dtrsm(1.0, self._factor, self._equality_rows.T, lower=True)
            self._schur = shifted_cholesky(as_operator(self._reach).gram(), 1e-14)

    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        """Return dx and the change in each row."""
        half = self._forward(f, g)
        if self._equality_rows is not None:
            stiffness = self.weights[self.equalities]
            owed = g[self.equalities] / stiffness
            miss = blas.dgemv(1.0, self._reach, half, trans=1) + owed
            dv, _ = lapack.dpotrs(self._schur, miss, lower=True)
            half -= blas.dgemv(1.0, self._reach, dv)
        dx = blas.dtrsv(self._factor, half, lower=True, trans=1)
        change = self._change(half, dx)
        if self._equality_rows is not None:
            change[self.equalities] += dv / stiffness
        return dx, change
