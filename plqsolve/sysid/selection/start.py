"""What the input did before each record began.

Three accounts compete: it was zero ("rest"); it sat at its first value ("steady"); or the plant
was running, so that the first outputs hold a transient of unknown size ("estimate", or "drop"
where the records can spare those samples).
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaincc

from plqsolve._checks import Array
from plqsolve.sysid.estimator.regression import Data, Regression
from plqsolve.sysid.selection.pilot import SAME_SPREAD, Pilot, Pilots, advantage
from plqsolve.sysid.selection.transients import MANY_EARLY, MARGIN, fit_running

_FEW_STEPS = 4  # changes of the input in a test that was designed by hand
_OTHER_GAIN = 0.25  # a relative difference that would matter to the caller
_AFFORDABLE = 0.1  # a share of the samples, whose loss widens the errors by 5%
_RANKED = 4096  # later residuals: enough to resolve the level below
_LEVEL = 2e-3  # of the test of each octave, so about 1% for all of them
_DWARFS = 100  # a ratio of energies, so ten times in size
_QUIET_SAMPLES, _QUIET = 4, 0.1  # so many first inputs within this share of a deviation are a level


def pilot_for(data: Data, n: int, pilots: Pilots, near: Pilot | None = None) -> Pilot:
    """Return a rough fit with n taps, under the caller's account of the start or the likeliest."""
    initial = pilots.options.initial
    if initial == "estimate":
        return fit_running(data, n, pilots, near)
    if initial != "auto":
        return pilots.fit(Regression(data, n, initial), near)
    best = pilots.fit(Regression(data, n, "rest"), near)
    if data.constant.all() or best.regression.memory == 0:
        return best
    if can_judge_by_residuals(best.regression) and starts_well(best.regression, best.residuals):
        return best
    if all(np.count_nonzero(np.diff(u, axis=0).any(axis=1)) <= _FEW_STEPS for u in data.inputs):
        return _designed_test(best, pilots, near)
    confirmed = near is not None and near.regression.initial == "rest" and best.colour == 1
    if confirmed or _explains_a_start_up(best):
        return best
    if any(u[0].any() for u in data.inputs) and _starts_quietly(data):
        steady = pilots.fit(Regression(data, n, "steady"), near)
        best = steady if advantage(steady, best) > MARGIN else best
    running = fit_running(data, n, pilots, near)
    return running if advantage(running, best) > MARGIN else best


def _designed_test(rest: Pilot, pilots: Pilots, near: Pilot | None) -> Pilot:
    """Choose the start of a test made of a few steps, which many accounts explain equally well.

    The design decides unless the data clearly disagree. An input that moves between levels
    other than zero is a bump from a steady state, and one that falls back to zero is a pulse from
    rest. Either way the plant began in equilibrium.
    """
    data, n, best = rest.regression.data, rest.regression.n, rest
    offset_levels = data.joined[:, data.inputs[0][0] != 0]
    bump = offset_levels.size > 0 and bool(offset_levels.all())
    if bump or (any(u[0].any() for u in data.inputs) and _starts_quietly(data)):
        steady = pilots.fit(Regression(data, n, "steady"), near)
        lead = advantage(steady, rest)
        best, other = (steady, rest) if lead > (-MARGIN if bump else MARGIN) else (rest, steady)
        gains = [pilot.taps.sum(axis=1) * data.sizes for pilot in (best, other)]
        differ = np.linalg.norm(gains[0] - gains[1]) > _OTHER_GAIN * np.linalg.norm(gains[0])
        plain_bump = bump and _starts_quietly(data)  # a held baseline leaves little doubt
        if abs(lead) < MARGIN and differ and not plain_bump:
            best = replace(best, rival=other.regression.initial)
    if best.regression.initial == "rest" and _explains_a_start_up(best):
        return best
    running = fit_running(data, n, pilots, near)
    clearly = running.spread < SAME_SPREAD * best.spread and advantage(running, best) > MARGIN
    return running if clearly else best


def final_regression(pilot: Pilot, n: int, pilots: Pilots) -> Regression:
    """Return the regression to fit: the pilot's with n taps, but dropping rows if that is cheap."""
    regression = pilot.regression if n == pilot.regression.n else replace(pilot.regression, n=n)
    options = pilots.options
    if options.initial == "auto" and regression.initial == "estimate":
        one_for_each_sample = getattr(options.loss, "size", None) is not None
        if regression.early.mean() <= _AFFORDABLE and not one_for_each_sample:
            return Regression(regression.data, n, "drop")
    return regression


def can_judge_by_residuals(regression: Regression) -> bool:
    """Whether a wrong assumption of rest is sure to show in the first residuals.

    It is, unless those samples can bend the fit their way: by being many, or because the jump from
    zero to the input's usual level dwarfs its variation.
    """
    data = regression.data
    few = regression.memory * len(data.inputs) <= MANY_EARLY * len(regression.z)
    return few and bool((np.abs(data.means) <= 0.5 * data.sizes).all())


def starts_well(regression: Regression, residuals: Array) -> bool:
    """Whether the residuals that the start could affect look like all the others.

    Each is ranked among the later ones, and the ranks of the first 1, 2, 4, ... samples of the
    records are combined by Fisher's method. Nothing is assumed about the noise's distribution.
    """
    early = regression.early
    later = residuals[~early]
    later = np.sort(np.abs(later[:: 1 + len(later) // _RANKED]))
    times, sizes = np.concatenate(regression.times)[early], np.abs(residuals[early])
    if len(times) == 0:
        return True
    if sizes.max() > 2 * later[-1]:
        return False
    surprises = -np.log((len(later) + 1 - np.searchsorted(later, sizes)) / (len(later) + 1))
    octaves = np.frexp(times)[1]
    counts, totals = np.bincount(octaves).cumsum(), np.bincount(octaves, surprises).cumsum()
    return bool(gammaincc(counts[counts > 0], totals[counts > 0]).min() > _LEVEL)


def _explains_a_start_up(pilot: Pilot) -> bool:
    """Whether a fit from rest accounts for a climb from zero that dwarfs its own model error.

    That is no coincidence. Free transients would fit a real plant still more closely, but only by
    absorbing its nonlinearity and drift, at the cost of all that the climb tells about the taps.
    """
    regression = pilot.regression
    running = Regression(regression.data, regression.n, "estimate")
    taps = pilot.taps.ravel()
    climb = regression.project(
        regression.convolution().apply(taps) - running.convolution().apply(taps)
    )
    error = np.sum(np.maximum(pilot.residuals[regression.early] ** 2, pilot.spread**2))
    return pilot.colour > 1 and np.sum(climb**2) > _DWARFS * error


def _starts_quietly(data: Data) -> bool:
    """Whether the inputs hardly move at first."""
    return all(
        (np.ptp(u[:_QUIET_SAMPLES], axis=0) <= _QUIET * data.sizes).all() for u in data.inputs
    )
