"""Solve rows to the last bit, one variable each, where the rounding of x would otherwise show."""

import numpy as np

from plqsolve._checks import Array, Indices, Mask
from plqsolve._compile import compiled
from plqsolve.operators.precise import precise_dot
from plqsolve.solver.evaluation import ROUNDING
from plqsolve.solver.form.standard import StandardForm


def resting(problem: StandardForm, r: Array) -> Mask:
    """Return which variables are on a bound or a kink, given the arguments r."""
    (duals, column, _), found = problem.singles, np.zeros(problem.size, dtype=bool)
    on = np.abs(r[duals]) <= ROUNDING * np.abs(problem.offset[duals])
    found[column[on & (problem.curvature[duals] == 0)]] = True
    return found


def solved(problem: StandardForm, x: Array, r: Array, chosen: Indices, wanted: Array) -> Array:
    """Return x with the `chosen` arguments, in their order, moved from r to what is `wanted`."""
    matrix = problem.matrix(chosen)
    x, fixed = x.copy(), resting(problem, r)
    if problem.lifting:  # an extra variable at zero stands for a penalty at its kink
        fixed[problem.lifting.first :] |= x[problem.lifting.first :] == 0
    by_column = matrix.tocsc()
    pattern = (
        a.astype(np.intp)
        for a in (matrix.indptr, matrix.indices, by_column.indptr, by_column.indices)
    )
    _substitute(*pattern, matrix.data, problem.offset[chosen], wanted[chosen], fixed, x)
    return x


@compiled(error_model="numpy")
def _substitute(
    starts: Indices, columns: Indices, column_starts: Indices, rows: Indices,
    entries: Array, offset: Array, wanted: Array, fixed: Mask, x: Array,
) -> None:  # fmt: skip
    """Solve each row for its smallest term that is not `fixed`, and then fix all its variables.

    A row that is left with one such term goes first, so that equal values spread along a graph.
    """
    count = len(offset)
    loose, stack, height = np.zeros(count, np.intp), np.empty(2 * count, np.intp), count
    for i in range(count):
        stack[count - 1 - i] = i
        for p in range(starts[i], starts[i + 1]):
            loose[i] += not fixed[columns[p]]
    while height:
        height -= 1
        i, finest, least = stack[height], -1, np.inf
        row = slice(starts[i], starts[i + 1])
        for p in range(starts[i], starts[i + 1]):
            j = columns[p]
            if not fixed[j]:
                fixed[j] = True
                if abs(entries[p] * x[j]) < least:
                    finest, least = p, abs(entries[p] * x[j])
                for other in rows[column_starts[j] : column_starts[j + 1]]:
                    loose[other] -= 1
                    if loose[other] == 1 and other != i:
                        stack[height], height = other, height + 1
        if finest >= 0:
            leading, trailing = precise_dot(entries[row], columns[row], x)
            x[columns[finest]] -= (leading + offset[i] + trailing - wanted[i]) / entries[finest]
