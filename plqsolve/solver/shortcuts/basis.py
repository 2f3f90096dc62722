"""An orthogonal factorisation of a changing set of rows, updated in O(kn) a change.

The k rows in the set are ``lower[:k, :k] @ basis[:k]``, with ``lower`` lower triangular and the
rows of ``basis`` orthonormal. A Cholesky factor of their Gram matrix would square a condition
number that a fast-decaying kernel already makes large.
"""

import math

from plqsolve._checks import Array
from plqsolve._compile import compiled
from plqsolve._linalg import REORDER, add_multiple, copy_into, dot, multiply, subtract_combination

_DEPENDENT = 1e-15  # a row with less of its norm outside the span is in it, but for rounding
_PASSES = 3  # of Gram-Schmidt: two are enough unless the vector is all but in the span


@compiled()
def project_out(
    basis: Array, k: int, vector: Array, removed: Array, scratch: Array, keep: float
) -> float:
    """Remove from `vector` its part in the span of the basis, and return the norm of the rest.

    The coordinates of that part are added to `removed`. A pass that leaves less than the
    fraction `keep` of the norm has lost digits, and is repeated.
    """
    n = len(vector)
    norm = math.sqrt(dot(vector, vector, n))
    for _ in range(_PASSES):
        multiply(basis, k, vector, scratch)
        subtract_combination(basis, k, scratch, vector)
        add_multiple(removed, 1.0, scratch, k)
        before, norm = norm, math.sqrt(dot(vector, vector, n))
        if norm >= keep * before:
            break
    return norm


@compiled()
def append_row(basis: Array, lower: Array, k: int, row: Array, scratch: Array) -> bool:
    """Make `row` number k of the set, unless it depends on the others; say which."""
    n = len(row)
    copy_into(basis[k], row, n)
    for j in range(k):
        lower[k, j] = 0.0
    norm = project_out(basis, k, basis[k], lower[k], scratch, 0.5)
    if norm <= _DEPENDENT * math.sqrt(dot(row, row, n)):
        return False
    lower[k, k] = norm
    scale = 1.0 / norm
    for j in range(n):
        basis[k, j] *= scale
    return True


@compiled(fastmath=REORDER)
def delete_row(basis: Array, lower: Array, k: int, position: int) -> None:
    """Take a row out of the set of k, and restore the triangle by plane rotations."""
    for i in range(position, k - 1):
        copy_into(lower[i], lower[i + 1], i + 2)
    for i in range(position, k - 1):
        radius = math.hypot(lower[i, i], lower[i, i + 1])
        cos, sin = lower[i, i] / radius, lower[i, i + 1] / radius
        for j in range(i, k - 1):
            a, b = lower[j, i], lower[j, i + 1]
            lower[j, i], lower[j, i + 1] = cos * a + sin * b, cos * b - sin * a
        first, second = basis[i], basis[i + 1]
        for j in range(len(first)):
            a, b = first[j], second[j]
            first[j], second[j] = cos * a + sin * b, cos * b - sin * a
