"""Solve one problem for many regularisation weights, each from the solution before it."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from plqsolve._checks import Array, real_matrix, real_vector, whole_number
from plqsolve._progress import bar
from plqsolve._threads import single_thread
from plqsolve.penalties import Penalty, Piece, SumSquares
from plqsolve.penalties.base import check_penalty
from plqsolve.penalties.special import (
    as_kinked,
    on_leading_entries,
    one_norm_weight,
    square_weight,
    uniform_pieces,
)
from plqsolve.solver.api import solve_quietly
from plqsolve.solver.certificate import judge_path
from plqsolve.solver.options import SolverOptions
from plqsolve.solver.path.methods import kinked_path, smooth_path
from plqsolve.solver.result import ConvergenceWarning
from plqsolve.solver.shortcuts.free_columns import Method, apart_from_free
from plqsolve.solver.shortcuts.lasso import lasso_path

__all__ = ["RegularizationPath", "solve_path"]

_SUM_SQUARES = SumSquares()


@dataclass(frozen=True, eq=False)
class RegularizationPath:
    """The outcome of `solve_path`: a row for each weight, in the caller's order.

    Attributes
    ----------
    gammas : ndarray, shape (k,)
        The weights.
    x : ndarray, shape (k, n)
        The solutions.
    objective : ndarray, shape (k,)
        The objective at each.
    gap : ndarray, shape (k,)
        The duality gap, relative to the objective.
    success : ndarray of bool, shape (k,)
        Whether the tolerance was met.
    cold : ndarray of bool, shape (k,)
        Whether the point took a solve of its own by `plqsolve.solve`.
    """

    gammas: Array
    x: Array
    objective: Array
    gap: Array
    success: NDArray[np.bool_]
    cold: NDArray[np.bool_]


def solve_path(
    H: ArrayLike,
    z: ArrayLike,
    gammas: ArrayLike,
    loss: Penalty = _SUM_SQUARES,
    regularizer: Penalty = _SUM_SQUARES,
    *,
    free: int = 0,
    tol: float = 1e-8,
    progress: bool | None = None,
) -> RegularizationPath:
    """Minimise ``loss(z - H @ x) + gamma * regularizer(x)`` for each gamma.

    Any penalties work, by one `plqsolve.solve` a weight. Two families cost little more than a
    few such solves in all: a quadratic regulariser with a loss that is piecewise linear (`L1`,
    `Quantile`, `Vapnik`, `Hinge`) or smooth (`SumSquares`, `Huber` and its kin), and the lasso.
    There each point is certified as a solve is, and solved afresh if it fails.

    Parameters
    ----------
    H : array_like, shape (m, n)
        The regressors, as a dense matrix.
    z : array_like, shape (m,)
        The data.
    gammas : array_like, shape (k,)
        Positive weights, in any order.
    loss, regularizer : Penalty, default SumSquares()
        The penalties on the residuals and on x.
    free : int, default 0
        The last `free` entries of x, an intercept say, are left out of the regulariser.
    tol : float, default 1e-8
        The relative duality gap to reach.
    progress : bool, optional
        As in `plqsolve.minimize`.

    Returns
    -------
    RegularizationPath

    Warns
    -----
    ConvergenceWarning
        If some point does not meet the tolerance.

    Examples
    --------
    As the weight falls, the 1-norm fit of a constant rises from zero to the median:

    >>> import numpy as np, plqsolve as plq
    >>> from plqsolve.solver.path import solve_path
    >>> path = solve_path(np.ones((3, 1)), [1, 2, 50], [3, 1, 0.1], loss=plq.L1())
    >>> path.x.round(6).ravel().tolist(), bool(path.success.all())
    ([0.5, 1.0, 2.0], True)
    """
    matrix = real_matrix(H, "H")
    matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
    data, weights = real_vector(z, "z"), real_vector(gammas, "gammas").copy()
    m, n = matrix.shape
    if len(data) != m:
        raise ValueError(f"z has length {len(data)}, but H has {m} rows")
    if len(weights) == 0 or weights.min() <= 0:
        raise ValueError(f"gammas must be one or more positive numbers, got {weights}")
    if whole_number(free, "free", least=0) > n:
        raise ValueError(f"free is {free}, but H has only {n} columns")
    check_penalty(loss, "loss", m, "H has {} rows")
    check_penalty(regularizer, "regularizer", n - free, "H has {} columns that are not free")
    with bar(progress, "Solving", iterations=True):
        path = follow_path(matrix, data, weights, loss, regularizer, free, SolverOptions(tol))
    if not path.success.all():
        message = f"{np.sum(~path.success)} of {len(weights)} points of the path did not converge"
        warnings.warn(f"{message}: see its success", ConvergenceWarning, stacklevel=2)
    return path


def follow_path(
    matrix: Array,
    data: Array,
    weights: Array,
    loss: Penalty,
    regularizer: Penalty,
    free: int,
    options: SolverOptions,
) -> RegularizationPath:
    """Do as `solve_path` does, with no check of the arguments and no warning."""
    n = matrix.shape[1]
    x = np.zeros((len(weights), n))
    objective, gap = np.full((2, len(weights)), np.inf)
    cold = np.ones(len(weights), dtype=bool)
    if (method := _fast_method(loss, regularizer)) is not None and free < n:
        order, u = np.argsort(-weights), np.empty((len(weights), len(data)))
        with np.errstate(all="ignore"), single_thread():
            x[order], u[order] = apart_from_free(method, matrix, data, weights[order], free)
            pieces, bend = uniform_pieces(loss) or (), square_weight(regularizer)
            prior = Piece(-np.inf, np.inf, 0.5 / bend) if bend else uniform_pieces(regularizer)[0]  # type: ignore[index]
            duals = _by_piece(loss, u, matrix, data, x).reshape(len(x), len(pieces), -1)
            objective, gap, optimal = judge_path(
                matrix, data, pieces, prior, free, weights, x, duals, options.tol
            )
            cold = ~optimal
    success = ~cold
    for k in np.flatnonzero(cold):
        penalty = on_leading_entries(weights[k] * regularizer, n - free, n)
        result = solve_quietly(matrix, data, loss, penalty, options)
        x[k], objective[k], gap[k] = result.x, result.objective, result.gap
        success[k] = result.success
    return RegularizationPath(weights, x, objective, gap, success, cold)


def _fast_method(loss: Penalty, regularizer: Penalty) -> Method | None:
    """Return the method that follows the path of these penalties, if there is one."""
    if (bend := square_weight(regularizer)) is not None:
        if (kinked := as_kinked(loss)) is not None:
            return lambda H, z, gammas, free: kinked_path(H, z, kinked, 2 * bend * gammas, free)
        if (pieces := uniform_pieces(loss)) and all(piece.curvature > 0 for piece in pieces):
            return lambda H, z, gammas, free: smooth_path(H, z, pieces, 2 * bend * gammas, free)
    fit, slope = square_weight(loss), one_norm_weight(regularizer)
    if fit is None or slope is None:
        return None

    def lasso(H: Array, z: Array, gammas: Array, free: int) -> tuple[Array, Array]:
        x, u = lasso_path(H, z, slope / (2 * fit) * gammas, free)
        return x, 2 * fit * u

    return lasso


def _by_piece(loss: Penalty, slopes: Array, H: Array, z: Array, x: Array) -> Array:
    """Return the dual variables of the loss's pieces, side by side, given its slopes."""
    pieces = uniform_pieces(loss) or ()
    if len(pieces) == 1:
        return slopes
    if (kinked := as_kinked(loss)) is not None:
        return kinked.split(slopes)
    return np.hstack([(z - x @ H.T - piece.shift) / piece.curvature for piece in pieces])
