"""Minimise −2 log-likelihood along one hyperparameter, in few evaluations."""

import math
from collections.abc import Callable

import numpy as np

from plqsolve._checks import Array

_FASTEST, _SLOWEST = 0.01, 30.0  # the least α, and the longest time constant over n
_SPACING = 0.9  # of log time constants: the likelihood has no narrower dip
_HOPELESS = 20.0  # so far above the least, a climbing objective does not come back


def search_decay(
    objective: Callable[[float], float],
    n: int,
    start: float | None = None,
    steps: tuple[float, ...] = (0.25, 0.25, 0.05),
) -> float:
    """Return the α that minimises `objective`, between 0.01 and no decay over n taps.

    The search is over the logarithm of the time constant −1/log α: from fast decay to slow, or
    else downhill from `start`.
    """
    grid = np.arange(math.log(-1 / math.log(_FASTEST)), math.log(_SLOWEST * n), _SPACING)
    first = None
    if start is not None:
        first = int(np.argmin(np.abs(grid - math.log(-1 / math.log(start)))))
    best = search_line(lambda point: objective(math.exp(-math.exp(-point))), grid, first, steps)
    return math.exp(-math.exp(-best))


def search_line(
    objective: Callable[[float], float], grid: Array, first: int | None, steps: tuple[float, ...]
) -> float:
    """Minimise −2 log-likelihood over an even grid, from entry `first` if given, then between.

    It is close to a parabola near its minimum, so it is refined by one parabola for each step.
    """
    values = np.full(len(grid), np.inf)
    if first is None:
        for index, point in enumerate(grid):
            values[index] = objective(point)
            # Later points cost the most, so stop once the objective is clearly climbing.
            climbing = index >= 2 and values[index] > values[index - 1] > values[index - 2]
            if climbing and values[index - 1] > values.min() + _HOPELESS:
                break
    else:
        pending = [first]
        while pending:
            values[pending] = [objective(grid[index]) for index in pending]
            best = int(np.argmin(values))
            pending = [
                i for i in (best - 1, best + 1) if 0 <= i < len(grid) and values[i] == np.inf
            ]
    seen = dict(zip(grid.tolist(), values.tolist(), strict=True))

    def value_at(point: float) -> float:
        if point not in seen:
            seen[point] = objective(point)
        return seen[point]

    value_at(vertex(grid, values))
    for step in steps:
        near = min(seen, key=value_at) + step * np.array([-1.0, 0.0, 1.0])
        if grid[0] <= near[0] and near[-1] <= grid[-1]:
            value_at(vertex(near, np.array([value_at(float(point)) for point in near])))
    return min(seen, key=value_at)


def vertex(grid: Array, values: Array) -> float:
    """Return the lowest point of the parabola through the best three points of an even grid."""
    best = int(np.argmin(values))
    if not 0 < best < len(grid) - 1:
        return float(grid[best])
    left, right = values[best - 1] - values[best], values[best + 1] - values[best]
    return float(grid[best] + (grid[1] - grid[0]) * (left - right) / (2 * (left + right)))
