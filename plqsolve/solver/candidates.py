"""Turn a point that approaches a solution, or a proof, into one that the certificate can accept.

The certificate excuses nothing for being small. So what tends to a bound or a kink is put on it,
and an equation whose terms all tend to zero has them set to zero. These are only proposals.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from plqsolve._checks import Array, Indices, Mask
from plqsolve._compile import compiled
from plqsolve.operators.precise import precise_dot
from plqsolve.solver.certificate import (
    PROOF,
    ROUNDING,
    Verdict,
    blockages,
    imbalances,
    judge,
    misses,
    proves_infeasible,
    proves_unbounded,
    shortfall_of,
    slope_at,
    violations,
)
from plqsolve.solver.form.scaling import slopes_at
from plqsolve.solver.form.standard import INFINITE, Singles, StandardForm

_ROUNDS = 30  # of setting terms to zero, each of which can expose further equations
# A distance that has shrunk to this share while the gap fell a hundredfold is tending to zero:
# with a zero multiplier, or else with a positive one. At 0, only what is out of bounds moves.
_SHRUNK = (0.3, 0.03, 0.0)


def certify(
    problem: StandardForm,
    x: Array,
    u: Array,
    gradient: Array,
    earlier: Array,
    size: float,
    tol: float,
) -> Verdict:
    """Return the verdict on the first candidate that is optimal, or else on the plainest.

    `earlier` is x when the gap was a hundred times larger, and `size` that of the objective.
    """
    allowance, tried = 0.25 * tol * size, None
    for shrunk in _SHRUNK:
        landed = _on_kinks(problem, x, earlier, shrunk)
        if tried is not None and np.array_equal(landed, tried):
            continue
        tried = landed
        moved = gradient + (0.0 if problem.hessian is None else problem.hessian.apply(landed - x))
        verdict = judge(problem, landed, balanced(problem, landed, u, moved, allowance), tol)
        if verdict.meets(tol) or (verdict := _repaired(problem, verdict, allowance, tol)).meets(
            tol
        ):
            break
    return verdict


def balanced(problem: StandardForm, x: Array, u: Array, gradient: Array, allowance: float) -> Array:
    """Return u with the gradient cancelled by the dual variables that act on one entry of x.

    That turns a residual into a share of the gap, and is done where `allowance` covers it.
    """
    u = u.copy()
    table = (*problem.intervals, problem.offset)
    _absorb(*problem.singles, *table, x, allowance / problem.size, gradient.copy(), u)
    return u


def contradiction(problem: StandardForm, u: Array, near: Array, tol: float) -> Array | None:
    """Return a proof of infeasibility, if the multipliers in `u` are tending to one."""
    u = np.clip(u, problem.lower, problem.upper) * problem.is_multiplier
    rows = replace(problem, linear=0 * near, hessian=None)
    vars(rows)["singles"] = Singles(
        *(a[problem.is_multiplier[problem.singles.duals]] for a in problem.singles)
    )
    for _ in range(_ROUNDS):
        if not (margin := float((u * problem.offset).sum())) > 0:
            break
        u = balanced(rows, 0 * near, u, rows.gradient(near, u), 0.5 * margin)
        failing = imbalances(rows, near, u, rows.gradient(near, u)) > PROOF
        if not failing.any():
            return u if proves_infeasible(problem, u, near, tol) else None
        u[problem.abs_apply(1.0 * failing) > 0] = 0.0
    return None


def descending_ray(problem: StandardForm, x: Array, tol: float) -> Array | None:
    """Return a proof of unboundedness, if `x` is running away along one."""
    for _ in range(_ROUNDS):
        if not (problem.linear * x).sum() < 0:
            break
        rows, bent = blockages(problem, x)
        if not rows.any() and not bent.any():
            return x / np.abs(x).max() if proves_unbounded(problem, x, tol) else None
        x = x * (problem.abs_adjoint(1.0 * rows) + problem.hessian_terms(1.0 * bent) == 0)
    return None


def _on_kinks(problem: StandardForm, x: Array, earlier: Array, shrunk: float) -> Array:
    """Return x with the entries that tend to a bound or a kink, or cross a bound, put on it."""
    duals, column, slope = problem.singles
    offset = problem.offset[duals]
    r, before = slope * x[column] + offset, slope * earlier[column] + offset
    near = np.abs(r) <= shrunk * np.abs(before) + ROUNDING * np.abs(offset)
    near |= np.where(r > 0, problem.upper[duals], -problem.lower[duals]) == INFINITE
    near &= problem.curvature[duals] == 0
    x = x.copy()
    x[column[near]] = 0.0 - offset[near] / slope[near]  # bounds come last, and have the last word
    return x


def _repaired(problem: StandardForm, first: Verdict, allowance: float, tol: float) -> Verdict:
    """Mend what the certificate objects to, if it is of a kind that more iterations cannot."""
    verdict, x, u = first, first.x, first.u
    if verdict.primal_residual > tol:
        x = _without_vanishing_rows(problem, x, tol, exact_fit=False)
    if x is not None and (x is not first.x or verdict.dual_residual > tol):
        x, u = _without_vanishing_forces(problem, x, u, allowance, tol)
        verdict = judge(problem, x, u, tol)
    if verdict.meets(tol):
        return verdict
    x = verdict.x
    for candidate in (
        lambda: _on_heavy_rows(problem, x, u, allowance, tol),
        lambda: _without_vanishing_rows(problem, x, tol, exact_fit=True),
    ):
        if verdict.gap > tol and (moved := candidate()) is not None:
            if (mended := judge(problem, moved, u, tol)).meets(tol):
                return mended
    return first


def _without_vanishing_rows(
    problem: StandardForm, x: Array, tol: float, *, exact_fit: bool
) -> Array | None:
    """Zero the terms of each broken constraint, or for an `exact_fit` of each costly row."""
    if exact_fit and problem.lifting:
        x = x * (np.arange(len(x)) < problem.lifting.first)
    for _ in range(_ROUNDS):
        r, terms = problem.arguments(x), problem.abs_apply(x) + np.abs(problem.offset)
        failing = (
            misses(problem, r, terms) if exact_fit else violations(problem, x, r, terms, tol)
        ) > tol
        if not failing.any():
            return x
        if not (failing := failing & (problem.offset == 0)).any():
            break
        x = x * (problem.abs_adjoint(1.0 * failing) == 0)
    return None


def _without_vanishing_forces(
    problem: StandardForm, x: Array, u: Array, allowance: float, tol: float
) -> tuple[Array, Array]:
    """Zero the terms of each entry of the gradient that fails."""
    for _ in range(_ROUNDS):
        u = balanced(problem, x, u, problem.gradient(x, u), allowance)
        failing = imbalances(problem, x, u, problem.gradient(x, u)) > tol
        if not (failing := failing & (problem.linear == 0)).any():
            break
        u = u * (problem.abs_apply(1.0 * failing) == 0)
        x = x * (problem.hessian_terms(1.0 * failing) == 0)
    return x, u


def _on_heavy_rows(
    problem: StandardForm, x: Array, u: Array, allowance: float, tol: float
) -> Array | None:
    """Solve to the last bit the rows that are so heavy that the rounding of x shows in the gap."""
    r, terms = problem.arguments(x), problem.abs_apply(x) + np.abs(problem.offset)
    error = ROUNDING * terms
    slopes = np.maximum(
        np.maximum(slopes_at(problem, error), slopes_at(problem, -error)), np.abs(u)
    )
    wanted = np.where(problem.curvature > 0, problem.curvature * u, 0.0)
    weights = np.where(np.abs(r - wanted) <= tol * terms, slopes * error, 0.0)
    heavy = np.flatnonzero(weights * np.count_nonzero(weights) > allowance)
    if heavy.size == 0:
        return None
    heavy = heavy[np.argsort(-np.floor(np.log10(weights[heavy])), kind="stable")]
    rows = problem.row_of_each_dual()[heavy]
    matrix = sparse.vstack([b.operator.tosparse() for b in problem.blocks], format="csr")[rows]
    x, (duals, column, _) = x.copy(), problem.singles
    fixed = np.zeros(problem.size, dtype=bool)
    fixed[column[(r[duals] == 0) & (problem.curvature[duals] == 0)]] = True
    by_column = matrix.tocsc()
    pattern = (
        a.astype(np.intp)
        for a in (matrix.indptr, matrix.indices, by_column.indptr, by_column.indices)
    )
    _substitute(*pattern, matrix.data, problem.offset[heavy], wanted[heavy], fixed, x)
    return _on_kinks(problem, x, x, 0.0)


@compiled(error_model="numpy")
def _substitute(
    starts: Indices, columns: Indices, column_starts: Indices, rows: Indices,
    entries: Array, offset: Array, wanted: Array, fixed: Mask, x: Array,
) -> None:  # fmt: skip
    """Solve each row for its smallest term that is not `fixed`, and then fix all its variables.

    A row that is left with one such term goes first, so that ties spread along a graph.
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


@compiled(error_model="numpy")
def _absorb(
    duals: Indices, column: Indices, slope: Array,
    lower: Array, upper: Array, curvature: Array, offset: Array,
    x: Array, allowance: float, gradient: Array, u: Array,
) -> None:  # fmt: skip
    for k in range(len(duals)):
        i, j = duals[k], column[k]
        r = slope[k] * x[j] + offset[i]
        moved = min(max(u[i] - gradient[j] / slope[k], lower[i]), upper[i])
        best, change = slope_at(lower[i], upper[i], curvature[i], r), slope[k] * (moved - u[i])
        cost = shortfall_of(best, curvature[i], r, moved) - shortfall_of(
            best, curvature[i], r, u[i]
        )
        if cost <= allowance + abs(change * x[j]):
            u[i], gradient[j] = moved, gradient[j] + change
