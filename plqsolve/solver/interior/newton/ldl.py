"""The factorisation L D Lᵀ of a sparse quasi-definite matrix, on a pattern that is found once.

Libraries do not count the fill before they factor, nor keep a pivot's sign against rounding, and
the solver needs both. A matrix is symmetric, with every column stored whole in compressed form.
"""

import numpy as np

from plqsolve._checks import Array, Indices
from plqsolve._compile import compiled
from plqsolve._linalg import REORDER

_NOISE = float(np.finfo(float).eps)  # a pivot under this share of what cancelled in it is noise


@compiled()
def count_fill(starts: Indices, rows: Indices, most: float) -> tuple[Indices, Indices]:
    """Return the elimination tree and the length of each column of L, or stop at `most` in all."""
    size, total = len(starts) - 1, 0
    parent, seen, counts = np.empty(size, np.intp), np.empty(size, np.intp), np.zeros(size, np.intp)
    for k in range(size):
        parent[k], seen[k] = -1, k
        for j in rows[starts[k] : starts[k + 1]]:
            while j < k and seen[j] != k:
                parent[j] = k if parent[j] < 0 else parent[j]
                seen[j], counts[j], total, j = k, counts[j] + 1, total + 1, parent[j]
        if total > most:
            break
    return parent, counts


@compiled()
def find_pattern(
    starts: Indices, rows: Indices, parent: Indices, l_starts: Indices, l_rows: np.ndarray
) -> None:
    """Write the rows of each column of L, in increasing order."""
    seen, ends = np.empty(len(parent), np.intp), l_starts.copy()
    for k in range(len(parent)):
        seen[k] = k
        for j in rows[starts[k] : starts[k + 1]]:
            while j < k and seen[j] != k:
                l_rows[ends[j]] = k
                seen[j], ends[j], j = k, ends[j] + 1, parent[j]


@compiled(fastmath=REORDER, error_model="numpy")
def factor(
    starts: Indices, rows: Indices, entries: Array,
    l_starts: Indices, l_rows: np.ndarray, l_entries: Array, pivots: Array,
) -> None:  # fmt: skip
    """Factor column by column. On entry `pivots` is the diagonal, and `entries` the rest."""
    size = len(pivots)
    work, cursor = np.zeros(size), l_starts.copy()
    # Each finished column waits in the list of the next row in which it has an entry.
    first, following = np.empty(size, np.intp), np.empty(size, np.intp)
    for k in range(size):
        first[k] = -1
    for k in range(size):
        for p in range(starts[k], starts[k + 1]):
            work[rows[p]] = entries[p]
        j, pivot, cancelled = first[k], pivots[k], 0.0
        while j >= 0:
            at, end, later = cursor[j], l_starts[j + 1], following[j]
            scaled = l_entries[at] * pivots[j]
            pivot -= scaled * l_entries[at]
            cancelled += abs(scaled * l_entries[at])
            for q in range(np.uint64(at + 1), np.uint64(end)):
                work[l_rows[q]] -= scaled * l_entries[q]
            if at + 1 < end:
                cursor[j], following[j], first[l_rows[at + 1]] = at + 1, first[l_rows[at + 1]], j
            j = later
        # In exact arithmetic a pivot has the sign of its diagonal entry, and is no smaller.
        sign = 1.0 if pivots[k] > 0.0 else -1.0
        pivots[k] = sign * max(abs(pivot), max(abs(pivots[k]), _NOISE * cancelled))
        for p in range(l_starts[k], l_starts[k + 1]):
            l_entries[p], work[l_rows[p]] = work[l_rows[p]] / pivots[k], 0.0
        if l_starts[k] < l_starts[k + 1]:
            following[k], first[l_rows[l_starts[k]]] = first[l_rows[l_starts[k]]], k


@compiled(fastmath=REORDER, error_model="numpy")
def solve(
    starts: Indices, rows: Indices, entries: Array,
    l_starts: Indices, l_rows: np.ndarray, l_entries: Array, pivots: Array,
    diagonal: Array, right: Array, error_weights: Array, goal: float, passes: int,
) -> tuple[Array, float]:  # fmt: skip
    """Solve, and refine towards the matrix with this `diagonal`. Also returns the error."""
    size, least = len(right), np.inf
    solution, trial, residual = np.zeros(size), np.empty(size), right.copy()
    for _ in range(passes):
        for j in range(size):
            known = residual[j]
            for p in range(np.uint64(l_starts[j]), np.uint64(l_starts[j + 1])):
                residual[l_rows[p]] -= l_entries[p] * known
        for j in range(size - 1, -1, -1):
            total = residual[j] / pivots[j]
            for p in range(np.uint64(l_starts[j]), np.uint64(l_starts[j + 1])):
                total -= l_entries[p] * residual[l_rows[p]]
            residual[j], trial[j] = total, solution[j] + total
        error = 0.0
        for j in range(size):
            total = right[j] - diagonal[j] * trial[j]
            for p in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                total -= entries[p] * trial[np.uint64(rows[p])]
            residual[j] = total
            error += abs(total) * error_weights[j]
        slow = not error < 0.5 * least
        if error < least:
            solution, trial, least = trial, solution, error
        if slow or error <= goal:
            break
    return solution, least
