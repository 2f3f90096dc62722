"""The first-order stable spline kernel, also called tuned-correlated."""

import math

import numpy as np

from plqsolve._checks import Array
from plqsolve.sysid.kernels.base import Kernel
from plqsolve.sysid.kernels.dc import DC


class TC(Kernel):
    """Q[i, j] = α^max(i, j)."""

    name = "tc"

    def matrix(self, n: int) -> Array:
        """Return Q."""
        i, j = np.ogrid[1 : n + 1, 1 : n + 1]
        return np.asarray(self["alpha"] ** np.maximum(i, j), dtype=float)

    def factor(self, n: int) -> Array:
        """Return the factor of the DC kernel with ρ = √α."""
        return DC(self.alpha).factor(n)

    def increments(self, n: int) -> Array:
        """Return the standard deviations of x[i] − x[i+1], which are independent."""
        deviations = np.asarray(math.sqrt(self["alpha"]) ** np.arange(1, n + 1), dtype=float)
        deviations[:-1] *= math.sqrt(1 - self["alpha"])
        return deviations
