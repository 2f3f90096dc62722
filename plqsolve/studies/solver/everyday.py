"""Small textbook problems, from flows to regression on years, checked against HiGHS.

An answer is ``wrong`` if it claims another status than the true one, or claims "optimal" with an
``inaccuracy`` above ``accuracy``. That is the worst error of the objective at x, of the reported
objective, and of any constraint, each over one plus its true value. It is ``solved`` if it claims
the true status and is not wrong; otherwise the solver ``gave up``.
"""

from typing import Any

import numpy as np

from plqsolve.solver import minimize
from plqsolve.studies.harness.quiet import quietly
from plqsolve.studies.solver.everyday_problems import KINDS

RUNS = 5000
SETTINGS = {"accuracy": 1e-6}
COLUMNS = ("kind", "truth", "status", "iterations", "inaccuracy", "verdict")


def run(rng: np.random.Generator, *, accuracy: float) -> dict[str, Any]:
    """Solve one problem, and judge the answer."""
    kind = str(rng.choice(list(KINDS)))
    problem = KINDS[kind](rng)
    with quietly():
        result = minimize(**problem.arguments())
    right = result.status == problem.truth
    inaccuracy = problem.error(result.x, result.objective) if right and result.success else 0.0
    verdict = "solved" if right and inaccuracy <= accuracy else "wrong"
    return {
        "kind": kind,
        "truth": problem.truth,
        "status": result.status,
        "iterations": result.iterations,
        "inaccuracy": float(f"{inaccuracy:.1g}"),
        "verdict": "gave up" if result.status in ("inaccurate", "iteration_limit") else verdict,
    }
