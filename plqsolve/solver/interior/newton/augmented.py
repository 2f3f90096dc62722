"""What the Woodbury and sparse systems share: they solve for dv as well as dx.

Limits of K that touch one variable each are eliminated into a diagonal D. The rest, Kc, leave

    [hessian + D   Kc.T] [dx]   [  f'  ]
    [    Kc        -1/W] [dv] = [-g / W]

with 0 in place of 1/W on the diagonal for an equality.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from plqsolve._checks import Array
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import Block, StandardForm
from plqsolve.solver.interior.newton.base import NewtonSystem
from plqsolve.solver.interior.newton.dense import DenseSystem

#: The most variables for which a system in trouble hands over to the dense one.
DENSE_RESCUE = 1000


def is_separable(block: Block) -> bool:
    """Return whether the block adds only to the diagonal of the Newton matrix."""
    return block.one_entry_a_row and not block.equality


class AugmentedSystem(NewtonSystem):
    """Eliminates the separable rows; a subclass factors and solves what is left."""

    def __init__(self, problem: StandardForm, units: Units) -> None:
        super().__init__(problem, units)
        self.separable_blocks: list[Block] = []
        self.coupled_blocks: list[Block] = []
        self.coupled = np.zeros(problem.height, dtype=bool)
        for block in problem.blocks:
            separable = is_separable(block)
            (self.separable_blocks if separable else self.coupled_blocks).append(block)
            self.coupled[block.rows] = not separable

    @abstractmethod
    def _factor_augmented(self, diagonal: Array, compliance: Array) -> None:
        """Factor for D = `diagonal` and 1/W = `compliance`."""

    @abstractmethod
    def _solve_augmented(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        """Return dx and dv."""

    def factor(self, weights: Array) -> None:
        """Factor for these weights."""
        self.weights = weights
        diagonal = np.zeros(self.problem.size)
        for block in self.separable_blocks:
            diagonal += block.operator._squared_adjoint(weights[block.rows])
        self._compliance = 1.0 / np.maximum(weights[self.coupled], 1e-200)
        hard = self.equalities[self.coupled]
        self._factor_augmented(diagonal, np.where(hard, 0.0, self._compliance))

    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        """Return dx and the change in each row."""
        for block in self.separable_blocks:
            f = f - block.operator.adjoint(g[block.rows])
        owed = g[self.coupled] * self._compliance
        dx, dv = self._solve_augmented(f, -owed)
        change = np.empty(len(g))
        change[self.coupled] = dv * self._compliance - owed
        for block in self.separable_blocks:
            change[block.rows] = block.operator.apply(dx)
        return dx, change

    def more_careful(self) -> NewtonSystem | None:
        """Return the dense system, if the problem is small enough for it."""
        small = self.problem.size <= DENSE_RESCUE
        return DenseSystem(self.problem, self.units) if small else None
