"""Random stable systems in the manner of MATLAB's ``rss``, sampled as the paper prescribes.

Systems are kept as poles and residues. That form needs no eigenvalue routine, so a seed gives
the same system whichever LAPACK is installed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.optimize import brentq

POLE_RADIUS = 0.95


@dataclass(frozen=True, eq=False)
class ContinuousSystem:
    """The transfer function direct + sum of residues[i] / (s - poles[i])."""

    poles: NDArray[np.complex128]
    residues: NDArray[np.complex128]
    direct: float

    def gain(self, frequency: NDArray[np.float64] | float) -> NDArray[np.float64]:
        """Return the magnitude of the frequency response; frequencies are in rad/s."""
        terms = self.residues / np.subtract.outer(1j * frequency, self.poles)
        return np.abs(self.direct + terms.sum(axis=-1))

    def bandwidth(self) -> float:
        """Return the first frequency at which the gain is 3 dB under the DC gain, or infinity."""
        level = self.gain(0.0) * 10 ** (-3 / 20)
        speeds = np.abs(self.poles)
        grid = np.append(0.0, np.geomspace(1e-3 * speeds.min(), 1e3 * speeds.max(), 1000))
        below = np.flatnonzero(self.gain(grid) < level)
        if below.size == 0:
            return np.inf
        return brentq(lambda w: self.gain(w) - level, grid[below[0] - 1], grid[below[0]])

    def sampled_impulse(self, period: float, n: int) -> NDArray[np.float64]:
        """Return the taps at lags 1 to n under a zero-order hold, without the direct term."""
        first = self.residues * np.expm1(self.poles * period) / self.poles
        return (first * np.exp(np.outer(np.arange(n), self.poles * period))).sum(axis=1).real


def draw_continuous(rng: np.random.Generator, order: int) -> ContinuousSystem:
    """Draw from the distribution of ``rss(order)``, given that it has no integrator."""
    repeated = rng.binomial(order, 0.05) // 2
    pairs = rng.binomial(order - 2 * repeated, 0.5) // 2
    oscillating = -np.exp(rng.standard_normal(pairs)) + 3j * np.exp(rng.standard_normal(pairs))
    real = -np.exp(rng.standard_normal(order - 2 * pairs - repeated))
    poles = np.concatenate([oscillating, oscillating.conj(), real, real[:repeated]])

    rotation, triangle = qr(rng.standard_normal((order, order)))
    rotation *= np.sign(np.diag(triangle))  # makes the factorisation unique
    b, c = (rng.standard_normal((2, order)) * (rng.random((2, order)) < 0.75)) @ rotation
    one, two, rest = slice(pairs), slice(pairs, 2 * pairs), slice(2 * pairs, None)
    paired = (c[one] + 1j * c[two]) * (b[one] - 1j * b[two]) / 2
    residues = np.concatenate([paired, paired.conj(), c[rest] * b[rest]])
    return ContinuousSystem(poles, residues, rng.standard_normal() * (rng.random() < 0.5))


def random_impulse(rng: np.random.Generator, n: int, order: int = 30) -> NDArray[np.float64]:
    """Draw systems until one, sampled every 1/(6π·bandwidth), has its poles within 0.95."""
    while True:
        system = draw_continuous(rng, order)
        period = 1 / (6 * np.pi * system.bandwidth())
        if np.exp(system.poles.real.max() * period) < POLE_RADIUS:
            return system.sampled_impulse(period, n)
