"""A point inside the intervals: where it starts, and the Newton steps that move it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plqsolve._checks import Array, Indices
from plqsolve.solver.certificate import Assessment
from plqsolve.solver.form.scaling import Units, entry_costs
from plqsolve.solver.form.standard import INFINITE, StandardForm
from plqsolve.solver.interior import steps
from plqsolve.solver.interior.newton import NewtonSystem, choose_system


class Direction(NamedTuple):
    """A Newton direction. `reach` is the step at which it leaves the interior."""

    dx: Array
    du: Array
    dq: Array
    reach: float
    linear: float  # the coefficients of sum(s*q) along the step
    quadratic: float


class Iterate:
    """The variables x and u, the slacks s, their multipliers q, and room to work in."""

    def __init__(self, problem: StandardForm, units: Units, system: NewtonSystem) -> None:
        self.problem, self.units, self.system = problem, units, system
        count = len(problem.offset)
        self.pairs = int(np.count_nonzero(problem.lower > -INFINITE))
        self.pairs += int(np.count_nonzero(problem.upper < INFINITE))
        self.x, self.u = np.zeros(problem.size), np.zeros(count)
        self.s, self.q, self.target = np.empty((3, 2, count))
        self.mu = self._first_mu = self._stretch = 0.0
        self.always_refine = False
        self.may_change_system = True
        self._weights, self._change = units.weights.copy(), np.empty(count)

    def restricted(self, problem: StandardForm, kept: Indices) -> Iterate:
        """Return a copy of this point for a problem that has only the dual variables `kept`."""
        old = self.units
        units = replace(old, arguments=old.arguments[kept], weights=old.weights[kept])
        smaller = Iterate(problem, units, choose_system(problem, units, "dense"))
        smaller.x, smaller.u = self.x, self.u[kept]
        smaller.s[:], smaller.q[:] = self.s[:, kept], self.q[:, kept]
        smaller.mu = float((smaller.s * smaller.q).sum()) / smaller.pairs
        return smaller

    def factor(self) -> None:
        """Factor the Newton system at this point."""
        if self.pairs:  # otherwise the weights are those of the start
            steps.weigh(self.problem.curvature, self.s, self.q, self._weights)
            self._factor(self.problem.to_rows(self._weights))

    def direction(self, at: Assessment, centring: float = 0.0) -> Direction:
        """Return the direction towards the products `target`.

        A residual that is already far ahead of the gap is held back, given the factor `centring`
        by which mu is to fall. Where constraints leave no interior, their multipliers are about
        mu over the residual, and this keeps them small.
        """
        ahead = 1e-2 * min(at.gap, 1.0)
        kept = np.sqrt(centring) if 0 < at.primal_residual < ahead else 0.0
        kept_gradient = np.sqrt(centring) if at.dual_residual < ahead else 0.0
        problem, weights = self.problem, self._weights
        du, dq = np.empty(len(weights)), np.empty((2, len(weights)))
        steps.drive(
            at.arguments, problem.curvature, self.u, self.s, self.q, self.target, kept, weights, du
        )
        f, g = (kept_gradient - 1.0) * at.gradient, problem.to_rows(du)
        if self.always_refine or not self.system.reliable:
            reach = np.maximum(self.units.variables, np.abs(self.x))
            level = at.absolute_gap + float((np.abs(at.gradient) * reach).sum())
            dx, change = self._checked_solve(f, g, reach, level)
        else:
            dx, change = self.system.solve(f, g)
        rate, linear, quadratic = steps.substitute(
            problem.to_duals(change, self._change), weights, self.s, self.q, self.target, du, dq
        )
        return Direction(dx, du, dq, 1.0 / rate if rate > 0 else np.inf, linear, quadratic)

    def mu_after(self, direction: Direction, length: float) -> float:
        """Return the mean product of slacks and multipliers after a step."""
        change = length * (direction.linear + length * direction.quadratic)
        return max(self.mu + change / self.pairs, 0.0)

    def advance(self, direction: Direction, length: float) -> None:
        """Take a step. The arrays x and u are replaced, so earlier assessments stay valid."""
        self.x, self.u = self.x + length * direction.dx, self.u.copy()
        lower, upper = self.problem.lower, self.problem.upper
        total = steps.advance(
            lower, upper, direction.du, direction.dq, length, self.u, self.s, self.q
        )
        self.mu = total / max(self.pairs, 1)

    def restart(self, at: Assessment) -> None:
        """Go back to the central path, with far more room than the last start had.

        Steps stay short when the solution lies far beyond the scale of the starting point.
        """
        self._stretch *= 1e3
        self._first_mu = 1e6 * max(self._first_mu, self.mu)
        self.u = self.u.copy()
        self._centre(at.arguments)

    def _factor(self, weights: Array) -> None:
        try:
            self.system.factor(weights)
        except np.linalg.LinAlgError:
            if not self._change_system(weights):
                raise

    def _change_system(self, weights: Array) -> bool:
        careful = self.system.more_careful() if self.may_change_system else None
        if careful is not None:
            self.system = careful
            self._factor(weights)
        return careful is not None

    def _checked_solve(self, f: Array, g: Array, reach: Array, level: float) -> tuple[Array, Array]:
        while True:
            dx, change, error = self.system.refined_solve(f, g, reach, 1e-5 * level)
            content = error <= (1e-3 if self.always_refine else 0.1) * level
            if content or not self._change_system(self.system.weights):
                return dx, change

    def start(self) -> None:
        """Start x from a ridge fit, and each dual variable on its own central path."""
        problem, units, weights = self.problem, self.units, self._weights
        multiplier = problem.is_multiplier()
        inequality = multiplier & (problem.upper - problem.lower < 2 * INFINITE)
        pull = problem.offset
        if inequality.any():  # they pull only if x = 0 violates them
            # Gently, unless they may be all that holds a linear term back.
            weights[inequality] *= 1.0 if problem.linear.any() else 1e-2
            pull = np.where(inequality & (pull * (problem.upper + problem.lower) < 0), 0.0, pull)
        self._factor(problem.to_rows(weights))
        f, g = -problem.linear, problem.to_rows(weights * pull)
        if self.system.reliable:
            self.x, change = self.system.solve(f, g)
        else:
            level = units.cost * units.count + float((np.abs(f) * units.variables).sum())
            self.x, change = self._checked_solve(f, g, units.variables, level)
        self.u = weights * (pull + problem.to_duals(change))

        r = problem.arguments(self.x)
        mu = float(entry_costs(problem, r).sum()) / units.count
        stretch = max(np.sqrt(mu / units.cost), 1e-3)  # how many units x may still have to move
        if inequality.any():
            excess = (r * np.sign(problem.upper + problem.lower) / units.arguments)[inequality]
            if (excess := excess[excess > 0]).size:
                stretch = max(stretch, 2.0 * float(np.sqrt(np.mean(excess**2))))
        pushes = np.abs(problem.linear) * np.maximum(stretch * units.variables, np.abs(self.x))
        self._stretch, self._first_mu = stretch, max(mu, units.cost * stretch**2, pushes.mean())
        self._centre(r)

    def _centre(self, r: Array) -> None:
        total = steps.centre(
            self.problem.lower,
            self.problem.upper,
            self.problem.curvature,
            r,
            self._stretch * self.units.arguments,
            self._first_mu,
            self.u,
            self.s,
            self.q,
        )
        self.mu = total / max(self.pairs, 1)
