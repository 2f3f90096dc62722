"""What the Woodbury and sparse systems share: they solve for dv as well as dx.

Rows of K that touch one variable each are eliminated into a diagonal D. The rest, Kc, leave

    [hessian + D   Kc.T] [dx]   [ f']
    [    Kc        -1/W] [dv] = [-d ]

with 0 in place of 1/W on the diagonal for an equality.
"""

from abc import abstractmethod

import numpy as np

from plqsolve._checks import Array, Indices
from plqsolve._compile import compiled
from plqsolve._linalg import copy_into
from plqsolve.solver.form.standard import Block, StandardForm
from plqsolve.solver.interior.newton.base import LIGHTEST, NewtonSystem
from plqsolve.solver.interior.sizes import Sizes


def is_separable(block: Block) -> bool:
    """Return whether the block adds only to the diagonal of the Newton matrix."""
    return block.one_entry_a_row and not block.equality


class AugmentedSystem(NewtonSystem):
    """Eliminates the separable rows; a subclass factors and solves what is left."""

    def __init__(self, problem: StandardForm) -> None:
        super().__init__(problem)
        self.coupled_blocks = [block for block in problem.blocks if not is_separable(block)]
        coupled = np.zeros(problem.height, dtype=bool)
        for block in self.coupled_blocks:
            coupled[block.rows] = True
        self.coupled, self._separable = np.flatnonzero(coupled), np.flatnonzero(~coupled)
        self._column, self._slope = (array[self._separable] for array in problem.single_rows)
        self._layout = self.coupled, self._separable, self._column, self._slope

    @abstractmethod
    def _factor_augmented(self, diagonal: Array, compliance: Array, sizes: Sizes) -> None:
        """Factor for D = `diagonal` and 1/W = `compliance`, with `sizes` for the coupled rows."""

    @abstractmethod
    def _solve_augmented(self, right: Array) -> Array:
        """Return dx and dv, joined."""

    def factor(self, weights: Array, sizes: Sizes) -> None:
        """Factor for these weights."""
        self.weights, bends = weights, weights[self._separable] * self._slope**2
        diagonal = np.bincount(self._column, bends, self.problem.size)
        compliance = ~self.equalities[self.coupled] / np.maximum(weights[self.coupled], LIGHTEST)
        self._factor_augmented(
            diagonal.astype(float), compliance, Sizes(sizes.variables, sizes.duals[self.coupled])
        )

    def solve(self, f: Array, d: Array) -> tuple[Array, Array]:
        """Return dx and dv."""
        return self._whole(self._solve_augmented(self._reduced(f, d)), d)

    def _reduced(self, f: Array, d: Array) -> Array:
        return _eliminate(*self._layout, self.weights, f, d)

    def _whole(self, solution: Array, d: Array) -> tuple[Array, Array]:
        return solution[: self.problem.size], _restore(*self._layout, self.weights, solution, d)


@compiled()
def _eliminate(
    coupled: Indices,
    separable: Indices,
    column: Indices,
    slope: Array,
    weights: Array,
    f: Array,
    d: Array,
) -> Array:
    right = np.empty(len(f) + len(coupled))
    copy_into(right, f, len(f))
    for k, i in enumerate(separable):
        right[column[k]] -= weights[i] * slope[k] * d[i]
    for k, i in enumerate(coupled):
        right[len(f) + k] = -d[i]
    return right


@compiled()
def _restore(
    coupled: Indices,
    separable: Indices,
    column: Indices,
    slope: Array,
    weights: Array,
    solution: Array,
    d: Array,
) -> Array:
    dv = np.empty(len(d))
    for k, i in enumerate(separable):
        dv[i] = weights[i] * (slope[k] * solution[column[k]] + d[i])
    for k, i in enumerate(coupled):
        dv[i] = solution[len(solution) - len(coupled) + k]
    return dv
