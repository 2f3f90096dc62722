"""What a caller can say of the noise, the delays, the gains, the covariates and each input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import plqsolve as plq
from plqsolve.sysid import kernel_matrix, regressor

pytestmark = pytest.mark.filterwarnings("error", "ignore::plqsolve.IdentificationWarning")

WITH_NOISE_MODEL = ["fir", "rational", "process"]
TRUE = np.append(0.0, 0.4 * 0.8 ** np.arange(59))  # a gain of 2


def white(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


def lag(u, pole=0.8, delay=1, gain=2.0):
    return lfilter(np.r_[np.zeros(delay), gain * (1 - pole)], [1, -pole], u)


def test_an_autoregression_makes_the_estimate_generalised_least_squares():
    u, e = white(0, 2, 800)
    z = lag(u) + lfilter([0.1], [1, -0.95], e)
    model = plq.identify(u, z, 30, noise="ar", alpha=0.8, gamma=0.5, initial="rest")
    A = model._view.fits[0].noise.polynomial
    np.testing.assert_allclose(A, [1, -0.95], atol=0.03)
    columns = lfilter(A, 1, np.c_[regressor(u, 30), np.ones(800), z], axis=0)[1:]
    X, precision = columns[:, :-1], np.pad(np.linalg.inv(kernel_matrix("tc", 30, 0.8)), (0, 1))
    expected = np.linalg.solve(X.T @ X + 0.5 * precision, X.T @ columns[:, -1])
    np.testing.assert_allclose(np.append(model.impulse, model.offset), expected, atol=1e-7)
    np.testing.assert_allclose(model.residuals[1:], columns[:, -1] - X @ expected, atol=1e-6)


@pytest.mark.parametrize("structure", WITH_NOISE_MODEL)
@pytest.mark.parametrize("loss", ["l2", "huber"])
def test_a_noise_model_pays_on_slow_noise_also_with_gaps_and_outliers(structure, loss):
    errors = {"white": [], "ar": []}
    for seed in range(12):
        u, e = white(seed, 2, 600)
        z = lag(u) + lfilter([0.1], [1, -0.98], e)
        z[7::23] = np.nan
        z[::41] += 100 * (loss == "huber")
        for name, found in errors.items():
            model = plq.identify(
                u, z, 60, structure=structure, loss=loss, noise=name, kernel="dc", delay=1
            )
            found.append(100 - plq.fit_percent(TRUE[1:], model.impulse))
    assert np.mean(errors["ar"]) < 0.8 * np.mean(errors["white"])
    forecast = pickle.loads(pickle.dumps(model)).forecast(u, z)
    assert np.nanmedian(np.abs(forecast - z)) < 0.08  # the innovations' own is 0.067


def test_on_white_noise_the_noise_model_changes_next_to_nothing():
    u, e = white(1, 2, 600)
    plain, model = (plq.identify(u, lag(u) + 0.2 * e, noise=name) for name in ("white", "ar"))
    assert plq.fit_percent(plain.impulse, model.impulse) > 99.5
    assert "AR(0)" in model.summary()


@pytest.mark.parametrize("structure", ["fir", "arx", "rational", "process"])
def test_each_inputs_dead_time_is_found(structure):
    u = white(2, 1500, 2)
    z = lag(u[:, 0], delay=26) + lag(u[:, 1], delay=4) + 0.05 * white(3, 1500)
    model = plq.identify(u, z, structure=structure, delay="auto", dt=0.5)
    np.testing.assert_allclose(model.dead_time, [12.5, 1.5], atol=0.05)
    np.testing.assert_allclose(model.dc_gain, 2, rtol=0.03)
    if structure == "fir":
        assert model.lags[0].tolist() == [26, 4]
        assert plq.identify(u, z, dt=0.5).dead_time.tolist() == [12.5, 1.5]
        assert plq.identify(u, z, delay=["auto", 2]).lags[0].tolist() == [26, 2]


@pytest.mark.parametrize(("delay", "dead_time"), [(0, 0), (1, 0), (2, 1), (300, 299)])
def test_a_first_tap_at_lag_d_plus_one_means_d(delay, dead_time):
    u, e = white(4, 2, 2000)
    z = lag(u, delay=delay) + 0.1 * e
    z[::50] = 1e4
    model = plq.identify(u, z, 40, delay="auto", loss="l1", shape="decreasing")
    assert (model.lags[0], model.dead_time) == (delay, dead_time)


@pytest.mark.parametrize("structure", WITH_NOISE_MODEL)
def test_a_known_gain_holds_exactly_also_in_the_samples(structure):
    u = pd.DataFrame(white(5, 300, 2), columns=["a", "b"])
    z = lag(u["a"]) + lag(u["b"], 0.5, gain=-1) + 0.3 * white(6, 300)
    model = plq.identify(u, z, 60, structure=structure, gain={"a": 2.0})
    assert model.dc_gain == pytest.approx([2.0, -1.0], abs=0.2)
    assert model.dc_gain[0] == pytest.approx(2.0, abs=1e-7)
    by_position = plq.identify(u, z, 60, structure=structure, gain=[2.0, None])
    np.testing.assert_array_equal(by_position.impulse, model.impulse)
    lower, upper = model.band(of="gain", draws=20)
    assert upper[0] - lower[0] < 1e-4 < 0.05 < upper[1] - lower[1]


def test_a_known_gain_supplies_what_the_input_cannot_show():
    """The input is too fast to show the slow half of the gain."""
    fits = []
    for seed in range(5):
        u, e = lfilter([1, -1], 1, white(seed, 400)), white(seed + 10, 400)
        true = TRUE + 2 * 0.06 * 0.94 ** np.arange(60)
        z = lfilter(true, 1, u) + 0.3 * e
        models = (plq.identify(u, z, 60, gain=gain) for gain in (None, true.sum()))
        fits.append([plq.fit_percent(true, model.impulse) for model in models])
    assert np.mean(fits, axis=0)[1] > np.mean(fits, axis=0)[0] + 2


@pytest.mark.parametrize("structure", WITH_NOISE_MODEL)
def test_covariates_are_shared_by_the_records_and_have_standard_errors(structure):
    u, X = list(white(7, 2, 300)), list(white(8, 2, 300, 2) * [1, 1e-3] + [0, 1e3])
    z = [
        lag(v) + x @ [3, -500] + 0.1 * white(r, 300) + r
        for r, (v, x) in enumerate(zip(u, X, strict=True))
    ]
    model = pickle.loads(pickle.dumps(plq.identify(u, z, structure=structure, covariates=X)))
    errors = model.standard_errors["covariates"]
    np.testing.assert_allclose(errors, 0.1 / np.sqrt(600) / np.array([1, 1e-3]), rtol=0.2)
    assert (np.abs(model.parameters["covariates"] - [3, -500]) < 4 * errors).all()
    assert model.score(u, z, covariates=X) > 96
    np.testing.assert_allclose(
        z[1] - model.predict(u, covariates=X)[1], model.residuals[1], atol=1e-6
    )
    assert np.std(model.forecast(u[0], z[0], covariates=X[0]) - z[0]) < 0.11
    with pytest.raises(ValueError, match="fitted with covariates"):
        model.predict(u)


def test_covariates_are_unpenalised_columns_of_the_regression():
    u, X, e = white(9, 200), white(10, 200, 2), white(11, 200)
    z = lag(u) + X @ [1, 2] + 0.1 * e
    model = plq.identify(u, z, 20, covariates=X, alpha=0.8, gamma=3.0, initial="rest")
    A = np.c_[regressor(u, 20), X, np.ones(200)]
    precision = np.pad(np.linalg.inv(kernel_matrix("tc", 20, 0.8)), (0, 3))
    found = np.r_[model.impulse, model.parameters["covariates"], model.offset]
    np.testing.assert_allclose(found, np.linalg.solve(A.T @ A + 3 * precision, A.T @ z), atol=1e-8)


def test_each_input_has_its_own_length():
    u = white(12, 300, 2)
    z = lag(u[:, 0]) + lag(u[:, 1], 0.3) + 0.1 * white(13, 300)
    model = plq.identify(u, z, [30, 8], alpha=0.8, gamma=1.0, offset=False, initial="rest")
    phi = np.c_[regressor(u[:, 0], 30), regressor(u[:, 1], 8)]
    Q = np.zeros((38, 38))
    Q[:30, :30], Q[30:, 30:] = (kernel_matrix("tc", n, 0.8) for n in (30, 8))
    expected = Q @ phi.T @ np.linalg.solve(phi @ Q @ phi.T + np.eye(300), z)
    np.testing.assert_allclose(model.impulse.T.ravel(), np.pad(expected, (0, 22)), atol=1e-8)
    for options in ({}, {"loss": "l1", "bounds": (-1, 2)}, {"shape": "unimodal"}, {"tune": "cv"}):
        tuned = plq.identify(u, z, {0: 30, 1: 8}, **options)
        assert not tuned.sample(3)[:, 8:, 1].any()
        assert tuned.dc_gain == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize("shape", ["nonnegative", "unimodal", "completely_monotone"])
def test_each_input_has_its_own_shape(shape):
    u = pd.DataFrame(white(14, 300, 2), columns=["sun", "rain"])
    z = lag(u["rain"], delay=0) - lag(u["sun"]) + 0.3 * white(15, 300)
    model = plq.identify(u, z, 25, shape={"rain": shape})
    assert model.impulse[:, 1].min() >= 0
    assert model.dc_gain == pytest.approx([-2, 2], abs=0.3)
    assert f"rain {shape}" in model.summary()
    samples = model.sample(5)
    assert samples[:, :, 1].min() >= 0 > samples[:, :, 0].min()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": "arx", "noise": "ar"}, "noise model of its own"),
        ({"structure": "arx", "gain": 1.0}, "gain needs another structure"),
        ({"structure": "arx", "covariates": np.ones(50)}, "covariates need another"),
        ({"structure": "rational", "n": [5, 6]}, "an n for each input needs"),
        ({"noise": "pink"}, "unknown noise"),
        ({"delay": "soon"}, "unknown delay"),
        ({"gain": [1.0]}, "gain has 1 entries"),
        ({"gain": {"c": 1.0}}, "gain names 'c'"),
        ({"gain": [np.inf, 1]}, "gain must be finite"),
        ({"gain": [-1, 1], "shape": "nonnegative"}, "infeasible"),
        ({"shape": {"c": "nonnegative"}}, "shape names 'c'"),
        ({"covariates": np.ones(49)}, "a row for each sample"),
        ({"covariates": np.full(50, np.nan)}, "covariates"),
    ],
)
def test_bad_knowledge_is_refused_with_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        plq.identify(white(0, 50, 2), white(1, 50), **options)


def test_the_smooth_kernel_wins_on_a_late_peak():
    true, fits = np.exp(-0.5 * ((np.arange(120) - 60) / 5) ** 2), []
    for seed in range(3):
        u, e = white(seed, 2, 600)
        z = lfilter(true, 1, u) + 3 * e
        models = (plq.identify(u, z, 120, kernel=name) for name in ("tc", "smooth"))
        fits.append([plq.fit_percent(true, model.impulse) for model in models])
    assert np.diff(np.mean(fits, axis=0)) > 8
