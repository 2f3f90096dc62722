"""Look into penalties: recognise the simple ones, and fit one to a longer or shorter vector."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from plqsolve._checks import Array, Indices
from plqsolve.penalties.base import Penalty, Piece


class Kinked(NamedTuple):
    """A piecewise linear penalty, whose slope is ``slopes[k]`` just below ``kinks[k]``."""

    pieces: tuple[Piece, ...]
    kinks: Array
    slopes: Array

    def split(self, u: Array) -> Array:
        """Return the dual variables of the pieces, along the last axis, that add up to slopes u."""
        shares, below = [u] * len(self.pieces), self.slopes[0]
        for k in sorted(range(len(shares)), key=lambda k: self.pieces[k].shift):
            lower, upper, _, _ = self.pieces[k]
            shares[k] = np.minimum(np.maximum(u + (lower - below), lower), upper)
            below += upper - lower
        return np.concatenate(shares, axis=-1)


def uniform_pieces(penalty: Penalty) -> tuple[Piece, ...] | None:
    """Return the pieces of a penalty that treats every entry alike."""
    pieces = penalty.pieces() if penalty.size is None else None
    return None if pieces is None else tuple(Piece(*map(float, piece)) for piece in pieces)


def as_kinked(penalty: Penalty) -> Kinked | None:
    """Describe a penalty that is piecewise linear and treats every entry alike."""
    pieces = uniform_pieces(penalty)
    if not pieces or not all(p.curvature == 0 < p.upper - p.lower < np.inf for p in pieces):
        return None
    kinks = sorted({piece.shift for piece in pieces})
    slopes = [sum(p.upper if p.shift <= k else p.lower for p in pieces) for k in (-np.inf, *kinks)]
    return Kinked(pieces, np.array(kinks), np.array(slopes))


def square_weight(penalty: Penalty) -> float | None:
    """Return w if the penalty is w times the sum of squares."""
    pieces = uniform_pieces(penalty)
    if not pieces or not all(
        -p.lower == p.upper == np.inf and p.shift == 0 < p.curvature for p in pieces
    ):
        return None
    return sum(0.5 / piece.curvature for piece in pieces)


def leading_square_weight(penalty: Penalty, size: int) -> tuple[float | None, int]:
    """Return w and k if the penalty is w times the sum of squares of the first k entries."""
    pieces = penalty.pieces()
    if penalty.size is None or pieces is None or len(pieces) != 1:
        return square_weight(penalty), size
    fields = np.empty((len(Piece._fields), size))
    fields[0], fields[1], fields[2], fields[3] = pieces[0]
    count, curvature = int(np.count_nonzero(fields[1])), fields[2, 0]
    squares = (np.array([-np.inf, np.inf, curvature, 0.0]) == fields[:, :count].T).all()
    if count and curvature > 0 and squares and not fields[:2, count:].any():
        return 0.5 / float(curvature), count
    return None, size


def one_norm_weight(penalty: Penalty) -> float | None:
    """Return λ if the penalty is λ‖x‖₁."""
    match uniform_pieces(penalty):
        case (Piece(lower, upper, 0.0, 0.0),) if 0 < -lower == upper < np.inf:
            return upper
    return None


@dataclass(frozen=True, eq=False)
class Entrywise(Penalty):
    """A penalty of `length` entries, given by its pieces."""

    parts: tuple[Piece, ...]
    length: int

    @property
    def size(self) -> int:
        """The length of the argument."""
        return self.length

    def pieces(self) -> tuple[Piece, ...]:
        """Return the pieces."""
        return self.parts


def restricted(pieces: tuple[Piece, ...], entries: Indices) -> tuple[Piece, ...]:
    """Return the pieces of some of the entries."""
    return tuple(Piece(*(f[entries] if np.ndim(f) else f for f in piece)) for piece in pieces)


def on_leading_entries(penalty: Penalty, count: int, total: int) -> Penalty:
    """Return the penalty of the first `count` of `total` entries, entrywise if it can be."""
    if count == total:
        return penalty
    pieces = penalty.pieces() if count else (Piece(0.0, 0.0),)
    if pieces is None:
        return penalty.compose(sparse.eye_array(count, total, format="csr"))
    padded = np.zeros((len(pieces), len(Piece._fields), total))
    for fields, piece in zip(padded, pieces, strict=True):
        for field, value in zip(fields, piece, strict=True):
            field[:count] = value
    return Entrywise(tuple(Piece(*fields) for fields in padded), total)
