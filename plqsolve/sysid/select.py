"""Choose a structure for all the outputs: by evidence, or else by simulating held-out data."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from plqsolve._checks import Array
from plqsolve._parallel import Runner
from plqsolve.sysid.diagnostics.causality import anticipation
from plqsolve.sysid.estimate import Estimate
from plqsolve.sysid.estimator.data import Data
from plqsolve.sysid.estimator.options import Options
from plqsolve.sysid.noise.mixture import fit_mixture
from plqsolve.sysid.noise.statistics import least_scale, robust_scale
from plqsolve.sysid.results.simulation import simulation_errors
from plqsolve.sysid.selection.transients import MARGIN
from plqsolve.sysid.structures import fir
from plqsolve.sysid.structures.base import Structure
from plqsolve.sysid.structures.coupled import Coupled, can_follow, fit_coupled

Key = tuple[str, int]  # a structure's name, and the degree of the trend
Entries = dict[Key, list[Estimate]]  # for each output

_FITTED = 2 / 3  # the share of each record's samples that is not held out


def choose(
    datasets: list[Data],
    options: list[Options],
    structures: Sequence[Structure],
    may_drift: bool,
    runner: Runner,
) -> tuple[list[Estimate], list[tuple[Any, ...]]]:
    """Return the best estimate of each output, and a row of the table for each candidate."""
    reasons = {
        structure.name: structure.objection(datasets[0], options[0]) for structure in structures
    }
    allowed = [structure for structure in structures if not reasons[structure.name]]
    if not allowed:
        raise ValueError("; ".join(map(str, reasons.values())))
    entries = _fit_all(datasets, options, allowed, options[0].trend, runner)
    if may_drift and (degree := max(one.drift for fits in entries.values() for one in fits)):
        entries |= _fit_all(datasets, options, allowed, degree, runner)
    deviances = _deviances(entries)
    bounded = [key for key, fits in entries.items() if not _diverges(fits)]
    if not bounded:
        raise ValueError("the ARX model diverges on its own record. Allow another structure")
    best = min(bounded, key=lambda key: deviances[key] + MARGIN * entries[key][0].one_step)
    scores = {}
    if len(bounded) > 1 and not _evidence_holds(entries[best], deviances[best]):
        earlier = _first_parts(datasets)
        trials: Entries = {}
        for trend in dict.fromkeys(trend for _, trend in bounded):
            trials |= _fit_all(earlier, options, allowed, trend, runner)
        if can_follow([one.name for one in allowed], earlier) and not options[0].fixed:
            for fitted in (entries, trials):
                singles = {one.name: fitted[one.name, best[1]] for one in allowed}
                fitted[Coupled.structure, best[1]] = fit_coupled(singles, runner)
        bounded = [key for key, fits in entries.items() if not _diverges(fits)]
        scores = {key: _held_out(trials[key], entries) for key in bounded}
        best = max(bounded, key=scores.__getitem__)
    reason = "it simulates the held-out samples best" if scores else "the likeliest"
    predictors = [key for key in bounded if key[1] == best[1] and entries[key][0].one_step]
    if predictors and _biased_by_feedback(entries[best]):
        best, reason = predictors[0], "feedback biases the others"
    remarks = {key: "" if key in bounded else "diverges on its own record" for key in entries}
    remarks[best] = reason
    rows: list[tuple[Any, ...]] = []
    for key, fits in entries.items():
        order = max(one.plant.order for one in fits) or None
        rows.append(
            (key[0], order, key[1], deviances.get(key), scores.get(key), key == best, remarks[key])
        )
    rows += [(name, None, None, None, None, False, why) for name, why in reasons.items() if why]
    return entries[best], rows


def _fit_all(
    datasets: list[Data],
    options: list[Options],
    structures: list[Structure],
    trend: int,
    runner: Runner,
) -> Entries:
    """Fit each structure, from one kernel estimate for each output."""
    datasets = [data.with_trend(trend) for data in datasets]
    options = [replace(own, trend=trend) for own in options]
    starts: list[Any] = [None] * len(datasets)
    if rules := [structure.start for structure in structures if structure.start]:
        items = [(data, rules[-1](own), None) for data, own in zip(datasets, options, strict=True)]
        starts = runner.starmap(fir.fit, items, "Fitting")
    outputs = zip(datasets, options, starts, strict=True)
    tasks = [(structure.fit, *output) for output in outputs for structure in structures]
    found = runner.starmap(operator.call, tasks, "Fitting")
    return {(one.name, trend): found[k :: len(structures)] for k, one in enumerate(structures)}


def _evidence_holds(fits: list[Estimate], deviance: float) -> bool:
    """Whether the likeliest model leaves white noise, as its evidence assumes.

    If a one-step predictor is clearly likelier, the noise is not white, and the predictor owes its
    lead to that.
    """
    white = all(one.noise.inflation == 1 and not one.options.fixed for one in fits)
    return white and not fits[0].one_step and deviance < MARGIN


def _biased_by_feedback(fits: list[Estimate]) -> bool:
    """Whether an output-error model shows feedback, under delays that make a predictor consistent.

    A biased model imitates the controller, and so simulates the record better than the plant does.
    """
    if fits[0].one_step or fits[0].data.delays.min() < 1:
        return False
    return any(found and found.opposed for found in map(anticipation, fits))


def _diverges(fits: list[Estimate]) -> bool:
    return any(one.plant.diverges_within(one.data.longest) for one in fits)


def _deviances(entries: Entries) -> dict[Key, float]:
    """Return −2 log-evidence above the least, on the samples that all the candidates fitted."""
    totals = np.zeros(len(entries))
    for fits in zip(*entries.values(), strict=True):
        residuals = np.array(
            [np.concatenate(one.regression.by_record(one.residuals)) for one in fits]
        )
        residuals = residuals[:, np.isfinite(residuals).all(axis=0)]
        closest = min(residuals, key=robust_scale)
        density = fit_mixture(closest, least_scale(fits[0].regression.z))
        for k, one in enumerate(fits):
            trends = one.data.trend * len(one.data.inputs) * np.log(len(closest))
            totals[k] += density.deviance(residuals[k]) + one.complexity + trends
    return dict(zip(entries, (totals - totals.min()).tolist(), strict=True))


def _first_parts(datasets: list[Data]) -> list[Data]:
    """Return the records up to where two thirds of their measurements have been made."""
    records = zip(*(data.outputs for data in datasets), strict=True)
    counts = [np.isfinite(outputs).sum(axis=0).cumsum() for outputs in records]
    ends = [1 + int(np.searchsorted(count, _FITTED * count[-1])) for count in counts]

    def cut(values: list[Array]) -> list[Array]:
        return [record[:end] for record, end in zip(values, ends, strict=True)]

    return [
        replace(
            data,
            inputs=cut(data.inputs),
            outputs=cut(data.outputs),
            covariates=data.covariates and cut(data.covariates),
        )
        for data in datasets
    ]


def _held_out(trials: list[Estimate], entries: Entries) -> float:
    """Return the mean score on the samples that the trials did not see, outliers aside."""
    scores = []
    for trial, fits in zip(trials, zip(*entries.values(), strict=True), strict=True):
        whole = fits[0].data
        # A sample is left out if every candidate took it for an outlier.
        flags = [np.concatenate(one.regression.by_record(one.outliers)) == 1 for one in fits]
        unseen = [
            np.arange(len(z)) >= len(seen)
            for z, seen in zip(whole.outputs, trial.data.outputs, strict=True)
        ]
        z = np.concatenate(whole.outputs)
        judged = (
            np.concatenate(unseen)
            & np.isfinite(z)
            & ~(np.all(flags, axis=0) & trial.options.robust)
        )
        errors = np.concatenate(simulation_errors(trial, whole))[judged]
        with np.errstate(over="ignore", invalid="ignore"):
            scores.append(100 * (1 - np.sqrt(np.mean(errors**2)) / (np.std(z[judged]) or 1.0)))
    return float(np.nan_to_num(np.mean(scores), nan=-np.inf, neginf=-np.inf))
