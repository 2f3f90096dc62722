"""The one judge of "optimal", "infeasible" and "unbounded".

It sees a problem and a candidate, and nothing of the method or its scaling. Every sum that should
vanish is compared with the sizes of its own terms, so no units enter. The book's appendix "How far
to trust the solver" states what passing guarantees, and proves it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from plqsolve._checks import Array, Mask
from plqsolve._compile import compiled
from plqsolve._linalg import REORDER, TINY
from plqsolve.operators.precise import precise_dot
from plqsolve.solver.form.standard import INFINITE, Block, StandardForm

#: What rounding does to a sum, over the sizes of its terms: four units in the last place.
ROUNDING = 4 * float(np.finfo(float).eps)
#: How nearly a proof of infeasibility or unboundedness must hold, whatever the tolerance.
PROOF = 1e-12
_SPARE = 0.1  # rounding that could take more of the tolerance is avoided by precise sums


class Verdict(NamedTuple):
    """A pair (x, u), and the three relative measures that decide whether it is optimal."""

    x: Array
    u: Array
    objective: float
    gap: float
    primal_residual: float
    dual_residual: float

    def meets(self, tol: float) -> bool:
        """Whether the pair is optimal. A measure that overflowed to NaN meets nothing."""
        return self.gap <= tol and self.primal_residual <= tol and self.dual_residual <= tol


class _Evaluation(NamedTuple):
    """The objective at x and its parts. A doubt is what plain rounding could change in one."""

    r: Array
    bend: Any  # hessian @ x
    objective: float
    penalties: float
    form: float
    shortfall: float  # by which u fails to attain the penalties, with all that is in doubt
    linear_doubt: float
    form_doubt: float


def judge(problem: StandardForm, x: Array, u: Array, tol: float) -> Verdict:
    """Measure the pair, once `u` has been clipped to its intervals."""
    u = np.minimum(np.maximum(u, problem.lower), problem.upper)
    terms = problem.abs_apply(x) + np.abs(problem.offset)
    at = _evaluate(problem, x, u, terms, tol)
    size, gradient = (
        abs(at.objective),
        problem.adjoint(problem.to_rows(u)) + problem.linear + at.bend,
    )
    dual, primal = float(imbalances(problem, x, u, gradient).max()), 0.0
    if problem.constrained:
        primal = float(violations(problem, x, at.r, terms, tol).max(initial=0.0))
    gap, drift = at.shortfall, float(np.abs(gradient * x).sum())
    # The gradient is known only to rounding. Its effect is of second order, as x is near the minimum.
    blur = ROUNDING * float((np.abs(u) * terms).sum()) + at.linear_doubt + at.form_doubt
    if not gap + drift + blur * _ratio(blur, size) <= tol * size:
        forces = problem.abs_adjoint(u) + np.abs(problem.linear) + problem.hessian_terms(x)
        drift = float((np.maximum(np.abs(gradient) - ROUNDING * forces, 0.0) * np.abs(x)).sum())
        exact = [
            block for block in problem.blocks if _fits_exactly(problem, block, at.r, terms, tol)
        ]
        fitted = len(exact) == len(problem.blocks)
        if (
            fitted
            and problem.nonnegative
            and at.linear_doubt == 0
            and abs(at.form) <= at.form_doubt
        ):
            return Verdict(x, 0 * u, max(at.objective, 0.0), 0.0, primal, 0.0)
        if not problem.nonnegative and size + gap + drift <= _cancellation(problem, at, fitted):
            return Verdict(x, u, at.objective, 0.0, primal, dual)
        for span in (block.duals for block in exact if _outnumbers_x(problem, block)):
            _, shortfall, doubt = add_up(*(a[span] for a in (*problem.intervals, at.r, terms, u)))
            gap, blur = (
                gap - min(shortfall, doubt),
                blur - ROUNDING * (np.abs(u) * terms)[span].sum(),
            )
    return Verdict(
        x, u, at.objective, _ratio(gap + drift + blur * _ratio(blur, size), size), primal, dual
    )


def judge_many(
    problem: StandardForm, weights: Array, X: Array, U: Array
) -> tuple[Array, Array, Array]:
    """Return the objective, gap and dual residual of many pairs, as `judge` first measures them.

    The problem is a sum of penalties, and for pair k the last is multiplied by ``weights[k]``.
    Its dual variables in `U` are those for a weight of 1.
    """
    (gradient, forces), sums = np.zeros((2, *X.shape)), np.zeros((3, len(X)))
    U, rows = np.clip(U, problem.lower, problem.upper), problem.row_of_each_dual()
    for block in problem.blocks:
        K = block.operator.tosparse() if block.one_entry_a_row else block.operator.toarray()
        span, weight = block.duals, weights if block is problem.blocks[-1] else np.ones(len(X))
        row, sizes = rows[span] - block.rows.start, abs(K)
        R, terms = (A.take(row, axis=1) for A in (X @ K.T, np.abs(X) @ sizes.T))
        R, terms = R + problem.offset[span], terms + np.abs(problem.offset[span])
        table = [array[span] for array in problem.intervals]
        sums += weight * np.transpose(
            [add_up(*table, *p) for p in zip(R, terms, U[:, span], strict=True)]
        )
        V = weight[:, None] * U[:, span] @ sparse.eye_array(K.shape[0], format="csr")[row]
        gradient, forces = gradient + V @ K, forces + np.abs(V) @ sizes
    gaps = sums[1] + sums[2] + np.abs(gradient * X).sum(axis=1)
    return (
        sums[0],
        np.where(gaps == 0, 0.0, gaps / sums[0]),
        (np.abs(gradient) / (forces + TINY)).max(axis=1),
    )


def misses(problem: StandardForm, r: Array, terms: Array) -> Array:
    """Return how far each argument is from costing nothing, over the sizes of its terms."""
    costly = np.where(r > 0, problem.upper, problem.lower) != 0
    return np.where(costly, np.abs(r), 0.0) / (terms + TINY)


def violations(problem: StandardForm, x: Array, r: Array, terms: Array, tol: float) -> Array:
    """Return by how much each constraint is broken, over the sizes of its terms.

    A coupled penalty is judged at x. So a row that ties extra variables to its argument is held to
    the size of that argument: what cancels on the way to it excuses only rounding.
    """
    if problem.lifting:
        own = np.arange(problem.size) < problem.lifting.first
        flat = x * (~own & (problem.hessian_diagonal == 0))
        sizes, terms = np.abs(problem.arguments(x * own)) + problem.abs_apply(flat), terms.copy()
        for ties, _ in problem.lifting.ties:
            terms[ties] = np.minimum(terms[ties], sizes[ties] + ROUNDING * terms[ties].max() / tol)
    constrains = (problem.curvature == 0) & (
        np.where(r > 0, problem.upper, -problem.lower) == INFINITE
    )
    return misses(problem, r, terms) * constrains


def imbalances(problem: StandardForm, x: Array, u: Array, gradient: Array) -> Array:
    """Return each entry of the gradient over the sizes of its terms, or a tiny bound on that."""
    errors, own = np.abs(gradient), np.abs(problem.linear) + problem.hessian_terms(x)
    return errors / (own + problem.abs_adjoint(u, errors / ROUNDING - own) + TINY)


def proves_infeasible(problem: StandardForm, u: Array, near: Array, tol: float) -> bool:
    """Whether multipliers `u` add the constraints up to "0 >= something positive".

    It must be more than the tolerance that the rows have at the point `near`.
    """
    valid = np.where(u > 0, problem.upper, -problem.lower) == INFINITE
    if not ((valid & problem.is_multiplier) | (u == 0)).all():
        return False
    balanced = np.abs(problem.adjoint(problem.to_rows(u))) <= PROOF * problem.abs_adjoint(u)
    terms = float((np.abs(u) * (np.abs(problem.offset) + problem.abs_apply(near))).sum())
    return bool(balanced.all() and (u * problem.offset).sum() > max(tol, PROOF) * terms)


def blockages(problem: StandardForm, ray: Array) -> tuple[Mask, Mask]:
    """Return which dual variables, and which rows of the hessian, turn the `ray` back."""
    r = problem.to_duals(problem.apply(ray))
    steep = np.where(r > 0, problem.upper, -problem.lower) == INFINITE
    bent = np.abs(problem.hessian_times(ray) + 0 * ray) > PROOF * problem.hessian_terms(ray)
    return steep & (np.abs(r) > PROOF * problem.abs_apply(ray)), bent


def proves_unbounded(problem: StandardForm, ray: Array, tol: float) -> bool:
    """Whether the objective falls for ever along `ray`, from any feasible point."""
    r = problem.to_duals(problem.apply(ray))
    slopes = np.where(r > 0, problem.upper, problem.lower)
    rises = np.append(problem.linear * ray, np.where(np.abs(slopes) < INFINITE, slopes * r, 0.0))
    falls = rises.sum() < -max(tol, PROOF) * np.abs(rises).sum()
    return bool(falls and not any(blocked.any() for blocked in blockages(problem, ray)))


def _evaluate(problem: StandardForm, x: Array, u: Array, terms: Array, tol: float) -> _Evaluation:
    """Evaluate, in twice the working precision if rounding could otherwise decide."""
    r, bend, products = problem.arguments(x), problem.hessian_times(x), problem.linear * x
    value, shortfall, doubt = add_up(*problem.intervals, r, terms, u)
    form, linear = 0.5 * float((bend * x).sum()), float(products.sum())
    doubts = (
        ROUNDING * np.abs(products).sum(),
        ROUNDING * (problem.hessian_terms(x) * np.abs(x)).sum(),
    )
    doubt += sum(doubts)
    if problem.lifting or doubt > _SPARE * tol * abs(value + form + linear):
        r, linear = (
            problem.precise_arguments(x),
            sum(precise_dot(problem.linear.copy(), np.arange(len(x)), x)),
        )
        bend = bend if problem.hessian is None else problem.hessian._precise_apply(x).sum(axis=0)
        form = 0.5 * float((bend * x).sum())
        value, shortfall, doubt = add_up(*problem.intervals, r, ROUNDING * terms, u)
        for ties, curvature in problem.lifting.ties if problem.lifting else ():
            doubt += 0.5 * float((curvature * r[ties] ** 2).sum())
    return _Evaluation(r, bend, value + form + linear, value, form, shortfall + doubt, *doubts)


def _cancellation(problem: StandardForm, at: _Evaluation, fitted: bool) -> float:
    """Return the rounding of an objective whose parts cancel.

    Penalties count up to their value at x = 0, so that a stray x cannot make anything look small.
    """
    at_zero = add_up(*problem.intervals, *[problem.offset] * 3)[0]
    parts = at.linear_doubt if fitted else ROUNDING * (min(at.penalties, at_zero) + abs(at.form))
    return (1 + problem.size) * parts


def _outnumbers_x(problem: StandardForm, block: Block) -> bool:
    """Whether a term has more data than x has entries, so that an exact fit is no accident."""
    return (
        not block.constrains
        and block.operator.shape[0] > problem.size
        and problem.offset[block.duals].any()
    )


def _fits_exactly(problem: StandardForm, block: Block, r: Array, terms: Array, tol: float) -> bool:
    """Whether a term costs no more than rounding does, and each of its rows is met to `tol`."""
    parts = [array[block.duals] for array in (*problem.intervals, r, terms)]
    value, _, doubt = add_up(*parts, np.zeros(len(parts[0])))
    return value <= doubt and bool(
        ((misses(problem, r, terms) <= tol) | problem.is_multiplier)[block.duals].all()
    )


def _ratio(part: float, whole: float) -> float:
    return 0.0 if part == 0 else part / whole if whole > 0 else math.inf


@compiled(fastmath=True, error_model="numpy", inline="always")
def slope_at(lower: float, upper: float, curvature: float, r: float) -> float:
    """Return the dual variable that attains phi(r), or 0 for a constraint."""
    far = INFINITE if r > 0.0 else -INFINITE
    best = min(max(r / curvature if curvature > 0.0 else far, lower), upper)
    return best if abs(best) < INFINITE else 0.0


@compiled(fastmath=True, error_model="numpy", inline="always")
def shortfall_of(best: float, curvature: float, r: float, u: float) -> float:
    """Return by how much u falls short of the `best` dual variable."""
    return abs((best - u) * (r - 0.5 * curvature * (best + u)))


@compiled(fastmath=REORDER, error_model="numpy")
def add_up(
    lower: Array, upper: Array, curvature: Array, r: Array, terms: Array, u: Array
) -> tuple[float, float, float]:
    """Return the sums of the penalties, of the shortfalls, and of what rounding could add.

    Each r is uncertain by the rounding of its `terms`.
    """
    value = shortfall = doubt = 0.0
    for i in range(len(r)):
        best, error = slope_at(lower[i], upper[i], curvature[i], r[i]), ROUNDING * terms[i]
        value += best * (r[i] - 0.5 * curvature[i] * best)
        shortfall += shortfall_of(best, curvature[i], r[i], u[i])
        above = slope_at(lower[i], upper[i], curvature[i], r[i] + error)
        below = slope_at(lower[i], upper[i], curvature[i], r[i] - error)
        doubt += error * max(abs(u[i]), max(above, -below))
    return value, shortfall, doubt
