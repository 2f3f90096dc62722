"""Look for what one run did not find: a proof, a feasible point, or one despite noisy limits."""

from dataclasses import replace
from typing import Any

import numpy as np

from plqsolve._checks import Array, Indices, Mask
from plqsolve._linalg import abs_dot
from plqsolve.operators.matrices import as_operator, identity
from plqsolve.penalties import Piece
from plqsolve.solver.allowances import row_allowances
from plqsolve.solver.certificate import judge
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import INFINITE, USUAL, StandardForm
from plqsolve.solver.interior.loop import Run, interior_point
from plqsolve.solver.interior.proofs import Proof, contradiction, descent
from plqsolve.solver.options import SolverOptions

_RELAXATIONS = 3  # each removes one contradiction, and costs a solve


def solve_and_follow_up(problem: StandardForm, options: SolverOptions) -> Run:
    """Run the interior-point method, and again on a simpler problem if its status needs that."""
    run = interior_point(problem, options)
    for follow_up in (_with_farkas, _with_ray, _with_feasible_point, _with_limits_met):
        if run.status(problem, options.tol) == "inaccurate":
            run = follow_up(problem, run, options)
    return run if run.proof.farkas is None else _beyond_noise(problem, run, options)


def _with_farkas(problem: StandardForm, run: Run, options: SolverOptions) -> Run:
    """Minimise the sum of the violations. If that is positive, its dual variables are a proof.

    They are bounded, so dependent rows cannot cancel at a size that hides the contradiction.
    """
    kept = np.flatnonzero(_constraints(problem))
    if run.verdict.primal_residual <= options.tol or run.proof.ray is not None or not kept.size:
        return run
    rows, weights = _rows_alone(problem, kept), 1.0 / Units.of(problem).arguments[kept]
    blocks = (replace(b, constrains=False, equality=False, quadratic=False) for b in rows.blocks)
    lower, upper = np.maximum(rows.lower, -weights), np.minimum(rows.upper, weights)
    elastic = replace(rows, blocks=tuple(blocks), lower=lower, upper=upper)
    u = np.zeros(len(problem.offset))
    u[kept] = interior_point(elastic, SolverOptions(options.tol, options.max_iter)).verdict.u
    farkas = contradiction(problem, u, projecting=True)
    return run if farkas is None else run._replace(proof=Proof(farkas=farkas))


def _with_ray(problem: StandardForm, run: Run, options: SolverOptions) -> Run:
    """Minimise the objective's slope far along w, over a box, in search of a ray.

    That slope is ``c @ w + sum(sup(u * K @ w))`` where ``P @ w = 0``. It finds the rays that the
    iterates cannot follow, because the Newton matrix is singular along them.
    """
    if problem.nonnegative or run.proof.ray is not None:
        return run
    n, box = problem.size, Units.of(problem).variables
    free = (problem.lower == -INFINITE) & (problem.upper == INFINITE)
    limits = Piece(-np.inf, 0.0, 0.0, -box), Piece(0.0, np.inf, 0.0, box)
    terms: list[Any] = [(identity(n), 0.0, limits)]
    for kept in (np.flatnonzero(kind) for kind in (free, ~free) if kind.any()):
        piece = Piece(problem.lower[kept], problem.upper[kept])
        terms.append((as_operator(problem.matrix(kept))._cheapest(), 0.0, (piece,)))
    if problem.hessian is not None:
        terms.append((problem.hessian, 0.0, (Piece(-np.inf, np.inf),)))
    slopes = StandardForm.assemble(terms, problem.linear)
    w = interior_point(slopes, SolverOptions(options.tol, options.max_iter)).verdict.x
    ray = descent(problem, w, options.tol, projecting=True)
    return run if ray is None else run._replace(proof=Proof(ray=ray))


def _with_feasible_point(problem: StandardForm, run: Run, options: SolverOptions) -> Run:
    """Solve the constraints alone, the linking ones too, for a point from which a ray can start."""
    if run.proof.ray is None or not (kept := np.flatnonzero(problem.is_multiplier)).size:
        return run
    u, quiet = np.zeros(len(problem.offset)), SolverOptions(options.tol, options.max_iter)
    search = solve_and_follow_up(_rows_alone(problem, kept), quiet)
    if search.proof.farkas is None:
        return run._replace(verdict=judge(problem, search.verdict.x, u, options.tol))
    u[kept] = search.proof.farkas
    return run._replace(proof=Proof(farkas=u))


def _with_limits_met(problem: StandardForm, run: Run, options: SolverOptions) -> Run:
    """Solve again with the limits moved to meet the best x.

    A contradiction that is too slight to be proved still drives the multipliers away.
    """
    r = problem.precise_arguments(run.verdict.x)
    broken = r * (problem.is_steep(r) & _constraints(problem))
    if run.verdict.primal_residual > options.tol or not broken.any():
        return run
    again = interior_point(replace(problem, offset=problem.offset - broken), options)
    return _if_optimal(problem, again, options.tol) or run


def _beyond_noise(problem: StandardForm, run: Run, options: SolverOptions) -> Run:
    """Prefer an optimal point to a contradiction that the allowances of the rows may cover.

    Those depend on x, for which the bounds stand in. Such a contradiction is taken out of the
    limits, and the problem is solved again.
    """
    duals, column, slope = problem.singles
    wide, limits = np.ones(problem.size), np.abs(problem.offset[duals] / slope)
    np.maximum.at(wide, column[limits < USUAL], limits[limits < USUAL])
    allowances = row_allowances(problem, problem.terms(wide), options.tol)
    relaxed, latest = problem, run
    for _ in range(_RELAXATIONS):
        if (u := latest.proof.farkas) is None:
            break
        if (u * problem.offset).sum() > abs_dot(u, allowances):
            return run._replace(proof=latest.proof)
        relaxed = replace(relaxed, offset=_without_contradiction(relaxed.offset, u, allowances))
        latest = interior_point(relaxed, options)
    return _if_optimal(problem, latest, options.tol) or _with_limits_met(problem, run, options)


def _if_optimal(problem: StandardForm, run: Run, tol: float) -> Run | None:
    """Return a run on moved limits, if its point is optimal for the true `problem`."""
    verdict = judge(problem, run.verdict.x, run.verdict.u, tol)
    return run._replace(verdict=verdict, proof=Proof()) if verdict.meets(tol) else None


def _without_contradiction(b: Array, u: Array, allowances: Array) -> Array:
    """Return offsets with ``u @ b <= 0``: without those that are noise, or else all shifted."""
    if (noise := (u * b > 0) & (np.abs(b) <= allowances)).any():
        return b * ~noise
    return b - np.sign(u) * allowances * ((u * b).sum() / abs_dot(u, allowances))


def _rows_alone(problem: StandardForm, kept: Indices) -> StandardForm:
    rows = problem.with_duals(kept)
    return replace(rows, linear=0 * problem.linear, hessian=None, nonnegative=True)


def _constraints(problem: StandardForm) -> Mask:
    return problem.is_multiplier & ~problem.is_link
