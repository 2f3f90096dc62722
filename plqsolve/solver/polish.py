"""Polish a point that approaches a solution, so that the certificate can accept it.

The certificate excuses nothing for being small. So what tends to a bound or a kink is put on it,
active constraints are solved, and an equation whose terms all tend to zero has them set to zero.
These are only proposals.
"""

from collections.abc import Iterator

import numpy as np

from plqsolve._checks import Array, Indices, Mask
from plqsolve._compile import compiled
from plqsolve._linalg import TINY
from plqsolve.solver.allowances import excesses, row_allowances
from plqsolve.solver.certificate import Verdict, judge, violations
from plqsolve.solver.evaluation import ROUNDING, fenchel_gap, slope_at
from plqsolve.solver.form.scaling import slopes_at
from plqsolve.solver.form.standard import INFINITE, StandardForm
from plqsolve.solver.projection import project
from plqsolve.solver.substitution import resting, solved

_SHARE = 0.25  # of the tolerance on the gap, that mending the other measures may use up
_ROUNDS = 30  # of setting terms to zero, each of which can expose further equations
_NEARLY_BROKEN = 0.125  # of an allowance: that is eight last places of x, and projection leaves one
_PROJECTIONS = 4  # each costs a factorisation, and can break constraints that were met
# A distance that has shrunk to this share while the gap fell a hundredfold is tending to zero:
# with a zero multiplier, or else with a positive one. At 0, only what is out of bounds moves.
_SHRUNK = (0.3, 0.03, 0.0)


def certify(
    problem: StandardForm, x: Array, u: Array, earlier: Array, size: float, tol: float
) -> Verdict | None:
    """Return the verdict on the first candidate that is optimal, if there is one.

    `earlier` is x when the gap was a hundred times larger, and `size` that of the objective.
    """
    verdicts = _verdicts(problem, x, u, earlier, _SHARE * tol * size, tol)
    return next((verdict for verdict in verdicts if verdict.meets(tol)), None)


def _verdicts(
    problem: StandardForm, x: Array, u: Array, earlier: Array, allowance: float, tol: float
) -> Iterator[Verdict]:
    """Judge ever more candidates, each mending what the certificate objected to."""
    tried: list[Array] = []
    for shrunk in _SHRUNK:
        y = _on_constraints(problem, x, earlier, shrunk, tol)
        if any(np.array_equal(y, other) for other in tried):
            continue
        tried.append(y)
        duals = balanced(problem, y, u, problem.gradient(y, u), allowance)
        yield (verdict := judge(problem, y, duals, tol))
        if verdict.dual_residual > tol:
            yield (verdict := _judge_without_vanishing_duals(problem, y, duals, allowance, tol))
        for mended in (
            _on_heavy_rows(problem, verdict.x, verdict.u, allowance, tol),
            fitted := _exactly_fitted(problem, verdict.x, tol),
        ):
            if mended is not verdict.x:
                yield judge(problem, mended, verdict.u, tol)
        if problem.nonnegative:
            yield judge_at_zero_duals(problem, fitted, tol)

    # A minimum of zero leaves no room for any gap, so x and u are made complementary.
    x = tried[0] * (np.abs(tried[0]) > _SHRUNK[0] * np.abs(earlier))
    active = _tending_to_zero(problem, x, earlier, _SHRUNK[0])
    x = _on_constraints(problem, x, earlier, 0.0, tol, active)
    r = problem.arguments(x)
    smooth = (problem.curvature > 0) | (np.abs(r) > tol * problem.terms(x))
    u = np.where(smooth, np.sign(r) * slopes_at(problem, r), u)
    yield _judge_without_vanishing_duals(problem, x, u, 0.0, tol)
    free = np.flatnonzero(~smooth)
    rest = problem.gradient(x, u * smooth)
    u[free] = project(problem.matrix(free).T.tocsr(), rest, u[free])
    yield _judge_without_vanishing_duals(problem, x, u, 0.0, tol)


def judge_at_zero_duals(problem: StandardForm, x: Array, tol: float) -> Verdict:
    """Judge x against the lower bound 0, which u = 0 gives for a nonnegative objective."""
    u = np.zeros(len(problem.offset))
    return judge(problem, x, balanced(problem, x, u, problem.linear, 0.0), tol)


def balanced(problem: StandardForm, x: Array, u: Array, gradient: Array, allowance: float) -> Array:
    """Return u with the gradient cancelled by the dual variables that act on one entry of x.

    That turns a residual into a share of the gap, and is done where `allowance` covers it.
    """
    u = u.copy()
    table = (*problem.intervals, problem.offset)
    absorb(*problem.singles, *table, x, allowance / problem.size, gradient.copy(), u)
    return u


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


def _tending_to_zero(problem: StandardForm, x: Array, earlier: Array, shrunk: float) -> Mask:
    """Return which arguments of constraints and kinks have `shrunk` since `earlier`."""
    r, before = problem.arguments(x), problem.arguments(earlier)
    near = np.abs(r) <= shrunk * np.abs(before) + ROUNDING * problem.terms(x)
    return near & (problem.curvature == 0)


def _on_constraints(
    problem: StandardForm,
    given: Array,
    earlier: Array,
    shrunk: float,
    tol: float,
    active: Mask | None = None,
) -> Array:
    """Return x on its bounds and kinks, and projected onto the `active` rows.

    Without those, it is projected only if it breaks a constraint, and onto the rows that tend to 0.
    """
    x = _on_kinks(problem, given, earlier, shrunk)
    for attempt in range(_PROJECTIONS if problem.constrained or active is not None else 0):
        r, goal = problem.arguments(x), tol if attempt else _NEARLY_BROKEN * tol
        broken = violations(problem, x, r, problem.terms(x), tol) > goal
        if not broken.any() and (attempt or active is None):
            break
        if active is None:
            active = _tending_to_zero(problem, x, earlier, shrunk)
        # A limit may be so tiny that the variables which meet it seem to tend to zero.
        emptied = broken & (problem.abs_apply(x) == 0)
        x = np.where(problem.abs_adjoint(emptied.astype(float)) > 0, given, x)
        active = active | (problem.is_multiplier & problem.is_steep(r))
        active[problem.singles.duals] = False
        rows, movable = np.flatnonzero(active), ~resting(problem, problem.arguments(x))
        x = project(problem.matrix(rows), problem.offset[rows], x, movable)
        x = _on_kinks(problem, x, x, 0.0)
    return x


def _exactly_fitted(problem: StandardForm, given: Array, tol: float) -> Array:
    """Return x with the terms of each costly row set to zero, if then no row costs anything."""
    x = given * (np.arange(len(given)) < problem.lifting.first) if problem.lifting else given
    for _ in range(_ROUNDS):
        r, terms = problem.arguments(x), problem.terms(x)
        failing = excesses(problem, r) > row_allowances(problem, terms, tol)
        if not failing.any():
            return x
        if problem.offset[failing].any():
            if failing.sum() > len(x) or abs(r[failing]).min() > tol * terms.max():
                break
            small = np.flatnonzero(failing)  # rows with tiny terms, lost in the others' rounding
            return solved(problem, x, r, small[np.argsort(terms[small])], 0 * r)
        x = x * (problem.abs_adjoint(failing.astype(float)) == 0)
    return given


def _judge_without_vanishing_duals(
    problem: StandardForm, x: Array, u: Array, allowance: float, tol: float
) -> Verdict:
    """Zero the terms of each entry of the gradient that fails, and judge what is left."""
    for _ in range(_ROUNDS):
        u = balanced(problem, x, u, problem.gradient(x, u), allowance)
        g = np.abs(problem.gradient(x, u))
        failing = g > tol * problem.gradient_terms(x, u, enough=g / tol) + TINY
        if not (failing := failing & (problem.linear == 0)).any():
            break
        u = u * (problem.abs_apply(failing.astype(float)) == 0)
        x = x * (problem.hessian_terms(failing.astype(float)) == 0)
    return judge(problem, x, u, tol)


def _on_heavy_rows(
    problem: StandardForm, x: Array, u: Array, allowance: float, tol: float
) -> Array:
    """Solve to the last bit the rows that are so heavy that the rounding of x shows in the gap."""
    r, terms = problem.arguments(x), problem.terms(x)
    error = ROUNDING * terms
    slopes = np.maximum(
        np.maximum(slopes_at(problem, error), slopes_at(problem, -error)), np.abs(u)
    )
    wanted = np.where(problem.curvature > 0, problem.curvature * u, 0.0)
    weights = np.where(np.abs(r - wanted) <= tol * terms, slopes * error, 0.0)
    heavy = np.flatnonzero(weights * np.count_nonzero(weights) > allowance)
    if heavy.size == 0:
        return x
    heavy = heavy[np.argsort(-np.floor(np.log10(weights[heavy])), kind="stable")]
    return _on_kinks(problem, solved(problem, x, r, heavy, wanted), x, 0.0)


@compiled(error_model="numpy")
def absorb(
    duals: Indices, column: Indices, slope: Array,
    lower: Array, upper: Array, curvature: Array, offset: Array,
    x: Array, allowance: float, gradient: Array, u: Array,
) -> None:  # fmt: skip
    """Move each of these `duals` to cancel its entry of the gradient, at a cost of `allowance`."""
    for k in range(len(duals)):
        i, j = duals[k], column[k]
        r = slope[k] * x[j] + offset[i]
        moved = min(max(u[i] - gradient[j] / slope[k], lower[i]), upper[i])
        best, change = slope_at(lower[i], upper[i], curvature[i], r), slope[k] * (moved - u[i])
        cost = fenchel_gap(best, curvature[i], r, moved) - fenchel_gap(best, curvature[i], r, u[i])
        if cost <= allowance + abs(change * x[j]):
            u[i], gradient[j] = moved, gradient[j] + change
