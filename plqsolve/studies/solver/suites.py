"""Public linear and quadratic programs from a data folder, solved here and by Clarabel.

The folder holds ``optima.csv``, with the columns ``folder``, ``name`` and ``optimum`` (``inf`` if
infeasible), and the files ``folder/name.mat``. Run k is row k. An answer is ``right`` if it has the
true status and, recomputed from x, its objective and constraints are within ``accuracy``; it is
``wrong`` if it claims a status and is not right. Clarabel gets the loosest of its tolerances at
which it is right. A time is the best of ``repeats``, from the matrices to x, so use one job.
"""

import csv
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from plqsolve._checks import Array
from plqsolve._extras import require
from plqsolve.penalties import L1, QuadraticForm
from plqsolve.solver import Result, minimize
from plqsolve.studies.benchmark.timing import in_turn
from plqsolve.studies.harness.quiet import quietly
from plqsolve.studies.solver.suite_files import QuadraticProgram

RUNS = 103
SETTINGS = {"data": "", "accuracy": 1e-6, "repeats": 3}
COLUMNS = (
    *("folder", "name", "variables", "rows", "truth", "status", "verdict", "iterations", "seconds"),
    *("peer_default_verdict", "peer_tolerance", "peer_verdict", "peer_iterations", "peer_seconds"),
)
_PEER_TOLERANCES = (1e-8, 1e-10, 1e-12)  # the first is its default
_PEER_STATUSES = {
    "Solved": "optimal",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
}


def listing(data: str) -> list[dict[str, str]]:
    """Return the rows of the folder's ``optima.csv``."""
    path = Path(data) / "optima.csv"
    if not data or not path.is_file():
        raise ValueError(f"the setting data must name a folder that holds optima.csv, not {data!r}")
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def count(settings: dict[str, Any]) -> int:
    """Return the number of problems in the folder."""
    return len(listing(settings["data"]))


def run(rng: Any, *, data: str, accuracy: float, repeats: int) -> dict[str, Any]:
    """Solve one problem both ways. The runner seeds `rng` with the number of the run."""
    entry = listing(data)[rng.bit_generator.seed_seq.entropy[1]]
    program = QuadraticProgram.read(Path(data, entry["folder"], f"{entry['name']}.mat"))
    optimum = float(entry["optimum"])
    truth = "optimal" if optimum < np.inf else "infeasible"

    def verdict(status: str, x: Array) -> str:
        if status not in _PEER_STATUSES.values():
            return "gave up"
        close = status != "optimal" or (optimum < np.inf and program.error(x, optimum) <= accuracy)
        if (status, truth) == ("unbounded", "infeasible"):  # Clarabel claims only a ray
            return "gave up"
        return "right" if status == truth and close else "wrong"

    with quietly():
        result, verdicts = solve_program(program), []
        for tolerance in _PEER_TOLERANCES:
            peer = _solve_by_clarabel(program, tolerance)
            verdicts.append(verdict(_PEER_STATUSES.get(str(peer.status), ""), np.array(peer.x)))
            if verdicts[-1] == "right":
                break
        calls = [partial(solve_program, program), partial(_solve_by_clarabel, program, tolerance)]
        seconds, peer_seconds = in_turn(calls, repeats)
    ours = "wrong" if result.status == "unbounded" else verdict(result.status, result.x)
    shape = (
        len(program.q),
        len(program.low),
        truth,
        result.status,
        ours,
        result.iterations,
        seconds,
    )
    peers = (verdicts[0], tolerance, verdicts[-1], peer.iterations, peer_seconds)
    return dict(zip(COLUMNS, (entry["folder"], entry["name"], *shape, *peers), strict=True))


def solve_program(program: QuadraticProgram) -> Result:
    """Solve by one call of `plqsolve.minimize`."""
    return minimize(
        QuadraticForm(program.P) if program.P.nnz else 0 * L1(),
        linear=program.q,
        bounds=(program.lower, program.upper),
        constraints=LinearConstraint(program.A, program.low, program.high),
    )


def _solve_by_clarabel(program: QuadraticProgram, tolerance: float) -> Any:
    clarabel = require("clarabel", extra="bench")
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    P, A, b, equalities = program.conic
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(b) - equalities)]
    return clarabel.DefaultSolver(P, program.q, A, b, cones, settings).solve()
