import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint
from sklearn import linear_model
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import plqsolve as plq
from plqsolve.sklearn import PLQRegressor

SAMPLES = 61
EXACT = {"tol": 1e-14, "max_iter": 100_000}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = (1 + rng.normal(size=(SAMPLES, 8))) * (rng.random((SAMPLES, 8)) < 0.7)
    return X, 50 + X @ [3, -2, 0, 0, 1, 0, 0, 0] + 0.5 * rng.normal(size=SAMPLES)


@parametrize_with_checks(
    [PLQRegressor(), PLQRegressor(plq.Huber(1.0), plq.ElasticNet(), gamma=0.5)]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize(
    ("peer", "loss", "regularizer", "gamma"),
    [
        (linear_model.LinearRegression(), None, None, 1.0),
        (linear_model.Ridge(7.0), plq.SumSquares(), plq.SumSquares(), 7.0),
        (linear_model.Lasso(0.2, **EXACT), plq.Quadratic(), plq.L1(), 0.2 * SAMPLES),
        (
            linear_model.ElasticNet(0.2, l1_ratio=0.7, **EXACT),
            plq.Quadratic(),
            plq.ElasticNet(0.7, 0.3),
            0.2 * SAMPLES,
        ),
        (
            linear_model.QuantileRegressor(quantile=0.3, alpha=0.02),
            plq.Quantile(0.3),
            plq.L1(),
            0.02 * SAMPLES,
        ),
    ],
    ids=["least squares", "ridge", "lasso", "elastic net", "quantile"],
)
def test_matches_scikit_learn(
    data, peer, loss, regularizer, gamma, layout, fit_intercept, weighted
):
    X, y = data
    weights = np.linspace(0, 2, SAMPLES) if weighted else None
    peer.set_params(fit_intercept=fit_intercept).fit(X, y, sample_weight=weights)
    ours = PLQRegressor(loss, regularizer, gamma=gamma, fit_intercept=fit_intercept)
    ours.fit(layout(X), y, sample_weight=weights)
    np.testing.assert_allclose(ours.coef_, peer.coef_, atol=1e-5)
    np.testing.assert_allclose(ours.predict(layout(X)), peer.predict(X), atol=1e-4)
    np.testing.assert_array_equal(ours.coef_ == 0, peer.coef_ == 0)


def test_wide_data_with_large_means_match_the_lasso():
    rng = np.random.default_rng(1)
    X = 1e4 + rng.normal(size=(30, 200))
    y = X[:, :3] @ [2, -3, 4] + 0.1 * rng.normal(size=30)
    ours = PLQRegressor(plq.Quadratic(), plq.L1(), gamma=0.3 * 30).fit(X, y)
    np.testing.assert_allclose(
        ours.coef_, linear_model.Lasso(0.3, **EXACT).fit(X, y).coef_, atol=1e-5
    )


@pytest.mark.parametrize(
    ("regularizer", "in_cvxpy"),
    [
        (plq.InfNorm(), cp.norm_inf),
        (plq.L1().compose(np.diff(np.eye(8), axis=0)), lambda w: cp.norm1(cp.diff(w))),
        (plq.L1().weighted(np.arange(8)), lambda w: np.arange(8) @ cp.abs(w)),
    ],
    ids=["largest", "fused", "adaptive"],
)
def test_regularizer_and_constraints_leave_the_intercept_alone(data, regularizer, in_cvxpy):
    X, y = data
    total = LinearConstraint(np.ones(8), 3, 3)
    ours = PLQRegressor(plq.L1(), regularizer, gamma=5, bounds=(-1, 2), constraints=total).fit(X, y)
    w, intercept = cp.Variable(8), cp.Variable()
    cost = cp.norm1(y - X @ w - intercept) + 5 * in_cvxpy(w)
    best = cp.Problem(cp.Minimize(cost), [w >= -1, w <= 2, cp.sum(w) == 3]).solve(cp.CLARABEL)
    w.value, intercept.value = ours.coef_, ours.intercept_
    assert cost.value == pytest.approx(best, rel=1e-6)
    assert ours.coef_.sum() == pytest.approx(3)
    assert -1 <= ours.coef_.min() <= ours.coef_.max() <= 2 < ours.intercept_


def test_a_grid_search_over_a_pipeline_picks_the_robust_loss(data):
    X, y = data
    y[::10] += 300
    search = GridSearchCV(
        make_pipeline(StandardScaler(), PLQRegressor(regularizer=plq.L1())),
        {"plqregressor__loss": [plq.Quadratic(), plq.Huber(1)], "plqregressor__gamma": [1, 1e4]},
        scoring="neg_median_absolute_error",
        cv=3,
        error_score="raise",
    ).fit(X, y)
    assert search.best_params_ == {"plqregressor__loss": plq.Huber(1), "plqregressor__gamma": 1}


def test_a_failed_solve_does_not_pass_for_a_fit(data):
    with pytest.warns(plq.ConvergenceWarning):
        assert not PLQRegressor(plq.L1(), max_iter=2).fit(*data).result_.success
    negative_sum = LinearConstraint(np.ones(8), ub=-1)
    with pytest.warns(plq.ConvergenceWarning), pytest.raises(ValueError, match="no coefficients"):
        PLQRegressor(bounds=(0, None), constraints=negative_sum).fit(*data)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("loss", "huber"),
        ("regularizer", "l1"),
        ("regularizer", plq.L1().weighted([1, 2])),
        ("gamma", -1),
        ("fit_intercept", "no"),
        ("bounds", ([0, 0], None)),
        ("tol", -1),
    ],
)
def test_a_bad_parameter_is_named(data, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        PLQRegressor(**{name: value}).fit(*data)


@pytest.mark.parametrize("held", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("weights", [None, np.arange(90.0) % 3])
def test_dummies_leave_the_constant_to_the_intercept(held, weights):
    rng = np.random.default_rng(0)
    group, year = rng.integers(0, 3, 90), rng.integers(1990, 2020, 90)
    X, y = np.c_[np.eye(3)[group], year], 1000 + group + 3 * year + 0.1 * rng.normal(size=90)
    expected = linear_model.LinearRegression().fit(X, y, weights)
    model = PLQRegressor().fit(held(X), y, weights)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-6)
    assert model.intercept_ == pytest.approx(expected.intercept_) == model.result_.x[-1]
    for options in (
        {"loss": plq.L1()},
        {"regularizer": plq.L1().weighted([0, 0, 0, 1])},
        {"regularizer": plq.L1(), "gamma": 0},
        {"bounds": (0, None)},
        {"constraints": LinearConstraint([[1, -1, 0, 0], [1, 0, 0, 0]], [-1, 0], [-1, np.inf])},
    ):
        model = PLQRegressor(**options).fit(held(X), y, weights)
        assert np.abs(model.coef_).max() < 3.1
        assert np.abs(model.predict(X) - y).max() < 0.5
        assert model.coef_[0] > -1e-9 or not {"bounds", "constraints"} & set(options)


def test_a_grid_search_reaches_the_parameters_of_a_penalty(data):
    X, y = data
    y, loss = y + 300 * (np.arange(SAMPLES) % 10 == 0), 2 * plq.Huber(7.0)
    grid = {"plqregressor__loss__kappa": [1e3, 1.0]}
    search = GridSearchCV(
        make_pipeline(PLQRegressor(loss)), grid, scoring="neg_median_absolute_error"
    ).fit(X, y)
    best = search.best_estimator_[0]
    assert (best.get_params()["loss__kappa"], loss([9.0])) == (1.0, 77.0)
    np.testing.assert_allclose(best.coef_, PLQRegressor(plq.Huber(1.0)).fit(X, y).coef_, atol=1e-6)
    both = PLQRegressor().set_params(loss__tau=0.2, loss=plq.Quantile(0.5))
    assert both.loss == plq.Quantile(0.2)
    with pytest.raises(ValueError, match=r"loss__kappa is no parameter of .*loss__tau"):
        both.set_params(loss__kappa=1)
    with pytest.raises(ValueError, match="tau must lie"):
        both.set_params(loss__tau=2)
