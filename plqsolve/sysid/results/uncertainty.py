"""The bands of an estimate."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from plqsolve._checks import Array
from plqsolve._parallel import Runner
from plqsolve.sysid.bands import Band, posterior_root
from plqsolve.sysid.diagnostics.excitation import excitation_orders, significant_length
from plqsolve.sysid.estimate import Estimate
from plqsolve.sysid.estimator.regression import Regression
from plqsolve.sysid.kernels.tc import TC
from plqsolve.sysid.noise.statistics import least_scale
from plqsolve.sysid.prior import Prior

_WIDER = 2.0  # a response that the input cannot show may be so many times as large, and as long


def band_of(fit: Estimate, n: int, level: float, draws: int, seed: int, runner: Runner) -> Band:
    """Return the band of n taps, with a row for each input."""
    root, bootstrap = fit.errors(lambda plant: plant.impulse(n), draws, seed, runner)
    if not fit.options.fixed and any(orders := excitation_orders(fit)):
        root = np.vstack([root, _unexcited(fit, np.array(orders), n)])
    below = above = ndtri((1 + level) / 2) * np.linalg.norm(root, axis=0)
    if bootstrap is not None:
        low, high = np.quantile(bootstrap, [(1 - level) / 2, (1 + level) / 2], 0, method="weibull")
        below, above = np.hypot(below, np.minimum(low, 0.0)), np.hypot(above, np.maximum(high, 0.0))
    taps, known = fit.plant.impulse(n), fit.options.restrictions
    return Band(known.clip(taps - below), known.clip(taps + above))


def _unexcited(fit: Estimate, orders: Array, n: int) -> Array:
    """Return a root of the posterior covariance under a broad prior, for inputs with `orders`.

    Tuning shrinks the prior to the least response that explains the data. At frequencies that the
    input lacks, that says nothing of the plant.
    """
    data, length = fit.data, int(_WIDER * max(significant_length(fit), orders.max()))
    prior = Prior(TC(1 - 1 / length), 1 / data.sizes)
    scale = (_WIDER * np.abs(fit.plant.impulse(n) * data.sizes[:, None]).max()) ** 2
    variance = max(float(np.var(fit.bounded_residuals)), least_scale(fit.regression.z) ** 2)
    skipped = min(length + max(int(data.delays.max()), 0), data.longest // 2)
    outputs = [np.where(np.arange(len(z)) < skipped, np.nan, 0.0) for z in data.outputs]
    steady = Regression(replace(data, outputs=outputs), length, "estimate")
    root = np.moveaxis(
        posterior_root(prior, steady, variance, variance / (scale or variance)), 2, 0
    )
    return root[:, :, np.minimum(np.arange(n), length - 1)] * (orders > 0)[:, None]
