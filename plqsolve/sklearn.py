"""A scikit-learn regressor with any PLQ loss and regulariser. It needs the ``sklearn`` extra."""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from plqsolve._checks import Array, positive_number, real_vector
from plqsolve._extras import require
from plqsolve.penalties import Penalty, SumSquares
from plqsolve.penalties.base import check_penalty
from plqsolve.penalties.calculus import Composed, Sum, Weighted
from plqsolve.penalties.special import on_leading_entries
from plqsolve.solver import solve
from plqsolve.solver.api import solve_quietly
from plqsolve.solver.form.limits import Limits, read_bounds, read_constraints
from plqsolve.solver.options import SolverOptions

require("sklearn", extra="sklearn")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["PLQRegressor"]

_NEGLIGIBLE = 1e-12  # of its terms: a sum that a least-squares solve cannot tell from zero


class PLQRegressor(RegressorMixin, BaseEstimator):
    """Linear regression with a piecewise linear-quadratic loss and regulariser.

    It minimises ``loss(y - X @ coef - intercept) + gamma * regularizer(coef)``. The loss is a
    sum over the samples, not a mean.

    Parameters
    ----------
    loss : Penalty, optional
        The penalty on the residuals. The default is ``SumSquares()``.
    regularizer : Penalty, optional
        The penalty on the coefficients. The intercept is never penalised.
    gamma : float, default 1.0
        The weight of the regulariser, as a number for a grid search to vary.
    fit_intercept : bool, default True
        Whether to fit a constant. If the columns of ``X`` can make a constant too, as a full set of
        dummies can, the intercept takes it and the coefficients stay small.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Bounds on the coefficients. Each side is a number, an array or None.
    constraints : scipy.optimize.LinearConstraint or a list of them, optional
        Linear constraints on the coefficients.
    tol : float, default 1e-8
        What the relative gap and residuals must fall to.
    max_iter : int, default 200
        The most iterations to take.

    Attributes
    ----------
    coef_ : ndarray, shape (n_features,)
        The coefficients.
    intercept_ : float
        The constant, or 0 if none is fitted.
    result_ : plqsolve.Result
        The solver's report. Its ``x`` is ``coef_`` followed by the intercept, if there is one.
    n_iter_ : int
        The number of iterations, counting the starting point.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    Notes
    -----
    A grid search reaches the parameters of a penalty by names such as ``loss__kappa``.

    With ``m`` samples (or sample weights that add up to ``m``), these give the same fit:

    ========================================== ================ ====================== =======
    scikit-learn                               loss             regularizer            gamma
    ========================================== ================ ====================== =======
    ``Ridge(a)``                               ``SumSquares()`` ``SumSquares()``       ``a``
    ``Lasso(a)``                               ``Quadratic()``  ``L1()``               ``m*a``
    ``ElasticNet(a, l1_ratio=r)``              ``Quadratic()``  ``ElasticNet(r, 1-r)`` ``m*a``
    ``QuantileRegressor(quantile=q, alpha=a)`` ``Quantile(q)``  ``L1()``               ``m*a``
    ========================================== ================ ====================== =======

    Examples
    --------
    One wild target does not move the 1-norm fit of a line:

    >>> import plqsolve as plq
    >>> from plqsolve.sklearn import PLQRegressor
    >>> model = PLQRegressor(plq.L1()).fit([[0], [1], [2], [3], [4]], [1, 3, 500, 7, 9])
    >>> model.coef_.round(4), round(model.intercept_, 4)
    (array([2.]), 1.0)
    """

    def __init__(
        self,
        loss: Penalty | None = None,
        regularizer: Penalty | None = None,
        *,
        gamma: float = 1.0,
        fit_intercept: bool = True,
        bounds: Any = None,
        constraints: Any = None,
        tol: float = 1e-8,
        max_iter: int = 200,
    ) -> None:
        self.loss = loss
        self.regularizer = regularizer
        self.gamma = gamma
        self.fit_intercept = fit_intercept
        self.bounds = bounds
        self.constraints = constraints
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the coefficients.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n_samples, n_features)
            The features. A sparse matrix stays sparse.
        y : array_like, shape (n_samples,)
            The targets.
        sample_weight : array_like, shape (n_samples,), optional
            Sample ``i`` counts ``sample_weight[i]`` times.

        Returns
        -------
        PLQRegressor
            This estimator.

        Raises
        ------
        ValueError
            If no coefficients satisfy the constraints.

        Warns
        -----
        plqsolve.ConvergenceWarning
            If the solve does not end ``"optimal"``.
        """
        H, z = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True)
        samples, features = H.shape
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise TypeError(f"fit_intercept must be True or False, not {self.fit_intercept!r}")
        regularizer = self._weighted_regularizer(features)
        bounds, constraints = self.bounds, self.constraints
        if self.fit_intercept:
            H = _append_column(H, 1.0)
            regularizer = regularizer and on_leading_entries(regularizer, features, features + 1)
            bounds, constraints = _leave_last_unconstrained(bounds, constraints, features)
        weights = _checked_weights(sample_weight, samples)
        result = solve(
            H,
            z,
            SumSquares() if self.loss is None else self.loss,
            regularizer,
            weights=weights,
            bounds=bounds,
            constraints=constraints,
            tol=self.tol,
            max_iter=self.max_iter,
        )
        if result.status == "infeasible":
            raise ValueError("no coefficients satisfy the given bounds and constraints")
        if self.fit_intercept:
            limits = [read_bounds(bounds, features + 1), *constraints]
            x = _with_constant_in_intercept(result.x, H, weights, regularizer, limits, self.tol)
            result = replace(result, x=x)
        self.result_ = result
        self.coef_ = result.x[:features].copy()
        self.intercept_ = float(result.x[-1]) if self.fit_intercept else 0.0
        self.n_iter_ = len(result.history)
        return self

    def predict(self, X: Any) -> Array:
        """Return ``X @ coef_ + intercept_``.

        Parameters
        ----------
        X : array_like or sparse matrix, shape (n_samples, n_features)
            The features.

        Returns
        -------
        ndarray, shape (n_samples,)
            The predictions.
        """
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return X @ self.coef_ + self.intercept_

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; if `deep`, also those of the penalties, as in ``loss__kappa``.

        Parameters
        ----------
        deep : bool, default True
            Whether to include the parameters of the penalties.

        Returns
        -------
        dict
            The values by name.
        """
        params = super().get_params(deep)
        for name in ("loss", "regularizer") if deep else ():
            params |= _parameters(name, params[name])
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A name such as ``loss__kappa`` replaces the penalty by a changed copy.

        Parameters
        ----------
        **params
            The values by name, as `get_params` lists them.

        Returns
        -------
        PLQRegressor
            This estimator.
        """
        nested = [key for key in params if key.startswith(("loss__", "regularizer__"))]
        super().set_params(**{key: params[key] for key in params if key not in nested})
        for key in nested:
            name, field = key.split("__", 1)
            penalty = getattr(self, name)
            if key not in (known := _parameters(name, penalty)):
                raise ValueError(f"{key} is no parameter of {name}={penalty!r}: it has {[*known]}")
            setattr(self, name, _changed(penalty, field, params[key]))
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _weighted_regularizer(self, features: int) -> Penalty | None:
        gamma = positive_number(self.gamma, "gamma", allow_zero=True)
        if self.regularizer is None:
            return None
        check_penalty(self.regularizer, "regularizer", features, "X has {} features")
        return gamma * self.regularizer


def _parameters(prefix: str, penalty: Any) -> dict[str, Any]:
    """Return the fields of a penalty by their nested names, looking through weights and maps."""
    if isinstance(penalty, Weighted | Composed):
        return _parameters(prefix, penalty.base)
    if isinstance(penalty, Sum | type) or not is_dataclass(penalty):
        return {}
    return {f"{prefix}__{field.name}": getattr(penalty, field.name) for field in fields(penalty)}


def _changed(penalty: Any, field: str, value: Any) -> Any:
    if isinstance(penalty, Weighted | Composed):
        return replace(penalty, base=_changed(penalty.base, field, value))
    return replace(penalty, **{field: value})


def _with_constant_in_intercept(
    x: Array,
    H: Any,
    weights: Array | None,
    regularizer: Penalty | None,
    limits: list[Limits | None],
    tol: float,
) -> Array:
    """Return the equally good x with the smallest coefficients along v, where ``X @ v = 1``.

    Of many solutions the solver takes a short one, which shares the constant among the intercept
    and any columns that add up to it. A regulariser that charges for every coefficient does not.
    """
    if regularizer is not None and regularizer.pieces() is not None:
        charges = np.minimum(regularizer.entrywise(1 + 0 * x), regularizer.entrywise(0 * x - 1))
        if charges[:-1].all():
            return x
    X, ones = H[:, :-1], np.ones(H.shape[0])
    v = solve_quietly(X, ones, SumSquares(), None, SolverOptions(), weights=weights).x
    v *= np.abs(v) * (ones @ abs(X)) > _NEGLIGIBLE * len(ones)
    missed = np.abs(X @ v - 1) > _NEGLIGIBLE * (abs(X) @ np.abs(v))
    if missed[slice(None) if weights is None else weights > 0].any():
        return x
    step, length = np.append(-v, 1.0) * (v @ x[:-1]) / (v @ v), 1.0
    for A, lower, upper in filter(None, limits):
        A = sparse.eye_array(len(x)) if A is None else A
        change = A @ step
        moves = np.abs(change) > _NEGLIGIBLE * (abs(A) @ np.abs(step))
        room = np.where(change > 0, upper, lower) - A @ x
        length = np.min(room[moves] / change[moves], initial=length)
    moved = x + max(length, 0.0) * step
    if box := limits[0]:
        moved = np.clip(moved, box.lb, box.ub)
    return moved if regularizer is None or regularizer(moved) <= (1 + tol) * regularizer(x) else x


def _leave_last_unconstrained(bounds: Any, constraints: Any, features: int) -> tuple[Any, Any]:
    if (box := read_bounds(bounds, features)) is not None:
        bounds = np.append(box.lb, -np.inf), np.append(box.ub, np.inf)
    return bounds, [
        rows._replace(A=_append_column(rows.A, 0.0))
        for rows in read_constraints(constraints, features)
    ]


def _append_column(matrix: Any, value: float) -> Any:
    column = np.full((matrix.shape[0], 1), value)
    if sparse.issparse(matrix):
        return sparse.hstack([matrix, sparse.csr_array(column)], format="csr")
    return np.hstack([matrix, column])


def _checked_weights(sample_weight: ArrayLike | None, samples: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = real_vector(sample_weight, "sample_weight", samples)
    if (weights < 0).any() or not weights.any():
        raise ValueError("sample_weight must hold nonnegative weights that are not all zero")
    return weights
