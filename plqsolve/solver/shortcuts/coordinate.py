"""Dual coordinate descent, tried first when a quadratic regulariser dominates a kinked loss.

Swinging the dual variable of sample i across its interval moves that sample's own fitted value
by ‖h_i‖²·slope/λ. Where this is small beside the data, most samples settle in a few sweeps of
O(mn) each, which no interior-point iteration can match. Elsewhere it takes thousands of sweeps,
so the method is not tried, or is given up after a fixed budget.
"""

import numpy as np

from plqsolve._checks import Array
from plqsolve._median import rough_median
from plqsolve.operators import Dense, Operator
from plqsolve.operators.base import EXPANSION_LIMIT
from plqsolve.penalties import Penalty
from plqsolve.penalties.special import as_kinked, square_weight
from plqsolve.solver.certificate import add_up, judge
from plqsolve.solver.form.lowering import Lowering
from plqsolve.solver.interior.loop import Run
from plqsolve.solver.options import SolverOptions
from plqsolve.solver.result import Iteration, print_row

_FEWEST_SAMPLES = 500
_LARGEST_SWING = 0.25  # over the median of |z|; the sweeps needed are about 8 + 70 times this
_SWEEPS = 60
_ROUNDS = 20
_PROBES = 8  # rows from which the swing is estimated
_AHEAD, _FINEST = 1e-2, 1e-14  # violations aim at this share of the tolerance, but above rounding
_SLACK = 10  # goals, by which the rows that were set aside may have drifted meanwhile


def suits_coordinates(
    H: Operator, z: Array, loss: Penalty, regularizer: Penalty, options: SolverOptions
) -> bool:
    """Say whether the problem is long, its loss piecewise linear, and its regulariser dominant."""
    m, n = H.shape
    fits = isinstance(H, Dense) or m * n <= EXPANSION_LIMIT
    if m < max(_FEWEST_SAMPLES, n) or options.max_iter < _ROUNDS or not fits:
        return False
    square = square_weight(regularizer)
    if square is None or (kinked := as_kinked(loss)) is None:
        return False
    rows = H.rows(np.arange(m - 1, 0, -(m // _PROBES)))
    swing = (rows * rows).sum() / len(rows) * np.abs(kinked.slopes).max() / (2 * square)
    return bool(swing < _LARGEST_SWING * rough_median(np.abs(z)))


def solve_by_coordinates(
    lowering: Lowering,
    H: Array,
    z: Array,
    loss: Penalty,
    regularizer: Penalty,
    options: SolverOptions,
) -> Run | None:
    """Return an optimal run, or None if the problem is one for the interior-point method."""
    # Imported here to spare every other fit the loading of these kernels.
    from plqsolve.solver.shortcuts.coordinate_steps import descend, measure

    kinked, square = as_kinked(loss), square_weight(regularizer)
    assert kinked is not None and square is not None
    (m, n), tol, problem = H.shape, options.tol, lowering.problem
    data = (_read_only(H), _read_only(z), kinked.kinks, kinked.slopes)
    x, u, violations = np.zeros(n), np.zeros(m), np.empty(m)
    # The gap is relative to an objective that outliers can swamp; this goal is not.
    goal = max(_AHEAD * tol, _FINEST) * rough_median(np.abs(z))
    start = add_up(*problem.intervals, problem.offset, problem.offset, 0 * problem.offset)[0]
    history = [Iteration(0, start, 1.0, 0.0, 0.0, 0.0, 0.0)]
    rows, budget = np.arange(m), _SWEEPS * m
    for _ in range(_ROUNDS):
        budget = descend(*data, 2 * square, x, u, rows, goal, budget)
        worst = measure(*data, x, u, violations)
        if worst > _SLACK * goal:
            if budget <= 0:
                break
            rows = np.flatnonzero(violations > -2 * worst)
            continue
        slopes = x / problem.curvature[m * len(kinked.pieces) :].reshape(-1, n)
        verdict = judge(problem, x, np.concatenate([-kinked.split(u), *slopes]), tol)
        history.append(Iteration(1, *verdict[2:], 0.0, 1.0))
        if not verdict.meets(tol):
            break
        if options.verbose:
            print("coordinate descent, as the regulariser dominates")
            for row in history:
                print_row(row)
        return Run("optimal", verdict, history, "coordinate")
    return None


def _read_only(array: Array) -> Array:
    """Return a contiguous view with one compiled signature, whatever the caller passed."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
