"""Turn a caller's arguments into numbers and arrays, or say what is wrong with them."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def real_number(value: Any, name: str) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, (float, Real)):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return float(value)


def positive_number(value: Any, name: str, *, allow_zero: bool = False) -> float:
    """Return `value` as a finite float above zero, or at zero if that is allowed."""
    number = real_number(value, name)
    if number < 0 or (number == 0 and not allow_zero):
        raise ValueError(
            f"{name} must be {'nonnegative' if allow_zero else 'positive'}, got {value}"
        )
    return number


def whole_number(value: Any, name: str, *, least: int = 1) -> int:
    """Return `value` as an int that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, (int, Integral)):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def real_array(value: Any, name: str, *, allow_infinite: bool = False) -> Array:
    """Return `value` as a float64 array without NaN. It may share the caller's memory."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: leave them out or fill them in")
    try:
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, but it is complex")
    if value is None or array.dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold numbers, not {'None' if value is None else array.dtype}")
    try:
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if np.count_nonzero(bad):
        position = tuple(int(i) for i in np.argwhere(bad)[0])
        kind = "NaN" if np.isnan(array[position]) else "an infinite value (inf)"
        where = (
            f" at position {position[0] if len(position) == 1 else position}" if position else ""
        )
        raise ValueError(f"{name} contains {kind}{where}")
    return array


def real_vector(
    value: Any, name: str, size: int | None = None, *, allow_infinite: bool = False
) -> Array:
    """Return `value` as a vector. Given `size`, check the length and repeat a scalar."""
    array = real_array(value, name, allow_infinite=allow_infinite)
    if array.ndim == 0:
        return np.full(1 if size is None else size, array)
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim != 1:
        raise ValueError(f"{name} must be a vector, but its shape is {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} has length {array.size}, but {size} entries are needed")
    return array


def real_matrix(value: Any, name: str, *, allow_empty: bool = False) -> Any:
    """Return `value` as a finite float64 matrix: an ndarray, or CSR if it is sparse."""
    if sparse.issparse(value) and value.ndim == 2:
        if value.dtype.kind == "c":
            raise TypeError(f"{name} must be real, but it is complex")
        matrix = sparse.csr_array(value, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if not np.isfinite(matrix.data).all():
            raise ValueError(f"{name} contains NaN or an infinite value (inf)")
    else:
        matrix = real_array(value, name)
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be a 2-D matrix, but its shape is {matrix.shape}")
    if 0 in matrix.shape and not allow_empty:
        raise ValueError(f"{name} is empty: its shape is {matrix.shape}")
    return matrix


def choice(value: Any, argument: str, valid: Collection[str]) -> str:
    """Return the one of the `valid` names that `value` spells, in any letter case."""
    listed = ", ".join(map(repr, valid))
    if not isinstance(value, str):
        raise TypeError(f"{argument} must be one of {listed}, not {type(value).__name__}")
    name = value.strip().lower().replace("-", "_").replace(" ", "_")
    if name not in valid:
        raise ValueError(f"unknown {argument} {value!r}; the valid names are {listed}")
    return name


def between(value: Any, argument: str, lower: float, upper: float) -> float:
    """Return `value` as a float strictly between `lower` and `upper`."""
    number = real_number(value, argument)
    if not lower < number < upper:
        raise ValueError(f"{argument} must be strictly between {lower} and {upper}, got {value}")
    return number


def finite_array(value: Any, argument: str, ndim: int | None = None) -> Array:
    """Return `value` as a non-empty array of finite floats."""
    array = real_array(value, argument)
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{argument} must have {ndim} dimension(s); got shape {array.shape}")
    if array.size == 0:
        raise ValueError(f"{argument} is empty")
    return array


def matrix_and_data(matrix: Any, z: Any, argument: str) -> tuple[Array, Array]:
    """Return a matrix and the vector `z` that it is to fit, with matching rows."""
    matrix, z = finite_array(matrix, argument, 2), finite_array(z, "z", 1)
    if len(matrix) != len(z):
        raise ValueError(f"{argument} has {len(matrix)} rows but z has {len(z)} entries")
    return matrix, z
