"""The one form in which the interior-point method sees every problem.

    minimise  x @ hessian @ x / 2 + linear @ x + sum over i of phi_i((K x)[row(i)] + offset[i])
    phi_i(r) = sup of u*r - curvature[i]*u**2/2 over lower[i] <= u <= upper[i]

Each i is one scalar dual variable u. With no curvature, a half-line makes phi_i an inequality
constraint and the whole line an equality, so penalties and constraints need no separate code.
K is a stack of blocks, and one row of K can serve several dual variables.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plqsolve._checks import Array, Indices
from plqsolve._compile import compiled
from plqsolve.operators import Diagonal, Operator, Sparse
from plqsolve.penalties import Piece

#: Stands for infinity, which vectorised arithmetic may assume away. Its square is finite.
INFINITE = 1e150


@dataclass(frozen=True)
class Block:
    """The rows of K that belong to one term or one set of constraints."""

    operator: Operator
    rows: slice  # of K
    duals: slice
    constrains: bool  # some dual variable is a constraint's multiplier
    equality: bool  # all of them are multipliers of equalities
    quadratic: bool  # none has a bound, so the block's weights never change

    @property
    def one_entry_a_row(self) -> bool:
        """Whether each row touches at most one variable."""
        if isinstance(self.operator, Sparse):
            return bool(np.diff(self.operator.tosparse().indptr).max() <= 1)
        return isinstance(self.operator, Diagonal)


@dataclass(frozen=True)
class StandardForm:
    """A problem in the form above. An absent end of an interval is stored as ``INFINITE``."""

    blocks: tuple[Block, ...]
    runs: Any  # (first dual, first row, length) of each stretch in which row(i) counts up
    lower: Array
    upper: Array
    curvature: Array
    offset: Array
    linear: Array
    hessian: Operator | None
    nonnegative: bool  # the objective cannot be below zero where the constraints hold
    constant: float = 0.0  # added to the objective

    @classmethod
    def assemble(
        cls,
        terms: Sequence[tuple[Operator, Array | float, Sequence[Piece]]],
        linear: Array,
        hessian: Operator | None = None,
        nonnegative: bool = False,
    ) -> StandardForm:
        """Stack terms ``pieces(operator @ x + offset)``, leaving out intervals of no width."""
        capacity = sum(operator.shape[0] * len(pieces) for operator, _, pieces in terms)
        table = np.empty((4, capacity))
        blocks, runs = [], [np.empty((0, 3), dtype=np.intp)]
        row = end = 0
        for operator, offset, pieces in terms:
            height, first = operator.shape[0], end
            for lower, upper, curvature, shift in pieces:
                entries = table[:, end : end + height]
                entries[0], entries[1] = np.maximum(lower, -INFINITE), np.minimum(upper, INFINITE)
                entries[2], entries[3] = curvature, offset - shift
                wide = entries[0] < entries[1]
                if wide.all():
                    runs.append(np.array([[end, row, height]]))
                    end += height
                elif wide.any():
                    kept = np.flatnonzero(wide)
                    entries[:, : kept.size] = entries[:, kept]
                    runs.append(runs_of(row + kept, end))
                    end += kept.size
            blocks.append(_classify(operator, slice(row, row + height), slice(first, end), table))
            row += height
        lower, upper, curvature, offset = table[:, :end]
        layout = tuple(blocks), np.concatenate(runs)
        nonnegative = nonnegative or not linear.any()
        return cls(*layout, lower, upper, curvature, offset, linear, hessian, nonnegative)

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.linear)

    @property
    def height(self) -> int:
        """The number of rows of K."""
        return self.blocks[-1].rows.stop

    @property
    def constrained(self) -> bool:
        """Whether any constraint is present."""
        return any(block.constrains for block in self.blocks)

    def is_multiplier(self) -> Any:
        """Return which dual variables belong to constraints."""
        return (self.curvature == 0) & ((self.lower == -INFINITE) | (self.upper == INFINITE))

    def costs_nothing_at_zero(self) -> bool:
        """Return whether x = 0 is feasible and leaves every penalty at zero."""
        return not np.where(self.offset > 0, self.upper, self.lower)[self.offset != 0].any()

    def row_of_each_dual(self) -> Indices:
        """Return row(i) for every i."""
        first_duals, first_rows, lengths = self.runs.T
        return np.repeat(first_rows - first_duals, lengths) + np.arange(len(self.offset))

    def apply(self, x: Array) -> Array:
        """Return ``K @ x``."""
        return np.concatenate([block.operator.apply(x) for block in self.blocks])

    def adjoint(self, v: Array) -> Array:
        """Return ``K.T @ v``."""
        first, *others = (block.operator.adjoint(v[block.rows]) for block in self.blocks)
        return sum(others, first)

    def squared_apply(self, x: Array) -> Array:
        """Return about ``K**2 @ x``."""
        return np.concatenate([block.operator._squared_apply(x) for block in self.blocks])

    def squared_adjoint(self, v: Array) -> Array:
        """Return about ``(K**2).T @ v``."""
        first, *others = (block.operator._squared_adjoint(v[block.rows]) for block in self.blocks)
        return sum(others, first)

    def hessian_times(self, x: Array) -> Array | float:
        """Return ``hessian @ x``."""
        return 0.0 if self.hessian is None else self.hessian.apply(x)

    def hessian_diagonal(self) -> Array:
        """Return the diagonal of the hessian."""
        return np.zeros(self.size) if self.hessian is None else self.hessian.tosparse().diagonal()

    def to_duals(self, by_row: Array, out: Array | None = None) -> Array:
        """Give each dual variable the value of its row."""
        out = np.empty(len(self.offset)) if out is None else out
        _spread(self.runs, by_row, out)
        return out

    def to_rows(self, by_dual: Array) -> Array:
        """Sum over the dual variables of each row."""
        out = np.zeros(self.height)
        _collect(self.runs, by_dual, out)
        return out

    def arguments(self, x: Array) -> Array:
        """Return the argument r of every phi_i."""
        arguments = self.to_duals(self.apply(x))
        arguments += self.offset
        return arguments


def runs_of(rows: Indices, first_dual: int = 0) -> Indices:
    """Return the runs of consecutive dual variables that have these rows."""
    starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
    return np.column_stack([first_dual + starts, rows[starts], np.diff(starts, append=len(rows))])


def _classify(operator: Operator, rows: slice, duals: slice, table: Array) -> Block:
    lower, upper, curvature, _ = table[:, duals]
    below, above, flat = lower == -INFINITE, upper == INFINITE, curvature == 0
    constrains = bool((flat & (below | above)).any())
    free = bool(below.all() and above.all())
    return Block(operator, rows, duals, constrains, free and constrains, free)


@compiled()
def _spread(runs: np.ndarray, by_row: Array, by_dual: Array) -> None:
    """Copy each row's value to its dual variables."""
    for run in range(len(runs)):
        dual, row = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
        for k in range(np.uint64(runs[run, 2])):
            by_dual[dual + k] = by_row[row + k]


@compiled()
def _collect(runs: np.ndarray, by_dual: Array, by_row: Array) -> None:
    """Add each dual variable's value to its row."""
    for run in range(len(runs)):
        dual, row = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
        for k in range(np.uint64(runs[run, 2])):
            by_row[row + k] += by_dual[dual + k]
