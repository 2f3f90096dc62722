"""The benchmark's problems: a raw record, the matrix that a peer needs, and one judge for all."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_triangular
from scipy.signal import lfilter

from plqsolve._checks import Array
from plqsolve.penalties import Penalty, Vapnik
from plqsolve.studies.paper.simulators import simulate_introductory, simulate_network
from plqsolve.sysid import ImpulseModel, identify, kernel_factor
from plqsolve.sysid.kernels.tc import TC

#: The kernel's decay and the pole of the input's filter.
FAMILIES = {"printed": (0.5, 0.0), "ill-conditioned": (0.95, 0.95)}
GAMMA, EPSILON = 10.0, 0.1
LASSO_ALPHA, LASSO_TAPS = 0.8, 100

#: Taps, with a column for each input, and an intercept.
Answer = tuple[Array, float]


@dataclass(frozen=True, eq=False)
class VapnikProblem:
    """Minimise the Vapnik loss of z - Φx - b plus γ xᵀQ⁻¹x, with the TC kernel Q."""

    u: Array
    z: Array
    n: int
    alpha: float
    intercept: bool
    columns: int  # of L that a peer is given

    @classmethod
    def simulate(cls, family: str, m: int, n: int, *, intercept: bool = False) -> "VapnikProblem":
        """Drive the introductory system, and add noise of 0.3 times the output's deviation."""
        alpha, pole = FAMILIES[family]
        rng = np.random.default_rng([m, n])
        u = lfilter([1.0], [1.0, -pole], rng.standard_normal(m))
        z = _respond(simulate_introductory(0).impulse, u)
        z += 0.3 * z.std() * rng.standard_normal(m)
        return cls(u, z, n, alpha, intercept, n)

    def fit(self, loss: Penalty | None = None) -> ImpulseModel:
        """Solve with this package, for the Vapnik loss unless another is given."""
        return identify(
            self.u,
            self.z,
            n=self.n,
            loss=loss or Vapnik(EPSILON),
            alpha=self.alpha,
            gamma=GAMMA,
            delay=1,
            offset=self.intercept,
            initial="rest",
        )

    def reduced_like(self, model: ImpulseModel) -> "VapnikProblem":
        """Return the problem without the negligible columns of L that `model` did without."""
        return replace(self, columns=len(model.result.x) - self.intercept)

    def matrix(self) -> Array:
        """Form ΦL from the input, by running sums."""
        H = _lagged(self.u, self.columns).cumsum(axis=1)
        H *= TC(self.alpha).increments(self.columns)
        return H

    def taps(self, y: Array) -> Array:
        """Return x = Ly."""
        x = (TC(self.alpha).increments(self.columns) * y)[::-1].cumsum()[::-1]
        return np.pad(x, (0, self.n - self.columns))

    def objective(self, answer: Answer) -> float:
        """Evaluate the whole problem, with nothing left out, at any solver's answer."""
        x, offset = answer
        residuals = self.z - _respond(x, self.u) - offset
        y = np.diff(x, append=0.0) / TC(self.alpha).increments(self.n)
        return float(np.maximum(np.abs(residuals) - EPSILON, 0.0).sum() + GAMMA * y @ y)


@dataclass(frozen=True, eq=False)
class LassoProblem:
    """Minimise ‖z - Σ Φʲ L yʲ‖² + γ Σ ‖yʲ‖₁, with L the lower factor of the TC kernel."""

    u: Array
    z: Array
    gamma: float

    @classmethod
    def simulate(cls, unknowns: int, fraction: float) -> "LassoProblem":
        """Take the sparse study's network, and that fraction of the γ at which y becomes zero."""
        data = simulate_network(0, inputs=unknowns // LASSO_TAPS, n=LASSO_TAPS)
        largest = 2 * np.abs(data.z @ cls(data.u, data.z, 0.0).matrix()).max()
        return cls(data.u, data.z, fraction * float(largest))

    @property
    def factor(self) -> Array:
        """The matrix L."""
        return kernel_factor("tc", LASSO_TAPS, LASSO_ALPHA)

    def fit(self) -> ImpulseModel:
        """Solve with this package."""
        return identify(
            self.u,
            self.z,
            n=LASSO_TAPS,
            regularizer="l1",
            alpha=LASSO_ALPHA,
            gamma=self.gamma,
            delay=1,
            offset=False,
            initial="rest",
        )

    def matrix(self) -> Array:
        """Form the blocks ΦʲL side by side, in the column order that the peers want."""
        m, inputs = self.u.shape
        transposed, factor = np.empty((inputs, LASSO_TAPS, m)), self.factor
        for signal, block in zip(self.u.T, transposed, strict=True):
            np.matmul(factor.T, _lagged(signal, LASSO_TAPS).T.copy(), out=block)
        return transposed.reshape(-1, m).T

    def taps(self, y: Array) -> Array:
        """Return xʲ = L yʲ, a column for each input."""
        return self.factor @ y.reshape(-1, LASSO_TAPS).T

    def objective(self, answer: Answer) -> float:
        """Evaluate at any solver's answer."""
        x, _ = answer
        residuals = self.z - sum(map(_respond, x.T, self.u.T))
        y = solve_triangular(self.factor, x, lower=True)
        return float(residuals @ residuals + self.gamma * np.abs(y).sum())


def answer_of(model: ImpulseModel) -> Answer:
    """Return a model's answer. It must be certified, since the peers are measured against it."""
    if not model.result.success:
        raise RuntimeError(f"plqsolve's own solve ended {model.result.message}")
    return model.impulse, float(model.offset)


def method_of(model: ImpulseModel) -> str:
    """Name the method by which this package solved a Vapnik problem."""
    return "coordinate" if model.result.newton == "coordinate" else "interior"


def _lagged(u: Array, n: int) -> Array:
    """Return Φ, for a delay of one sample, as a view."""
    return sliding_window_view(np.concatenate([np.zeros(n), u[:-1]]), n)[:, ::-1]


def _respond(taps: Array, u: Array) -> Array:
    return np.convolve(np.append(0.0, taps), u)[: len(u)]
