"""Turn a model into the system objects of python-control and SciPy."""

import warnings
from typing import Any

import numpy as np

from plqsolve._checks import Array, whole_number
from plqsolve._extras import require
from plqsolve.sysid.estimate import Estimate
from plqsolve.sysid.estimator.options import IdentificationWarning
from plqsolve.sysid.plants import Plant, cropped
from plqsolve.sysid.results import realisation
from plqsolve.sysid.results.realisation import Matrices
from plqsolve.sysid.results.view import View

_SCIPY_ZERO, _WELL_ABOVE = 1e-14, 1e-6  # SciPy drops leading coefficients under the first
_LONGEST = 2**16  # taps: a longer response is an integrator's, in all but name
_POOR = 0.15  # a relative error beyond what smoothing a noisy estimate causes


def to_control(view: View, order: int | None, continuous: bool) -> Any:
    """Return a python-control system."""
    control = require("control", extra="control")
    inputs, outputs = map(_signal_names, (view.inputs.labels("u"), view.outputs.labels("z")))
    matrices, error = _realisation(view, order, continuous)
    system = control.ss(
        *matrices, 0 if continuous else view.dt or 1.0, inputs=inputs, outputs=outputs
    )
    system.reduction_error = error
    return system


def to_scipy(view: View, order: int | None, continuous: bool) -> Any:
    """Return a SciPy system: a transfer function for one plain response, else in state space."""
    from scipy import signal

    (matrices, error), dt = _realisation(view, order, continuous), view.dt or 1.0
    system = signal.lti(*matrices) if continuous else signal.dlti(*matrices, dt=dt)
    if order is None and not continuous and len(view.fits) == len(view.delays) == 1:
        ((_, plant),) = view.fits[0].plant.terms
        size = max(plant.numerators.shape[1] + view.delays[0], plant.order + 1)
        (taps,) = cropped(_from_lag_zero(plant), size)
        if np.abs(taps).max() > _WELL_ABOVE:
            first = int(np.argmax(np.abs(taps) > _SCIPY_ZERO))
            system = signal.dlti(taps[first:], cropped(plant.denominator, size), dt=dt)
    system.reduction_error = error
    return system


def _signal_names(labels: list[str]) -> list[str]:
    """Return distinct names without the full stop, which python-control reserves."""
    names: dict[int, str] = {}
    for k, label in sorted(enumerate(labels), key=lambda pair: "." in pair[1]):
        name = label.replace(".", "_")
        while name in names.values():
            name += "_"
        names[k] = name
    return [names[k] for k in range(len(labels))]


def _realisation(view: View, order: int | None, continuous: bool) -> tuple[Matrices, float]:
    """Return the matrices and the error of any reduction, with a warning if that is large."""
    if view.first_lag < 0:
        raise ValueError(
            f"a model with delay={view.first_lag} needs future inputs, so it is no causal system. "
            "Shift z against u, and fit again without a negative delay"
        )
    order = None if order is None else whole_number(order, "order")
    if continuous:
        matrices, error = _continuous(view, order)
    else:
        matrices, error = (_exact(view), 0.0) if order is None else _reduced(view, order)
    if error > _POOR:
        lost = not continuous and any(
            (fit.first_lags > np.maximum(view.delays, 1)).any() for fit in view.fits
        )
        cause = "It has lost a dead time: use continuous=True, or fit with delay='auto'"
        message = f"the reduced model is off by {error:.0%} of a response's norm. "
        warnings.warn(
            message + (cause if lost else "Use a higher order"), IdentificationWarning, stacklevel=4
        )
    return matrices, error


def _exact(view: View) -> Matrices:
    if not any(fit.plant.order for fit in view.fits):
        return realisation.shift_register(view.markov())
    parts = [
        (k, own, realisation.observer_form(_from_lag_zero(term), term.denominator))
        for k, fit in enumerate(view.fits)
        for own, term in fit.plant.terms
    ]
    return realisation.summed(parts, len(view.fits), len(view.delays))


def _reduced(view: View, order: int) -> tuple[Matrices, float]:
    """Reduce all the responses together. A `delay` stays exact, in states of its own."""
    dead, n = np.maximum(view.delays - 1, 0), max(map(_whole_length, view.fits))
    lags = view.delays - dead
    markov = [
        [np.pad(taps, (lag, 1 - lag)) for taps, lag in zip(_whole(fit, n), lags, strict=True)]
        for fit in view.fits
    ]
    system, error = realisation.reduced(np.array(markov), order, view.fits[0].data.sizes)
    waits = np.zeros((len(dead), len(dead), dead.max() + 1))
    waits[np.arange(len(dead)), np.arange(len(dead)), dead] = 1.0
    return realisation.in_series(realisation.shift_register(waits), system), error


def _continuous(view: View, order: int | None) -> tuple[Matrices, float]:
    """Convert each response by itself, with a Padé approximant for its dead time."""
    parts, errors = [], [0.0]
    for k, fit in enumerate(view.fits):
        fractions = fit.continuous() if order is None else None
        for c, dead in enumerate(np.maximum(fit.dead_times, 0.0)):
            if fractions is None:
                dead = int(dead)
                system, error = _advanced(fit, c, dead, order)
                system = realisation.unsampled(system)
                errors.append(error)
            else:
                system = realisation.from_fraction(*fractions[c])
            parts.append(
                (k, slice(c, c + 1), realisation.in_series(realisation.pade(dead), system))
            )
    A, B, C, D = realisation.summed(parts, len(view.fits), len(view.delays))
    return (A / (view.dt or 1.0), B / (view.dt or 1.0), C, D), max(errors)


def _advanced(fit: Estimate, c: int, dead: int, order: int | None) -> tuple[Matrices, float]:
    """Return a discrete system for input c, less its dead time. Earlier taps join the first."""
    plant = fit.plant
    exact = order is None and plant.order and (fit.finds_dead_time or _decay_length(fit) is None)
    taps = np.pad(
        (plant.numerators if exact else _whole(fit, _whole_length(fit)))[c], (plant.delays[c], 1)
    )
    if dead:
        taps = np.r_[0.0, taps[: dead + 2].sum(), taps[dead + 2 :]]
    if exact:
        taps = taps[: max(len(np.trim_zeros(taps, "b")), 1)]
        return realisation.observer_form(taps[None], plant.denominator), 0.0
    system, error = realisation.reduced(taps[None, None], order, np.ones(1))
    effects = np.linalg.norm(plant.impulse(fit.length), axis=1) * fit.data.sizes
    return system, error * effects[c] / (np.linalg.norm(effects) or 1.0)


def _from_lag_zero(plant: Plant) -> Array:
    width = plant.numerators.shape[1] + plant.delays.max()
    return np.array(
        [
            cropped(np.pad(b, (d, 0)), width)
            for b, d in zip(plant.numerators, plant.delays, strict=True)
        ]
    )


def _decay_length(fit: Estimate) -> int | None:
    """Return the taps in which a recursion dies out, or None if it is too slow or unstable."""
    if fit.plant.radius >= 1:
        return None
    n = fit.plant.length(fit.data.sizes, 2 * _LONGEST)
    return n if n <= _LONGEST else None


def _whole_length(fit: Estimate) -> int:
    """Return the taps in which the response dies out."""
    if not fit.plant.order:
        return fit.length
    if (n := _decay_length(fit)) is None:
        raise ValueError(
            f"a reduction needs a response that dies out within {_LONGEST} taps. Leave order out, "
            "or fit again with structure='rational' and that order"
        )
    return max(n, fit.length)


def _whole(fit: Estimate, n: int) -> Array:
    """Return n taps, with the rest of each gain in the last."""
    taps = fit.plant.impulse(n)
    taps[:, -1] += fit.plant.gains - taps.sum(axis=1)
    return taps
