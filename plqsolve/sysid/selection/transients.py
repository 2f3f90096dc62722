"""Fit the transient with which the record of a running plant begins."""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.linalg import blas, eigh, lstsq

from plqsolve._checks import Array
from plqsolve.sysid.estimator.data import Data
from plqsolve.sysid.estimator.regression import Regression
from plqsolve.sysid.noise.statistics import student_deviance
from plqsolve.sysid.selection.preliminary import (
    ROUNDS,
    Preliminary,
    PreliminaryFitter,
    deviance_gain,
)

MARGIN = 10.0  # in −2 log-likelihood, by which a model must beat a simpler one
MANY_EARLY = 0.2  # a share of the samples that can bend the fit their way
_PASTS = 64  # stretches of the input that stand for what it may have been doing
_FEW_RECORDS, _FEW_UNKNOWNS = 4, 800  # up to which a fit with pulses takes under a second
_SAMPLES_A_SHAPE = 3  # so that most of a record is left to the taps


def fit_running(
    data: Data, n: int, fitter: PreliminaryFitter, near: Preliminary | None
) -> Preliminary:
    """Fit a plant that was already running, alternating between the taps and the transients."""
    fit = fitter.fit(Regression(data, n, "estimate"), near)
    guess = _guess_with_pulses(fit, fitter)
    for attempt in range(ROUNDS):
        # Shapes made from poor taps would fit anything, so without a better guess start with few.
        limit = min(2 << attempt, _PASTS) if guess is None else _PASTS
        transients, complexity = _transients(fit if guess is None or attempt else guess, limit)
        if not any(shapes.size for shapes in transients):
            break
        improved = fitter.fit(Regression(data, n, "estimate", transients), fit)
        improved = replace(
            improved, complexity=improved.complexity + complexity + _coefficient_cost(improved)
        )
        gain = deviance_gain(improved, fit)
        if gain > 0 or not fit.regression.transients:
            fit = improved
        if gain < MARGIN:
            break
    return fit


def _guess_with_pulses(fit: Preliminary, fitter: PreliminaryFitter) -> Preliminary | None:
    """Return taps that the transients have not biased, if that is needed and affordable.

    A transient decays as the response does, so it can be fitted under the same kernel, as the
    response to one more input: a pulse at the start of its record. Over many records, or long
    ones, the transients do little harm without this.
    """
    regression, data = fit.regression, fit.regression.data
    inputs, records = len(data.delays), len(data.inputs)
    if (
        records > _FEW_RECORDS
        or (inputs + records) * regression.n > _FEW_UNKNOWNS
        or regression.early.mean() < MANY_EARLY
    ):
        return None
    pulsed = [
        np.hstack([u, np.outer(np.arange(len(u)) == 0, np.arange(records) == r)])
        for r, u in enumerate(data.inputs)
    ]
    extended = replace(data, inputs=pulsed, delays=np.pad(data.delays, (0, records)))
    found = fitter.fit(Regression(extended, regression.n, "estimate"))
    return replace(fit, taps=found.taps[:inputs], noise=found.noise)


def _transients(fit: Preliminary, limit: int) -> tuple[list[Array], float]:
    """Return the shapes that each record's transient may take, and their complexity penalty.

    The transient is the response to the unknown past. Stretches of the input itself show what a
    past looks like, so the principal components of the model's responses to them are the shapes.
    Each is scaled to its standard deviation, and those lost in the noise are left out.
    """
    regression, data = fit.regression, fit.regression.data
    memory = regression.memory
    centred = np.concatenate([u - u.mean(axis=0) for u in data.inputs])
    if memory == 0:
        return [], 0.0
    firsts = np.linspace(0, len(centred), _PASTS, endpoint=False).astype(int)
    pasts = centred[(firsts[:, None] + np.arange(memory)) % len(centred)]
    size = fft.next_fast_len(2 * memory + 1, real=True)
    responses = np.zeros((len(data.delays), memory + 1))
    for c, delay in enumerate(data.delays):
        responses[c, max(delay, 0) : max(delay + regression.n, 0)] = fit.taps[c, max(-delay, 0) :]
    spectra = (fft.rfft(pasts, size, axis=1) * fft.rfft(responses, size).T).sum(axis=2)
    samples = fft.irfft(spectra, size)[:, memory : 2 * memory].T / (fit.noise.sigma * _PASTS**0.5)

    transients, complexity = [], 0.0
    for times in regression.times:
        seen = samples[times[times < memory]]
        if len(seen) == 0:
            transients.append(np.zeros((0, 0)))
            continue
        gram = blas.dgemm(1.0, seen, seen, trans_a=1)
        if data.offset:
            gram -= np.outer(seen.sum(axis=0), seen.sum(axis=0)) / len(times)
        variances, mixtures = eigh(gram, check_finite=False)
        most = min(int(np.sum(variances > 1)), (len(times) - 1) // _SAMPLES_A_SHAPE, limit)
        kept = slice(_PASTS - most, None)
        transients.append(samples[: times[-1] + 1] @ mixtures[:, kept] * fit.noise.sigma)
        complexity += float(np.sum(np.log1p(variances[kept])))
    return transients, complexity


def _coefficient_cost(fit: Preliminary) -> float:
    """Return −2 log prior of the transients' coefficients, which are Student's t of scale 1."""
    regression = fit.regression
    rest = regression.z - fit.residuals - regression.convolution().apply(fit.taps.ravel())
    cost = 0.0
    for block, span, shapes in zip(
        regression.free, regression.spans, regression.transients, strict=True
    ):
        if shapes.size:
            block = np.hstack([regression.design.covariates[span], block])
            sizes = np.linalg.norm(block, axis=0)
            sizes[sizes == 0] = 1.0
            coefficients = lstsq(block / sizes, rest[span], check_finite=False)[0] / sizes
            cost += float(student_deviance(coefficients[-shapes.shape[1] :]).sum())
    return cost
