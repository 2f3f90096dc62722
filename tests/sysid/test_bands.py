"""The width of the bands, against the scatter that the noise really causes."""

import numpy as np
import pytest
from scipy.signal import lfilter

import plqsolve as plq
from plqsolve.studies import load_results
from plqsolve.studies.identification import bands, coverage

pytestmark = pytest.mark.filterwarnings("ignore::plqsolve.IdentificationWarning")


def test_the_stored_study_is_that_of_todays_code():
    stored = load_results("bands")
    assert stored["run"].tolist() == list(range(bands.RUNS))
    assert stored.settings == {"seed": 0, **bands.SETTINGS}
    live = bands.run(np.random.default_rng([0, 0]), **bands.SETTINGS)
    for column in bands.COLUMNS:
        assert 0.92 < stored[column].mean() < 0.995
        assert live[column] == pytest.approx(stored[column][0], abs=0.06)  # a tap at an edge


def test_every_kind_of_band_holds_what_it_says_without_being_useless():
    stored = load_results("coverage")
    assert (len(stored), stored.failed) == (coverage.RUNS, 0)
    assert stored.settings == {"seed": 1414, **coverage.SETTINGS}
    live = coverage.run(np.random.default_rng([1414, 0]), **coverage.SETTINGS)
    for name in coverage.COLUMNS[::3]:
        width, error = (stored[f"{name}_{what}"] for what in ("width", "error"))
        assert stored[name].mean() >= 0.92, name
        usual = width <= np.quantile(width, 0.9)  # where a fit has failed, its band should be wide
        assert width[usual].mean() < (3 * 1.96) ** 2 * error[usual].mean(), name
        assert live[f"{name}_width"] == pytest.approx(width[0], rel=0.25), name


def error_over_margin(runs, draws, **options):
    """Return the error of a static gain under slow noise, over the band's standard deviation."""
    errors, margins = [], []
    for seed in range(runs):
        u, noise = lfilter([1], [1, -0.7], np.random.default_rng(seed).standard_normal((2, 1500)))
        model = plq.identify(u, u + 0.3 * noise, 1, initial="rest", **options)
        lower, upper = model.band(0.6827, draws=draws)
        errors.append(model.impulse[0] - 1)
        margins.append((upper[0] - lower[0]) / 2)
    return np.sqrt(np.mean(np.square(errors))) / np.mean(margins)


# Slow noise on a slow input scatters the gain sqrt((1 + 0.49)/(1 - 0.49)) = 1.71 times as much as
# white noise of the same variance, and that is the ratio for a band that ignores it.


def test_the_posterior_band_allows_for_slow_noise():
    """Its width varies with the record, so its mean is under the scatter: the ratio is 1.1."""
    assert 0.9 < error_over_margin(150, 2) < 1.3


def test_the_bootstrap_keeps_the_correlation_of_slow_noise():
    assert 0.8 < error_over_margin(60, 30, bounds=(-9, 9)) < 1.25


def test_refits_that_fail_are_counted_and_left_out(record, monkeypatch):
    from plqsolve.sysid import bands

    model, honest = plq.identify(*record, 30, loss="l1"), bands.SolverOptions
    limits = iter([1, 200, 1, 200, 200])
    monkeypatch.setattr(bands, "SolverOptions", lambda tol: honest(tol, next(limits)))
    with pytest.warns(plq.ConvergenceWarning, match="2 of 5 bootstrap fits") as caught:
        model.band(draws=5)
    assert caught[0].filename == __file__
