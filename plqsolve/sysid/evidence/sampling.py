"""Draw hyperparameters from their posterior, by the Metropolis method.

Their prior is uniform in the kernel's coordinates. Let e_j be the prior's total variance of the
taps of input j, times that input's variance, over the output's. Then √e_j is half-Cauchy, so that
an input about which the data say nothing may still explain all of the output.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plqsolve.sysid.evidence.marginal import Candidate, Evidence
from plqsolve.sysid.evidence.search import WEAKEST, Point, point_at

_STEPS = (3.0, 1.0, 0.3)  # of a logarithm, in turn: the posterior may be flat or sharp
_BURN_IN, _KEPT = 3, 12  # rounds of those steps; a dozen draws give a width to about 5%


def posterior_draws(
    evidence: Evidence,
    start: Candidate,
    names: Sequence[str],
    scales: bool,
    rng: np.random.Generator,
) -> list[Candidate]:
    """Return draws of λ, of the hyperparameters in `names` and, if `scales`, of each input's."""
    # A scale that was tuned to zero starts where the data begin to bound it: at γ = ‖HᵀH‖.
    start = start._replace(scale=start.noise_variance / min(start.ratio, start.largest))
    if scales:
        effects = start.prior.scales * evidence.regressor.sizes
        least = max(np.sqrt(start.ratio / start.largest), WEAKEST) * effects.max()
        raised = np.maximum(effects, least) / evidence.regressor.sizes
        start = start._replace(prior=replace(start.prior, scales=raised))
    point, draws = point_at(evidence, start, names, scales), []
    cost = _cost(point)
    for _ in range(_BURN_IN + _KEPT):
        for length in _STEPS:
            for k, direction in enumerate(np.eye(len(point.x))):
                # λ is a variance, and a decay acts on every tap: its steps are shorter.
                x = point.x + length * rng.standard_normal() * direction / (
                    2 if k < len(names) else 1
                )
                allowed = cost + 2 * rng.exponential()
                if point.lower[k] <= x[k] <= point.upper[k]:
                    trial = replace(point, x=x)
                    if (trial_cost := _cost(trial)) < allowed:
                        point, cost = trial, trial_cost
        draws.append(point.fit[0])
    return draws[_BURN_IN:]


def _cost(point: Point) -> float:
    """Return −2 log-posterior: the objective, plus Σ_j 2 log(1 + e_j) − log e_j."""
    (candidate, posterior), evidence = point.fit, point.evidence
    variance = float(evidence.target @ evidence.target) / evidence.samples or 1.0
    traces = np.array([np.sum(block**2) for block in posterior.factor.blocks()])
    e = candidate.scale * traces * evidence.regressor.sizes[posterior.factor.inputs] ** 2 / variance
    e = e if len(point.x) - len(point.names) > 1 else e.sum(keepdims=True)
    return candidate.objective + float(np.sum(2 * np.log1p(e) - np.log(e)))
