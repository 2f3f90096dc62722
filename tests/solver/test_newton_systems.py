import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plq_checks import clarabel_minimum, regression
from scipy import sparse
from scipy.optimize import LinearConstraint

import plqsolve as plq
from plqsolve.solver.form.limits import read_bounds, read_constraints
from plqsolve.solver.form.lowering import Lowering
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.interior.newton.dense import DenseSystem
from plqsolve.solver.interior.newton.orthogonal import OrthogonalSystem
from plqsolve.solver.interior.newton.sparse import PivotingSystem, QuasiDefiniteSystem
from plqsolve.solver.interior.newton.woodbury import WoodburySystem
from plqsolve.solver.interior.sizes import Sizes

SYSTEMS = [
    DenseSystem,
    lambda problem: DenseSystem(problem, by_rows=True),
    OrthogonalSystem,
    WoodburySystem,
    QuasiDefiniteSystem,
    PivotingSystem,
]


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(2, 20), st.integers(3, 20), st.integers(0, 2))
def test_all_systems_give_the_step_of_the_whole_matrix(m, n, equalities):
    rng = np.random.default_rng([m, n])
    H, z = regression(m, m, n)
    rows = read_constraints(LinearConstraint(rng.normal(size=(equalities, n)), 1, 1), n)
    objective = plq.Vapnik(0.1).compose(H, z) + plq.L1()
    problem = Lowering(objective, np.zeros(n), read_bounds((0, None), n), rows).problem
    with np.errstate(all="ignore"):
        sizes = Sizes.first(problem, Units.of(problem))
    K = np.vstack([block.operator.toarray() for block in problem.blocks])
    weights, f, g = 10 ** rng.uniform(-3, 3, len(K)), rng.normal(size=n), rng.normal(size=len(K))
    for build in SYSTEMS:
        system = build(problem)
        corner = -np.diag(np.where(system.equalities, 0.0, 1 / weights))
        whole = np.block([[np.zeros((n, n)), K.T], [K, corner]])
        expected = np.linalg.solve(whole, np.append(f, -g / weights))
        system.factor(weights, sizes)
        step = np.concatenate(system.refined_solve(f, g / weights, np.concatenate(sizes), 0.0)[:2])
        np.testing.assert_allclose(step, expected, atol=1e-9 * np.abs(expected).max())


def peak_memory(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_wide_problem_forms_nothing_square():
    H, z = regression(0, 60, 6000)
    ones = np.ones((60, 1))
    regularizer = plq.SumSquares().weighted(np.append(np.ones(6000), 0))
    result, peak = peak_memory(lambda: plq.solve(np.hstack([H, ones]), z, plq.L1(), regularizer))
    assert result.newton == "woodbury"
    assert peak < 0.1 * 8 * 6000**2
    u = cp.Variable(60)  # the dual problem is small
    dual = cp.quad_form(u, H @ H.T) / 4 - u @ z
    expected = -clarabel_minimum(dual, [cp.abs(u) <= 1, cp.sum(u) == 0])
    assert result.objective == pytest.approx(expected, rel=1e-6)


def trend_filter(length, loss):
    rng = np.random.default_rng(0)
    z = np.abs(np.arange(length) % 400 - 200) / 50 + rng.normal(size=length)
    D = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(length - 2, length))
    return z, D, plq.solve(sparse.eye_array(length), z, loss, 300 * plq.L1().compose(D))


@pytest.mark.parametrize(
    ("loss", "formula"), [(plq.SumSquares(), cp.sum_squares), (plq.L1(), cp.norm1)]
)
def test_trend_filtering_is_sparse(loss, formula):
    z, D, result = trend_filter(2000, loss)
    x = cp.Variable(2000)
    assert result.newton == "sparse"
    expected = clarabel_minimum(formula(z - x) + 300 * cp.norm1(D @ x))
    assert result.objective == pytest.approx(expected, rel=1e-6)


def test_trend_filtering_takes_linear_memory():
    trend_filter(2000, plq.SumSquares())  # imports and compiles
    short, long = (
        peak_memory(lambda n=n: trend_filter(n, plq.SumSquares()))[1] for n in (5000, 50000)
    )
    assert long < 11 * short


def test_an_image_goes_to_the_general_sparse_factorisation():
    side = 50
    z = (np.arange(side**2) % side > 20) + np.random.default_rng(0).normal(size=side**2)
    step, identity = sparse.csr_array(np.diff(np.eye(side), axis=0)), sparse.eye_array(side)
    D = sparse.vstack([sparse.kron(step, identity), sparse.kron(identity, step)])
    result = plq.solve(sparse.eye_array(side**2), z, regularizer=plq.L1().compose(D))
    x = cp.Variable(side**2)
    assert result.newton == "sparse"
    expected = clarabel_minimum(cp.sum_squares(z - x) + cp.norm1(D @ x))
    assert result.objective == pytest.approx(expected, rel=1e-6)
