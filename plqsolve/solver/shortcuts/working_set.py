"""A working set of columns around the interior-point method, for wide problems with a 1-norm.

A kink in the regulariser holds most variables at zero. Variable j stays there as long as the
*pull* on it, (Hᵀu - linear)_j with u the slope of the loss, lies between the two slopes of its
kink. So solve on a few columns, admit those whose pull is too strong, and repeat. Once none is,
each absent variable has a dual variable that balances its pull exactly and adds nothing to the
gap or the residuals: the certificate of the small problem is one of the whole.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from plqsolve._checks import Array, Indices
from plqsolve.operators import Dense
from plqsolve.operators.matrices import as_operator
from plqsolve.penalties import Penalty, Piece
from plqsolve.penalties.calculus import Composed, Sum
from plqsolve.penalties.special import Entrywise
from plqsolve.solver.driver import solve_lowered
from plqsolve.solver.form.limits import Limits
from plqsolve.solver.form.lowering import Lowering
from plqsolve.solver.options import SolverOptions
from plqsolve.solver.result import Result

_FEWEST_COLUMNS = 300  # below this a solve of the whole problem is as quick
_FIRST_SIZE = 100
_ROUGH = 1e-3  # the tolerance of the rounds that only look for columns
_ROUNDS = 20


def suits_working_set(shape: tuple[int, int], loss: Penalty, regularizer: Penalty) -> bool:
    """Say whether the problem is wide, and its regulariser has a kink at zero for most entries."""
    m, n = shape
    if n < max(_FEWEST_COLUMNS, m + 1) or loss.pieces() is None:
        return False
    pieces = regularizer.pieces()
    if pieces is None or any(np.any(piece.shift) for piece in pieces):
        return False
    least, most = _slopes_at_zero(pieces, n)
    return bool(np.count_nonzero(least < most) >= 0.9 * n)


def solve_on_working_set(
    H: Dense,
    z: Array,
    loss: Penalty,
    regularizer: Penalty,
    linear: Array,
    bounds: Limits | None,
    options: SolverOptions,
) -> Result | None:
    """Return an optimal result, or None if the whole problem had better be solved at once."""
    problem = _Wide.of(H, z, loss, regularizer, linear, bounds)
    m, n = H.shape
    with np.errstate(all="ignore"):
        columns, settled = problem.first_columns()
    budget, rounds = 2.0 * _iteration_cost(m, n), list[Result]()
    tol = options.tol if settled else max(_ROUGH, options.tol)
    for _ in range(_ROUNDS):
        budget -= _iteration_cost(m, len(columns))
        allowed = options.max_iter - sum(done.iterations for done in rounds)
        if budget < 0 or allowed < 1:
            break
        if options.verbose:
            print(f"working set of {len(columns)} of the {n} variables, to a gap of {tol:g}")
        result = problem.solve(columns, replace(options, tol=tol, max_iter=allowed))
        if not result.success:
            break
        rounds.append(result)
        pull = problem.pull(result.duals[0])
        excess = problem.excess(pull)
        outside = np.ones(n, dtype=bool)
        outside[columns] = False
        wanted = np.count_nonzero(excess[outside] > 0)
        if wanted == 0 and tol == options.tol:
            return problem.whole_result(rounds, columns, pull)
        if tol > options.tol:  # columns leave only in the rough rounds, so the exact ones end
            columns = columns[problem.is_taut(pull)[columns]]
        if wanted <= 0.02 * len(columns):
            tol = options.tol
        columns = _enlarged(columns, excess, max(_FIRST_SIZE, len(columns)))
    if options.verbose:
        print(f"all {n} variables")
    return None


@dataclass(frozen=True)
class _Wide:
    """The whole problem, and the pulls between which each variable rests at zero."""

    H: Dense
    z: Array
    loss: Penalty
    pieces: tuple[Piece, ...]  # of the regulariser
    linear: Array
    bounds: Limits | None
    least: Array
    most: Array
    norms: Array  # of the columns

    @classmethod
    def of(
        cls,
        H: Dense,
        z: Array,
        loss: Penalty,
        regularizer: Penalty,
        linear: Array,
        bounds: Limits | None,
    ) -> _Wide:
        pieces = regularizer._entrywise_pieces("regularizer")
        least, most = _slopes_at_zero(pieces, H.shape[1])
        if bounds is not None:  # a bound at zero withstands any pull; one beyond it is a pull
            _, lower, upper = bounds
            least[lower == 0], most[upper == 0] = -np.inf, np.inf
            most[(lower > 0) | (upper < 0)] = -np.inf
        norms = np.sqrt(H._squared_adjoint(np.ones(len(z))))
        return cls(H, z, loss, pieces, linear, bounds, least, most, np.maximum(norms, 1e-150))

    def pull(self, u: Array) -> Array:
        return self.H.adjoint(u) - self.linear

    def excess(self, pull: Array) -> Array:
        """Return how far each pull is beyond its kink, in units of u; infinite without a kink."""
        beyond = np.maximum(pull - self.most, self.least - pull) / self.norms
        return np.where(self.least < self.most, beyond, np.inf)

    def is_taut(self, pull: Array) -> NDArray[np.bool_]:
        """Return which variables are away from zero, or nearly pulled away."""
        return (pull >= 0.9 * self.most) | (pull <= 0.9 * self.least)

    def first_columns(self) -> tuple[Indices, bool]:
        """Return the columns to start with, and whether they are likely to be all that count."""
        pieces = self.loss._entrywise_pieces("loss")
        slope = np.zeros(len(self.z))
        for lower, upper, curvature, shift in pieces:
            slope += np.clip(np.nan_to_num((self.z - shift) / curvature), lower, upper)
        excess = self.excess(self.pull(slope))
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
            columns = columns[np.argsort(self.most[columns] == 0, kind="stable")]
            slopes = self.most[columns]
            A = self.H.toarray()[:, columns] * roots[:, None] / np.where(slopes > 0, slopes, 1.0)
            x = apart_from_free(lasso_path, A, z, np.ones(1), int(np.sum(slopes == 0)))[0][0]
            excess = self.excess(self.pull(roots * (z - A @ x)))
            support = np.sort(columns[(x != 0) | (slopes == 0)])
            if not np.any(np.delete(excess, columns) > 0):
                return (support if len(support) else columns[:1]), True
            columns = _enlarged(support, excess, max(_FIRST_SIZE, 3 * len(support)))
        return columns, False

    def solve(self, columns: Indices, options: SolverOptions) -> Result:
        """Solve with the other variables held at zero."""
        pieces = tuple(
            Piece(*(field[columns] if np.ndim(field) else field for field in piece))
            for piece in self.pieces
        )
        bounds = self.bounds
        if bounds is not None:
            bounds = bounds._replace(lb=bounds.lb[columns], ub=bounds.ub[columns])
        fit = Composed(self.loss, -as_operator(self.H.toarray()[:, columns]), self.z)
        objective = Sum((fit, Entrywise(pieces, len(columns))))
        return solve_lowered(Lowering(objective, self.linear[columns], bounds, []), options)

    def whole_result(self, rounds: list[Result], columns: Indices, pull: Array) -> Result:
        """Extend the last round's result to all the variables, with the history of every round."""
        last, n = rounds[-1], len(pull)
        x, slopes = np.zeros(n), np.clip(pull, *_slopes_at_zero(self.pieces, n))
        bound_multipliers = pull - slopes
        x[columns], slopes[columns] = last.x, last.duals[1]
        bound_multipliers[columns] = last.bound_multipliers
        history = np.concatenate([rounds[0].history[:1], *(done.history[1:] for done in rounds)])
        history["iteration"] = np.arange(len(history))
        return replace(
            last,
            x=x,
            iterations=len(history) - 1,
            duals=[last.duals[0], slopes],
            bound_multipliers=bound_multipliers,
            history=history,
        )


def _slopes_at_zero(pieces: tuple[Piece, ...], n: int) -> tuple[Array, Array]:
    least, most = np.zeros((2, n))
    for lower, upper, curvature, _ in pieces:
        least += np.where(curvature == 0, lower, 0.0)
        most += np.where(curvature == 0, upper, 0.0)
    return least, most


def _enlarged(columns: Indices, excess: Array, count: int) -> Indices:
    """Add the `count` other columns that are pulled hardest."""
    order = -np.minimum(excess, 1e300)
    order[columns] = -np.inf
    size = min(len(columns) + count, len(order))
    return np.sort(np.argpartition(order, size - 1)[:size])


def _iteration_cost(m: int, n: int) -> float:
    """Return the multiply-adds of an iteration, with an allowance for its fixed costs."""
    side = min(m, n)
    return 0.5 * m * n * side + side**3 / 3 + 100.0 * m * n + 5e6
