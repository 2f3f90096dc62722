"""The uncertainty of a regression's taps: their posterior, or a bootstrap."""

import warnings
from dataclasses import dataclass, replace
from itertools import cycle
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, block_diag, eigh

from plqsolve._checks import Array
from plqsolve._parallel import Runner
from plqsolve.penalties import SumSquares
from plqsolve.penalties.special import square_weight
from plqsolve.solver import ConvergenceWarning
from plqsolve.solver.options import SolverOptions
from plqsolve.sysid.estimate import Estimate
from plqsolve.sysid.estimator.problem import Estimator
from plqsolve.sysid.evidence.gram import CompressedRegressor
from plqsolve.sysid.evidence.marginal import Candidate, Evidence
from plqsolve.sysid.evidence.sampling import posterior_draws
from plqsolve.sysid.evidence.search import ascend
from plqsolve.sysid.noise.burg import slower
from plqsolve.sysid.noise.statistics import SOLVED, correlation_time, interpolated
from plqsolve.sysid.prior import ROUNDING, Factor, Prior
from plqsolve.sysid.selection.hyperparameters import ROUGH
from plqsolve.sysid.selection.preliminary import PreliminaryFitter
from plqsolve.sysid.selection.weight import scale_for, weight_for

# Times the kernel's time constant. At 1.5, under slow noise, the step response's band holds 92%.
UNDERSMOOTHING = 2
_BLOCK = 3  # correlation times of the noise: a block keeps about nine tenths of its correlation
_FEWEST_BLOCKS = 10  # in a resample, so that resamples differ


class Band(NamedTuple):
    """An interval for each tap, or for each value of whatever the band is of.

    Attributes
    ----------
    lower, upper : ndarray
        The ends.
    """

    lower: Array
    upper: Array


def posterior_root(
    prior: Prior, regressor: CompressedRegressor, variance: float, ratio: float
) -> Array:
    """Return a root of the posterior covariance σ² L (HᵀH + γ I)⁻¹ Lᵀ, given γ = `ratio`.

    Its shape is (inputs, n, any).
    """
    factor = Factor(prior, regressor.n, ROUNDING)
    H = factor.after(regressor.root)
    eigenvalues, vectors = eigh(blas.dsyrk(1.0, H, trans=1, lower=True), driver="evd")
    columns = blas.dgemm(1.0, block_diag(*factor.blocks()), vectors)
    columns *= np.sqrt(variance / (np.maximum(eigenvalues, 0.0) + ratio))
    root = np.zeros((len(prior.scales), regressor.n, factor.size))
    root[factor.inputs, : factor.taps] = columns.reshape(-1, factor.taps, factor.size)
    return root


def hyperparameter_draws(fit: Estimate, seed: int) -> tuple[Evidence, list[Candidate]]:
    """Return the Gaussian model of a fit's targets, and draws of the hyperparameters that are free.

    That model has autoregressive noise, whatever the fit assumed. The likelihood sees little of
    a tail, and chooses a decay that shrinks the gain. So the draws are undersmoothed, as is usual
    for a band: they decay more slowly. So does the noise.
    """
    regression, given, prior = fit.regression, fit.options, fit.kernel.prior
    unset = dict.fromkeys(prior.kernel.coordinates.keys() - given.hyperparameters.keys())
    options = replace(given, kernels=(replace(prior.kernel, **unset),))
    free = [name for name in prior.kernel.coordinates if name not in given.hyperparameters]
    z, inflation = fit.targets, fit.noise.inflation
    if len(regression.whitening) == 1:
        data = replace(regression.data, outputs=regression.by_record(z))
        fitter = PreliminaryFitter(replace(options, loss=SumSquares()), lambda: None)
        found = fitter.whitened(fitter.fit(replace(regression, data=data)))
        regression, z, inflation = found.regression, found.targets, found.noise.inflation
    else:
        fitter = PreliminaryFitter(options, lambda: None)
    if len(polynomial := regression.whitening) > 1:
        found = fitter.fit(replace(regression, whitening=slower(polynomial, len(z))))
        regression, z, inflation = found.regression, found.targets, found.noise.inflation
    evidence = regression.evidence(z, gains=given.restrictions.gains)
    if inflation > 1:
        evidence.noise_variance = inflation * (evidence.white_variance or fit.noise.variance)
    scales = given.scales is None and len(prior.scales) > 1
    start = ascend(evidence, evidence.at(prior), free, ROUGH)
    draws = posterior_draws(evidence, start, free, scales, np.random.default_rng(seed))
    if "alpha" in free:
        priors = (
            one.prior.with_values(alpha=one.prior.kernel["alpha"] ** (1 / UNDERSMOOTHING))
            for one in draws
        )
        draws = [one._replace(prior=prior) for one, prior in zip(draws, priors, strict=True)]
    return evidence, draws


def error_root(taps: Array, evidence: Evidence, draws: list[Candidate]) -> Array:
    """Return a root of E[(x − taps)(x − taps)ᵀ], over the posteriors of x under the draws."""
    moments = np.zeros((taps.size, taps.size))
    for one in draws:
        posterior = evidence.posterior(one.prior, one.ratio)
        root = posterior_root(one.prior, evidence.regressor, one.noise_variance, one.ratio)
        root = np.column_stack(
            [np.vstack(list(root)), (posterior.factor.expand(posterior.y) - taps).ravel()]
        )
        moments += blas.dsyrk(1 / len(draws), root, lower=True)
    sizes = np.sqrt(moments.diagonal())
    divisors = np.where(sizes > 0, sizes, 1.0)
    eigenvalues, vectors = eigh(moments / divisors / divisors[:, None], driver="evd")
    return (sizes[:, None] * vectors * np.sqrt(np.maximum(eigenvalues, 0.0))).reshape(
        *taps.shape, -1
    )


def bootstrap(
    fit: Estimate, priors: list[Candidate], draws: int, seed: int, runner: Runner
) -> list[Array]:
    """Return the taps of refits to resampled residuals, each with a resampled prior.

    Resampling the noise alone would miss the bias of regularisation. So each refit also shrinks
    towards its own draw from the prior, centred on the estimate. For the quadratic problem the
    refits then have exactly the posterior's mean and covariance. They take their hyperparameters
    from each of the `priors` in turn, or if there are none from the fit.
    """
    kernel, noise, residuals, options = fit.kernel, fit.noise, fit.residuals, fit.options
    penalties = fit.unweighted_loss, options.regularizer
    settings = [(one.prior, weight_for(*penalties, noise, one.scale), one.scale) for one in priors]
    if not settings:
        scale = (
            scale_for(*penalties, noise, kernel.gamma) if kernel.gamma and noise.variance else 0.0
        )
        settings = [(kernel.prior, kernel.gamma, scale)]
    if noise.weights is not None:  # held fixed, they overstate what the samples tell, by their mean
        pool = residuals * noise.weights.mean()
    elif square_weight(fit.loss):  # residuals are smaller than the noise that they were fitted to
        pool = residuals * np.sqrt(noise.variance / (np.mean(residuals**2) or 1.0))
    else:
        pool = residuals[~interpolated(residuals)]
    block = int(
        np.clip(_BLOCK * (correlation_time(pool) - 1), 1, max(len(pool) // _FEWEST_BLOCKS, 1))
    )
    resamplers = []
    for prior, gamma, scale in settings[:draws]:
        problem = Estimator(
            fit.regression, prior, fit.loss, options.regularizer, gamma, options.restrictions
        )
        fitted, y = fit.regression.z - residuals, problem.y_of(kernel.taps)
        resamplers.append(
            _Resampler(problem, fitted, y, pool, noise.weights is not None, block, scale)
        )
    seeds = np.random.SeedSequence(seed).spawn(draws)
    refits = runner.map(_refit, list(zip(cycle(resamplers), seeds, strict=False)), "Bootstrap")
    taps = [refit for refit in refits if refit is not None]
    if len(taps) < draws:
        message = f"{draws - len(taps)} of {draws} bootstrap fits did not converge"
        if not taps:
            raise RuntimeError(message)
        warnings.warn(f"{message}, and were left out", ConvergenceWarning, stacklevel=8)
    return taps


def _refit(task: tuple["_Resampler", np.random.SeedSequence]) -> Array | None:
    return task[0].refit(task[1])


@dataclass(frozen=True)
class _Resampler:
    problem: Estimator
    fitted: Array
    y: Array
    pool: Array
    wild: bool  # whether each residual stays in its place, with its weight, and takes a random sign
    block: int  # residuals are drawn in runs of this length, which keeps their correlation
    scale: float

    def refit(self, seed: np.random.SeedSequence) -> Array | None:
        rng, fitted, y = np.random.default_rng(seed), self.fitted, self.y
        firsts = rng.integers(len(self.pool), size=len(fitted) // self.block + 1)
        noise = self.pool.take(firsts[:, None] + np.arange(self.block), mode="wrap").ravel()
        if self.wild:
            signs = np.repeat(rng.choice([-1.0, 1.0], len(firsts)), self.block)
            noise = self.pool * signs[: len(fitted)]
        centre = y + np.sqrt(self.scale) * rng.standard_normal(len(y))
        z = fitted + noise[: len(fitted)]
        taps, _, result = self.problem.solve(SolverOptions(SOLVED), z=z, centre=centre)
        return taps if result.success else None
