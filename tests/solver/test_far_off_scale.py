"""Single rows, weights and limits far off scale: the answer is right, or is not called optimal."""

import warnings

import numpy as np
import pytest
from plq_checks import regression
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog
from scipy.signal import lfilter

import plqsolve as plq
from plqsolve.solver.interior.newton import choice
from plqsolve.solver.interior.newton.orthogonal import OrthogonalSystem

H, Z = regression(1, 120, 5)
LP = 0 * plq.L1()
LOSSES = [plq.L1(), plq.SumSquares(), plq.Huber(1.0)]


def differences(n, order=1):
    D = sparse.eye_array(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


def unwarned(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=plq.ConvergenceWarning):
        return plq.solve(*arguments, **options)


@pytest.mark.parametrize("heavy", [1e8, 1e13, 1e16, 1e20])
def test_a_heavy_penalty_weight_or_row_acts_as_a_constraint(heavy):
    tied = plq.solve(np.eye(2), [4, 6], plq.L1(), heavy * plq.L1().compose([[1, -1]]))
    assert tied.objective == pytest.approx(2)
    weighted = plq.solve([[1, 0], [0, 1], [1, 1]], [2, -2, 0], plq.L1(), weights=[1, 1, heavy])
    filled = plq.solve([[1, 0], [0, 1], [heavy, heavy]], [2, -2, 0])
    np.testing.assert_allclose([weighted.x, filled.x], [[2, -2]] * 2, rtol=1e-12)
    for loss in LOSSES:
        result = plq.solve(np.vstack([H, np.full(5, heavy)]), np.append(Z, 0), loss)
        expected = plq.solve(H[:, 1:] - H[:, :1], Z, loss)
        assert result.objective == pytest.approx(expected.objective, rel=1e-7)


@pytest.mark.parametrize("unit", [1e-6, 1e-12, 1e-18])
@pytest.mark.parametrize("n", [40, 900])
def test_total_variation_of_tiny_data_gives_their_mean(n, unit):
    y = unit * (3 + np.sin(np.arange(n)))
    result = unwarned(sparse.eye_array(n), y, plq.Quadratic(), plq.L1().compose(differences(n)))
    np.testing.assert_allclose(result.x, y.mean(), rtol=1e-7)
    assert result.success
    assert result.objective == pytest.approx(n * y.var() / 2, rel=1e-7, abs=0)


@pytest.mark.parametrize("unit", [1e-15, 1e-18, 1e-20])
def test_a_gap_that_is_all_rounding_is_mended_whatever_the_last_bits(unit):
    for y in unit * np.random.default_rng(0).uniform(2, 4, (10, 30)):
        result = plq.solve(np.eye(30), y, plq.Quadratic(), plq.L1().compose(differences(30)))
        assert result.objective == pytest.approx(15 * y.var(), rel=1e-7, abs=0)


@pytest.mark.parametrize("heavy", [1e6, 1e13, 1e16, 1e20])
@pytest.mark.parametrize("penalty", [plq.L1(), plq.Quantile(0.3), plq.Quadratic()], ids=repr)
def test_heavy_rows_that_depend_on_each_other(penalty, heavy):
    ring = np.eye(12) - np.roll(np.eye(12), 1, axis=1)
    result = unwarned(
        np.eye(12), Z[:12], plq.Quadratic(), heavy * penalty.compose(np.vstack([ring, ring @ ring]))
    )
    assert result.success or heavy > 1e10
    assert result.objective == pytest.approx(6 * Z[:12].var(), rel=1e-5) or not result.success


@pytest.mark.parametrize("offset", [1e5, 1e10, 1e12, 1e14])
@pytest.mark.parametrize("loss", LOSSES, ids=repr)
def test_a_common_offset(loss, offset):
    with_ones, z = np.column_stack([H, np.ones(120)]), Z + offset - offset
    result, least = unwarned(with_ones, z + offset, loss), plq.solve(with_ones, z, loss).objective
    at_x = loss(z - H @ result.x[:5] - (result.x[5] - offset))
    assert result.objective == pytest.approx(at_x, rel=1e-9)
    assert at_x <= least * (1 + 2e-8) if result.success else offset > 1e5


@pytest.mark.parametrize("last", [6.0, 0.0, 1e-9, 1e-12])
@pytest.mark.parametrize("loss", [*LOSSES, plq.InfNorm()], ids=repr)
def test_an_exact_fit_whose_rows_differ_in_size(loss, last):
    for rows in range(50, 54):
        V, x = np.vander(np.linspace(0, 10, rows), 6), [0.1, 0.2, 0, 0.4, 0.5, last]
        result = plq.solve(V, V @ x, loss)
        np.testing.assert_allclose(result.x, x, atol=1e-8)
        assert result.success


@pytest.mark.parametrize("heavy", [1e6, 1e10, 1e14])
@pytest.mark.parametrize("largest", [plq.InfNorm(), plq.InfNorm().dual(120)], ids=["own", "PLQ"])
def test_a_heavy_row_excuses_nothing_in_the_largest_residual(largest, heavy):
    """With x[0] = x[1] to the last bit the first residual is zero."""
    matrix, z = np.vstack([heavy * np.array([1, -1, 0, 0, 0]), H[1:]]), np.append(0, Z[1:])
    result = unwarned(matrix, z, largest)
    at_x = max(heavy * abs(result.x[0] - result.x[1]), np.abs(z - H @ result.x)[1:].max())
    least = plq.solve(np.c_[H[1:, 0] + H[1:, 1], H[1:, 2:]], z[1:], plq.InfNorm()).objective
    assert at_x <= least * (1 + 1e-7) if result.success else heavy > 1e6


@pytest.mark.parametrize("loss", ["l1", "huber", "vapnik"])
def test_a_record_without_noise(loss):
    u = np.random.default_rng(0).standard_normal(3000)
    model = plq.identify(u, lfilter([0, 1], [1, -0.3], u), 30, loss=loss)
    np.testing.assert_allclose(model.impulse[:3], [0, 1, 0.3], atol=1e-6)


@pytest.mark.parametrize("scale", [1.0, 1e5, 1e7, 1e9])
@pytest.mark.parametrize("f", [[1, -2, 3], [1.1, -2.3, 3.7]])
def test_a_general_plq_with_a_steep_singular_matrix(f, scale):
    P = np.outer(f, f) * scale**2
    result = plq.minimize(plq.PLQ([], [], np.zeros(3), P, P), linear=-np.ones(3), bounds=(0, 100))
    at_x = 0.5 * (scale * np.dot(f, result.x)) ** 2 - result.x.sum()
    least = -100 * (2 - (f[0] + f[1]) / f[2]) - 0.5 / (scale * f[2]) ** 2
    assert [result.objective, at_x] == pytest.approx([least, least], rel=1e-7)


def test_the_objective_of_a_failed_run_is_that_of_its_x():
    largest = plq.InfNorm().dual(120)
    result = unwarned(H, Z, largest, max_iter=2)
    assert result.objective == pytest.approx(np.abs(Z - H @ result.x).max(), rel=1e-6)


@pytest.mark.parametrize("nodes", [3, 4, 8, 20])
def test_a_contradiction_above_the_rounding_of_x_is_reported(nodes):
    supply = np.eye(nodes)[0] * 1e-10
    flow = LinearConstraint(np.eye(nodes) - np.roll(np.eye(nodes), 1, axis=0), supply, supply)
    with pytest.warns(plq.ConvergenceWarning, match="infeasible"):
        plq.minimize(LP, linear=-np.ones(nodes), constraints=flow, bounds=(0, 5))


@pytest.mark.parametrize(
    ("sent", "noise"), [(0, 0.1 + 0.2 - 0.3), (0, 4e-15), (1, 1e-13), (1, 4e-13), (1, 1e-10)]
)
@pytest.mark.parametrize("nodes", [3, 4, 8, 20])
def test_a_contradiction_below_the_tolerance_counts_as_met(nodes, sent, noise):
    """It is rounding beside x, or is within the tolerance of the limits."""
    supply = np.eye(nodes)[0] * (noise + sent * 0.25) - np.eye(nodes)[1] * sent * 0.25
    flow = LinearConstraint(np.eye(nodes) - np.roll(np.eye(nodes), 1, axis=0), supply, supply)
    for objective, options in ((LP, {"bounds": (0, 5)}), (0.2 * plq.Quadratic(), {})):
        result = plq.minimize(objective, linear=-np.ones(nodes), constraints=flow, **options)
        level = 5 if options else 5 + sent * 0.25 * (nodes - 1) / nodes
        np.testing.assert_allclose(
            result.x, level - sent * 0.25 * (np.arange(nodes) > 0), rtol=1e-7
        )


@pytest.mark.parametrize("tiny", [1e-17, 1e-9])
def test_a_tiny_limit_or_a_steep_curvature_does_not_set_the_scale(tiny):
    assert plq.minimize(LP, linear=[-1, -2], bounds=([tiny, 0], 1)).objective == pytest.approx(-3)
    np.testing.assert_allclose(
        plq.minimize(plq.Quadratic(), linear=[-1, -2], bounds=(tiny, None)).x, [1, 2]
    )
    y = np.array([-1.0, 1, -1, 1])
    square, balance = (
        plq.Quadratic().compose([y * np.arange(1, 5) ** 2 * 1e4]),
        LinearConstraint(y, 0, 0),
    )
    result = plq.minimize(square, linear=-np.ones(4), bounds=(0, 100), constraints=balance)
    assert result.objective == pytest.approx(-800 / 3)


@pytest.mark.parametrize(
    ("objective", "linear", "options"),
    [
        (
            plq.Huber(1.0).compose([[-1, 1], [-1, 0]]),
            [4, 0],
            {"constraints": LinearConstraint([1, 0], 0, 0)},
        ),
        (plq.L1().compose([[1], [1]], [-2, 0]), [-1], {}),
        (plq.InfNorm().compose(H, -H.sum(axis=1)) + plq.L1(), -np.ones(5), {}),
        (LP, [1, -1], {"bounds": (1, 5), "constraints": LinearConstraint([1, -1], lb=0)}),
    ],
)
def test_a_minimum_of_zero_with_a_linear_term(objective, linear, options):
    assert abs(plq.minimize(objective, linear=linear, **options).objective) < 1e-13


@pytest.mark.parametrize(("order", "weight"), [(2, 1e22), (3, 1e24)])
def test_a_stiff_smoother_fits_a_polynomial(order, weight):
    t = np.linspace(0, 1, 300)
    y, rough = 5 + np.cos(9 * t), weight * plq.Quadratic().compose(differences(300, order))
    result = plq.solve(sparse.eye_array(300), y, plq.Quadratic(), rough)
    np.testing.assert_allclose(result.x, np.polyval(np.polyfit(t, y, order - 1), t), atol=1e-6)


@pytest.mark.parametrize("angle", [1e-3, 1e-5, 1e-7])
def test_infeasibility_that_shows_only_far_away(angle):
    rows = LinearConstraint([[1, -1], [-1, 1 + angle], [0, -1]], [1, 0, -0.5 / angle])
    with pytest.warns(plq.ConvergenceWarning):
        assert plq.minimize(LP, size=2, constraints=rows).status == "infeasible"
    further = LinearConstraint(rows.A, [1, 0, -2 / angle])
    assert unwarned(np.eye(2), [0, 0], plq.L1(), constraints=further).status != "infeasible"


@pytest.mark.parametrize("tau", [0.001, 0.01, 0.99, 0.999])
@pytest.mark.parametrize("noise", ["standard_cauchy", "lognormal"])
def test_extreme_quantiles(noise, tau):
    rng = np.random.default_rng(3)
    X = np.c_[np.ones(10_000), rng.normal(size=(10_000, 2))]
    z = X @ [1, 2, 3] + getattr(rng, noise)(size=10_000)
    result = plq.solve(X, z, plq.Quantile(tau))
    dual = linprog(-z, A_eq=X.T, b_eq=np.zeros(3), bounds=(tau - 1, tau), method="highs-ipm")
    assert result.objective == pytest.approx(-dual.fun, rel=1e-7)
    assert result.iterations < 70


def test_dummies_that_add_up_to_the_intercept_need_no_qr(monkeypatch):
    rng, built = np.random.default_rng(0), []
    groups, z = rng.integers(40, size=2000), rng.normal(size=2000)
    X = np.c_[np.eye(40)[groups], np.ones(2000)]
    monkeypatch.setattr(
        choice, "OrthogonalSystem", lambda p: built.append(p) or OrthogonalSystem(p)
    )
    least = sum(np.abs(z[groups == k] - np.median(z[groups == k])).sum() for k in range(40))
    for matrix in (X, sparse.csr_array(X)):
        assert plq.solve(matrix, z, plq.L1()).objective == pytest.approx(least)
    assert not built


@pytest.mark.parametrize("route", ["bound", "chain", "lever"])
@pytest.mark.parametrize("seed", range(12))
def test_dependent_equalities_and_a_distant_solution_are_not_infeasible(seed, route):
    """The first two variables cancel in every equality, and one way or another must be huge."""
    rng = np.random.default_rng([7, seed])
    far, unit = 2.0 ** rng.integers(40, 54), np.eye(6)
    A, x = np.round(2 * rng.normal(size=(2, 6))), np.round(2 * rng.normal(size=3))
    A[:, 1], A[:, 2] = -A[:, 0], 0
    A = np.vstack([A, A[0] + A[1], -A[0]])
    rows, limits = {
        "bound": (unit[:1], [far]),
        "chain": ([unit[2], unit[0] - unit[2]], [far, 0]),
        "lever": ([unit[2], unit[0] - far * unit[2]], [1, 0]),
    }[route]
    both = [LinearConstraint(A, A[:, 3:] @ x, A[:, 3:] @ x), LinearConstraint(rows, limits)]
    for loss in (plq.L1(), plq.SumSquares()):
        assert unwarned(unit, np.ones(6), loss, constraints=both).status != "infeasible"


def test_a_contradiction_may_have_entries_that_are_lost_among_the_others():
    a, b = np.exp(-((np.arange(12.0) - [[2], [9]]) ** 2))
    rows = LinearConstraint([-a, -b, a + b], ub=[-1, -1, 1])
    assert unwarned(np.eye(12), np.ones(12), plq.L1(), constraints=rows).status == "infeasible"


@pytest.mark.parametrize(
    ("c", "C", "status"),
    [
        ([], [], "infeasible"),  # zero at the origin
        ([0, 0], [[-1, -1], [1, -1]], "infeasible"),  # zero on a cone
        ([1, 1], [[1, -1], [1, -1]], "inaccurate"),  # abs(y[0]) where y[0] == y[1]
    ],
)
def test_a_plq_is_a_constraint_if_it_is_only_ever_zero_or_infinite(c, C, status):
    penalty = plq.PLQ(c, C, [0, 0], np.eye(2), np.zeros((2, 2)))
    result = unwarned(-np.eye(2), [0, 0], penalty, bounds=([1, -3], [2, -2]))
    assert result.status == status
    outside = unwarned(np.zeros((2, 1)), [1, -2], penalty)
    assert (outside.success, outside.objective) == (False, np.inf)
