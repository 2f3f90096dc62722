"""Whether the plant goes on responding after the taps have ended."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import lstsq

from plqsolve._checks import Array
from plqsolve._linalg import TINY
from plqsolve.sysid.diagnostics.base import Check
from plqsolve.sysid.diagnostics.excitation import significant_length
from plqsolve.sysid.estimate import Estimate
from plqsolve.sysid.estimator.initial_state import fit_initial_state
from plqsolve.sysid.estimator.regression import Regression
from plqsolve.sysid.noise.statistics import UNUSUAL, correlation, robust_scale
from plqsolve.sysid.plants import Plant
from plqsolve.sysid.selection.preliminary import UNFINISHED, tail_shares

_FEWEST_TAPS = 8  # fewer have no tail to speak of
_CUT_SHORT, _CUT_SHORT_AT_REST = 0.2, 0.25  # the share of its peak at which a response is cut off
_LAGS, _SAMPLES_A_LAG = 24, 5  # of the trial recursion: enough for a few modes in noise
_FEWEST = 4  # lags: a resonance, and some allowance for noise
_UNKNOWNS = 200  # at most, which keeps the trial cheap beside the fit
_ENOUGH = 50  # samples of a long record for each tap, or unknown of the trial
_MISSED = 0.1  # the size of what only its late taps can do, over that of the whole output
_TRACE = 1e-3  # a share of the response's energy, under which they cannot do that
_FAINT = 0.1  # an autocorrelation: a mode that is half of the residuals leaves several times more


def large_last_taps(fit: Estimate) -> Iterator[Check]:
    """Test the mean size of each input's last taps, as a share of the largest."""
    taps, lengths = fit.plant.numerators, fit.options.lengths
    for c in range(0 if fit.plant.order else len(taps)):
        n = taps.shape[1] if lengths is None else lengths[c]
        shares = tail_shares(taps[:, :n], fit.data.sizes)
        if n < _FEWEST_TAPS or not taps[:, n - 1].any() or shares[c] < UNFINISHED:
            continue
        later = np.zeros_like(taps)
        later[c, n // 2 :] = taps[c, n // 2 :]
        effect = fit.regression.project(fit.regression.convolution().apply(later.ravel()))
        # The tail of a response that is all noise is as large as its peak, and means nothing.
        if np.linalg.norm(effect) > UNUSUAL * robust_scale(fit.residuals):
            share = tail_shares(taps[[c], :n], np.ones(1))[0]
            yield Check(
                shares[c],
                UNFINISHED,
                f"the response of {fit.data.name!r} to {fit.data.input_names[c]!r} has not died "
                f"out after n={n} taps: the last are still {share:.0%} "
                "of the largest. Increase n; if the plant rings or integrates, use structure='arx'",
            )


def short_records(fit: Estimate) -> Iterator[Check]:
    """Test the same share for the last taps that the longest of several records can show."""
    data, seen = fit.data, fit.data.longest - int(fit.data.delays.min())
    if not fit.plant.order and _FEWEST_TAPS <= seen < fit.length and len(data.inputs) > 1:
        yield Check(
            tail_shares(fit.plant.impulse(seen), data.sizes).max(),
            # In a running plant, what outlasts a record is easily taken for offset or transient.
            _CUT_SHORT_AT_REST if fit.initial_state.condition == "rest" else _CUT_SHORT,
            f"the records end before the response of {data.name!r} does: the taps after the "
            f"first {seen}, and so the gain, are a guess. Use longer records",
        )


def ringing(fit: Estimate) -> Iterator[Check]:
    """Test the variance that a FIR model misses of the simulation of a least-squares ARX model.

    ARX needs few coefficients for a response of any length. The threshold is a hundredth of the
    simulation's variance, or its own mean squared error if that is more.
    """
    if fit.plant.order:
        return
    end = _ENOUGH * max(fit.length, _UNKNOWNS)
    fitted = [
        (u, z, slice(times[0], min(times[-1] + 1, times[0] + end)))
        for u, z, times in zip(fit.data.inputs, fit.cleaned, fit.regression.times, strict=True)
        if len(times)
    ]
    data = replace(
        fit.data,
        inputs=[u[span] for u, _, span in fitted],
        outputs=[z[span] for _, z, span in fitted],
        covariates=None,
    )
    columns, longest = len(data.delays) + 1, data.longest
    lags = min(_LAGS, min(len(fit.residuals) // _SAMPLES_A_LAG, _UNKNOWNS) // columns, longest // 4)
    shown = min(longest // 2, len(fit.residuals) // (columns + 1))  # as a running plant's taps
    ended = min(fit.length, 2 * significant_length(fit), shown)
    if fit.initial_state.known and ended < significant_length(fit):
        return  # from a known past, a response may be nearly as long as the record
    if lags < _FEWEST or data.constant.all() or 2 * (lags + np.abs(data.delays).max()) > longest:
        return
    if lags <= ended < shown and _white(fit, lags):
        return  # what the taps lack would be most of the residuals, and would ring in them
    known = [_interpolated(z) for z in data.outputs]
    extended = data.with_past_outputs([np.append(z[0], z) for z in known])
    regression = Regression(replace(extended, outputs=known), lags, "drop")
    root, target = regression.design.compressed.root, regression.design.compress(regression.z)
    sizes = np.repeat(regression.data.sizes, lags)
    taps = (lstsq(root / sizes, target, lapack_driver="gelsy")[0] / sizes).reshape(columns, lags)
    plant = Plant.from_regression(taps, data.delays)
    if plant.diverges_within(longest):
        return
    state, baseline = fit_initial_state(plant, data, known, "estimate")
    simulated = [
        plant.simulate(u, state.levels[r], state.free[r]) + data.baseline(r, len(u), baseline)
        for r, u in enumerate(data.inputs)
    ]
    wrong = np.mean((np.concatenate(known) - np.concatenate(simulated)) ** 2)
    whole = np.mean([np.var(z) for z in simulated])
    energies = (plant.impulse(longest) * data.sizes[:, None]) ** 2
    if wrong > whole or energies[:, ended:].sum() < _TRACE * energies.sum():
        return
    # An input that lacks some frequencies lets early taps do the work of late ones.
    short = Regression(replace(data, outputs=simulated), ended, "drop")
    spare = short.samples - ended * len(data.delays)
    late = short.design.compress(short.z)[-1] ** 2 / spare if spare > 0 else 0.0
    yield Check(
        late,
        float(max(_MISSED**2 * whole, wrong, TINY)),
        f"the response of {data.name!r} rings, or lingers, beyond the {ended} taps that this "
        "record and model can show. Use structure='arx' or 'rational'",
    )


def _white(fit: Estimate, lags: int) -> bool:
    residuals = fit.regression.by_record(fit.bounded_residuals)
    return bool(np.abs(correlation(residuals, residuals, lags)[:lags]).max() < _FAINT)


def _interpolated(cleaned: Array) -> Array:
    """Return the cleaned output, with straight lines across the samples that were not fitted."""
    known = np.flatnonzero(np.isfinite(cleaned))
    return np.interp(np.arange(len(cleaned)), known, cleaned[known])
