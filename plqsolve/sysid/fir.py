"""The finite impulse response model z = Φ x + noise: its regressor, noise and fit."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lstsq, toeplitz

from plqsolve._checks import Array, finite_array, matrix_and_data, whole_number

_RANK = 1e-12  # directions that the input excites less, relatively, are not fitted


def regressor(u: ArrayLike, n: int, delay: int = 0) -> Array:
    """Return the matrix Φ for which Φ x is the output of the taps x, starting from rest.

    Parameters
    ----------
    u : array_like of shape (m,) or (m, inputs)
        The input, taken to be zero before its first sample.
    n : int
        Taps per input.
    delay : int, default 0
        Lag of the first tap. The paper uses 1.

    Returns
    -------
    ndarray of shape (m, n * inputs)
        Entry (t, j) of each input's block of n columns is ``u[t - delay - j]``.

    Examples
    --------
    >>> from plqsolve.sysid import regressor
    >>> regressor([1, 2, 3], 2, delay=1).tolist()
    [[0.0, 0.0], [1.0, 0.0], [2.0, 1.0]]
    """
    inputs = finite_array(u, "u")
    if inputs.ndim not in (1, 2):
        raise ValueError(f"u must have one or two dimensions; got shape {inputs.shape}")
    n, delay = whole_number(n, "n"), whole_number(delay, "delay", least=0)
    m = len(inputs)
    delayed = np.pad(inputs.reshape(m, -1), ((min(delay, m), 0), (0, 0)))[:m]
    return np.hstack([toeplitz(column, np.zeros(n)) for column in delayed.T])


def noise_variance(phi: ArrayLike, z: ArrayLike, *, taps: int | None = None) -> float:
    """Estimate the noise variance σ² from the residuals of a long least-squares FIR model.

    Parameters
    ----------
    phi : array_like of shape (m, n)
        The regressor of one input, from `regressor`. For several inputs, build it with few
        enough taps that all its columns are used.
    z : array_like of shape (m,)
        The output.
    taps : int, optional
        How many leading columns to fit. The default is n, or m/2 if that is fewer, so that
        there is an estimate also when m < n.

    Returns
    -------
    float
        The sum of squared residuals over its degrees of freedom, m less the rank of the fit.

    Examples
    --------
    >>> import numpy as np
    >>> from plqsolve.sysid import noise_variance, regressor
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 2000))
    >>> phi = regressor(u, 30)
    >>> round(noise_variance(phi, phi @ 0.7 ** np.arange(30) + 0.5 * noise), 2)
    0.25
    """
    phi, z = matrix_and_data(phi, z, "phi")
    m, n = phi.shape
    taps = min(n, max(m // 2, 1)) if taps is None else whole_number(taps, "taps")
    if taps > n or taps >= m:
        raise ValueError(f"taps must be at most the {n} columns of phi, and under its {m} rows")
    columns = phi[:, :taps]
    x, _, rank, _ = lstsq(columns, z, cond=_RANK, lapack_driver="gelsy", check_finite=False)
    return float(np.sum((z - columns @ x) ** 2) / (m - rank))


def fit_percent(true: ArrayLike, estimate: ArrayLike) -> float:
    """Return the paper's fit measure, 100·(1 − ‖true − estimate‖/‖true‖).

    It is 100 for a perfect estimate, 0 for the estimate zero, and negative for a worse one.

    Parameters
    ----------
    true, estimate : array_like
        Impulse responses that start at the same lag, or two numbers. Where one has fewer taps
        than the other, its later taps are zero.

    Returns
    -------
    float
        The fit in per cent.

    Examples
    --------
    >>> from plqsolve.sysid import fit_percent
    >>> fit_percent([3.0, 4.0], [3.0, 3.0])
    80.0
    """
    target = np.atleast_1d(finite_array(true, "true"))
    guess = np.atleast_1d(finite_array(estimate, "estimate"))
    target, guess = target.reshape(len(target), -1), guess.reshape(len(guess), -1)
    if target.shape[1] != guess.shape[1]:
        raise ValueError(
            f"true has {target.shape[1]} channel(s) but estimate has {guess.shape[1]}; "
            "taps run down the rows"
        )
    if not target.any():
        raise ValueError("true is zero, so a fit relative to its norm is undefined")
    error = np.zeros((max(len(target), len(guess)), target.shape[1]))
    error[: len(target)] = target
    error[: len(guess)] -= guess
    return float(100 * (1 - np.linalg.norm(error) / np.linalg.norm(target)))
