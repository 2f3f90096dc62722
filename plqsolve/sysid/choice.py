"""Choose a structure for all the outputs: by evidence, or else by simulating held-out data."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from plqsolve._checks import Array
from plqsolve._parallel import Runner
from plqsolve.penalties import SumSquares
from plqsolve.sysid.estimator.arguments import objection
from plqsolve.sysid.estimator.data import Data
from plqsolve.sysid.estimator.options import Options
from plqsolve.sysid.fit import Fit
from plqsolve.sysid.results.checks.causality import anticipation
from plqsolve.sysid.results.simulation import simulation_errors
from plqsolve.sysid.results.view import Output
from plqsolve.sysid.selection.density import learn_noise
from plqsolve.sysid.selection.noise import least_spread, spread_of
from plqsolve.sysid.selection.transients import MARGIN
from plqsolve.sysid.structures.arx import fit_arx
from plqsolve.sysid.structures.coupled import fit_coupled, lags_for
from plqsolve.sysid.structures.dispatch import fit_kernel
from plqsolve.sysid.structures.rational import fit_rational

Entries = dict[tuple[str, int], list[Output]]  # the fit of each output, by structure and trend

_FITTED = 2 / 3  # the share of each record's samples that is not held out


def choose(
    datasets: list[Data],
    options: list[Options],
    structures: Sequence[str],
    may_drift: bool,
    runner: Runner,
) -> tuple[list[Fit], list[tuple[Any, ...]]]:
    """Return the best fit of each output, and a row of the table for each candidate."""
    reasons = {name: objection(replace(options[0], structure=name)) for name in structures}
    allowed = [name for name in structures if not reasons[name]]
    if not allowed:
        raise ValueError("; ".join(map(str, reasons.values())))
    entries = _fit_all(datasets, options, allowed, options[0].trend, runner)
    if may_drift and (degree := max(one.fit.drift for fits in entries.values() for one in fits)):
        entries |= _fit_all(datasets, options, allowed, degree, runner)
    deviances = _deviances(entries)
    sound = [key for key, outputs in entries.items() if not _diverges(outputs)]
    if not sound:
        raise ValueError("the ARX model diverges on its own record. Allow another structure")
    best, scores = min(sound, key=lambda key: deviances[key] + MARGIN * (key[0] == "arx")), {}
    if len(sound) > 1 and not _evidence_holds(entries, best, deviances):
        earlier = _first_parts(datasets)
        trials: Entries = {}
        for trend in dict.fromkeys(trend for _, trend in sound):
            trials |= _fit_all(earlier, options, allowed, trend, runner)
        if {"arx", "fir"} <= set(allowed) and lags_for(earlier) and not options[0].fixed:
            for fitted in (entries, trials):
                fitted["coupled", best[1]] = _coupled(fitted, best[1], runner)
        sound = [key for key, outputs in entries.items() if not _diverges(outputs)]
        scores = {key: _held_out(trials[key], entries) for key in sound}
        best = max(sound, key=scores.__getitem__)
    reason = "it simulates the held-out samples best" if scores else "the likeliest"
    if (arx := ("arx", best[1])) in sound and _biased_by_a_loop(entries[best], entries[arx]):
        best, reason = arx, "feedback biases the others"
    remarks = {key: "" if key in sound else "diverges on its own record" for key in entries}
    remarks[best] = reason
    rows: list[tuple[Any, ...]] = []
    for key, outputs in entries.items():
        order = max((one.fit.recursion.order for one in outputs if one.fit.recursion), default=None)
        rows.append(
            (key[0], order, key[1], deviances.get(key), scores.get(key), key == best, remarks[key])
        )
    rows += [(name, None, None, None, None, False, why) for name, why in reasons.items() if why]
    return [output.fit for output in entries[best]], rows


def _fit_all(
    datasets: list[Data], options: list[Options], structures: list[str], trend: int, runner: Runner
) -> Entries:
    """Fit each structure. The FIR model is the one from which the rational model starts."""
    datasets = [data.with_trend(trend) for data in datasets]
    options = [replace(own, trend=trend) for own in options]
    kernels: list[Any] = [None] * len(datasets)
    if structures != ["arx"]:
        first = "rational" if "rational" in structures else "fir"
        pairs = [
            (data, replace(own, structure=first))
            for data, own in zip(datasets, options, strict=True)
        ]
        kernels = runner.spread(fit_kernel, pairs, "Fitting")
    outputs = list(zip(datasets, options, kernels, strict=True))
    fits = {"fir": kernels}
    if others := [name for name in structures if name != "fir"]:
        items = [(name, *output) for output in outputs for name in others]
        found = runner.spread(_fit_from_kernel, items, "Fitting")
        fits |= {name: found[k :: len(others)] for k, name in enumerate(others)}
    if "fir" in structures:
        fits["fir"] = [replace(k, options=replace(own, structure="fir")) for _, own, k in outputs]
    return {
        (name, trend): list(map(partial(Output, "z"), fits[name], datasets)) for name in structures
    }


def _fit_from_kernel(
    structure: str, data: Data, options: Options, kernel: Fit | None, runner: Runner
) -> Fit:
    if structure == "rational":
        assert kernel is not None
        return fit_rational(data, kernel, runner)
    if options.learnt and kernel and kernel.weights is None:
        options = replace(options, loss=SumSquares())  # no sample is faulty: a jolt is to be fitted
    return fit_arx(data, replace(options, structure="arx"), runner)


def _coupled(entries: Entries, trend: int, runner: Runner) -> list[Output]:
    datasets = [output.data for output in entries["fir", trend]]
    kernels, singles = ([one.fit for one in entries[name, trend]] for name in ("fir", "arx"))
    fits = fit_coupled(datasets, kernels, singles, runner)
    return [Output("z", fit, data) for fit, data in zip(fits, datasets, strict=True)]


def _evidence_holds(
    entries: Entries, best: tuple[str, int], deviances: dict[tuple[str, int], float]
) -> bool:
    """Whether the likeliest model leaves white noise, as its evidence assumes.

    If ARX is clearly likelier, the noise is not white, and ARX owes its lead to predicting it.
    """
    white = all(
        one.fit.noise and one.fit.noise.colour == 1 and not one.fit.options.fixed
        for one in entries[best]
    )
    return white and best[0] != "arx" and deviances[best] < MARGIN


def _biased_by_a_loop(outputs: list[Output], arx: list[Output]) -> bool:
    """Whether a model shows feedback, and the delays are those under which ARX is right in a loop.

    A biased model imitates the controller, and so simulates the record better than the plant does.
    """
    if outputs is arx or arx[0].data.delays.min() < 1:
        return False
    return any(found and found.opposed for found in map(anticipation, outputs))


def _diverges(outputs: list[Output]) -> bool:
    longest = max(map(len, outputs[0].data.inputs))
    return any(one.fit.recursion and one.fit.recursion.diverges_within(longest) for one in outputs)


def _deviances(entries: Entries) -> dict[tuple[str, int], float]:
    """Return −2 log-evidence above the least, on the samples that all the candidates fitted."""
    totals = np.zeros(len(entries))
    for rivals in zip(*entries.values(), strict=True):
        residuals = np.array(
            [np.concatenate(one.regression.by_record(one.residuals)) for one in rivals]
        )
        residuals = residuals[:, np.isfinite(residuals).all(axis=0)]
        closest = min(residuals, key=spread_of)
        density = learn_noise(closest, least_spread(rivals[0].regression.z))
        for k, one in enumerate(rivals):
            trends = one.data.trend * len(one.data.inputs) * np.log(len(closest))
            totals[k] += density.deviance(residuals[k]) + one.fit.price + trends
    return dict(zip(entries, (totals - totals.min()).tolist(), strict=True))


def _first_parts(datasets: list[Data]) -> list[Data]:
    """Return the records up to where two thirds of their measurements have been made."""
    records = zip(*(data.outputs for data in datasets), strict=True)
    counts = [np.isfinite(outputs).sum(axis=0).cumsum() for outputs in records]
    ends = [1 + int(np.searchsorted(count, _FITTED * count[-1])) for count in counts]

    def cut(values: list[Array]) -> list[Array]:
        return [record[:end] for record, end in zip(values, ends, strict=True)]

    return [replace(data, inputs=cut(data.inputs), outputs=cut(data.outputs)) for data in datasets]


def _held_out(trials: list[Output], entries: Entries) -> float:
    """Return the mean score on the samples that the trials did not see, outliers aside."""
    scores = []
    for trial, rivals in zip(trials, zip(*entries.values(), strict=True), strict=True):
        whole = rivals[0].data
        # A sample is left out if every candidate took it for an outlier.
        flags = [np.concatenate(one.regression.by_record(one.outliers)) == 1 for one in rivals]
        unseen = [
            np.arange(len(z)) >= len(seen)
            for z, seen in zip(whole.outputs, trial.data.outputs, strict=True)
        ]
        z = np.concatenate(whole.outputs)
        judged = (
            np.concatenate(unseen)
            & np.isfinite(z)
            & ~(np.all(flags, axis=0) & trial.fit.options.robust)
        )
        errors = np.concatenate(simulation_errors(trial, whole))[judged]
        with np.errstate(over="ignore", invalid="ignore"):
            scores.append(100 * (1 - np.sqrt(np.mean(errors**2)) / (np.std(z[judged]) or 1.0)))
    return float(np.nan_to_num(np.mean(scores), nan=-np.inf, neginf=-np.inf))
