"""Change the dual variables of a general PLQ so that a singular M becomes diagonal.

Left as it is, such an M links the extra variables by dependent equalities, whose multipliers are
free to grow and cancel until they hide the objective.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from plqsolve._checks import Array
from plqsolve.penalties.blocks import DualBlocks

_CANCELLED = 4 * float(np.finfo(float).eps)  # of a sum, for each term: all that is left is rounding
_LARGEST = 2000  # dual variables: the change is dense


def without_dependence(blocks: DualBlocks) -> tuple[DualBlocks, Array | None]:
    """Return the same function, and the matrix that turns its new dual variables into the old."""
    diagonal, count = blocks.M.diagonal(), len(blocks.b)
    if blocks.M.count_nonzero() == np.count_nonzero(diagonal) or count > _LARGEST:
        return blocks, None
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    factor, order, rank, _ = lapack.dpstrf(blocks.M.toarray() / scale / scale[:, None], lower=True)
    if rank == np.count_nonzero(diagonal):
        return blocks, None
    lower = np.eye(count)
    lower[:, :rank] = np.tril(factor)[:, :rank]
    change = solve_triangular(lower, np.diag(1.0 / scale)[order - 1], lower=True)
    data = sparse.hstack([blocks.b[:, None], blocks.B, blocks.C], format="csc")
    changed, terms = change @ data, np.abs(change) @ abs(data)
    changed[np.abs(changed) <= count * _CANCELLED * terms] = 0.0
    kept = changed.any(axis=1) | (np.arange(count) < rank)
    b, B, C = np.split(changed[kept], [1, 1 + blocks.B.shape[1]], axis=1)
    M = sparse.diags_array(1.0 * (np.flatnonzero(kept) < rank), format="csr")
    return DualBlocks(blocks.c, sparse.csr_array(C), b[:, 0], sparse.csr_array(B), M), change[
        kept
    ].T
