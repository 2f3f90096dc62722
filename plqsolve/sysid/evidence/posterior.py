"""The Gaussian model's posterior at one γ, from one Cholesky factorisation.

Key: H is the regressor times the kernel's factor, y the coefficients, and
C = Hᵀ(HHᵀ + γI)⁻¹H the resolution matrix, whose trace is the degrees of freedom.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from plqsolve._checks import Array
from plqsolve.sysid.evidence.gram import CompressedRegressor
from plqsolve.sysid.evidence.tridiagonal import RESOLUTION
from plqsolve.sysid.prior import Factor

_RAISED = 10.0  # γ is multiplied by this for as long as it is lost in the Gram matrix's rounding


class Posterior:
    """The estimate `y` with its `misfit` and `log_det`, as `Profile.terms` defines them."""

    def __init__(
        self, regressor: CompressedRegressor, target: Array, factor: Factor, gamma: float
    ) -> None:
        self.factor, self._wide = factor, regressor.is_wide(factor)
        while True:
            matrix = regressor.gram(factor)
            np.einsum("ii->i", matrix)[:] += gamma
            self._lower, failed = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
            if not failed:
                break
            gamma *= _RAISED
        self.gamma, self._root, energy = gamma, regressor.root, float(target @ target)
        self.log_det = 2 * float(np.log(self._lower.diagonal() / math.sqrt(gamma)).sum())
        b, solved = self._solved(target)
        self.y = self.estimate(target) if self._wide else solved
        misfit = gamma * float(b @ solved) if self._wide else energy - float(b @ solved)
        self.misfit = max(misfit, RESOLUTION * (energy or 1.0))

    def estimate(self, target: Array) -> Array:
        """Return y for another target."""
        solved = self._solved(target)[1]
        return self.factor.adjoint(self._root, solved) if self._wide else solved

    @cached_property
    def degrees_of_freedom(self) -> Array:
        """The diagonal of C."""
        squares = np.einsum("ij,ij->j", self._half, self._half)
        return squares if self._wide else 1 - self.gamma * squares

    def trace_with(self, B: Array) -> float:
        """Return the trace of C times a matrix with the block, or diagonal, B for each input."""
        if B.ndim == 1:
            return float(self.degrees_of_freedom.reshape(-1, len(B)).sum(axis=0) @ B)
        blocks = (self._half[:, j : j + len(B)] for j in range(0, len(self.y), len(B)))
        lower: Any = sum(blas.dsyrk(1.0, block, trans=1, lower=True) for block in blocks)
        total = float(2 * np.sum(lower * B) - lower.diagonal() @ B.diagonal())
        return total if self._wide else np.trace(B) * len(self.factor.inputs) - self.gamma * total

    def products(self, V: Array) -> Array:
        """Return V C Vᵀ."""
        if self._wide:
            W = blas.dgemm(1.0, self._half, V.T)
            return np.asarray(W.T @ W)
        W = blas.dtrmm(1.0, self._half, V.T, lower=1)
        return np.asarray(V @ V.T - self.gamma * (W.T @ W))

    def _solved(self, target: Array) -> tuple[Array, Array]:
        b = target if self._wide else self.factor.adjoint(self._root, target)
        return b, lapack.dpotrs(self._lower, b, lower=1)[0]

    @cached_property
    def _half(self) -> Array:
        """The K for which C is KᵀK if H is wide, and otherwise I − γKᵀK."""
        if self._wide:
            return blas.dtrsm(1.0, self._lower, self.factor.after(self._root), lower=1)
        return lapack.dtrtri(self._lower, lower=1)[0]
