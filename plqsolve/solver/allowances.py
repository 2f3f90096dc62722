"""What the certificate allows for rounding: a in each row, and η in the gap.

Rounding grows with x, and would excuse anything at a point far enough out. So each allowance is
capped by a number that depends on the data alone.
"""

import numpy as np

from plqsolve._checks import Array, Mask
from plqsolve.solver.evaluation import ROUNDING, Evaluation, add_up
from plqsolve.solver.form.standard import USUAL, Block, StandardForm

#: How many times larger than its data a sum may be, and still have its rounding allowed for.
#: Then that rounding is under 1e-8 of the data, which is the default tolerance.
REACH = 1e7
_LAST_PLACE = 0.25  # of ROUNDING: data within one unit in the last place are fitted exactly


def capped(problem: StandardForm, terms: Array) -> Array:
    """Return ``t = min(terms, REACH * ξ * abs(K) @ 1)``, where ξ is the scale of the data."""
    return np.minimum(terms, REACH * problem.scale * problem.row_norms)


def row_allowances(problem: StandardForm, terms: Array, tol: float) -> Array:
    """Return ``a = tol * min(terms, abs(b) + ζ * abs(K) @ 1) + ROUNDING * t``.

    A bound can be met exactly, and has only the second part.
    """
    sizes = np.minimum(terms, np.abs(problem.offset) + problem.least_limit * problem.row_norms)
    sizes[problem.is_bound] = 0.0
    return tol * sizes + ROUNDING * capped(problem, terms)


def constraint_allowances(problem: StandardForm, x: Array, terms: Array, tol: float) -> Array:
    """Return the allowances a, with those of the linking constraints.

    A coupled penalty is judged at x. So such a row is held to `tol` times its argument and the
    extra variables that enter linearly, plus the rounding of the penalty's largest row.
    """
    allowances = row_allowances(problem, terms, tol)
    if problem.lifting:
        own = np.arange(problem.size) < problem.lifting.first
        flat = x * (~own & (problem.hessian_diagonal == 0))
        sizes = np.abs(problem.arguments(x * own)) + problem.abs_apply(flat)
        t = capped(problem, terms)
        for rows in (link.duals for link in problem.lifting.links):
            if problem.is_link[rows].any():
                allowances[rows] = np.minimum(
                    tol * t[rows], tol * sizes[rows] + ROUNDING * t[rows].max()
                )
    return allowances


def excesses(problem: StandardForm, r: Array) -> Array:
    """Return how far each argument is from costing nothing, or from meeting its constraint."""
    return np.where(np.where(r > 0, problem.upper, problem.lower) != 0, np.abs(r), 0.0)


def gap_allowance(problem: StandardForm, x: Array, at: Evaluation, tol: float) -> float:
    """Return η: the rounding of those parts of the objective that are zero but for rounding.

    A term counts if it fits exactly and has more data than x has entries, so that this is no
    accident; or if all terms fit exactly and nothing else is left. The rounding of the Lagrangian
    counts if the whole objective is within it, up to ``ROUNDING * REACH * F``. Penalties that do
    not all fit exactly have to be cancelled, and F is then at most their sum.
    """
    exact = [(block, _exact_fit(problem, block, at, tol)) for block in problem.blocks]
    fits = [(block, rounding) for block, rounding in exact if rounding is not None]
    eta = sum(rounding for block, rounding in fits if _is_overdetermined(problem, block))
    whole, fitted = 0.0, len(fits) == len(exact)
    if problem.hessian is not None or not problem.nonnegative:
        F = min(_objective_scale(problem, x), np.inf if fitted else at.penalties)
        whole = min(at.rounding, ROUNDING * REACH * F)
    if problem.nonnegative and fitted and at.objective - at.penalties <= whole:
        eta = sum(rounding for _, rounding in fits)
        if problem.lifting and _is_near(problem, at)[problem.is_link].all():
            eta += problem.cost_of_broken_links(np.copysign(ROUNDING * at.terms, at.r))
    return eta + whole if abs(at.objective) <= eta + whole else eta


def _is_near(problem: StandardForm, at: Evaluation) -> Mask:
    """Return whether each row's terms are at most ``REACH * (abs(b) + ν * abs(K) @ 1)``."""
    return at.terms <= REACH * (np.abs(problem.offset) + problem.median_scale * problem.row_norms)


def _exact_fit(problem: StandardForm, block: Block, at: Evaluation, tol: float) -> float | None:
    """Return the rounding of a term's value, or None if the term does not fit exactly.

    It does if it costs no more than the last place of its rows would, and each is within a and
    `_is_near`.
    """
    span = block.duals
    table, zeros = [a[span] for a in (*problem.intervals, at.r)], np.zeros(span.stop - span.start)
    value, _, rounding = add_up(*table, _LAST_PLACE * at.terms[span], zeros)
    if value > rounding:
        return None
    if block.constrains and rounding == 0:
        return 0.0
    met = excesses(problem, at.r) <= row_allowances(problem, at.terms, tol)
    fits = (met & _is_near(problem, at))[span].all()
    return add_up(*table, at.terms[span], zeros)[2] if fits else None


def _is_overdetermined(problem: StandardForm, block: Block) -> bool:
    return block.operator.shape[0] > problem.size and bool(problem.offset[block.duals].any())


def _objective_scale(problem: StandardForm, x: Array) -> float:
    """Return ``F = abs(c) @ y + w @ abs(P) @ w``, where ``w = min(abs(x), y)``.

    Each y[j] is ν, or ``abs(c[j]) / P[j, j]`` if that is positive and smaller. With ν itself for w,
    one variable in tiny units would make F vast. Limits beyond `USUAL` stand for none, and give no
    scale.
    """
    scale, own = problem.median_scale, problem.lifting and problem.lifting.first
    c = np.abs(problem.linear)
    y, bends = np.full(len(x), scale), problem.hessian_diagonal
    np.divide(c, bends, out=y, where=(c > 0) & (c < scale * bends))
    w = np.minimum(np.abs(x), y)
    size = (c * y)[:own].sum() + np.sum(w * problem.hessian_terms(w))
    return float(size) if scale < USUAL else 0.0
