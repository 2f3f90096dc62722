"""Inputs of the kinds on which solvers go wrong."""

import itertools
import warnings

import numpy as np
import pytest
from plq_checks import CATALOGUE, regression
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import plqsolve as plq

H, Z = regression(0)
SYSTEMS = ["dense", "woodbury", "sparse"]
BY_UNIT = {  # a loss for data in other units, and the power of the unit in its value
    "l1": (lambda unit: plq.L1(), 1),
    "squares": (lambda unit: plq.SumSquares(), 2),
    "huber": (lambda unit: plq.Huber(unit), 2),
    "vapnik": (lambda unit: plq.Vapnik(0.3 * unit), 1),
    "inf_norm": (lambda unit: plq.InfNorm(), 1),
}


def failing(*args, **options):
    with pytest.warns(plq.ConvergenceWarning) as caught:
        result = plq.solve(*args, **options)
    assert result.status in str(caught[0].message)
    assert caught[0].filename == __file__
    assert not result.success
    assert np.isfinite(result.x).all()
    return result


@pytest.mark.parametrize("newton", SYSTEMS)
@pytest.mark.parametrize("name", BY_UNIT)
def test_units_do_not_matter(name, newton):
    loss, power = BY_UNIT[name]
    total = np.ones((1, 8))

    def fit(unit, columns):
        return plq.solve(
            H * columns,
            Z * unit,
            loss(unit),
            unit ** (power - 1) * plq.L1().weighted(0.3 * columns),
            bounds=(-0.5 * unit / columns, None),
            constraints=LinearConstraint(1e3 * total * columns, 1e3 * unit, 1e3 * unit),
            newton=newton,
        ).x * (columns / unit)

    ones = np.ones(8)
    expected = fit(1.0, ones)
    for unit in (1e-8, 1.0, 1e8):
        for columns in (1e-8 * ones, 1e8 * ones, np.logspace(-8, 8, 8)):
            np.testing.assert_allclose(fit(unit, columns), expected, atol=1e-6)


@pytest.mark.parametrize("newton", SYSTEMS)
@pytest.mark.parametrize("far", [np.inf, 1e8, 1e12, 1e20, 1e300])
@pytest.mark.parametrize("loss", [plq.SumSquares(), plq.L1(), plq.InfNorm()], ids=repr)
def test_a_huge_limit_is_no_limit(loss, far, newton):
    rows = LinearConstraint(H[:3], -far, far)
    limited = plq.solve(H, Z, loss, bounds=(-far, far), constraints=rows, newton=newton)
    np.testing.assert_allclose(limited.x, plq.solve(H, Z, loss).x, atol=1e-6)


def test_a_huge_limit_counts_when_it_binds():
    result = plq.minimize(plq.L1(), linear=[2.0, 0.5], bounds=(-1e8, 1e8))
    np.testing.assert_allclose(result.x, [-1e8, 0], atol=1e-6)


@pytest.mark.parametrize("newton", SYSTEMS)
def test_rows_of_zeros(newton):
    zero, free = np.zeros((1, 8)), plq.solve(H, Z, plq.L1()).x
    for low, high in [(-np.inf, 0), (0, 0), (-1, 1)]:
        result = plq.solve(
            H, Z, plq.L1(), constraints=LinearConstraint(zero, low, high), newton=newton
        )
        np.testing.assert_allclose(result.x, free, atol=1e-6)
    for low, high in [(-np.inf, -1), (1e-6, 1e-6)]:
        rows = LinearConstraint(zero, low, high)
        assert failing(H, Z, plq.L1(), constraints=rows, newton=newton).status == "infeasible"


@pytest.mark.parametrize("newton", SYSTEMS)
@pytest.mark.parametrize("loss", [plq.SumSquares(), plq.L1(), plq.Huber(1.0)], ids=repr)
def test_no_interior(loss, newton):
    first = np.eye(8)[:1]
    expected = np.append(0.25, plq.solve(H[:, 1:], Z - 0.25 * H[:, 0], loss).x)
    at_most, at_least = LinearConstraint(first, ub=0.25), LinearConstraint(first, lb=0.25)
    for options in [
        {"constraints": [at_most, at_least]},
        {"constraints": [at_most, at_least] * 3},
        {"constraints": [LinearConstraint(first, 0.25, 0.25)] * 2},
        {"bounds": ([0.25] + [None] * 7, [0.25] + [None] * 7)},
    ]:
        result = plq.solve(H, Z, loss, newton=newton, **options)
        np.testing.assert_allclose(result.x, expected, atol=1e-6)
    np.testing.assert_array_equal(plq.solve(H, Z, loss, bounds=(2, 2), newton=newton).x, 2.0)


@pytest.mark.parametrize("margin", [1.0, 1e-4, 1e-7])
@pytest.mark.parametrize("loss", [plq.SumSquares(), plq.L1(), plq.InfNorm()], ids=repr)
def test_infeasible_comes_with_a_certificate(loss, margin):
    assert failing(H, Z, loss, bounds=(margin, 0)).status == "infeasible"
    A = np.vstack([H[:2], -H[:2].sum(axis=0)])
    limits = np.array([0.0, 0.0, -margin])
    result = failing(H, Z, loss, constraints=LinearConstraint(A, ub=limits))
    assert (result.status, result.objective) == ("infeasible", np.inf)
    farkas = result.certificate[:3] / result.certificate.max()
    assert (farkas >= 0).all()
    np.testing.assert_allclose(A.T @ farkas, 0, atol=1e-9)
    assert farkas @ limits < -0.5 * margin


@pytest.mark.parametrize("excess", [1.0, 1e-4])
def test_unbounded_comes_with_a_ray(excess):
    linear = np.array([0.2, -1.0 - excess, 0.0])
    for bounds in (None, (0, None)):
        result = failing(np.eye(3), np.ones(3), plq.L1(), linear=linear, bounds=bounds)
        assert (result.status, result.objective) == ("unbounded", -np.inf)
        assert np.abs(result.certificate).sum() + linear @ result.certificate < 0
    assert plq.solve(np.eye(3), np.ones(3), plq.L1(), linear=linear, bounds=(None, 5)).success


def test_unbounded_along_a_direction_that_a_quadratic_cannot_see():
    result = failing(np.ones((3, 2)), np.ones(3), linear=[1.0, 0.0])
    assert result.status == "unbounded"
    np.testing.assert_allclose(result.certificate, [-1, 1], atol=1e-9)


def test_infeasible_wins_over_unbounded():
    bounds = ([1, None], [0, None])
    assert failing(np.eye(2), [1, 1], plq.L1(), linear=[0, 2], bounds=bounds).status == "infeasible"


@pytest.mark.parametrize("newton", SYSTEMS)
@pytest.mark.parametrize("loss", CATALOGUE, ids=repr)
def test_equal_and_zero_columns(loss, newton):
    z = Z - 5.0  # so that the hinge is not zero for every large offset either
    result = plq.solve(np.column_stack([H, H[:, 0], np.zeros(60)]), z, loss, newton=newton)
    assert result.objective == pytest.approx(plq.solve(H, z, loss).objective, rel=1e-7)
    assert np.abs(result.x).max() < 1e3


@pytest.mark.parametrize("sentinel", [-9999.0, 1e9, 1e20])
@pytest.mark.parametrize("loss", [plq.L1(), plq.Huber(1.0), plq.Vapnik(0.2)], ids=repr)
@pytest.mark.parametrize("bounds", [None, (-0.5, None)])
def test_sentinels_cost_no_accuracy(loss, sentinel, bounds):
    mild, wild = Z.copy(), Z.copy()
    mild[:3], wild[:3] = 100 * np.sign(sentinel), sentinel
    expected, result = (
        plq.solve(H, z, loss, plq.SumSquares(), bounds=bounds) for z in (mild, wild)
    )
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)


@pytest.mark.parametrize("loss", CATALOGUE, ids=repr)
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_an_objective_of_zero(loss, bounds):
    assert plq.solve(H, np.zeros(60), loss, plq.L1(), bounds=bounds).objective == 0
    assert abs(plq.solve(H, H @ np.arange(8), loss, bounds=bounds).objective) < 1e-9


def test_every_residual_inside_the_tube():
    assert plq.solve(H, Z, plq.Vapnik(100.0), plq.SumSquares()).objective == 0
    assert plq.solve(H, H @ np.ones(8) + 0.01 * np.sin(Z), plq.Vapnik(0.1)).objective == 0


def test_an_active_bound_with_a_zero_multiplier():
    result = plq.minimize(
        plq.SumSquares().weighted([1, 2]),
        linear=[-2, 0],
        bounds=(0, None),
        constraints=LinearConstraint([[1, 1]], 1, 1),
    )
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-6)


@pytest.mark.parametrize("loss", [plq.SumSquares(), plq.L1(), plq.Huber(1.0)], ids=repr)
def test_a_condition_number_that_the_normal_equations_cannot_bear(loss):
    """The minimum depends only on the range of H, so an orthonormal basis gives the answer."""
    basis, rotation = np.linalg.qr(H)[0], np.linalg.qr(H[:8])[0]
    z = basis @ np.logspace(0, -3, 8) + 1e-4 * Z
    result = plq.solve(basis * np.logspace(0, -9, 8) @ rotation, z, loss)
    assert result.objective == pytest.approx(plq.solve(basis, z, loss).objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("loss", [plq.L1(), plq.Huber(1.0)], ids=repr)
def test_sentinels_on_the_simplex(loss, seed):
    H, z = regression(seed, n=5)
    simplex = {"bounds": (0, None), "constraints": LinearConstraint(np.ones(5), 1, 1)}
    mild, wild = (plq.solve(H, np.append([bad] * 3, z[3:]), loss, **simplex) for bad in (1e2, 1e9))
    np.testing.assert_allclose(wild.x, mild.x, atol=1e-6)


def test_a_large_variable_hides_nothing():
    assert failing(np.eye(2), [1e7, 0], bounds=([None, 1e-12], [None, 0])).status == "infeasible"
    rows = [LinearConstraint([0, 1], lb=1e-4), LinearConstraint([0, 1], ub=0)]
    assert failing(np.eye(2), [1e7, 0], constraints=rows).status == "infeasible"
    assert failing(np.eye(2) * [1, 0], [1e6, 1e6], linear=[0, 1e-4]).status == "unbounded"


@pytest.mark.parametrize("weakest", [1e-8, 1e-16, 1e-30])
def test_weak_columns_do_not_make_an_objective_look_like_zero(weakest):
    weak = np.column_stack([H[:, :2], weakest * H[:, 2:]])
    losses = plq.InfNorm(), plq.InfNorm().dual(60)
    for terms in itertools.product(losses, (plq.SumSquares(), 0.1 * plq.InfNorm())):
        whole, strong = (plq.solve(K, Z, *terms) for K in (weak, H[:, :2]))
        assert whole.objective == pytest.approx(strong.objective, rel=1e-6)
    rows = LinearConstraint(weak[:2], Z[:2], Z[:2])
    for norm in (plq.SumSquares(), plq.L1()):
        least = norm(np.linalg.solve(H[:2, :2], Z[:2]))
        assert plq.minimize(norm, constraints=rows).objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("far", [1e8, 1e20])
def test_a_distant_hinge_changes_nothing(far):
    wall = plq.Hinge().compose(np.tile(np.eye(8), (20, 1)), -far)
    result = plq.solve(H, Z, plq.L1(), wall)
    np.testing.assert_allclose(result.x, plq.solve(H, Z, plq.L1()).x, atol=1e-6)


def test_a_large_offset_in_the_data():
    with_ones = np.column_stack([H, np.ones(60)])
    near, far = (plq.solve(with_ones, Z + offset, plq.L1()) for offset in (0, 1.7e9))
    np.testing.assert_allclose(far.x[:8], near.x[:8], atol=1e-4)


def test_a_solution_too_large_to_find_is_not_called_impossible():
    doubling = LinearConstraint(np.eye(45, k=1)[:-1] - 2 * np.eye(45)[:-1], lb=0)
    with warnings.catch_warnings(action="ignore", category=plq.ConvergenceWarning):
        result = plq.minimize(plq.L1(), bounds=(1, None), constraints=doubling)
    assert result.status not in ("infeasible", "unbounded")


def test_bounds_in_the_style_of_linprog_are_not_misread():
    with pytest.raises(TypeError, match="pair for each variable"):
        plq.solve(np.eye(2), [0.5, 0.5], bounds=[(0, 1), (0, 1)])


@pytest.mark.parametrize(
    "bounds",
    [((0, None), (0, None)), [[0, 1], [0, 1]], ([0, 1], [0, 1]), np.array([[0, 1], [2, 3]])],
)
def test_other_bounds_that_look_like_pairs_warn_and_keep_their_meaning(bounds):
    with pytest.warns(UserWarning, match="pair for each variable") as caught:
        result = plq.solve(np.eye(2), [3.0, -2.0], bounds=bounds)
    assert caught[0].filename == __file__
    assert result.x[0] == np.asarray(bounds)[1, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bounds", [([0, 1], [2, 3]), ((0, 0), (2, 3)), Bounds([0, 1], [2, 3])])
def test_lower_and_upper_bounds_of_two_variables_do_not_warn(bounds):
    assert plq.solve(np.eye(2), [3.0, 4.0], bounds=bounds).x.tolist() == [2, 3]


def test_a_run_that_fails_keeps_a_good_iterate():
    """Every iterate of an exact fit has a relative gap near 1, the worst as well as the best."""
    left, right = np.linalg.qr(H[:8])[0], np.linalg.qr(H)[0]
    wide = left * np.logspace(0, -11, 8) @ right.T
    with warnings.catch_warnings(action="ignore", category=plq.ConvergenceWarning):
        result = plq.solve(wide, Z[:8], plq.InfNorm(), tol=1e-12)
    assert result.objective < 1e-3 * np.abs(Z[:8]).max()


def test_iteration_limit():
    result = failing(H, Z, plq.L1(), max_iter=2)
    assert (result.status, result.iterations, len(result.history)) == ("iteration_limit", 2, 3)


def test_a_tolerance_below_rounding_is_not_claimed():
    assert failing(H, Z, plq.Huber(1.0), plq.L1(), tol=1e-20).status == "inaccurate"


def spoiled(array, value):
    array = array.astype(type(value))
    array.flat[3] = value
    return array


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"H": spoiled(H, np.nan)}, ValueError, r"H contains NaN at position \(0, 3\)"),
        ({"H": sparse.csr_array(spoiled(H, np.inf))}, ValueError, "H contains NaN or an inf"),
        ({"z": spoiled(Z, np.inf)}, ValueError, "z contains an infinite value"),
        ({"z": spoiled(Z, 1j)}, TypeError, "z must be real"),
        ({"z": np.ma.masked_less(Z, 0)}, ValueError, "z has masked entries"),
        ({"z": ["a"] * 60}, TypeError, "z must hold numbers"),
        ({"H": np.empty((0, 8)), "z": []}, ValueError, "H is empty"),
        ({"H": Z}, ValueError, "H must be a 2-D matrix"),
        ({"z": Z[1:]}, ValueError, "z has length 59, but H has 60 rows"),
        ({"loss": "l1"}, TypeError, "loss must be a penalty"),
        ({"regularizer": plq.L1}, TypeError, "regularizer must be a penalty"),
        ({"regularizer": plq.L1().dual(3)}, ValueError, "regularizer takes vectors of length 3"),
        ({"weights": -np.ones(60)}, ValueError, "weights must be nonnegative"),
        ({"linear": [1, 2]}, ValueError, "linear has length 2"),
        ({"bounds": (np.nan, 1)}, ValueError, "lower limit of bounds contains NaN"),
        ({"bounds": [(0, 1)] * 8}, TypeError, "bounds must be a"),
        ({"constraints": LinearConstraint(np.eye(3), 0, 1)}, ValueError, "A has 3 columns"),
        ({"constraints": [{"type": "eq"}]}, TypeError, r"constraints\[0\] must be a"),
        ({"tol": 0}, ValueError, "tol must be positive"),
        ({"max_iter": 2.5}, TypeError, "max_iter must be an integer"),
        ({"newton": "qr"}, ValueError, "newton must be one of auto, dense"),
        ({"tolerance": 1e-3}, TypeError, "tolerance"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        plq.solve(**{"H": H, "z": Z} | changes)


def test_callers_arrays_are_left_alone():
    arrays = [H.copy(), Z.copy(), np.ones(60), np.ones(8), -np.ones(8)]
    for array in arrays:
        array.flags.writeable = False
    matrix, z, weights, linear, lower = arrays
    for newton in SYSTEMS:
        options = {"weights": weights, "linear": linear, "bounds": (lower, None), "newton": newton}
        assert plq.solve(matrix, z, plq.L1(), **options).success
    np.testing.assert_array_equal(matrix, H)  # BLAS would not respect the flag
    np.testing.assert_array_equal(z, Z)
