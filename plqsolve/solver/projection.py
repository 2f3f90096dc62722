"""The nearest solution of linear equations, by which points, rays and multipliers are polished."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from plqsolve._checks import Array
from plqsolve._linalg import TINY
from plqsolve.operators.precise import precise_product

_DEPENDENT = 1e-11  # a singular value of the scaled rows that is taken for zero
_CANCELLED = 1e-9  # an entry that shrinks to this share of itself was meant to be zero
_SLACK = 1e3  # a row with a limit has a tolerance, and so takes up more of a contradiction
_FULL = 0.1  # the share of nonzero entries from which a dense factorisation is the quicker
_REFINEMENTS = 3


def project(A: Any, b: Array, x: Array, movable: Any = True) -> Array:
    """Return the y with ``A @ y + b = 0`` that minimises the 2-norm of ``(y - x) / scale``.

    A is a CSR matrix, whose rows may be dependent. Equations that contradict each other are met in
    least squares, each relative to its terms. The scale of an entry is the geometric mean of its
    own size, at which it would keep its sign, and the size at which it would dominate some row.
    So zeros stay as they are, as do entries that are not `movable`.
    """
    rows = np.flatnonzero(abs(A) @ np.abs(x * movable) > 0)
    A, b = A[rows], b[rows]
    terms = abs(A) @ np.abs(x) + _SLACK * np.abs(b)
    if rows.size == 0 or not np.isfinite(terms).all():
        return x
    shares, largest = A.copy(), np.zeros(len(x))
    shares.data *= np.abs(x * movable)[A.indices] / np.repeat(terms, np.diff(A.indptr))
    np.maximum.at(largest, A.indices, np.abs(shares.data))
    columns, roots = np.flatnonzero(largest), np.sqrt(largest + TINY)
    shares.data /= roots[A.indices]
    solve, scale, y = _least_norm(shares[:, columns]), np.abs(x) / roots, x.copy()
    for _ in range(_REFINEMENTS):
        leading, trailing = precise_product(A, y)
        y[columns] -= scale[columns] * solve((leading + b + trailing) / terms)
    return np.where(np.abs(y) > _CANCELLED * np.abs(x), y, 0.0)


def _least_norm(B: Any) -> Callable[[Array], Array]:
    """Return the product with the pseudoinverse of B, without its smallest singular values."""
    from scipy.sparse.linalg import splu

    m, n = B.shape
    if B.nnz > _FULL * m * n:
        dense = B.toarray()
        return lambda r: linalg.lstsq(
            dense, r, _DEPENDENT, check_finite=False, lapack_driver="gelsy"
        )[0]
    # Tikhonov's regularisation, as an augmented system
    shift = _DEPENDENT * sparse.diags_array(np.append(np.ones(n), -np.ones(m)))
    factors = splu(sparse.csc_array(sparse.block_array([[None, B.T], [B, None]]) + shift))
    return lambda r: factors.solve(np.append(np.zeros(n), r))[:n]
