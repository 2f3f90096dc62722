"""Each study against the paper's formulas, and the stored results against today's code."""

import numpy as np
import pytest

import plqsolve as plq
from plqsolve.studies import (
    load_results,
    run_study,
    simulate_network,
    simulate_perfusion,
    simulate_random_system,
)
from plqsolve.studies.harness.registry import find_study
from plqsolve.studies.paper import grid_search
from plqsolve.sysid import alpha_grid, gamma_grid, kernel_matrix, regressor

PAPER_SCALE = {
    "outliers": 1000,
    "outliers_order2": 1000,
    "outliers_pem": 1000,
    "outliers_pem_order2": 1000,
    "perfusion": 1000,
    "perfusion_fresh": 4000,
    "perfusion_sensitivity": 200,
    "sparse": 100,
}


def dense_estimate(phi, z, kernel, gamma):
    return kernel @ phi.T @ np.linalg.solve(phi @ kernel @ phi.T + gamma * np.eye(len(z)), z)


@pytest.mark.parametrize(("name", "runs"), PAPER_SCALE.items())
def test_the_stored_results_are_complete_and_have_todays_settings(name, runs):
    study, stored = find_study(name), load_results(name)
    assert runs == study.full_runs
    assert stored["run"].tolist() == list(range(runs))
    assert stored.failed == 0
    assert stored.settings == {"seed": 0, **study.settings}
    assert list(stored.columns) == ["run", *study.module.COLUMNS, "error"]


@pytest.mark.parametrize(
    ("name", "run"),
    [("outliers", 999), ("outliers_order2", 999), ("perfusion", 999), ("sparse", 99)],
)
def test_the_last_stored_run_is_reproduced(name, run):
    study, stored = find_study(name), load_results(name)
    live = study.module.run(np.random.default_rng([0, run]), **study.settings)
    for column in study.module.COLUMNS:
        if not column.startswith(("oe_", "unconverged")):  # those depend on local minima
            assert live[column] == pytest.approx(stored[column][run], rel=2e-4), column


@pytest.mark.parametrize("suffix", ["", "_order2"])
def test_the_stored_oracles_bound_the_other_rules(suffix):
    fits = load_results(f"outliers{suffix}").columns | load_results(f"outliers_pem{suffix}").columns
    rules = [name for name in fits if name.startswith(("ss_", "oe_")) and name.count("_") == 2]
    assert len(rules) == 18
    for name in rules:
        family, _, loss = name.split("_")
        assert np.all(fits[f"{family}_or_{loss}"] >= fits[name] - 1e-4), name


def test_the_quadratic_rules_of_the_outlier_study_match_the_dense_formulas():
    row = run_study("outliers", 1, settings={"m": 60, "n": 20})
    data = simulate_random_system(np.random.default_rng([0, 0]), m=60, n=20)
    phi, z = regressor(data.u, 20, delay=1), data.z
    centre = row["sigma"][0] ** 2 / row["scale"][0]
    cells = [(kernel_matrix("tc", 20, a), g) for a in alpha_grid() for g in gamma_grid(centre)]
    cells.append((kernel_matrix("tc", 20, row["alpha"][0]), centre))
    whole = simulate_random_system(np.random.default_rng([0, 0]), m=60, n=2000).impulse
    fits = [plq.fit_percent(whole, dense_estimate(phi, z, *cell)) for cell in cells]
    errors = [z[30:] - phi[30:] @ dense_estimate(phi[:30], z[:30], *cell) for cell in cells[:-1]]
    expected = {
        "ss_ml_l2": fits[-1],
        "ss_or_l2": max(fits),
        "ss_cv_l2": fits[np.square(errors).sum(axis=1).argmin()],
        "ss_cvabs_l2": fits[np.abs(errors).sum(axis=1).argmin()],
    }
    assert {name: row[name][0] for name in expected} == pytest.approx(expected, abs=1e-3)


def test_both_weights_for_the_one_norm_match_cvxpy():
    cp = pytest.importorskip("cvxpy")
    row = run_study("outliers", 1, settings={"m": 60, "n": 20})
    data = simulate_random_system(np.random.default_rng([0, 0]), m=60, n=2000)
    L = np.linalg.cholesky(kernel_matrix("tc", 20, row["alpha"][0]))
    for column, power in (("ss_ml_l1", 1), ("ss_ml_l1printed", 2)):
        gamma = row["sigma"][0] ** power / (2 * np.sqrt(2) * row["scale"][0])
        y = cp.Variable(20)
        misfit = cp.norm1(data.z - regressor(data.u, 20, delay=1) @ L @ y)
        cp.Problem(cp.Minimize(misfit + gamma * cp.sum_squares(y))).solve("CLARABEL")
        assert row[column][0] == pytest.approx(plq.fit_percent(data.impulse, L @ y.value), abs=0.01)


def test_the_sparse_estimate_matches_scikit_learn():
    linear_model = pytest.importorskip("sklearn.linear_model")
    row = run_study("sparse", 1, settings={"m": 100, "inputs": 3, "n": 40})
    data = simulate_network(np.random.default_rng([0, 0]), m=100, inputs=3, n=40)
    L = np.linalg.cholesky(kernel_matrix("tc", 40, row["alpha"][0]))
    H = np.hstack([regressor(u, 40, delay=1) @ L for u in data.u.T])
    for suffix, factor in (("", 1), ("_x30", 30)):
        lasso = linear_model.LassoLars(factor * row["gamma"][0] / 200, fit_intercept=False)
        taps = lasso.fit(H, data.z).coef_.reshape(3, 40) @ L.T
        fit = plq.fit_percent(data.impulse[:, 0], taps[0])
        assert row["sparse" + suffix][0] == pytest.approx(fit, abs=0.01)
        assert row["active" + suffix][0] == np.sum(np.abs(taps).max(axis=1) > 1e-12)


def test_the_perfusion_estimates_have_the_stated_forms():
    data = simulate_perfusion(np.random.default_rng([0, 771]))
    free, shaped = (
        find_study("perfusion").module.stable_spline_estimates(data, "ss", 0.0013).values()
    )
    slopes, slack = np.diff(shaped), 1e-7 * shaped.max()
    assert free.min() < -0.1 * free.max()
    assert shaped.min() >= -slack
    assert np.all(slopes[: shaped.argmax()] >= -slack)
    assert np.all(slopes[shaped.argmax() :] <= slack)


def test_the_usual_case_of_the_sensitivity_study_is_the_main_study():
    cases, main = load_results("perfusion_sensitivity"), load_results("perfusion")
    for name in ("ss_ml", "ss_ml_um"):
        np.testing.assert_allclose(cases[f"snr_20:{name}"], main[name][: len(cases)], atol=0.01)


def test_rounding_does_not_break_a_tie_on_the_grid():
    rng = np.random.default_rng(0)
    scores = np.array([[2.0, 1.0, 1.0, 3.0], [1.0, 1.0, 1.001, 2.0]])
    shaken = scores * (1 + 1e-12 * rng.standard_normal((20, 2, 4)))
    assert {grid_search.best_cell(grid) for grid in shaken} == {(1, 1)}


def test_the_fresh_scans_are_not_those_of_the_main_study():
    fresh, main = load_results("perfusion_fresh"), load_results("perfusion")
    assert abs(np.corrcoef(fresh["ss_ml_um"][: len(main)], main["ss_ml_um"])[0, 1]) < 0.1
    live = run_study("perfusion_fresh", 2)
    np.testing.assert_allclose(live["ss_ml_um"], fresh["ss_ml_um"][:2], atol=0.01)
