"""What a caller should be told about a fit."""

from collections.abc import Iterator

import numpy as np

from plqsolve.sysid.results.view import Output
from plqsolve.sysid.selection.length import UNFINISHED, tail_shares
from plqsolve.sysid.selection.noise import UNUSUAL, spread_of, tamed

_FEWEST_TAPS = 8  # fewer have no tail to speak of
_CUT_SHORT, _CUT_SHORT_AT_REST = 0.2, 0.25  # the share of its peak at which a response is cut off
_STRAINED = 10  # times the misfit: the regulariser then decides alone
_SLIGHT, _SOME = 0.01, 0.2  # the range of the share of the output that counts as next to nothing
_BY_CHANCE = 6  # samples' worth of variance, which tuning finds to explain in any noise
_FAR_BETTER = 4  # a ratio of variances: half the noise level
_VISIBLE = 3  # standard deviations of the noise


def failures(outputs: list[Output]) -> list[str]:
    """Return a sentence for each final solve that did not end well."""
    failed = [output for output in outputs if not output.fit.result.success]
    return [f"the solve for {one.name!r} ended {one.fit.result.message}" for one in failed]


def cautions(outputs: list[Output], inputs: list[str]) -> list[str]:
    """Return a sentence for each thing that is doubtful about the fits, once."""
    notes = []
    for output in outputs:
        idle = list(_idle_inputs(output, inputs))
        notes += [*idle, *_unfinished_responses(output, inputs), *_short_records(output)]
        notes += [*_doubtful_start(output), *_strained_prior(output)]
        notes += [] if idle and output.data.constant.all() else _nothing_explained(output)
    return list(dict.fromkeys(notes))


def _short_records(output: Output) -> Iterator[str]:
    fit, data = output.fit, output.data
    seen = max(map(len, data.inputs)) - int(data.delays.min())
    # In a running plant, what outlasts a record is easily taken for its offset or transient.
    limit = _CUT_SHORT_AT_REST if fit.initial == "rest" else _CUT_SHORT
    short = _FEWEST_TAPS <= seen < fit.taps.shape[1] and len(data.inputs) > 1
    if short and tail_shares(fit.taps[:, :seen], data.sizes).max() > limit:
        yield (
            f"the records end before the response of {output.name!r} does: the taps after the "
            f"first {seen}, and so the gain, are a guess. Use longer records"
        )


def _doubtful_start(output: Output) -> Iterator[str]:
    if (rival := output.fit.rival_start) is not None:
        yield (
            f"initial={output.fit.initial!r} was assumed, but initial={rival!r} explains "
            f"{output.name!r} as well, with another gain. Say which is true"
        )


def _strained_prior(output: Output) -> Iterator[str]:
    fit = output.fit
    if fit.options.restrictions.allow_zero:
        return
    misfit = fit.loss(output.regression.z) + fit.loss(output.residuals)
    if fit.result.objective > _STRAINED * misfit > 0:
        yield (
            "the bounds or constraints force taps that the kernel all but rules out, so the data "
            f"on {output.name!r} hardly count. Use a larger alpha, a smaller gamma, or fewer taps"
        )


def _nothing_explained(output: Output) -> Iterator[str]:
    fit, options = output.fit, output.fit.options
    if options.fixed:  # the caller asked for the solution of one particular problem
        return
    regression, residuals, rows = output.regression, output.residuals, len(output.residuals)
    explained = np.sum(regression.project(regression.z - residuals) ** 2)
    noise = np.sum((tamed(residuals) if options.robust else residuals) ** 2)
    chance = np.clip(_BY_CHANCE / rows, _SLIGHT, _SOME)
    if options.restrictions and fit.noise and noise > _FAR_BETTER * rows * fit.noise.variance:
        chance = _SOME  # without the restrictions, the data are explained far better
    flat = rows > regression.free_count and not regression.z.any()
    if not flat and explained <= chance * (explained + noise):
        outliers = "" if options.robust else "outliers (try loss='huber'), "
        yield (
            f"the model explains next to nothing of {output.name!r}. Check for {outliers}a long "
            "delay, a shape of the wrong sign, or u and z swapped"
        )


def _idle_inputs(output: Output, inputs: list[str]) -> Iterator[str]:
    data = output.data
    for c in np.flatnonzero(data.constant):
        name = f"input {inputs[c]!r}" + (f" (column {c})" if len(inputs) > 1 else "")
        if not data.joined[:, c].any():
            yield f"{name} is all zero, so the data say nothing about its response"
        elif (data.offset or output.fit.initial != "rest") and not _is_step(output):
            yield (
                f"{name} is constant, so its effect cannot be told from an offset, and its "
                "response is not to be trusted"
            )


def _is_step(output: Output) -> bool:
    """Whether the only input is a step from rest, to which the output visibly responds."""
    if output.fit.initial != "rest" or output.data.joined.any(axis=0).sum() > 1:
        return False
    response = output.regression.convolution().apply(output.fit.taps.ravel())
    return bool(np.ptp(response) > _VISIBLE * spread_of(output.residuals))


def _unfinished_responses(output: Output, inputs: list[str]) -> Iterator[str]:
    taps, regression = output.fit.taps, output.regression
    n = taps.shape[1]
    if n < _FEWEST_TAPS or not taps[:, -1].any():
        return
    for c in np.flatnonzero(tail_shares(taps, output.data.sizes) > UNFINISHED):
        later = np.zeros_like(taps)
        later[c, n // 2 :] = taps[c, n // 2 :]
        effect = regression.project(regression.convolution().apply(later.ravel()))
        # The tail of a response that is all noise is as large as its peak, and means nothing.
        if np.linalg.norm(effect) > UNUSUAL * spread_of(output.residuals):
            share = tail_shares(taps[[c]], np.ones(1))[0]
            yield (
                f"the response of {output.name!r} to {inputs[c]!r} has not died out after n={n} "
                f"taps: the last are still {share:.0%} of the largest. Increase n; if the output "
                "drifts or integrates, difference it first"
            )
