"""The programs of the study ``suites``, with their rows and variables permuted and rescaled.

Such a copy has the same answer and other rounding errors, so it shows what was solved by luck. The
data folder is that of ``suites``, and so are the verdicts, which are reached in the original units.
Run k is a copy of row k of the listing, counted round and round.
"""

from pathlib import Path
from typing import Any

import numpy as np

from plqsolve.studies.harness.quiet import quietly
from plqsolve.studies.solver.suite_files import QuadraticProgram
from plqsolve.studies.solver.suites import listing, solve_program

_COPIES = 5  # of each program
RUNS = 103 * _COPIES
SETTINGS = {"data": "", "max_log_scale": 2.0, "accuracy": 1e-6}
COLUMNS = ("name", "truth", "status", "iterations", "verdict")


def count(settings: dict[str, Any]) -> int:
    """Return the number of copies of the problems in the folder."""
    return _COPIES * len(listing(settings["data"]))


def run(rng: Any, *, data: str, max_log_scale: float, accuracy: float) -> dict[str, Any]:
    """Solve one copy. The runner seeds `rng` with the number of the run."""
    entries = listing(data)
    entry = entries[rng.bit_generator.seed_seq.entropy[1] % len(entries)]
    program = QuadraticProgram.read(Path(data, entry["folder"], f"{entry['name']}.mat"))
    (copy, back), optimum = program.rescaled(rng, max_log_scale), float(entry["optimum"])
    with quietly():
        result = solve_program(copy)
    truth = "optimal" if optimum < np.inf else "infeasible"
    right = result.status == truth
    if right and result.success:
        right = program.error(back @ result.x, optimum) <= accuracy
    gave_up = result.status in ("inaccurate", "iteration_limit")
    verdict = "gave up" if gave_up else "right" if right else "wrong"
    values = entry["name"], truth, result.status, result.iterations, verdict
    return dict(zip(COLUMNS, values, strict=True))
