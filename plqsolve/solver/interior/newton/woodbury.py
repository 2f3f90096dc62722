"""The Woodbury form, with one m x m factor: the choice for few rows and many variables."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from plqsolve._checks import Array
from plqsolve.operators import Sparse
from plqsolve.operators.matrices import as_operator
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior.newton.augmented import AugmentedSystem
from plqsolve.solver.interior.newton.base import LEAST_SHIFT, shifted_cholesky
from plqsolve.solver.interior.sizes import Sizes

_TETHER = 1e-10  # of a variable's gradient terms over its size: six digits are left for refinement


class WoodburySystem(AugmentedSystem):
    """Cholesky on ``1/W + Kc D^-1 Kc.T``. Time and memory are linear in n."""

    name = "woodbury"

    def __init__(self, problem: StandardForm) -> None:
        super().__init__(problem)
        operators = [block.operator for block in self.coupled_blocks]
        if all(isinstance(operator, Sparse) for operator in operators):
            rows = sparse.vstack([operator.tosparse() for operator in operators])
        elif len(operators) == 1:
            rows = operators[0].toarray()
        else:
            rows = np.vstack([operator.toarray() for operator in operators])
        self._transposed = as_operator(rows.T)

    def _factor_augmented(self, diagonal: Array, compliance: Array, sizes: Sizes) -> None:
        # An unpenalised variable has D = 0. It gets a light tether, which refinement undoes.
        stiffness = np.sqrt(self._transposed._squared_apply(sizes.duals**2)) / sizes.variables
        tether = _TETHER * np.where(stiffness + diagonal > 0, stiffness, 1.0)
        self._inverse = 1.0 / np.maximum(diagonal, tether)
        matrix = self._transposed.gram(self._inverse)
        matrix.flat[:: len(matrix) + 1] += compliance
        self._factor = shifted_cholesky(matrix, LEAST_SHIFT / 10)

    def _solve_augmented(self, right: Array) -> Array:
        top, bottom = np.split(right, [self.problem.size])
        right = self._transposed.adjoint(self._inverse * top) - bottom
        dv, _ = lapack.dpotrs(self._factor, right, lower=True)
        return np.concatenate([self._inverse * (top - self._transposed.apply(dv)), dv])
