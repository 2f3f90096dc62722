"""The dense system by QR of the weighted rows, for when the normal equations lose too much."""

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from plqsolve._checks import Array
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior.newton.base import LIGHTEST
from plqsolve.solver.interior.newton.null_space import pins_for
from plqsolve.solver.interior.newton.triangular import TriangularSystem
from plqsolve.solver.interior.sizes import Sizes

_UNSEEN = 1e-13  # a singular value under this share of the largest is rounding
_SWEEPS = 3  # of balancing rows against columns, which settles a dense matrix at once
_BLOCK = 32  # columns of LAPACK's blocks of reflectors
_WEIGHTLESS = 1e-75  # a row so small has the lightest weight, which stands for none


class OrthogonalSystem(TriangularSystem):
    """Householder QR of ``sqrt(W) K``, with the heaviest rows and columns first.

    The dual step is taken from Q, not from dx, so it balances the gradient to rounding level
    however widely the weights range.
    """

    def __init__(self, problem: StandardForm) -> None:
        super().__init__(problem)
        parts = [block.operator.toarray() for block in problem.blocks]
        self._rows = np.vstack([*parts, _root(problem)])
        self._pins: Array | None = None

    def _triangle(self, sizes: Sizes) -> Array:
        n, extra = self.problem.size, len(self._rows) - self.problem.height
        self._roots = np.sqrt(np.maximum(self.weights, LIGHTEST))
        weighted = np.append(self._roots, np.ones(extra))[:, None] * self._rows
        if self._pins is None:
            unseen = _unseen(self._rows[np.append(self.weights > 0, np.ones(extra, bool))], sizes)
            self._pins = pins_for(unseen, np.einsum("ij,ij->j", weighted, weighted)).T
        self._scale = sizes.variables
        weighted, pins = weighted * self._scale, self._pins * self._scale
        heights = np.abs(weighted).max(axis=1)
        usual = np.median(heights[heights > _WEIGHTLESS]) if (heights > _WEIGHTLESS).any() else 1.0
        stacked = np.vstack([weighted, pins * (usual / np.abs(pins).max(axis=1, keepdims=True))])
        self._order = np.argsort(-np.abs(stacked).max(axis=1))
        self._reflectors, columns, self._taus, _, _ = lapack.dgeqp3(
            stacked[self._order], _BLOCK * (n + 3)
        )
        self._columns = columns - 1
        triangle = np.asfortranarray(self._reflectors[:n].T)
        if not (np.abs(triangle.diagonal()) > 0).all():
            raise np.linalg.LinAlgError("the Newton matrix is singular")
        return triangle

    def _through_triangle(self, columns: Array) -> Array:
        return blas.dtrsm(1.0, self._factor, (columns.T * self._scale).T[self._columns], lower=True)

    def _solve_rows(self, f: Array, d: Array) -> tuple[Array, Array]:
        n, padded, dx = len(f), np.zeros(len(self._order)), np.empty(len(f))
        padded[: len(d)] = self._roots * d
        rotated = self._rotate(padded[self._order], "T")
        gradient = self._through_triangle(f[:, None])[:, 0]
        dx[self._columns] = blas.dtrsv(self._factor, gradient - rotated[:n], lower=True, trans=1)
        rotated[:n] = gradient
        padded[self._order] = self._rotate(rotated, "N")
        return dx * self._scale, self._roots * padded[: len(d)]

    def _rotate(self, vector: Array, transposed: str) -> Array:
        return lapack.dormqr("L", transposed, self._reflectors, self._taus, vector[:, None], 1)[0][
            :, 0
        ]


def _unseen(rows: Array, sizes: Sizes) -> Array:
    """Return, as columns, the directions which `rows` cannot see, however they are weighted."""
    scale = sizes.variables
    for _ in range(_SWEEPS):
        heights = np.linalg.norm(rows * scale, axis=1, keepdims=True)
        balanced = rows / np.where(heights > 0, heights, 1.0)
        widths = np.linalg.norm(balanced, axis=0)
        scale = np.where(widths > 0, 1.0 / widths, scale)
    padded = np.vstack([balanced * scale, np.zeros(len(scale))])
    triangle = linalg.qr(padded, mode="r", check_finite=False)[0][: len(scale)]
    return linalg.null_space(triangle, _UNSEEN) * scale[:, None]


def _root(problem: StandardForm) -> Array:
    """Return rows whose Gram matrix is the hessian."""
    if problem.hessian is None:
        return np.zeros((0, problem.size))
    bent = np.flatnonzero(problem.hessian_diagonal > 0)
    scale = np.sqrt(problem.hessian_diagonal[bent])
    matrix = problem.hessian.toarray()[np.ix_(bent, bent)] / scale / scale[:, None]
    factor, order, rank, _ = lapack.dpstrf(matrix)
    root = np.zeros((rank, problem.size))
    root[:, bent[order - 1]] = np.triu(factor[:rank]) * scale[order - 1]
    return root
