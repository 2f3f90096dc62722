"""A PLQ function given by the matrices of its dual representation."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from plqsolve._checks import Array, real_matrix, real_vector
from plqsolve._linalg import TINY
from plqsolve.penalties.base import Penalty
from plqsolve.penalties.blocks import DualBlocks

_ROUNDING = 1e-10  # relative errors of a matrix that was computed, with some cancellation
_SIX_DIGITS = 5e-6  # and of one that was printed
_SMALLEST = 1e-14  # of the largest entry: what a diagonal entry of zero stands for


class PLQ(Penalty):
    """Any piecewise linear-quadratic function, by its dual representation.

    Its value at ``y`` is the supremum of ``u @ (b + B @ y) - u @ M @ u / 2`` over the polyhedron
    ``C.T @ u <= c`` (Definition 3.1 of Aravkin, Burke and Pillonetto). That may be infinite, and
    minimising the function then keeps ``y`` where it is finite. The matrices may be dense or
    sparse, and `B` need not be injective.

    Parameters
    ----------
    c : array_like, shape (l,)
        The limits of the polyhedron. They are nonnegative, so that it contains the origin.
    C : array_like or sparse matrix, shape (k, l)
        A column for each inequality. With none, or as ``[]``, ``u`` is free.
    b : array_like, shape (k,)
        The constant part of the argument.
    B : array_like or sparse matrix, shape (k, n)
        The linear part of the argument.
    M : array_like or sparse matrix, shape (k, k)
        Symmetric and positive semidefinite.

    Examples
    --------
    Huber's loss of one number, with ``u`` between -1 and 1:

    >>> import plqsolve as plq
    >>> rho = plq.PLQ(c=[1, 1], C=[[1, -1]], b=[0], B=[[1]], M=[[1]])
    >>> rho([3.0])
    2.5
    """

    def __init__(self, c: ArrayLike, C: Any, b: ArrayLike, B: Any, M: Any) -> None:
        self.B = real_matrix(B, "B").copy()
        duals = self.B.shape[0]
        C = np.zeros((duals, 0)) if isinstance(C, list | tuple) and not C else C
        self.C = real_matrix(C, "C", allow_empty=True).copy()
        self.M = real_matrix(M, "M").copy()
        if self.C.shape[0] != duals:
            raise ValueError(
                f"C has shape {self.C.shape}, but it needs {duals} rows like B: "
                "the polyhedron is C.T @ u <= c"
            )
        if self.M.shape != (duals, duals):
            raise ValueError(f"M has shape {self.M.shape}, but B has {duals} rows")
        self.b = real_vector(b, "b", duals).copy()
        self.c = real_vector(c, "c", self.C.shape[1]).copy()
        if (self.c < 0).any():
            raise ValueError("c must be nonnegative, so that the polyhedron contains the origin")
        check_semidefinite(self.M, "M")

    @property
    def size(self) -> int:
        """The length of the argument."""
        return int(self.B.shape[1])

    def __repr__(self) -> str:
        duals, inequalities = self.C.shape
        return (
            f"<PLQ of {self.size} variables: {duals} dual variables, {inequalities} inequalities>"
        )

    def _value(self, r: Array) -> float:
        from plqsolve.penalties.supremum import supremum

        rounding = _ROUNDING * (np.abs(self.b) + abs(self.B) @ np.abs(r))
        return supremum(self._dual_blocks(self.size), self.b + self.B @ r, rounding)

    def _dual_blocks(self, size: int) -> DualBlocks:
        C, B, M = (sparse.csr_array(matrix) for matrix in (self.C, self.B, self.M))
        return DualBlocks(self.c, C, self.b, B, M)


def check_semidefinite(matrix: Any, name: str, *, lenient: bool = False) -> None:
    """Refuse a matrix that is not symmetric and positive semidefinite, but for rounding.

    If `lenient`, one that is so to the six digits of a printed table passes with a warning.
    """
    M = sparse.csr_array(matrix)
    if abs(M - M.T).max() > _ROUNDING * abs(M).max():
        raise ValueError(f"{name} must be symmetric")
    diagonal = M.diagonal()
    if (diagonal >= 0).all():
        if (2 * diagonal >= abs(M).sum(axis=1)).all():  # Gershgorin's discs show it
            return
        if _has_positive_pivots(M, _ROUNDING * (diagonal + _SMALLEST * abs(M).max())):
            return
        scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        if lenient and _has_positive_pivots(M, _SIX_DIGITS * scale * (abs(M) @ (1 / scale)) + TINY):
            message = f"{name} is semidefinite only to six digits, so a minimum may be a local one"
            warnings.warn(message, stacklevel=3)
            return
    raise ValueError(f"{name} must be positive semidefinite, but it has a negative eigenvalue")


def _has_positive_pivots(M: Any, nudge: Array) -> bool:
    """Eliminate M, nudged, on its diagonal: the pivots have the eigenvalues' signs."""
    from scipy.sparse.linalg import splu

    try:
        factors = splu(
            sparse.csc_array(M + sparse.diags_array(nudge)),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
