"""How far a pair (x, u) is from optimal, measured on the problem as the caller wrote it.

Nothing here depends on how the pair was found, and every measure is free of units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plqsolve._checks import Array
from plqsolve._compile import compiled
from plqsolve._median import rough_median
from plqsolve.solver.form.scaling import Units, slopes_at
from plqsolve.solver.form.standard import INFINITE, StandardForm


@dataclass(frozen=True)
class Assessment:
    """A pair (x, u), its residuals, and the three relative measures that must be small."""

    x: Array
    u: Array
    arguments: Array  # r of each dual variable
    gradient: Array  # of the Lagrangian in x
    objective: float
    absolute_gap: float
    gap: float
    primal_residual: float
    dual_residual: float
    robust_gap: float  # relative to an objective in which outliers are capped
    distance: float  # the worst of the three on a fixed scale, for comparing iterates

    def outlier_cost(self, problem: StandardForm) -> float:
        """Return how much of the objective comes from data far beyond their term's median."""
        values = np.empty(len(self.u))
        intervals = problem.lower, problem.upper, problem.curvature
        _evaluate(*intervals, self.arguments, self.u, values)
        return _excess_of_outliers(problem, values)

    @property
    def error(self) -> float:
        """The worst of the three measures; infinite after an overflow."""
        measures = (self.gap, self.primal_residual, self.dual_residual)
        return max(measures) if np.isfinite(sum(measures) + self.objective) else np.inf


def assess(problem: StandardForm, units: Units, x: Array, u: Array, tol: float) -> Assessment:
    """Measure the pair. The dual variables must lie in their intervals."""
    r = problem.arguments(x)
    values = np.empty(len(r))
    penalties, shortfall = _evaluate(problem.lower, problem.upper, problem.curvature, r, u, values)
    by_row, bend = problem.to_rows(u), problem.hessian_times(x)
    gradient = problem.adjoint(by_row) + problem.linear + bend
    penalties += 0.5 * float((bend * x).sum())
    linear = float((problem.linear * x).sum()) + problem.constant
    absolute_gap = shortfall + abs(float((gradient * x).sum()))

    nominal = units.nominal
    # A screened problem's parts cancel; the whole of it is a sum of penalties.
    size = abs(penalties + linear) if problem.constant else penalties + abs(linear)
    floor = zero = 1e-24 * nominal
    if tol * size < min(absolute_gap, size) <= 1e-10 * nominal:
        floor, zero = _rounding_levels(problem, units, x, u, r, size)
    scale = max(size, floor / tol)
    robust_scale = scale
    if problem.nonnegative and size <= zero:  # u = 0 proves that zero is the least possible
        u, by_row, gradient, absolute_gap = 0 * u, 0 * by_row, 0 * x, size
        scale = max(scale, zero / tol)
    elif absolute_gap <= tol * scale:
        robust_scale = max(scale - _excess_of_outliers(problem, values), floor / tol)

    # The gradient is a sum of terms that must cancel. If they all vanish, it is small when
    # moving x by its own size would hardly change the objective; but a linear term never vanishes.
    pulls = np.abs(problem.linear)
    idle = min(scale, nominal) / np.maximum(units.variables, np.abs(x)) / len(x)
    forces = np.sqrt(problem.squared_adjoint(by_row**2)) + pulls + np.abs(bend)
    forces += np.where(pulls > 0, np.minimum(idle, 1e4 * pulls), idle)
    primal, dual = violation(problem, units, x, r), float((np.abs(gradient) / forces).max())
    distance = max(absolute_gap / nominal, dual)
    if problem.nonnegative:
        distance = min(distance, size / nominal)
    return Assessment(
        x,
        u,
        r,
        gradient,
        penalties + linear,
        absolute_gap,
        absolute_gap / scale,
        primal,
        dual,
        absolute_gap / robust_scale,
        max(distance, primal),
    )


def violation(problem: StandardForm, units: Units, x: Array, r: Array) -> float:
    """Return the worst violation of a constraint, relative to the terms that make up its row."""
    if not problem.constrained:
        return 0.0
    # An entry of x near zero is given a small size of its own, so that 0 <= x can be met.
    small = 1e-5 * units.typical_cost / units.cost * units.variables
    small = np.clip(np.abs(x).max(), 1e-4 * small, small)
    squares = np.zeros(problem.height)
    for block in problem.blocks:
        if block.constrains:
            squares[block.rows] = block.operator._squared_apply(x**2 + small**2)
    # An x that has strayed far beyond its units must not dwarf a contradiction in the limits.
    sizes = np.sqrt(problem.to_duals(squares))
    sizes = np.minimum(sizes, np.maximum(1e2 * units.arguments, 1e-5 * sizes))
    relative = np.abs(r) / (sizes + np.abs(problem.offset) + 1e-300)
    open_ended = np.where(r > 0, problem.upper, -problem.lower) == INFINITE
    return float(relative.max(initial=0.0, where=open_ended & (problem.curvature == 0)))


def _rounding_levels(
    problem: StandardForm, units: Units, x: Array, u: Array, r: Array, objective: float
) -> tuple[float, float]:
    """Return the gap that rounding alone would explain, and the objective that counts as zero.

    Both grow with x, and both are capped, so that a stray x cannot excuse a poor answer.
    """
    nominal, multiplier = units.nominal, problem.is_multiplier()
    errors = 2e-16 * (np.sqrt(problem.to_duals(problem.squared_apply(x**2))) + abs(problem.offset))
    slopes = np.maximum(slopes_at(problem, r - 100 * errors), slopes_at(problem, r + 100 * errors))
    slopes[multiplier] = np.abs(u[multiplier])
    rounding = float((errors * slopes).sum() + 2e-16 * np.abs(problem.linear * x).sum())
    floor = min(10 * rounding, 1e-10 * nominal, max(1e-3 * objective, 1e-12 * nominal))
    # At an objective of zero the multipliers vanish too, so the constraints get a nominal price.
    rounding += float((errors * units.typical_cost / units.arguments)[multiplier].sum())
    pushed = any(block.constrains and not block.equality for block in problem.blocks)
    adrift = pushed and np.abs(x / units.variables).max() > 1e4
    zero = min(1000 * rounding, (1e-12 if adrift else 1e-10) * nominal)
    return max(floor, 1e-24 * nominal), max(zero, 1e-24 * nominal)


def _excess_of_outliers(problem: StandardForm, values: Array) -> float:
    """Return how much of the objective comes from data far beyond their term's median."""
    excess = 0.0
    for block in problem.blocks:
        if not block.quadratic and problem.offset[block.duals].any():
            costs = values[block.duals]
            sample = costs[:: 1 + costs.size // 2000]
            if (sample := sample[sample > 0]).size > 2:
                excess += float(np.maximum(costs - 100 * rough_median(sample), 0.0).sum())
    return excess


@compiled(fastmath=True, error_model="numpy")
def _evaluate(
    lower: Array, upper: Array, curvature: Array, r: Array, u: Array, values: Array
) -> tuple[float, float]:
    """Compute each phi(r). Returns their sum, and by how much u falls short of attaining it.

    A constraint is worth 0 here, and falls short by ``abs(u*r)``.
    """
    total = shortfall = 0.0
    for i in range(len(r)):
        far = INFINITE if r[i] > 0.0 else -INFINITE
        best = min(max(r[i] / curvature[i] if curvature[i] > 0.0 else far, lower[i]), upper[i])
        best = best if abs(best) < INFINITE else 0.0
        values[i] = best * (r[i] - 0.5 * curvature[i] * best)
        total += values[i]
        shortfall += abs((best - u[i]) * (r[i] - 0.5 * curvature[i] * (best + u[i])))
    return total, shortfall
