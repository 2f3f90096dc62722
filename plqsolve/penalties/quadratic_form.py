"""A quadratic given by its matrix."""

from typing import Any

import numpy as np
from scipy import sparse

from plqsolve._checks import Array, real_matrix
from plqsolve.penalties.base import Penalty
from plqsolve.penalties.blocks import DualBlocks
from plqsolve.penalties.general import check_semidefinite


class QuadraticForm(Penalty):
    """The penalty ``x @ P @ x / 2``. The solver uses `P` as it is, so a sparse one stays sparse.

    Parameters
    ----------
    P : array_like or sparse matrix, shape (n, n)
        Symmetric and positive semidefinite: the whole matrix, not one triangle.

    Warns
    -----
    UserWarning
        If `P` is semidefinite only to six digits, as one from a printed table may be. A status of
        ``"optimal"`` then shows no more than that the conditions of optimality hold.

    Examples
    --------
    A quadratic program:

    >>> import plqsolve as plq
    >>> form = plq.QuadraticForm([[2.0, 1.0], [1.0, 2.0]])
    >>> plq.minimize(form, linear=[-4, 0], bounds=(0, None)).x.round(6)
    array([2., 0.])
    """

    def __init__(self, P: Any) -> None:
        self.P = real_matrix(P, "P").copy()
        if self.P.shape[0] != self.P.shape[1]:
            raise ValueError(f"P must be square, but its shape is {self.P.shape}")
        check_semidefinite(self.P, "P", lenient=True)

    @property
    def size(self) -> int:
        """The length of the argument."""
        return int(self.P.shape[0])

    def __repr__(self) -> str:
        return f"QuadraticForm(<{self.size} x {self.size}>)"

    def _value(self, r: Array) -> float:
        return max(0.5 * float(r @ (self.P @ r)), 0.0)

    def _dual_blocks(self, size: int) -> DualBlocks:
        P = sparse.csr_array(self.P)  # u @ P @ (x - u/2) is largest at u = x
        return DualBlocks(np.zeros(0), sparse.csr_array((size, 0)), np.zeros(size), P, P)
