"""Whether the model is of any use: stable, determined by the data, and explaining some of them."""

from collections.abc import Iterator

import numpy as np

from plqsolve.sysid.diagnostics.base import Check
from plqsolve.sysid.diagnostics.excitation import constant_inputs
from plqsolve.sysid.estimate import Estimate

_STRAINED = 10  # times the misfit: the regulariser then decides alone
_SLIGHT, _SOME = 0.01, 0.2  # the range of the share of the output that counts as next to nothing
_BY_CHANCE = 6  # samples' worth of variance, which tuning finds to explain in any noise
_FAR_BETTER = 4  # a ratio of variances: half the noise level


def stability(fit: Estimate) -> Iterator[Check]:
    """Test the size of the largest pole, unless the model was meant to integrate."""
    if np.isinf(fit.plant.gains).any():
        return
    consequence = "as an integrator may, so its gain means nothing and a long simulation drifts"
    if fit.plant.diverges_within(fit.data.longest):
        consequence = "so its simulation diverges"
    yield Check(
        fit.plant.radius,
        1,
        f"the model of {fit.data.name!r} is unstable: it has a pole of size "
        f"{fit.plant.radius:.6g}, {consequence}. Use forecast; if the plant is stable, use "
        "structure='rational' or select_model",
    )


def drift(fit: Estimate) -> Iterator[Check]:
    """Test the degree of the trend that the model lacks."""
    yield Check(
        fit.drift,
        1,
        f"{fit.data.name!r} drifts by itself, which biases the gain. Use trend={fit.drift}; or, if "
        "it wanders or integrates, structure='arx'",
    )


def ambiguous_initial_condition(fit: Estimate) -> Iterator[Check]:
    """Count the other initial conditions that fit as well, with another gain."""
    other = fit.kernel.alternative_initial
    yield Check(
        other is not None,
        1,
        f"initial={fit.initial_state.condition!r} was assumed, but initial={other!r} explains "
        f"{fit.data.name!r} as well, with another gain. Say which is true",
    )


def restrictions_against_the_prior(fit: Estimate) -> Iterator[Check]:
    """Test objective/(loss(z) + loss(residuals)), which is under 1 if the taps may be zero."""
    if fit.options.restrictions.allow_zero:
        return
    if (misfit := fit.loss(fit.regression.z) + fit.loss(fit.residuals)) > 0:
        yield Check(
            fit.result.objective / misfit,
            _STRAINED,
            "the bounds or constraints force taps that the kernel all but rules out, so the data "
            f"on {fit.data.name!r} hardly count. Use a larger alpha, a smaller gamma, or fewer "
            "taps",
        )


def explained_variance(fit: Estimate) -> Iterator[Check]:
    """Test 1 − R², where R² is the share of the variance that the inputs explain."""
    options, regression = fit.options, fit.regression
    if options.fixed or (fit.data.constant.all() and any(constant_inputs(fit))):
        return
    if (rows := len(regression.z)) > regression.free_count and not regression.z.any():
        return  # there is nothing to explain
    explained = np.sum(regression.project(fit.input_effect) ** 2)
    noise, chance = np.sum(fit.bounded_residuals**2), np.clip(_BY_CHANCE / rows, _SLIGHT, _SOME)
    if options.restrictions and noise > _FAR_BETTER * rows * fit.noise.variance:
        chance = _SOME  # without the restrictions, the data are explained far better
    outliers = "" if options.robust else "outliers (try loss='huber'), "
    yield Check(
        1 - explained / (explained + noise or 1.0),
        1 - chance,
        f"the model explains next to nothing of {fit.data.name!r}. Check for {outliers}a long "
        "delay, a shape of the wrong sign, or u and z swapped",
    )
