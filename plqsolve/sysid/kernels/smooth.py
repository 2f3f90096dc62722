"""A squared-exponential kernel under a Gaussian window, for a response that peaks late."""

import math
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from scipy.linalg import cholesky, toeplitz

from plqsolve._checks import Array
from plqsolve.sysid.kernels.base import CORRELATION, DECAY, Coordinate, Kernel

# The correlations alone are singular to rounding, and the window alone underflows. Both get a
# floor, so that L has an inverse.
_NUGGET, _FLOOR = 1e-6, 1e-12
_PEAK = Coordinate(math.log, math.exp, lambda n: (0.0, math.log(n)))


@dataclass(frozen=True, eq=False)
class Smooth(Kernel):
    """Q[i, j] = w[i] w[j] ρ^((i−j)²), where w[k]² = exp(−((k − peak)/τ)²) and τ = −1/log α."""

    name = "smooth"
    coordinates = MappingProxyType({"alpha": DECAY, "correlation": CORRELATION, "peak": _PEAK})

    correlation: float | None = None
    peak: float | None = None

    def default(self, name: str) -> float:
        """Return the peak τ, or ρ = √α."""
        return self._width if name == "peak" else math.sqrt(self["alpha"])

    def matrix(self, n: int) -> Array:
        """Return Q."""
        return np.outer(self._window(n), self._window(n)) * self._correlations(n)

    def factor(self, n: int) -> Array:
        """Return the window times the Cholesky factor of the correlations."""
        return self._window(n)[:, None] * cholesky(self._correlations(n), lower=True)

    def length(self, n: int, share: float) -> int:
        """Count the taps until the window's square is under `share`."""
        return min(n, math.ceil(self["peak"] + self._width * math.sqrt(-math.log(share))))

    @property
    def _width(self) -> float:
        return -1 / math.log(self["alpha"])

    def _window(self, n: int) -> Array:
        return np.sqrt(
            np.exp(-(((np.arange(1, n + 1) - self["peak"]) / self._width) ** 2)) + _FLOOR
        )

    def _correlations(self, n: int) -> Array:
        return toeplitz(self["correlation"] ** (np.arange(n) ** 2)) + _NUGGET * np.eye(n)
