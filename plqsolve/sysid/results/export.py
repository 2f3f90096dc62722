"""Turn taps into the system objects of python-control and SciPy."""

from typing import Any

import numpy as np
from scipy.linalg import lstsq, solve, solve_discrete_lyapunov, svdvals

from plqsolve._checks import Array, Indices, whole_number
from plqsolve._extras import require

Matrices = tuple[Array, Array, Array, Array]  # A, B, C, D
_SCIPY_ZERO, _WELL_ABOVE = 1e-14, 1e-6  # SciPy drops leading coefficients under the first
_RANK = 1e-12  # a Hankel singular value under this share of the largest is rounding


def to_control(
    markov: Array,
    delays: Indices,
    dt: float,
    order: int | None,
    inputs: list[str],
    outputs: list[str],
) -> Any:
    """Return a python-control system from the (outputs, inputs, lags) response `markov`."""
    control = require("control", extra="control")
    inputs, outputs = _signal_names(inputs), _signal_names(outputs)
    return control.ss(*_realisation(markov, delays, order), dt, inputs=inputs, outputs=outputs)


def _signal_names(labels: list[str]) -> list[str]:
    """Return distinct names without the full stop, which python-control reserves."""
    names: dict[int, str] = {}
    for k, label in sorted(enumerate(labels), key=lambda pair: "." in pair[1]):
        name = label.replace(".", "_")
        while name in names.values():
            name += "_"
        names[k] = name
    return [names[k] for k in range(len(labels))]


def to_scipy(markov: Array, delays: Indices, dt: float, order: int | None) -> Any:
    """Return a SciPy system: a transfer function for one plain response, else in state space."""
    from scipy import signal

    if order is None and markov.shape[:2] == (1, 1) and markov.any():
        taps = markov[0, 0]
        first = int(np.argmax(np.abs(taps) > _SCIPY_ZERO))
        if np.abs(taps).max() > _WELL_ABOVE:
            return signal.dlti(taps[first:], np.eye(1, len(taps))[0], dt=dt)
    return signal.dlti(*_realisation(markov, delays, order), dt=dt)


def _realisation(markov: Array, delays: Indices, order: int | None) -> Matrices:
    if order is None:
        return _shift_register(markov)
    # Dead time is kept exact, in states of its own: a low order cannot imitate it.
    dead = np.maximum(delays - 1, 0)
    advanced = np.stack([np.roll(markov[:, c], -d, axis=1) for c, d in enumerate(dead)], axis=1)
    A, B, C, D = _reduced(advanced, whole_number(order, "order"))
    if not dead.any():
        return A, B, C, D
    waits = np.zeros((len(dead), len(dead), dead.max() + 1))
    waits[np.arange(len(dead)), np.arange(len(dead)), dead] = 1.0
    Ad, Bd, Cd, Dd = _shift_register(waits)
    joint = np.block([[A, B @ Cd], [np.zeros((len(Ad), len(A))), Ad]])
    return joint, np.vstack([B @ Dd, Bd]), np.hstack([C, D @ Cd]), D @ Dd


def _shift_register(markov: Array) -> Matrices:
    """Return the exact realisation whose states are the past inputs."""
    outputs, inputs, lags = markov.shape
    states = inputs * (lags - 1)
    C = markov[:, :, 1:].transpose(0, 2, 1).reshape(outputs, states)
    return np.eye(states, k=-inputs), np.eye(states, inputs), C, markov[:, :, 0]


def _reduced(markov: Array, order: int) -> Matrices:
    """Return the balanced truncation of the response, corrected to keep its DC gain."""
    control = require("control", extra="control")
    outputs, inputs, lags = markov.shape
    if inputs > outputs:  # the gains are best corrected on the side that has more channels
        A, B, C, D = _reduced(markov.transpose(1, 0, 2), order)
        return A.T, C.T, B.T, D.T
    # With zeros after the taps the Hankel matrix is complete, and the result is stable.
    padded = np.pad(markov, ((0, 0), (0, 0), (0, lags + 2)))
    shifts = 1 + np.add.outer(np.arange(lags), np.arange(lags))
    hankel = padded[:, :, shifts].transpose(2, 0, 3, 1).reshape(lags * outputs, lags * inputs)
    values = svdvals(hankel)
    rank = int(np.sum(values > _RANK * values[0]))
    if order > rank:
        raise ValueError(f"order is {order}, but {rank} states reproduce this model exactly")
    system, _ = control.eigensys_realization(padded, order, m=lags, n=lags)
    A, B, C, D = (np.asarray(matrix) for matrix in (system.A, system.B, system.C, system.D))
    # Change C by as little as possible, measured by the energy of the change in the response.
    settled = solve(np.eye(order) - A, B)
    direction = lstsq(solve_discrete_lyapunov(A, B @ B.T), settled)[0]
    shortfall = markov.sum(axis=2) - D - C @ settled
    C = C + lstsq(settled.T @ direction, shortfall.T)[0].T @ direction.T
    # With fewer states than inputs C cannot match every gain, and D takes the remainder.
    return A, B, C, markov.sum(axis=2) - C @ settled if order < inputs else D
