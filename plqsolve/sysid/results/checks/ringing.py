"""Whether the plant goes on responding after the taps have ended."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lstsq

from plqsolve._checks import Array
from plqsolve.sysid.estimator.regression import Regression
from plqsolve.sysid.estimator.settling import settle
from plqsolve.sysid.results.checks.excitation import significant_length
from plqsolve.sysid.results.view import Output
from plqsolve.sysid.selection.noise import correlation

_LAGS, _SAMPLES_A_LAG = 24, 5  # of the trial recursion: enough for a few modes in noise
_FEWEST = 4  # lags: a resonance, and some allowance for noise
_UNKNOWNS = 200  # at most, which keeps the trial cheap beside the fit
_ENOUGH = 50  # samples of a long record for each tap, or unknown of the trial
_MISSED = 0.1  # the size of what only its late taps can do, over that of the whole output
_TRACE = 1e-3  # a share of the response's energy, under which they cannot do that
_FAINT = 0.1  # an autocorrelation: a mode that is half of the residuals leaves several times more


def outlasts_taps(output: Output) -> int | None:
    """Return a number of taps after which the plant does much that a FIR model lacks.

    A least-squares ARX model needs few coefficients for a response of any length. Its word is
    taken if what the early taps cannot imitate is a good part of its simulation, and more than its
    own error.
    """
    fit, end = output.fit, _ENOUGH * max(output.length, _UNKNOWNS)
    fitted = [
        (u, z, slice(times[0], min(times[-1] + 1, times[0] + end)))
        for u, z, times in zip(
            output.data.inputs, output.cleaned, output.regression.times, strict=True
        )
        if len(times)
    ]
    data = replace(
        output.data,
        inputs=[u[span] for u, _, span in fitted],
        outputs=[z[span] for _, z, span in fitted],
    )
    columns, longest = len(data.delays) + 1, max(map(len, data.inputs))
    lags = min(
        _LAGS, min(len(output.residuals) // _SAMPLES_A_LAG, _UNKNOWNS) // columns, longest // 4
    )
    shown = min(longest // 2, len(output.residuals) // (columns + 1))  # as a running plant's taps
    ended = min(fit.taps.shape[1], 2 * significant_length(output), shown)
    if fit.initial in ("rest", "steady") and ended < significant_length(output):
        return None  # from a known past, a response may be nearly as long as the record
    if lags < _FEWEST or data.constant.all() or 2 * (lags + np.abs(data.delays).max()) > longest:
        return None
    if lags <= ended < shown and _white(output, lags):
        return None  # what the taps lack would be most of the residuals, and would ring in them
    known = [_bridged(z) for z in data.outputs]
    filled = [np.append(z[0], z) for z in known]
    regression = Regression(replace(data.with_past_outputs(filled), outputs=known), lags, "drop")
    root, target = regression.compress(regression.z)
    sizes = np.repeat(regression.data.sizes, lags)
    taps = (lstsq(root / sizes, target, lapack_driver="gelsy")[0] / sizes).reshape(columns, lags)
    plant, *levels = settle(taps[:-1], np.append(1.0, -taps[-1]), data, filled, "estimate")
    if plant.diverges_within(longest):
        return None
    simulated = [
        plant.respond(u, plant.pasts[r], data.delays, r) + data.baseline(r, len(u), *levels)
        for r, u in enumerate(data.inputs)
    ]
    wrong = np.mean((np.concatenate(known) - np.concatenate(simulated)) ** 2)
    whole = np.mean([np.var(z) for z in simulated])
    energies = (plant.impulse(longest) * data.sizes[:, None]) ** 2
    if wrong > whole or energies[:, ended:].sum() < _TRACE * energies.sum():
        return None
    # An input that lacks some frequencies lets early taps do the work of late ones.
    short = Regression(replace(data, outputs=simulated), ended, "drop")
    spare = short.samples - ended * len(data.delays)
    late = short.compress(short.z)[1][-1] ** 2 / spare if spare > 0 else 0.0
    return ended if late > max(_MISSED**2 * whole, wrong) else None


def _white(output: Output, lags: int) -> bool:
    residuals = output.regression.by_record(output.ordinary)
    return bool(np.abs(correlation(residuals, residuals, lags)[:lags]).max() < _FAINT)


def _bridged(cleaned: Array) -> Array:
    """Return the cleaned output, with straight lines across the samples that were not fitted."""
    known = np.flatnonzero(np.isfinite(cleaned))
    return np.interp(np.arange(len(cleaned)), known, cleaned[known])
