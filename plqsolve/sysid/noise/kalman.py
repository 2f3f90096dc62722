"""Predict an autoregression across missing samples and outliers, by Kalman's filter.

The model is z[t] + a[0] z[t-1] + ... = forcing[t] + e[t]. The state is the latest outputs, newest
first, and variances are in units of that of e.
"""

import numpy as np

from plqsolve._checks import Array
from plqsolve._compile import compiled
from plqsolve._linalg import dot

_PATIENCE = 4.0  # outliers in a row that double the threshold, so that a step is followed


@compiled()
def _push(state: Array, value: float) -> None:
    for i in range(state.size - 1, 0, -1):
        state[i] = state[i - 1]
    state[0] = value


@compiled()
def predict_ahead(
    z: Array, forcing: Array, a: Array, covariance: Array, threshold: float, horizon: int
) -> tuple[Array, Array]:
    """Return each prediction from `horizon` samples earlier, and z with its bad samples predicted.

    The outputs before the record have mean zero and the given `covariance`. A sample is bad if it
    is NaN, or if its error exceeds `threshold` times the root of its variance.
    """
    n, m = a.size, z.size
    state, P, column = np.zeros(n), covariance.copy(), np.zeros(n)
    predictions, imputed = np.zeros(m), z.copy()
    uncertain, rejected = n, 0  # steps until the state is known again; outliers in a row
    for t in range(m):
        if t == 0 or t + horizon <= m:
            ahead = state.copy()
            for s in range(t, min(t + horizon, m)):
                _push(ahead, forcing[s] - dot(a, ahead, n))
                predictions[s] = ahead[0] if t == 0 or s == t + horizon - 1 else predictions[s]
        mean, variance = forcing[t] - dot(a, state, n), 1.0
        _push(state, mean)
        if uncertain:
            for i in range(n):
                column[i] = -dot(P[i], a, n)
            variance = max(1.0 - dot(a, column, n), 1.0)
            for i in range(n - 1, 0, -1):
                for j in range(n - 1, 0, -1):
                    P[i, j] = P[i - 1, j - 1]
        _push(column, variance)
        error = z[t] - mean
        if abs(error) <= threshold * np.sqrt(variance) * (1.0 + rejected / _PATIENCE):
            for i in range(n if uncertain else 0):
                state[i] += column[i] * error / variance
                P[i, 0] = P[0, i] = 0.0
                for j in range(1, n if i else 0):
                    P[i, j] -= column[i] * column[j] / variance
            state[0], uncertain, rejected = z[t], max(uncertain - 1, 0), 0
            if not uncertain:
                column[:] = 0.0
        else:
            for i in range(n):
                P[i, 0] = P[0, i] = column[i]
            imputed[t], uncertain, rejected = mean, n, rejected + (error == error)
    return predictions, imputed
