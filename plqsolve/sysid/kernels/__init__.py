"""Prior covariances of an impulse response. Each file here is one kernel, and is found by itself.

The paper's symbols: Q = L Lᵀ is the kernel and α its decay; taps are counted from 1.
"""

from importlib import import_module
from pkgutil import iter_modules

import numpy as np

from plqsolve._checks import Array, between, choice, whole_number
from plqsolve.sysid.kernels.base import KERNELS, Kernel

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")

AUTOMATIC = ("tc", "ss", "dc")  # those among which kernel="auto" chooses
NAMES = (*AUTOMATIC, *sorted(KERNELS.keys() - AUTOMATIC))

# Products of smaller numbers are subnormal, which slows BLAS a hundredfold.
_FLUSH = 1e-150


def kernel_matrix(kernel: str, n: int, alpha: float, *, correlation: float | None = None) -> Array:
    """Return the kernel Q, the prior covariance of the taps up to a scale.

    With i and j counted from 1 and k = max(i, j), the entries are α^k for ``"tc"``,
    α^(i+j+k)/2 − α^(3k)/6 for ``"ss"``, and α^((i+j)/2)·correlation^abs(i−j) for ``"dc"``.

    Parameters
    ----------
    kernel : str
        ``"tc"`` is the first-order stable spline, ``"ss"`` the second-order one, and ``"dc"`` the
        diagonal-correlated kernel. The book's API reference lists them all.
    n : int
        Number of taps.
    alpha : float
        Decay, strictly between 0 and 1.
    correlation : float, optional
        The correlation of neighbouring taps, strictly between −1 and 1, if the kernel has that
        hyperparameter. By default √α, with which ``"dc"`` is ``"tc"``.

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
    return named_kernel(kernel, alpha, correlation).matrix(whole_number(n, "n"))


def kernel_factor(
    kernel: str, n: int, alpha: float, *, upper: bool = False, correlation: float | None = None
) -> Array:
    """Return a triangular L with L Lᵀ = Q.

    It is accurate for every α, also where a numerical Cholesky factorisation of Q
    breaks down. Entries under 1e-150 are returned as zero.

    Parameters
    ----------
    kernel : str
        The kernel, as in `kernel_matrix`.
    n : int
        Number of taps.
    alpha : float
        Decay, strictly between 0 and 1.
    upper : bool, default False
        For ``"tc"`` only: return the upper factor, with which x = L y is a cumulative sum,
        in place of the lower (Cholesky) factor.
    correlation : float, optional
        As in `kernel_matrix`.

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
    chosen, n = named_kernel(kernel, alpha, correlation), whole_number(n, "n")
    if not upper:
        return flushed(chosen.factor(n))
    if (increments := chosen.increments(n)) is None:
        raise ValueError(f"upper=True is for the 'tc' kernel; got kernel={kernel!r}")
    return np.triu(np.tile(flushed(increments), (n, 1)))


def named_kernel(name: str, alpha: float, correlation: float | None = None) -> Kernel:
    """Return a kernel from a caller's arguments, checked."""
    kind, values = KERNELS[choice(name, "kernel", NAMES)], {"alpha": between(alpha, "alpha", 0, 1)}
    if correlation is not None:
        require_hyperparameter([kind()], "correlation")
        values["correlation"] = between(correlation, "correlation", -1, 1)
    return kind(**values)


def require_hyperparameter(kernels: list[Kernel], name: str) -> None:
    """Raise unless each of the kernels has that hyperparameter."""
    if not all(name in kernel.coordinates for kernel in kernels):
        having = " or ".join(repr(one) for one in NAMES if name in KERNELS[one].coordinates)
        raise ValueError(f"{name} is a hyperparameter of kernel={having} only")


def flushed(factor: Array) -> Array:
    """Return a factor with its entries under 1e-150 set to zero."""
    return np.where(np.abs(factor) < _FLUSH, 0.0, factor)
