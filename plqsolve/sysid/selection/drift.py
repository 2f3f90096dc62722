"""Whether the output drifts by itself."""

from dataclasses import replace

import numpy as np
from scipy import fft

from plqsolve._checks import Array
from plqsolve._linalg import TINY
from plqsolve.sysid.noise.statistics import correlation_time, robust_scale
from plqsolve.sysid.plants import cropped
from plqsolve.sysid.selection.preliminary import UNFINISHED, Preliminary, PreliminaryFitter

_DEGREE = 3  # of the trial trend: it follows a ramp, a warming up or half a cycle
_SLOWEST = 15  # cosines; those after the trend's own show how strong the slow noise is
_WORTH_A_FIT = 12.0  # white noise puts so many variances in three cosines once in a hundred
_CLEAR = 32.0  # and so many, with the variance taken from twelve others, once in a thousand
_WANDERS = 0.25  # the share of the misfit that a cubic leaves of a typical random walk
_MATTERS = 0.1  # a drift's standard deviation over the response's
_STRAIGHT = 0.95  # a correlation with time


def drift_degree(fit: Preliminary, fitter: PreliminaryFitter) -> int:
    """Return the degree of a trend that the preliminary estimate lacks, or 0.

    A long response can imitate a drift, so the taps are fitted again beside a trend. It counts if
    it gains more than the noise at the next lowest frequencies could explain, or takes away most
    of the misfit, and if it is not negligible beside the response.
    """
    regression, data = fit.regression, fit.regression.data
    degree, records = max(_DEGREE, data.trend + 2), len(data.inputs)
    if len(regression.z) < _SLOWEST * degree * records or data.autoregressive:
        return 0
    if data.few_steps.all():  # the response to a step is itself a trend
        return 0
    before = fit.misfits
    if _slow_energies(fit)[:degree].sum() < _WORTH_A_FIT * np.mean(before**2):
        return 0
    trial = fitter.fit(replace(regression, data=replace(data, trend=degree)), fit)
    if trial.tail > UNFINISHED:  # the trend may only stand in for the missing taps
        return 0
    after = trial.misfits
    gain = before @ before - after @ after + fit.complexity * fit.candidate.noise_variance
    gain -= trial.complexity * trial.candidate.noise_variance
    response = regression.project(regression.convolution().apply(trial.taps.ravel()))
    drift = regression.project(regression.z - trial.residuals) - response
    where = np.average(after**2, weights=drift**2 + TINY)  # the noise where the trend is large
    slow = max(
        _slow_energies(trial)[degree:].mean(), np.mean(after**2) * correlation_time(after), where
    )
    clear = gain > _CLEAR * records * slow or after @ after < _WANDERS * (before @ before)
    if not clear or drift.std() < _MATTERS * max(response.std(), robust_scale(after)):
        return 0
    line = replace(regression, data=replace(data, trend=1)).project(drift)
    return 1 if not data.trend and line @ line < (1 - _STRAIGHT**2) * (drift @ drift) else degree


def _slow_energies(fit: Preliminary) -> Array:
    """Return the residuals' energy in each of the slowest cosines, averaged over the records."""
    residuals, count = fit.misfits, _SLOWEST + fit.regression.data.trend
    parts = [residuals[span] for span in fit.regression.spans if span.stop > span.start]
    cosines = [cropped(fft.dct(part, norm="ortho")[1:], count) for part in parts]
    return np.mean(np.square(cosines), axis=0)
