"""The one judge of "optimal", "infeasible" and "unbounded".

It sees a problem and a candidate, and nothing of the method or its scaling. Every sum that should
vanish is compared with the sizes of its own terms, so no units enter. The book's appendix "How far
to trust the solver" states what passing guarantees, and proves it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from plqsolve._checks import Array, Mask
from plqsolve._linalg import TINY, abs_dot
from plqsolve.operators.matrices import as_operator
from plqsolve.penalties import Piece
from plqsolve.solver.evaluation import (
    ROUNDING,
    Evaluation,
    add_up,
    add_up_rows,
    clipped,
    evaluate,
    needs_precision,
)
from plqsolve.solver.form.standard import INFINITE, Block, StandardForm

#: How nearly a proof of infeasibility or unboundedness must hold, whatever the tolerance.
PROOF = 1e-12
_LAST_PLACE = 0.25  # of ROUNDING: data within one unit in the last place are fitted exactly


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


def judge(problem: StandardForm, x: Array, u: Array, tol: float) -> Verdict:
    """Measure the pair, once `u` has been clipped to its intervals."""
    u, terms = clipped(u, problem.lower, problem.upper), problem.terms(x)
    at = evaluate(problem, x, u, terms, tol)
    gradient = problem.force(u) + problem.linear + at.bend
    dual, primal = float(imbalances(problem, x, u, gradient).max()), 0.0
    if problem.constrained:
        primal = float(violations(problem, x, at.r, terms, tol).max(initial=0.0))
    ignored = _ignored(problem, x, u, at, gradient, tol)
    gap = _gap(at.shortfall + abs_dot(gradient, x), at.blur, at.objective) + ignored
    if gap <= tol:
        return Verdict(x, u, at.objective, float(gap), primal, dual)

    # What is too much may be only the rounding of the data, as it is when the minimum is zero.
    forces = problem.abs_adjoint(u) + np.abs(problem.linear) + problem.hessian_terms(x)
    excess, blur = at.shortfall + _beyond_rounding(gradient, forces, x), at.blur
    exact = [block for block in problem.blocks if _fits_exactly(problem, block, at.r, terms, tol)]
    fitted = len(exact) == len(problem.blocks)
    if problem.nonnegative:
        if fitted and at.linear_doubt == 0 and abs(at.form) <= at.form_doubt:
            return Verdict(x, 0 * u, max(at.objective, 0.0), 0.0, primal, 0.0)
    elif abs(at.objective) + excess <= _cancellation(problem, at, terms, fitted):
        return Verdict(x, u, at.objective, ignored, primal, dual)
    for span in (block.duals for block in exact if _outnumbers_x(problem, block)):
        _, shortfall, doubt = add_up(*(a[span] for a in (*problem.intervals, at.r, terms, u)))
        excess -= min(shortfall, doubt)
        blur -= ROUNDING * abs_dot(u[span], terms[span])
    return Verdict(
        x, u, at.objective, float(_gap(excess, blur, at.objective) + ignored), primal, dual
    )


def judge_path(
    H: Array,
    z: Array,
    loss: Sequence[Piece],
    prior: Piece,
    free: int,
    gammas: Array,
    X: Array,
    U: Array,
    tol: float,
) -> tuple[Array, Array, Array]:
    """Return the objective, gap and dual residual of each point of a path.

    Point k is X[k], for ``loss(z - H @ x) + gammas[k] * prior(x)``, where the last `free` entries
    of x are left out of the prior. U[k] has a row for each piece of the loss. Upper bounds on the
    measures of `judge`, found for all points at once, pass most of them; the rest go to `judge`.
    """
    R, terms = X @ H.T, np.abs(X) @ np.abs(H).T
    np.subtract(z, R, out=R)
    terms += np.abs(z)
    sums, V = np.zeros((3, len(X))), np.zeros(R.shape)
    for k, (lower, upper, curvature, shift) in enumerate(loss):
        V += (duals := np.clip(U[:, k], lower, upper))
        sums += add_up_rows(lower, upper, curvature, R - shift if shift else R, terms, duals)
    gradient, forces, own = -(V @ H), np.zeros(X.shape), np.s_[:, : X.shape[1] - free]
    Y, duals = X[own].copy(), np.clip(-gradient[own] / gammas[:, None], prior.lower, prior.upper)
    sums += gammas * add_up_rows(prior.lower, prior.upper, prior.curvature, Y, np.abs(Y), duals)
    duals *= gammas[:, None]
    gradient[own] += duals
    forces[own], errors = np.abs(duals), np.abs(gradient)

    # The reach in `_ignored` is at most the move by which one term could make up its argument.
    ignored = np.zeros(len(X))
    if (loose := (errors > tol * forces).any(axis=0)).any():
        entries = np.abs(H[:, loose])
        longest = np.abs(R).max(axis=1) + max(abs(piece.shift) for piece in loss)
        reach = longest[:, None] / entries.min(axis=0, initial=np.inf, where=entries > 0)
        ignored = (errors[:, loose] * (reach + np.abs(X[:, loose]))).sum(axis=1)

    needed, slopes = (errors > ROUNDING * forces).any(axis=0), np.abs(V, out=V)
    forces[:, needed] += slopes @ np.abs(H[:, needed])
    objective, shortfall, doubt = sums
    blur = ROUNDING * np.einsum("ki,ki->k", slopes, terms)
    excess = shortfall + doubt + _beyond_rounding(gradient, forces, X)
    gap, dual = _gap(excess, blur + ignored, objective), (errors / (forces + TINY)).max(axis=1)
    passed = (np.maximum(gap, dual) <= tol) & ~needs_precision(doubt + blur, objective, tol)
    for k in np.flatnonzero(~passed).tolist():
        problem = _at_weight(H, z, loss, prior, free, gammas[k])
        u = np.append(U[k, [piece.lower < piece.upper for piece in loss]], duals[k])
        _, _, objective[k], gap[k], _, dual[k] = judge(problem, X[k], u, tol)
    return objective, gap, dual


def _at_weight(
    H: Array, z: Array, loss: Sequence[Piece], prior: Piece, free: int, gamma: float
) -> StandardForm:
    """Return the problem of one point of a path."""
    n = H.shape[1]
    leading = as_operator(sparse.eye_array(n - free, n, format="csr"))
    scaled = Piece(gamma * prior.lower, gamma * prior.upper, prior.curvature / gamma)
    return StandardForm.assemble(
        [(as_operator(-H), z, loss), (leading, 0.0, [scaled])], np.zeros(n)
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
        for ties, _, _ in problem.lifting.ties:
            terms[ties] = np.minimum(terms[ties], sizes[ties] + ROUNDING * terms[ties].max() / tol)
    return misses(problem, r, terms) * (problem.is_multiplier & problem.is_steep(r))


def imbalances(problem: StandardForm, x: Array, u: Array, gradient: Array) -> Array:
    """Return each entry of the gradient over the sizes of its terms, or a tiny bound on that."""
    errors, own = np.abs(gradient), np.abs(problem.linear) + problem.hessian_terms(x)
    return errors / (own + problem.abs_adjoint(u, errors / ROUNDING - own) + TINY)


def may_contradict(problem: StandardForm) -> Mask:
    """Return which dual variables a proof of infeasibility may use: multipliers, but not of ties.

    The ties of a finite penalty can always be met, yet where they depend on each other the
    slightest change makes them contradictory. So a proof that holds but for rounding is none.
    Only a penalty with no slope and no curvature, which is zero or infinite, is a constraint.
    """
    usable = problem.is_multiplier.copy()
    for duals, slope, curvature in problem.lifting.ties if problem.lifting else ():
        usable[duals] = not (np.any(slope) or np.any(curvature))
    return usable


def proves_infeasible(problem: StandardForm, u: Array, near: Array, tol: float) -> bool:
    """Whether multipliers `u` add the constraints up to "0 >= something positive".

    It must be more than the tolerance that the rows have at the point `near`, stretched until it
    is as large as each limit of the proof forces x to be. Otherwise a multiplier that is lost in
    the rounding of the others could make a contradiction out of one distant limit.
    """
    if not ((problem.is_steep(u) & may_contradict(problem)) | (u == 0)).all():
        return False
    balanced = np.abs(problem.force(u)) <= PROOF * problem.abs_adjoint(u)
    sizes, parts = problem.abs_apply(near), u * problem.offset
    forcing = (parts > 0) & (sizes > 0)
    stretch = np.max(np.abs(problem.offset[forcing]) / sizes[forcing], initial=1.0)
    terms = stretch * abs_dot(u, sizes) + np.abs(parts).sum()
    return bool(balanced.all() and parts.sum() > max(tol, PROOF) * terms)


def blockages(problem: StandardForm, ray: Array) -> tuple[Mask, Mask]:
    """Return which dual variables, and which rows of the hessian, turn the `ray` back."""
    r = problem.to_duals(problem.apply(ray))
    bent = np.abs(problem.hessian_times(ray) + 0 * ray) > PROOF * problem.hessian_terms(ray)
    return problem.is_steep(r) & (np.abs(r) > PROOF * problem.abs_apply(ray)), bent


def proves_unbounded(problem: StandardForm, ray: Array, tol: float) -> bool:
    """Whether the objective falls for ever along `ray`, from any feasible point."""
    r = problem.to_duals(problem.apply(ray))
    slopes = np.where(r > 0, problem.upper, problem.lower)
    rises = np.append(problem.linear * ray, np.where(np.abs(slopes) < INFINITE, slopes * r, 0.0))
    falls = rises.sum() < -max(tol, PROOF) * np.abs(rises).sum()
    return bool(falls and not any(blocked.any() for blocked in blockages(problem, ray)))


def _cancellation(problem: StandardForm, at: Evaluation, terms: Array, fitted: bool) -> float:
    """Return the rounding of an objective whose parts cancel, or all vanish.

    Penalties count up to their value at x = 0, so that a stray x cannot make anything look small.
    """
    if not fitted:
        at_zero = add_up(*problem.intervals, *[problem.offset] * 3)[0]
        at_zero += problem.cost_of_broken_ties(problem.offset)
        return (1 + problem.size) * ROUNDING * (min(at.penalties, at_zero) + abs(at.form))
    if at.linear_doubt == at.form == 0:
        return add_up(*problem.intervals, at.r, terms, 0 * terms)[2]
    return (1 + problem.size) * (at.linear_doubt + ROUNDING * abs(at.form))


def _outnumbers_x(problem: StandardForm, block: Block) -> bool:
    """Whether a term has more data than x has entries, so that an exact fit is no accident."""
    has_data = bool(problem.offset[block.duals].any())
    return has_data and not block.constrains and block.operator.shape[0] > problem.size


def _fits_exactly(problem: StandardForm, block: Block, r: Array, terms: Array, tol: float) -> bool:
    """Whether a term costs no more than rounding does, and each of its rows is met to `tol`.

    The terms grow with x, so a row is also held to the largest datum, which a stray x cannot move.
    """
    value, _, doubt = add_up(
        *(a[block.duals] for a in (*problem.intervals, r, _LAST_PLACE * terms, 0 * r))
    )
    met = (misses(problem, r, terms) <= tol) | problem.is_multiplier
    if largest := np.abs(problem.offset[block.duals]).max(initial=0.0):
        met &= (misses(problem, r, largest + 0 * r) <= tol) | may_contradict(problem)
    return bool(value <= doubt and met[block.duals].all())


def _gap(excess: Any, blur: Any, objective: Any) -> Any:
    """Return the relative gap. Near a minimum the gradient's rounding counts in second order."""
    size = np.float64(abs(objective)) + TINY
    return excess / size + (blur / size) ** 2


def _ignored(
    problem: StandardForm, x: Array, u: Array, at: Evaluation, gradient: Array, tol: float
) -> float:
    """Return, squared, the share of the objective's own pull that the gradient leaves unanswered.

    Huge dual variables that cancel at kinks excuse any gradient, and where x is near zero its own
    length does not show that. So the distance over which the costly terms pull counts too.
    """
    duals, column, slope = problem.singles
    errors = np.abs(gradient)
    errors[errors <= tol * np.bincount(column, np.abs(slope * u[duals]), len(x))] = 0.0
    if not errors.any():
        return 0.0
    pulled, size = (x == 0) & (problem.linear != 0), abs(at.objective) + TINY
    costly = u * at.r > tol * size / len(u)  # the rest together cost less than the tolerance
    slopes = np.abs(u) * costly * ~problem.is_multiplier
    stiffness = problem.squared_adjoint(problem.to_rows(slopes / (np.abs(at.r) + TINY)))
    reach = np.sqrt(problem.squared_adjoint(problem.to_rows(slopes**2))) / (stiffness + TINY)
    return float(
        (abs_dot(errors, reach) / size + (errors[pulled] / abs(problem.linear[pulled])).sum()) ** 2
    )


def _beyond_rounding(gradient: Array, forces: Array, x: Array) -> Any:
    """Return what the gradient is worth over the length of x, without its rounding."""
    return (np.maximum(np.abs(gradient) - ROUNDING * forces, 0.0) * np.abs(x)).sum(axis=-1)
