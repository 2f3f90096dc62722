"""Set aside the residuals whose side of every kink is already plain.

After two or three iterations on a long record, x is close enough that nearly every residual lies
safely on one stretch of its penalty. Those add up to a linear or quadratic function of x, and the
run goes on with the few rows that are left.
This is a guess (the idea is Portnoy and Koenker's, 1997), so the answer counts only after it has
been assessed on the whole problem.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from plqsolve._checks import Array, Indices
from plqsolve.operators import Sparse
from plqsolve.operators.matrices import as_operator
from plqsolve.solver.form.standard import Block, StandardForm, renumbered, runs_of
from plqsolve.solver.interior import steps
from plqsolve.solver.interior.state import State

_COST_OF_A_DUAL = 1500.0  # in an iteration, in the multiply-adds of a dense Gram matrix
_COST_OF_AN_ENTRY = 100.0  # of a kept row, in the products of an iteration
_LEAST_SAVING, _LEAST_SHARE = 1e7, 0.3  # of an iteration, which repay setting the problem up
_LARGEST = 2**23  # entries in the rows that are kept


@dataclass(frozen=True)
class Reduction:
    """A smaller problem, and how it sits in the whole."""

    problem: StandardForm
    kept: Indices  # the dual variables that remain
    u: Array  # each of the others is u + weight*r
    weight: Array
    hidden_cost: float  # of outliers, left out so that they cannot inflate the objective

    def whole_u(self, whole: StandardForm, r: Array, kept_u: Array) -> Array:
        """Return the whole problem's dual variables, given its arguments and the kept ones."""
        u = self.u.copy()
        if self.weight.any():
            u = np.clip(u + self.weight * r, whole.lower, whole.upper)
        u[self.kept] = kept_u
        return u


def screen(problem: StandardForm, at: State, earlier: Array, margin: float) -> Reduction | None:
    """Fix the dual variables that are `margin` times their last move from a kink, if that pays."""
    block = max(problem.blocks, key=_iteration_cost)
    n, span, cost = problem.size, block.duals, _iteration_cost(block)
    if block.quadratic or block.constrains or cost < _LEAST_SAVING:
        return None
    (u, weight), undecided = np.zeros((2, len(at.u))), np.ones(len(at.u), dtype=bool)
    count = steps.decide(
        problem.lower[span],
        problem.upper[span],
        problem.curvature[span],
        at.arguments[span],
        earlier[span],
        margin,
        u[span],
        weight[span],
        undecided[span],
    )
    saving = cost - count * (_COST_OF_A_DUAL + n * (0.5 * n + _COST_OF_AN_ENTRY))
    if count == 0 or saving < max(_LEAST_SHARE * cost, _LEAST_SAVING) or count * n > _LARGEST:
        return None

    kept = np.flatnonzero(undecided)
    slopes = u + weight * at.arguments
    value = float((slopes * (at.arguments - 0.5 * problem.curvature * slopes)).sum())
    hidden = min(at.outlier_cost, value)
    # The function that replaces them has their value and gradient at x.
    linear, hessian = block.operator.adjoint(problem.to_rows(slopes)[block.rows]), problem.hessian
    constant = problem.constant + value - hidden - float((linear * at.x).sum())
    if weight.any():
        gram = block.operator.gram(problem.to_rows(weight)[block.rows])
        bend = as_operator(gram).apply(at.x)
        linear, constant = linear - bend, constant + 0.5 * float((bend * at.x).sum())
        hessian = as_operator(gram if hessian is None else gram + hessian.toarray())
    smaller = replace(
        _with_duals(problem, block, kept),
        linear=problem.linear + linear,
        hessian=hessian,
        constant=constant,
        nonnegative=False,
    )
    return Reduction(smaller, kept, u, weight, hidden)


def _iteration_cost(block: Block) -> float:
    if block.quadratic or isinstance(block.operator, Sparse):
        return 0.0
    return block.operator._gram_cost + _COST_OF_A_DUAL * (block.duals.stop - block.duals.start)


def _with_duals(problem: StandardForm, screened: Block, kept: Indices) -> StandardForm:
    """Return the problem with only these dual variables, and only their rows of one block."""
    row = problem.row_of_each_dual()[kept]
    needed = np.ones(problem.height, dtype=bool)
    needed[screened.rows] = False
    needed[row] = True
    rows = np.flatnonzero(needed)
    smaller, blocks = problem.with_duals(kept), []
    for old, block in zip(problem.blocks, smaller.blocks, strict=True):
        operator = block.operator
        if old is screened:
            operator = as_operator(operator.rows(np.flatnonzero(needed[block.rows])))
        blocks.append(replace(block, operator=operator, rows=renumbered(block.rows, rows)))
    return replace(smaller, blocks=tuple(blocks), runs=runs_of(np.searchsorted(rows, row), 0))
