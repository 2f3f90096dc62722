"""What a kernel is: a prior covariance Q = L Lᵀ of the taps, with its hyperparameters.

Taps are counted from 1. α is the decay, and τ = −1/log α its time constant, in taps.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from plqsolve._checks import Array

_FASTEST, _SLOWEST = 0.01, 30.0  # the least α, and the longest τ over n
DECAY_SPACING = 0.9  # of the grid of log τ: the likelihood has no narrower dip


class Coordinate(NamedTuple):
    """The variable in which a hyperparameter is searched for.

    It is a logarithm or the like, in which −2 log-likelihood is close to a parabola.
    """

    of: Callable[[float], float]  # the hyperparameter
    inverse: Callable[[float], float]
    bounds: Callable[[int], tuple[float, float]]  # of the coordinate, for n taps


def decay_grid(n: int) -> Array:
    """Return values of log τ, from α = 0.01 to next to no decay over n taps."""
    return np.arange(DECAY.of(_FASTEST), math.log(_SLOWEST * n), DECAY_SPACING)


DECAY: Coordinate = Coordinate(
    lambda alpha: math.log(-1 / math.log(alpha)),
    lambda log_tau: math.exp(-math.exp(-log_tau)),
    lambda n: (decay_grid(n)[0], decay_grid(n)[-1]),
)
CORRELATION = Coordinate(math.atanh, math.tanh, lambda n: (-2.0, 7.0))  # −0.96 to 0.999998

KERNELS: dict[str, type["Kernel"]] = {}


@dataclass(frozen=True, eq=False)
class Kernel:
    """A kernel, with a field for each hyperparameter. None means that it has no value yet.

    A subclass that sets `name` is entered in `KERNELS`, and `identify` then takes that name.
    """

    name: ClassVar[str | None] = None
    coordinates: ClassVar[Mapping[str, Coordinate]] = {"alpha": DECAY}
    rate: ClassVar[int] = 1  # the variance of tap k is about α^(rate·k)

    alpha: float | None = None

    def __init_subclass__(cls) -> None:
        if cls.name is not None:
            KERNELS[cls.name] = cls

    def matrix(self, n: int) -> Array:
        """Return Q."""
        raise NotImplementedError

    def factor(self, n: int) -> Array:
        """Return the lower triangular L."""
        raise NotImplementedError

    def increments(self, n: int) -> Array | None:
        """Return d if x[i] = Σ_{j ≥ i} d[j] y[j] has the covariance Q for white y; else None."""
        return None

    def length(self, n: int, share: float) -> int:
        """Count the taps, n at most, until the prior variance is under `share` of the largest."""
        return min(n, 1 + math.ceil(math.log(share) / (math.log(self["alpha"]) * self.rate)))

    def default(self, name: str) -> float:
        """Return, given α, the value of another hyperparameter until it has one of its own."""
        raise NotImplementedError

    def __getitem__(self, name: str) -> float:
        value: float | None = getattr(self, name)
        return self.default(name) if value is None else value

    @property
    def values(self) -> dict[str, float]:
        """The hyperparameters that have a value."""
        return {k: v for k in self.coordinates if (v := getattr(self, k)) is not None}

    @property
    def size(self) -> int | None:
        """The number of taps, if the kernel fixes it."""
        return None

    @property
    def key(self) -> Any:
        """A hashable value that is equal for equal kernels."""
        return self.name, *self.values.items()
