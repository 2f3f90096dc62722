"""The normal equations, with one n x n Cholesky factor: the choice when n is the small side."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from plqsolve._checks import Array
from plqsolve.operators import Diagonal, Operator, Sparse
from plqsolve.solver.form.standard import Block, StandardForm
from plqsolve.solver.interior.newton.base import LEAST_SHIFT, shifted_cholesky
from plqsolve.solver.interior.newton.null_space import null_space, pins_for
from plqsolve.solver.interior.newton.triangular import TriangularSystem
from plqsolve.solver.interior.sizes import Sizes

# A squared pivot, over its diagonal entry, tells how many digits Cholesky has left.
_SAFE_PIVOT = 1e-7  # above this, solutions need no checking
_USABLE_PIVOT = 1e-12  # below this, QR takes over, which loses half as many
_CHEAP_QR = 1e10  # multiply-adds up to which it does so without trying refinement first
LARGEST_QR = 2**25  # entries


class DenseSystem(TriangularSystem):
    """Cholesky on ``hessian + K.T W K``. With `by_rows`, no operator takes a shortcut to that."""

    def __init__(self, problem: StandardForm, *, by_rows: bool = False) -> None:
        super().__init__(problem)
        self._by_rows = by_rows
        self._operators = [
            b.operator._cheapest() if isinstance(b.operator, Sparse) else b.operator
            for b in problem.blocks
        ]
        self._constant = None if problem.hessian is None else problem.hessian.toarray().copy()
        self._constant_done, self._may_be_singular = False, True
        self._unseen: Array | None = None

    def _triangle(self, sizes: Sizes) -> Array:
        matrix = self._normal_matrix()
        diagonal = matrix.diagonal().copy()
        fortran = matrix.T if matrix.flags.c_contiguous else matrix
        factor, failure = lapack.dpotrf(fortran, lower=True, clean=False, overwrite_a=True)
        pivot = 0.0 if failure else float((factor.diagonal() ** 2 / diagonal).min())
        self.reliable = pivot > _SAFE_PIVOT and self._equality_rows is None
        if pivot >= _USABLE_PIVOT:
            self._may_be_singular = False
            return factor
        entries = self.problem.height * self.problem.size
        if self._may_be_singular and self.problem.height >= self.problem.size:
            self._may_be_singular = False
            self._unseen = null_space(self.problem, self._normal_matrix(), self.weights)
            return self._triangle(sizes)
        if entries <= LARGEST_QR and entries * self.problem.size <= _CHEAP_QR:
            raise np.linalg.LinAlgError("the normal equations have lost too many digits")
        return shifted_cholesky(self._normal_matrix(), LEAST_SHIFT)

    def _solve_rows(self, f: Array, d: Array) -> tuple[Array, Array]:
        weighted = self.weights * d
        half = blas.dtrsv(self._factor, f - self.problem.adjoint(weighted), lower=True)
        dx = blas.dtrsv(self._factor, half, lower=True, trans=1)
        dv = self.problem.apply(dx)
        dv *= self.weights
        dv += weighted
        return dx, dv

    def _normal_matrix(self) -> Array:
        blocks = list(zip(self.problem.blocks, self._operators, strict=True))
        if not self._constant_done:
            self._constant_done = True
            for block, operator in blocks:
                if block.quadratic and not block.equality and not isinstance(operator, Diagonal):
                    self._constant = self._plus_gram(self._constant, block, operator)
        matrix = None if self._constant is None else self._constant.copy()
        diagonal = np.zeros(self.problem.size)
        for block, operator in blocks:
            if isinstance(operator, Diagonal):
                diagonal += operator._squared_adjoint(self.weights[block.rows])
            elif block.equality or not block.quadratic:
                matrix = self._plus_gram(matrix, block, operator)
        matrix = np.zeros((len(diagonal),) * 2) if matrix is None else matrix
        matrix.flat[:: len(matrix) + 1] += diagonal
        if self._unseen is not None:
            pins = pins_for(self._unseen, matrix.diagonal())
            matrix += blas.dgemm(1.0, pins, pins, trans_b=1)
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
