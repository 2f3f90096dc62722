"""How large each quantity is at an iterate. Unlike the first units, these follow the solution."""

import math
from typing import NamedTuple

import numpy as np

from plqsolve._checks import Array
from plqsolve._compile import compiled
from plqsolve._linalg import TINY
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import INFINITE, StandardForm

# The most that a multiplier's size shrinks in a step. If it fell to rounding at once, rounding in
# other rows would be free to move x along the directions that only this one sees.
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
        self, problem: StandardForm, x: Array, u: Array, terms: Array, s: Array
    ) -> "Sizes":
        """Return the sizes at (x, u), where the rows have `terms` and the gradient `s`.

        To its own size each entry adds that at which it would begin to count in some equation.
        """
        shares = problem.to_rows(_inverse_square(terms)) * problem.couples
        variables = _with_floor(x, problem.squared_adjoint(shares), self.variables, 0.0)
        felt = problem.squared_apply(_inverse_square(s))
        return Sizes(
            variables, _with_floor(problem.to_rows(np.abs(u)), felt, self.duals, _SHRINKAGE)
        )


@compiled(error_model="numpy")
def _inverse_square(values: Array) -> Array:
    """Return ``values**-2``, and 0 for what is too small to square."""
    inverse = np.empty(len(values))
    for i, value in enumerate(values):
        inverse[i] = 1.0 / (value * value) if value > 1 / INFINITE else 0.0
    return inverse


@compiled(error_model="numpy")
def _with_floor(values: Array, inverse_squares: Array, before: Array, kept: float) -> Array:
    """Return the sizes of the values plus their floors: at least `kept` of before, and not 0."""
    sizes = np.empty(len(values))
    for i, value in enumerate(values):
        size = abs(value) + (
            1.0 / math.sqrt(inverse_squares[i]) if inverse_squares[i] > TINY else 0.0
        )
        sizes[i] = max(size, kept * before[i]) if size > 0 else before[i]
    return sizes
