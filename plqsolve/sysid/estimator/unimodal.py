"""The best unimodal response over all positions of the peak, by branch and bound.

The unimodal responses are a union of n polyhedra, one for each position of the peak. All those
that peak within an interval rise before it and fall after it, which is again a polyhedron, so
one solve bounds the objective from below for the whole interval. Halving the interval with the
lowest bound, again and again, finds the best position in about 2 log₂ n solves, as a rule.
"""

import heapq
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from plqsolve._checks import Array
from plqsolve.solver import Result

Intervals = tuple[tuple[int, int], ...]  # for each input, the first and last peak allowed
_LEVEL = 1e-10  # a valley shallower than this share of the peak is rounding


def best_over_peaks(
    relaxation: Callable[[Intervals], tuple[Result, Array]], lengths: list[int]
) -> Result:
    """Return the solve of the best unimodal responses, of these lengths.

    `relaxation` solves with the constraints of some intervals, and also returns the taps with a
    row for each input. The result counts as optimal only if every solve that it rests on does.
    """
    queue: list[tuple[float, int, Intervals, Result, Array]] = []
    order = count()

    def add(intervals: Intervals, inherited: float) -> None:
        result, taps = relaxation(intervals)
        # A solve that did not converge proves no bound, so it keeps that of the wider interval.
        proven = result.status in ("optimal", "infeasible")
        settled = all(first == last for first, last in intervals)
        bound = result.objective if proven or settled else inherited
        if settled and not proven:
            unproven.append((inherited, result))
        heapq.heappush(queue, (bound, -next(order), intervals, result, taps))

    unproven: list[tuple[float, Result]] = []
    add(tuple((0, n - 1) for n in lengths), -np.inf)
    while True:
        bound, _, intervals, result, taps = heapq.heappop(queue)
        faults = [
            deepest_valley(response) if first < last else -1.0
            for response, (first, last) in zip(taps, intervals, strict=True)
        ]
        worst = int(np.argmax(faults))
        unimodal = result.success and faults[worst] <= _LEVEL
        if unimodal or faults[worst] < 0 or result.status == "infeasible":
            break
        first, last = intervals[worst]
        middle = (first + last) // 2
        for half in ((first, middle), (middle + 1, last)):
            add((*intervals[:worst], half, *intervals[worst + 1 :]), bound)
    for inherited, failed in unproven:
        if inherited < bound and result.status in ("optimal", "infeasible"):
            return replace(result, status=failed.status) if result.success else failed
    return result


def deepest_valley(taps: Array) -> float:
    """Return how far a tap falls below both an earlier and a later one, over the largest tap."""
    rims = np.minimum(np.maximum.accumulate(taps), np.maximum.accumulate(taps[::-1])[::-1])
    return float((rims - taps).max() / (np.abs(taps).max() or 1.0))
