"""The optimality conditions of a PLQ problem, as explicit dense matrices.

These are the objects of Section 4 of Aravkin, Burke and Pillonetto (2018), with the corrections
listed in the book's concordance. They are for study, on small problems; `plqsolve.minimize`
never forms them.

The symbols are the paper's:

=============  ===========================================================================
c, C, b, B, M  the penalty: rho(y) is the supremum of u'(b + By) - u'Mu/2 over C'u <= c
A, a           the constraints A'y <= a
y, u           the unknown and the dual variable
s, q           the slacks and the multipliers of C'u <= c
r, w           the slacks and the multipliers of A'y <= a
chi            all of them in one vector, in the order (q, w, u, y, s, r)
mu             the barrier parameter: the value that each product q*s and w*r is to take
Q, W, S, R     the diagonal matrices of q, w, s, r
=============  ===========================================================================
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from plqsolve._checks import real_array
from plqsolve.penalties import PLQ

__all__ = ["MLCP", "Variables"]


class Variables(NamedTuple):
    """The six blocks of a point chi; ``np.concatenate`` joins them again."""

    q: np.ndarray
    w: np.ndarray
    u: np.ndarray
    y: np.ndarray
    s: np.ndarray
    r: np.ndarray


class MLCP:
    """The mixed linear complementarity problem of minimising ``rho(y)`` over ``A.T @ y <= a``.

    Its solutions satisfy ``(s, r, 0, 0) = matrix @ (q, w, u, y) + vector`` with nonnegative
    q, w, s, r and ``q @ s + w @ r = 0``.

    Parameters
    ----------
    rho : PLQ
        The objective in explicit form, such as ``objective.dual(n)``.
    A : array_like, shape (n, p), optional
        One constraint in each *column*, as in the paper.
    a : array_like, shape (p,), optional
        The right-hand sides of the constraints.

    Attributes
    ----------
    c, C, b, B, M, A, a : ndarray
        Dense, read-only copies of the data.
    pairs : int
        The number of complementary pairs: the entries of q and w together.
    size : int
        The length of a point chi.

    Examples
    --------
    Minimise ``|y|`` subject to ``y >= 1``. At the solution, y = 1, the penalty's slope u = 1 is
    balanced by the constraint's multiplier w = 1.

    >>> import plqsolve as plq
    >>> from plqsolve.solver.mlcp import MLCP
    >>> absolute = plq.PLQ(c=[1, 1], C=[[1, -1]], b=[0], B=[[1]], M=[[0]])
    >>> problem = MLCP(absolute, A=[[-1]], a=[-1])
    >>> problem.is_injective()
    True
    >>> problem.F([1, 0, 1, 1, 1, 0, 2, 0], mu=0)
    array([0., 0., 0., 0., 0., 0., 0., 0.])
    """

    def __init__(self, rho: PLQ, A: Any = None, a: Any = None) -> None:
        if not isinstance(rho, PLQ):
            raise TypeError(
                f"rho must be an explicit PLQ, not {type(rho).__name__}; pass rho.dual(n)"
            )
        if (A is None) != (a is None):
            raise ValueError("A and a must be given together")
        self.c, self.C = _dense("c", rho.c), _dense("C", rho.C)
        self.b, self.B, self.M = _dense("b", rho.b), _dense("B", rho.B), _dense("M", rho.M)
        k, n = self.B.shape
        self.A = _dense("A", np.zeros((n, 0)) if A is None else A)
        self.a = _dense("a", np.zeros(0) if a is None else a)
        if self.A.ndim != 2 or self.A.shape[0] != n:
            raise ValueError(
                f"A must have shape ({n}, p), one constraint in each column; got {self.A.shape}"
            )
        if self.a.shape != self.A.shape[1:]:
            raise ValueError(
                f"a must have shape {self.A.shape[1:]}, one entry for each column of A; "
                f"got {self.a.shape}"
            )
        self.pairs = self.c.size + self.a.size
        self.size = 2 * self.pairs + k + n

    def __repr__(self) -> str:
        k, n = self.B.shape
        return f"MLCP(n={n}, k={k}, l={self.c.size}, p={self.a.size})"

    @property
    def matrix(self) -> np.ndarray:
        """The matrix that multiplies (q, w, u, y). Its symmetric part is diag(0, 0, M, 0)."""
        faces = scipy.linalg.block_diag(self.C, self.A)
        n = self.B.shape[1]
        saddle = np.block([[self.M, -self.B], [self.B.T, np.zeros((n, n))]])
        return np.block([[np.zeros((self.pairs, self.pairs)), -faces.T], [faces, saddle]])

    @property
    def vector(self) -> np.ndarray:
        """The constant term (c, a, -b, 0)."""
        return np.concatenate([self.c, self.a, -self.b, np.zeros(self.B.shape[1])])

    @property
    def H(self) -> np.ndarray:
        """The paper's calligraphic H: the columns of `matrix` that multiply (u, y)."""
        return self.matrix[:, self.pairs :]

    def is_injective(self) -> bool:
        """Tell whether `H` is injective, which makes every Newton step well defined.

        That is so exactly when no nonzero u is in the null spaces of M, B' and C' at once, and no
        nonzero y is in those of B and A'. The second part holds whenever B is injective.
        """
        return _no_common_null_vector(self.M, self.B.T, self.C.T) and _no_common_null_vector(
            self.B, self.A.T
        )

    def split(self, chi: Any) -> Variables:
        """Return copies of the blocks (q, w, u, y, s, r) of a point or a direction."""
        chi = _dense("chi", chi).copy()
        if chi.shape != (self.size,):
            raise ValueError(f"chi must have shape ({self.size},); got {chi.shape}")
        lengths = [self.c.size, self.a.size, *self.B.shape, self.c.size]
        return Variables(*np.split(chi, np.cumsum(lengths)))

    @property
    def positive(self) -> np.ndarray:
        """A mask of the entries of chi that must stay positive: those of q, w, s and r."""
        return np.repeat([True, False, True], [self.pairs, sum(self.B.shape), self.pairs])

    def gap(self, chi: Any) -> float:
        """Return q's + w'r, which is the duality gap once the linear equations hold."""
        q, w, _, _, s, r = self.split(chi)
        return float(q @ s + w @ r)

    def F(self, chi: Any, mu: float) -> np.ndarray:
        """Evaluate the relaxed optimality conditions F_mu at a point.

        Parameters
        ----------
        chi : array_like, shape (size,)
            The point.
        mu : float
            The barrier parameter. At 0 these are the KKT equations.

        Returns
        -------
        ndarray, shape (size,)
            The residuals of the linear equations, followed by the `pairs` products less mu.
        """
        if not 0 <= mu < np.inf:
            raise ValueError(f"mu must be finite and nonnegative; got {mu}")
        q, w, u, y, s, r = self.split(chi)
        return np.concatenate(
            [
                self.C.T @ u + s - self.c,
                self.A.T @ y + r - self.a,
                self.M @ u + self.C @ q - self.B @ y - self.b,
                self.B.T @ u + self.A @ w,
                q * s - mu,
                w * r - mu,
            ]
        )

    def jacobian(self, chi: Any) -> np.ndarray:
        """Return the derivative of `F` with respect to chi, which does not depend on mu."""
        q, w, _, _, s, r = self.split(chi)
        pairs, free = self.pairs, sum(self.B.shape)
        linear = self.matrix
        linear[:pairs] *= -1  # F has "slack minus right-hand side" in these rows
        return np.block(
            [
                [linear, np.eye(pairs + free, pairs)],
                [np.diag(np.r_[s, r]), np.zeros((pairs, free)), np.diag(np.r_[q, w])],
            ]
        )

    def T(self, chi: Any) -> np.ndarray:
        """Return T = M + C Q inv(S) C', at a point with positive q, w, s and r."""
        q, _, _, _, s, _ = self._interior(chi)
        return self.M + (self.C * (q / s)) @ self.C.T

    def Omega(self, chi: Any) -> np.ndarray:
        """Return Omega = B' inv(T) B + A W inv(R) A', at a point with positive q, w, s and r.

        Raises
        ------
        ValueError
            If T is singular, that is, if M and C' have a common null vector.
        """
        _, w, _, _, _, r = self._interior(chi)
        if not _no_common_null_vector(self.M, self.C.T):
            raise ValueError("Omega is undefined: T is singular, as M and C' share a null vector")
        return self.B.T @ np.linalg.solve(self.T(chi), self.B) + (self.A * (w / r)) @ self.A.T

    def _interior(self, chi: Any) -> Variables:
        blocks = self.split(chi)
        if np.any(np.concatenate(blocks)[self.positive] <= 0):
            raise ValueError("chi must have positive q, w, s and r")
        return blocks


def _dense(name: str, value: Any) -> np.ndarray:
    """Return a read-only copy of real, finite data."""
    array = real_array(value, name).copy()
    array.flags.writeable = False
    return array


def _no_common_null_vector(*matrices: np.ndarray) -> bool:
    """Tell whether the stacked matrices have independent columns, whatever their units."""
    stack = np.vstack(matrices)
    for axis in (1, 0):
        largest = np.abs(stack).max(axis=axis, keepdims=True, initial=0.0)
        stack = stack / np.where(largest > 0, largest, 1.0)
    return bool(np.linalg.matrix_rank(stack) == stack.shape[1])
