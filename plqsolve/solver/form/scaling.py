"""The natural size of everything in a problem.

Newton's method does not depend on units. The starting point, the regularisation of a
factorisation, the choice of pivots and the meaning of "small" all do, and each takes its units
from here, so the caller's matrices are never rescaled or copied.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plqsolve._checks import Array, Indices, Mask
from plqsolve._compile import compiled
from plqsolve._linalg import TINY, copy_into
from plqsolve._median import rough_median
from plqsolve.solver.form.standard import INFINITE, USUAL, StandardForm

TOO_EXTREME = "the data are too large or too small to square in double precision"
_SWEEPS = 20  # of balancing: each carries a scale one constraint further
_SLACK_VOTE = 0.1  # of a limit that x = 0 meets, which may lie anywhere, beside one that it breaks
_FAINT_VOTE = 1e-4  # of a limit that is not USUAL, which so counts only where nothing else does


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
        """A cautious size of the whole objective."""
        return self.typical_cost * self.count

    @classmethod
    def of(cls, problem: StandardForm) -> Units:
        """Estimate the units from the data in the penalties, or else from the constraints."""
        multiplier = problem.is_multiplier
        width = np.where(multiplier, 0.0, np.maximum(-problem.lower, problem.upper))
        costs, guess = entry_costs(problem, problem.offset), np.full(problem.size, np.inf)
        if not (has_data := costs.any()):
            guess, costs = _without_data(problem)
        costs = costs[costs > 0] if costs.any() else np.ones(1)
        median = rough_median(costs)
        cost = float(costs.mean()) if has_data else median

        arguments = np.maximum(cost / width, np.sqrt(cost * problem.curvature))
        weights = cost / arguments**2
        variables = np.minimum(np.sqrt(cost / _diagonal(problem, weights)), guess)
        if not np.isfinite(variables).all():
            variables = _balanced(problem, variables)
        if problem.constrained:
            reach = np.sqrt(problem.to_duals(problem.squared_apply(variables**2)))
            reach = np.where(reach > 0, reach, np.where(problem.offset, abs(problem.offset), 1.0))
            arguments[multiplier] = reach[multiplier]
            # An inequality with room to spare says little about x, however it is scaled.
            room = np.where(_forcing(problem), 0.0, problem.offset)
            weights[multiplier] = (cost / (reach**2 + room**2))[multiplier]
        if not (0 < cost < INFINITE**2 and (variables > 0).all()):
            raise ValueError(TOO_EXTREME)
        return cls(cost, min(median, cost), costs.size, variables, arguments, weights)


def slopes_at(problem: StandardForm, r: Array) -> Array:
    """Return the size of each penalty's slope at r, and zero for a constraint."""
    steepest = np.where(r > 0, problem.upper, -problem.lower)
    slopes = np.fmin(steepest, np.abs(r) / problem.curvature)
    return np.where(slopes < INFINITE, slopes, 0.0)


def entry_costs(problem: StandardForm, r: Array) -> Array:
    """Return the value of each penalty at r, to within a factor of two."""
    return np.abs(r) * slopes_at(problem, r)


def _diagonal(problem: StandardForm, weights: Array) -> Array:
    return problem.squared_adjoint(problem.to_rows(weights)) + problem.hessian_diagonal


def _forcing(problem: StandardForm) -> Mask:
    """Return which constraints x = 0 violates."""
    return problem.is_multiplier & problem.is_steep(problem.offset) & (problem.offset != 0)


def _without_data(problem: StandardForm) -> tuple[Array, Array]:
    """Return units and costs when no penalty has an offset, as in a linear program."""
    bends = _diagonal(problem, np.where(problem.curvature > 0, 1.0 / problem.curvature, 0.0))
    known = np.full(problem.size, np.inf)
    if not problem.constrained and (pulled := (bends > 0) & (problem.linear != 0)).any():
        known = np.sqrt(np.mean(problem.linear[pulled] ** 2 / bends[pulled]) / bends)
    variables = _balanced(problem, known, np.abs(problem.linear) / bends)
    costs = np.abs(problem.linear) * variables + problem.hessian_diagonal * variables**2
    if problem.lifting and costs[problem.lifting.first :].any():  # the data are in the links
        return variables, costs[problem.lifting.first :]
    if costs.any():
        return variables, costs
    reach = np.sqrt(problem.to_duals(problem.squared_apply(variables**2)))
    costs = entry_costs(problem, reach) + entry_costs(problem, -reach)
    # A regulariser's cost is wildly high for a variable with a tiny column, which will not be used.
    return variables, np.minimum(costs, costs.min(initial=np.inf, where=costs > 0))


def _balanced(problem: StandardForm, known: Array, hints: Array | None = None) -> Array:
    """Fill in the infinite units so that the terms and limits of each constraint are alike.

    That is least squares in their logarithms (Curtis and Reid, 1972), so no one entry decides.
    """
    rows = problem.row_of_each_dual()
    blocks = [
        b.operator.tosparse() if b.constrains else sparse.csr_array(b.operator.shape)
        for b in problem.blocks
    ]
    counts = np.concatenate([np.diff(block.indptr) for block in blocks])
    row = np.repeat(np.arange(problem.height), counts)
    column = np.concatenate([block.indices for block in blocks]).astype(np.intp)
    logs = np.log(np.abs(np.concatenate([block.data for block in blocks])) + TINY)

    limited = problem.is_multiplier & (problem.offset != 0) & (counts[rows] > 0)
    limits, rows = np.log(np.abs(problem.offset[limited])), rows[limited]
    usual = np.abs(limits - (np.bincount(row, logs, problem.height) / counts)[rows]) < np.log(USUAL)
    votes = np.where(_forcing(problem)[limited], 1.0, _SLACK_VOTE) * np.where(
        usual, 1.0, _FAINT_VOTE
    )
    row_votes, row_wishes = (
        np.bincount(rows, v, problem.height) + 0.0 for v in (votes, votes * limits)
    )

    held = np.isfinite(known)
    wishes = np.log(np.where(held, known, 1.0 if hints is None else hints))
    column_votes = np.where(
        held, 1 / _FAINT_VOTE, _SLACK_VOTE * np.isfinite(wishes) * (hints is not None)
    )
    wishes = np.where(column_votes > 0, wishes, np.median(wishes[held]) if held.any() else 0.0)
    _balance(row, column, logs, row_votes, row_wishes, column_votes, wishes)
    return np.where(held, known, np.exp(wishes))


@compiled(error_model="numpy")
def _balance(
    row: Indices,
    column: Indices,
    logs: Array,
    row_votes: Array,
    row_wishes: Array,
    votes: Array,
    x: Array,
) -> None:
    """Improve the logarithms x of the units by turns with those of the rows' sizes.

    The entries of x as they come, and the limits, draw them with so many votes.
    """
    wishes, sizes, sums = votes * x, np.empty(len(row_votes)), np.empty(len(x))
    row_counts, counts = row_votes.copy(), votes.copy()
    for k in range(len(logs)):
        row_counts[row[k]] += 1
        counts[column[k]] += 1
    for _ in range(_SWEEPS):
        copy_into(sizes, row_wishes, len(sizes))
        for k in range(len(logs)):
            sizes[row[k]] += logs[k] + x[column[k]]
        shift = total = 0.0  # of all the units at once, which turns alone would find slowly
        for i in range(len(sizes)):
            sizes[i] /= max(row_counts[i], TINY)
            shift, total = shift + row_wishes[i] - row_votes[i] * sizes[i], total + row_votes[i]
        for j in range(len(x)):
            sums[j], shift, total = wishes[j], shift + wishes[j] - votes[j] * x[j], total + votes[j]
        shift /= max(total, TINY)
        for k in range(len(logs)):
            sums[column[k]] += sizes[row[k]] + shift - logs[k]
        for j in range(len(x)):
            x[j] = sums[j] / counts[j] if counts[j] else x[j] + shift
