"""Sparse factorisations of the augmented matrix: a quick one, and one that pivots for accuracy."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from plqsolve._checks import Array, Indices
from plqsolve._linalg import TINY
from plqsolve.operators import Operator
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior.newton import ldl
from plqsolve.solver.interior.newton.augmented import AugmentedSystem
from plqsolve.solver.interior.newton.base import REFINEMENTS
from plqsolve.solver.interior.sizes import Sizes

# A diagonal entry is raised to this share of its row's terms over its unknown's size. In any order
# of elimination, entries then grow by at most the inverse square of that share.
_WITHOUT_PIVOTING = 1e-9
_WITH_PIVOTING = 1e-15  # only where it is zero, so that dependent equalities can be factored
_DENSE_ROW = 10  # times the square root of the order: such a row would make the ordering slow


class SparseSystem(AugmentedSystem):
    """Holds the augmented matrix without its diagonal."""

    name = "sparse"

    def __init__(self, problem: StandardForm) -> None:
        super().__init__(problem)
        n, self._order = problem.size, problem.size + len(self.coupled)
        parts, first = [(np.zeros(0), np.zeros(0, np.intp), np.zeros(0, np.intp))], n
        for block in self.coupled_blocks:
            entries, row, column = _triplets(block.operator)
            parts += [(entries, first + row, column), (entries, column, first + row)]
            first += block.operator.shape[0]
        if problem.hessian is not None:
            entries, row, column = _triplets(problem.hessian)
            parts.append((entries[row != column], row[row != column], column[row != column]))
        self._entries, self._row, self._column_of = map(np.concatenate, zip(*parts, strict=True))
        self._magnitudes = abs(self._matrix(self._entries, self._row, self._column_of))
        self._signs = np.where(np.arange(self._order) < n, 1.0, -1.0)

    def _matrix(self, entries: Array, row: Indices, column: Indices) -> Any:
        return sparse.csc_array((entries, (row, column)), (self._order, self._order))

    def _diagonals(
        self, diagonal: Array, compliance: Array, sizes: Sizes
    ) -> tuple[Array, Array, Array]:
        """Return the size of each diagonal entry, its natural size, and that of its unknown."""
        true = np.concatenate([diagonal + self.problem.hessian_diagonal, compliance])
        unknowns = np.concatenate(sizes)
        natural = self._magnitudes @ unknowns / unknowns
        return true, np.where(natural + true > 0, natural, 1.0), unknowns


class QuasiDefiniteSystem(SparseSystem):
    """Eliminates on the diagonal, in a fixed order that keeps the factor sparse."""

    def __init__(self, problem: StandardForm, most: float = np.inf) -> None:
        """Find the order and the `lengths` of the factor's columns, up to `most` in all."""
        super().__init__(problem)
        self._place = _minimum_degree(self._magnitudes)
        self._unknown = np.argsort(self._place)
        self._equation = np.append(np.arange(problem.size), problem.size + self.coupled)[
            self._unknown
        ]
        matrix = self._matrix(self._entries, self._place[self._row], self._place[self._column_of])
        self._ordered = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data
        self._parent, self.lengths = ldl.count_fill(*self._ordered[:2], float(most))

    @cached_property
    def _factor(self) -> tuple[Indices, Any, Array]:
        starts = np.append(0, self.lengths.cumsum())
        rows = np.empty(starts[-1], np.uint32)
        ldl.find_pattern(*self._ordered[:2], self._parent, starts, rows)
        return starts, rows, np.empty(len(rows))

    def _factor_augmented(self, diagonal: Array, compliance: Array, sizes: Sizes) -> None:
        true, natural, _ = self._diagonals(diagonal, compliance, sizes)
        pivots = (self._signs * np.maximum(true, _WITHOUT_PIVOTING * natural))[self._unknown]
        ldl.factor(*self._ordered, *self._factor, pivots)
        self._solver = partial(
            ldl.solve, *self._ordered, *self._factor, pivots, (self._signs * true)[self._unknown]
        )

    def _solve_augmented(self, right: Array) -> Array:
        return self._solver(right[self._unknown], np.zeros(len(right)), 0.0, 1)[0][self._place]

    def refined_solve(
        self, f: Array, d: Array, error_weights: Array, goal: float
    ) -> tuple[Array, Array, float]:
        """Do as every system does, in compiled code."""
        right = self._reduced(f, d)[self._unknown]
        solution, error = self._solver(right, error_weights[self._equation], goal, REFINEMENTS)
        return *self._whole(solution[self._place], d), error


class PivotingSystem(SparseSystem):
    """SuperLU with partial pivoting, after scaling each equation by its terms (Skeel, 1979)."""

    def _factor_augmented(self, diagonal: Array, compliance: Array, sizes: Sizes) -> None:
        from scipy.sparse.linalg import splu

        true, natural, self._unknowns = self._diagonals(diagonal, compliance, sizes)
        pivots = self._signs * np.where(true > 0, true, _WITH_PIVOTING * natural)
        self._terms = (true + natural) * self._unknowns
        row, column = (np.append(i, np.arange(self._order)) for i in (self._row, self._column_of))
        entries = np.append(self._entries, pivots) * self._unknowns[column] / self._terms[row]
        try:
            self._factors = splu(self._matrix(entries, row, column))
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error

    def _solve_augmented(self, right: Array) -> Array:
        return self._unknowns * self._factors.solve(right / self._terms)


def _triplets(operator: Operator) -> tuple[Array, Indices, Indices]:
    matrix = operator.tosparse()
    return (
        matrix.data,
        np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)),
        matrix.indices,
    )


def _minimum_degree(matrix: Any) -> Indices:
    """Return the place of each unknown in a minimum-degree order, with the dense rows last."""
    from scipy.sparse.linalg import spilu

    degrees = np.diff(matrix.indptr)
    dense = degrees > max(_DENSE_ROW * np.sqrt(len(degrees)), np.median(degrees))
    if dense.any():
        matrix = matrix[~dense][:, ~dense]
    # SciPy gives SuperLU's ordering only with a factorisation: this one drops all but the diagonal.
    pattern = sparse.csc_array(
        (np.full(matrix.nnz, TINY), matrix.indices, matrix.indptr), matrix.shape
    )
    factors = spilu(
        pattern + sparse.eye_array(matrix.shape[0], format="csc"), drop_tol=0.5, fill_factor=1,
        permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, panel_size=1,
        options={"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"},
    )  # fmt: skip
    place = np.empty(len(degrees), np.intp)
    place[~dense], place[dense] = factors.perm_c, np.arange(matrix.shape[0], len(degrees))
    return place
