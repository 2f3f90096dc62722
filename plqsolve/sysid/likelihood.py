"""The marginal likelihood of the Gaussian model, and its maximiser.

The paper's symbols: z = H y + noise with H = Φ L, y of covariance λ I (`scale`) and noise of
covariance σ² I (`noise_variance`); γ = σ²/λ; α is the kernel's decay.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas, eigh, qr

from plqsolve._checks import (
    Array,
    between,
    choice,
    finite_array,
    matrix_and_data,
    positive_number,
    whole_number,
)
from plqsolve.sysid import fir
from plqsolve.sysid.evidence.gram import CompressedRegressor
from plqsolve.sysid.evidence.marginal import Evidence
from plqsolve.sysid.evidence.search import ascend, scan
from plqsolve.sysid.evidence.tridiagonal import RESOLUTION, Reduction
from plqsolve.sysid.kernels import NAMES
from plqsolve.sysid.kernels.base import KERNELS
from plqsolve.sysid.prior import Prior

_TOL = 1e-9  # in −2 log-likelihood, which leaves log τ right to about five decimals


class MarginalLikelihood:
    """The marginal likelihood for one kernel, at any λ and σ², from one decomposition.

    The smaller of HᵀH and HHᵀ is reduced to tridiagonal form, and only if an estimate is asked for,
    diagonalised. After that, the likelihood and the estimate cost next to nothing for each γ.

    Parameters
    ----------
    H : array_like of shape (m, n)
        The regressor times the kernel factor, Φ L.
    z : array_like of shape (m,)
        The output.
    samples : int, optional
        The number of samples, if it is not m: H and z enter only through their inner products,
        so the triangular factor of a QR decomposition of [H, z] may stand in for them.

    Examples
    --------
    >>> import numpy as np
    >>> from plqsolve.sysid import MarginalLikelihood
    >>> rng = np.random.default_rng(0)
    >>> H, z = rng.standard_normal((8, 3)), rng.standard_normal(8)
    >>> covariance = 2.0 * H @ H.T + 0.5 * np.eye(8)
    >>> dense = z @ np.linalg.solve(covariance, z) + np.linalg.slogdet(covariance)[1]
    >>> bool(np.isclose(MarginalLikelihood(H, z).objective(2.0, 0.5), dense))
    True
    """

    def __init__(self, H: ArrayLike, z: ArrayLike, *, samples: int | None = None) -> None:
        H, z = matrix_and_data(H, z, "H")
        samples = len(z) if samples is None else whole_number(samples, "samples")
        self._wide = H.copy() if H.shape[0] < H.shape[1] else None
        tall, H = self._wide is None, H.T  # BLAS takes the transpose of a C array without a copy
        self._gram = blas.dsyrk(1.0, H, trans=not tall, lower=True)
        self._vector = blas.dgemv(1.0, H, z) if tall else z.copy()
        reduction = Reduction(self._gram.copy(order="F"))
        self._profile = reduction.profile(self._vector, float(blas.ddot(z, z)), samples, not tall)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array, Array]:
        """Return e, c and D, for which the estimate is D (c / (e + γ))."""
        eigenvalues, vectors = eigh(self._gram, driver="evd", check_finite=False)
        coordinates = blas.dgemv(1.0, vectors, self._vector, trans=1)
        if self._wide is not None:
            vectors = blas.dgemm(1.0, self._wide, vectors, trans_a=1)
        return np.maximum(eigenvalues, 0.0), coordinates, vectors

    def objective(self, scale: ArrayLike, noise_variance: ArrayLike) -> Array:
        """Return zᵀΣ⁻¹z + log det Σ, where Σ = λ H Hᵀ + σ² I: smaller is likelier.

        Parameters
        ----------
        scale, noise_variance : float or array_like
            Positive values of λ and σ², broadcast against each other.

        Returns
        -------
        float or ndarray
            Minus twice the log-likelihood, less the constant m log 2π.
        """
        variance = _positive(noise_variance, "noise_variance")
        return self._profile.objective(variance / _positive(scale, "scale"), variance)

    def estimate(self, gamma: ArrayLike) -> Array:
        """Return the y that minimises ‖z − H y‖² + γ‖y‖².

        Parameters
        ----------
        gamma : float or array_like of shape (k,)
            One or several positive weights γ.

        Returns
        -------
        ndarray of shape (n,) or (k, n)
            The coefficients y; the taps are ``y @ L.T``.
        """
        eigenvalues, coordinates, directions = self._spectrum
        weights = coordinates / (eigenvalues + _positive(gamma, "gamma")[..., None])
        return blas.dgemm(1.0, np.atleast_2d(weights), directions, trans_b=1).reshape(
            (*weights.shape[:-1], -1)
        )

    def maximize(self, noise_variance: float | None = None) -> tuple[float, float]:
        """Return the likeliest λ and σ².

        Parameters
        ----------
        noise_variance : float, optional
            Hold σ² at this value. By default it is estimated along with λ.

        Returns
        -------
        scale, noise_variance : float
            The values of λ and σ².
        """
        if noise_variance is not None:
            noise_variance = positive_number(noise_variance, "noise_variance")
        return self._profile.maximize(noise_variance)


class Hyperparameters(NamedTuple):
    """The maximiser of the marginal likelihood.

    Attributes
    ----------
    alpha : float
        The kernel's decay α.
    scale : float
        The prior scale λ.
    noise_variance : float
        The noise variance σ² that was used.
    objective : float
        The least value of zᵀΣ⁻¹z + log det Σ.
    """

    alpha: float
    scale: float
    noise_variance: float
    objective: float


def maximize_likelihood(
    phi: ArrayLike,
    z: ArrayLike,
    kernel: str = "tc",
    *,
    noise_variance: float | None = None,
    alphas: ArrayLike | None = None,
) -> Hyperparameters:
    """Choose α and λ by the paper's rule: maximise the Gaussian marginal likelihood.

    Parameters
    ----------
    phi : array_like of shape (m, n)
        The regressor of one input, from `regressor`.
    z : array_like of shape (m,)
        The output.
    kernel : {"tc", "ss"}, default "tc"
        The kernel.
    noise_variance : float, optional
        The variance σ². By default it comes from the function `noise_variance`.
    alphas : array_like, optional
        Choose α among these values. By default it is searched for as in `plqsolve.identify`:
        on a coarse grid, and then by Newton's method.

    Returns
    -------
    Hyperparameters
        The best α and λ, with σ² and the objective.

    Examples
    --------
    >>> import numpy as np
    >>> from plqsolve.sysid import maximize_likelihood, regressor
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
    >>> phi = regressor(u, 50)
    >>> best = maximize_likelihood(phi, phi @ 0.8 ** np.arange(50) + 0.1 * noise)
    >>> 0.6 < best.alpha < 0.9, round(best.noise_variance, 2)
    (True, 0.01)
    """
    phi, z = matrix_and_data(phi, z, "phi")
    only_decay = [name for name in NAMES if len(KERNELS[name].coordinates) == 1]
    prior = Prior(KERNELS[choice(kernel, "kernel", only_decay)](), np.ones(1))
    m, n = phi.shape
    if noise_variance is None:
        floor = RESOLUTION * (float(np.mean(z**2)) or 1.0)
        noise_variance = max(fir.noise_variance(phi, z), floor)
    root = qr(np.column_stack([phi, z]), mode="r", check_finite=False)[0][: n + 1]
    regressor = CompressedRegressor(root[:, :n].copy(), np.ones(1))
    evidence = Evidence(regressor, root[:, n].copy(), m, lambda: None)
    evidence.noise_variance = positive_number(noise_variance, "noise_variance")
    if alphas is None:
        alphas = ascend(evidence, scan(evidence, prior), ["alpha"], _TOL).prior.kernel["alpha"]
    decays = [between(alpha, "alphas", 0, 1) for alpha in finite_array(alphas, "alphas").ravel()]
    fits = [evidence.at(prior.with_values(alpha=alpha)) for alpha in decays]
    best = min(fits, key=lambda fit: fit.objective)
    return Hyperparameters(
        best.prior.kernel["alpha"], best.scale, best.noise_variance, best.objective
    )


def _positive(value: ArrayLike, argument: str) -> Array:
    array = finite_array(value, argument)
    if (array <= 0).any():
        raise ValueError(f"{argument} must be positive; got {array.min():g}")
    return array
