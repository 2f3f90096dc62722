"""The second-order stable spline kernel."""

import math

import numpy as np

from plqsolve._checks import Array
from plqsolve.sysid.kernels.base import Kernel


class SS(Kernel):
    """Q[i, j] = α^(i+j+k)/2 − α^(3k)/6, where k = max(i, j)."""

    name = "ss"
    rate = 3

    def matrix(self, n: int) -> Array:
        """Return Q."""
        i, j = np.ogrid[1 : n + 1, 1 : n + 1]
        alpha, later = self["alpha"], np.maximum(i, j)
        return alpha ** (i + j + later) / 2 - alpha ** (3 * later) / 6

    def factor(self, n: int) -> Array:
        """Factor Q = D R D, where D is diagonal and R is the covariance of an ARMA(2, 1) process.

        R[k] = a^k/2 − b^k/6 with a = α^(1/2) and b = α^(3/2). Filtering the process by
        (1 − a q⁻¹)(1 − b q⁻¹) leaves a moving average whose two covariances have a closed form
        free of cancellation. Its bidiagonal factor, run back through the filter, is that of R.
        """
        alpha = self["alpha"]
        a, b = math.sqrt(alpha), alpha**1.5
        variance = (1 - alpha) ** 3 * (1 + alpha) / 3
        covariance = a * (1 - alpha) ** 3 / 6
        factor = np.zeros((n + 1, n + 1))
        factor[0, 0] = math.sqrt(1 / 3)
        factor[1, 0] = factor[0, 0] * a * (3 - alpha) / 2
        factor[1, 1] = (1 - alpha) * math.sqrt((4 - alpha) / 12)
        for i in range(2, n):
            below = covariance / factor[i - 1, i - 1]
            factor[i] = (a + b) * factor[i - 1] - a * b * factor[i - 2]
            factor[i, i - 1] += below
            factor[i, i] = math.sqrt(variance - below**2)
        return b ** np.arange(1, n + 1)[:, None] * factor[:n, :n]
