"""Read a proof that there is no solution from iterates that are running away."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from plqsolve._checks import Array, Mask
from plqsolve.solver.certificate import PROOF, blockages, proves_infeasible, proves_unbounded
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior.iterate import Iterate
from plqsolve.solver.polish import absorb
from plqsolve.solver.projection import project

_RUNNING_AWAY = 1e-2  # τ below which they are tried as proofs, while it keeps halving
_SURELY = 1e-4  # τ from which a would-be proof is worth a factorisation of its own
_KEEPING_UP = 0.75  # a multiplier of the proof grows by at least this power of τ's fall
_HIDDEN = 100 * PROOF  # of an entry of abs(K).T @ abs(u): a proof sees under two digits of this
_ROUNDS = 30  # of setting terms to zero, each of which can expose further equations
_PROJECTIONS = 4  # each costs a factorisation, and can break inequalities that were met


class Proof(NamedTuple):
    """Multipliers that contradict each other, as in Farkas's lemma, or a ray of descent."""

    farkas: Array | None = None
    ray: Array | None = None


class Proofs:
    """Watches a run for a proof."""

    def __init__(self, problem: StandardForm, units: Units, tol: float) -> None:
        self._problem, self._tol = problem, tol
        self._units = units.variables
        self._before: tuple[Array, Array, float] | None = None

    def find(self, iterate: Iterate, *, stuck: bool) -> Proof | None:
        """Return a proof, if there is one. A run that is `stuck` has its last step tried too.

        So has the start, whose multipliers are a proof if the equalities contradict each other.
        """
        problem, before = self._problem, self._before
        x, u, tau = before or (iterate.x, 0 * iterate.u, 1.0)
        self._before, candidates = (iterate.x, iterate.u, iterate.tau), []
        if iterate.tau < min(_RUNNING_AWAY, 0.5 * tau):
            growing = np.abs(iterate.u) > (tau / iterate.tau) ** _KEEPING_UP * np.abs(u)
            candidates.append((iterate.x, iterate.u * growing))
        if stuck or before is None:
            candidates.append((iterate.x - x, iterate.u - u))
        sure = iterate.tau < _SURELY or stuck or before is None
        for x, u in candidates:
            u = np.clip(u, problem.lower, problem.upper) * (
                problem.is_multiplier & ~problem.is_link
            )
            if (u * problem.offset).sum() > 0:
                farkas = contradiction(problem, u, sure and self._promising(u))
                if farkas is not None:
                    return Proof(farkas=farkas)
            if (
                not problem.nonnegative
                and (ray := descent(problem, x, self._tol, sure)) is not None
            ):
                return Proof(ray=ray)
        return None

    def _promising(self, u: Array) -> bool:
        """Whether the multipliers already rule out every point within the units."""
        g = np.abs(self._problem.penalty_gradient(u))
        return bool((g * self._units).sum() < _RUNNING_AWAY * (u * self._problem.offset).sum())


def contradiction(problem: StandardForm, u: Array, projecting: bool) -> Array | None:
    """Return a proof of infeasibility near the multipliers u, perhaps by `projecting` them."""
    proof = _without_unbalanced(problem, u)
    for _ in range(_PROJECTIONS * projecting):
        if proof is not None or (u * problem.offset).sum() <= 0:
            break
        kept, u = np.flatnonzero(u), u.copy()
        u[kept] = project(problem.matrix(kept).T.tocsr(), np.zeros(problem.size), u[kept])
        proof = _without_unbalanced(problem, u := np.clip(u, problem.lower, problem.upper))
    return None if proof is None else _unmasked(problem, proof)


def descent(problem: StandardForm, x: Array, tol: float, projecting: bool) -> Array | None:
    """Return a proof of unboundedness near the direction x, perhaps by `projecting` it."""
    ray, level = _without_blocked(problem, x, tol), np.zeros(len(problem.offset), dtype=bool)
    for _ in range(_PROJECTIONS * projecting):
        if ray is not None or (problem.linear * x).sum() >= 0:
            break
        level |= problem.is_steep(problem.to_duals(problem.apply(x)))
        A = problem.matrix(np.flatnonzero(level))
        if problem.hessian is not None:
            A = sparse.vstack([A, problem.hessian.tosparse()], format="csr")
        ray = _without_blocked(problem, x := project(A, np.zeros(A.shape[0]), x), tol)
    return ray


def _without_unbalanced(problem: StandardForm, u: Array) -> Array | None:
    """Cancel ``K.T @ u`` by the multipliers of bounds, and drop the rows where that fails."""
    bounds = [array[problem.is_multiplier[problem.singles.duals]] for array in problem.singles]
    u, table, origin = u.copy(), (*problem.intervals, problem.offset), np.zeros(problem.size)
    for _ in range(_ROUNDS):
        if not (margin := float((u * problem.offset).sum())) > 0:
            break
        g = problem.penalty_gradient(u)
        absorb(*bounds, *table, origin, 0.5 * margin / problem.size, g, u)
        failing = np.abs(problem.penalty_gradient(u)) > PROOF * problem.abs_adjoint(u)
        if not failing.any():
            return u if proves_infeasible(problem, u, origin) else None
        u[problem.abs_apply(failing.astype(float)) > 0] = 0.0
    return None


def _without_blocked(problem: StandardForm, x: Array, tol: float) -> Array | None:
    """Drop the entries of a direction that enter a row which blocks it."""
    for _ in range(_ROUNDS):
        if not (problem.linear * x).sum() < 0:
            break
        rows, bent = blockages(problem, x)
        if not rows.any() and not bent.any():
            x = x / np.abs(x).max()
            return x if proves_unbounded(problem, x, tol) else None
        x = x * (
            problem.abs_adjoint(rows.astype(float)) + problem.hessian_terms(bent.astype(float)) == 0
        )
    return None


def _unmasked(problem: StandardForm, proof: Array) -> Array | None:
    """Return the proof, or if it falls into two parts, one that is a proof by itself.

    Dependent rows can cancel at any size, and so hide a row that nothing cancels.
    """
    hidden = _hidden(problem, proof)
    if not hidden.any():
        return proof
    rest, allowed = proof * ~hidden, _HIDDEN * problem.abs_adjoint(proof) * hidden.sum()
    while (failing := np.abs(problem.penalty_gradient(rest)) > allowed).any():
        rest = rest * (problem.abs_apply(failing.astype(float)) == 0)
    if not rest.any():
        return proof
    proofs = (_without_unbalanced(problem, part) for part in (rest, proof - rest))
    return next((found for found in proofs if found is not None), None)


def _hidden(problem: StandardForm, u: Array) -> Mask:
    """Return the multipliers whose term in some entry of ``K.T @ u`` is lost among the others."""
    by_row, least = problem.to_rows(np.abs(u)), _HIDDEN * problem.abs_adjoint(u)
    hidden = np.zeros(problem.height)
    for block in problem.blocks:
        if by_row[block.rows].any():
            entries = block.operator.tosparse().tocoo()
            rows = block.rows.start + entries.row
            terms = by_row[rows] * np.abs(entries.data)
            hidden[rows[(terms > 0) & (terms <= least[entries.col])]] = 1.0
    return (problem.to_duals(hidden) > 0) & (u != 0)
