"""The interface that every penalty shares.

The calculus and the general form are penalties themselves, so the methods that build them
import them when called.
"""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plqsolve._checks import Array, positive_number, real_array, real_vector, whole_number
from plqsolve.penalties.blocks import DualBlocks, interval_blocks

if TYPE_CHECKING:
    from plqsolve.penalties.general import PLQ


class Piece(NamedTuple):
    """One scalar dual variable for each entry of a penalty's argument.

    At the entry ``r`` it is worth the supremum of ``u*(r - shift) - curvature*u**2/2`` over
    ``lower <= u <= upper``. Each field is a number, or an array with a value for each entry.

    Attributes
    ----------
    lower, upper : float or ndarray
        The ends of the interval, which contains zero. They are the slopes of the two tails.
    curvature : float or ndarray
        Zero for a piecewise linear piece, which then needs a finite interval.
    shift : float or ndarray
        Where the piece is centred.
    """

    lower: Any
    upper: Any
    curvature: Any = 0.0
    shift: Any = 0.0


class Term(NamedTuple):
    """One summand of an objective: ``scale * penalty(maps[0] @ maps[1] @ ... @ x + offset)``."""

    penalty: Penalty
    scale: float = 1.0
    maps: tuple[Any, ...] = ()
    offset: Array | None = None


class Penalty:
    """A piecewise linear-quadratic function of a vector.

    Call a penalty to evaluate it, multiply it by a nonnegative number, add it to another, or
    compose it with an affine map. The results are penalties that remember their parts; only
    `dual` stacks matrices. A subclass that acts entry by entry needs to define `pieces` alone.

    Examples
    --------
    >>> import plqsolve as plq
    >>> rho = plq.L1().compose([[1.0, -1.0]], [2.0]) + 0.5 * plq.SumSquares()
    >>> rho([1.0, 4.0])  # |1 - 4 + 2| + (1 + 16)/2
    9.5
    """

    __array_ufunc__ = None  # so that np.float64(2) * rho comes to __rmul__

    @property
    def size(self) -> int | None:
        """The length of the argument, or None if any length will do."""
        return None

    def pieces(self) -> tuple[Piece, ...] | None:
        """Return the scalar dual variables of a penalty that acts entry by entry.

        Returns
        -------
        tuple of Piece, or None
            None if the penalty couples the entries of its argument.
        """
        return None

    def __call__(self, r: ArrayLike) -> float:
        """Return the value at the vector `r`."""
        vector = real_array(r, "r").ravel() if self.size is None else real_vector(r, "r", self.size)
        return self._value(vector)

    def entrywise(self, r: ArrayLike) -> Array:
        """Evaluate at each entry, without summing.

        Parameters
        ----------
        r : array_like
            The arguments.

        Returns
        -------
        ndarray
            The values, in the shape of `r`.
        """
        r = real_array(r, "r") if self.size is None else real_vector(r, "r", self.size)
        total = np.zeros(r.shape)
        for lower, upper, curvature, shift in self._entrywise_pieces("entrywise"):
            centred = r - shift
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                best = np.clip(np.where(centred == 0, 0.0, centred / curvature), lower, upper)
            total += best * (centred - 0.5 * curvature * best)
        return total

    def weighted(self, weights: ArrayLike) -> Penalty:
        """Give each entry a weight of its own.

        Parameters
        ----------
        weights : array_like, shape (size,)
            Entry ``i`` counts ``weights[i]`` times. A zero leaves that entry unpenalised.

        Returns
        -------
        Penalty
        """
        from plqsolve.penalties.calculus import Weighted

        self._entrywise_pieces("weights")
        weights = real_vector(weights, "weights", self.size).copy()
        if (weights < 0).any():
            at = int(np.argmax(weights < 0))
            raise ValueError(f"weights must be nonnegative, but entry {at} is {weights[at]}")
        return Weighted(self, weights)

    def compose(self, E: Any, e: ArrayLike | None = None) -> Penalty:
        """Return the penalty ``x -> self(E @ x + e)``.

        Parameters
        ----------
        E : array_like, sparse matrix or Operator, shape (size, n)
            The linear part. A dense one is referred to, not copied.
        e : array_like, shape (size,), optional
            The constant part.

        Returns
        -------
        Penalty
        """
        from plqsolve.penalties.calculus import Composed

        return Composed.checked(self, E, e)

    def dual(self, size: int | None = None, *, sparse: bool = False) -> PLQ:
        """Return the explicit dual representation.

        Parameters
        ----------
        size : int, optional
            The length of the argument. It may be left out if the penalty fixes it.
        sparse : bool, default False
            Whether ``C``, ``B`` and ``M`` are sparse matrices rather than arrays.

        Returns
        -------
        PLQ
            The same function, with attributes ``c``, ``C``, ``b``, ``B`` and ``M``.
        """
        from plqsolve.penalties.general import PLQ

        if size is None and self.size is None:
            raise ValueError(f"size is needed: {self!r} takes vectors of any length")
        size = whole_number(self.size if size is None else size, "size")
        if self.size not in (None, size):
            raise ValueError(f"size is {size}, but the penalty takes vectors of length {self.size}")
        blocks = self._dual_blocks(size)
        return PLQ(*(blocks if sparse else blocks.dense()))

    def __add__(self, other: Penalty) -> Penalty:
        from plqsolve.penalties.calculus import Sum

        return Sum.of(self, other) if isinstance(other, Penalty) else NotImplemented

    def __radd__(self, other: int) -> Penalty:
        # The built-in sum() starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, weight: float) -> Penalty:
        from plqsolve.penalties.calculus import Weighted

        if isinstance(weight, np.ndarray) and weight.ndim > 0:
            raise TypeError("a penalty's weight must be one number: use .weighted() for an array")
        if not isinstance(weight, Real | np.ndarray):
            return NotImplemented
        return Weighted(self, positive_number(weight, "a penalty's weight", allow_zero=True))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Penalty:
        return self * (1.0 / positive_number(divisor, "a penalty's divisor"))

    def _entrywise_pieces(self, purpose: str) -> tuple[Piece, ...]:
        pieces = self.pieces()
        if pieces is None:
            raise TypeError(f"{purpose}: {self!r} does not act entry by entry")
        return pieces

    def _value(self, r: Array) -> float:
        return float(self.entrywise(r).sum())

    def _dual_blocks(self, size: int) -> DualBlocks:
        pieces = self._entrywise_pieces("dual")
        return DualBlocks.stack([interval_blocks(size, *piece) for piece in pieces])

    def _terms(self) -> list[Term]:
        return [Term(self)]


def check_penalty(penalty: Any, name: str, size: int | None, source: str) -> None:
    """Refuse all but a penalty of `size` entries; `source` says where that number is from."""
    if not isinstance(penalty, Penalty):
        raise TypeError(f"{name} must be a penalty such as plqsolve.L1(), not {penalty!r}")
    if size is not None and penalty.size not in (None, size):
        raise ValueError(
            f"{name} takes vectors of length {penalty.size}, but {source.format(size)}"
        )
