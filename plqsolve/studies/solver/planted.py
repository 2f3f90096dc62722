"""Problems built around known answers, with single rows, columns, weights and limits far off scale.

An answer is ``wrong`` if it claims another status than the planted one, or claims "optimal" with
an ``inaccuracy`` above ``accuracy``. That is the worst relative error of the objective at x, of the
reported objective, and of any constraint. It is ``solved`` if it claims the true status and is not
wrong; otherwise the solver ``gave up``.
"""

from typing import Any

import numpy as np

from plqsolve.solver.api import solve_quietly
from plqsolve.solver.options import SolverOptions
from plqsolve.studies.solver.planted_problems import planted_problem

RUNS = 20_000
SETTINGS = {"max_log_scale": 16.0, "accuracy": 1e-6}
COLUMNS = (
    "loss",
    "coupled",
    "scaled",
    "log_span",
    "truth",
    "status",
    "iterations",
    "inaccuracy",
    "verdict",
)


def run(rng: np.random.Generator, *, max_log_scale: float, accuracy: float) -> dict[str, Any]:
    """Solve one planted problem, and judge the answer."""
    problem = planted_problem(rng, max_log_scale)
    result = solve_quietly(**problem.arguments(), options=SolverOptions())
    inaccuracy = problem.error(result.x, result.objective) if result.success else 0.0
    verdict = (
        "solved" if result.status == problem.kinds["truth"] and inaccuracy <= accuracy else "wrong"
    )
    return problem.kinds | {
        "log_span": round(problem.kinds["log_span"], 1),
        "status": result.status,
        "iterations": result.iterations,
        "inaccuracy": float(f"{inaccuracy:.1g}"),
        "verdict": "gave up" if result.status in ("inaccurate", "iteration_limit") else verdict,
    }
