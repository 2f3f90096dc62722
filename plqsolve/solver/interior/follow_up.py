"""Look for what one run did not find: a ray, a feasible point, or a point despite noisy limits."""

from dataclasses import replace

import numpy as np

from plqsolve._checks import Array, Mask
from plqsolve._linalg import abs_dot
from plqsolve.operators.matrices import as_operator, identity
from plqsolve.penalties import Piece
from plqsolve.solver.allowances import row_allowances
from plqsolve.solver.certificate import judge
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import INFINITE, USUAL, StandardForm
from plqsolve.solver.interior.loop import Run, interior_point
from plqsolve.solver.interior.proofs import Proof, descent
from plqsolve.solver.options import SolverOptions

_RELAXATIONS = 3  # each removes one contradiction, and costs a solve


def solve_and_follow_up(problem: StandardForm, options: SolverOptions) -> Run:
    """Run the interior-point method, and again on a simpler problem if its status needs that."""
    run, tol = interior_point(problem, options), options.tol
    if run.proof.farkas is None and run.status(problem, tol) == "inaccurate":
        if run.proof.ray is None and not problem.nonnegative:
            run = run._replace(proof=Proof(ray=_steepest_ray(problem, options)))
        run = _with_feasibility_settled(problem, run, options)
        if run.proof.farkas is run.proof.ray is None and run.verdict.primal_residual <= tol:
            return _with_limits_met(problem, run, options)
    return run if run.proof.farkas is None else _beyond_noise(problem, run, options)


def _steepest_ray(problem: StandardForm, options: SolverOptions) -> Array | None:
    """Minimise the objective's slope far along w, over a box, and return w if it is a ray.

    That slope is ``c @ w + sum(sup(u * K @ w))`` where ``P @ w = 0``. It finds the rays that the
    iterates cannot follow, because the Newton matrix is singular along them.
    """
    n, box = problem.size, Units.of(problem).variables
    free = (problem.lower == -INFINITE) & (problem.upper == INFINITE)
    limits = Piece(-np.inf, 0.0, 0.0, -box), Piece(0.0, np.inf, 0.0, box)
    terms = [(identity(n), 0.0, limits)]
    for kept in (np.flatnonzero(kind) for kind in (free, ~free) if kind.any()):
        piece = Piece(problem.lower[kept], problem.upper[kept])
        terms.append((as_operator(problem.matrix(kept))._cheapest(), 0.0, (piece,)))
    if problem.hessian is not None:
        terms.append((problem.hessian, 0.0, (Piece(-np.inf, np.inf),)))
    slopes = StandardForm.assemble(terms, problem.linear)
    w = interior_point(slopes, SolverOptions(options.tol, options.max_iter)).verdict.x
    return descent(problem, w, options.tol, projecting=True)


def _with_feasibility_settled(problem: StandardForm, run: Run, options: SolverOptions) -> Run:
    """Solve the constraints alone. A ray needs a point that meets the linking constraints too."""
    usable = problem.is_multiplier if run.proof.ray is not None else _constraints(problem)
    if (kept := np.flatnonzero(usable)).size == 0:
        return run
    rows = replace(
        problem.with_duals(kept), linear=0 * problem.linear, hessian=None, nonnegative=True
    )
    search = interior_point(rows, SolverOptions(options.tol, options.max_iter))
    u = np.zeros(len(problem.offset))
    if search.proof.farkas is not None:
        u[kept] = search.proof.farkas
        return run._replace(proof=Proof(farkas=u))
    if run.proof.ray is None:
        return run
    return run._replace(verdict=judge(problem, search.verdict.x, u, options.tol))


def _with_limits_met(problem: StandardForm, run: Run, options: SolverOptions) -> Run:
    """Solve again with the limits moved to meet the best x.

    A contradiction that is too slight to be proved still drives the multipliers away.
    """
    r = problem.precise_arguments(run.verdict.x)
    broken = r * (problem.is_steep(r) & _constraints(problem))
    if not broken.any():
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
    return _if_optimal(problem, latest, options.tol) or run


def _if_optimal(problem: StandardForm, run: Run, tol: float) -> Run | None:
    """Return a run on moved limits, if its point is optimal for the true `problem`."""
    verdict = judge(problem, run.verdict.x, run.verdict.u, tol)
    return run._replace(verdict=verdict, proof=Proof()) if verdict.meets(tol) else None


def _without_contradiction(b: Array, u: Array, allowances: Array) -> Array:
    """Return offsets with ``u @ b <= 0``: without those that are noise, or else all shifted."""
    if (noise := (u * b > 0) & (np.abs(b) <= allowances)).any():
        return b * ~noise
    return b - np.sign(u) * allowances * ((u * b).sum() / abs_dot(u, allowances))


def _constraints(problem: StandardForm) -> Mask:
    return problem.is_multiplier & ~problem.is_link
