"""Translate an objective and its constraints to the solver's form, and a solution back.

A penalty whose dual variables each lie on an interval goes in as it is. Any other is first
written as a minimum over extra variables, which are appended to x:

    InfNorm(r) = min t                    subject to -t <= r <= t,
    PLQ(y)     = min c @ q + v @ M @ v/2  subject to M @ v + C @ q = b + B @ y and q >= 0.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from plqsolve._checks import Array, Indices
from plqsolve.operators import ColumnStack, Diagonal, Operator, Product
from plqsolve.operators.base import Negated
from plqsolve.operators.matrices import as_operator, identity
from plqsolve.penalties import InfNorm, Penalty, Piece, QuadraticForm
from plqsolve.penalties.base import Term
from plqsolve.penalties.blocks import DualBlocks
from plqsolve.penalties.special import restricted
from plqsolve.solver.form.dual_basis import without_dependence
from plqsolve.solver.form.limits import Limits
from plqsolve.solver.form.standard import Lifting, Link, StandardForm

_EQUALITY = Piece(-np.inf, np.inf)
_AT_MOST_ZERO, _AT_LEAST_ZERO = Piece(0.0, np.inf), Piece(-np.inf, 0.0)


@dataclass
class _Part:
    """One block to be, and where its dual variables are reported."""

    operator: Operator | None  # on the caller's variables
    offset: Array | float
    pieces: tuple[Piece, ...]
    report: int | None
    rows: slice | Indices = field(default_factory=lambda: slice(None))
    sign: float = 1.0
    extra: Any = None  # on the extra variables, from `first_extra` on
    first_extra: int = 0
    link: tuple[Any, Any] | None = None  # the slope and curvature, if the rows are a `Link`

    def __post_init__(self) -> None:
        if isinstance(self.operator, Negated):  # mirror the penalty rather than copy the matrix
            self.operator, self.offset, self.sign = self.operator.base, -self.offset, -1.0
            self.pieces = tuple(
                Piece(-p.upper, -p.lower, p.curvature, -p.shift) for p in self.pieces
            )
            self.extra = None if self.extra is None else -self.extra


class Lowering:
    """A caller's problem in the solver's form, with the way back.

    With `expand`, a matrix is stored in whatever form makes an interior-point iteration cheapest.
    """

    def __init__(
        self,
        objective: Penalty,
        linear: Array,
        bounds: Limits | None,
        constraints: list[Limits],
        *,
        expand: bool = True,
    ) -> None:
        self.size = len(linear)
        self._parts: list[_Part] = []
        self._report_sizes: list[int] = []
        self._extra_costs: list[Array] = []
        self._extra_hessians: list[Any] = []
        self._peaks: list[tuple[int, float, _Part]] = []  # the variable t of each InfNorm
        self._forms: list[tuple[int, Operator]] = []  # the report and matrix of each QuadraticForm
        self._changes: list[tuple[int, Array]] = []  # of the dual variables of a report
        self.objective, self.linear = objective, linear
        for term in objective._terms():
            self._add_term(term, expand)
        # Limits that cross need no tolerance and no certificate.
        self.crossed = any((rows.lb > rows.ub).any() for rows in [bounds, *constraints] if rows)
        self._term_count = len(self._report_sizes)
        for rows in constraints:
            self._add_rows(rows)
        if bounds is None:
            self._report_sizes.append(self.size)
        else:
            self._add_rows(bounds)
        terms = [(self._widened(part), part.offset, part.pieces) for part in self._parts]
        costs = np.concatenate([linear, *self._extra_costs])
        problem = StandardForm.assemble(terms, costs, self._hessian(), not linear.any())
        pairs = zip(self._parts, problem.blocks, strict=True)
        links = [Link(block.duals, *part.link) for part, block in pairs if part.link is not None]
        self.problem = replace(problem, lifting=Lifting(self.size, links)) if links else problem

    def duals(self, x: Array, u: Array) -> tuple[list[Array], list[Array], Array]:
        """Return the dual variables of the terms, of the constraints, and of the bounds."""
        by_row = self.problem.to_rows(u)
        reports = [np.zeros(size) for size in self._report_sizes]
        for part, block in zip(self._parts, self.problem.blocks, strict=True):
            if part.report is not None:
                reports[part.report][part.rows] += part.sign * by_row[block.rows]
        for report, back in self._changes:
            reports[report] = back @ reports[report]
        for report, form in self._forms:
            reports[report] = form.apply(x[: self.size])
        return reports[: self._term_count], reports[self._term_count : -1], reports[-1]

    def corrected(self, x: Array, value: float) -> float:
        """Correct the solver's objective `value` at x for the slack left in each InfNorm.

        The rows are summed as precisely as the certificate sums them, or the rounding of a heavy
        one would pass for the peak.
        """
        for index, scale, part in self._peaks:
            assert part.operator is not None
            leading, trailing = part.operator._precise_apply(x[: self.size])
            peak = np.abs(leading + part.offset + trailing).max()
            value += scale * float(peak - x[index])
        return value

    def _add_term(self, term: Term, expand: bool) -> None:
        maps = [as_operator(matrix) for matrix in term.maps] or [identity(self.size)]
        offset = np.zeros(maps[0].shape[0]) if term.offset is None else term.offset
        penalty = term.penalty if term.scale == 1.0 else term.scale * term.penalty
        pieces = penalty.pieces()
        if term.scale == 0:
            pieces = (Piece(0.0, 0.0),)
        if pieces is not None:
            if any(
                np.count_nonzero((p.lower > 0) | (p.upper < 0) | (p.curvature < 0)) for p in pieces
            ):
                raise ValueError(
                    f"{penalty!r} has a piece whose interval lacks 0 or whose curvature is below 0"
                )
            self._add_entrywise(_chain(maps, expand), offset, pieces)
        elif isinstance(term.penalty, QuadraticForm):
            self._add_form(term.scale * term.penalty.P, maps if term.maps else [], offset)
        elif isinstance(term.penalty, InfNorm):
            self._add_peak(_chain(maps), offset, term.scale)
        else:
            blocks, back = without_dependence(penalty._dual_blocks(len(offset)))
            if back is not None:
                self._changes.append((len(self._report_sizes), back))
            operator = _chain([as_operator(blocks.B), *(maps if term.maps else [])])
            offset = blocks.b + blocks.B @ offset
            if (piece := _as_intervals(blocks)) is not None:
                self._add_entrywise(operator, offset, (piece,))
            else:
                self._add_general(operator, offset, blocks)

    def _new_report(self, size: int) -> int:
        self._report_sizes.append(size)
        return len(self._report_sizes) - 1

    def _new_variables(self, costs: Array, hessian: Any = None) -> int:
        first = sum(map(len, self._extra_costs))
        self._extra_costs.append(costs)
        self._extra_hessians.append(
            sparse.csr_array((len(costs), len(costs))) if hessian is None else hessian
        )
        return first

    def _add_entrywise(self, operator: Operator, offset: Array, pieces: tuple[Piece, ...]) -> None:
        self._parts.append(_Part(operator, offset, pieces, self._new_report(len(offset))))

    def _add_link(
        self, operator: Operator, offset: Array, piece: Piece, report: int, *rest: Any
    ) -> None:
        """Add linking constraints; `rest` is the last three fields of a part."""
        self._parts.append(_Part(operator, offset, (piece,), report, slice(None), 1.0, *rest))

    def _add_form(self, P: Any, maps: list[Operator], offset: Array) -> None:
        if maps:  # its argument becomes extra variables, so that no product of matrices is formed
            first = self._new_variables(np.zeros(len(offset)), sparse.csr_array(P))
            report, copy = self._new_report(len(offset)), -sparse.eye_array(len(offset))
            self._add_link(
                _chain(maps), offset, _EQUALITY, report, copy, first, (0.0, P.diagonal())
            )
            return
        self._forms.append((self._new_report(self.size), as_operator(P)))
        nothing = Diagonal(np.zeros(self.size))  # a problem has at least one block
        self._parts += [] if self._parts else [_Part(nothing, 0.0, (Piece(0.0, 0.0),), None)]

    def _hessian(self) -> Operator | None:
        if not self._forms and not any(part.nnz for part in self._extra_hessians):
            return None
        forms = [form.tosparse() for _, form in self._forms] or [sparse.csr_array((self.size,) * 2)]
        blocks = [sum(forms[1:], forms[0]), *self._extra_hessians]
        return as_operator(sparse.block_diag(blocks) if len(blocks) > 1 else blocks[0])._cheapest()

    def _add_peak(self, operator: Operator, offset: Array, scale: float) -> None:
        report, first = self._new_report(len(offset)), self._new_variables(np.array([scale]))
        ones = sparse.csr_array(np.ones((len(offset), 1)))
        for piece, column in ((_AT_MOST_ZERO, -ones), (_AT_LEAST_ZERO, ones)):
            self._add_link(operator, offset, piece, report, column, first, (scale, 0.0))
        self._peaks.append((self.size + first, scale, self._parts[-1]))
        self._add_signs(first, 1)  # implied, but its multiplier shows that a zero is the minimum

    def _add_general(self, operator: Operator, offset: Array, blocks: DualBlocks) -> None:
        M = sparse.csr_array(blocks.M)
        bent = np.flatnonzero(M.diagonal() > 0)
        first = self._new_variables(np.zeros(bent.size), M[bent][:, bent])
        first_q = self._new_variables(blocks.c)
        columns = -sparse.hstack([M[:, bent], blocks.C], format="csr")
        report = self._new_report(len(offset))
        bends = np.zeros(len(offset))
        bends[bent] = 1.0 / M.diagonal()[bent]
        # Where no curvature takes up a broken link, some q does: charge it at the dearest of them.
        C, slopes = sparse.coo_array(blocks.C), np.zeros(len(offset))
        C.eliminate_zeros()
        np.maximum.at(slopes, C.row, blocks.c[C.col] / np.abs(C.data))
        # That can break the link of a row that shares the q, and so on through all coupled rows.
        _, groups = connected_components(sparse.block_array([[None, C], [C.T, None]]))
        slopes = np.bincount(groups[: len(slopes)], slopes)[groups[: len(slopes)]]
        slopes[bent] = 0.0
        self._add_link(operator, offset, _EQUALITY, report, columns, first, (slopes, bends))
        if len(blocks.c):
            self._add_signs(first_q, len(blocks.c))

    def _add_signs(self, first: int, count: int) -> None:
        """Keep so many extra variables nonnegative."""
        extra = sparse.eye_array(count)
        self._parts.append(
            _Part(None, 0.0, (_AT_LEAST_ZERO,), None, extra=extra, first_extra=first)
        )

    def _add_rows(self, rows: Limits) -> None:
        """Add blocks of equalities and inequalities. Rows that are mere bounds go by themselves."""
        matrix, lower, upper = rows
        report, fixed = self._new_report(len(lower)), lower == upper
        has_lower, has_upper = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
        floor, ceiling = np.where(has_lower, lower, 0.0), np.where(has_upper, upper, 0.0)
        pieces = (
            Piece(np.where(has_lower, -np.inf, 0.0), 0.0, 0.0, floor),
            Piece(0.0, np.where(has_upper, np.inf, 0.0), 0.0, ceiling),
        )
        single = np.ones(len(lower), dtype=bool)
        if matrix is not None:
            single = (
                np.diff(matrix.indptr) if sparse.issparse(matrix) else (matrix != 0).sum(axis=1)
            ) <= 1
        for group, are_single in ((~single, False), (single, True)):
            if (index := np.flatnonzero(group & fixed)).size:
                operator = self._rows_of(matrix, index, are_single)
                self._parts.append(_Part(operator, -lower[index], (_EQUALITY,), report, index))
            if (index := np.flatnonzero(group & (has_lower | has_upper))).size:
                operator = self._rows_of(matrix, index, are_single)
                chosen = restricted(pieces, index)
                self._parts.append(_Part(operator, 0.0, chosen, report, index))

    def _rows_of(self, matrix: Any, index: Indices, single: bool) -> Operator:
        if matrix is None and len(index) == self.size:
            return identity(self.size)
        if matrix is None:
            layout = np.ones(len(index)), index, np.arange(len(index) + 1)
            return as_operator(sparse.csr_array(layout, (len(index), self.size)))
        rows = matrix if len(index) == matrix.shape[0] else matrix[index]
        return as_operator(sparse.csr_array(rows) if single else rows)

    def _widened(self, part: _Part) -> Operator:
        """Return a part's operator on all the variables."""
        count = sum(map(len, self._extra_costs))
        if count == 0:
            assert part.operator is not None
            return part.operator
        height = (part.extra if part.operator is None else part.operator).shape[0]
        extra = sparse.coo_array((height, 0) if part.extra is None else part.extra)
        placed = sparse.csr_array(
            (extra.data, (extra.row, extra.col + part.first_extra)), shape=(height, count)
        )
        operator = part.operator or as_operator(sparse.csr_array((height, self.size)))
        return ColumnStack([operator, placed])._cheapest()


def _chain(maps: list[Operator], expand: bool = True) -> Operator:
    """Return the product of the maps, with any minus sign outside."""
    negative = sum(isinstance(operator, Negated) for operator in maps) % 2
    plain = [operator.base if isinstance(operator, Negated) else operator for operator in maps]
    product = reduce(lambda left, right: Product(left, right)._cheapest(), plain)
    product = product._cheapest() if expand else product
    return -product if negative else product


def _as_intervals(blocks: DualBlocks) -> Piece | None:
    """Return the blocks as one piece if each dual variable has an interval to itself."""
    C, curvature = sparse.coo_array(blocks.C), blocks.M.diagonal()
    C.eliminate_zeros()
    diagonal = blocks.M.count_nonzero() == np.count_nonzero(curvature)
    if not diagonal or np.bincount(C.col).max(initial=0) > 1:
        return None
    lower, upper = np.full(len(curvature), -np.inf), np.full(len(curvature), np.inf)
    ends, above = blocks.c[C.col] / C.data, C.data > 0
    np.minimum.at(upper, C.row[above], ends[above])
    np.maximum.at(lower, C.row[~above], ends[~above])
    if (np.isinf(lower) & np.isinf(upper) & (curvature == 0)).any():
        return None  # equalities need a block to themselves
    return Piece(lower, upper, curvature)
