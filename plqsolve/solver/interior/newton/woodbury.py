"""The Woodbury form, with one m x m factor: the choice for few rows and many variables."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from plqsolve._checks import Array
from plqsolve.operators import Sparse
from plqsolve.operators.matrices import as_operator
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior.newton.augmented import AugmentedSystem
from plqsolve.solver.interior.newton.base import shifted_cholesky


class WoodburySystem(AugmentedSystem):
    """Cholesky on ``1/W + Kc D^-1 Kc.T``. Time and memory are linear in n."""

    name = "woodbury"

    def __init__(self, problem: StandardForm, units: Units) -> None:
        super().__init__(problem, units)
        operators = [block.operator for block in self.coupled_blocks]
        if all(isinstance(operator, Sparse) for operator in operators):
            rows = sparse.vstack([operator.tosparse() for operator in operators])
        elif len(operators) == 1:
            rows = operators[0].toarray()
        else:
            rows = np.vstack([operator.toarray() for operator in operators])
        self._transposed = as_operator(rows.T)
        self._nominal = units.cost / units.variables**2

    def _factor_augmented(self, diagonal: Array, compliance: Array) -> None:
        # An unpenalised variable has D = 0. It gets a light tether, which refinement undoes.
        coupling = self._transposed._squared_apply(self.weights[self.coupled])
        tether = 1e-10 * np.where(coupling > 0, np.minimum(coupling, self._nominal), self._nominal)
        self._inverse = 1.0 / np.maximum(diagonal, tether)
        matrix = self._transposed.gram(self._inverse)
        matrix.flat[:: len(matrix) + 1] += compliance
        self._factor = shifted_cholesky(matrix, 1e-15)

    def _solve_augmented(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        right = self._transposed.adjoint(self._inverse * top) - bottom
        dv, _ = lapack.dpotrs(self._factor, right, lower=True)
        return self._inverse * (top - self._transposed.apply(dv)), dv
