"""Turn taps into the system objects of python-control and SciPy."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag, lstsq, solve, solve_discrete_lyapunov, svdvals

from plqsolve._checks import Array, whole_number
from plqsolve._extras import require
from plqsolve.sysid.plants import cropped
from plqsolve.sysid.results.view import View

Matrices = tuple[Array, Array, Array, Array]  # A, B, C, D
_SCIPY_ZERO, _WELL_ABOVE = 1e-14, 1e-6  # SciPy drops leading coefficients under the first
_LONGEST = 4096  # taps: the Hankel matrix of a longer response takes minutes to decompose
_RANK = 1e-12  # a Hankel singular value under this share of the largest is rounding


def to_control(view: View, order: int | None) -> Any:
    """Return a python-control system."""
    control = require("control", extra="control")
    inputs, outputs = map(_signal_names, (view.inputs.labels("u"), view.outputs.labels("z")))
    return control.ss(*_realisation(view, order), view.dt or 1.0, inputs=inputs, outputs=outputs)


def _signal_names(labels: list[str]) -> list[str]:
    """Return distinct names without the full stop, which python-control reserves."""
    names: dict[int, str] = {}
    for k, label in sorted(enumerate(labels), key=lambda pair: "." in pair[1]):
        name = label.replace(".", "_")
        while name in names.values():
            name += "_"
        names[k] = name
    return [names[k] for k in range(len(labels))]


def to_scipy(view: View, order: int | None) -> Any:
    """Return a SciPy system: a transfer function for one plain response, else in state space."""
    from scipy import signal

    fractions, dt = _fractions(view), view.dt or 1.0
    if order is None and len(fractions) == len(view.delays) == 1:
        (taps,), denominator = fractions[0]
        first = int(np.argmax(np.abs(taps) > _SCIPY_ZERO))
        if np.abs(taps).max() > _WELL_ABOVE:
            return signal.dlti(taps[first:], denominator, dt=dt)
    return signal.dlti(*_realisation(view, order), dt=dt)


def _fractions(view: View) -> list[tuple[Array, Array]]:
    """Return each output's numerators, from lag 0, and its denominator, all of one length."""
    if view.first_lag < 0:
        raise ValueError(
            f"a model with delay={view.first_lag} needs future inputs, so it is no causal system. "
            "Shift z against u, and fit again without a negative delay"
        )
    fractions = []
    for fit in view.fits:
        taps, A = fit.plant.numerators, fit.plant.denominator
        size = max(taps.shape[1] + view.delays.max(), len(A))
        rows = [cropped(np.pad(b, (d, 0)), size) for b, d in zip(taps, view.delays, strict=True)]
        fractions.append((np.array(rows), cropped(A, size)))
    return fractions


def _observer_form(numerators: Array, denominator: Array) -> Matrices:
    """Return the realisation whose first state is the output, less any feedthrough."""
    states, direct = len(denominator) - 1, numerators[:, :1].T
    A = np.eye(states, k=1) - np.outer(denominator[1:], np.eye(1, states))
    return A, numerators[:, 1:].T - denominator[1:, None] * direct, np.eye(1, states), direct


def _realisation(view: View, order: int | None) -> Matrices:
    fractions, delays = _fractions(view), view.delays
    finite = not any(fit.plant.order for fit in view.fits)
    if order is None and finite:
        return _shift_register(view.markov())
    if order is None:
        As, Bs, Cs, Ds = zip(*(_observer_form(*fraction) for fraction in fractions), strict=True)
        return block_diag(*As), np.vstack(Bs), block_diag(*Cs), np.vstack(Ds)
    markov = view.markov() if finite else _whole_response(view)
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


def _whole_response(view: View) -> Array:
    """Return the responses until they have died out, with the rest of each gain in the last tap."""
    n = max(view.n, *(fit.plant.length(fit.data.sizes, 2 * _LONGEST) for fit in view.fits))
    if n > _LONGEST or any(fit.plant.radius >= 1 for fit in view.fits):
        raise ValueError(
            f"order needs a response that dies out within {_LONGEST} taps. Leave it out, or fit "
            "again with structure='rational' and that order"
        )
    markov, gains = view.markov(n), np.array([fit.plant.gains for fit in view.fits])
    markov[:, np.arange(len(view.delays)), view.delays + n - 1] += gains - markov.sum(axis=2)
    return markov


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
    gain_error = markov.sum(axis=2) - D - C @ settled
    C = C + lstsq(settled.T @ direction, gain_error.T)[0].T @ direction.T
    # With fewer states than inputs C cannot match every gain, and D takes the remainder.
    return A, B, C, markov.sum(axis=2) - C @ settled if order < inputs else D
