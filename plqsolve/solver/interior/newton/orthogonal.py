"""The dense system by QR of the weighted rows, for when the normal equations lose too much."""

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from plqsolve._checks import Array
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior.newton.triangular import TriangularSystem


class OrthogonalSystem(TriangularSystem):
    """Householder QR of ``sqrt(W) K``, heaviest rows first.

    The dual step is taken from Q, not from dx, so it balances the gradient to rounding level
    however widely the weights range.
    """

    def __init__(self, problem: StandardForm, units: Units) -> None:
        super().__init__(problem, units)
        self._rows = np.vstack([block.operator.toarray() for block in problem.blocks])
        self._hessian_root = _root(problem)
        self._row_sizes = np.abs(self._rows * units.variables).max(axis=1)
        nominal = np.sqrt(problem.to_rows(units.weights))[:, None] * self._rows
        nominal = np.vstack([nominal, self._hessian_root])
        norms = np.linalg.norm(nominal, axis=0)
        self._norms = np.where(norms > 0, norms, np.sqrt(units.cost) / units.variables)
        # Directions that no term and no constraint can see are pinned by rows of their own.
        triangle = linalg.qr(nominal / self._norms, mode="r")[0][: problem.size]
        self._pins = linalg.null_space(triangle, 1e-13).T * self._norms

    def _triangle(self) -> Array:
        self._roots = np.sqrt(np.maximum(self.weights, 1e-200))
        weighted = self._roots[:, None] * self._rows
        growth = np.linalg.norm(weighted, axis=0) / self._norms
        pins = self._pins * (np.median(growth[growth > 0]) if growth.any() else 1.0)
        others = np.vstack([self._hessian_root, pins])
        other_sizes = np.abs(others * self.units.variables).max(axis=1)
        self._order = np.argsort(-np.append(self._roots * self._row_sizes, other_sizes))
        stacked = np.vstack([weighted, others])[self._order]
        n = self.problem.size
        self._reflectors, self._blocks, _ = lapack.dgeqrt(min(n, 32), stacked)
        triangle = np.asfortranarray(self._reflectors[:n].T)
        if not (np.abs(triangle.diagonal()) > 0).all():
            raise np.linalg.LinAlgError("the Newton matrix is singular")
        return triangle

    def _forward(self, f: Array, g: Array) -> Array:
        padded = np.zeros(len(self._order))
        padded[: len(g)] = g / self._roots
        rotated = self._rotate(padded[self._order], "T")
        return blas.dtrsv(self._factor, f, lower=True) - rotated[: len(f)]

    def _change(self, half: Array, dx: Array) -> Array:
        padded = np.zeros(len(self._order))
        padded[: len(half)] = half
        padded[self._order] = self._rotate(padded, "N")
        return padded[: len(self._roots)] / self._roots

    def _rotate(self, vector: Array, transposed: str) -> Array:
        return lapack.dgemqrt(self._reflectors, self._blocks, vector[:, None], "L", transposed)[0][
            :, 0
        ]


def _root(problem: StandardForm) -> Array:
    """Return rows whose Gram matrix is the hessian."""
    if problem.hessian is None:
        return np.zeros((0, problem.size))
    bent = np.flatnonzero(problem.hessian_diagonal() > 0)
    values, vectors = linalg.eigh(problem.hessian.toarray()[np.ix_(bent, bent)])
    kept = values > 1e-14 * values[-1]
    root = np.zeros((int(kept.sum()), problem.size))
    root[:, bent] = (vectors[:, kept] * np.sqrt(values[kept])).T
    return root
