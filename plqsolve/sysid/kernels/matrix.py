"""A kernel that the caller gave as a matrix."""

from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cholesky, eigh

from plqsolve._checks import Array, finite_array
from plqsolve.sysid.kernels.base import Kernel

_VANISHING = 1e-100  # a relative deviation whose square, times data, would underflow
_SINGLE_PRECISION = 1e-6  # a caller's kernel may be that far from a covariance matrix
_ROUNDED = 1e-15  # an eigenvalue under this share of the largest is zero


@dataclass(frozen=True, eq=False)
class Matrix(Kernel):
    """Q = `root` `root`ᵀ. It has no hyperparameters."""

    coordinates = MappingProxyType({})

    root: Array = field(kw_only=True)

    def factor(self, n: int) -> Array:
        """Return the root, which is neither square nor triangular if Q is singular."""
        return self.root

    def length(self, n: int, share: float) -> int:
        """Return all the taps."""
        return len(self.root)

    @property
    def size(self) -> int:
        """The number of taps."""
        return len(self.root)

    @property
    def key(self) -> Any:
        """The root's bytes."""
        return self.root.tobytes()


def factor_of_matrix(kernel: Any) -> Array:
    """Return a factor of a caller's kernel: Cholesky's if it exists, else from the eigenvectors."""
    Q = finite_array(kernel, "kernel")
    if Q.ndim != 2 or Q.shape[0] != Q.shape[1]:
        raise ValueError(f"kernel must be a name or a square matrix, but its shape is {Q.shape}")
    deviations = np.sqrt(np.abs(Q.diagonal()))
    if not deviations.any():
        raise ValueError("kernel must be a covariance matrix, but its diagonal is zero")
    # Judge correlations, so that taps of tiny prior variance count as much as the others.
    divisors = np.maximum(deviations, _VANISHING * deviations.max())
    correlations = Q / divisors / divisors[:, None]
    if np.abs(correlations - correlations.T).max() > _SINGLE_PRECISION:
        raise ValueError("kernel must be a covariance matrix, but it is not symmetric")
    try:
        factor = cholesky(correlations, lower=True)
    except LinAlgError:
        eigenvalues, vectors = eigh(correlations)
        if eigenvalues[0] < -_SINGLE_PRECISION * eigenvalues[-1]:
            raise ValueError(
                "kernel must be a covariance matrix, but it is not positive semidefinite"
            ) from None
        kept = eigenvalues > _ROUNDED * eigenvalues[-1]
        factor = (vectors[:, kept] * np.sqrt(eigenvalues[kept]))[:, ::-1]
    factor = divisors[:, None] * factor
    factor[np.abs(factor) < _VANISHING * deviations.max()] = 0.0
    return factor
