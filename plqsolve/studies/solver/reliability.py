"""Random problems of every kind, solved here and by Clarabel, to count wrong answers.

Each problem is known by construction to be solvable, infeasible or unbounded. The two solvers'
points are judged alike, by formulas that do not use this package, against the best feasible point
that either found or that Clarabel finds at a far tighter tolerance. An answer is ``wrong`` if it
claims another status, or claims "optimal" at a point that breaks a constraint, or exceeds that
best objective, by more than ``accuracy``. It is ``solved`` if it claims the true status and is not
wrong; otherwise the solver ``gave up``.
"""

from typing import Any

import numpy as np

from plqsolve._checks import Array
from plqsolve._extras import require
from plqsolve.solver import solve
from plqsolve.studies.harness.quiet import quietly
from plqsolve.studies.solver.random_problems import RandomProblem, random_problem

RUNS = 2000
SETTINGS = {"max_log_condition": 10.0, "accuracy": 1e-6}
COLUMNS = (
    *("loss", "regularizer", "constraint", "shape", "log_condition", "truth"),
    *("status", "iterations", "newton", "excess", "verdict", "peer_status", "peer_verdict"),
)


def run(rng: np.random.Generator, *, max_log_condition: float, accuracy: float) -> dict[str, Any]:
    """Solve one random problem both ways, and judge both answers."""
    cp = require("cvxpy", extra="bench")
    problem = random_problem(rng, max_log_condition)
    with quietly():
        result = solve(**problem.arguments())
        peer_status, peer_x = _solve_by_clarabel(cp, problem, 1e-8)
        _, witness = _solve_by_clarabel(cp, problem, 1e-13)
    ours, peer, _, origin = points = [
        _examine(cp, problem, x) for x in (result.x, peer_x, witness, np.zeros(len(result.x)))
    ]
    best = min((value for value, outside in points if outside <= 1e-4 * accuracy), default=np.inf)
    # An objective far below its value at x = 0 is an exact fit, and counts as zero.
    scale = max(abs(best), 1e-6 * abs(origin[0])) or 1.0

    def judge(status: str, value: float, outside: float) -> tuple[str, float]:
        if status not in ("optimal", "infeasible", "unbounded"):
            return "gave up", np.nan
        excess = (value - best) / scale if status == "optimal" and best < np.inf else 0.0
        bad_point = status == "optimal" and max(excess, outside) > accuracy
        return "wrong" if status != problem.kinds["truth"] or bad_point else "solved", excess

    verdict, excess = judge(result.status, *ours)
    return problem.kinds | {
        "status": result.status,
        "iterations": result.iterations,
        "newton": result.newton,
        "excess": excess,
        "verdict": verdict,
        "peer_status": peer_status,
        "peer_verdict": judge(peer_status, *peer)[0],
    }


def _solve_by_clarabel(cp: Any, problem: RandomProblem, tol: float) -> tuple[str, Array | None]:
    """Return Clarabel's status and point. Its default tolerance is 1e-8."""
    x, residual = cp.Variable(problem.H.shape[1]), cp.Variable(len(problem.z))
    matrix, low, high = problem.rows()
    fixed = low == high
    below, above = np.isfinite(low) & ~fixed, np.isfinite(high) & ~fixed
    constraints = [residual == problem.z - problem.H @ x]
    constraints += [matrix[fixed] @ x == low[fixed]] if fixed.any() else []
    constraints += [matrix[below] @ x >= low[below]] if below.any() else []
    constraints += [matrix[above] @ x <= high[above]] if above.any() else []
    model = cp.Problem(cp.Minimize(problem.objective(cp, x, residual)), constraints)
    try:
        model.solve(solver="CLARABEL", tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
    except cp.SolverError:
        return "error", None
    return model.status, x.value


def _examine(cp: Any, problem: RandomProblem, x: Array | None) -> tuple[float, float]:
    """Return the objective at x and its worst relative violation of a constraint."""
    if x is None:
        return np.inf, np.inf
    H = problem.H if isinstance(problem.H, np.ndarray) else problem.H.toarray()
    residual = (problem.z - H.astype(np.longdouble) @ x).astype(float)
    matrix, low, high = problem.rows()
    rows = matrix @ x
    outside = np.maximum(np.maximum(low - rows, rows - high), 0.0)
    sizes = np.abs(matrix) @ np.abs(x) + np.linalg.norm(matrix, axis=1)
    value = problem.objective(cp, cp.Constant(x), cp.Constant(residual)).value
    return float(value), float((outside / sizes).max())
