"""The damped Newton iteration, for a function whose values are costly."""

from typing import Protocol, Self, TypeVar

from plqsolve._checks import Array

_ITERATIONS = 30  # at most; five are usual


class Iterate(Protocol):
    """A point, with what the function is there."""

    @property
    def value(self) -> float:
        """The function's value, which is infinite outside its domain."""

    def newton_step(self) -> tuple[Array, float]:
        """Return the step that minimises a local model, and the decrease that it predicts."""

    def moved(self, step: Array) -> Self:
        """Return the point that the step leads to."""


P = TypeVar("P", bound=Iterate)


def damped_newton(point: P, tol: float, backtracks: int) -> P:
    """Take steps until the predicted decrease is at most `tol`.

    A step that does not lower the value is divided by 4, at most `backtracks` times.
    """
    for _ in range(_ITERATIONS):
        step, decrease = point.newton_step()
        for length in (0.25**k for k in range(1 + backtracks)):
            if not length * decrease > tol:
                return point
            if (trial := point.moved(length * step)).value < point.value:
                break
        else:
            return point
        point = trial
    return point
