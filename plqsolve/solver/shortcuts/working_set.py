"""A working set of columns around the interior-point method, for wide problems with a 1-norm.

A kink in the regulariser holds most variables at zero. Variable j stays there as long as its
negative gradient, (Hᵀu - linear)_j with u the slope of the loss, lies between the two slopes of its
kink. So solve on a few columns, admit those that violate this, and repeat. Once none does, each
absent variable has a dual variable that cancels its gradient exactly and adds nothing to the gap
or the residuals, so the certificate accepts the solution for the whole problem.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plqsolve._checks import Array, Indices
from plqsolve._linalg import TINY
from plqsolve.operators import Dense, Operator, Sparse
from plqsolve.operators.base import EXPANSION_LIMIT
from plqsolve.operators.matrices import as_operator
from plqsolve.penalties import Penalty, Piece
from plqsolve.penalties.calculus import Composed, Sum
from plqsolve.penalties.special import Entrywise, restricted
from plqsolve.solver.certificate import Verdict, judge
from plqsolve.solver.driver import run_lowered
from plqsolve.solver.form.limits import Limits
from plqsolve.solver.form.lowering import Lowering
from plqsolve.solver.form.standard import INFINITE, StandardForm
from plqsolve.solver.interior.loop import Run
from plqsolve.solver.options import SolverOptions
from plqsolve.solver.polish import balanced
from plqsolve.solver.result import Iteration

_FEWEST_COLUMNS = 300  # below this a solve of the whole problem is as quick
_FIRST_SIZE = 100
_ROUGH = 1e-3  # the tolerance of the rounds that only look for columns
_ROUNDS = 20
_KINKED = 0.9  # the share of the variables that must have a kink, as the others are always in
_THIN = 0.25  # the whole matrix is only multiplied, which below this density is quicker sparse
_NEARLY = 0.9  # a variable with this share of the gradient that would move it stays in the set
_FEW_WANTED = 0.02  # of the set: once so few are missing, the next round is exact
_GROWTH = 3  # new columns for each in a lasso's support: its rounds are cheap but for Hᵀu
_COST_OF_AN_ENTRY, _FIXED_COST = 100.0, 5e6  # of an iteration: its products, and its Python


def plan_working_set(H: Operator, loss: Penalty, regularizer: Penalty) -> Operator | None:
    """Return H as the method wants it, if it is wide and most entries of x have a kink at zero."""
    m, n = H.shape
    if n < max(_FEWEST_COLUMNS, m + 1) or loss.pieces() is None:
        return None
    pieces = regularizer.pieces()
    if pieces is None or any(np.any(piece.shift) for piece in pieces):
        return None
    least, most = _slopes_at_zero(pieces, n)
    if np.count_nonzero(least < most) < _KINKED * n:
        return None
    if not (isinstance(H, Sparse) and H._stored < _THIN * m * n):
        H = H._cheapest()
    return H if isinstance(H, Dense | Sparse) else None


def solve_on_working_set(
    whole: Lowering,
    H: Operator,
    z: Array,
    loss: Penalty,
    regularizer: Penalty,
    bounds: Limits | None,
    options: SolverOptions,
) -> Run | None:
    """Return an optimal run, or None if the whole problem had better be solved at once."""
    problem = _Wide(H, z, loss, regularizer, whole.linear, bounds)
    (m, n), (columns, settled) = H.shape, problem.first_columns()
    budget, history = 2.0 * _iteration_cost(m, n), list[Iteration]()
    tol = options.tol if settled else max(_ROUGH, options.tol)
    for _ in range(_ROUNDS):
        budget -= _iteration_cost(m, len(columns))
        allowed = options.max_iter - len(history[1:])
        if budget < 0 or allowed < 1:
            break
        if options.verbose:
            print(f"working set of {len(columns)} of the {n} variables, to a gap of {tol:g}")
        part = problem.restricted(columns)
        run = run_lowered(part, replace(options, tol=tol, max_iter=allowed))
        if not run.verdict.meets(tol):
            break
        history += run.history[bool(history) :]
        fit, slopes = whole.problem.blocks[0], part.duals(run.verdict.x, run.verdict.u)[0][0]
        descent = -fit.recalled(fit.operator.adjoint, -slopes) - whole.linear
        excess = problem.excess(descent)
        wanted = np.count_nonzero(np.delete(excess, columns) > 0)
        if wanted == 0 and tol == options.tol:
            verdict = _on_whole(whole.problem, columns, run.verdict, descent, tol)
            history = [row._replace(iteration=k) for k, row in enumerate(history)]
            return Run(verdict, history, run.newton) if verdict.meets(tol) else None
        if tol > options.tol:  # columns leave only in the rough rounds, so the exact ones end
            columns = columns[problem.is_nearly_active(descent)[columns]]
        if wanted <= _FEW_WANTED * len(columns):
            tol = options.tol
        columns = _enlarged(columns, excess, max(_FIRST_SIZE, len(columns)))
    if options.verbose:
        print(f"all {n} variables")
    return None


def _on_whole(
    whole: StandardForm, columns: Indices, part: Verdict, descent: Array, tol: float
) -> Verdict:
    """Judge a solution on the whole problem, where kinks cancel the absent variables' gradients."""
    x, u, absent = np.zeros(whole.size), np.zeros(len(whole.offset)), np.ones(whole.size, bool)
    x[columns], absent[columns] = part.x, False
    duals, column, _ = whole.singles
    present = np.ones(len(u), dtype=bool)
    present[duals] = ~absent[column] | (duals < whole.blocks[0].duals.stop)
    u[present] = part.u
    return judge(whole, x, balanced(whole, x, u, -descent * absent, 0.0), tol)


class _Wide:
    """The whole problem, and the slopes `least` and `most` of each variable's kink at zero."""

    def __init__(
        self,
        H: Operator,
        z: Array,
        loss: Penalty,
        regularizer: Penalty,
        linear: Array,
        bounds: Limits | None,
    ) -> None:
        self.H, self.z, self.loss, self.linear, self.bounds = H, z, loss, linear, bounds
        self._columns = H.tosparse().tocsc() if isinstance(H, Sparse) else H.toarray()
        self.pieces = regularizer._entrywise_pieces("regularizer")
        self.least, self.most = _slopes_at_zero(self.pieces, H.shape[1])
        if bounds is not None:  # a bound at zero cancels any gradient; one beyond it leaves no kink
            self.least[bounds.lb == 0], self.most[bounds.ub == 0] = -np.inf, np.inf
            self.most[(bounds.lb > 0) | (bounds.ub < 0)] = -np.inf
        self.norms = np.sqrt(H._squared_adjoint(np.ones(len(z))) + TINY)

    def negative_gradient(self, u: Array) -> Array:
        return self.H.adjoint(u) - self.linear

    def excess(self, descent: Array) -> Array:
        """Return how far each entry is beyond its kink, in units of u; infinite without one."""
        beyond = np.maximum(descent - self.most, self.least - descent) / self.norms
        return np.where(self.least < self.most, beyond, np.inf)

    def is_nearly_active(self, descent: Array) -> NDArray[np.bool_]:
        """Return which variables are away from zero, or nearly so."""
        return (descent >= _NEARLY * self.most) | (descent <= _NEARLY * self.least)

    def first_columns(self) -> tuple[Indices, bool]:
        """Return the columns to start with, and whether they are likely to be all that count."""
        pieces = self.loss._entrywise_pieces("loss")
        slope = np.zeros(len(self.z))
        for lower, upper, curvature, shift in pieces:
            slope += np.clip(np.nan_to_num((self.z - shift) / curvature), lower, upper)
        excess = self.excess(self.negative_gradient(slope))
        columns = _enlarged(np.flatnonzero(excess == np.inf), excess, _FIRST_SIZE)
        lower, upper, curvature, shift = pieces[0]
        squares = len(pieces) == 1 and np.all(np.isinf(lower) & np.isinf(upper) | (upper == lower))
        plain = self.bounds is None and not self.linear.any() and len(self.pieces) == 1
        if squares and plain and np.array_equal(self.least, -self.most):
            roots = np.where(upper > lower, np.sqrt(np.divide(1.0, curvature)), 0.0)
            return self._lasso_support(columns, np.broadcast_to(roots, self.z.shape), shift)
        return columns, False

    def _lasso_support(self, columns: Indices, roots: Array, shift: Array) -> tuple[Indices, bool]:
        """Do the rough rounds of a lasso by the active-set method, which is far quicker there.

        `roots` holds the square root of each sample's weight.
        """
        # Imported here to spare every other fit the loading of these kernels.
        from plqsolve.solver.shortcuts.free_columns import apart_from_free
        from plqsolve.solver.shortcuts.lasso import lasso_path

        z = roots * (self.z - shift)
        for _ in range(_ROUNDS):
            if isinstance(self.H, Sparse) and len(z) * len(columns) > EXPANSION_LIMIT // 2:
                break  # the method is dense
            columns = columns[np.argsort(self.most[columns] == 0, kind="stable")]
            slopes = self.most[columns]
            A: Any = self._columns[:, columns]
            A = (A.toarray() if isinstance(self.H, Sparse) else A) * roots[:, None]
            A /= np.where(slopes > 0, slopes, 1.0)
            x = apart_from_free(lasso_path, A, z, np.ones(1), int(np.sum(slopes == 0)))[0][0]
            excess = self.excess(self.negative_gradient(roots * (z - A @ x)))
            support = np.sort(columns[(x != 0) | (slopes == 0)])
            if not np.any(np.delete(excess, columns) > 0):
                return (support if len(support) else columns[:1]), True
            columns = _enlarged(support, excess, max(_FIRST_SIZE, _GROWTH * len(support)))
        return columns, False

    def restricted(self, columns: Indices) -> Lowering:
        """Return the problem with the other variables held at zero."""
        pieces, bounds = restricted(self.pieces, columns), self.bounds
        if bounds is not None:
            bounds = bounds._replace(lb=bounds.lb[columns], ub=bounds.ub[columns])
        fit = Composed(self.loss, -as_operator(self._columns[:, columns]), self.z)
        objective = Sum((fit, Entrywise(pieces, len(columns))))
        return Lowering(objective, self.linear[columns], bounds, [])


def _slopes_at_zero(pieces: tuple[Piece, ...], n: int) -> tuple[Array, Array]:
    least, most = np.zeros((2, n))
    for lower, upper, curvature, _ in pieces:
        least += np.where(curvature == 0, lower, 0.0)
        most += np.where(curvature == 0, upper, 0.0)
    return least, most


def _enlarged(columns: Indices, excess: Array, count: int) -> Indices:
    """Add the `count` other columns with the largest excess."""
    order = -np.minimum(excess, INFINITE)
    order[columns] = -np.inf
    size = min(len(columns) + count, len(order))
    return np.sort(np.argpartition(order, size - 1)[:size])


def _iteration_cost(m: int, n: int) -> float:
    """Return the multiply-adds of an iteration, with an allowance for its fixed costs."""
    side = min(m, n)
    return 0.5 * m * n * side + side**3 / 3 + _COST_OF_AN_ENTRY * m * n + _FIXED_COST
