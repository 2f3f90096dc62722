"""The likeliest hyperparameters among those that the options allow."""

import math
from dataclasses import replace

import numpy as np

from plqsolve._checks import Array
from plqsolve.sysid.estimator.options import Options
from plqsolve.sysid.evidence.marginal import Candidate, Evidence
from plqsolve.sysid.evidence.search import ascend, scan
from plqsolve.sysid.prior import Factor, Prior

AIC = 2.0  # the penalty for one more hyperparameter
# Gains in −2 log-likelihood, for each input, at which a search stops.
# The scale of an idle input would fall for ever; a search without scales is cheap to finish.
ROUGH, _SCALED, _PRECISE = 0.5, 0.1, 1e-3
_SLOWER = 0.7  # a power of α that lengthens the time constant by about 40%


def likeliest(
    evidence: Evidence, prior: Prior, options: Options, near: Candidate | None = None
) -> Candidate:
    """Maximise the likelihood, from `prior`, over what the options leave free.

    Give as `near` a candidate with that prior whose λ is about right, to spare looking for it.
    """
    inputs, prior = len(prior.scales), prior.with_values(**options.hyperparameters)
    if options.scales is not None or options.gamma is not None:
        prior = replace(prior, scales=np.ones(inputs) if options.scales is None else options.scales)
    free = [name for name in prior.kernel.coordinates if name not in options.hyperparameters]
    if "alpha" in free and evidence.scale is not None:  # holding λ can move the best α a long way
        start = scan(evidence, prior.with_values(**dict.fromkeys(free)))
    else:
        start = near if near and "alpha" in free else evidence.at(prior)
    if inputs > 1 and options.scales is None and options.gamma is None:
        start = ascend(evidence, start, free, ROUGH)
        scaled = ascend(evidence, start, free, _SCALED, scales=True)
        if options.sparse and options.restrictions.allow_zero:
            fewer = _without_idle_inputs(evidence, scaled)
            scaled = ascend(evidence, fewer, free, _SCALED, scales=True)
        # Each scale rests on few coefficients, so inputs that are alike do better to share one.
        if not scaled.prior.scales.all() or scaled.objective < start.objective - AIC * inputs:
            return scaled
    return ascend(evidence, start, free, _PRECISE)


def slow_enough(evidence: Evidence, candidate: Candidate, sizes: Array) -> Candidate:
    """Slow the decay until taps of the given sizes are within two prior standard deviations.

    Forcing a late tap far beyond its prior would drag all the earlier ones further still.
    """
    n = evidence.regressor.n
    while (alpha := candidate.prior.kernel.alpha) is not None and alpha**n < 0.5:
        factor = Factor(candidate.prior, n, 0.0)
        deviations = np.zeros((len(candidate.prior.scales), n))
        deviations[factor.inputs] = np.linalg.norm(factor.blocks(), axis=2)
        if (sizes <= 2 * math.sqrt(candidate.scale) * deviations).all():
            break
        candidate = evidence.at(candidate.prior.with_values(alpha=alpha**_SLOWER))
    return candidate


def _without_idle_inputs(evidence: Evidence, candidate: Candidate) -> Candidate:
    """Set to zero, weakest first, each scale that gains less than BIC's log(samples)."""
    penalty = math.log(max(evidence.samples, 3))
    strengths = candidate.prior.scales * evidence.regressor.sizes
    for weakest in np.argsort(strengths, kind="stable")[:-1]:
        scales = candidate.prior.scales.copy()
        scales[weakest] = 0.0
        simpler = evidence.at(replace(candidate.prior, scales=scales / scales.max()))
        if simpler.objective < candidate.objective + penalty:
            candidate = simpler
    return candidate
