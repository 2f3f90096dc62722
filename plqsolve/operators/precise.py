"""Inner products in twice the working precision (Ogita, Rump and Oishi, 2005)."""

from typing import Any

import numpy as np

from plqsolve._checks import Array, Indices
from plqsolve._compile import compiled

_SPLITTER = 2.0**27 + 1  # cuts a double into halves whose products are exact


def precise_product(matrix: Any, x: Array) -> Array:
    """Return ``matrix @ x`` for a CSR matrix, as a leading and a trailing row."""
    out = np.empty((2, matrix.shape[0]))
    indptr, indices = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)
    _multiply(indptr, indices, matrix.data.copy(), x.copy(), out)
    return out


@compiled()
def precise_dot(entries: Array, indices: Indices, x: Array) -> tuple[float, float]:
    """Return ``entries @ x[indices]`` as a rounded sum, and what rounding took from it."""
    total = lost = 0.0
    for k in range(len(entries)):
        a, b = entries[k], x[indices[k]]
        a_high, b_high = _SPLITTER * a - (_SPLITTER * a - a), _SPLITTER * b - (_SPLITTER * b - b)
        a_low, b_low, product = a - a_high, b - b_high, a * b
        lost += a_low * b_low - (((product - a_high * b_high) - a_low * b_high) - a_high * b_low)
        before, total = total, total + product
        added = total - before
        lost += (before - (total - added)) + (product - added)
    return total, lost


@compiled()
def _multiply(indptr: Indices, indices: Indices, entries: Array, x: Array, out: Array) -> None:
    for i in range(len(indptr) - 1):
        row = slice(indptr[i], indptr[i + 1])
        out[0, i], out[1, i] = precise_dot(entries[row], indices[row], x)
