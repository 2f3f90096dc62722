"""What a caller should be told about a fit."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from plqsolve.sysid.results.checks.causality import anticipation, dictated, inverts_a_controller
from plqsolve.sysid.results.checks.excitation import excitation_orders, twins
from plqsolve.sysid.results.checks.ringing import outlasts_taps
from plqsolve.sysid.results.view import Output
from plqsolve.sysid.selection.noise import UNUSUAL, spread_of
from plqsolve.sysid.selection.pilot import UNFINISHED, tail_shares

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


def cautions(outputs: Iterable[Output], inputs: list[str]) -> list[str]:
    """Return a sentence for each thing that is doubtful about the fits, once."""
    notes = []
    for output in outputs:
        idle = list(_idle_inputs(output, inputs))
        notes += [*idle, *_doubtful_start(output), *_strained_prior(output), *_unstable(output)]
        notes += [] if idle and output.data.constant.all() else _nothing_explained(output)
        unfinished = []
        if output.structure == "fir":
            unfinished = [*_unfinished_responses(output, inputs), *_short_records(output)]
        notes += unfinished
        if not output.fit.options.fixed:  # or else the caller asked for one particular problem
            # Each of these faults can set off the tests that follow it, so only the first is told.
            faults = [_poor_excitation(output, inputs), _drift(output), _acausal(output, inputs)]
            notes += islice(chain(*faults, [] if unfinished else _ringing(output)), 1)
    return list(dict.fromkeys(notes))


def _poor_excitation(output: Output, inputs: list[str]) -> Iterator[str]:
    if pair := twins(output):
        yield (
            f"inputs {inputs[pair[0]]!r} and {inputs[pair[1]]!r} move together, so they do not "
            "excite their responses apart. Leave one out, or vary them independently"
        )
    for name, order in zip(inputs, excitation_orders(output), strict=True):
        if order:
            yield (
                f"input {name!r} does not excite the whole response of {output.name!r}: it is "
                f"periodic, or a few sines, and determines only {order} number(s), so the gain may "
                "be a guess. Use a longer period, or add noise to the input; or, if it was "
                "switched on at the first sample, say initial='rest'"
            )


def _drift(output: Output) -> Iterator[str]:
    if degree := output.fit.drift:
        yield (
            f"{output.name!r} drifts by itself, which biases the gain. Use trend={degree}; or, if "
            "it wanders or integrates, structure='arx'"
        )


def _acausal(output: Output, inputs: list[str]) -> Iterator[str]:
    name, arx = output.name, output.structure == "arx"
    dither = "add a dither to the input or the set point, and use structure='arx' with delay=1"
    if arx and (c := dictated(output)) is not None:
        yield (
            f"feedback from {name!r} all but dictates {inputs[c]!r}, so the plant cannot be told "
            f"from the controller. Take a new record: {dither}"
        )
    if (c := inverts_a_controller(output)) is not None:
        yield (
            f"{name!r} follows {inputs[c]!r} at once and almost exactly, with a negative gain or "
            f"none. If the record was taken under feedback, this is the inverse of the "
            f"controller: {dither}"
        )
    if (found := anticipation(output)) is None:
        return
    source, delay = inputs[found.input], min(output.data.delays[found.input], 0) - 2 * found.lead
    if not found.opposed:
        yield (
            f"{name!r} leads its input {source!r}, by about {found.lead} sample(s). If their "
            f"clocks differ, align them or use delay={delay}. If the cause is feedback, {dither}"
        )
    elif not arx or output.data.delays[found.input] < 1:
        yield (
            f"{source!r} reacts to {name!r}, as under feedback, which biases this model. Use "
            f"structure='arx' with delay=1. If there is no loop, the output leads: use "
            f"delay={delay}"
        )


def _ringing(output: Output) -> Iterator[str]:
    if output.structure == "fir" and (taps := outlasts_taps(output)):
        yield (
            f"the response of {output.name!r} rings, or lingers, beyond the {taps} taps that this "
            "record and model can show. Use structure='arx' or 'rational'"
        )


def _unstable(output: Output) -> Iterator[str]:
    plant = output.fit.recursion
    if plant is not None and plant.radius >= 1:
        slight = not plant.diverges_within(max(map(len, output.data.inputs)))
        yield (
            f"the model of {output.name!r} is unstable: it has a pole of size {plant.radius:.6g}"
            + (
                ", as an integrator may, so its gain means nothing and a long simulation drifts"
                if slight
                else ", so its simulation diverges"
            )
            + ". Use forecast; if the plant is stable, use structure='rational' or select_model"
        )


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
    fitted = regression.z - residuals
    if output.structure == "arx":  # what the past outputs explain says nothing of the plant
        fitted = regression.convolution().apply(
            np.vstack([fit.taps[:-1], 0 * fit.taps[-1]]).ravel()
        )
    explained, noise = np.sum(regression.project(fitted) ** 2), np.sum(output.ordinary**2)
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
    for c in data.constant.nonzero()[0]:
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
                f"taps: the last are still {share:.0%} of the largest. Increase n; if the plant "
                "rings or integrates, use structure='arx'"
            )
