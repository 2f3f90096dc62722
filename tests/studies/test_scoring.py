"""The fit over a whole response, and files from before the studies scored it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import plqsolve as plq
from plqsolve.baselines import OutputErrorModel, fit_output_error
from plqsolve.studies import load_results, run_study, simulate_random_system
from plqsolve.studies.paper.scoring import energy, response_fit

EARLIER = Path(__file__).parents[1] / "compatibility" / "format-1" / "outliers_pem.csv"
TRUTH = 0.5 ** np.arange(100)


def model(numerator, poles):
    return OutputErrorModel(np.array(numerator), np.poly(poles), 1, "l2", 0.0, 100, True)


@pytest.mark.parametrize("order", [1, 2, 7, 30])
def test_the_energy_is_the_sum_of_the_squared_taps(order):
    rng = np.random.default_rng(order)
    pairs = rng.uniform(0.3, 0.99, order // 2) * np.exp(1j * rng.uniform(0, np.pi, order // 2))
    a = 3 * np.poly([*pairs, *pairs.conj(), *[0.9] * (order % 2)])
    for b in (rng.standard_normal(order + 1), rng.standard_normal(1)):
        taps = lfilter(b, a, np.eye(1, 10_000)[0])
        assert energy(b, a) == pytest.approx(taps @ taps, rel=1e-7)


def test_a_double_pole_at_the_edge_of_stability_loses_no_digits():
    p = 1 - 2.0**-20  # its square is exact
    exact = (1 + p**2) / (1 - p**2) ** 3  # the sum of ((k + 1) p^k)^2
    assert energy(np.ones(1), np.poly([p, p])) == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize("poles", [[1.0], [-1.01], [0.5, 1.2], [1.001j, -1.001j, 0.1]])
def test_an_unstable_model_has_no_finite_fit(poles):
    assert response_fit(TRUTH, model([1.0] * len(poles), poles)) == -np.inf


def test_a_faint_slow_mode_passes_on_a_short_horizon_and_fails_on_the_whole():
    p, c = 1 - 5e-6, 0.01
    slow = model([1 + c, -p - 0.5 * c], [0.5, p])  # the truth, plus c p^k
    for horizon, terms in ((200, 1 - p**400), (None, 1)):
        error = c * np.sqrt(terms / (1 - p**2)) / np.linalg.norm(TRUTH)
        assert response_fit(TRUTH, slow, horizon) == pytest.approx(100 * (1 - error), rel=1e-7)


def test_a_short_estimate_pays_for_the_taps_that_it_lacks():
    assert response_fit(TRUTH, TRUTH[:3]) == pytest.approx(100 * (1 - 0.5**3))
    assert response_fit(TRUTH, TRUTH[:3], 3) == 100


@pytest.mark.parametrize("horizon", [0, -5, 2.5])
def test_a_horizon_is_a_positive_whole_number(horizon):
    with pytest.raises((TypeError, ValueError), match="horizon"):
        response_fit(TRUTH, TRUTH, horizon)


def test_the_study_scores_the_whole_response_under_the_chosen_filter():
    row = run_study("outliers_pem_order2", 1, settings={"m": 100, "n": 5, "max_order": 3})
    data = simulate_random_system(np.random.default_rng([0, 0]), m=100, n=2000, filter_order=2)
    models = fit_output_error(data.u, data.z, 3)
    fits = [plq.fit_percent(data.impulse, one.impulse(4_000_000)) for one in models]
    assert row["oe_or_l2"][0] == pytest.approx(max(fits), abs=1e-3)
    chosen = models[row["oe_cv_l2_order"][0] - 1]
    assert row["oe_cv_l2"][0] == pytest.approx(fits[chosen.order - 1], abs=1e-3)
    first = plq.fit_percent(data.impulse[:5], chosen.impulse(5))
    assert row["oe_cv_l2_first_n"][0] == pytest.approx(first, abs=1e-3)


def test_an_earlier_file_goes_on_with_its_own_horizon_and_columns(tmp_path):
    # With 5 taps the two scores are far apart, so a row of the wrong kind would show.
    header = EARLIER.read_text().replace('"n": 200', '"n": 5').splitlines(keepends=True)[:5]
    (tmp_path / EARLIER.name).write_text("".join(header))
    small = {"n": 5, "max_order": 2}
    for runs in (1, 2):
        resumed = run_study("outliers_pem", runs, settings=small, out=tmp_path)
    assert list(resumed.columns) == list(load_results("outliers_pem", EARLIER.parent).columns)
    short, whole = (
        run_study("outliers_pem", 2, settings=small | {"horizon": h}) for h in (5, None)
    )
    np.testing.assert_array_equal(resumed["oe_or_l1"], short["oe_or_l1"])
    assert np.all(np.abs(resumed["oe_or_l1"] - whole["oe_or_l1"]) > 0.1)


@pytest.mark.parametrize("change", [{"horizon": None}, {"horizon": 50}, {"filter_order": 2}])
def test_an_earlier_file_refuses_another_horizon_or_filter(tmp_path, change):
    shutil.copy(EARLIER, tmp_path)
    with pytest.raises(ValueError, match=f"{next(iter(change))} is not recorded there"):
        run_study("outliers_pem", 3, settings={"max_order": 2} | change, out=tmp_path)
    assert (tmp_path / EARLIER.name).read_bytes() == EARLIER.read_bytes()
