"""What is left to the data: the loss, the kernel and the structure."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import plqsolve as plq
from plqsolve._parallel import Runner
from plqsolve.sysid import kernel_factor, regressor
from plqsolve.sysid.structures.coupled import fit_coupled

pytestmark = pytest.mark.filterwarnings("error")

TRUE = lfilter([0.5, 0.3], [1, -1.5, 0.7], np.eye(1, 60)[0])


def white(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


def mean_fits(noise, losses, runs=6):
    fits = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        u = rng.standard_normal(500)
        z = lfilter(TRUE, 1, u) + noise(rng)
        models = [plq.identify(u, z, 60, loss=loss, initial="rest") for loss in losses]
        fits.append([plq.fit_percent(TRUE, model.impulse) for model in models])
    return np.mean(fits, axis=0)


@pytest.mark.parametrize("pole", [0, 0.9])
def test_the_learnt_loss_is_least_squares_on_gaussian_noise(pole):
    auto, squares = mean_fits(
        lambda rng: lfilter([0.3], [1, -pole], rng.normal(size=500)), ["auto", "l2"]
    )
    assert auto == pytest.approx(squares, abs=1e-6)


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng: rng.normal(size=500) * np.where(rng.random(500) < 0.3, 5, 0.5),
        lambda rng: 0.5 * rng.standard_cauchy(500),
        lambda rng: np.where(rng.random(500) < 0.1, 1e9, rng.normal(size=500)),
        lambda rng: np.where(abs(np.arange(500) - 200) < 30, -9999, rng.normal(size=500)),
        lambda rng: rng.normal(size=500) * np.geomspace(0.2, 5, 500),
    ],
    ids=["mixture", "cauchy", "sentinels", "a run of sentinels", "growing"],
)
def test_the_learnt_loss_beats_the_one_norm(noise):
    warnings.filterwarnings("ignore", ".*drifts by itself")  # a false alarm on one growing record
    auto, absolute = mean_fits(noise, ["auto", "l1"])
    assert auto > absolute


@pytest.mark.parametrize("seed", range(3))
def test_the_learnt_loss_does_not_discard_the_errors_of_a_nonlinear_plant(seed):
    """Rain runs off only while the ground is wet, so the large residuals are the floods."""
    warnings.simplefilter("ignore", plq.IdentificationWarning)
    rng = np.random.default_rng(seed)
    u = rng.exponential(size=1500) * (rng.random(1500) < 0.3)
    z = lfilter([1], [1, -0.9], u * (1.1 + np.sin(np.arange(1500) / 30)) ** 2)
    auto, huber = (plq.identify(u, z, 60, loss=loss).score(u, z) for loss in ("auto", "huber"))
    assert auto > huber - 1


def test_the_learnt_weights_are_those_of_the_fit(record):
    u, z = record
    z[::20] += 30
    model = plq.identify(u, z, 30, loss="auto", initial="rest", offset=False)
    assert model.weights[::20].max() < 1e-3 * np.median(model.weights)
    H = regressor(u, 30, 0) @ kernel_factor("tc", 30, model.alpha)
    y = np.linalg.solve(
        H.T * model.weights @ H + model.gamma * np.eye(30), H.T @ (model.weights * z)
    )
    np.testing.assert_allclose(model.impulse, kernel_factor("tc", 30, model.alpha) @ y, atol=1e-6)
    lower, upper = model.band(draws=50)
    assert np.mean((lower <= 0.8 ** np.arange(30)) & (0.8 ** np.arange(30) <= upper)) > 0.85
    assert (upper - lower).max() < 0.04
    assert model.tuning.alpha == model.alpha
    validated = plq.identify(u, z, 30, loss="auto", tune="cv", alpha=0.7)
    assert plq.fit_percent(0.8 ** np.arange(30), validated.impulse) > 97


@pytest.mark.parametrize(
    ("kernel", "options"), [("ss", {"alpha": 0.97}), ("dc", {"alpha": 0.9, "correlation": -0.6})]
)
def test_the_kernel_that_drew_the_response_is_found(kernel, options):
    u, e = white(0, 2, 600)
    z = lfilter(kernel_factor(kernel, 80, **options) @ white(1, 80), 1, u)
    model = plq.identify(u, z + 0.02 * z.std() * e, 80, kernel="auto")
    assert model.kernel == kernel


def test_a_low_order_plant_gets_a_rational_model_and_a_table(capsys):
    u, e = white(2, 2, 600)
    model = plq.select_model(u, lfilter(TRUE, 1, u) + 0.3 * e, progress=True)
    assert "Selecting a model" in capsys.readouterr().err
    assert (model.structure, model.order) == ("rational", 2)
    table = pd.DataFrame(pickle.loads(pickle.dumps(model)).candidates).set_index("structure")
    assert table.chosen.to_dict() == {"fir": False, "arx": False, "rational": True}
    assert table.deviance.idxmin() == "rational"
    assert "the likeliest" in model.summary()
    assert "<th" in model._repr_html_()
    assert plq.identify(u, e + u, 5).candidates is None


def test_a_rough_response_keeps_the_kernel_estimate():
    true = kernel_factor("tc", 100, 0.9) @ white(3, 100)
    u, e = white(4, 2, 800)
    model = plq.select_model(u, lfilter(true, 1, u) + 0.05 * e)
    assert model.structure == "fir"
    assert plq.fit_percent(true, model.impulse) > 99


def test_coloured_noise_is_judged_by_simulation():
    u, e = white(5, 2, 900)
    z = lfilter(TRUE, 1, u) + lfilter([0.3], [1, -0.9], e)
    model = plq.select_model(u, z)
    rows = {row["structure"]: row for row in model.candidates}
    assert rows["arx"]["deviance"] == 0
    assert rows[model.structure]["held_out"] == max(row["held_out"] for row in rows.values())
    early = plq.identify(u[:600], z[:600], structure="arx", kernel="auto")
    assert rows["arx"]["held_out"] == pytest.approx(early.score(u[600:], z[600:], past=u[:600]))
    assert plq.fit_percent(TRUE, model.impulse) > 90


def test_a_model_that_diverges_is_never_chosen():
    warnings.simplefilter("ignore", plq.IdentificationWarning)
    r, e = white(6, 2, 500)
    u, z = np.zeros((2, 500))
    for t in range(1, 500):
        z[t] = 1.1 * z[t - 1] + u[t - 1] + 0.05 * e[t]
        u[t] = r[t] - 0.6 * z[t]
    model = plq.select_model(u, z)
    assert model.stable
    assert model.score(u, z) > 0
    assert [row["remark"] for row in model.candidates if row["structure"] == "arx"] == [
        "diverges on its own record"
    ]
    with pytest.raises(ValueError, match="diverges on its own record"):
        plq.select_model(u, z, structure="arx", delay=1)


def test_a_drift_gets_a_trend():
    u = np.repeat(np.sign(white(7, 60)), 15)
    z = lfilter([0, 0.1], [1, -0.9], u) + 0.05 * white(8, 900) + np.arange(900) / 400
    model = plq.select_model(u, z)
    assert [row["trend"] for row in model.candidates if row["chosen"]] == [1]
    assert model.dc_gain == pytest.approx(1, abs=0.03)


def test_what_the_caller_fixes_holds(record):
    model = plq.select_model(*record, 40, shape="decreasing", loss="l1", delay=0, dt=0.1)
    assert (model.structure, model.n, model.dt, repr(model.loss)) == ("fir", 40, 0.1, "L1()")
    assert np.diff(model.impulse).max() < 1e-8
    assert sum("shape needs" in row["remark"] for row in model.candidates) == 2
    assert plq.select_model(np.r_[record[0][3:], 0, 0, 0], record[1], delay=3).lags[0] == 3
    with pytest.raises(TypeError, match=r"select_model.*'shapes'"):
        plq.select_model(*record, shapes="decreasing")


def test_outputs_that_share_a_disturbance_are_fitted_together():
    A, B = np.array([[0.9, 0.3], [-0.3, 0.8]]), np.array([1.0, 0.2])
    u, e, z = white(9, 500), white(10, 500, 2), np.zeros((500, 2))
    for t in range(1, 500):
        z[t] = A @ z[t - 1] + B * u[t - 1] + 0.3 * e[t]
    true = np.array([0 * B, *(np.linalg.matrix_power(A, k) @ B for k in range(39))])
    model = plq.select_model(u, z + np.array([5, -5]))
    assert {row["structure"]: row["held_out"] for row in model.candidates}["coupled"] > 50
    fitted = {
        name: plq.identify(u, z + np.array([5, -5]), structure=name, kernel="auto")._view.fits
        for name in ("fir", "arx")
    }
    view = model._view
    model = plq.ImpulseModel(
        view.inputs, view.outputs, view.delay, True, None, fit_coupled(fitted, Runner()), []
    )
    for k in range(2):
        assert plq.fit_percent(true[:, k], model.impulse[:40, 0, k]) > 88
        assert model.offset[k] == pytest.approx([5, -5][k], abs=0.3)
        lower, upper = (end[:40, 0, k] for end in model.band())
        assert np.mean((lower <= true[:, k]) & (true[:, k] <= upper)) > 0.85
        assert (upper - lower).max() < 0.25


def in_a_loop(dither, seed):
    """The plant 0.8**k, one sample late, under proportional control."""
    r, e = white(seed, 2, 500)
    z = lfilter([0, 1], [1, -0.3], dither * r) + lfilter([0.5], [1, -0.3], e)
    return dither * r - 0.5 * z, z


@pytest.mark.parametrize("seed", range(3))
def test_in_a_loop_the_model_that_simulates_best_is_not_chosen(seed):
    model = plq.select_model(*in_a_loop(1.0, seed), delay=1)
    assert model.structure == "arx"
    assert plq.fit_percent(0.8 ** np.arange(60), model.impulse) > 75


@pytest.mark.parametrize(("dither", "seed"), [(0.1, 0), (0.01, 1), (0.03, 2)])
def test_a_faint_dither_is_not_enough(dither, seed):
    warnings.filterwarnings("ignore", ".*(unstable|next to nothing)")
    with pytest.warns(plq.IdentificationWarning, match="dictates"):
        plq.identify(*in_a_loop(dither, seed), structure="arx", delay=1)


def test_arx_from_rest_is_the_closed_form():
    u, z = in_a_loop(1.0, 0)
    fixed = {"alpha": 0.7, "gamma": 1.0, "delay": 1, "initial": "rest", "offset": False}
    model = plq.identify(u, z, structure="arx", order=5, **fixed)
    L = kernel_factor("tc", 5, 0.7)
    H = np.hstack([regressor(signal, 5, 1) @ L for signal in (u, z)])
    b, a = np.linalg.solve(H.T @ H + np.eye(10), H.T @ z).reshape(2, 5) @ L.T
    expected = lfilter(b, np.append(1, -a), np.eye(1, model.n)[0])
    np.testing.assert_allclose(model.impulse, expected, atol=1e-8)
