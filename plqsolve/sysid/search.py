"""Minimise −2 log-likelihood over the decay α, in few evaluations.

The search is over the logarithm of the time constant −1/log α, in which it is close to a parabola.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from plqsolve._checks import Array

_FASTEST, _SLOWEST = 0.01, 30.0  # the least α, and the longest time constant over n
_SPACING = 0.9  # of log time constants: the likelihood has no narrower dip
_HOPELESS = 20.0  # so far above the least, a climbing objective does not come back
_STEPS = (0.25, 0.25, 0.05)  # between the points of each parabola that refines the grid


def log_time(alpha: float) -> float:
    """Return the logarithm of the time constant."""
    return math.log(-1 / math.log(alpha))


def decay_at(point: float) -> float:
    """Return the α of a `log_time`."""
    return math.exp(-math.exp(-point))


def decay_range(n: int) -> tuple[float, float]:
    """Return the ends of the grid, as `log_time`: from α = 0.01 to no decay over n taps."""
    grid = _grid(n)
    return float(grid[0]), float(grid[-1])


def is_hopeless(values: list[float], to_gain: float) -> bool:
    """Whether the objective is climbing, and by more than a slower decay has left `to_gain`."""
    climbing = len(values) > 2 and values[-1] > values[-2] > values[-3]
    return climbing and values[-2] - to_gain > min(values) + _HOPELESS


def scan_decay(
    objective: Callable[[float], float], n: int, enough: Callable[[list[float]], bool]
) -> tuple[Array, Array]:
    """Evaluate on a grid from fast decay to slow; return the `log_time` of each, and the values.

    Later points cost the most, so it stops as soon as the values are `enough`.
    """
    grid, values = _grid(n), []
    for point in grid:
        values.append(objective(decay_at(point)))
        if enough(values):
            break
    return grid[: len(values)], np.array(values)


def search_decay(objective: Callable[[float], float], n: int) -> float:
    """Return the α that minimises `objective`: the best of the grid, refined by parabolas.

    The whole grid is seen, since a late echo makes a second dip among the slow decays.
    """
    objective, grid, (fastest, slowest) = cache(objective), _grid(n), decay_range(n)
    values = np.array([objective(decay_at(point)) for point in grid])
    seen = [float(grid[np.argmin(values)]), vertex(grid, values)]

    def value_at(point: float) -> float:
        return objective(decay_at(point))

    for step in _STEPS:
        near = min(seen, key=value_at) + step * np.array([-1.0, 0.0, 1.0])
        if fastest <= near[0] and near[-1] <= slowest:
            seen += [*near, vertex(near, np.array([value_at(point) for point in near]))]
    return decay_at(min(seen, key=value_at))


def vertex(grid: Array, values: Array) -> float:
    """Return the lowest point of the parabola through the best three points of an even grid."""
    best = int(np.argmin(values))
    if not 0 < best < len(grid) - 1:
        return float(grid[best])
    left, right = values[best - 1] - values[best], values[best + 1] - values[best]
    return float(grid[best] + (grid[1] - grid[0]) * (left - right) / (2 * (left + right)))


def _grid(n: int) -> Array:
    return np.arange(log_time(_FASTEST), math.log(_SLOWEST * n), _SPACING)
