"""Mehrotra's predictor-corrector method, with one of Gondzio's extra correctors."""

import math
from typing import NamedTuple

import numpy as np

from plqsolve._checks import Array
from plqsolve._progress import iteration_done
from plqsolve.solver.certificate import Verdict, judge, status_of
from plqsolve.solver.evaluation import add_up, evaluate
from plqsolve.solver.form.scaling import TOO_EXTREME, Units
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior import steps
from plqsolve.solver.interior.iterate import Iterate
from plqsolve.solver.interior.newton.choice import newton_systems
from plqsolve.solver.interior.proofs import Proof, Proofs
from plqsolve.solver.interior.screening import Reduction, screen
from plqsolve.solver.interior.sizes import Sizes
from plqsolve.solver.interior.start import start
from plqsolve.solver.interior.state import State
from plqsolve.solver.interior.stopping import Finish, Monitor
from plqsolve.solver.options import SolverOptions
from plqsolve.solver.polish import certify, judge_at_zero_duals
from plqsolve.solver.result import Iteration

_TO_BOUNDARY = 0.99  # the least share of the way to the boundary that a step covers
_MOST_OF_THE_WAY = 1e-8  # a smaller error does not lengthen it further
_LONG = 0.9  # a step that needs no extra corrector
_AMBITION, _STRIDE, _WORTHWHILE = 1.5, 0.2, 1.01  # the step that one aims at, and must reach
_MARGINS = (4.0, 40.0)  # of screening, in last moves: the second is for after a wrong guess


class Run(NamedTuple):
    """What a method found: its best point, and any proof that there is no solution."""

    verdict: Verdict
    history: list[Iteration]
    newton: str
    proof: Proof = Proof()
    exhausted: bool = False  # whether the iterations ran out

    def status(self, problem: StandardForm, tol: float) -> str:
        """Return the status that the certificate grants, or else why the run ended."""
        failure = "iteration_limit" if self.exhausted else "inaccurate"
        return status_of(problem, self.verdict, *self.proof, tol) or failure


def interior_point(problem: StandardForm, options: SolverOptions) -> Run:
    """Iterate until the certificate accepts something, progress stops or the iterations run out."""
    units, tol = Units.of(problem), options.tol
    monitor, sizes = Monitor(units, options), Sizes.first(problem, units)
    embedded = problem.constrained or not problem.nonnegative
    iterate = Iterate(problem, newton_systems(problem, options.newton), sizes, embedded=embedded)
    if problem.nonnegative and problem.costs_nothing_at_zero():
        monitor.record(
            State.of(problem, iterate.x, iterate.u, problem.offset, 0 * iterate.x, sizes), 0, 1, 0
        )
        verdict = judge_at_zero_duals(problem, iterate.x, tol)
        return Run(verdict, monitor.history, iterate.system.name)
    start(iterate, units)

    def finish(at: State, earlier: Array) -> Verdict | None:
        verdict = certify(problem, at.x, at.u, earlier, at.size, tol)
        return None if verdict and _is_beaten(verdict, monitor.best, tol) else verdict

    proofs = Proofs(problem, units, tol) if embedded else None
    screens = options.newton == "auto" and iterate.system.name == "dense"
    found = _follow_path(iterate, monitor, finish, proofs, _MARGINS if screens else ())
    if (best := monitor.best) is None:
        raise ValueError(TOO_EXTREME)
    verdict = found if isinstance(found, Verdict) else judge(problem, best.x, best.u, tol)
    proof = found if isinstance(found, Proof) else Proof()
    return Run(
        verdict, monitor.history, iterate.system.name, proof, not found and monitor.exhausted
    )


def _is_beaten(verdict: Verdict, best: State | None, tol: float) -> bool:
    """Whether the best iterate has a lower objective, by more than its own errors and rounding.

    An x that has drifted along a level direction rounds more coarsely, and can pass for an exact
    fit. It is then within the certificate's allowance, but needlessly far from the minimum.
    """
    if (
        best is None
        or (excess := verdict.objective - best.objective - best.error) <= tol * best.size
    ):
        return False
    problem = best.problem
    terms, zeros = problem.terms(best.x), np.zeros(len(best.u))
    rounding = add_up(*problem.intervals, best.arguments, terms, zeros)[2]
    return excess > rounding + evaluate(problem, best.x, best.u, tol).rounding


def _follow_path(
    iterate: Iterate,
    monitor: Monitor,
    finish: Finish,
    proofs: Proofs | None,
    margins: tuple[float, ...],
) -> Verdict | Proof | None:
    """Take steps until `finish` accepts a point, a proof turns up, or `monitor` says to stop."""
    current = iterate.state()
    if not monitor.history:
        monitor.record(current, iterate.mu, iterate.tau, 0.0)
    while True:
        if verdict := monitor.check_termination(finish):
            return verdict
        if proofs and (proof := proofs.find(iterate, stuck=monitor.stuck)):
            return proof
        if monitor.over:
            break
        iterate.always_refine |= monitor.slowing
        iterate.may_change_system, iterate.precise = not monitor.settling, monitor.refused
        try:
            iterate.factor(current)
            length = _predict_and_correct(
                iterate, current, monitor.relative(current, current.error)
            )
        except np.linalg.LinAlgError:
            if not monitor.settling:
                break
            if verdict := monitor.check_termination(finish, last_chance=True):
                return verdict
            continue  # with leave to change the system
        earlier, current = current.arguments, iterate.state()
        monitor.record(current, iterate.mu, iterate.tau, length)
        iteration_done()
        if not (margins and length > 0.5 and monitor.midway(current)):
            continue
        if reduction := screen(iterate.problem, current, earlier, margins[0] / length):
            if found := _finish_on(reduction, iterate, monitor, finish):
                return found
            margins = margins[1:]
    return monitor.check_termination(finish, last_chance=True)


def _finish_on(
    reduction: Reduction, iterate: Iterate, monitor: Monitor, finish: Finish
) -> Verdict | Proof | None:
    """Try to finish on a screened problem, leaving `iterate` as it is."""
    whole = iterate.problem

    def finish_whole(at: State, earlier: Array) -> Verdict | None:
        r = whole.arguments(at.x)
        u = reduction.whole_u(whole, r, at.u)
        state = State.of(whole, at.x, u, r, whole.gradient(at.x, u), iterate.sizes)
        return finish(state, earlier) if monitor.is_small(state, state.gap) else None

    smaller = iterate.restricted(reduction.problem, reduction.kept)
    detour = monitor.detour(reduction.hidden_cost)
    return _follow_path(smaller, detour, finish_whole, None, _MARGINS)


def _predict_and_correct(iterate: Iterate, at: State, error: float) -> float:
    """Take one step, and return its length."""
    iterate.target.fill(0.0)
    iterate.kappa_target = 0.0
    direction = iterate.direction(at)  # the predictor
    if not iterate.pairs:
        iterate.advance(direction, 1.0)
        return 1.0
    predicted = min(1.0, direction.reach)
    centring = min(1.0, iterate.mu_after(direction, predicted) / iterate.mu) ** 3
    mu = centring * iterate.mu
    s, q, target = iterate.s, iterate.q, iterate.target
    steps.aim(s, direction.du, direction.dq, direction.growth, mu, iterate.shares, target)
    iterate.kappa_target = mu - direction.growth * direction.dkappa
    direction = iterate.direction(at, centring)  # the corrector
    if direction.reach < _LONG:
        trial = min(1.0, _AMBITION * direction.reach + _STRIDE)
        steps.recentre(
            s, q, direction.du, direction.dq, direction.growth, trial, mu, iterate.shares, target
        )
        better = iterate.direction(at, centring)
        direction = better if better.reach > _WORTHWHILE * direction.reach else direction
    fraction = max(_TO_BOUNDARY, 1.0 - math.sqrt(max(error, _MOST_OF_THE_WAY)))
    iterate.advance(direction, length := min(1.0, fraction * direction.reach))
    return length
