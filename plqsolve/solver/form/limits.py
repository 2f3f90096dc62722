"""Read a caller's bounds and linear constraints."""

import sys
import warnings
from itertools import takewhile
from traceback import walk_stack
from typing import Any, NamedTuple

import numpy as np

from plqsolve._checks import Array, real_array, real_matrix, real_vector

_NO_LIMIT = 1e100  # a limit beyond this is no limit


class Limits(NamedTuple):
    """The constraints ``lb <= A @ x <= ub``, named as SciPy's are. No A means the identity."""

    A: Any
    lb: Array
    ub: Array


def read_bounds(bounds: Any, size: int) -> Limits | None:
    """Return a ``(lower, upper)`` pair, or SciPy's ``Bounds``, as vectors of this size."""
    if bounds is None:
        return None
    return Limits(None, *_vectors(bound_sides(bounds, size == 2), "bounds", size))


def bound_sides(bounds: Any, two_variables: bool) -> list[Array]:
    """Return the lower and the upper bounds, each in the shape that the caller gave it."""
    if hasattr(bounds, "lb") and not hasattr(bounds, "A"):
        sides = [side[0] if np.shape(side) == (1,) else side for side in (bounds.lb, bounds.ub)]
        return _sides(sides, "bounds")
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise TypeError("bounds must be a (lower, upper) pair or a scipy.optimize.Bounds")
    if two_variables and all(np.asarray(side, object).shape == (2,) for side in bounds):
        _check_for_pairs(bounds)
    return _sides(bounds, "bounds")


def _check_for_pairs(bounds: Any) -> None:
    """Refuse SciPy's list of (min, max) tuples, and warn of other bounds that can be read so."""
    message = (
        "bounds is (lower, upper), but this looks like a (min, max) pair for each variable: "
        "write ([lower, lower], [upper, upper]), or use scipy.optimize.Bounds"
    )
    if isinstance(bounds, list) and all(isinstance(side, tuple) for side in bounds):
        raise TypeError(message)
    (low, high), (other_low, other_high) = (_sides_of_pair(side) for side in bounds)
    intervals = low < high and other_low < other_high
    # Two arrays, or a tuple of two different lists, are the usual ways to write (lower, upper).
    kinds = {type(side) for side in bounds}
    written_out = kinds == {tuple} or (kinds == {list} and isinstance(bounds, list))
    repeated = kinds == {list} and (low, high) == (other_low, other_high)
    if intervals and (written_out or repeated or isinstance(bounds, np.ndarray)):
        warnings.warn(message, stacklevel=_callers_level())


def _sides_of_pair(pair: Any) -> Array:
    low, high = pair
    ends = -np.inf if low is None else low, np.inf if high is None else high
    return real_array(ends, "bounds", allow_infinite=True)


def _callers_level() -> int:
    """Return the `stacklevel` of the first frame outside this package."""
    names = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe(1)))
    return 1 + sum(1 for _ in takewhile(lambda name: name.startswith("plqsolve."), names))


def read_constraints(constraints: Any, size: int | None) -> list[Limits]:
    """Return one ``LinearConstraint``, or a list of them, as rows."""
    if constraints is None:
        return []
    several = isinstance(constraints, list | tuple)
    found = []
    for i, constraint in enumerate(constraints if several else [constraints]):
        name = f"constraints[{i}]" if several else "constraints"
        if not all(hasattr(constraint, field) for field in ("A", "lb", "ub")):
            raise TypeError(
                f"{name} must be a scipy.optimize.LinearConstraint, not {type(constraint).__name__}"
            )
        matrix = real_matrix(
            constraint.A if np.ndim(constraint.A) > 1 else [constraint.A],
            f"{name}.A",
            allow_empty=True,
        )
        if size not in (None, matrix.shape[1]):
            raise ValueError(
                f"{name}.A has {matrix.shape[1]} columns, but there are {size} variables"
            )
        sides = _sides((constraint.lb, constraint.ub), name)
        found.append(Limits(matrix, *_vectors(sides, name, matrix.shape[0])))
    return found


def _sides(pair: Any, name: str) -> list[Array]:
    sides = []
    for given, word, absent in zip(pair, ("lower", "upper"), (-np.inf, np.inf), strict=True):
        if isinstance(given, list | tuple):
            given = [absent if entry is None else entry for entry in given]
        label = f"the {word} limit of {name}"
        side = real_array(absent if given is None else given, label, allow_infinite=True)
        if (side == -absent).any():
            raise ValueError(f"{label} is {-absent}, which is infeasible: nothing can satisfy it")
        sides.append(np.where(np.sign(absent) * side >= _NO_LIMIT, absent, side))
    return sides


def _vectors(sides: list[Array], name: str, size: int) -> list[Array]:
    labels = (f"the {word} limit of {name}" for word in ("lower", "upper"))
    return [real_vector(*p, size, allow_infinite=True) for p in zip(sides, labels, strict=True)]
