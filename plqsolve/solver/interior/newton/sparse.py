"""A sparse LU of the augmented matrix: banded if an ordering makes it so, else by SuperLU."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from plqsolve._checks import Array, Indices
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior.newton.augmented import AugmentedSystem
from plqsolve.solver.interior.newton.base import NewtonSystem

_ON_DIAGONAL = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class SparseSystem(AugmentedSystem):
    """Factors the augmented matrix in the problem's own units.

    Pivoting on the diagonal keeps the factors sparse but needs more regularisation, so it is
    tried first, and partial pivoting takes over if refinement cannot repair it.
    """

    name = "sparse"

    def __init__(self, problem: StandardForm, units: Units, *, pivoting: bool = False) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        super().__init__(problem, units)
        n = problem.size
        parts = [block.operator.tosparse() for block in self.coupled_blocks]
        rows = sparse.vstack([sparse.csr_array((0, n)), *parts], format="csr")
        hessian = (
            sparse.csr_array((n, n)) if problem.hessian is None else problem.hessian.tosparse()
        )
        self._hessian_diagonal = hessian.diagonal()
        self._column_units = units.variables / np.sqrt(units.cost)
        self._row_squares = rows.power(2) @ self._column_units**2
        # The diagonal is stored as ones here, and filled in at every factorisation.
        corner = hessian - sparse.diags_array(self._hessian_diagonal) + sparse.eye_array(n)
        self._matrix = sparse.block_array(
            [[corner, rows.T], [rows, sparse.eye_array(rows.shape[0])]], format="csc"
        )
        size = self._matrix.shape[0]
        self._row = self._matrix.indices
        self._column = np.repeat(np.arange(size), np.diff(self._matrix.indptr))
        self._on_diagonal = np.flatnonzero(self._row == self._column)

        self._order = reverse_cuthill_mckee(self._matrix, symmetric_mode=True)
        place = np.argsort(self._order)
        offsets = place[self._row] - place[self._column]
        self._width = int(offsets.max())
        self._banded = size * self._width <= 8 * self._matrix.nnz
        self._in_band = place[self._column] * (3 * self._width + 1) + 2 * self._width + offsets
        self._pivoting = pivoting or self._banded

    def more_careful(self) -> NewtonSystem | None:
        """Return the same system with partial pivoting, and after that the dense one."""
        if self._pivoting:
            return super().more_careful()
        return SparseSystem(self.problem, self.units, pivoting=True)

    def _factor_augmented(self, diagonal: Array, compliance: Array) -> None:
        regularisation = 1e-14 if self._pivoting else 1e-9
        diagonal = diagonal + self._hessian_diagonal
        columns = np.minimum(self._column_units, 1.0 / np.sqrt(diagonal))
        rows = np.maximum(self._row_squares, compliance)
        rows = 1.0 / np.sqrt(np.where(rows > 0, rows, 1.0 / self.weights[self.coupled]))
        self._scale = np.concatenate([columns, rows])
        entries = self._matrix.data * self._scale[self._row] * self._scale[self._column]
        pivots = np.maximum(np.concatenate([diagonal, compliance]) * self._scale**2, regularisation)
        if self._pivoting:  # only the equalities need it
            pivots[len(diagonal) :] = np.where(compliance, compliance * rows**2, regularisation)
        pivots[len(diagonal) :] *= -1.0
        entries[self._on_diagonal] = pivots
        self._inverse = self._banded_lu(entries) if self._banded else self._general_lu(entries)

    def _solve_augmented(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        solution = self._scale * self._inverse(self._scale * np.concatenate([top, bottom]))
        return solution[: len(top)], solution[len(top) :]

    def _banded_lu(self, entries: Array) -> Callable[[Array], Array]:
        width, order = self._width, self._order
        band = np.zeros((len(order), 3 * width + 1))
        band.ravel()[self._in_band] = entries
        factors, pivots, failure = lapack.dgbtrf(band.T, width, width, overwrite_ab=True)
        if failure:
            raise np.linalg.LinAlgError("the Newton matrix is singular")
        return _reordered(lambda b: lapack.dgbtrs(factors, width, width, b, pivots)[0], order)

    def _general_lu(self, entries: Array) -> Callable[[Array], Array]:
        from scipy.sparse.linalg import splu

        matrix = sparse.csc_array((entries, self._row, self._matrix.indptr), self._matrix.shape)
        try:
            if self._pivoting:
                return splu(matrix).solve
            order = self._fill_reducing_order
            factors = splu(matrix[order][:, order], "NATURAL", **_ON_DIAGONAL)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        return _reordered(factors.solve, order)

    @cached_property
    def _fill_reducing_order(self) -> Indices:
        """Return a minimum-degree order. Dense rows, which would make that slow, go last."""
        from scipy.sparse.linalg import splu

        degrees = np.diff(self._matrix.indptr)
        dense = degrees > max(10 * np.sqrt(len(degrees)), np.median(degrees))
        rest = np.flatnonzero(~dense)
        pattern = (self._matrix != 0) + sparse.diags_array(degrees.astype(float))
        factors = splu(sparse.csc_array(pattern[rest][:, rest]), "MMD_AT_PLUS_A", **_ON_DIAGONAL)
        return np.append(rest[np.argsort(factors.perm_c)], np.flatnonzero(dense))


def _reordered(solve: Callable[[Array], Array], order: Indices) -> Callable[[Array], Array]:
    """Return `solve`, which works in another order, as a function of vectors in the given one."""

    def inverse(right: Array) -> Array:
        solution = np.empty(len(right))
        solution[order] = solve(right[order])
        return solution

    return inverse
