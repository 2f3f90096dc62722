"""Problems that are built around their answers, and a judge of them in exact arithmetic.

The solution x, the dual variables and the active set are drawn first, and the data follow. Entries
have 20 bits and scale factors are powers of two, so a residual that is meant to be zero is zero.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from plqsolve import penalties as plq
from plqsolve._checks import Array
from plqsolve._linalg import TINY

#: The slopes of each loss's tails, its curvature between them, and the half-width of its tube.
LOSSES = {
    "squares": (-np.inf, np.inf, 1.0, 0.0),
    "l1": (-1.0, 1.0, 0.0, 0.0),
    "quantile": (-0.125, 0.875, 0.0, 0.0),
    "huber": (-1.0, 1.0, 1.0, 0.0),
    "vapnik": (-1.0, 1.0, 0.0, 0.5),
    "inf_norm": (-1.0, 1.0, 0.0, 0.0),  # of which only the largest entry counts
}
_PENALTIES = {
    "squares": plq.Quadratic(),
    "l1": plq.L1(),
    "quantile": plq.Quantile(0.875),
    "huber": plq.Huber(1.0),
    "vapnik": plq.Vapnik(0.5),
}
#: The loss that each regulariser applies to its rows.
REGULARIZERS = {
    "none": "l1",
    "squares": "squares",
    "l1": "l1",
    "total_variation": "l1",
    "inf_norm": "inf_norm",
    "form": "squares",
}
_DIGITS = 53  # binary, of a double
SCALED = ("row", "weight", "residual", "column", "penalty", "constraint", "limit")


@dataclass(frozen=True)
class Term:
    """The sum of ``weights * loss(z - H @ x)``, or for "inf_norm" its largest entry."""

    loss: str
    H: Array
    z: Array
    weights: Array

    def residuals(self, x: Array) -> list[Fraction]:
        """Return ``z - H @ x`` exactly."""
        return _exactly(np.column_stack([self.z, -self.H]), np.append(1.0, x))

    def value(self, x: Array) -> Fraction:
        """Evaluate exactly."""
        lower, upper, curvature, tube = LOSSES[self.loss]
        costs = [Fraction(0)]
        for r, weight in zip(self.residuals(x), self.weights, strict=True):
            size, slope = max(abs(r) - Fraction(tube), Fraction(0)), upper if r > 0 else -lower
            u = size if curvature and size < slope else Fraction(slope)
            costs.append(Fraction(weight) * u * (size - u / 2 if curvature else size))
        return max(costs) if self.loss == "inf_norm" else sum(costs, Fraction(0))

    def penalty(self) -> plq.Penalty:
        """Return the package's penalty on the residuals."""
        if self.loss == "inf_norm":
            return plq.InfNorm().compose(sparse.diags_array(self.weights))
        return _PENALTIES[self.loss].weighted(self.weights)


@dataclass(frozen=True)
class PlantedProblem:
    """Minimise two terms plus ``linear @ x`` with ``low <= A @ x <= high``, bounds last."""

    kinds: dict[str, Any]  # the names of its parts, the span of its scales, and its true status
    terms: tuple[Term, Term]
    linear: Array
    A: Array
    low: Array
    high: Array
    x: Array
    mixing: Array | None = None  # makes the loss a general PLQ: see `_with_mixed_duals`

    def arguments(self) -> dict[str, Any]:
        """Return the arguments of `plqsolve.solve`."""
        (fit, prior), n = self.terms, len(self.x)
        held = sparse.csr_array if self.kinds["shape"] == "sparse" else np.asarray
        loss, regularizer = fit.penalty(), prior.penalty()
        if self.kinds["regularizer"] == "form":
            regularizer = plq.QuadraticForm(held(prior.H.T @ prior.H))
            if self.mixing is not None:  # a form of anything but x itself takes another route
                regularizer = regularizer.compose(held(-np.eye(n)))
        elif not np.array_equal(prior.H, -np.eye(n)):
            regularizer = regularizer.compose(held(-prior.H))
        if self.mixing is not None:
            loss = _with_mixed_duals(loss.dual(len(fit.z)), self.mixing)
        return {
            "H": held(fit.H),
            "z": fit.z,
            "loss": loss,
            "regularizer": regularizer if prior.weights.any() else None,
            "linear": self.linear,
            "bounds": (self.low[-n:], self.high[-n:]),
            "constraints": LinearConstraint(held(self.A[:-n]), self.low[:-n], self.high[:-n]),
        }

    def error(self, x: Array, reported: float) -> float:
        """Return the worst relative error: of the objective at x, of its report, or in a row."""
        values, sizes = [], []
        for point in (x, self.x, 0 * x):
            penalties = sum(term.value(point) for term in self.terms)
            (linear,) = _exactly(self.linear[None], point)
            values.append(penalties + linear)
            sizes.append(penalties + abs(linear))
        # An objective of zero has no relative error, so it is measured against its terms.
        size = sizes[1] or (sizes[2] + Fraction(np.abs(self.linear * self.x).sum())) / 10**6 or 1
        excess = max(abs(values[0] - values[1]), abs(Fraction(reported) - values[0])) / size
        rows, terms = self.A @ x, np.abs(self.A) @ np.abs(x)
        outside = np.maximum(np.maximum(self.low - rows, rows - self.high), 0.0)
        return float(max(excess, np.max(outside / (terms + outside + TINY))))


def _with_mixed_duals(plain: plq.PLQ, mixing: Array) -> plq.PLQ:
    """Return the same function, with its dual variables u written as ``T @ v`` to couple them.

    T is bidiagonal, with `mixing` above its diagonal. That may add a column, which makes v
    redundant and M singular. Its rows even out the curvatures, so that every product is exact.
    """
    count, bends = len(plain.b), plain.M.diagonal()
    scale = 2.0 ** -np.round(np.log2(np.where(bends > 0, bends, 1.0)) / 2)
    shape = count, count + int(mixing[count - 1] > 0)
    above = (scale * mixing[:count])[: shape[1] - 1]
    T = sparse.diags_array([scale, above], offsets=[0, 1], shape=shape, format="csr")
    return plq.PLQ(plain.c, T.T @ plain.C, T.T @ plain.b, T.T @ plain.B, T.T @ plain.M @ T)


class _Draws:
    """The random numbers of one problem. Small whole numbers make ties and degeneracy common."""

    def __init__(self, rng: np.random.Generator, max_log_scale: float) -> None:
        self.rng, self.whole = rng, rng.random() < 1 / 3
        self.scaled = [str(name) for name in rng.choice(SCALED, rng.integers(1, 4), replace=False)]
        self.bits, self.used = rng.uniform(0, max_log_scale) * math.log2(10), [0]

    def numbers(self, *shape: int, density: float = 1.0) -> Array:
        values = self.rng.normal(size=shape) * self.chance(density, *shape)
        return np.round(2 * values) if self.whole else np.round(values * 2**18) / 2**18

    def chance(self, share: float, *shape: int) -> Any:
        return self.rng.random(shape) < share

    def factors(self, kind: str, size: int) -> Array:
        """Return ones, but for up to three entries if this kind of thing is scaled."""
        powers = np.zeros(size)
        if kind in self.scaled and size:
            chosen = self.rng.integers(size, size=self.rng.integers(1, 4))
            powers[chosen] = np.round(
                self.bits * self.rng.choice([-1, 1]) * self.rng.uniform(0.5, 1, len(chosen))
            )
            self.used += list(powers)
        return 2.0**powers


def planted_problem(rng: np.random.Generator, max_log_scale: float = 16.0) -> PlantedProblem:
    """Draw a problem. One in 20 is made infeasible, and one in 20 unbounded."""
    draw = _Draws(rng, max_log_scale)
    kinds: dict[str, Any] = {
        "loss": str(rng.choice(list(LOSSES))),
        "regularizer": str(rng.choice(list(REGULARIZERS))),
        "constraint": str(rng.choice(["none", "bounds", "rows", "both"])),
        "shape": str(rng.choice(["tall", "wide", "deficient", "sparse"])),
        "truth": str(rng.choice(["optimal", "infeasible", "unbounded"], p=[0.9, 0.05, 0.05])),
    }
    if kinds["truth"] != "optimal":  # beside huge forces or terms, its fault would be tolerated
        draw.scaled = ["column", "constraint"]
    n = int(rng.integers(20, 150) if kinds["shape"] == "sparse" else rng.integers(2, 25))
    density = 3 / n if kinds["shape"] == "sparse" else 1.0
    x = draw.numbers(n, density=0.7)
    x = x[np.sort(rng.integers(n, size=n))] if kinds["regularizer"] == "total_variation" else x
    x = _with_tied_peaks(draw, x) if kinds["regularizer"] == "inf_norm" else x
    H = draw.numbers(
        1 + n // 2 if kinds["shape"] == "wide" else int(n * rng.uniform(1, 4)), n, density=density
    )
    if kinds["shape"] == "deficient":  # a column is the sum of two others, and a row comes twice
        H[:, 0] = H[:, -1] + H[:, n // 2]
        H[0] = H[-1]
    H *= draw.factors("row", len(H))[:, None]
    r = draw.numbers(len(H), density=0.7)
    r = _with_tied_peaks(draw, r) if kinds["loss"] == "inf_norm" else r
    r *= draw.factors("residual", len(H))
    z = H @ x + r + LOSSES[kinds["loss"]][3] * np.sign(draw.numbers(len(H))) * (r == 0)
    fit = Term(kinds["loss"], H, z, draw.factors("weight", len(H)))
    prior = _prior(draw, kinds["regularizer"], n, density)
    A, low, high, multipliers = _polyhedron(draw, kinds["constraint"], x, density)

    # The forces are balanced by a linear term, or by one more sample that is pulled one way.
    pull, others = _force(draw, fit, x), _times(A.T, multipliers) - _force(draw, prior, x)
    linear = pull - others
    if draw.chance(0.5) and (longer := _with_balancing_sample(fit, x, pull, others)):
        fit, linear = longer, np.zeros(n)
    problem = PlantedProblem(kinds, (fit, prior), linear, A, low, high, x)
    if kinds["truth"] != "optimal":
        problem = _spoilt(draw, problem, density)
    problem = _in_other_units(draw, problem)
    if general := draw.chance(0.2):  # a sample has at most two dual variables
        problem = replace(problem, mixing=rng.choice([-1.0, 0.0, 1.0], 2 * len(fit.z)))
    coupled = {
        "InfNorm": "inf_norm" in (fit.loss, prior.loss),
        "PLQ": general,
        "QuadraticForm": kinds["regularizer"] == "form",
    }
    kinds |= {
        "coupled": "+".join(name for name in coupled if coupled[name]) or "none",
        "scaled": "+".join(sorted(draw.scaled)),
        "log_span": np.ptp(draw.used) * math.log10(2),
    }
    return problem


def _with_tied_peaks(draw: _Draws, values: Array) -> Array:
    """Return the values cut off at the size of one of them."""
    level = abs(draw.rng.choice(values))
    return np.clip(values, -level, level)


def _prior(draw: _Draws, kind: str, n: int, density: float) -> Term:
    """Return a regulariser. The matrix of a "form" is HᵀH, which is exact, and often singular."""
    if kind == "form":
        D = draw.numbers(int(draw.rng.integers(1, 2 * n)), n, density=density)
        D *= 2.0 ** np.round(np.log2(draw.factors("penalty", n)) / 2)
        return Term("squares", D, np.zeros(len(D)), np.ones(len(D)))
    D = np.diff(np.eye(n), axis=0) if kind == "total_variation" else np.eye(n)
    weights = draw.factors("penalty", len(D)) * (kind != "none")
    return Term(REGULARIZERS[kind], -D, np.zeros(len(D)), weights)


def _with_balancing_sample(fit: Term, x: Array, pull: Array, others: Array) -> Term | None:
    """Add a sample that makes the fit's `pull` equal to the `others`, if z can hold it."""
    _, upper, curvature, tube = LOSSES[fit.loss]
    row = (others - pull) / min(upper, 1.0)
    if fit.loss == "inf_norm":  # it ties with the largest residuals, and takes half of their pull
        row, residual = 2 * others - pull, float(fit.value(x))
    else:
        residual = 1.0 if curvature else tube + 1.0 + 2.0**-30 * np.abs(row * x).sum()
    if (curvature or fit.loss == "inf_norm") and np.abs(row * x).sum() >= 2**10 * residual:
        return None
    z = np.append(fit.z, _times(row[None], x) + residual)
    return Term(fit.loss, np.vstack([fit.H, row]), z, np.append(fit.weights, 1.0))


def _exactly(matrix: Array, vector: Array) -> list[Fraction]:
    """Return the exact product. It is summed in whole numbers, as fractions are slow."""
    rows, columns = np.nonzero(matrix)
    mantissas, powers = np.frexp([matrix[rows, columns], vector[columns]])
    left, right = np.ldexp(mantissas, _DIGITS).astype(np.int64).tolist()
    least, sums = int(powers.sum(axis=0).min(initial=0)), [0] * len(matrix)
    shifts = (powers.sum(axis=0) - least).tolist()
    for i, a, b, shift in zip(rows.tolist(), left, right, shifts, strict=True):
        sums[i] += a * b << shift
    return [Fraction(total, 2 ** (2 * _DIGITS - least)) for total in sums]


def _times(matrix: Array, vector: Array) -> Array:
    """Return the product, correctly rounded."""
    return np.array(_exactly(matrix, vector), float)


def _force(draw: _Draws, term: Term, x: Array) -> Array:
    """Return Hᵀu for a subgradient u. At a kink it is as strong as an ordinary row, or extreme."""
    lower, upper, curvature, tube = LOSSES[term.loss]
    r = np.array(term.residuals(x), float)
    if curvature:
        return _times(term.H.T, term.weights * np.clip(r, lower, upper))
    heavy = np.maximum(term.weights * np.abs(term.H).max(axis=1), 1.0)
    if term.loss == "inf_norm":  # the largest entries share a pull of one; some have none of it
        peaks = np.flatnonzero(term.weights * np.abs(r) == (term.weights * np.abs(r)).max())
        u = draw.rng.uniform(0, 1, len(peaks)) / heavy[peaks]
        u[1:] *= draw.chance(0.8, len(peaks) - 1)
        signs = np.sign(r) if r.any() else draw.rng.uniform(-1, 1, len(r)) / heavy
        return _times(term.H[peaks].T, (term.weights * signs)[peaks] * (u / u.sum()))
    least = np.where(r > tube, upper, lower * (r <= -tube))
    most = np.where(r < -tube, lower, upper * (r >= tube))
    u = draw.rng.uniform(-1, 1, len(r)) * np.where(draw.chance(0.9, len(r)), 1.0, 9.0) / heavy
    return _times(term.H.T, term.weights * np.clip(u, least, most))


def _polyhedron(draw: _Draws, kind: str, x: Array, density: float) -> tuple[Array, ...]:
    """Return rows, their limits and their multipliers. Some active rows have none."""
    n = len(x)
    A = draw.numbers(
        int(draw.rng.integers(1, n + 1)) * (kind in ("rows", "both")), n, density=density
    )
    if len(A) > 2 and draw.chance(0.5):  # dependent rows, which may leave no interior
        A[0] = -A[1] - draw.chance(0.5) * A[2]
    A = np.vstack([A, np.eye(n)])
    count, values = len(A), A @ x
    present = draw.chance(0.7, 2, count) & (
        (np.arange(count) < count - n) | (kind in ("bounds", "both"))
    )
    room = np.abs(draw.numbers(2, count, density=0.6)) * draw.factors("limit", 2 * count).reshape(
        2, -1
    )
    low = np.where(present[0], values - room[0], -np.inf)
    high = np.where(present[1], values + room[1], np.inf)
    pushes = draw.numbers(count, density=0.8)
    return A, low, high, pushes * np.where(pushes > 0, high == values, low == values)


def _spoilt(draw: _Draws, problem: PlantedProblem, density: float) -> PlantedProblem:
    """Add three rows that sum to 0 <= -margin, or two variables that fall together for ever."""
    n, margin = len(problem.x), 2.0 ** -draw.rng.integers(10)
    if problem.kinds["truth"] == "infeasible":
        pair = draw.numbers(2, n, density=density)
        limits = np.append(pair @ problem.x, -(pair @ problem.x).sum() - margin)
        low, high = np.append([-np.inf] * 3, problem.low), np.append(limits, problem.high)
        return replace(
            problem, A=np.vstack([pair, -pair.sum(axis=0), problem.A]), low=low, high=high
        )

    def widened(matrix: Array) -> Array:
        column = draw.numbers(len(matrix), 1, density=density)
        return np.hstack([matrix, column, -column])

    fit, prior = problem.terms
    return replace(
        problem,
        terms=(replace(fit, H=widened(fit.H)), replace(prior, H=np.pad(prior.H, ((0, 0), (0, 2))))),
        linear=np.append(problem.linear, [1.0, -1.0 - margin]),
        A=np.vstack([widened(problem.A[:-n]), np.eye(n + 2)]),
        low=np.append(problem.low, [0.0, 0.0]),
        high=np.append(problem.high, [np.inf, np.inf]),
        x=np.append(problem.x, [0.0, 0.0]),
    )


def _in_other_units(draw: _Draws, problem: PlantedProblem) -> PlantedProblem:
    n = len(problem.x)
    columns = draw.factors("column", n)
    rows = np.append(draw.factors("constraint", len(problem.A) - n), 1 / columns)
    fit, prior = (replace(term, H=term.H * columns) for term in problem.terms)
    A, low, high = rows[:, None] * problem.A * columns, rows * problem.low, rows * problem.high
    return PlantedProblem(
        problem.kinds, (fit, prior), problem.linear * columns, A, low, high, problem.x / columns
    )
