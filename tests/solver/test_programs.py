"""Linear and quadratic programs, against HiGHS and Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plq_checks import clarabel_minimum, regression
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog

import plqsolve as plq
from plqsolve.solver.interior.newton.sparse import QuasiDefiniteSystem


def network(seed, nodes, arcs):
    """Flows with dependent equalities, dead ends that force zeros, and ties in the costs."""
    rng = np.random.default_rng(seed)
    ends = rng.integers(nodes, size=(2, arcs))
    A = sparse.csr_array(
        (np.repeat([1.0, -1.0], arcs), (ends.ravel(), np.tile(np.arange(arcs), 2))), (nodes, arcs)
    )
    flow = rng.integers(0, 4, arcs) * (rng.random(arcs) < 0.3)
    return A, A @ flow, rng.integers(-1, 5, arcs), np.where(rng.random(arcs) < 0.8, 5.0, np.inf)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 999), st.booleans(), st.booleans())
def test_degenerate_flows(seed, unbalanced, bounds_as_rows):
    A, b, c, capacity = network(seed, 80, 220)
    b[:2] += unbalanced * np.array([7, -7])
    expected = linprog(c, A_eq=A, b_eq=b, bounds=np.c_[0 * c, capacity])
    limits = {"bounds": (0, capacity), "constraints": [LinearConstraint(A, b, b)]}
    if bounds_as_rows:
        limits["constraints"].append(LinearConstraint(sparse.eye_array(220), *limits.pop("bounds")))
    if expected.status == 0:
        result = plq.minimize(0 * plq.L1(), linear=c, **limits)
        assert result.objective == pytest.approx(expected.fun, rel=1e-7)
        assert result.newton == "sparse"
    else:
        with pytest.warns(plq.ConvergenceWarning):
            result = plq.minimize(0 * plq.L1(), linear=c, **limits)
        assert result.status == {2: "infeasible", 3: "unbounded"}[expected.status]
        assert result.iterations < 25


@pytest.mark.parametrize("held", [sparse.csr_array, np.asarray])
@pytest.mark.parametrize("rank", [20, 300])
def test_a_quadratic_form(rank, held):
    A, b, c, capacity = network(1, 60, 200)
    root = sparse.random_array((rank, 200), density=0.02, rng=0).toarray()
    P, x = root.T @ root, cp.Variable(200)
    form, box = plq.QuadraticForm(held(P)), np.minimum(capacity, 9)
    result = plq.minimize(form, linear=c, bounds=(0, box), constraints=LinearConstraint(A, b, b))
    least = clarabel_minimum(cp.sum_squares(root @ x) / 2 + c @ x, [A @ x == b, x >= 0, x <= box])
    assert [result.objective, form(result.x) + c @ result.x] == pytest.approx([least] * 2, rel=1e-6)
    gradient = result.duals[0] + c + A.T @ result.multipliers[0] + result.bound_multipliers
    np.testing.assert_allclose(result.duals[0], P @ result.x, atol=1e-12)
    np.testing.assert_allclose(gradient, 0, atol=1e-6)


def test_a_quadratic_form_takes_part_in_the_calculus():
    H, z = regression(0)
    W, Q = 2 * np.eye(60) - np.eye(60, k=1) - np.eye(60, k=-1), np.eye(8) + 1
    expected = np.linalg.solve(H.T @ W @ H + 3 * Q, H.T @ W @ z)
    prior = plq.QuadraticForm(Q) + 2 * plq.QuadraticForm(Q)
    for loss in (plq.QuadraticForm(W), plq.QuadraticForm(W).dual()):
        np.testing.assert_allclose(plq.solve(H, z, loss, prior).x, expected, rtol=1e-7)
    result = plq.solve(H, z, plq.QuadraticForm(W), prior)
    np.testing.assert_allclose(result.duals[0], W @ (z - H @ expected), atol=1e-7)


def test_the_matrix_of_a_form_is_checked():
    for P, words in [
        ([[1, 2], [2, 1]], "semidefinite"),
        ([[1, 1], [0, 1]], "symmetric"),
        ([[1, 0]], "square"),
    ]:
        with pytest.raises(ValueError, match=f"P must be .*{words}"):
            plq.QuadraticForm(P)
    with pytest.warns(UserWarning, match="six digits"):
        plq.QuadraticForm([[1, 1.000001], [1.000001, 1]])


def test_the_choice_of_system_counts_the_fill():
    n, rng = 2600, np.random.default_rng(0)
    banded = sparse.diags_array(rng.normal(size=(5, n)), offsets=range(5), shape=(n, n))
    scattered = sparse.random_array((2 * n, n), density=6 / n, rng=rng)
    for K, name in ((banded, "sparse"), (scattered, "dense")):
        assert plq.solve(K, np.ones(K.shape[0]), regularizer=plq.Quadratic()).newton == name


def test_the_fill_is_counted_exactly():
    from plqsolve.solver.form.lowering import Lowering

    K = sparse.random_array((150, 200), density=0.015, rng=1)
    system = QuasiDefiniteSystem(Lowering(plq.L1().compose(K), np.zeros(200), None, []).problem)
    whole = sparse.block_array([[None, K.T], [K, None]]).toarray() + 20 * np.eye(350)
    factor = np.linalg.cholesky(whole[np.ix_(system._unknown, system._unknown)])
    np.testing.assert_array_equal(system.lengths, np.count_nonzero(np.tril(factor, -1), axis=0))


def test_the_short_cuts_take_sparse_matrices(capsys):
    rng = np.random.default_rng(0)
    X, y = (
        sparse.random_array((300, 3000), density=0.01, rng=rng, format="csr"),
        rng.normal(size=300),
    )
    lasso = plq.Quadratic(), 0.4 * abs(X.T @ y).max() * plq.L1()
    result = plq.solve(X, y, *lasso, verbose=True)
    assert "all 3000" not in (said := capsys.readouterr().out) and "working set" in said
    np.testing.assert_allclose(result.x, plq.solve(X, y, *lasso, newton="woodbury").x, atol=1e-6)
    assert plq.solve(X.T, np.tile(y, 10), plq.L1(), 50 * plq.Quadratic()).newton == "coordinate"


@pytest.mark.parametrize("held", [sparse.csr_array, np.asarray])
def test_a_quadratic_form_beside_squares_leaves_its_matrix_alone(held):
    H, z = regression(0)
    P = np.cov(np.random.default_rng(0).normal(size=(H.shape[1], 30)))
    form = plq.QuadraticForm(held(P))
    for _ in range(2):
        result = plq.solve(H, z, plq.Quadratic(), form)
        np.testing.assert_allclose(result.x, np.linalg.solve(H.T @ H + P, H.T @ z), atol=1e-10)


@pytest.mark.parametrize("margin", [1.0, 1e-3, 1e-6])
def test_a_ray_does_not_count_without_a_feasible_point(margin):
    """The third variable falls for ever, and the first two contradict each other."""
    rows = LinearConstraint([[1, 1, 0], [-1, -1, 0]], ub=[1, -1 - margin])
    with pytest.warns(plq.ConvergenceWarning):
        result = plq.minimize(0 * plq.L1(), linear=[0, 0, -1], bounds=(0, None), constraints=rows)
    assert result.status == "infeasible"
