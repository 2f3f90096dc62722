"""Small textbook problems, and their answers by HiGHS or in closed form."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.optimize import LinearConstraint, linprog

from plqsolve import penalties as plq
from plqsolve._checks import Array

_UNIX_TIME = 1.7e9  # seconds


@dataclass(frozen=True)
class Program:
    """Minimise ``|F @ y|**2 / 2 + c @ y`` with ``low <= A @ y <= high``, within `bounds`.

    The solver is given the variables ``x = y + origin``, and HiGHS the easier y. With a factor F,
    the program must have only equalities, or else bounded variables.
    """

    c: Any
    A: Any = None
    low: Any = -np.inf
    high: Any = np.inf
    bounds: tuple[Any, Any] = (-np.inf, np.inf)
    F: Any = None
    origin: float = 0.0

    def arguments(self) -> dict[str, Any]:
        """Return the arguments of `plqsolve.minimize`, without those that say nothing."""
        A, low, high = (array[: -len(self.c)] for array in self._rows)
        shift, bounded = self.origin * A.sum(axis=1), np.isfinite(np.hstack(self.bounds)).any()
        return {
            "objective": 0 * plq.L1() if self.F is None else plq.QuadraticForm(self.F.T @ self.F),
            "linear": self.c,
            "bounds": tuple(side + self.origin for side in self.bounds) if bounded else None,
            "constraints": LinearConstraint(A, low + shift, high + shift) if len(A) else None,
        }

    @cached_property
    def truth(self) -> str:
        """The status. HiGHS is asked for a point and for a ray in turn, so it cannot mix them."""
        A, low, high = self._rows
        if _highs(0 * self.c, A, low, high) == np.inf:
            return "infeasible"
        level = np.zeros((0, len(self.c))) if self.F is None else self.F
        low, high = (np.where(np.isfinite(side), 0.0, side) for side in (low, high))
        low, high = (np.append(side, np.zeros(len(level))) for side in (low, high))
        slope = _highs(self.c, np.vstack([A, level]), low, high, box=1.0)
        return "unbounded" if slope < -1e-9 else "optimal"

    def error(self, x: Array, reported: float) -> float:
        """Return the worst error in a row, or in the objective, over one plus the true value."""
        (A, low, high), y = self._rows, x - self.origin
        bent = np.zeros(len(y)) if self.F is None else self.F.T @ (self.F @ y)
        value = (0.5 * bent + self.c) @ y
        if self.F is None or np.isfinite(np.hstack(self.bounds)).any():
            # A convex function lies above its tangent, which for a linear program is exact.
            least = _highs(bent + self.c, A, low, high) - 0.5 * bent @ y
        else:
            E, P = A[low == high], self.F.T @ self.F
            matrix = np.block([[P, E.T], [E, np.zeros((len(E),) * 2)]])
            best = linalg.lstsq(matrix, np.append(-self.c, low[low == high]), 1e-13)[0][: len(y)]
            least = (0.5 * P @ best + self.c) @ best
        constant, rows = self.origin * self.c.sum(), A @ y
        outside = np.abs(rows - np.clip(rows, low, high)) / (1 + np.abs(rows))
        excess = max(abs(value - least), abs(reported - constant - value))
        return float(max(excess / (1 + abs(least + constant)), outside.max()))

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array]:
        """All the constraints, with the bounds last."""
        n = len(self.c)
        A = np.zeros((0, n)) if self.A is None else np.atleast_2d(self.A)
        low, high = (
            np.append(np.broadcast_to(side, len(A)), np.broadcast_to(bound, n))
            for side, bound in zip((self.low, self.high), self.bounds, strict=True)
        )
        return np.vstack([A, np.eye(n)]), low, high


@dataclass(frozen=True)
class Regression:
    """Minimise ``loss(z - H @ x)``. The answer is found in an orthonormal basis of `span`."""

    H: Array
    z: Array
    loss: str
    span: Array  # has the same range as H, and is well scaled
    truth = "optimal"

    def arguments(self) -> dict[str, Any]:
        """Return the arguments of `plqsolve.minimize`."""
        losses = {"squares": plq.SumSquares(), "l1": plq.L1(), "quantile": plq.Quantile(0.25)}
        return {"objective": losses.get(self.loss, plq.InfNorm()).compose(-self.H, self.z)}

    def error(self, x: Array, reported: float) -> float:
        """Return the error in the objective, over one plus the true value."""
        Q, z, r = linalg.orth(self.span), self.z, self.z - self.H @ x
        if self.loss == "squares":
            value, least = r @ r, np.sum((z - Q @ (Q.T @ z)) ** 2)
        elif self.loss == "inf_norm":
            ones, cost = np.ones((len(z), 1)), np.append(np.zeros(Q.shape[1]), 1.0)
            rows, limits = np.block([[Q, ones], [-Q, ones]]), np.append(z, -z)
            value, least = np.abs(r).max(), _highs(cost, rows, limits, limits + np.inf)
        else:  # by the dual program
            slopes = (-1.0, 1.0) if self.loss == "l1" else (-0.75, 0.25)
            value = np.maximum(slopes[0] * r, slopes[1] * r).sum()
            least = -linprog(-z, A_eq=Q.T, b_eq=np.zeros(Q.shape[1]), bounds=slopes).fun
        return float(max(abs(value - least), abs(reported - value)) / (1 + abs(least)))


def _highs(c: Array, A: Array, low: Array, high: Array, box: float = np.inf) -> float:
    """Return the least ``c @ y`` with ``low <= A @ y <= high``, or infinity if there is no y."""
    rows, limits = np.vstack([A, -A]), np.append(high, -low)
    finite = np.isfinite(limits)
    tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    answer = linprog(c, rows[finite], limits[finite], bounds=(-box, box), options=tight)
    if answer.status not in (0, 2):
        raise RuntimeError(f"HiGHS has no answer: {answer.message}")
    return answer.fun if answer.status == 0 else np.inf


def _whole(rng: np.random.Generator, least: int, most: int, *shape: int) -> Array:
    return rng.integers(least, most + 1, shape).astype(float)


def _limits(rng: np.random.Generator, centres: Array) -> tuple[Array, Array]:
    """Return limits around the centres: each absent, tight or slack."""
    room = rng.choice([0.0, 1.0, 3.0, np.inf], (2, len(centres)), p=[0.35, 0.15, 0.1, 0.4])
    return centres - room[0], centres + room[1]


def _linear_program(rng: np.random.Generator, n: int | None = None) -> Program:
    n = n or int(rng.integers(2, 9))
    A, x = _whole(rng, -3, 3, int(rng.integers(1, 9)), n), _whole(rng, 0, 2, n)
    A *= rng.random(A.shape) < rng.choice([0.5, 1.0])
    centres = A @ x + (rng.random() < 0.3) * _whole(rng, -2, 2, len(A))
    bounds = [(0.0, np.inf), (-np.inf, np.inf), (0.0, 5.0), _limits(rng, x)][rng.integers(4)]
    return Program(_whole(rng, -3, 3, n), A, *_limits(rng, centres), bounds)


def _flow(rng: np.random.Generator) -> Program:
    """Draw a network, which may have lone nodes, negative cycles or unbalanced supplies."""
    nodes = int(rng.integers(3, 13))
    tails = rng.integers(nodes, size=rng.integers(2, 4 * nodes))
    heads = (tails + rng.integers(1, nodes, len(tails))) % nodes
    A = (np.eye(nodes)[tails] - np.eye(nodes)[heads]).T
    supply = A @ (_whole(rng, 0, 3, len(tails)) * (rng.random(len(tails)) < 0.4))
    if rng.random() < 0.4:
        supply[rng.choice(nodes, 2, replace=False)] += [3, rng.choice([-3, -3, -2])]
    capacity = _whole(rng, 2, 6, len(tails)) if rng.random() < 0.5 else np.inf
    unit = rng.choice([1.0, 0.1])  # tenths balance only to rounding
    costs = _whole(rng, -1, 5, len(tails))
    return Program(costs, A, unit * supply, unit * supply, (0.0, unit * capacity))


def _transport(rng: np.random.Generator) -> Program:
    """Draw a transport or an assignment problem, whose equalities are dependent."""
    m, n = rng.integers(2, 7, 2)
    plan = np.eye(n) if rng.random() < 0.3 else _whole(rng, 0, 4, m, n)
    m = len(plan)
    A = np.vstack([np.kron(np.eye(m), np.ones(n)), np.kron(np.ones(m), np.eye(n))])
    high = A @ plan.ravel()
    high[0] += rng.choice([0, 0, 0, 2, -1])
    low = np.where((np.arange(m + n) < m) & (rng.random() < 0.5), -np.inf, high)
    return Program(_whole(rng, 0, 9, m * n), A, low, high, (0.0, np.inf))


def _schedule(rng: np.random.Generator) -> Program:
    """Draw start times with precedences, which may form a cycle or overrun the horizon."""
    n = int(rng.integers(2, 10))
    pairs = np.sort([rng.choice(n, 2, replace=False) for _ in range(rng.integers(1, 2 * n))])
    if rng.random() < 0.2:
        pairs = np.vstack([pairs, pairs[0, ::-1]])
    A, jobs = np.eye(n)[pairs[:, 1]] - np.eye(n)[pairs[:, 0]], np.eye(n)
    c = [jobs[-1], np.ones(n), jobs[-1] - jobs[0]][rng.integers(3)]
    horizon, origin = rng.choice([20.0, 60.0, 3600.0, np.inf]), rng.choice([0.0, _UNIX_TIME])
    return Program(c, A, _whole(rng, 0, 20, n)[pairs[:, 0]], np.inf, (0.0, horizon), None, origin)


def _game(rng: np.random.Generator) -> Program:
    """Draw a matrix game, with the value as last variable. Half are symmetric, and so fair."""
    m, n = rng.integers(2, 9, 2)
    payoff = _whole(rng, -3, 3, m, n) if rng.random() < 0.7 else rng.normal(size=(m, n))
    if rng.random() < 0.5:
        m = n = min(m, n)
        payoff = payoff[:n, :n] - payoff[:n, :n].T
    A = np.block([[payoff, -np.ones((m, 1))], [np.ones(n), 0.0]])
    low, high = np.append(np.full(m, -np.inf), 1.0), np.append(np.zeros(m), 1.0)
    return Program(np.eye(n + 1)[n], A, low, high, (np.append(np.zeros(n), -np.inf), np.inf))


def _portfolio(rng: np.random.Generator) -> Program:
    """Draw a mean-variance problem. With more assets than days, the covariance is singular."""
    days, n = int(rng.integers(5, 40)), int(rng.integers(2, 25))
    returns = rng.normal(0.001, 0.02, (days, n)) * rng.choice([1.0, 100.0])
    mean = returns.mean(axis=0)
    bounds = [(-np.inf, np.inf), (0.0, np.inf), (0.0, 0.3)][rng.integers(3)]
    F = (returns - mean) / np.sqrt(days - 1)
    return Program(-rng.choice([0.0, 0.1, 1.0]) * mean, np.ones(n), 1.0, 1.0, bounds, F)


def _normal_equations(rng: np.random.Generator) -> Program:
    """Draw least squares as a quadratic form, often singular, and perhaps with equalities."""
    m, n = int(rng.integers(1, 15)), int(rng.integers(2, 9))
    F = _whole(rng, -3, 3, m, n) if rng.random() < 0.5 else rng.normal(size=(m, n))
    c = -F.T @ _whole(rng, -5, 5, m) if rng.random() < 0.7 else _whole(rng, -3, 3, n)
    A = _whole(rng, -2, 2, int(rng.choice([0, 0, 1, 2])), n)
    b = A @ _whole(rng, -2, 2, n)
    return Program(c, A, b, b, F=F)


def _regression(rng: np.random.Generator, H: Array, span: Array) -> Regression:
    z = span @ _whole(rng, -5, 5, span.shape[1]) + rng.choice([0.0, 1000.0])
    z += rng.choice([0.0, 1.0, 1.0]) * rng.laplace(size=len(z))
    loss = str(rng.choice(["squares", "l1", "quantile", "inf_norm"]))
    return Regression(H, z.round() if rng.random() < 0.3 else z, loss, span)


def _dummies(rng: np.random.Generator) -> Regression:
    """Draw a constant and every level of one or two factors, so the columns are dependent."""
    m, levels = int(rng.integers(6, 60)), rng.integers(2, 6, rng.integers(1, 3))
    H = np.hstack([np.ones((m, 1)), *(np.eye(k)[rng.integers(k, size=m)] for k in levels)])
    return _regression(rng, H, H)


def _years(rng: np.random.Generator) -> Regression:
    """Draw a line or a parabola in calendar years that are not centred."""
    years = rng.integers(1950, 2000) + np.arange(rng.integers(5, 50))
    columns = int(rng.integers(2, 4))
    centred = (years - years.mean()) / 8
    return _regression(rng, np.vander(1.0 * years, columns), np.vander(centred, columns))


def _no_rows(rng: np.random.Generator) -> Program:
    """Draw a linear or quadratic objective with at most bounds."""
    n, kind = int(rng.integers(1, 7)), rng.integers(4)
    F = _whole(rng, -2, 2, int(rng.integers(1, 8)), n) if kind < 2 else None
    bounds = [(-np.inf, np.inf), (-1.0, 2.0), (-np.inf, np.inf), _limits(rng, np.zeros(n))][kind]
    return Program(_whole(rng, -2, 2, n), bounds=bounds, F=F)


#: What draws a problem of each kind.
KINDS: dict[str, Callable[[np.random.Generator], Program | Regression]] = {
    "linear_program": _linear_program,
    "flow": _flow,
    "transport": _transport,
    "schedule": _schedule,
    "game": _game,
    "portfolio": _portfolio,
    "normal_equations": _normal_equations,
    "dummies": _dummies,
    "years": _years,
    "no_rows": _no_rows,
    "one_variable": lambda rng: _linear_program(rng, 1),
}
