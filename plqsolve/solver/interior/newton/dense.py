"""The normal equations, with one n x n Cholesky factor: the choice when n is the small side."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from plqsolve._checks import Array
from plqsolve.operators import Diagonal, Operator, Sparse
from plqsolve.operators.base import EXPANSION_LIMIT
from plqsolve.operators.matrices import as_operator
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import Block, StandardForm
from plqsolve.solver.interior.newton.base import NewtonSystem, shifted_cholesky
from plqsolve.solver.interior.newton.orthogonal import OrthogonalSystem
from plqsolve.solver.interior.newton.triangular import TriangularSystem

# A squared pivot, over its diagonal entry, tells how many digits Cholesky has left.
_SAFE_PIVOT = 1e-7  # above this, solutions need no checking
_USABLE_PIVOT = 1e-12  # below this, QR takes over, which loses half as many
_CHEAP_QR = 1e10  # multiply-adds up to which it does so without trying refinement first
_LARGEST_QR = 2**25  # entries


class DenseSystem(TriangularSystem):
    """Cholesky on ``hessian + K.T W K``. With `by_rows`, no operator takes a shortcut to that."""

    def __init__(self, problem: StandardForm, units: Units, *, by_rows: bool = False) -> None:
        super().__init__(problem, units)
        self._by_rows = by_rows
        self._operators = [_for_gram(block.operator) for block in problem.blocks]
        self._constant = None if problem.hessian is None else problem.hessian.toarray()
        self._constant_done = False

    def more_careful(self) -> NewtonSystem | None:
        """Return the QR system, or if that is too large, this one without the FFT."""
        if self.problem.height * self.problem.size <= _LARGEST_QR:
            return OrthogonalSystem(self.problem, self.units)
        return None if self._by_rows else DenseSystem(self.problem, self.units, by_rows=True)

    def _triangle(self) -> Array:
        matrix = self._normal_matrix()
        diagonal = matrix.diagonal().copy()
        fortran = matrix.T if matrix.flags.c_contiguous else matrix
        factor, failure = lapack.dpotrf(fortran, lower=True, clean=False, overwrite_a=True)
        pivot = 0.0 if failure else float((factor.diagonal() ** 2 / diagonal).min())
        self.reliable = pivot > _SAFE_PIVOT and self._equality_rows is None
        if pivot >= _USABLE_PIVOT:
            return factor
        entries = self.problem.height * self.problem.size
        if entries <= _LARGEST_QR and entries * self.problem.size <= _CHEAP_QR:
            raise np.linalg.LinAlgError("the normal equations have lost too many digits")
        return shifted_cholesky(self._normal_matrix(), 1e-14)

    def _forward(self, f: Array, g: Array) -> Array:
        return blas.dtrsv(self._factor, f - self.problem.adjoint(g), lower=True)

    def _change(self, half: Array, dx: Array) -> Array:
        return self.problem.apply(dx)

    def _normal_matrix(self) -> Array:
        blocks = list(zip(self.problem.blocks, self._operators, strict=True))
        if not self._constant_done:
            self._constant_done = True
            for block, operator in blocks:
                if block.quadratic and not isinstance(operator, Diagonal):
                    self._constant = self._plus_gram(self._constant, block, operator)
        matrix = None if self._constant is None else self._constant.copy()
        diagonal = np.zeros(self.problem.size)
        for block, operator in blocks:
            if isinstance(operator, Diagonal):
                diagonal += operator._squared_adjoint(self.weights[block.rows])
            elif not block.quadratic:
                matrix = self._plus_gram(matrix, block, operator)
        if matrix is None:
            return np.diag(diagonal)
        matrix.flat[:: len(matrix) + 1] += diagonal
        return matrix

    def _plus_gram(self, matrix: Array | None, block: Block, operator: Operator) -> Array:
        weights = self.weights[block.rows]
        if self._by_rows and not isinstance(operator, Sparse):
            gram = Operator.gram(operator, weights)
        elif weights[0] == weights[-1] and (weights == weights[0]).all():
            gram = weights[0] * operator._plain_gram
        else:
            gram = operator.gram(weights)
        return gram if matrix is None else np.add(matrix, gram, out=matrix)


def _for_gram(operator: Operator) -> Operator:
    """Return a sparse matrix as a dense one if its Gram matrix is then cheaper."""
    m, n = operator.shape
    small = m * n <= max(EXPANSION_LIMIT, 4 * operator._stored)
    if isinstance(operator, Sparse) and small and m * n * (0.5 * n + 20) < operator._gram_cost:
        return as_operator(operator.toarray())
    return operator
