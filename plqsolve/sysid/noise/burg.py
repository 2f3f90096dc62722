"""Burg's autoregression of a signal, and the innovations that it leaves."""

import math

import numpy as np

from plqsolve._checks import Array
from plqsolve._linalg import TINY

_MOST_LAGS = 30  # enough for several resonances, or a steep filter
_SAMPLES_A_LAG = 10
_PATIENCE = 6  # orders in a row that are no better


def burg(records: list[Array]) -> tuple[Array, Array]:
    """Return the polynomial of a stable autoregression, and the innovations of all the records.

    The method is Burg's, and the order is BIC's. NaN marks a missing sample. Where an innovation
    would need one, or one before its record, that of the highest order that does not is given.
    """
    firsts = np.cumsum([0] + [len(record) + 1 for record in records[:-1]])
    signal = np.concatenate([np.append(np.nan, record) for record in records])
    forward = backward = innovations = signal - np.nanmean(signal)
    polynomial, score = np.ones(1), 0.0
    best = (score, polynomial, innovations)
    for _ in range(_MOST_LAGS):
        earlier = np.append(np.nan, backward[:-1])
        both = np.isfinite(forward + earlier)
        ahead, behind = forward[both], earlier[both]
        if (
            len(ahead) < _SAMPLES_A_LAG * len(polynomial)
            or len(polynomial) > len(best[1]) + _PATIENCE
        ):
            break
        reflection = -2 * (ahead @ behind) / (ahead @ ahead + behind @ behind + TINY)
        forward, backward = forward + reflection * earlier, earlier + reflection * forward
        polynomial = np.append(polynomial, 0.0) + reflection * np.append(0.0, polynomial[::-1])
        shrink = max(1 - reflection**2, np.finfo(float).eps)
        innovations = np.where(both, forward, innovations)
        score += len(ahead) * math.log(shrink) + math.log(len(ahead))
        if score < best[0]:
            best = (score, polynomial, innovations)
    return best[1], np.delete(best[2], firsts)
