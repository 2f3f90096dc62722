"""The natural size of everything in a problem.

Newton's method does not depend on units. The starting point, the regularisation of a
factorisation, the choice of pivots and the meaning of "small" all do, and each takes its units
from here, so the caller's matrices are never rescaled or copied.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plqsolve._checks import Array
from plqsolve._median import rough_median
from plqsolve.solver.form.standard import INFINITE, StandardForm


@dataclass(frozen=True)
class Units:
    """Sizes that change with the caller's units as the things that they measure do."""

    cost: float  # the mean value of one penalised entry at x = 0
    typical_cost: float  # the median, which outliers do not move
    count: int  # how many entries those are taken over
    variables: Array  # the change in each variable that adds about `cost`
    arguments: Array  # the same for the argument of each dual variable
    weights: Array  # cost / arguments**2: a stand-in for 1/T before there is an iterate

    @property
    def nominal(self) -> float:
        """A cautious size of the whole objective, on which the floors of the measures rest."""
        return self.typical_cost * self.count

    @classmethod
    def of(cls, problem: StandardForm) -> Units:
        """Estimate the units from the data in the penalties, or else from the constraints."""
        multiplier = problem.is_multiplier()
        width = np.maximum(-problem.lower, problem.upper)
        width[multiplier] = 0.0
        costs = entry_costs(problem, problem.offset)
        guess = np.full(problem.size, np.inf)
        has_data = costs.any()
        if not has_data:
            guess, costs = _without_data(problem, multiplier)
        costs = costs[costs > 0] if costs.any() else np.ones(1)
        median = rough_median(costs)
        cost = float(costs.mean()) if has_data else median
        typical = min(median, cost)

        arguments = np.maximum(cost / width, np.sqrt(cost * problem.curvature))
        weights = cost / arguments**2
        diagonal = _diagonal(problem, weights)
        variables = np.minimum(np.sqrt(cost / diagonal), guess)
        if not np.isfinite(variables).all():
            variables = _from_constraints(problem, multiplier, variables)
        if multiplier.any():
            reach = np.sqrt(problem.to_duals(problem.squared_apply(variables**2)))
            reach = np.where(reach > 0, reach, np.where(problem.offset, abs(problem.offset), 1.0))
            arguments[multiplier] = reach[multiplier]
            # An inequality with room to spare says little about x, however it is scaled.
            room = np.where(_forcing(problem, multiplier), 0.0, problem.offset)
            weights[multiplier] = (cost / (reach**2 + room**2))[multiplier]
        return cls(cost, typical, costs.size, variables, arguments, weights)


def slopes_at(problem: StandardForm, r: Array) -> Array:
    """Return the size of each penalty's slope at r, and zero for a constraint."""
    steepest = np.where(r > 0, problem.upper, -problem.lower)
    slopes = np.fmin(steepest, np.abs(r) / problem.curvature)
    return np.where(slopes < INFINITE, slopes, 0.0)


def entry_costs(problem: StandardForm, r: Array) -> Array:
    """Return the value of each penalty at r, to within a factor of two."""
    return np.abs(r) * slopes_at(problem, r)


def _diagonal(problem: StandardForm, weights: Array) -> Array:
    return problem.squared_adjoint(problem.to_rows(weights)) + problem.hessian_diagonal()


def _forcing(problem: StandardForm, multiplier: np.ndarray) -> np.ndarray:
    """Return which constraints x = 0 violates."""
    open_above, open_below = problem.upper == INFINITE, problem.lower == -INFINITE
    return multiplier & np.where(problem.offset > 0, open_above, open_below & (problem.offset < 0))


def _from_constraints(problem: StandardForm, multiplier: np.ndarray, known: Array) -> Array:
    """Fill in the units that are infinite, from the constraints that those variables enter."""
    forced = np.where(_forcing(problem, multiplier), problem.offset**2, 0.0)
    squares = known**2
    norms = problem.to_duals(problem.squared_apply(np.ones(problem.size)))
    inverse = np.where(multiplier & (norms > 0), 1.0 / norms, 0.0)
    for _ in range(3):
        missing = ~np.isfinite(squares)
        settled = np.where(missing, 0.0, squares)
        sizes = inverse * (forced + problem.to_duals(problem.squared_apply(settled)))
        for block in problem.blocks:
            if block.constrains:  # one row that happens to be small should not decide
                sizes[block.duals] += 0.1 * sizes[block.duals].mean()
        shares = np.where(sizes > 0, inverse, 0.0)
        total = problem.squared_adjoint(problem.to_rows(shares))
        found = problem.squared_adjoint(problem.to_rows(shares * sizes)) / total**2
        squares = np.where(missing & (found > 0), found, squares)
    missing = ~np.isfinite(squares)
    if missing.any():
        default = 1.0 if missing.all() else np.median(squares[~missing])
        room = np.where(multiplier & (problem.offset != 0), 1.0 / problem.offset**2, 0.0)
        within = 1.0 / problem.squared_adjoint(problem.to_rows(room))
        squares[missing] = np.minimum(default, within[missing])
    return np.sqrt(squares)


def _without_data(problem: StandardForm, multiplier: np.ndarray) -> tuple[Array, Array]:
    """Return units and costs when no penalty has an offset, as in a linear program."""
    known, forcing = np.full(problem.size, np.inf), _forcing(problem, multiplier)
    if not forcing.any():
        bends = _diagonal(problem, np.where(problem.curvature > 0, 1.0 / problem.curvature, 0.0))
        if (pulled := (bends > 0) & (problem.linear != 0)).any():
            depth = np.mean(problem.linear[pulled] ** 2 / bends[pulled])
            known = np.sqrt(depth / bends)
    variables = _from_constraints(problem, multiplier, known)
    costs = np.abs(problem.linear) * variables + problem.hessian_diagonal() * variables**2
    # A loss that was written with extra variables has its data in the constraints on them.
    data_rows = np.zeros(problem.height)
    for block in problem.blocks:
        data_rows[block.rows] = forcing[block.duals].any()
    if (of_data := costs[problem.squared_adjoint(data_rows) > 0]).any():
        return variables, of_data
    if not costs.any():
        reach = np.sqrt(problem.to_duals(problem.squared_apply(variables**2)))
        costs = entry_costs(problem, reach) + entry_costs(problem, -reach)
    # A regulariser's cost is wildly high for a variable with a tiny column, which will not be used.
    return variables, np.minimum(costs, costs.min(initial=np.inf, where=costs > 0))
