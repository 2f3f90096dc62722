import numpy as np
import pytest
from scipy import signal

from plqsolve.studies import (
    simulate_introductory,
    simulate_network,
    simulate_perfusion,
    simulate_random_system,
)
from plqsolve.studies.paper.random_systems import ContinuousSystem, draw_continuous, random_impulse

SIMULATORS = [simulate_introductory, simulate_random_system, simulate_perfusion, simulate_network]


@pytest.mark.parametrize("sign", [1, -1])
def test_bandwidth_of_a_first_order_lag(sign):
    system = ContinuousSystem(np.array([-1 + 0j]), np.array([sign + 0j]), 0.0)
    assert system.bandwidth() == pytest.approx(np.sqrt(10**0.3 - 1), rel=1e-10)


def test_a_high_pass_system_has_no_bandwidth():
    assert ContinuousSystem(np.array([-1 + 0j]), np.array([-0.5 + 0j]), 1.0).bandwidth() == np.inf


@pytest.mark.parametrize("seed", range(5))
def test_sampling_agrees_with_scipy(seed):
    system = draw_continuous(np.random.default_rng(seed), 5)
    a, b, c = np.diag(system.poles), np.ones((5, 1)), system.residues[None]
    a, b, c, *_ = signal.cont2discrete((a, b, c, np.zeros((1, 1))), 0.1, method="zoh")
    expected = [(c @ np.linalg.matrix_power(a, k) @ b).item() for k in range(30)]
    np.testing.assert_allclose(system.sampled_impulse(0.1, 30), expected, atol=1e-12)


def test_random_systems_have_thirty_stable_poles_about_half_of_them_complex():
    rng = np.random.default_rng(0)
    poles = np.array([draw_continuous(rng, 30).poles for _ in range(200)])
    assert poles.shape == (200, 30)
    assert poles.real.max() < 0
    assert 0.43 < np.mean(poles.imag != 0) < 0.51
    assert np.log(-poles.real).std() == pytest.approx(1, abs=0.05)


def test_accepted_systems_decay_at_least_as_fast_as_the_radius():
    rng = np.random.default_rng(0)
    for _ in range(10):
        x = np.abs(random_impulse(rng, 400))
        assert x[300:].max() < 10 * 0.95**300 * x.max()


@pytest.mark.parametrize("simulate", SIMULATORS)
def test_the_output_is_the_delayed_convolution_and_the_seed_decides(simulate):
    data = simulate(3)
    channels = zip(np.atleast_2d(data.impulse.T), np.atleast_2d(data.u.T), strict=True)
    expected = sum(signal.lfilter(np.r_[0, x], 1, u) for x, u in channels)
    np.testing.assert_allclose(data.noiseless, expected, atol=1e-3 * data.noiseless.std())
    np.testing.assert_array_equal(simulate(3).z, data.z)
    assert not np.array_equal(simulate(4).z, data.z)


def test_the_noise_is_the_papers_mixture():
    data = simulate_random_system(0, m=6000)
    noise = (data.z - data.noiseless) / data.noiseless.std()
    assert data.outliers.mean() == pytest.approx(0.3, abs=0.02)
    assert noise[~data.outliers].std() == pytest.approx(0.1, rel=0.05)
    assert noise[data.outliers].std() == pytest.approx(1.0, rel=0.05)


def test_the_introductory_records_differ_only_at_the_outliers():
    clean, dirty = simulate_introductory(0, outliers=0), simulate_introductory(0)
    np.testing.assert_array_equal(clean.z != dirty.z, dirty.outliers)
    for k in range(8):
        assert np.all((-1) ** k * np.diff(clean.impulse, k) > 0)


def test_the_perfusion_signal_drops_by_thirty_percent():
    data = simulate_perfusion(0)
    assert np.exp(-data.noiseless).min() == pytest.approx(0.7)
    assert (np.exp(-data.z) - np.exp(-data.noiseless)).std() == pytest.approx(0.05, rel=0.2)


@pytest.mark.parametrize(
    ("simulate", "options"),
    [
        (simulate_introductory, {"outliers": 2000}),
        (simulate_random_system, {"contamination": 30}),
        (simulate_perfusion, {"dispersion": 5.0}),
        (simulate_perfusion, {"snr": 0}),
        (simulate_network, {"inputs": 0}),
    ],
)
def test_bad_settings_are_named(simulate, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        simulate(0, **options)


def test_the_order_of_the_filter_changes_the_input_and_not_the_system():
    usual, low = simulate_random_system(3), simulate_random_system(3, filter_order=2)
    np.testing.assert_array_equal(low.impulse, usual.impulse)
    # Undoing a filter of order 2 takes two poles and one zero, and leaves the white noise.
    rng = np.random.default_rng(3)
    random_impulse(rng, 1000)
    random_impulse(rng, 1000, 2)
    white = rng.standard_normal(1000)

    def unexplained(u):
        past = np.column_stack([u[1:-1], u[:-2], white[2:], white[1:-1]])
        return np.linalg.norm(u[2:] - past @ np.linalg.lstsq(past, u[2:])[0]) / np.linalg.norm(u)

    assert unexplained(low.u) < 1e-10 < 1e-2 < unexplained(usual.u)


@pytest.mark.parametrize("order", [0, -1, 2.5])
def test_the_order_of_the_filter_is_a_positive_whole_number(order):
    with pytest.raises((TypeError, ValueError), match="filter_order"):
        simulate_random_system(0, filter_order=order)
