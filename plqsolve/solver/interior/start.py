"""The starting point: x from a ridge fit, and each dual variable on its own central path."""

import numpy as np

from plqsolve._linalg import abs_dot
from plqsolve.solver.evaluation import ROUNDING
from plqsolve.solver.form.scaling import Units, entry_costs
from plqsolve.solver.form.standard import INFINITE
from plqsolve.solver.interior import steps
from plqsolve.solver.interior.iterate import Iterate

_GENTLE = 1e-2  # the weight of an inequality in the fit, unless it may hold a linear term back
_LEAST_STRETCH = 1e-3  # units that x is allowed to move, however well it fits already


def start(iterate: Iterate, units: Units) -> None:
    """Place a new iterate."""
    problem, weights = iterate.problem, iterate.weights
    weights[:] = units.weights
    inequality = problem.is_multiplier & (problem.upper - problem.lower < 2 * INFINITE)
    misfit = problem.offset.copy()
    if inequality.any():  # they count only if x = 0 violates them
        weights[inequality] *= 1.0 if problem.linear.any() else _GENTLE
        misfit[inequality & (misfit * (problem.upper + problem.lower) < 0)] = 0.0
    iterate.factor_for(weights)
    gradient_terms = np.abs(problem.linear) + (
        problem.abs_adjoint(weights * misfit) if iterate.careful else 0
    )
    x, iterate.u = iterate.solve(-problem.linear, misfit, abs_dot(gradient_terms, units.variables))

    r = problem.arguments(x)
    if iterate.careful:
        noise = ROUNDING * problem.abs_apply(x)
        r -= np.clip(r, -noise, noise)
    mu = float(entry_costs(problem, r).sum()) / units.count
    stretch = max(np.sqrt(mu / units.cost), _LEAST_STRETCH)
    if inequality.any():
        excess = (r * np.sign(problem.upper + problem.lower) / units.arguments)[inequality]
        if (excess := excess[excess > 0]).size:
            stretch = max(stretch, 2.0 * float(np.sqrt(np.mean(excess**2))))
    linear_parts = stretch * np.abs(problem.linear) * units.variables, problem.linear * x
    mu = max(mu, units.cost * stretch**2, *(abs(part.mean()) for part in linear_parts))
    mu /= iterate.shares.min(initial=1.0)
    total = steps.centre(
        *problem.intervals,
        r,
        stretch * units.arguments,
        iterate.shares,
        mu,
        iterate.u,
        iterate.s,
        iterate.q,
    )
    iterate.x, iterate.mu = x, total / max(iterate.pairs, 1)
    iterate.kappa = iterate.mu if iterate.embedded else 0.0
