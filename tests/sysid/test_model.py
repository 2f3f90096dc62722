"""What a fitted model does: predictions, bands, summaries, plots and exports."""

import control
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import signal
from scipy.signal import lfilter
from scipy.stats import norm

import plqsolve as plq
from plqsolve.sysid import kernel_matrix, regressor

PLOTS = ["plot", "plot_impulse", "plot_step", "plot_frequency", "plot_fit", "plot_residuals"]
AWKWARD = ["_<b>cost</b> $\\nope{$", "a.b & $c$"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def plant():
    """Two awkwardly named inputs with their own delays, and two outputs."""
    rng = np.random.default_rng(0)
    u = rng.standard_normal((300, 2))
    first = lfilter([1], [1, -0.6], u[:, 0]) + lfilter([0, 0, 0, 2], [1, -0.3], u[:, 1])
    z = np.c_[first, lfilter([0, -1], [1, -0.5], u[:, 0])] + 0.02 * rng.standard_normal((300, 2))
    index = pd.date_range("2022", periods=300, freq="10s", tz="UTC")
    inputs, outputs = pd.DataFrame(u, index, AWKWARD), pd.DataFrame(z + 4, index, ["$y", "y$"])
    return plq.identify(inputs, outputs, 25, delay=[0, 3]), inputs, outputs


def test_predict_is_the_convolution_and_score_its_fit(record):
    model = plq.identify(*record, 30, delay=1)
    u, z = np.random.default_rng(1).standard_normal((2, 50))
    expected = model.offset + lfilter(np.r_[0, model.impulse], 1, u)
    np.testing.assert_allclose(model.predict(u), expected, atol=1e-12)
    np.testing.assert_allclose(model.predict(u[20:], past=np.r_[0, u[:20]]), expected[20:])
    np.testing.assert_allclose(model.predict([2, 2], past=2, offset=1), 1 + 2 * model.dc_gain)
    fit = 100 * (1 - np.linalg.norm(z - expected) / np.linalg.norm(z - z.mean()))
    assert model.score(u, z) == pytest.approx(fit)
    with pytest.raises(ValueError, match="2 column"):
        model.predict(np.ones((9, 2)))


def test_the_posterior_band_is_the_dense_formula(record):
    u, z = record
    setting = {"initial": "rest", "offset": False}
    tuned = plq.identify(u, z, 30, **setting)
    model = plq.identify(u, z, 30, alpha=tuned.alpha, gamma=tuned.gamma, **setting)
    phi, prior = (
        regressor(u, 30),
        model.noise_variance / model.gamma * kernel_matrix("tc", 30, model.alpha),
    )
    gain = prior @ phi.T @ np.linalg.inv(phi @ prior @ phi.T + model.noise_variance * np.eye(400))
    margin = norm.ppf(0.95) * np.sqrt(np.diag(prior - gain @ phi @ prior))
    np.testing.assert_allclose(
        model.band(0.9), [model.impulse - margin, model.impulse + margin], atol=1e-9
    )
    ratios = (tuned.band(0.9).upper - tuned.impulse) / margin  # for tuned hyperparameters
    assert 0.95 < ratios.min() < 1.1 < ratios.max()


def test_the_bootstrap_reproduces_the_posterior_where_both_apply(record):
    """With the decay free, the late taps are a mixture of scales, and not normal."""
    posterior = plq.identify(*record, 30, alpha=0.7).band(0.8)
    bootstrap = plq.identify(*record, 30, alpha=0.7, bounds=(-1e3, 1e3)).band(0.8, draws=300)
    widths = (bootstrap.upper - bootstrap.lower) / (posterior.upper - posterior.lower)
    assert widths.mean() == pytest.approx(1, abs=0.05)
    assert 0.8 < widths.min() < widths.max() < 1.2


@pytest.mark.filterwarnings("ignore::plqsolve.IdentificationWarning")
@pytest.mark.parametrize(("loss", "runs"), [("l2", 40), ("l1", 12)])
def test_bands_cover_responses_drawn_from_the_prior(loss, runs):
    covered = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        true, u = (
            plq.sysid.kernel_factor("tc", 20, 0.7) @ rng.standard_normal(20),
            rng.standard_normal(150),
        )
        noise = rng.standard_normal(150) if loss == "l2" else rng.standard_t(2, 150)
        model = plq.identify(u, lfilter(true, 1, u) + 0.2 * noise, 20, loss=loss, initial="rest")
        lower, upper = model.band(0.8, draws=40)
        covered.append((lower <= true) & (true <= upper))
    assert 0.72 < np.mean(covered) < 0.9


@pytest.mark.parametrize("shape", ["nonnegative", "unimodal", "completely_monotone"])
def test_a_band_keeps_the_sign_and_is_repeatable(record, shape):
    model = plq.identify(*record, 30, shape=shape)
    lower, upper = model.band(draws=10)
    assert ((lower >= 0) & (lower <= model.impulse) & (model.impulse <= upper)).all()
    assert (upper - lower)[:10].min() > 1e-4
    np.testing.assert_array_equal(model.band(draws=10), [lower, upper])
    with pytest.raises(ValueError, match="level"):
        model.band(95)


def test_the_summary_says_what_was_chosen_and_why(record):
    u, z = record
    z[::40] = 50
    robust = plq.identify(u, z, loss="huber", alpha=0.7).summary()
    for phrase in ("0.7 ", "as given", "outliers winsorised", "Huber(0.1", "rest", "optimal"):
        assert phrase in robust
    assert "try loss='huber'" in plq.identify(u, z, 40).summary()
    assert "absolute validation error" in plq.identify(u, z, 30, loss="l1", tune="cv").summary()


def test_names_stay_text_in_html(plant):
    html = plant[0]._repr_html_()
    assert "&lt;b&gt;cost" in html
    assert "<b>" not in html
    assert "$" not in html.replace("<span>$</span>", "")


@pytest.mark.parametrize("name", PLOTS)
def test_every_plot_draws_awkward_names_and_takes_axes(plant, record, name):
    np.ravel(getattr(plant[0], name)())[0].figure.canvas.draw()
    _, ax = plt.subplots()
    model = plq.identify(plant[1], plant[2]["$y"], 25) if name == "plot_fit" else plant[0]
    assert getattr(model, name)(ax=ax) is ax
    assert ax.lines
    ax.figure.canvas.draw()


def test_plots_show_the_models_numbers(plant):
    model, u, z = plant
    panels = model.plot(band=0.9)
    np.testing.assert_allclose(panels[1].lines[0].get_ydata(), model.impulse[:, 1, 0])
    assert panels[1].lines[0].get_xdata()[0] == pytest.approx(0.5)  # three samples, in minutes
    assert model.plot_step()[0].lines[0].get_ydata()[-1] == pytest.approx(model.dc_gain[0, 0])
    frequencies, gains = model.plot_frequency()[0].lines[0].get_data()
    expected = signal.freqz(model.impulse[:, 0, 0], worN=frequencies, fs=0.1)[1]
    np.testing.assert_allclose(gains, np.abs(expected))
    np.testing.assert_allclose(model.plot_fit(u, z)[1].lines[1].get_ydata(), model.predict(u)["y$"])
    legend = model.plot(ax=plt.subplots()[1]).get_legend()
    assert legend.get_texts()[0].get_text() == f"{AWKWARD[0]} → $y"


def test_the_residual_plot_shows_a_lag_that_the_model_lacks(record):
    u, z = record
    model = plq.identify(u, z + lfilter(np.eye(1, 41, 40)[0], 1, u), 30, alpha=0.7, gamma=0.1)
    lags, values = model.plot_residuals()[1].lines[0].get_data()
    assert lags[values.argmax()] == 40


@pytest.mark.parametrize("options", [{}, {"tune": "cv"}, {"tune": "cv", "alpha": 0.7}])
def test_the_tuning_surface_can_be_plotted(record, options):
    tuning = plq.identify(*record, 30, **options).tuning
    ax = tuning.plot()
    ax.figure.canvas.draw()
    assert ax.lines[-1].get_xdata()[0] == tuning.gamma


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_a_first_order_system_reduces_to_one_pole_with_the_same_gain(record, delay):
    u, _ = record
    z = lfilter(np.eye(1, delay + 1, delay)[0], [1, -0.8], u)
    model = plq.identify(u, z, 80, dt=0.1, delay=delay)
    system = model.to_control(order=1)
    poles = np.sort(np.abs(system.poles()))
    assert (system.dt, len(poles)) == (0.1, max(delay, 1))
    assert poles[-1] == pytest.approx(0.8, abs=1e-5)
    assert control.dcgain(system) == pytest.approx(model.dc_gain, rel=1e-10)
    np.testing.assert_allclose(control.forced_response(system, U=u).outputs, z, atol=1e-3)
    for exported in (model.to_scipy(), model.to_scipy(order=1)):
        np.testing.assert_allclose(signal.dlsim(exported, u)[1][:, 0], z, atol=1e-3)


def test_exports_with_several_channels_simulate_like_the_model(plant):
    model, u, _ = plant
    expected = model.predict(u, offset=0).to_numpy()
    np.testing.assert_allclose(signal.dlsim(model.to_scipy(), u)[1], expected, atol=1e-10)
    for order, tolerance in ((None, 1e-10), (3, 0.05)):
        system = model.to_control(order)
        outputs = control.forced_response(system, U=u.to_numpy().T).outputs
        np.testing.assert_allclose(outputs.T, expected, atol=tolerance)
    for order in (1, 3):
        np.testing.assert_allclose(
            control.dcgain(model.to_control(order)), model.dc_gain.T, atol=1e-9
        )
    with pytest.raises(ValueError, match="order is 500"):
        model.to_control(500)


def test_exported_labels_stay_distinct():
    u = np.random.default_rng(0).standard_normal((200, 4))
    inputs = pd.DataFrame(u, columns=["a.b", "a_b", "a_b_", "c.d"])
    outputs = pd.DataFrame(u[:, :2] + 0.01 * u[::-1, :2], columns=[1, "1"])
    system = plq.identify(inputs, outputs, 3).to_control()
    assert system.input_labels == ["a_b__", "a_b", "a_b_", "c_d"]
    assert system.output_labels == ["1", "1_"]
    assert control.dcgain(system["1_", "a_b"]) == pytest.approx(1, abs=0.01)
