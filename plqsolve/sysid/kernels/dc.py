"""The diagonal-correlated kernel."""

import math
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from scipy.linalg import toeplitz

from plqsolve._checks import Array
from plqsolve.sysid.kernels.base import CORRELATION, DECAY, Kernel


@dataclass(frozen=True, eq=False)
class DC(Kernel):
    """Q[i, j] = α^((i+j)/2) ρ^|i−j|, where ρ is the `correlation`."""

    name = "dc"
    coordinates = MappingProxyType({"alpha": DECAY, "correlation": CORRELATION})

    correlation: float | None = None

    def default(self, name: str) -> float:
        """Return ρ = √α, for which this is the TC kernel."""
        return math.sqrt(self["alpha"])

    def matrix(self, n: int) -> Array:
        """Return Q."""
        i, j = np.ogrid[1 : n + 1, 1 : n + 1]
        return self["alpha"] ** ((i + j) / 2) * self["correlation"] ** np.abs(i - j)

    def factor(self, n: int) -> Array:
        """Factor Q = D R D, where D is diagonal and R is the covariance of an AR(1) process."""
        lags, correlation = np.arange(n), self["correlation"]
        factor = toeplitz(correlation**lags, np.zeros(n))
        factor[:, 1:] *= math.sqrt((1 - correlation) * (1 + correlation))
        factor *= math.sqrt(self["alpha"]) ** (lags[:, None] + 1)
        return factor
