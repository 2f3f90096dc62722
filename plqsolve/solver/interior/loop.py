"""Mehrotra's predictor-corrector method, with one of Gondzio's extra correctors."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plqsolve.solver.certificate import Assessment, assess
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior import steps
from plqsolve.solver.interior.iterate import Iterate
from plqsolve.solver.interior.newton import choose_system
from plqsolve.solver.interior.screening import Reduction, screen
from plqsolve.solver.interior.stopping import Monitor
from plqsolve.solver.result import Iteration


class Run(NamedTuple):
    """The best iterate of a run, and how the run went."""

    best: Assessment
    history: list[Iteration]
    newton: str
    out_of_iterations: bool = False


def interior_point(
    problem: StandardForm,
    units: Units,
    tol: float,
    max_iter: int,
    newton: str = "auto",
    report: Callable[[Iteration], None] | None = None,
) -> Run:
    """Iterate until the tolerance is met, progress stops, or the iterations run out."""
    system = choose_system(problem, units, newton)
    monitor = Monitor(units, tol, max_iter, report)
    origin = None
    if problem.nonnegative and problem.costs_nothing_at_zero():
        origin = assess(problem, units, np.zeros(problem.size), np.zeros(len(problem.offset)), tol)
    if origin is not None and origin.error == 0:
        monitor.record(origin, 0.0, 0.0)
        return Run(origin, monitor.history, system.name)

    iterate = Iterate(problem, units, system)
    iterate.start()
    _follow_path(iterate, monitor, may_screen=newton == "auto" and system.name == "dense")
    if monitor.best is None:
        raise ValueError("the data are too large or too small to square in double precision")
    return Run(monitor.best, monitor.history, iterate.system.name, monitor.exhausted)


def _follow_path(iterate: Iterate, monitor: Monitor, *, may_screen: bool) -> None:
    """Take steps until `monitor` says to stop."""
    current = assess(iterate.problem, iterate.units, iterate.x, iterate.u, monitor.tol)
    if not monitor.history:
        monitor.record(current, iterate.mu, 0.0)
    margin = 4.0
    while not monitor.over:
        iterate.always_refine |= monitor.slowing
        iterate.may_change_system = not monitor.polishing
        if monitor.crawling and iterate.pairs:
            iterate.restart(current)
            monitor.restart()
            length = 0.0
        else:
            try:
                iterate.factor()
                length = _predict_and_correct(iterate, current)
            except np.linalg.LinAlgError:
                return
        earlier = current.arguments
        current = assess(iterate.problem, iterate.units, iterate.x, iterate.u, monitor.tol)
        monitor.record(current, iterate.mu, length)
        midway = length > 0.5 and current.error < 0.1 and current.robust_gap > 1e-7
        if may_screen and midway and not monitor.over:
            reduction = screen(iterate.problem, current, earlier, margin / length)
            if reduction is not None and not _finish_on(reduction, iterate, monitor):
                margin *= 10.0
                may_screen = margin < 100.0


def _finish_on(reduction: Reduction, iterate: Iterate, monitor: Monitor) -> bool:
    """Finish on a screened problem, leaving `iterate` as it is. Returns whether that worked."""
    smaller, tol = iterate.restricted(reduction.problem, reduction.kept), monitor.tol
    detour = monitor.detour(reduction.hidden_cost)
    _follow_path(smaller, detour, may_screen=True)
    if detour.best is None:
        return False
    x, u = detour.best.x, reduction.whole_u(iterate.problem, detour.best)
    return monitor.offer(assess(iterate.problem, iterate.units, x, u, tol))


def _predict_and_correct(iterate: Iterate, at: Assessment) -> float:
    """Take one step, and return its length."""
    iterate.target.fill(0.0)
    direction = iterate.direction(at)  # the predictor
    if not iterate.pairs:
        iterate.advance(direction, 1.0)
        return 1.0
    predicted = min(1.0, direction.reach)
    centring = min(1.0, iterate.mu_after(direction, predicted) / iterate.mu) ** 3
    mu = centring * iterate.mu
    trust = 1.0 if predicted > 0.1 else predicted  # in the predictor's second-order term
    steps.aim(direction.du, direction.dq, mu, trust, iterate.target)
    direction = iterate.direction(at, centring)  # the corrector
    if direction.reach < 0.9:
        trial = min(1.0, 1.5 * direction.reach + 0.2)
        s, q = iterate.s, iterate.q
        steps.recentre(s, q, direction.du, direction.dq, trial, mu, iterate.target)
        better = iterate.direction(at, centring)
        direction = better if better.reach > 1.01 * direction.reach else direction
    fraction = max(0.99, 1.0 - np.sqrt(max(at.error, 1e-8)))
    length = min(1.0, fraction * direction.reach)
    iterate.advance(direction, length)
    return length
