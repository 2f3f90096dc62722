"""Set unpenalised columns apart from the others, as the active-set methods need them."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import svd

from plqsolve._checks import Array

_RANK = 1e-14  # a singular value under this share of the largest is rounding

#: Takes H, z, decreasing gammas and the number of free columns; returns x and the slopes u.
Method = Callable[[Array, Array, Array, int], tuple[Array, Array]]


def apart_from_free(
    method: Method, H: Array, z: Array, gammas: Array, free: int
) -> tuple[Array, Array]:
    """Run the method with the free columns made orthonormal and projected out of the rest.

    This changes only the meaning of the free variables, and rids the data of large offsets.
    """
    if free == 0:
        return method(H, z, gammas, 0)
    penalised = H.shape[1] - free
    lengths = np.linalg.norm(H[:, penalised:], axis=0)
    lengths[lengths == 0] = 1.0
    basis, values, turn = svd(H[:, penalised:] / lengths, full_matrices=False)
    rank = int(np.count_nonzero(values > _RANK * values[0]))
    basis, back = basis[:, :rank], turn[:rank] / values[:rank, None] / lengths
    rest, parts = np.column_stack([H[:, :penalised], z]), np.zeros((rank, penalised + 1))
    for _ in range(2):
        part = basis.T @ rest
        rest -= basis @ part
        parts += part
    H, z = np.hstack([rest[:, :-1], basis]), rest[:, -1].copy()
    x, u = method(H, z, gammas, rank)
    y = x[:, :penalised]
    restored = (x[:, penalised:] + parts[:, -1] - y @ parts[:, :-1].T) @ back
    return np.hstack([y, restored]), u
