"""The four simulated experiments of the paper.

Every system starts at rest and has a delay of one sample, so the matching call is
``identify(u, z, delay=1, initial="rest", offset=False)``.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from plqsolve._checks import Array, whole_number
from plqsolve.studies.paper.random_systems import random_impulse

Seed = np.random.Generator | int | None


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated record, with the truth behind it.

    Attributes
    ----------
    u : ndarray of shape (m,) or (m, inputs)
        Input.
    z : ndarray of shape (m,)
        Measured output.
    impulse : ndarray of shape (n,) or (n, inputs)
        True taps, at lags 1 to n.
    noiseless : ndarray of shape (m,)
        Output before noise was added.
    sigma : float
        Standard deviation of the noise, outliers aside.
    outliers : ndarray of bool, shape (m,)
        Which samples are outliers.
    """

    u: Array
    z: Array
    impulse: Array
    noiseless: Array
    sigma: float
    outliers: NDArray[np.bool_]


def simulate_introductory(seed: Seed = None, *, m: int = 1000, outliers: int = 20) -> Simulation:
    """Simulate the introductory example: a relaxation system driven by white noise.

    The paper only draws its response. Ours is (0.9**k + 0.6**k)/2 for k = 0, ..., 99. The noise
    has 0.3 times the standard deviation of the noiseless output, and an outlier 20 times.

    Parameters
    ----------
    seed : int or numpy.random.Generator, optional
        One seed gives the same input and ordinary noise for any number of outliers.
    m : int
        Number of samples.
    outliers : int
        Number of outliers, at random positions.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> from plqsolve.studies import simulate_introductory
    >>> data = simulate_introductory(0)
    >>> data.z.shape, data.impulse.shape, int(data.outliers.sum())
    ((1000,), (100,), 20)
    """
    whole_number(m, "m", least=2)
    _check_range("outliers", outliers, 0, m)
    rng = np.random.default_rng(seed)
    impulse = _relaxation_impulse(100)
    u = rng.standard_normal(m)
    noiseless = _respond(impulse, u)
    spread = float(noiseless.std())
    noise = rng.standard_normal(m)
    wild = rng.permutation(m) < outliers
    z = noiseless + np.where(wild, 20, 0.3) * spread * noise
    return Simulation(u, z, impulse, noiseless, 0.3 * spread, wild)


def simulate_random_system(
    seed: Seed = None,
    *,
    m: int = 1000,
    n: int = 200,
    contamination: float = 0.3,
    filter_order: int = 30,
) -> Simulation:
    """Simulate one run of the outlier study: a random system of order 30, with coloured input.

    The input is white noise through a second random system. The noise has a tenth of the
    standard deviation of the noiseless output, and an outlier ten times that.

    Parameters
    ----------
    seed : int or numpy.random.Generator, optional
        Source of randomness.
    m : int
        Number of samples.
    n : int
        Number of true taps to return. The simulation itself is not truncated.
    contamination : float
        Probability that a sample is an outlier.
    filter_order : int
        Order of the system that colours the input. The paper's words imply 30. A low order leaves
        less power at high frequencies, which makes the response harder to estimate. One seed gives
        the same true response for every order.

    Returns
    -------
    Simulation
    """
    whole_number(m, "m", least=2)
    whole_number(n, "n")
    _check_range("contamination", contamination, 0, 1)
    whole_number(filter_order, "filter_order")
    rng = np.random.default_rng(seed)
    impulse = random_impulse(rng, max(m, n))
    u = _coloured_noise(rng, m, filter_order)
    noiseless = _respond(impulse, u)
    sigma = float(noiseless.std()) / 10
    wild = rng.random(m) < contamination
    z = noiseless + np.where(wild, 10, 1) * sigma * rng.standard_normal(m)
    return Simulation(u, z, impulse[:n], noiseless, sigma, wild)


def simulate_perfusion(
    seed: Seed = None, *, snr: float = 20.0, transit_time: float = 5.0, dispersion: float = 3.0
) -> Simulation:
    """Simulate bolus-tracking MRI: 80 samples of tracer concentration, a second apart.

    The input is the paper's arterial function. The 100 taps are proportional to
    exp(-t/transit_time) - exp(-t/dispersion), and scaled so that the scanner's signal,
    exp(-concentration), drops by 30% at most. Gaussian noise is added to that signal, and `z` is
    minus its logarithm.

    Parameters
    ----------
    seed : int or numpy.random.Generator, optional
        Source of randomness. Only the noise is random.
    snr : float
        The signal before the bolus over the standard deviation of its noise; at least 5.
    transit_time, dispersion : float
        The two time constants, in seconds, with ``0 < dispersion < transit_time``.

    Returns
    -------
    Simulation
        Its `sigma` is 1/snr, the noise in `z` away from the bolus.
    """
    _check_range("snr", snr, 5, np.inf)
    if not 0 < dispersion < transit_time:
        raise ValueError(
            f"dispersion must lie between 0 and transit_time={transit_time}, not {dispersion}"
        )
    time, lags = np.arange(1.0, 81), np.arange(1.0, 101)
    u = np.maximum(time - 10, 0) ** 3 * np.exp(-2 * time / 3)
    impulse = np.exp(-lags / transit_time) - np.exp(-lags / dispersion)
    impulse *= -np.log(0.7) / _respond(impulse, u).max()
    noiseless = _respond(impulse, u)
    signal = np.exp(-noiseless) + np.random.default_rng(seed).standard_normal(time.size) / snr
    z = -np.log(np.abs(signal))  # a scanner records magnitudes
    return Simulation(u, z, impulse, noiseless, 1 / snr, np.zeros(time.size, dtype=bool))


def simulate_network(
    seed: Seed = None, *, m: int = 400, inputs: int = 10, n: int = 100
) -> Simulation:
    """Simulate the sparse study: many inputs, of which only the first reaches the output.

    The first input acts through the introductory system. Each input is white noise through its
    own random system, scaled to unit variance. The noise has a tenth of the standard deviation
    of the noiseless output, and there are no outliers.

    Parameters
    ----------
    seed : int or numpy.random.Generator, optional
        Source of randomness.
    m, inputs, n : int
        Numbers of samples, of inputs and of taps for each input.

    Returns
    -------
    Simulation
        Its `u` and `impulse` have a column for each input.
    """
    whole_number(m, "m", least=2)
    whole_number(inputs, "inputs")
    whole_number(n, "n")
    rng = np.random.default_rng(seed)
    u = np.column_stack([_coloured_noise(rng, m) for _ in range(inputs)])
    u /= u.std(axis=0)
    impulse = np.zeros((n, inputs))
    impulse[:, 0] = _relaxation_impulse(n)
    noiseless = _respond(impulse[:, 0], u[:, 0])
    sigma = float(noiseless.std()) / 10
    z = noiseless + sigma * rng.standard_normal(m)
    return Simulation(u, z, impulse, noiseless, sigma, np.zeros(m, dtype=bool))


def _relaxation_impulse(n: int) -> Array:
    return (0.9 ** np.arange(n) + 0.6 ** np.arange(n)) / 2


def _coloured_noise(rng: np.random.Generator, m: int, order: int = 30) -> Array:
    return np.convolve(random_impulse(rng, m, order), rng.standard_normal(m))[:m]


def _respond(impulse: Array, u: Array) -> Array:
    return np.convolve(np.append(0.0, impulse), u)[: u.size]


def _check_range(name: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise ValueError(f"{name} must lie between {lowest} and {highest}, not {value!r}")
