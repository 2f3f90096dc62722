"""Put variables exactly on the bounds and kinks that an interior point only approaches."""

import numpy as np

from plqsolve.solver.certificate import Assessment, assess
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import INFINITE, StandardForm


def snap(problem: StandardForm, units: Units, at: Assessment, tol: float) -> Assessment:
    """Return the solution with exact zeros and exact bounds, if it then still meets `tol`."""
    blocks = [b for b in problem.blocks if (b.equality or not b.quadratic) and b.one_entry_a_row]
    if not blocks:
        return at
    slope, column = np.zeros((2, problem.height))
    for block in blocks:
        slope[block.rows] = block.operator.apply(np.ones(problem.size))
        column[block.rows] = block.operator.apply(np.arange(problem.size, dtype=float))
    slope, column = problem.to_duals(slope), problem.to_duals(column)
    kinks = np.flatnonzero((slope != 0) & (problem.curvature == 0))
    slope, r = slope[kinks], at.arguments[kinks]
    variable = np.rint(column[kinks] / slope).astype(np.intp)
    size = max(np.abs(at.x / units.variables).max(), units.typical_cost / units.cost)
    distance = np.abs(r / slope) / (size * units.variables[variable])
    distance[np.where(r > 0, problem.upper[kinks], -problem.lower[kinks]) == INFINITE] = 0.0
    for closeness in (100 * tol, tol, 1e-2 * tol, 0.0):
        x, near = at.x.copy(), distance <= closeness
        # The bounds come last, and so have the last word.
        x[variable[near]] = 0.0 - problem.offset[kinks[near]] / slope[near]
        if np.array_equal(x, at.x):
            break
        snapped = assess(problem, units, x, at.u, tol)
        feasible = closeness == 0 or snapped.primal_residual <= at.primal_residual + 1e-2 * tol
        if feasible and snapped.error <= tol and snapped.robust_gap <= max(tol, at.robust_gap):
            return snapped
    return at
