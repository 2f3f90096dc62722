"""How large each quantity is at an iterate. Unlike the first units, these follow the solution."""

from typing import NamedTuple

import numpy as np

from plqsolve._checks import Array
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import INFINITE, StandardForm

# The most that a multiplier's size shrinks in a step. If it fell to rounding at once, rounding in
# other rows would be free to push x along the directions that only this one sees.
_SHRINKAGE = 1e-3


class Sizes(NamedTuple):
    """Positive yardsticks for x and for the dual variable of each row."""

    variables: Array
    duals: Array

    @classmethod
    def first(cls, problem: StandardForm, units: Units) -> "Sizes":
        """Return the sizes before there is an iterate."""
        nominal = np.sqrt(units.cost * problem.to_rows(units.weights))
        return cls(units.variables, np.where(nominal > 0, nominal, 1.0))

    def following(
        self, problem: StandardForm, x: Array, u: Array, terms: Array, forces: Array
    ) -> "Sizes":
        """Return the sizes at (x, u), where the rows have `terms` and the gradient `forces`.

        To its own size each entry adds that at which it would begin to count in some equation.
        """
        shares = np.where(problem.single_rows[1] == 0, problem.to_rows(_inverse_square(terms)), 0.0)
        variables = np.abs(x) + np.sqrt(_inverse_square(np.sqrt(problem.squared_adjoint(shares))))
        felt = np.sqrt(problem.squared_apply(_inverse_square(forces)))
        duals = problem.to_rows(np.abs(u)) + np.sqrt(_inverse_square(felt))
        return Sizes(
            np.where(variables > 0, variables, self.variables),
            np.maximum(duals, _SHRINKAGE * self.duals),
        )


def _inverse_square(values: Array) -> Array:
    """Return ``values**-2``, and 0 for what is too small to square."""
    return np.where(values > 1 / INFINITE, 1.0 / (values * values), 0.0)
