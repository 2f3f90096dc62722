"""Random PLQ problems, each written twice: for this solver, and from its formulas for CVXPY."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from plqsolve import penalties as plq
from plqsolve._checks import Array

LOSSES = (
    "squares", "l1", "quantile", "huber", "quantile_huber", "vapnik", "soft_insensitive",
    "elastic_net", "hinge", "inf_norm", "general",
)  # fmt: skip
REGULARIZERS = ("none", "squares", "l1", "elastic_net", "huber", "inf_norm", "total_variation")
CONSTRAINTS = ("none", "nonnegative", "box", "monotone", "polyhedron", "equalities", "degenerate")
SHAPES = ("tall", "square", "wide", "sparse")


@dataclass(frozen=True)
class RandomProblem:
    """Minimise ``loss(z - H x) + gamma*regularizer(x) + linear @ x`` over a polyhedron."""

    kinds: dict[str, Any]  # the names of its parts, its conditioning, and its true status
    H: Any
    z: Array
    gamma: float
    width: float  # the threshold of the loss
    linear: Array
    bounds: tuple[Array, Array]
    A: Array
    low: Array
    high: Array

    def arguments(self) -> dict[str, Any]:
        """Return the arguments of `plqsolve.solve`."""
        m, n = self.H.shape
        regularizer = self.kinds["regularizer"]
        return {
            "H": self.H,
            "z": self.z,
            "loss": _penalty(self.kinds["loss"], m, self.width),
            "regularizer": self.gamma * _penalty(regularizer, n, 1.0) if self.gamma else None,
            "linear": self.linear,
            "bounds": self.bounds,
            "constraints": LinearConstraint(self.A, self.low, self.high) if len(self.A) else None,
        }

    def objective(self, cp: Any, x: Any, residual: Any) -> Any:
        """Return the objective as a CVXPY expression, without using this package's penalties."""
        total = _formula(cp, self.kinds["loss"], residual, self.width) + self.linear @ x
        if self.gamma:
            total += self.gamma * _formula(cp, self.kinds["regularizer"], x, 1.0)
        return total

    def rows(self) -> tuple[Array, Array, Array]:
        """Return the bounds and constraints together as a matrix and its two limits."""
        matrix = np.vstack([np.eye(self.H.shape[1]), self.A])
        return matrix, np.append(self.bounds[0], self.low), np.append(self.bounds[1], self.high)


def random_problem(rng: np.random.Generator, max_log_condition: float = 10.0) -> RandomProblem:
    """Draw a problem. One in 20 is made infeasible, and one in 20 unbounded."""
    kinds: dict[str, Any] = {
        "loss": str(rng.choice(LOSSES)),
        "regularizer": str(rng.choice(REGULARIZERS)),
        "constraint": str(rng.choice(CONSTRAINTS)),
        "shape": str(rng.choice(SHAPES)),
        "log_condition": float(rng.uniform(0, max_log_condition)),
        "truth": str(rng.choice(["optimal", "infeasible", "unbounded"], p=[0.9, 0.05, 0.05])),
    }
    H = _matrix(rng, kinds["shape"], kinds["log_condition"]) * 10 ** rng.uniform(-2, 2)
    m, n = H.shape
    planted = rng.normal(size=n) * 10 ** rng.uniform(-1, 1)
    clean = H @ planted
    noise = np.sqrt(np.mean(clean**2)) * 10 ** rng.uniform(-3, 0)
    z = clean + noise * rng.standard_t(2, size=m)
    linear = np.zeros(n)
    if kinds["truth"] == "unbounded":  # a slope that no term can hold, along a free direction
        kinds |= {"constraint": "nonnegative", "regularizer": "l1"}
        if kinds["loss"] in ("squares", "elastic_net"):
            kinds["loss"] = "huber"
    gamma = 0.0 if kinds["regularizer"] == "none" else float(noise * 10 ** rng.uniform(-4, 1))
    if kinds["truth"] == "unbounded":
        pull = max(1.0, noise) * 2 * abs(H).sum(axis=0)[0] + gamma
        linear[0] = -pull * (1 + 10 ** rng.uniform(-3, 1))
    elif kinds["constraint"] == "box":
        linear = noise * rng.normal(size=n)
    bounds, A, low, high = _polyhedron(rng, kinds["constraint"], planted)
    if kinds["truth"] == "infeasible":  # three rows that add up to 0 <= -margin
        pair, limits = rng.normal(size=(2, n)), rng.normal(size=2)
        A, low = np.vstack([A, pair, -pair.sum(axis=0)]), np.append(low, [-np.inf] * 3)
        high = np.concatenate([high, limits, [-limits.sum() - 10 ** rng.uniform(-3, 1)]])
    return RandomProblem(kinds, H, z, gamma, float(noise), linear, bounds, A, low, high)


def _matrix(rng: np.random.Generator, shape: str, log_condition: float) -> Any:
    side = int(rng.integers(3, 50))
    if shape == "sparse":  # banded, and ill-conditioned through the sizes of its columns
        n = 8 * side
        bands = sparse.diags_array(rng.normal(size=(3, n)), offsets=(0, -1, -2), shape=(n + 2, n))
        return sparse.csr_array(bands * rng.permutation(np.logspace(0, -log_condition, n)))
    m, n = {"tall": (6 * side, side), "square": (side + 1, side), "wide": (side, 6 * side)}[shape]
    left, right = (np.linalg.qr(rng.normal(size=(length, side)))[0] for length in (m, n))
    return left * np.logspace(0, -log_condition, side) @ right.T * np.sqrt(m)


def _polyhedron(
    rng: np.random.Generator, kind: str, planted: Array
) -> tuple[tuple[Array, Array], Array, Array, Array]:
    n, size = len(planted), np.abs(planted).mean()
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    A = rng.normal(size=(0 if kind in ("none", "nonnegative", "box") else 1 + min(n // 3, 30), n))
    low = high = A @ (size * rng.normal(size=n))
    if kind == "nonnegative":
        lower = np.zeros(n)
    elif kind == "box":
        lower, upper = -size * rng.random(n), size * rng.random(n)
    elif kind == "monotone":
        A, low, high = np.diff(np.eye(n), axis=0), np.zeros(n - 1), np.full(n - 1, np.inf)
    elif kind == "polyhedron":
        A = rng.normal(size=(min(2 * n, 80), n))
        low, high = np.full(len(A), -np.inf), A @ (size * rng.normal(size=n)) + rng.random(len(A))
    elif kind == "degenerate":  # equalities as pairs of inequalities, and one of those twice
        A, high = np.vstack([A, -A, A[:1]]), np.concatenate([high, -high, high[:1]])
        low = np.full(len(A), -np.inf)
    return (lower, upper), A, low, high


def _penalty(kind: str, size: int, width: float) -> plq.Penalty:
    if kind == "total_variation":
        return plq.L1().compose(sparse.csr_array(np.diff(np.eye(size), axis=0)))
    if kind == "general":  # the sum of the three largest |r|, plus Huber's loss in skewed duals
        identity, ones = sparse.eye_array(2 * size), np.ones((2 * size, 1))
        largest = plq.PLQ(
            np.concatenate([np.zeros(2 * size), np.ones(2 * size), [3.0]]),
            sparse.hstack([-identity, identity, ones]),
            np.zeros(2 * size),
            sparse.vstack([sparse.eye_array(size), -sparse.eye_array(size)]),
            0 * identity,
        )
        skew = sparse.eye_array(size) + 0.5 * sparse.eye_array(size, k=1)
        huber = plq.Huber(width).dual(size, sparse=True)
        return largest + plq.PLQ(huber.c, skew.T @ huber.C, huber.b, skew.T, skew.T @ skew)
    return {
        "squares": plq.SumSquares(),
        "l1": plq.L1(),
        "quantile": plq.Quantile(0.2),
        "huber": plq.Huber(width),
        "quantile_huber": plq.QuantileHuber(0.2, width),
        "vapnik": plq.Vapnik(width),
        "soft_insensitive": plq.SoftInsensitive(width, width),
        "elastic_net": plq.ElasticNet(width, 1.0),
        "hinge": plq.Hinge(),
        "inf_norm": plq.InfNorm(),
    }[kind]


def _formula(cp: Any, kind: str, r: Any, width: float) -> Any:
    def huber(argument: Any, threshold: float) -> Any:
        return cp.sum(cp.huber(argument, threshold)) / 2

    return {
        "squares": lambda: cp.sum_squares(r),
        "l1": lambda: cp.norm1(r),
        "quantile": lambda: cp.sum(cp.maximum(0.2 * r, -0.8 * r)),
        "huber": lambda: huber(r, width),
        "quantile_huber": lambda: huber(cp.pos(r), 0.2 * width) + huber(cp.neg(r), 0.8 * width),
        "vapnik": lambda: cp.sum(cp.pos(cp.abs(r) - width)),
        "soft_insensitive": lambda: huber(cp.pos(cp.abs(r) - width), width),
        "elastic_net": lambda: width * cp.norm1(r) + cp.sum_squares(r) / 2,
        "hinge": lambda: cp.sum(cp.pos(r)),
        "inf_norm": lambda: cp.norm_inf(r),
        "total_variation": lambda: cp.norm1(cp.diff(r)),
        "general": lambda: cp.sum_largest(cp.abs(r), 3) + huber(r, width),
    }[kind]()
