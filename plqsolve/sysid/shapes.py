"""Shapes of an impulse response, each as a polyhedron A x ≤ 0."""

import numpy as np

from plqsolve._checks import Array, choice, whole_number

SHAPES = ("nonnegative", "decreasing", "unimodal", "completely_monotone")


def shape_matrix(shape: str, n: int, *, order: int = 5, peak: int | None = None) -> Array:
    """Return the matrix A for which the taps x have the given shape exactly when A x ≤ 0.

    Parameters
    ----------
    shape : {"nonnegative", "decreasing", "unimodal", "completely_monotone"}
        A unimodal response is nonnegative, rises to its peak and then falls. A completely
        monotone one is nonnegative and its successive differences alternate in sign.
        ``"decreasing"`` alone says nothing about the sign.
    n : int
        Number of taps.
    order : int, default 5
        For ``"completely_monotone"``: the highest difference that is constrained.
    peak : int, optional
        Needed for ``"unimodal"``: the index of the largest tap, counted from 0.

    Returns
    -------
    ndarray of shape (constraints, n)
        One row for each inequality. In the paper's notation this is Aᵀ, before x = L y.

    Examples
    --------
    >>> from plqsolve.sysid import shape_matrix
    >>> shape_matrix("decreasing", 3).astype(int).tolist()
    [[-1, 1, 0], [0, -1, 1]]
    """
    shape = choice(shape, "shape", SHAPES)
    n = whole_number(n, "n")
    if shape == "nonnegative":
        return _signed_differences(n, 0)
    if shape == "decreasing":
        return _signed_differences(n, 1)
    if shape == "completely_monotone":
        orders = range(whole_number(order, "order", least=0) + 1)
        return np.vstack([_signed_differences(n, k) for k in orders])
    peak = whole_number(peak, "peak", least=0)
    if peak >= n:
        raise ValueError(f"peak must be the index of one of the {n} taps; got {peak}")
    return peak_between(n, peak, peak)


def peak_between(n: int, first: int, last: int) -> Array:
    """Return the inequalities shared by all unimodal responses that peak from `first` to `last`.

    Such a response rises up to `first` and falls after `last`. Only the taps whose sign does
    not follow from that get a row for nonnegativity.
    """
    slopes = _signed_differences(n, 1)
    signed = np.unique(np.r_[0, first + 1 : last, n - 1])
    return np.vstack([-slopes[:first], slopes[last:], _signed_differences(n, 0)[signed]])


def monotone_rays(n: int, order: int) -> Array:
    """Return the S for which the completely monotone responses are exactly the S v with v ≥ 0.

    Each difference is the next one of its order plus one of the order above. So the highest
    differences and the last of each lower order, n numbers in all, determine the taps by repeated
    summation, and their signs imply all the others.
    """
    rays = np.eye(n)
    for length in range(n - min(order, n - 1) + 1, n + 1):
        rays[:length] = rays[:length][::-1].cumsum(axis=0)[::-1]
        rays /= rays.max(axis=0)
    return rays


def _signed_differences(n: int, order: int) -> Array:
    """Return the rows that say (−1)^order times each difference of that order is nonnegative."""
    return (-1.0) ** (order + 1) * np.diff(np.eye(n), order, axis=0) + 0.0
