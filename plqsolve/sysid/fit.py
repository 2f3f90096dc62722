"""Fit the taps of one regression: make the choices that the caller left open, then solve."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plqsolve._checks import Array
from plqsolve._parallel import Runner
from plqsolve._threads import single_thread
from plqsolve.penalties import Penalty, SumSquares
from plqsolve.solver import Result
from plqsolve.solver.options import SolverOptions
from plqsolve.sysid.estimator.data import Data
from plqsolve.sysid.estimator.options import Options
from plqsolve.sysid.estimator.prior import Prior
from plqsolve.sysid.estimator.problem import Estimator
from plqsolve.sysid.estimator.recursion import Recursion
from plqsolve.sysid.estimator.regression import Regression
from plqsolve.sysid.selection.cross_validation import cross_validate
from plqsolve.sysid.selection.drift import drift_degree
from plqsolve.sysid.selection.evidence import Evidence
from plqsolve.sysid.selection.length import choose_length
from plqsolve.sysid.selection.noise import Noise
from plqsolve.sysid.selection.pilot import Pilot, Pilots, likeliest
from plqsolve.sysid.selection.start import (
    can_judge_by_residuals,
    final_regression,
    pilot_for,
    starts_well,
)
from plqsolve.sysid.selection.weight import scale_for, weight_for
from plqsolve.sysid.tuning import Tuning

_WORTH_THREADS = 800  # unknowns, below which a second thread slows a factorisation


@dataclass(frozen=True)
class Fit:
    """All that was chosen and found for one output.

    The taps are those of the regression. For an ARX model they are B, and then A less its leading
    1, negated. For a rational model they are the kernel estimate from which it was started.
    """

    options: Options
    initial: str
    transients: list[Array]
    prior: Prior
    gamma: float
    loss: Penalty
    taps: Array  # (inputs, n)
    coefficients: Array
    offsets: Array  # one for each record
    result: Result
    noise: Noise | None = None  # None if no tuning was needed
    pseudo_observations: Array | None = None  # if tuning had to tame outliers
    validation: Tuning | None = None
    rival_start: str | None = None
    trends: Array | None = None  # (records, degree)
    drift: int = 0  # the degree of a trend that the model lacks
    weights: Array | None = None  # of the rows, if the loss was learnt
    price: float = 0.0  # the part of −2 log-likelihood that is not misfit
    recursion: Recursion | None = None  # the plant, unless it is the taps themselves
    roomier: Recursion | None = None  # a plant with an order to spare, from which bands are made
    filled: list[Array] | None = None  # the past outputs of an ARX model, as `Data` takes them

    @property
    def plain_loss(self) -> Penalty:
        """The loss without the weights that were learnt."""
        return self.loss if self.weights is None else SumSquares()


def fit_taps(data: Data, n: int, options: Options, rough: Pilot | None, runner: Runner) -> Fit:
    """Fit n taps for each input, from a `rough` fit if there is one."""
    with runner.counter("Solving", iterations=True):
        fit = _fit_untuned(data, n, options)
    return fit or _fit_tuned(data, n, options, rough, runner)


def length_for(data: Data, options: Options, runner: Runner) -> tuple[int, Pilot | None]:
    """Return the caller's number of taps; or else that which the data need, and a rough fit."""
    if options.n:
        return options.n, None
    with runner.counter("Choosing n") as tick, single_thread():
        return choose_length(data, Pilots(options, tick))


def _fit_untuned(data: Data, n: int, options: Options) -> Fit | None:
    """Solve at once if nothing is left to choose, or only to confirm that the start is at rest."""
    if not options.fixed or isinstance(options.loss, str) or options.initial == "estimate":
        return None
    assert options.gamma is not None
    checking = options.initial == "auto"
    regression = Regression(data, n, "rest" if checking else options.initial)
    if checking and not can_judge_by_residuals(regression):
        return None
    fit = _solved(regression, _fixed_prior(data, options), options.loss, options.gamma, options)
    if checking and not starts_well(regression, regression.residuals(fit.taps, fit.coefficients)):
        return None
    return fit


def _fit_tuned(data: Data, n: int, options: Options, rough: Pilot | None, runner: Runner) -> Fit:
    threads = single_thread() if n * len(data.delays) < _WORTH_THREADS else nullcontext()
    with runner.counter("Tuning") as tick, threads:
        pilots = Pilots(options, tick)
        rough = rough or pilot_for(data, n, pilots)
        regression = final_regression(rough, n, pilots)
        if options.fixed and not isinstance(options.loss, str):
            assert options.gamma is not None
            prior = _fixed_prior(data, options)
            fit = _solved(regression, prior, options.loss, options.gamma, options)
            return replace(fit, rival_start=rough.rival)
        drift = drift_degree(rough, pilots)
        pilot = pilots.refine(rough, regression)
        loss = options.loss_for(pilot.spread)
        prior, gamma = _likeliest_allowed(pilot, loss, options, tick)
    validation, weights = None, pilot.weights
    if options.tune == "cv" and not options.fixed:
        validation, loss = cross_validate(pilot, prior, gamma, options, runner)
        prior, gamma = replace(prior, alpha=validation.alpha), validation.gamma
    loss = loss if weights is None else loss.weighted(weights)
    with runner.counter("Solving", iterations=True):
        fit = _solved(regression, prior, loss, gamma, options)
    return replace(
        fit,
        noise=pilot.noise,
        pseudo_observations=pilot.targets if pilot.cleaned else None,
        validation=validation,
        rival_start=rough.rival,
        drift=drift,
        weights=weights,
        price=pilot.price,
    )


def _likeliest_allowed(
    pilot: Pilot, loss: Penalty, options: Options, tick: Callable[[], Any]
) -> tuple[Prior, float]:
    """Return the likeliest prior and γ among those that agree with what the caller fixed."""
    candidate, noise = pilot.candidate, pilot.noise
    free = options.alpha is None and options.gamma is None and options.scales is None
    if not free or options.restrictions.bar_zero:
        evidence = Evidence(pilot.regression, pilot.targets, tick)
        evidence.noise_variance = candidate.noise_variance
        if options.gamma:
            evidence.scale = scale_for(loss, options.regularizer, noise, options.gamma)
        candidate = likeliest(evidence, candidate.prior, options)
        if options.alpha is None and options.restrictions.bar_zero:
            candidate = evidence.slow_enough(candidate, options.restrictions.least_sizes)
    if options.gamma is not None:
        return candidate.prior, options.gamma
    return candidate.prior, weight_for(loss, options.regularizer, noise, candidate.scale)


def _fixed_prior(data: Data, options: Options) -> Prior:
    scales = np.ones(len(data.delays)) if options.scales is None else options.scales
    return Prior(options.kernel, options.alpha, options.correlation, scales)


def _solved(
    regression: Regression, prior: Prior, loss: Penalty, gamma: float, options: Options
) -> Fit:
    problem = Estimator(regression, prior, loss, options.regularizer, gamma, options.restrictions)
    taps, coefficients, result = problem.solve(SolverOptions(options.tol, options.max_iter))
    if result.status == "infeasible":
        raise ValueError(
            "the shape, bounds and constraints are infeasible: no taps satisfy them all"
        )
    offsets, trends = regression.levels(taps, coefficients)
    initial, transients = regression.initial, regression.transients
    found = taps, coefficients, offsets, result
    return Fit(options, initial, transients, prior, gamma, loss, *found, trends=trends)
