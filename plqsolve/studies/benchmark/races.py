"""Races against today's peers at equal accuracy.

This package solves to a certified gap of 1e-8, so its objective stands for the optimum. A peer
gets the loosest of its tolerances that brings it within `accuracy` of that, and only the run
with that tolerance is timed. A ``status`` other than ``"ok"`` is a miss: ``"timeout"``,
``"inaccurate"`` at every tolerance, ``"error"``, or ``"skipped"`` after a timeout on a shorter
record. ``ratio`` is the peer's time over ours, and ``excess`` its relative excess of objective.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from plqsolve.studies.benchmark.peers import LASSO_PEERS, MODULES, VAPNIK_PEERS, Peer
from plqsolve.studies.benchmark.problems import (
    FAMILIES,
    LassoProblem,
    VapnikProblem,
    answer_of,
    method_of,
)
from plqsolve.studies.benchmark.timing import Stopwatch, in_turn, warm_time
from plqsolve.studies.harness.quiet import quietly

Row = dict[str, Any]

_CLOSE, _ROUNDS = 3.0, 40  # a ratio that the noise of timing could overturn, and the tries of each


def vapnik(
    taps: Sequence[int], samples: Sequence[int], cap: float, accuracy: float
) -> Iterator[Row]:
    """Race on the paper's grid of Vapnik problems, as printed and ill-conditioned."""
    with Stopwatch(MODULES) as stopwatch:
        for family, n in product(FAMILIES, taps):
            out_of_time: set[str] = set()
            for m in sorted(samples):
                entries: list[_Entry] = []
                for intercept in (False, True):
                    problem = VapnikProblem.simulate(family, m, n, intercept=intercept)
                    entries += _field(stopwatch, problem, out_of_time, cap, accuracy)
                _rematch(entries)
                yield from ({"family": family, "m": m, "n": n} | entry.row for entry in entries)


class _Entry(NamedTuple):
    """A peer's result, and the two calls that were timed for it."""

    row: Row
    ours: Callable[[], Any]
    theirs: Callable[[], Any]


def _field(
    stopwatch: Stopwatch, problem: VapnikProblem, out_of_time: set[str], cap: float, accuracy: float
) -> Iterator[_Entry]:
    """Race each peer that solves this problem, and add to `out_of_time` those that time out."""
    seconds, model = warm_time(fit := problem.fit)
    problem, best = problem.reduced_like(model), problem.objective(answer_of(model))
    cell = {"intercept": problem.intercept, "columns": problem.columns, "method": method_of(model)}
    for name, peer in VAPNIK_PEERS.items():
        if peer.intercept != problem.intercept:
            continue
        if peer.slows_with_m and name in out_of_time:
            outcome = _outcome("skipped", seconds)
        else:
            outcome = race(stopwatch, peer, problem, best, seconds, cap, accuracy)
        if outcome["status"] == "timeout":
            out_of_time.add(name)
        solve = partial(peer.solve, problem, outcome["tolerance"])
        yield _Entry(cell | {"peer": name} | outcome, fit, solve)


def _rematch(entries: list[_Entry]) -> None:
    """Time the close races again in turn, so that a slow spell of the machine decides none."""
    close = {e.theirs: None for e in entries if e.row["ratio"] and e.row["ratio"] < _CLOSE}
    if not close:
        return
    calls = list({entry.ours: None for entry in entries} | close)
    with quietly():
        times = dict(zip(calls, in_turn(calls, _ROUNDS), strict=True))
    for row, ours, theirs in entries:
        peer_seconds = times.get(theirs, row["peer_seconds"])
        ratio = peer_seconds and peer_seconds / times[ours]
        row.update(seconds=times[ours], peer_seconds=peer_seconds, ratio=ratio)


def lasso(
    unknowns: Sequence[int], fractions: Sequence[float], cap: float, accuracy: float
) -> Iterator[Row]:
    """Race on the paper's lasso problems."""
    with Stopwatch(MODULES) as stopwatch:
        for n, fraction in product(unknowns, fractions):
            problem = LassoProblem.simulate(n, fraction)
            seconds, model = warm_time(problem.fit)
            best = problem.objective(answer_of(model))
            cell = {"unknowns": n, "fraction": fraction, "nonzeros": (model.result.x != 0).sum()}
            for name, peer in LASSO_PEERS.items():
                outcome = race(stopwatch, peer, problem, best, seconds, cap, accuracy)
                yield cell | {"peer": name} | outcome


def race(
    stopwatch: Stopwatch,
    peer: Peer,
    problem: VapnikProblem | LassoProblem,
    best: float,
    ours: float,
    cap: float,
    accuracy: float,
) -> Row:
    """Time one peer on a problem whose optimum `best` took us `ours` seconds."""
    reached = None
    for tolerance in peer.tolerances:
        call = partial(peer.solve, problem, tolerance)
        try:
            seconds, answer = stopwatch.time(call, cap)
        except TimeoutError:
            return _outcome("timeout", ours, tolerance, reached)
        except RuntimeError as error:
            return _outcome("error", ours, tolerance, reached) | {"error": str(error)}
        excess = problem.objective(answer) / best - 1
        if excess <= accuracy:
            return _outcome("ok", ours, tolerance, excess, stopwatch.best(call, seconds))
        reached = excess if reached is None else min(reached, excess)
    return _outcome("inaccurate", ours, peer.tolerances[-1], reached)


def _outcome(
    status: str,
    ours: float,
    tolerance: float | None = None,
    excess: float | None = None,
    seconds: float | None = None,
) -> Row:
    return {
        "status": status,
        "tolerance": tolerance,
        "excess": excess,
        "seconds": ours,
        "peer_seconds": seconds,
        "ratio": None if seconds is None else seconds / ours,
        "error": "",
    }
