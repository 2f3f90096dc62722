"""Linear algebra for compiled loops, on the leading part of arrays that are allocated once."""

import math

from plqsolve._checks import Array
from plqsolve._compile import compiled

# Sums may be reordered, so that they vectorise; infinities keep their meaning.
REORDER = {"reassoc", "contract"}
#: Added to a divisor that may be zero. It is below any quantity that can be squared.
TINY = 1e-300


@compiled(fastmath=REORDER)
def dot(a: Array, b: Array, size: int) -> float:
    """Return the inner product of the first `size` entries."""
    total = 0.0
    for j in range(size):
        total += a[j] * b[j]
    return total


@compiled(fastmath=REORDER)
def abs_dot(a: Array, b: Array) -> float:
    """Return the sum of the sizes of the products."""
    total = 0.0
    for j in range(len(a)):
        total += abs(a[j] * b[j])
    return total


@compiled(fastmath=REORDER)
def add_multiple(target: Array, factor: float, source: Array, size: int) -> None:
    """Add `factor` times the first `size` entries of `source` to `target`."""
    for j in range(size):
        target[j] += factor * source[j]


@compiled()
def copy_into(target: Array, source: Array, size: int) -> None:
    """Copy the first `size` entries; slice assignment takes seconds to compile."""
    for j in range(size):
        target[j] = source[j]


@compiled(fastmath=REORDER)
def multiply(matrix: Array, rows: int, vector: Array, out: Array) -> None:
    """Write ``matrix[:rows] @ vector`` to `out`, four rows at a time."""
    n = matrix.shape[1]
    whole = rows - rows % 4
    for i in range(0, whole, 4):
        a = b = c = d = 0.0
        for j in range(n):
            a += matrix[i, j] * vector[j]
            b += matrix[i + 1, j] * vector[j]
            c += matrix[i + 2, j] * vector[j]
            d += matrix[i + 3, j] * vector[j]
        out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d
    for i in range(whole, rows):
        out[i] = dot(matrix[i], vector, n)


@compiled(fastmath=REORDER)
def subtract_combination(matrix: Array, rows: int, factors: Array, vector: Array) -> None:
    """Subtract ``factors[:rows] @ matrix[:rows]`` from `vector`, four rows at a time."""
    n = matrix.shape[1]
    whole = rows - rows % 4
    for i in range(0, whole, 4):
        a, b, c, d = factors[i], factors[i + 1], factors[i + 2], factors[i + 3]
        for j in range(n):
            vector[j] -= (
                a * matrix[i, j]
                + b * matrix[i + 1, j]
                + c * matrix[i + 2, j]
                + d * matrix[i + 3, j]
            )
    for i in range(whole, rows):
        add_multiple(vector, -factors[i], matrix[i], n)


@compiled()
def cholesky(matrix: Array, first: int, size: int, share: float, least: float) -> bool:
    """Overwrite rows `first` to `size` with those of the lower factor; say if it is definite.

    A squared pivot is raised to `least` plus a `share` of its diagonal entry, if it is below that.
    """
    definite = True
    for i in range(first, size):
        row = matrix[i]
        for j in range(i):
            row[j] = (row[j] - dot(row, matrix[j], j)) / matrix[j, j]
        pivot = row[i] - dot(row, row, i)
        definite &= pivot > 0.0
        row[i] = math.sqrt(max(share * row[i] + least, pivot))
    return definite


@compiled()
def solve_lower(lower: Array, k: int, vector: Array) -> None:
    """Overwrite `vector` with ``inv(lower) @ vector``."""
    for i in range(k):
        vector[i] = (vector[i] - dot(lower[i], vector, i)) / lower[i, i]


@compiled()
def solve_transposed(lower: Array, k: int, vector: Array) -> None:
    """Overwrite `vector` with ``inv(lower.T) @ vector``."""
    for i in range(k - 1, -1, -1):
        vector[i] /= lower[i, i]
        add_multiple(vector, -vector[i], lower[i], i)
