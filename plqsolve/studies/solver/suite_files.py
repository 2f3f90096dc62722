"""Read the Maros–Mészáros and Netlib problems from MATLAB files, and judge an answer to one."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat

from plqsolve._checks import Array

_NO_LIMIT = 1e19  # the files write 1e20 for none, some of them after rounding


@dataclass(frozen=True)
class QuadraticProgram:
    """Minimise ``x @ P @ x / 2 + q @ x + r`` with ``low <= A @ x <= high``, within bounds."""

    P: Any
    q: Array
    r: float
    A: Any
    low: Array
    high: Array
    lower: Array
    upper: Array

    @classmethod
    def read(cls, path: Path) -> "QuadraticProgram":
        """Read a file in the layout of qpbenchmark's Maros–Mészáros set, or of PIQP's Netlib."""
        file = loadmat(path)

        def vector(*keys: str) -> Array:
            values = np.concatenate([np.ravel(file[key]).astype(float) for key in keys])
            return np.where(np.abs(values) < _NO_LIMIT, values, np.copysign(np.inf, values))

        def matrix(key: str) -> Any:
            return sparse.csr_array(file[key], dtype=float)

        if "q" in file:  # the last rows of A are the bounds
            q, low, high = vector("q"), vector("l"), vector("u")
            m = len(low) - len(q)
            limits = low[:m], high[:m], low[m:], high[m:]
            return cls(matrix("P"), q, float(vector("r")[0]), matrix("A")[:m], *limits)
        q, A = vector("c"), sparse.vstack([matrix("A"), matrix("G")], format="csr")
        limits = vector("b", "h_l"), vector("b", "h_u"), vector("x_l"), vector("x_u")
        return cls(sparse.csr_array((len(q), len(q))), q, 0.0, A, *limits)

    def rescaled(
        self, rng: np.random.Generator, max_log_scale: float
    ) -> tuple["QuadraticProgram", Any]:
        """Return a copy with its rows and variables permuted and rescaled, and a matrix C.

        Each factor is log-uniform within ``10**±max_log_scale``. The copy's y stands for ``C @ y``.
        """

        def shuffle(n: int) -> Any:
            factors = 10 ** rng.uniform(-max_log_scale, max_log_scale, n)
            return sparse.csr_array((factors, (np.arange(n), rng.permutation(n))), shape=(n, n))

        R, C = shuffle(len(self.low)), shuffle(len(self.q))
        P, inverse = C.T @ self.P @ C, C.T.tocsr()
        inverse.data = 1 / inverse.data
        limits = R @ self.low, R @ self.high, inverse @ self.lower, inverse @ self.upper
        return QuadraticProgram((P + P.T) / 2, C.T @ self.q, self.r, R @ self.A @ C, *limits), C

    @cached_property
    def conic(self) -> tuple[Any, Any, Array, int]:
        """The upper triangle of P; A and b of ``A @ x <= b``; and how many first rows are equal."""
        rows = sparse.vstack([self.A, sparse.eye_array(len(self.q))], format="csr")
        low, high = np.append(self.low, self.lower), np.append(self.high, self.upper)
        fixed = low == high
        above, below = np.isfinite(high) & ~fixed, np.isfinite(low) & ~fixed
        A = sparse.csc_matrix(sparse.vstack([rows[fixed], rows[above], -rows[below]]))
        b = np.concatenate([high[fixed], high[above], -low[below]])
        return sparse.csc_matrix(sparse.triu(self.P)), A, b, int(fixed.sum())

    def error(self, x: Array, optimum: float) -> float:
        """Return the larger of the relative errors in the objective and in any constraint."""
        value = 0.5 * x @ (self.P @ x) + self.q @ x + self.r
        rows, sizes = np.append(self.A @ x, x), np.append(abs(self.A) @ np.abs(x), np.abs(x))
        low, high = np.append(self.low, self.lower), np.append(self.high, self.upper)
        outside = np.maximum(low - rows, rows - high) / (1 + sizes)
        return float(max(abs(value - optimum) / max(1, abs(optimum)), outside.max()))
