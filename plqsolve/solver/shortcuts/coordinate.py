"""Dual coordinate descent, tried first when a quadratic regulariser dominates a kinked loss.

Swinging the dual variable of sample i across its interval moves that sample's own fitted value
by ‖h_i‖²·slope/λ. Where this is small beside the data, most samples settle in a few sweeps of
O(mn) each, which no interior-point iteration can match. Elsewhere it takes thousands of sweeps,
so the method is not tried, or is given up after a fixed budget.
"""

import math

import numpy as np

from plqsolve._checks import Array
from plqsolve._median import rough_median
from plqsolve.operators import Dense, Operator, Sparse
from plqsolve.operators.base import EXPANSION_LIMIT
from plqsolve.penalties import Penalty
from plqsolve.penalties.special import Kinked, as_kinked, square_weight
from plqsolve.solver.options import SolverOptions
from plqsolve.solver.result import HISTORY, Iteration, Result, print_row

_FEWEST_SAMPLES = 500
_LARGEST_SWING = 0.25  # over the median of |z|; the sweeps needed are about 8 + 70 times this
_SWEEPS = 60
_ROUNDS = 20


def solve_by_coordinates(
    operator: Operator, z: Array, loss: Penalty, regularizer: Penalty, options: SolverOptions
) -> Result | None:
    """Return an optimal result, or None if the problem is one for the interior-point method."""
    m, n = operator.shape
    fits = isinstance(operator, Dense) or m * n <= EXPANSION_LIMIT
    if m < max(_FEWEST_SAMPLES, n) or options.max_iter < _ROUNDS or not fits:
        return None
    square, kinked = square_weight(regularizer), as_kinked(loss)
    if square is None or kinked is None or isinstance(operator, Sparse):
        return None
    typical = rough_median(np.abs(z))
    weight = 2 * square
    rows = operator.rows(np.arange(m - 1, 0, -(m // 8)))
    with np.errstate(all="ignore"):
        swing = (rows * rows).sum() / len(rows) * np.abs(kinked.slopes).max() / weight
        if not swing < _LARGEST_SWING * typical:
            return None
        return _descend(_read_only(operator.toarray()), z, kinked, weight, typical, options)


def _descend(
    H: Array, z: Array, loss: Kinked, weight: float, typical: float, options: SolverOptions
) -> Result | None:
    # Imported here to spare every other fit the loading of these kernels.
    from plqsolve.solver.shortcuts.coordinate_steps import descend, measure

    (m, n), tol = H.shape, options.tol
    data = (H, _read_only(z), loss.kinks, loss.slopes)
    x, u, by_row, sums = np.zeros(n), np.zeros(m), np.empty((2, m)), np.empty((2, n))
    (residuals, violations), (force, squares) = by_row, sums
    # The gap is relative to an objective that outliers can swamp; this goal is not.
    goal = max(1e-2 * tol, 1e-14) * typical
    history = [Iteration(0, loss.value(z), 1.0, 0.0, 0.0, 0.0, 0.0)]
    rows, budget = np.arange(m), _SWEEPS * m
    while budget > 0 and len(history) <= _ROUNDS:
        budget = descend(*data, weight, x, u, rows, goal, budget)
        shortfall = measure(*data, x, u, by_row, sums)
        slope = weight * x
        gradient, worst = slope - force, violations.max()
        objective = loss.value(residuals) + 0.5 * float((slope * x).sum())
        gap = shortfall + float((gradient * gradient).sum()) / (2 * weight)
        gap = gap / objective if objective > 0 else math.inf
        imbalance = float((np.abs(gradient) / (np.sqrt(squares) + np.abs(slope) + 1e-300)).max())
        history.append(Iteration(len(history), objective, gap, 0.0, imbalance, 0.0, 1.0))
        if worst <= 10 * goal and gap <= tol and imbalance <= tol:
            return _result(x, [u, slope], history, options.verbose)
        rows = np.flatnonzero(violations > -2 * worst)
    return None


def _result(x: Array, duals: list[Array], history: list[Iteration], verbose: bool) -> Result:
    last = history[-1]
    result = Result(
        x=x,
        objective=last.objective,
        status="optimal",
        gap=last.gap,
        primal_residual=0.0,
        dual_residual=last.dual_residual,
        iterations=last.iteration,
        newton="coordinate",
        duals=duals,
        multipliers=[],
        bound_multipliers=np.zeros(len(x)),
        certificate=None,
        history=np.array(history, HISTORY),
    )
    if verbose:
        print("rounds of coordinate descent, as the regulariser dominates")
        for row in history:
            print_row(row)
        print(result.message)
    return result


def _read_only(array: Array) -> Array:
    """Return a contiguous view with one compiled signature, whatever the caller passed."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
