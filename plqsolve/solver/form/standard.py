"""The one form in which the interior-point method sees every problem.

    minimise  x @ hessian @ x / 2 + linear @ x + sum over i of phi_i((K x)[row(i)] + offset[i])
    phi_i(r) = sup of u*r - curvature[i]*u**2/2 over lower[i] <= u <= upper[i]

Each i is one scalar dual variable u. With no curvature, a half-line makes phi_i an inequality
constraint and the whole line an equality, so penalties and constraints need no separate code.
K is a stack of blocks, and one row of K can serve several dual variables.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from plqsolve._checks import Array, Indices, Mask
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

    @cached_property
    def one_entry_a_row(self) -> bool:
        """Whether each row touches at most one variable."""
        if isinstance(self.operator, Sparse):
            return bool(np.diff(self.operator.tosparse().indptr).max() <= 1)
        return isinstance(self.operator, Diagonal)


class Lifting(NamedTuple):
    """The extra variables that stand for coupled penalties, and the constraints that tie them."""

    first: int  # they follow the caller's variables
    ties: list[tuple[slice, Array]]  # dual variables, and the penalty's curvature along each


class Singles(NamedTuple):
    """The dual variables whose argument is ``slope * x[column] + offset``."""

    duals: Indices
    column: Indices
    slope: Array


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
    lifting: Lifting | None = None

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

    @cached_property
    def constrained(self) -> bool:
        """Whether any constraint is present."""
        return any(block.constrains for block in self.blocks)

    @cached_property
    def is_multiplier(self) -> Mask:
        """Which dual variables belong to constraints."""
        return (self.curvature == 0) & ((self.lower == -INFINITE) | (self.upper == INFINITE))

    @property
    def intervals(self) -> tuple[Array, Array, Array]:
        """The fields `lower`, `upper` and `curvature`."""
        return self.lower, self.upper, self.curvature

    @cached_property
    def single_rows(self) -> tuple[Indices, Array]:
        """For each row, the column and value of its entry; 0 unless its block has one a row."""
        column, slope = np.zeros(self.height, dtype=np.intp), np.zeros(self.height)
        for block in self.blocks:
            if isinstance(block.operator, Diagonal):
                column[block.rows], slope[block.rows] = (
                    np.arange(self.size),
                    block.operator._diagonal,
                )
            elif block.one_entry_a_row:
                matrix = block.operator.tosparse()
                rows = block.rows.start + np.flatnonzero(np.diff(matrix.indptr))
                column[rows], slope[rows] = matrix.indices, matrix.data
        return column, slope

    @cached_property
    def singles(self) -> Singles:
        """The dual variables of those rows."""
        column, slope = self.single_rows
        duals = np.flatnonzero(self.to_duals(slope))
        first_duals, first_rows, _ = self.runs.T
        run = np.searchsorted(first_duals, duals, side="right") - 1
        rows = duals + (first_rows - first_duals)[run]
        return Singles(duals, column[rows], slope[rows])

    def with_duals(self, kept: Indices) -> StandardForm:
        """Return the problem that has only these dual variables."""
        blocks = (replace(b, duals=renumbered(b.duals, kept)) for b in self.blocks)
        names = ("lower", "upper", "curvature", "offset")
        table: Any = {name: getattr(self, name)[kept] for name in names}
        runs = runs_of(self.row_of_each_dual()[kept])
        return replace(self, blocks=tuple(blocks), runs=runs, lifting=None, **table)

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

    def abs_apply(self, x: Array) -> Array:
        """Return ``abs(K) @ abs(x)`` for each dual variable."""
        sizes = np.abs(x)
        return self.to_duals(np.concatenate([b.operator._abs_apply(sizes) for b in self.blocks]))

    def abs_adjoint(self, u: Array, enough: Array | None = None) -> Array:
        """Return ``abs(K).T @ abs(u)``. An entry may stop growing once it exceeds `enough`."""
        v, total = self.to_rows(np.abs(u)), np.zeros(self.size)
        for block in sorted(self.blocks, key=lambda block: not block.one_entry_a_row):
            needed = np.ones(self.size, dtype=bool) if enough is None else total < enough
            if needed.any():
                total += block.operator._abs_adjoint(v[block.rows], needed)
        return total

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

    def hessian_terms(self, x: Array) -> Array | float:
        """Return ``abs(hessian) @ abs(x)``."""
        return 0.0 if self.hessian is None else self.hessian._abs_apply(np.abs(x))

    @cached_property
    def hessian_diagonal(self) -> Array:
        """The diagonal of the hessian."""
        return np.zeros(self.size) if self.hessian is None else self.hessian.tosparse().diagonal()

    def gradient(self, x: Array, u: Array) -> Array:
        """Return the gradient in x of the Lagrangian."""
        return self.adjoint(self.to_rows(u)) + self.linear + self.hessian_times(x)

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

    def precise_arguments(self, x: Array) -> Array:
        """Return them in twice the working precision, rounded."""
        leading, trailing = np.hstack([block.operator._precise_apply(x) for block in self.blocks])
        return self.to_duals(leading) + self.offset + self.to_duals(trailing)


def renumbered(span: slice, survivors: Indices) -> slice:
    """Return where the `survivors` that lay in `span` are among all the survivors."""
    return slice(*np.searchsorted(survivors, [span.start, span.stop]).tolist())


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
