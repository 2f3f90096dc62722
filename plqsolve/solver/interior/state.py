"""Where an iterate stands, by measures that are cheap. They steer a run, and decide no status."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plqsolve._checks import Array
from plqsolve._compile import compiled
from plqsolve._linalg import REORDER, dot
from plqsolve._median import rough_median
from plqsolve.solver.evaluation import fenchel_gap, slope_at
from plqsolve.solver.form.standard import INFINITE, StandardForm
from plqsolve.solver.interior.sizes import Sizes

_SAMPLE = 2000  # entries, enough of which cost something even in a wide tube
_OUTLIER = 100.0  # times the median cost of a term's entries


@dataclass(frozen=True)
class State:
    """A pair (x, u), its residuals, and what each could add to the objective."""

    problem: StandardForm
    x: Array
    u: Array
    arguments: Array  # r of each dual variable
    gradient: Array  # of the Lagrangian in x
    objective: float
    gap: float
    primal: float
    dual: float

    @classmethod
    def of(
        cls, problem: StandardForm, x: Array, u: Array, r: Array, gradient: Array, sizes: Sizes
    ) -> "State":
        """Measure the pair."""
        layout = problem.runs, *problem.intervals, problem.linear
        objective, *errors = _measure(*layout, x, u, r, gradient, *sizes)
        if problem.hessian is not None:
            objective += 0.5 * dot(problem.hessian.apply(x), x, len(x))
        return cls(problem, x, u, r, gradient, objective + problem.constant, *errors)

    @property
    def size(self) -> float:
        """What errors are relative to."""
        return abs(self.objective)

    @property
    def error(self) -> float:
        """The largest of the three; infinite after an overflow."""
        total = self.gap + self.primal + self.dual + self.objective
        return max(self.gap, self.primal, self.dual) if math.isfinite(total) else math.inf

    @cached_property
    def outlier_cost(self) -> float:
        """How much of the objective comes from data far beyond their term's median."""
        problem, excess = self.problem, 0.0
        for block in problem.blocks:
            span = block.duals
            if not (block.quadratic or block.constrains) and problem.offset[span].any():
                r, table = self.arguments[span], [array[span] for array in problem.intervals]
                excess += _excess(*table, r, _OUTLIER * _median_cost(*table, r))
        return excess


def _median_cost(*table: Array) -> float:
    lower, upper, curvature, r = (array[:: 1 + len(array) // _SAMPLE] for array in table)
    slopes = np.clip(r / curvature, lower, upper)
    costs = slopes * (r - 0.5 * curvature * slopes)
    return rough_median(costs[costs > 0]) if np.count_nonzero(costs > 0) > 2 else INFINITE


@compiled(fastmath=True, error_model="numpy")
def _excess(lower: Array, upper: Array, curvature: Array, r: Array, cap: float) -> float:
    total = 0.0
    for i in range(len(r)):
        best = slope_at(lower[i], upper[i], curvature[i], r[i])
        total += max(best * (r[i] - 0.5 * curvature[i] * best) - cap, 0.0)
    return total


@compiled(fastmath=REORDER | {"nsz", "arcp"}, error_model="numpy")
def _measure(
    runs: np.ndarray, lower: Array, upper: Array, curvature: Array, linear: Array,
    x: Array, u: Array, r: Array, gradient: Array, variables: Array, duals: Array,
) -> tuple[float, float, float, float]:  # fmt: skip
    objective = gap = primal = dual = 0.0
    for run in range(len(runs)):
        first, row = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
        for k in range(np.uint64(runs[run, 2])):
            i = first + k
            best = slope_at(lower[i], upper[i], curvature[i], r[i])
            objective += best * (r[i] - 0.5 * curvature[i] * best)
            gap += fenchel_gap(best, curvature[i], r[i], u[i])
            broken = (curvature[i] == 0.0) & ((upper[i] if r[i] > 0.0 else -lower[i]) == INFINITE)
            primal += abs(r[i]) * duals[row + k] * broken
    for j in range(len(x)):
        dual += abs(gradient[j]) * max(variables[j], abs(x[j]))
    return objective + dot(linear, x, len(x)), gap + abs(dot(gradient, x, len(x))), primal, dual
