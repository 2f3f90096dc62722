"""A regression's marginal likelihood, for any prior.

The offsets and transients are fitted out first, so this is the restricted likelihood.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plqsolve._checks import Array
from plqsolve.sysid.estimator.prior import Factor, Prior
from plqsolve.sysid.estimator.regression import Regression
from plqsolve.sysid.likelihood import UNLIKELY
from plqsolve.sysid.search import decay_at, is_hopeless, scan_decay, vertex
from plqsolve.sysid.selection.noise import UNUSUAL
from plqsolve.sysid.selection.posterior import Posterior
from plqsolve.sysid.tridiagonal import RESOLUTION, Profile

_SLOWER = 0.7  # a power of α that lengthens the time constant by about 40%
_FEWEST_SPARE = 10  # degrees of freedom, which give a variance to within about half
_COSTLY = 200  # taps within a prior's reach: each later point of the grid costs ten times more
_FILLING = 8.0  # time constants in the n taps, which leaves the last 2% of the first's deviation


class Candidate(NamedTuple):
    """A prior with its λ and σ², and how well it explains the data: smaller is likelier."""

    prior: Prior
    scale: float
    noise_variance: float
    objective: float
    largest: float  # about the largest eigenvalue of HᵀH, beside which γ is large or small

    @property
    def ratio(self) -> float:
        """The weight γ that goes with the sum of squares."""
        return self.noise_variance / self.scale


class Evidence:
    """The marginal likelihood of `z`, which is a regression's output or a cleaned copy of it.

    Attributes
    ----------
    white_variance : float or None
        That of the least-squares FIR model's errors. None if too few samples are left over for it.
    noise_variance : float or None
        σ², at first the `white_variance`. If None, it is one more hyperparameter of each candidate.
    scale : float or None
        Set this to hold λ fixed.
    """

    def __init__(self, regression: Regression, z: Array, tick: Callable[[], Any]) -> None:
        self.regression, self._tick = regression, tick
        self._root, self._target = regression.compress(z)
        self.scale: float | None = None
        self.white_variance: float | None = None
        self._profiles: dict[Any, Profile] = {}
        self._latest: tuple[float, Posterior] | None = None
        rank = len(self._root) - 1
        if leaves_enough(regression.samples, regression.n * len(regression.data.delays)):
            spare = regression.samples - rank
            floor = RESOLUTION * (np.sum(self._target**2) or 1.0)
            self.white_variance = float(max(self._target[-1] ** 2, floor) / spare)
        self.noise_variance = self.white_variance

    def profile(self, prior: Prior) -> Profile:
        """Return the likelihood for every λ and σ²."""
        factor, design, z = self._factor(prior), self.regression.design, self._target
        if factor.key not in self._profiles:
            self._tick()
            wide = design.is_wide(factor)
            self._profiles[factor.key] = design.reduction(factor).profile(
                z if wide else factor.pull(self._root, z),
                float(z @ z),
                self.regression.samples,
                wide,
            )
        return self._profiles[factor.key]

    def posterior(self, prior: Prior, ratio: float) -> Posterior:
        """Return the posterior for the weight γ = `ratio`."""
        factor, latest = self._factor(prior), self._latest
        if not (latest and latest[1].factor.key == factor.key and math.isclose(latest[0], ratio)):
            self._tick()
            latest = (
                ratio,
                Posterior(self.regression.design, self._root, self._target, factor, ratio),
            )
        self._latest = latest
        return latest[1]

    def at(self, prior: Prior) -> Candidate:
        """Return the prior with its best λ."""
        profile = self.profile(prior)
        scale, variance = profile.maximize(self.noise_variance)
        scale = self.scale or scale
        objective = float(profile.objective(variance / scale, variance))
        return Candidate(prior, scale, variance, objective, profile.largest)

    def held(self, prior: Prior, ratio: float, largest: float) -> tuple[Candidate, Posterior]:
        """Return the prior with the weight γ = `ratio`, at a fraction of the cost of `at`."""
        posterior, samples = self.posterior(prior, ratio), self.regression.samples
        variance = self.noise_variance or posterior.misfit / samples
        objective = posterior.misfit / variance + samples * math.log(variance) + posterior.price
        return Candidate(prior, variance / ratio, variance, objective, largest), posterior

    def scan(self, prior: Prior) -> Candidate:
        """Return a start for a search: the best of a coarse grid of α, moved along a parabola.

        Its objective is still that of the grid's point.
        """
        if not isinstance(prior.kernel, str):
            return self.at(prior)
        seen: list[Candidate] = []
        slow = None

        def objective(alpha: float) -> float:
            seen.append(self.at(replace(prior, alpha=alpha)))
            return seen[-1].objective

        def enough(values: list[float]) -> bool:
            nonlocal slow
            if is_hopeless(values, self._unexplained(seen[-1])):
                return True
            slow = self._clearly_long(seen)
            return slow is not None

        grid, values = scan_decay(objective, self.regression.n, enough)
        if slow is not None:
            return slow
        best, point = seen[np.argmin(values)], vertex(grid, values)
        scale = math.exp(np.interp(point, grid, [math.log(one.scale) for one in seen]))
        return best._replace(prior=replace(prior, alpha=decay_at(point)), scale=scale)

    def slow_enough(self, candidate: Candidate, sizes: Array) -> Candidate:
        """Slow the decay until taps of the given sizes are within the prior's reach.

        Forcing a late tap far beyond its prior would drag all the earlier ones further still.
        """
        n = self.regression.n
        while (alpha := candidate.prior.alpha) is not None and alpha**n < 0.5:
            factor = Factor(candidate.prior, n, 0.0)
            deviations = np.zeros((len(candidate.prior.scales), n))
            deviations[factor.inputs] = np.linalg.norm(factor.blocks(), axis=2)
            if (sizes <= 2 * math.sqrt(candidate.scale) * deviations).all():
                break
            candidate = self.at(replace(candidate.prior, alpha=alpha**_SLOWER))
        return candidate

    def without_idle_inputs(self, candidate: Candidate) -> Candidate:
        """Set to zero, weakest first, the scales that are not worth their price under BIC."""
        price = math.log(max(self.regression.samples, 3))
        strengths = candidate.prior.scales * self.regression.data.sizes
        for weakest in np.argsort(strengths, kind="stable")[:-1]:
            scales = candidate.prior.scales.copy()
            scales[weakest] = 0.0
            simpler = self.at(replace(candidate.prior, scales=scales / scales.max()))
            if simpler.objective < candidate.objective + price:
                candidate = simpler
        return candidate

    def _unexplained(self, candidate: Candidate) -> float:
        """Return by how much least squares fits better than chance allows.

        That may be a late echo, which only a slower decay can reach.
        """
        if self.white_variance is None:
            return 0.0
        misfit = self.profile(candidate.prior).terms(np.asarray(candidate.ratio))[0]
        excess = float(misfit - self._target[-1] ** 2) / candidate.noise_variance
        return max(excess - (len(self._root) - 1) - self._chance, 0.0)

    def _clearly_long(self, seen: list[Candidate]) -> Candidate | None:
        """Return a decay that fills the taps, if it is far likelier than all those `seen`.

        The grid is costly once its priors reach most of a long response. Newton's method does
        without that part of it, if it starts where no tap is out of reach.
        """
        latest, n = seen[-1].prior, self.regression.n
        if not _COSTLY <= self._factor(latest).taps <= n / 2:
            return None
        filling = replace(latest, kernel="tc", alpha=math.exp(-_FILLING / n)).under(latest.kernel)
        slow = self.at(replace(latest, alpha=filling.alpha))
        return slow if slow.objective + self._chance < min(one.objective for one in seen) else None

    @property
    def _chance(self) -> float:
        """By how much a χ² with a degree for each tap may exceed its mean."""
        return UNUSUAL * math.sqrt(2 * len(self._root))

    def _factor(self, prior: Prior) -> Factor:
        return Factor(prior, self.regression.n, UNLIKELY)


def leaves_enough(samples: int, unknowns: int) -> bool:
    """Whether least squares leaves enough degrees of freedom to estimate the noise variance."""
    return samples - unknowns >= max(unknowns / 2, _FEWEST_SPARE)
