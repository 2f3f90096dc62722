"""A point inside the intervals, and the Newton steps that move it.

A problem that could be infeasible or unbounded is solved in the homogeneous embedding of Ye, Todd
and Mizuno (1994). There the data are multiplied by one more variable, τ, whose partner κ takes up
the duality gap. If there is no solution τ tends to zero, and x or u to a proof; if the solution is
far away, τ shrinks until it is near. After each step the point is divided by τ, so all that shows
of it here is that a direction has a `growth`, dτ/τ.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from plqsolve._checks import Array, Indices
from plqsolve._linalg import abs_dot, dot
from plqsolve.solver.evaluation import ROUNDING
from plqsolve.solver.form.standard import INFINITE, StandardForm
from plqsolve.solver.interior import steps
from plqsolve.solver.interior.newton.base import NewtonSystem
from plqsolve.solver.interior.newton.choice import newton_systems
from plqsolve.solver.interior.sizes import Sizes
from plqsolve.solver.interior.state import State

_NOISE = float(np.finfo(float).eps)  # of a row, over the norm of its terms
# What the error of a Newton direction could add to the objective, over what the residuals could:
_REFINED, _USABLE = 1e-5, 1e-2  # refinement stops at the first; above the second, a system yields


class Direction(NamedTuple):
    """A Newton direction. `reach` is the step at which it leaves the interior."""

    dx: Array
    du: Array
    dq: Array
    growth: float
    dkappa: float
    reach: float
    linear: float  # the coefficients of the sum of the products along the step
    quadratic: float


class Iterate:
    """The variables x and u, the slacks s, their multipliers q, and room to work in."""

    def __init__(
        self,
        problem: StandardForm,
        systems: Iterator[NewtonSystem],
        sizes: Sizes,
        *,
        embedded: bool,
    ) -> None:
        self.problem, self.sizes, self._systems = problem, sizes, systems
        self.system, self._first_sizes = next(systems), sizes
        count = len(problem.offset)
        paired = np.append(problem.lower > -INFINITE, problem.upper < INFINITE)
        self.pairs = int(np.count_nonzero(paired))
        self.embedded = embedded and self.pairs > 0
        self._paired = 1.0 * paired[: len(paired) * self.embedded]
        self.x, self.u = np.zeros(problem.size), np.zeros(count)
        self.s, self.q, self.target = np.empty((3, 2, count))
        self.mu = self.kappa = self.kappa_target = 0.0
        self.shares = steps.shares_of(problem.lower, problem.upper)
        self._unsolved = 0.0  # what the residuals of the rows, and rounding, could add to the gap
        self.tau = 1.0  # the product of all the factors by which the point was divided
        self.always_refine, self.may_change_system, self.precise = False, True, False
        self.weights = np.ones(count)
        self._one_dual_a_row = (
            count == problem.height and not (problem.runs[:, 0] - problem.runs[:, 1]).any()
        )

    def restricted(self, problem: StandardForm, kept: Indices) -> "Iterate":
        """Return a copy of this point for a problem that has only the dual variables `kept`."""
        duals = problem.to_rows(self.problem.to_duals(self.sizes.duals)[kept])
        sizes = Sizes(self.sizes.variables, np.where(duals > 0, duals, 1.0))
        smaller = Iterate(problem, newton_systems(problem, "dense"), sizes, embedded=self.embedded)
        smaller.x, smaller.u = self.x, self.u[kept]
        smaller.s[:], smaller.q[:] = self.s[:, kept], self.q[:, kept]
        smaller.mu = smaller.kappa = float((smaller.s * smaller.q).sum()) / smaller.pairs
        return smaller

    @property
    def careful(self) -> bool:
        """Whether the Newton system's solutions need checking."""
        return self.always_refine or not self.system.reliable

    def state(self) -> State:
        """Measure the point.

        When weights range widely they would magnify the rounding in the residuals, so that is
        taken out: the run goes on as if the data had been rounded its way.
        """
        problem, x, u = self.problem, self.x, self.u
        r = problem.precise_arguments(x) if self.precise else problem.arguments(x)
        gradient = problem.gradient(x, u)
        if self.careful or self.embedded:
            terms = problem.to_duals(np.sqrt(problem.squared_apply(x * x)))
            gradient_terms = np.sqrt(problem.squared_adjoint(problem.to_rows(u * u)))
            gradient_terms += np.abs(problem.linear) + problem.hessian_terms(x)
            noise, self._residual = 0.0 if self.precise else _NOISE, np.empty(len(r))
            steps.denoise(
                problem.curvature, problem.offset, u, self.q, noise, terms, r, self._residual
            )
            self.sizes = self.sizes.following(problem, x, u, terms, gradient_terms)
            if problem.lifting:
                # Extra variables and the multipliers of links often vanish with all around them.
                # If the sizes followed, regularisation would leave those equations unsolved.
                variables, duals = self._first_sizes
                least = variables, np.minimum(duals, np.abs(u).max())
                self.sizes = Sizes(*map(np.maximum, self.sizes, least))
            self._unsolved = abs_dot(self._residual, problem.to_duals(self.sizes.duals))
            self._unsolved += ROUNDING / _USABLE * abs_dot(gradient_terms, self.sizes.variables)
        return State.of(problem, x, u, r, gradient, self.sizes)

    def factor(self, at: State) -> None:
        """Factor the Newton system at this point."""
        was_careful = self.careful or self.embedded
        steps.weigh(self.problem.curvature, self.s, self.q, self.weights)
        if self.pairs or self.careful:  # otherwise the factor of the start will do
            self.factor_for(self.weights)
        if self.careful and not was_careful:
            self.state()  # for the sizes
        if self.embedded:  # the direction in which the point follows a change of τ
            np.multiply(self.s, -self.q, out=self.target)
            self._along_tau = self._newton_step(at, 0.0)
            products = self.mu * (self.pairs + 1)
            self._resistance = max(products - self._work(at, *self._along_tau), self.kappa)

    def direction(self, at: State, centring: float = 0.0) -> Direction:
        """Return the direction towards the products `target`, a factor `centring` of today's."""
        kept = centring if self.embedded else 0.0  # there the residuals fall in step with mu
        dx, du = self._newton_step(at, kept)
        growth = dkappa = 0.0
        if self.embedded:
            aimed = self.kappa_target + dot(self.target.ravel(), self._paired, len(self._paired))
            growth = (
                aimed - kept * self.mu * (self.pairs + 1) + self._work(at, dx, du)
            ) / self._resistance
            dx, du = dx + growth * self._along_tau[0], du + growth * self._along_tau[1]
            dkappa = self.kappa_target - self.kappa * (1.0 + growth)
        dq = np.empty((2, len(du)))
        rate, linear, quadratic = steps.substitute(du, growth, self.s, self.q, self.target, dq)
        if self.embedded:
            rate = max(rate, -growth, -dkappa / self.kappa)
            linear, quadratic = linear + dkappa + growth * self.kappa, quadratic + growth * dkappa
        return Direction(
            dx, du, dq, growth, dkappa, 1.0 / rate if rate > 0 else np.inf, linear, quadratic
        )

    def mu_after(self, direction: Direction, length: float) -> float:
        """Return the mean product of slacks and multipliers after a step."""
        change = length * (direction.linear + length * direction.quadratic)
        return max(self.mu + change / (self.pairs + self.embedded), 0.0)

    def advance(self, direction: Direction, length: float) -> None:
        """Take a step. The arrays x and u are replaced, so earlier states stay valid."""
        dx, du, dq, growth, dkappa, *_ = direction
        shrink = 1.0 / (1.0 + length * growth)
        self.x, self.u = self.x + shrink * length * dx, self.u.copy()
        lower, upper = self.problem.lower, self.problem.upper
        total = steps.advance(lower, upper, du, dq, length, shrink, self.u, self.s, self.q)
        self.kappa = shrink * (self.kappa + length * dkappa) if self.embedded else 0.0
        self.mu, self.tau = (
            (total + self.kappa) / max(self.pairs + self.embedded, 1),
            self.tau / shrink,
        )

    def factor_for(self, weights: Array) -> None:
        """Factor for a weight of each dual variable."""
        self._row_weights = self.problem.to_rows(weights)
        self._last_error_weights: Array | None = None
        if not self._one_dual_a_row:
            self._portions = weights / self.problem.to_duals(self._row_weights)
        try:
            self.system.factor(self._row_weights, self.sizes)
        except np.linalg.LinAlgError:
            if not self._change_system():
                raise

    def solve(self, f: Array, drives: Array, level: float) -> tuple[Array, Array]:
        """Return dx and du, with errors small beside `level`. It overwrites `drives`."""
        runs, d = self.problem.runs, drives
        if not self._one_dual_a_row:
            steps.pool(runs, self._portions, drives, d := np.zeros(self.problem.height))
        dx, dv = self._checked_solve(f, d, level) if self.careful else self.system.solve(f, d)
        if self._one_dual_a_row:
            return dx, dv
        steps.share(runs, self._portions, self.weights, d, dv, drives)
        return dx, drives

    def _checked_solve(self, f: Array, d: Array, level: float) -> tuple[Array, Array]:
        """Solve with ever more careful systems until one is good enough, and keep the best."""
        attempts = []
        while True:
            dx, dv, error = self.system.refined_solve(
                f, d, self._error_weights(level), _REFINED * level
            )
            attempts.append((error, self.system, dx, dv))
            if error <= _USABLE * level or not self._change_system():
                break
        _, self.system, dx, dv = min(reversed(attempts), key=lambda attempt: attempt[0])
        return dx, dv

    def _error_weights(self, level: float) -> Array:
        """Return what a unit of error in each equation could add to the objective."""
        if self._last_error_weights is None:
            slopes = np.sqrt((self.mu or level / self.problem.height) * self._row_weights)
            rows = np.where(self.system.equalities, self.sizes.duals, slopes)
            self._last_error_weights = np.concatenate([self.sizes.variables, rows])
        return self._last_error_weights

    def _newton_step(self, at: State, kept: float) -> tuple[Array, Array]:
        drives = np.empty(len(self.u))
        steps.drive(
            at.arguments, self.problem.curvature, self.u, self.s, self.q, self.target, kept, drives
        )
        level = self.mu * self.pairs + at.dual + self._unsolved
        return self.solve((kept - 1.0) * at.gradient, drives, level)

    def _work(self, at: State, dx: Array, du: Array) -> float:
        """Return what the residuals add to the change of the duality gap along a direction."""
        return dot(dx, at.gradient, len(dx)) - dot(du, self._residual, len(du))

    def _change_system(self) -> bool:
        for system in self._systems if self.may_change_system else ():
            with suppress(np.linalg.LinAlgError):
                system.factor(self._row_weights, self.sizes)
                self.system = system
                return True
        return False
