"""The lag at which each response begins, by marginal likelihood."""

from functools import cache

import numpy as np

from plqsolve._checks import Array, Indices
from plqsolve.sysid.evidence.gram import CompressedRegressor
from plqsolve.sysid.evidence.marginal import Evidence
from plqsolve.sysid.evidence.search import ascend, scan
from plqsolve.sysid.kernels.tc import TC
from plqsolve.sysid.plants import cropped
from plqsolve.sysid.prior import Prior

_TOL = 0.01  # in −2 log-likelihood, where one more zero tap gains about 1 or more


def leading_zeros(evidence: Evidence, taps: Array) -> Indices:
    """Return how many of its first taps are likeliest to be zero, for each row of `taps`.

    A TC prior that begins too early wastes variance on zeros, and one that begins too late cannot
    fit. So the objective has one dip, which lies before the estimate reaches half its peak.
    """
    regressor = evidence.regressor
    scales = regressor.sizes.min() / regressor.sizes
    shifts = np.zeros(len(regressor.sizes), np.intp)
    columns = regressor.root.reshape(len(regressor.root), len(scales), -1)
    prior = Prior(TC(), scales)

    @cache
    def objective(*shifts: int) -> float:
        nonlocal prior
        root = np.hstack([cropped(columns[:, c, d:], regressor.n) for c, d in enumerate(shifts)])
        moved = Evidence(
            CompressedRegressor(root, regressor.sizes),
            evidence.target,
            evidence.samples,
            lambda: None,
        )
        moved.noise_variance = evidence.noise_variance
        start = scan(moved, prior) if prior.kernel.alpha is None else moved.at(prior)
        best = ascend(moved, start, ["alpha"], _TOL, scales=len(scales) > 1)
        prior = best.prior
        return best.objective

    for c, sizes in enumerate(np.abs(taps)):
        low, high = 0, int(np.argmax(sizes >= sizes.max() / 2))
        while low < high:  # a ternary search
            left, right = low + (high - low) // 3, high - (high - low) // 3
            early, late = (objective(*shifts[:c], d, *shifts[c + 1 :]) for d in (left, right))
            low, high = (left + 1, high) if late < early else (low, right - 1)
        shifts[c] = low
    return shifts[: len(taps)]
