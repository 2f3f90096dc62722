"""Prior covariances of an impulse response, and their factors in closed form.

The paper's symbols: Q = L Lᵀ is the kernel and α its decay; taps are counted from 1.
"""

import math

import numpy as np
from scipy.linalg import toeplitz

from plqsolve._checks import Array, between, choice, whole_number

KERNELS = ("tc", "ss", "dc")

# Products of smaller numbers are subnormal, which slows BLAS a hundredfold.
FLUSH = 1e-150


def kernel_matrix(kernel: str, n: int, alpha: float, *, correlation: float | None = None) -> Array:
    """Return the kernel Q, the prior covariance of the taps up to a scale.

    With i and j counted from 1 and k = max(i, j), the entries are α^k for ``"tc"``,
    α^(i+j+k)/2 − α^(3k)/6 for ``"ss"``, and α^((i+j)/2)·correlation^abs(i−j) for ``"dc"``.

    Parameters
    ----------
    kernel : {"tc", "ss", "dc"}
        The first-order stable spline, the second-order one, or the diagonal-correlated kernel.
    n : int
        Number of taps.
    alpha : float
        Decay, strictly between 0 and 1.
    correlation : float, optional
        For ``"dc"`` only: the correlation of neighbouring taps, strictly between −1 and 1.
        The default, √α, gives ``"tc"``.

    Returns
    -------
    ndarray of shape (n, n)
        The matrix Q.

    Examples
    --------
    >>> from plqsolve.sysid import kernel_matrix
    >>> kernel_matrix("tc", 2, 0.5).tolist()
    [[0.5, 0.25], [0.25, 0.25]]
    """
    kernel, n, alpha, correlation = _checked(kernel, n, alpha, correlation)
    i, j = np.ogrid[1 : n + 1, 1 : n + 1]
    later = np.maximum(i, j)
    if kernel == "tc":
        return np.asarray(alpha**later, dtype=float)
    if kernel == "ss":
        return alpha ** (i + j + later) / 2 - alpha ** (3 * later) / 6
    return alpha ** ((i + j) / 2) * correlation ** np.abs(i - j)


def kernel_factor(
    kernel: str, n: int, alpha: float, *, upper: bool = False, correlation: float | None = None
) -> Array:
    """Return a triangular L with L Lᵀ = Q, in closed form.

    The closed forms hold for every α, also where a numerical Cholesky factorisation of Q
    breaks down. Entries under 1e-150 are returned as zero.

    Parameters
    ----------
    kernel : {"tc", "ss", "dc"}
        The kernel, as in `kernel_matrix`.
    n : int
        Number of taps.
    alpha : float
        Decay, strictly between 0 and 1.
    upper : bool, default False
        For ``"tc"`` only: return the upper factor, with which x = L y is a cumulative sum,
        in place of the lower (Cholesky) factor.
    correlation : float, optional
        For ``"dc"`` only, as in `kernel_matrix`.

    Returns
    -------
    ndarray of shape (n, n)
        The factor L.

    Examples
    --------
    >>> import numpy as np
    >>> from plqsolve.sysid import kernel_factor, kernel_matrix
    >>> L = kernel_factor("ss", 200, 0.05)
    >>> np.allclose(L @ L.T, kernel_matrix("ss", 200, 0.05), rtol=1e-12, atol=1e-100)
    True
    """
    kernel, n, alpha, correlation = _checked(kernel, n, alpha, correlation)
    if upper and kernel != "tc":
        raise ValueError(f"upper=True is for the 'tc' kernel; got kernel={kernel!r}")
    if upper:
        factor = np.triu(np.tile(tc_increments(n, alpha), (n, 1)))
    elif kernel == "ss":
        factor = _ss_factor(n, alpha)
    else:
        factor = _dc_factor(n, alpha, correlation)
    factor[np.abs(factor) < FLUSH] = 0.0
    return factor


def tc_increments(n: int, alpha: float) -> Array:
    """Return the diagonal of the upper TC factor: the standard deviations of x[i] − x[i+1]."""
    deviations = np.asarray(math.sqrt(alpha) ** np.arange(1, n + 1), dtype=float)
    deviations[:-1] *= math.sqrt(1 - alpha)
    return deviations


def _checked(
    kernel: str, n: int, alpha: float, correlation: float | None
) -> tuple[str, int, float, float]:
    kernel = choice(kernel, "kernel", KERNELS)
    n = whole_number(n, "n")
    alpha = between(alpha, "alpha", 0, 1)
    if correlation is None:
        return kernel, n, alpha, math.sqrt(alpha)
    if kernel != "dc":
        raise ValueError(f"correlation is for the 'dc' kernel; got kernel={kernel!r}")
    return kernel, n, alpha, between(correlation, "correlation", -1, 1)


def _dc_factor(n: int, alpha: float, correlation: float) -> Array:
    """Factor Q = D R D, where D is diagonal and R is the covariance of an AR(1) process."""
    lags = np.arange(n)
    factor = toeplitz(correlation**lags, np.zeros(n))
    factor[:, 1:] *= math.sqrt((1 - correlation) * (1 + correlation))
    factor *= math.sqrt(alpha) ** (lags[:, None] + 1)
    return factor


def _ss_factor(n: int, alpha: float) -> Array:
    """Factor Q = D R D, where D is diagonal and R is the covariance of an ARMA(2, 1) process.

    R[k] = a^k/2 − b^k/6 with a = α^(1/2) and b = α^(3/2). Filtering the process by
    (1 − a q⁻¹)(1 − b q⁻¹) leaves a moving average whose two covariances have a closed form
    free of cancellation. Its bidiagonal factor, run back through the filter, is that of R.
    """
    a, b = math.sqrt(alpha), alpha**1.5
    variance = (1 - alpha) ** 3 * (1 + alpha) / 3
    covariance = a * (1 - alpha) ** 3 / 6
    factor = np.zeros((n + 1, n + 1))
    factor[0, 0] = math.sqrt(1 / 3)
    factor[1, 0] = factor[0, 0] * a * (3 - alpha) / 2
    factor[1, 1] = (1 - alpha) * math.sqrt((4 - alpha) / 12)
    for i in range(2, n):
        below = covariance / factor[i - 1, i - 1]
        factor[i] = (a + b) * factor[i - 1] - a * b * factor[i - 2]
        factor[i, i - 1] += below
        factor[i, i] = math.sqrt(variance - below**2)
    return b ** np.arange(1, n + 1)[:, None] * factor[:n, :n]


def significant_taps(kernel: str, n: int, alpha: float, share: float) -> int:
    """Count the taps, n at most, whose prior variance is at least `share` of the first one's."""
    decay = math.log(alpha) * (3 if kernel == "ss" else 1)
    return min(n, 1 + math.ceil(math.log(share) / decay))
