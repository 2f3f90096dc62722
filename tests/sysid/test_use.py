"""What an engineer takes from a model: samples, bands, poles, exports and forecasts."""

import pickle

import control
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.signal import freqz, lfilter

import plqsolve as plq
from plqsolve.sysid.plants import Plant

pytestmark = pytest.mark.filterwarnings("error", "ignore::plqsolve.IdentificationWarning")

STRUCTURES = ["fir", "arx", "rational", "process"]


def white(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


def binary(seed, m, hold):
    return np.repeat(np.sign(white(seed, m // hold + 1)), hold)[:m]


def lag(u, tau, dead_time=0):
    pole = np.exp(-1 / tau)
    return lfilter(np.r_[np.zeros(dead_time + 1), 1 - pole], [1, -pole], u)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_samples_have_the_bands_of_every_kind(structure):
    u = binary(0, 500, 3)
    model = plq.identify(u, lag(u, 5, 2) + 0.1 * white(1, 500), 60, structure=structure, dt=0.1)
    samples, f = model.sample(4000), np.array([0.05, 0.3, 1.0])
    assert samples.shape == (4000, 60)
    kinds = {
        "impulse": samples[:, 4:12],
        "step": samples.cumsum(axis=1)[:, 4:12],
        "gain": samples.sum(axis=1),
        "frequency": np.abs(samples @ np.exp(-2j * np.pi * np.outer(model.lags, 0.1 * f))),
    }
    for of, values in kinds.items():
        lower, upper = model.band(0.8, of, f=f if of == "frequency" else None)
        if of in ("impulse", "step"):
            lower, upper = lower[4:12], upper[4:12]
        np.testing.assert_allclose(np.mean((lower < values) & (values < upper), 0), 0.8, atol=0.05)
    assert not np.array_equal(model.sample(2, seed=1), model.sample(2))
    assert model.parameters.keys() == model.standard_errors.keys()


@pytest.mark.parametrize("structure", ["fir", "arx", "rational"])
def test_several_channels_keep_their_axes(structure):
    u = white(2, 300, 2)
    z = np.c_[lag(u[:, 0], 3), lag(u.sum(axis=1), 2), lag(lag(u[:, 1], 2), 1)] + 0.02 * white(
        3, 300, 3
    )
    model = plq.identify(u, z, 20, structure=structure)
    assert model.sample(4).shape == (4, 20, 2, 3)
    assert model.step.shape == model.band(of="step").lower.shape == (20, 2, 3)
    assert model.dead_time.shape == model.band(of="gain").upper.shape == (2, 3)
    assert model.frequency_response([0.1] * 5).shape == (5, 2, 3)
    np.testing.assert_allclose(model.frequency_response(0), model.dc_gain, atol=1e-10)
    for name, value in model.parameters.items():
        assert value.shape == model.standard_errors[name].shape
    model.plot_frequency(band=0.9, f=(0.01, 0.3)), model.plot_step(band=0.9)
    plt.close("all")


@pytest.mark.parametrize("options", [{}, {"loss": "l1"}, {"regularizer": "l1"}])
def test_a_band_does_not_collapse_when_nothing_is_seen(options):
    for seed in range(3):
        model = plq.identify(white(seed, 200, 2), white(seed + 9, 200), 20, **options)
        lower, upper = model.band(draws=60)
        assert (upper - lower)[:10].min() > 1e-3
        assert (upper - lower).max() < 0.6


def test_a_band_is_wide_at_lags_that_the_record_never_saw():
    u, true = np.zeros((300, 2)), np.arange(14) ** 3 * np.exp(-np.arange(14)) / 1.3
    u[:, 0], u[-2, 1] = white(4, 300) > 1, 1
    model = plq.identify(u, lfilter(true, 1, u.sum(axis=1)) + 0.1 * white(5, 300), 14)
    lower, upper = model.band()
    assert (upper - lower)[2:, 1].min() > 2 * true.max() > 10 * (upper - lower)[:, 0].max()


def test_poles_modes_and_the_frequency_response_are_the_plants():
    frequency, damping, dt = 3.0, 0.05, 0.02
    pole = np.exp(2 * np.pi * frequency * dt * (-damping + 1j * np.sqrt(1 - damping**2)))
    B, A, u = [0, 0, 0.1], np.poly([pole, pole.conjugate()]).real, white(6, 1000)
    model = plq.identify(u, lfilter(B, A, u) + 1e-3 * white(7, 1000), structure="rational", dt=dt)
    np.testing.assert_allclose(np.sort(model.poles), np.sort(np.roots(A)), atol=1e-4)
    np.testing.assert_allclose(model.modes, [[frequency] * 2, [damping] * 2], rtol=2e-3)
    expected = freqz(B, A, model.frequencies, fs=1 / dt)[1]
    np.testing.assert_allclose(model.frequency_response(model.frequencies), expected, rtol=5e-3)
    errors = (model.parameters["denominator"] - A)[1:] / model.standard_errors["denominator"][1:]
    assert 0.01 < np.abs(errors).max() < 4
    assert model.dead_time == dt


@pytest.mark.parametrize("structure", STRUCTURES)
def test_both_routes_give_the_margins_of_the_true_loop(structure):
    u, dt = binary(8, 2000, 10), 60.0
    model = plq.identify(u, lag(u, 40, 10) + 0.01 * white(9, 2000), 250, structure=structure, dt=dt)
    controller, w = control.tf([80 * dt, 2], [40 * dt, 0]), np.geomspace(1e-3, 1, 500) / dt

    def margins(response):
        return control.margin(control.frd(controller(1j * w) * response, w))[:2]

    def true(dead_time):
        return np.exp(-1j * w * dead_time * dt) / (1 + 40j * w * dt)

    continuous = control.margin(controller * model.to_control(continuous=True))[:2]
    np.testing.assert_allclose(continuous, margins(true(10)), rtol=0.05)
    # The sampled plant has the hold's half sample of delay too.
    sampled = margins(model.frequency_response(w / (2 * np.pi)))
    np.testing.assert_allclose(sampled, margins(true(10.5)), rtol=0.05)
    assert model.to_scipy(continuous=True).dt is None


def test_a_reduction_is_free_of_units_and_reports_its_error():
    u = white(10, 800, 2)
    z = np.c_[lag(u[:, 0], 5), lag(u[:, 1], 1.5)] + 0.01 * white(11, 800, 2)
    units = np.array([1e6, 1e-3])
    model = plq.identify(u / units[::-1], z * units)
    system = model.to_control(2)
    simulated = control.forced_response(system, U=(u / units[::-1]).T).outputs.T
    whole = model.predict(u / units[::-1], past=0, offset=0)
    errors = np.linalg.norm(simulated - whole, axis=0) / np.linalg.norm(whole, axis=0)
    assert system.reduction_error == pytest.approx(errors.max(), rel=0.3)
    assert errors.max() < 0.02
    assert model.to_control().reduction_error == 0


@pytest.mark.parametrize("options", [{"order": 1}, {"continuous": True}])
@pytest.mark.parametrize("structure", ["arx", "rational"])
def test_a_response_of_many_thousand_taps_is_exported(structure, options):
    u, e = np.random.default_rng(0).standard_normal((2, 4000))
    z = lfilter([0, 1e-3], [1, -0.999], u + 1e-4 * e)
    system = plq.identify(u, z, structure=structure, order=1, delay=1).to_control(**options)
    slowest = max(system.poles().real)
    assert (slowest if "continuous" in options else np.log(slowest)) == pytest.approx(-1e-3, 0.01)
    assert system.dcgain() == pytest.approx(1, 0.01)


@pytest.mark.filterwarnings("ignore::plqsolve.IdentificationWarning")
def test_slow_noise_does_not_make_a_rational_models_band_useless():
    for seed in range(12):
        u, e = np.random.default_rng(seed).standard_normal((2, 500))
        z = lfilter([0, 0.2], [1, -0.8], u) + lfilter([0.04], [1, -0.9], e)
        model = plq.identify(u, z, structure="rational", order=1)
        assert 0.1 < np.ptp(model.band(0.95, "gain")) < 3


def test_a_large_change_that_moves_a_pole_and_a_zero_together_is_still_linearised():
    plant = Plant(np.array([[1, -0.301]]), np.poly([0.8, 0.3]), np.zeros(1, int))
    change = 1e4 * np.array([[0], [-1], [-1], [0.8]])  # the zero 0.301 and the pole 0.3 both rise
    (found,) = plant.linear_errors(change, lambda one: one.gains)
    assert found == pytest.approx(1e4 * -0.001 / 0.7**2 / 0.2, rel=1e-4)


def test_a_reduction_keeps_a_dead_time_or_says_that_it_lost_it():
    u = binary(12, 2000, 10)
    z = lag(u, 40, 10) + 0.01 * white(13, 2000)
    with pytest.warns(plq.IdentificationWarning, match="lost a dead time") as caught:
        plq.identify(u, z, 250).to_control(1)
    assert caught[0].filename == __file__
    system = plq.identify(u, z, 250, delay="auto").to_control(1)
    assert plq.fit_percent(lag(u, 40, 10), control.forced_response(system, U=u).outputs) > 97


def test_a_bode_plot_with_a_dead_time_shows_the_crossover():
    u = binary(14, 1000, 5)
    model = plq.identify(u, lag(u, 10, 50) + 0.02 * white(15, 1000), structure="process")
    _, phase = model.plot_frequency(band=0.95)
    assert -600 < phase.get_ylim()[0] < -180
    f, degrees = phase.get_lines()[0].get_data()
    expected = -360 * 50.5 * f - np.degrees(np.arctan(2 * np.pi * 10 * f))
    np.testing.assert_allclose(degrees[f < 0.1], expected[f < 0.1], rtol=0.01, atol=0.5)
    plt.close("all")


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("horizon", [1, 5])
def test_a_forecast_uses_the_measurements_and_is_no_worse_than_the_simulation(structure, horizon):
    u = 30 + 30 * binary(16, 1200, 60)
    u[:10], u[720:800] = 0, 60
    z = 20 + lag(u, 20) / 2 + 0.1 * white(17, 1200)
    model = plq.identify(u[:600], z[:600], structure=structure)

    def errors(u, z):
        return [
            np.std((y - z)[-400 + 6 * horizon :])
            for y in (model.forecast(u, z, horizon), model.predict(u))
        ]

    ahead, simulated = errors(u, z)
    assert ahead < (1.1 if structure == "arx" else 1.02) * simulated
    ahead, simulated = errors(u[800:], z[800:])  # from an unknown state
    assert ahead < 0.4 * simulated or ahead < 0.15
    ahead, simulated = errors(u, z + np.cumsum(0.2 * white(18, 1200)) * (np.arange(1200) > 600))
    assert ahead < 0.6 * simulated


def test_a_forecast_does_not_see_the_future():
    u, e = white(19, 2, 300)
    model, z = plq.identify(u, lag(u, 4) + 0.05 * e), lag(u, 4) + np.cumsum(e)
    for horizon in (1, 3):
        changed = model.forecast(u, np.where(np.arange(300) < 100, z, -z), horizon)
        same = changed == model.forecast(u, z, horizon)
        assert same[: 100 + horizon].all()
        assert not same[100 + horizon]


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("seed", range(2))
def test_results_do_not_depend_on_the_units_of_the_output(structure, seed):
    u, e = white(seed, 2, 500)
    z, options = (
        (lag(u, 12) + 0.03 * e)[300:],
        {"loss": ["l2", "huber"][seed], "structure": structure},
    )
    found = []
    for unit in (1.0, 1e-12, 1e12):
        model = plq.identify(u[300:], unit * z, **options)
        found.append(
            np.r_[
                model.dc_gain,
                model.band(of="gain", draws=12),
                model.forecast(u[300:], unit * z)[-5:],
            ]
            / unit
        )
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("level", [0.0, 50.0, -1e4])
def test_an_integrator_does_not_depend_on_the_operating_point(level):
    v = 5 * binary(0, 900, 15)
    u, z = level + v, 2 + 0.002 * np.cumsum(np.r_[0, 0, 0, v[:-3]]) + 0.02 * white(1, 900)
    model = plq.identify(u[:600], z[:600], structure="arx")
    assert model.score(u[600:], z[600:], past=u[:600]) > 70


@pytest.mark.parametrize("interleaved", [False, True])
def test_a_multiindex_of_runs_is_several_records(interleaved):
    u, e = white(20, 2, 2, 200)
    z, times = lag(u, 4) + 0.01 * e + [[0], [20]], pd.date_range("2020", periods=200, freq="min")
    frame = pd.DataFrame(
        {"u": u.ravel(), "z": z.ravel()}, pd.MultiIndex.from_product([["a", "b"], times])
    )
    frame = frame.sort_index(level=1) if interleaved else frame
    model = pickle.loads(pickle.dumps(plq.identify(frame["u"], frame["z"].to_numpy())))
    np.testing.assert_allclose(model.impulse, plq.identify(list(u), list(z)).impulse)
    assert model.dt == 60
    assert (model.predict(frame["u"]) - frame["z"]).abs().max() < 0.05
    assert model.residuals.index.equals(frame.index)


@pytest.mark.parametrize("kind", ["timestamp[s]", "timestamp[us, tz=UTC]", "date32", "duration[s]"])
def test_arrow_time_stamps(kind):
    pytest.importorskip("pyarrow")
    days = pd.date_range("2020", periods=100, tz="UTC" if "tz" in kind else None)
    times = {"date32": days.date, "duration[s]": days - days[0]}.get(kind, days)
    u = pd.Series(white(21, 100), pd.Index(times).astype(f"{kind}[pyarrow]"))
    z = pd.Series(lag(u, 3), u.index)
    model = pickle.loads(pickle.dumps(plq.identify(u[:70], z[:70])))
    assert model.dt == 86400
    assert model.score(u[70:], z[70:], past=u[:70]) > 99
    model.plot_fit()
    plt.close("all")


def test_time_along_the_columns_gets_a_hint():
    u = white(22, 5, 30)
    with pytest.warns(plq.IdentificationWarning) as caught:
        plq.identify(u, lag(u, 2))
    assert "transpose" in str(caught[0].message)


def test_the_summary_of_many_outputs_is_one_screen():
    u = white(23, 100)
    z = pd.DataFrame(white(24, 100, 40) + 5 * lag(u, 2)[:, None] * (np.arange(40) < 20)).add_prefix(
        "<v>"
    )
    model = plq.identify(u, z, 10)
    assert len(model.summary().splitlines()) < 30
    assert "40 outputs" in model.summary()
    assert "<v>" not in model._repr_html_()
