"""Paths for a quadratic regulariser, with a piecewise linear or a smooth loss.

Every method takes decreasing weights and returns a row of x and of the loss's slopes u for each.
The last `free` columns of H are unpenalised, and y is x without them. The methods need them
orthonormal, and orthogonal to the other columns and to z: `apart_from_free` sees to that.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr
from scipy.linalg.blas import dgemv, dsyrk
from scipy.linalg.lapack import dposv

from plqsolve._checks import Array
from plqsolve._linalg import TINY
from plqsolve.penalties import Piece
from plqsolve.penalties.special import Kinked
from plqsolve.solver.shortcuts.active_set import follow

_NEWTON_STEPS = 100
_UNFELT = 1e-14  # a change of the residuals, over the data, that is rounding
_TETHER = 1e-14  # the curvature of a free variable that only tails see: just above rounding
_LINE_SEARCH = 1e-6  # its relative accuracy: the last step is exact anyway


def kinked_path(H: Array, z: Array, loss: Kinked, weights: Array, free: int) -> tuple[Array, Array]:
    """Minimise ρ(z - Hx) + weight·‖y‖²/2 for a piecewise linear loss."""
    _, kinks, slopes = loss
    penalised = H.shape[1] - free
    squares = np.einsum("ij,ij->j", H, H)
    # A column too short to move any residual is left out, and its variable filled in afterwards.
    kept = squares * np.abs(slopes).max() >= _UNFELT * weights[-1] * np.median(np.abs(z))
    kept[penalised:] = kept[np.argmax(squares[:penalised])] = True
    scale = np.ones(H.shape[1])  # the method wants free columns as long as the longest other
    scale[penalised:] = np.sqrt(squares[:penalised].max()) or 1.0
    A = H.compress(kept, axis=1)
    A *= scale[kept]
    found, u = follow(A, z, np.zeros(A.shape[1]), kinks, slopes, weights, free)
    np.clip(u, slopes[0], slopes[-1], out=u)
    x = np.empty((len(weights), len(kept)))
    x[:, ~kept] = u @ H[:, ~kept] / weights[:, None]
    x[:, kept] = found * scale[kept]
    return x, u


def smooth_path(
    H: Array, z: Array, pieces: Sequence[Piece], weights: Array, free: int
) -> tuple[Array, Array]:
    """Minimise ρ(z - Hx) + weight·‖y‖²/2 for a loss whose pieces all have curvature.

    Newton's method, from the previous solution, ends when no residual changes its piece.
    """
    from scipy.optimize import brentq  # slow to import, and no other route needs it

    m, n = H.shape
    if n - free > m:  # y lies in the row space
        rows, triangle = qr(H[:, : n - free].T, mode="economic")
        x, u = smooth_path(np.hstack([triangle.T, H[:, n - free :]]), z, pieces, weights, free)
        return np.hstack([x[:, :m] @ rows.T, x[:, m:]]), u
    lower, upper, curvature, shift = np.array(pieces, float).T[:, :, None]

    def slope(r: Array) -> Array:
        return np.clip((r - shift) / curvature, lower, upper).sum(axis=0)

    def zones(r: Array) -> Array:  # of each piece: 0 in its parabola, -1 and 1 in its tails
        u = (r - shift) / curvature
        return 1.0 * (u >= upper) - (u <= lower)

    def descent(t: float, r: Array, rate: Array, start: float, growth: float) -> float:
        return float(np.einsum("i,i", slope(r - t * rate), rate)) - start - t * growth

    Ht = np.asfortranarray(H.T)
    penalised = np.arange(n) < n - free
    xs, us = np.empty((len(weights), n)), np.empty((len(weights), m))
    x, r, gram, bends = np.zeros(n), z.copy(), np.zeros((n, n), order="F"), np.zeros(m)
    for point, weight in enumerate(weights):
        ridge = weight * penalised
        for _ in range(_NEWTON_STEPS):
            zone = zones(r)
            change = ((zone == 0) / curvature).sum(axis=0) - bends
            for sign in (1.0, -1.0):
                if (changed := np.flatnonzero(sign * change > 0)).size:
                    block = H[changed] * np.sqrt(sign * change[changed, None])
                    gram = dsyrk(sign, block.T, 1.0, gram, overwrite_c=True)
            bends += change
            newton = gram.copy(order="F")
            newton[np.diag_indices(n)] += np.where(penalised, weight, _TETHER / curvature.min())
            _, step, failed = dposv(newton, dgemv(1.0, Ht, slope(r)) - ridge * x, overwrite_a=True)
            if failed:
                break
            rate = dgemv(1.0, Ht, step, trans=1)
            line = (r, rate, (ridge * x * step).sum(), (ridge * step * step).sum())
            length, exact = 1.0, np.array_equal(zones(r - rate), zone)
            if not exact and descent(1.0, *line) < 0 < descent(0.0, *line):
                length = brentq(
                    descent, 0.0, 1.0, args=line, xtol=TINY, rtol=_LINE_SEARCH, disp=False
                )
            x, r = x + length * step, r - length * rate
            if exact:
                break
        xs[point], us[point] = x, slope(r)  # the step's own r: a fresh one would add its rounding
        r = z - dgemv(1.0, Ht, x, trans=1)
    return xs, us
