"""Dual coordinate descent, tried first when a quadratic regulariser dominates a kinked loss.

Swinging the dual variable of sample i across its interval moves that sample's own fitted value
by ‖h_i‖²·slope/λ. Where this is small beside the data, most samples settle in a few sweeps of
O(mn) each, which no interior-point iteration can match. Elsewhere it takes thousands of sweeps,
so the method is not tried, or is given up after a fixed budget.
"""

from typing import NamedTuple

import numpy as np

from plqsolve._checks import Array
from plqsolve._median import rough_median
from plqsolve.operators import Dense, Operator
from plqsolve.operators.base import EXPANSION_LIMIT
from plqsolve.penalties import Penalty
from plqsolve.penalties.special import Kinked, as_kinked, leading_square_weight
from plqsolve.solver.certificate import judge
from plqsolve.solver.evaluation import add_up
from plqsolve.solver.form.lowering import Lowering
from plqsolve.solver.interior.loop import Run
from plqsolve.solver.options import SolverOptions
from plqsolve.solver.result import Iteration, print_row

_FEWEST_SAMPLES = 500
_LARGEST_SWING = 0.25  # over the median of |z|; the sweeps needed are about 8 + 70 times this
_SWEEPS = 60
_ROUNDS = 20
_FEW_FREE = 4  # unpenalised columns, such as an intercept; many would slow each other
# A free column gets a share of the swing, but at least so much that a tenth of the samples can move
# it by the size of the data. Less takes more rounds, and more takes more sweeps.
_FREE_SHARE, _FREE_FLOOR = 0.25, 10.0
_PROBES = 8  # rows from which the swing is estimated
_AHEAD, _FINEST = 1e-2, 1e-14  # violations aim at this share of the tolerance, but above rounding
_SLACK = 10  # goals, by which the rows that were set aside may have drifted meanwhile


class Plan(NamedTuple):
    """A problem that suits the method: its loss, each 1/λ, and the sizes of its columns and z."""

    loss: Kinked
    give: Array
    reaches: Array
    typical: float


def plan_coordinates(
    H: Operator, z: Array, loss: Penalty, regularizer: Penalty, options: SolverOptions
) -> Plan | None:
    """Return a plan if the problem is long, its loss piecewise linear, its regulariser dominant."""
    m, n = H.shape
    fits = isinstance(H, Dense) or m * n <= EXPANSION_LIMIT
    if m < max(_FEWEST_SAMPLES, n) or options.max_iter < _ROUNDS or not fits:
        return None
    if (kinked := as_kinked(loss)) is None:
        return None
    square, held = leading_square_weight(regularizer, n)
    if square is None or n - held > _FEW_FREE:
        return None
    rows, typical = H.rows(np.arange(m - 1, 0, -(m // _PROBES))), rough_median(np.abs(z))
    sizes, slope = (rows * rows).sum(axis=0) / len(rows), np.abs(kinked.slopes).max()
    swing = sizes[:held].sum() * slope / (2 * square)
    if not (swing < _LARGEST_SWING * typical and sizes[held:].all()):
        return None
    give = np.full(n, 0.5 / square)
    give[held:] = max(_FREE_SHARE * swing, _FREE_FLOOR * typical / m) / (slope * sizes[held:])
    return Plan(kinked, give, np.sqrt(sizes[held:]), typical)


def solve_by_coordinates(
    lowering: Lowering,
    z: Array,
    plan: Plan,
    options: SolverOptions,
) -> Run | None:
    """Return an optimal run, or None if the problem is one for the interior-point method."""
    # Imported here to spare every other fit the loading of these kernels.
    from plqsolve.solver.shortcuts.coordinate_steps import descend, measure

    (kinked, give, reaches, typical), tol, problem = plan, options.tol, lowering.problem
    fit = problem.blocks[0]
    m, n = fit.operator.shape
    data = (_read_only(fit.operator.toarray()), _read_only(z), kinked.kinks, kinked.slopes)
    x, u, violations = np.zeros(n), np.zeros(m), np.empty(m)
    anchors, held = np.zeros(len(reaches)), n - len(reaches)
    # The gap is relative to an objective that outliers can swamp; this goal is not.
    goal = max(_AHEAD * tol, _FINEST) * typical
    start = add_up(*problem.intervals, *[problem.offset] * 3)[0]
    history = [Iteration(0, start, 1.0, 0.0, 0.0, 0.0, 0.0)]
    rows, budget = np.arange(m), _SWEEPS * m
    for _ in range(_ROUNDS):
        budget = descend(*data, give, x, u, anchors, reaches, rows, goal, budget)
        fitted = fit.recalled(fit.operator.apply, x)
        worst = measure(fitted, *data[1:], u, violations)
        if worst > _SLACK * goal:
            if budget <= 0:
                break
            rows = np.flatnonzero(violations > -2 * worst)
            continue
        # The regulariser takes up the fit's whole gradient, which leaves none to be weighed.
        shares = 1.0 / problem.curvature[m * len(kinked.pieces) :].reshape(-1, held)
        slopes = -fit.recalled(fit.operator.adjoint, -u)[:held] * (shares / shares.sum(axis=0))
        verdict = judge(problem, x, np.concatenate([np.negative(kinked.split(u)), *slopes]), tol)
        history.append(Iteration(1, *verdict[2:], 0.0, 1.0))
        if not verdict.meets(tol):
            break
        if options.verbose:
            print("coordinate descent, as the regulariser dominates")
            for row in history:
                print_row(row)
        return Run(verdict, history, "coordinate")
    return None


def _read_only(array: Array) -> Array:
    """Return a contiguous view with one compiled signature, whatever the caller passed."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
