"""Plain problems that are hard to certify: no rows, a distant origin, a minimum of zero."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse
from scipy.optimize import LinearConstraint

import plqsolve as plq
from plqsolve.solver.projection import project

LP = 0 * plq.L1()
pytestmark = pytest.mark.filterwarnings("ignore::plqsolve.ConvergenceWarning")


def test_a_problem_with_no_rows():
    result = plq.minimize(plq.QuadraticForm([[2, 1], [1, 2]]), linear=[-4, 0])
    assert result.success
    np.testing.assert_allclose(result.x, [8 / 3, -4 / 3])
    assert plq.minimize(LP, linear=[-4, 0]).status == "unbounded"
    assert plq.minimize(LP, size=2).success


@pytest.mark.parametrize("origin", [0.0, 1.7e9, 1.7e12, 1.7e15, 1.7e18])
def test_a_distant_origin_hides_no_contradiction(origin):
    cycle, chain = LinearConstraint([[-1, 1], [1, -1]], 10), LinearConstraint([[-1, 1]], 1030)
    for rows, bounds in [
        (cycle, (origin, origin + 1024)),
        (chain, (origin, origin + 1024)),
        (cycle, (0, origin + 1)),
    ]:
        for linear in ([0, 1], [-1, 0], [0, 0]):
            status = plq.minimize(LP, linear=linear, constraints=rows, bounds=bounds).status
            assert status == "infeasible" or (status == "inaccurate" and origin > 1e12)


@pytest.mark.parametrize("limit", [-1.0, 0.0])
@pytest.mark.parametrize("origin", [1.0, 1e6, 1e13, 1e15, 1e17])
def test_a_distant_origin_does_not_make_an_objective_look_like_zero(origin, limit):
    rows = LinearConstraint([[1, -1]], limit)
    result = plq.minimize(LP, linear=[1, -1], constraints=rows, bounds=([-np.inf, origin], None))
    assert result.objective == pytest.approx(limit, abs=1e-7) if result.success else origin > 1e6


@pytest.mark.parametrize("n", [2, 3, 10, 31])
def test_a_fair_game(n):
    payoff = np.random.default_rng(n).normal(size=(n, n))
    payoff = np.array([[1, -1], [-1, 1]]) if n == 2 else payoff - payoff.T
    value, best = np.eye(n + 1)[n], np.c_[payoff, -np.ones(n)]
    rows = [LinearConstraint(best, ub=0), LinearConstraint(1 - value, 1, 1)]
    result = plq.minimize(LP, linear=value, constraints=rows, bounds=([0] * n + [None], None))
    assert result.success
    assert max(abs(result.objective), (payoff @ result.x[:n]).max()) < 1e-12


@pytest.mark.parametrize("seed", range(10))
def test_more_assets_than_days(seed):
    returns = np.random.default_rng(seed).normal(0, 0.02, (12, 20))
    P, mean, budget = np.cov(returns.T), returns.mean(0), LinearConstraint(np.ones(20), 1, 1)
    result = plq.minimize(plq.QuadraticForm(P), linear=-mean, constraints=budget)
    assert result.status == "unbounded"
    w = result.certificate
    assert max(np.abs(P @ w).max(), abs(w.sum())) < 1e-11 < 1e-4 < mean @ w
    assert result.x.sum() == pytest.approx(1)


def test_a_ray_that_no_row_sees():
    A, c = np.array([[3, -1, -1], [-1, -1, 2]]), np.array([-2, -3, 3])
    result = plq.minimize(LP, linear=c, constraints=LinearConstraint(A, [-3, 3], [np.inf, 4]))
    assert result.status == "unbounded"
    assert c @ result.certificate < 0


def test_a_network_with_a_lone_node():
    arcs = [(0, 1), (1, 2), (1, 3), (2, 1), (2, 3), (3, 0), (3, 1), (3, 2)]
    A, supply = np.array([np.eye(5)[i] - np.eye(5)[j] for i, j in arcs]).T, [2, 0, 0, 1, -3]
    costs, flow = [4, 5, 4, 2, 0, 2, -1, 1], LinearConstraint(A, supply, supply)
    result = plq.minimize(LP, linear=costs, constraints=flow, bounds=(0, None))
    assert result.status == "infeasible"


@pytest.mark.parametrize("seed", range(10))
def test_a_stationary_distribution_whose_matrix_has_lost_digits(seed):
    """The rows of P - I add up to zero only to about twelve places."""
    P = np.random.default_rng(seed).random((6, 6)) + 1e4 * np.eye(6)
    A = (P / P.sum(axis=1, keepdims=True)).T - np.eye(6)
    rows = [LinearConstraint(A, 0, 0), LinearConstraint(np.ones(6), 1, 1)]
    result, expected = plq.minimize(LP, constraints=rows), linalg.null_space(A, 1e-8).ravel()
    assert result.success
    np.testing.assert_allclose(result.x, expected / expected.sum(), rtol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 999), st.sampled_from([0.04, 0.5]))
def test_a_projection_solves_dependent_rows_to_rounding(seed, density):
    rng = np.random.default_rng(seed)
    A = sparse.random_array((30, 60), density=density, rng=rng, format="csr")
    A = sparse.vstack([A, A[:5] - A[5:10]], format="csr")
    exact, movable = rng.normal(size=60) * 10.0 ** rng.integers(-3, 3, 60), np.arange(60) > 4
    x = exact * (1 + 1e-7 * rng.normal(size=60) * movable)
    y = project(A, -(A @ exact), x, movable)
    assert (np.abs(A @ (y - exact)) <= 1e-14 * (abs(A) @ np.abs(exact))).all()
    np.testing.assert_allclose(y, x, rtol=1e-3)
    np.testing.assert_array_equal(y[~movable], x[~movable])
