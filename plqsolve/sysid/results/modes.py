"""Poles as an engineer reads them."""

from typing import Any, NamedTuple

import numpy as np

from plqsolve._checks import Array


class Modes(NamedTuple):
    """The poles λ of a sampled plant, in terms of s = log(λ)/dt.

    Attributes
    ----------
    frequency : ndarray
        The natural frequency abs(s)/2π, in cycles per unit of ``dt``.
    damping : ndarray
        The damping ratio −Re(s)/abs(s). It is 1 for a real, positive and stable pole, or an
        integrator.
    """

    frequency: Array
    damping: Array


def modes_of(poles: Any, dt: float) -> Modes:
    """Return the modes of complex poles."""
    with np.errstate(divide="ignore"):
        s = np.log(poles)
    return Modes(np.abs(s) / (2 * np.pi * dt), np.where(s == 0, 1.0, -np.cos(np.angle(s))))
