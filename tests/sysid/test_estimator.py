"""With α and γ fixed, identify solves exactly the stated problem."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint
from scipy.signal import lfilter

import plqsolve as plq
from plqsolve.solver.api import solve_quietly
from plqsolve.sysid import kernel_factor, kernel_matrix, regressor, shape_matrix

pytestmark = pytest.mark.filterwarnings("ignore::plqsolve.IdentificationWarning")

PAPER = {"delay": 1, "initial": "rest", "offset": False}
LOSSES = {
    "l2": (plq.SumSquares(), cp.sum_squares),
    "l1": (plq.L1(), cp.norm1),
    "huber": (plq.Huber(0.3), lambda r: cp.sum(cp.huber(r, 0.3)) / 2),
    "vapnik": (plq.Vapnik(0.2), lambda r: cp.sum(cp.pos(cp.abs(r) - 0.2))),
    "quantile": (plq.Quantile(0.8), lambda r: cp.sum(cp.maximum(0.8 * r, -0.2 * r))),
    "largest": (plq.InfNorm(), cp.norm_inf),
}
SHAPES = {
    "nonnegative": lambda x: [x >= 0],
    "decreasing": lambda x: [cp.diff(x) <= 0],
    "completely_monotone": lambda x: (
        [x >= 0] + [(-1) ** k * cp.diff(x, k) >= 0 for k in range(1, 6)]
    ),
}


def simulate(seed, m=80, inputs=1):
    """A response with two humps and a negative stretch, so that every shape binds."""
    rng = np.random.default_rng(seed)
    lags = np.arange(30)
    taps = 0.85**lags * (0.6 + np.cos(0.7 * lags - 1.5))
    u = rng.standard_normal((m, inputs))
    z = sum(lfilter(np.r_[np.zeros(1 + c), taps], 1, u[:, c]) for c in range(inputs))
    return u.squeeze(), z + 0.3 * rng.standard_t(3, m)


def reference(H, z, loss, gamma, constraints=lambda y: [], penalty=cp.sum_squares, offset=False):
    y = cp.Variable(H.shape[1])
    residual = z - H @ y - (cp.Variable() if offset else 0)
    problem = cp.Problem(cp.Minimize(loss(residual) + gamma * penalty(y)), constraints(y))
    problem.solve(solver=cp.CLARABEL)
    return problem.value, y.value


def objective(model, u, z, loss, L, gamma):
    """The objective recomputed from the taps alone."""
    x = model.impulse
    return loss(z - model.offset - regressor(u, len(x), 1) @ x) + gamma * np.sum(
        np.linalg.solve(L, x) ** 2
    )


@pytest.mark.parametrize("kernel", ["tc", "ss"])
@pytest.mark.parametrize("alpha", [0.01, 0.5, 0.9, 0.99])
@pytest.mark.parametrize(("m", "n"), [(300, 150), (40, 60)])
def test_quadratic_estimate_is_the_dense_formula(kernel, alpha, m, n):
    u, z = simulate(0, m)
    phi, Q = regressor(u, n, 1), kernel_matrix(kernel, n, alpha)
    expected = Q @ phi.T @ np.linalg.solve(phi @ Q @ phi.T + 0.05 * np.eye(m), z)
    model = plq.identify(u, z, n, kernel=kernel, alpha=alpha, gamma=0.05, **PAPER)
    np.testing.assert_allclose(model.impulse, expected, atol=1e-8 * np.abs(expected).max())


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("alpha", [0.3, 0.9])
def test_every_loss_with_an_offset_matches_clarabel(name, alpha):
    u, z = simulate(1, 200)
    loss, convex = LOSSES[name]
    model = plq.identify(
        u + 2, z + 50, 70, loss=loss, alpha=alpha, gamma=0.5, delay=1, initial="rest"
    )
    L = kernel_factor("tc", 70, alpha)
    best, _ = reference(regressor(u + 2, 70, 1) @ L, z + 50, convex, 0.5, offset=True)
    assert model.result.objective == pytest.approx(best, rel=1e-6)
    assert objective(model, u + 2, z + 50, loss, L, 0.5) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", ["l2", "l1", "huber", "vapnik"])
@pytest.mark.parametrize("kernel", ["tc", "ss", "dc", "matrix"])
def test_every_shape_with_every_loss_and_kernel_matches_clarabel(shape, name, kernel):
    u, z = simulate(2)
    options = {"kernel": kernel, "alpha": 0.9} | ({"correlation": 0.6} if kernel == "dc" else {})
    if kernel == "matrix":
        L, options = np.diag(0.9 ** np.arange(20)), {"kernel": np.diag(0.81 ** np.arange(20))}
    else:
        L = kernel_factor(kernel, 20, 0.9, correlation=options.get("correlation"))
    loss, convex = LOSSES[name]
    model = plq.identify(u, z, 20, loss=loss, shape=shape, gamma=0.1, **options, **PAPER)
    best, _ = reference(regressor(u, 20, 1) @ L, z, convex, 0.1, lambda y: SHAPES[shape](L @ y))
    assert objective(model, u, z, loss, L, 0.1) == pytest.approx(best, rel=1e-6)
    assert (shape_matrix(shape, 20) @ model.impulse).max() <= 1e-9


@pytest.mark.parametrize(("alpha", "n"), [(0.3, 100), (0.98, 300)])
def test_complete_monotonicity_converges_for_long_responses(alpha, n):
    u, z = simulate(3, 500)
    model = plq.identify(
        u, z, n, loss="l1", shape="completely_monotone", alpha=alpha, gamma=1e-3, **PAPER
    )
    assert model.result.success
    assert model.result.iterations < 40
    assert (shape_matrix("completely_monotone", n) @ model.impulse).max() <= 1e-12


def test_the_order_of_monotonicity_can_be_lowered():
    u, z = simulate(2)
    options = {"alpha": 0.9, "gamma": 0.1, **PAPER}
    first = plq.identify(u, z, 20, shape="completely_monotone", monotone_order=1, **options)
    same = plq.identify(u, z, 20, shape=["decreasing", "nonnegative"], **options)
    np.testing.assert_allclose(first.impulse, same.impulse, atol=1e-6)


def unimodal_at(peak, n):
    """The constraint of one peak position, written out independently."""
    slopes = np.diff(np.eye(n), axis=0) * np.where(np.arange(n - 1) < peak, 1, -1)[:, None]
    return np.vstack([slopes, np.eye(n)])


@pytest.mark.parametrize("kernel", ["tc", "ss", "dc"])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(["l2", "l1", "huber", "vapnik"])))
def test_unimodal_is_the_best_over_all_peaks(kernel, seed, name):
    u, z = simulate(seed, 50)
    n, loss = 14, LOSSES[name][0]
    correlation = 0.3 if kernel == "dc" else None
    L = kernel_factor(kernel, n, 0.93, correlation=correlation)
    best = min(
        plq.solve(
            regressor(u, n, 1) @ L,
            z,
            loss,
            0.01 * plq.SumSquares(),
            constraints=LinearConstraint(unimodal_at(peak, n) @ L, 0),
        ).objective
        for peak in range(n)
    )
    options = {"kernel": kernel, "correlation": correlation, "alpha": 0.93, "gamma": 0.01}
    model = plq.identify(u, z, n, loss=loss, shape="unimodal", **options, **PAPER)
    assert objective(model, u, z, loss, L, 0.01) == pytest.approx(best, rel=1e-6)
    assert (unimodal_at(model.impulse.argmax(), n) @ model.impulse).min() >= -1e-8


def test_unimodal_with_two_inputs_is_the_best_over_all_pairs_of_peaks():
    u, z = simulate(5, 40, inputs=2)
    n, L = 6, np.kron(np.eye(2), kernel_factor("tc", 6, 0.9))
    z = z + lfilter([0, 0, 0, 0, 0, 0, 2], 1, u.sum(axis=1))
    objectives = []
    for peaks in itertools.product(range(n), repeat=2):
        rows = [np.kron(np.eye(2)[[c]], unimodal_at(peak, n)) for c, peak in enumerate(peaks)]
        shape = LinearConstraint(np.vstack(rows) @ L, 0)
        ridge = 0.1 * plq.SumSquares()
        objectives.append(
            plq.solve(regressor(u, n, 1) @ L, z, regularizer=ridge, constraints=shape).objective
        )
    model = plq.identify(u, z, n, shape="unimodal", alpha=0.9, gamma=0.1, **PAPER)
    assert model.result.objective == pytest.approx(min(objectives), rel=1e-6)


def test_unimodal_takes_far_fewer_solves_than_there_are_taps(monkeypatch):
    solves = []

    def counted(*arguments, **options):
        solves.append(solve_quietly(*arguments, **options))
        return solves[-1]

    monkeypatch.setattr("plqsolve.sysid.estimator.problem.solve_quietly", counted)
    plq.identify(*simulate(6, 300), 100, shape="unimodal", alpha=0.9, gamma=0.1, **PAPER)
    assert 1 < len(solves) <= 25


@pytest.mark.parametrize("shape", [None, "unimodal", "completely_monotone"])
def test_bounds_and_a_known_gain_hold_with_any_shape(shape):
    u, z = simulate(7)
    gain = LinearConstraint(np.ones(20), 3.0, 3.0)
    model = plq.identify(
        u, z, shape=shape, bounds=(0.02, 0.6), constraints=gain, alpha=0.8, gamma=0.1, **PAPER
    )
    assert model.n == 20
    assert model.dc_gain == pytest.approx(3.0, abs=1e-7)
    assert 0.02 <= model.impulse.min() <= model.impulse.max() <= 0.6
    if shape is None:
        L = kernel_factor("tc", 20, 0.8)
        limits = lambda y: [L @ y >= 0.02, L @ y <= 0.6, cp.sum(L @ y) == 3]  # noqa: E731
        best, _ = reference(regressor(u, 20, 1) @ L, z, cp.sum_squares, 0.1, limits)
        assert model.result.objective == pytest.approx(best, rel=1e-6)


def test_bounds_are_shaped_like_the_taps_and_constraints_go_input_by_input():
    u, z = simulate(8, inputs=2)
    upper = np.full((10, 2), np.inf)
    upper[2, 0] = 0.25
    second_gain = LinearConstraint(np.repeat([0.0, 1.0], 10), 1.0, 1.0)
    model = plq.identify(u, z, 10, bounds=Bounds(-np.inf, upper), constraints=second_gain, **PAPER)
    assert model.impulse[2, 0] == pytest.approx(0.25)
    assert model.dc_gain[1] == pytest.approx(1.0)


@pytest.mark.parametrize("shape", ["nonnegative", "unimodal"])
def test_infeasible_restrictions_are_an_error(shape):
    negative_gain = LinearConstraint(np.ones(10), -1.0, -1.0)
    with pytest.raises(ValueError, match="infeasible"):
        plq.identify(*simulate(9), shape=shape, constraints=negative_gain, alpha=0.8, gamma=1)


@pytest.mark.parametrize("offset", [False, True])
def test_a_sparse_regulariser_acts_on_the_lower_factor(offset):
    u, z = simulate(10, 50, inputs=3)
    options = PAPER | {"offset": offset, "delay": [1, 1, 1]}
    model = plq.identify(u, z, 25, regularizer="l1", alpha=0.8, gamma=2.0, **options)
    L = np.kron(np.eye(3), kernel_factor("tc", 25, 0.8))
    best, y = reference(
        regressor(u, 25, 1) @ L, z, cp.sum_squares, 2, penalty=cp.norm1, offset=offset
    )
    assert model.result.objective == pytest.approx(best, rel=1e-6)
    np.testing.assert_allclose(model.impulse.T.ravel(), L @ y, atol=1e-3)


def test_a_singular_kernel_confines_the_taps_to_its_range():
    u, z = simulate(11)
    basis = np.column_stack([0.5 ** np.arange(15), 0.9 ** np.arange(15)])
    model = plq.identify(u, z, kernel=basis @ basis.T, gamma=0.3, **PAPER)
    H = regressor(u, 15, 1) @ basis
    expected = basis @ np.linalg.solve(H.T @ H + 0.3 * np.eye(2), H.T @ z)
    np.testing.assert_allclose(model.impulse, expected, atol=1e-7)


def test_no_regularisation_is_least_squares():
    u, z = simulate(12)
    model = plq.identify(u, z, 15, alpha=0.9, gamma=0, **PAPER)
    np.testing.assert_allclose(model.impulse, np.linalg.lstsq(regressor(u, 15, 1), z)[0], atol=1e-7)


@pytest.mark.parametrize("shape", [None, "unimodal"])
def test_an_unfinished_solve_warns_and_shows(shape):
    with pytest.warns(plq.ConvergenceWarning, match="iteration_limit"):
        model = plq.identify(*simulate(13), 10, loss="l1", shape=shape, max_iter=2, **PAPER)
    assert not model.result.success
    assert "iteration_limit" in model.summary()


@pytest.mark.parametrize(
    ("limits", "error"),
    [
        ({"bounds": [(0, 2), (0, 2)]}, TypeError),
        ({"bounds": [(0, None), (None, 2)]}, TypeError),
        ({"bounds": LinearConstraint(np.ones(2), 0, 3)}, TypeError),
        ({"bounds": (np.inf, None)}, ValueError),
        ({"constraints": LinearConstraint(np.ones(2), np.inf, np.inf)}, ValueError),
        ({"constraints": Bounds(0, 1)}, TypeError),
    ],
)
@pytest.mark.parametrize("n", [None, 1])
def test_identify_refuses_the_limits_that_solve_refuses(limits, error, n):
    u, z = simulate(8, inputs=2)
    for call in (lambda: plq.solve(u, z, **limits), lambda: plq.identify(u, z, n, **limits)):
        with pytest.raises(error, match=next(iter(limits))):
            call()


def test_bounds_for_each_input_do_not_set_the_number_of_taps():
    u, z = simulate(8, inputs=2)
    with pytest.raises(TypeError, match=r"bounds has 2 entries.*\(1, 2\)"):
        plq.identify(u, z, bounds=([0, 0], [0.3, 0.2]))
    model = plq.identify(u, z, bounds=(None, [[0.3, 0.2]]))
    assert model.n > 2
    np.testing.assert_allclose(model.impulse.max(axis=0), [0.3, 0.2])
