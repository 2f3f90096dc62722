"""The uncertainty of a regression's taps: their posterior, or a bootstrap."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, block_diag, eigh

from plqsolve._checks import Array
from plqsolve._parallel import Runner
from plqsolve.penalties.special import square_weight
from plqsolve.solver import ConvergenceWarning, Result
from plqsolve.solver.options import SolverOptions
from plqsolve.sysid.estimate import Estimate
from plqsolve.sysid.estimator.problem import Estimator
from plqsolve.sysid.estimator.regression import Regression
from plqsolve.sysid.noise.statistics import SOLVED, correlation_time, interpolated
from plqsolve.sysid.prior import ROUNDING, Factor, Prior
from plqsolve.sysid.selection.weight import scale_for

_BLOCK = (
    3  # correlation times of the noise: a block then keeps about nine tenths of its correlation
)
_FEWEST_BLOCKS = 10  # in a resample, so that resamples differ


class Band(NamedTuple):
    """An interval for each tap.

    Attributes
    ----------
    lower, upper : ndarray
        The ends, each shaped like the model's ``impulse``.
    """

    lower: Array
    upper: Array


def posterior_root(prior: Prior, regression: Regression, variance: float, ratio: float) -> Array:
    """Return a root of the posterior covariance σ² L (HᵀH + γ I)⁻¹ Lᵀ, given γ = `ratio`.

    Its shape is (inputs, n, any).
    """
    factor = Factor(prior, regression.n, ROUNDING)
    H = factor.after(regression.design.compressed.root)
    eigenvalues, vectors = eigh(blas.dsyrk(1.0, H, trans=1, lower=True), driver="evd")
    columns = blas.dgemm(1.0, block_diag(*factor.blocks()), vectors)
    columns *= np.sqrt(variance / (np.maximum(eigenvalues, 0.0) + ratio))
    root = np.zeros((len(prior.scales), regression.n, factor.size))
    root[factor.inputs, : factor.taps] = columns.reshape(-1, factor.taps, factor.size)
    return root


def bootstrap(fit: Estimate, draws: int, seed: int, runner: Runner) -> list[Array]:
    """Return the taps of refits to resampled residuals, each with a resampled prior.

    Resampling the noise alone would miss the bias of regularisation. So each refit also shrinks
    towards its own draw from the prior, centred on the estimate. For the quadratic problem the
    refits then have exactly the posterior's mean and covariance.
    """
    kernel, noise, residuals, options = fit.kernel, fit.noise, fit.residuals, fit.options
    problem = Estimator(
        fit.regression,
        kernel.prior,
        fit.loss,
        options.regularizer,
        kernel.gamma,
        options.restrictions,
    )
    if noise.weights is not None:  # held fixed, they overstate what the samples tell, by their mean
        pool = residuals * noise.weights.mean()
    elif square_weight(fit.loss):  # residuals are smaller than the noise that they were fitted to
        pool = residuals * np.sqrt(noise.variance / (np.mean(residuals**2) or 1.0))
    else:
        pool = residuals[~interpolated(residuals)]
    scale = 0.0
    if kernel.gamma and noise.variance:
        scale = scale_for(fit.unweighted_loss, options.regularizer, noise, kernel.gamma)
    block = int(
        np.clip(_BLOCK * (correlation_time(pool) - 1), 1, max(len(pool) // _FEWEST_BLOCKS, 1))
    )
    resampler = _Resampler(problem, fit.result, pool, noise.weights is not None, block, scale)
    refits = runner.map(resampler.refit, np.random.SeedSequence(seed).spawn(draws), "Bootstrap")
    taps = [refit for refit in refits if refit is not None]
    if len(taps) < draws:
        message = f"{draws - len(taps)} of {draws} bootstrap fits did not converge"
        if not taps:
            raise RuntimeError(message)
        warnings.warn(f"{message}, and were left out", ConvergenceWarning, stacklevel=5)
    return taps


@dataclass(frozen=True)
class _Resampler:
    problem: Estimator
    result: Result
    pool: Array
    wild: bool  # whether each residual stays in its place, with its weight, and takes a random sign
    block: int  # residuals are drawn in runs of this length, which keeps their correlation
    scale: float

    def refit(self, seed: np.random.SeedSequence) -> Array | None:
        rng, fitted = np.random.default_rng(seed), self.problem.matrix.apply(self.result.x)
        firsts = rng.integers(len(self.pool), size=len(fitted) // self.block + 1)
        noise = self.pool.take(firsts[:, None] + np.arange(self.block), mode="wrap").ravel()
        if self.wild:
            signs = np.repeat(rng.choice([-1.0, 1.0], len(firsts)), self.block)
            noise = self.pool * signs[: len(fitted)]
        y = self.problem.y_of(self.result)
        centre = y + np.sqrt(self.scale) * rng.standard_normal(len(y))
        z = fitted + noise[: len(fitted)]
        taps, _, result = self.problem.solve(SolverOptions(SOLVED), z=z, centre=centre)
        return taps if result.success else None
