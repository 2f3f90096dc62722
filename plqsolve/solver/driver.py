"""From a checked problem to a `Result`: run the method, then decide what the run shows."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from plqsolve._threads import single_thread
from plqsolve.operators import Dense
from plqsolve.solver.form.lowering import Lowering
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior.diagnosis import diagnose
from plqsolve.solver.interior.loop import Run, interior_point
from plqsolve.solver.interior.snapping import snap
from plqsolve.solver.options import SolverOptions
from plqsolve.solver.result import HISTORY, Result, print_row

_WORTH_THREADS = 1e9  # multiply-adds an iteration in dense linear algebra


def solve_lowered(lowering: Lowering, options: SolverOptions) -> Result:
    """Solve, without warning about the status."""
    problem, tol = lowering.problem, options.tol
    # A diverging run overflows. That is noticed from its measures, so NumPy need not say it.
    with np.errstate(all="ignore"), _threads_for(problem):
        units = Units.of(problem)
        report = print_row if options.verbose else None
        if not (0 < units.cost < 1e280 and (units.variables > 0).all()):
            raise ValueError("the data are too large or too small to square in double precision")
        max_iter = 0 if lowering.crossed else options.max_iter
        run = interior_point(problem, units, tol, max_iter, options.newton, report)
        result = _conclude(lowering, units, run, tol)
    if options.verbose:
        print(result.message)
    return result


def _threads_for(problem: StandardForm) -> AbstractContextManager[Any]:
    """Return a context that leaves the caller's thread count only to large dense work."""
    side = min(problem.size, problem.height)
    dense = sum(b.operator._stored for b in problem.blocks if isinstance(b.operator, Dense))
    factorisation = side**3 / 3 if side <= 20_000 else 0
    return nullcontext() if 0.5 * dense * side + factorisation > _WORTH_THREADS else single_thread()


def _conclude(lowering: Lowering, units: Units, run: Run, tol: float) -> Result:
    best, certificate = run.best, None
    if lowering.crossed:
        status, certificate = "infeasible", np.zeros(len(best.u))
    elif best.error <= tol:
        status, best = "optimal", snap(lowering.problem, units, best, tol)
    elif run.out_of_iterations and len(run.history) < 50:  # the caller wanted a quick answer
        status = "iteration_limit"
    elif (proof := diagnose(lowering.problem, units)) is None:
        status = "iteration_limit" if run.out_of_iterations else "inaccurate"
    else:
        status, certificate = proof

    objective = lowering.objective(best.x, best.objective)
    duals, multipliers, bound_multipliers = lowering.duals(best.u)
    if certificate is not None and status == "infeasible":
        objective = np.inf
        duals, multipliers, bound_multipliers = lowering.duals(certificate)
        certificate = np.concatenate([*multipliers, bound_multipliers])
    elif certificate is not None:
        objective, certificate = -np.inf, certificate[: lowering.size]
    return Result(
        x=best.x[: lowering.size],
        objective=objective,
        status=status,
        gap=best.gap,
        primal_residual=best.primal_residual,
        dual_residual=best.dual_residual,
        iterations=len(run.history) - 1,
        newton=run.newton,
        duals=duals,
        multipliers=multipliers,
        bound_multipliers=bound_multipliers,
        certificate=certificate,
        history=np.array(run.history, HISTORY),
    )
