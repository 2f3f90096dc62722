"""Directions that no term and no constraint can see, such as dummies that add up to a constant."""

import numpy as np
from scipy.linalg import lapack, qr

from plqsolve._checks import Array
from plqsolve._linalg import TINY
from plqsolve.solver.form.standard import StandardForm

_SUSPECT = 1e-12  # a squared pivot, over its diagonal entry, that may be rounding
_UNSEEN = 1e-13  # a product under this share of its terms is rounding
_REFINEMENTS = 2  # each gains the digits that the Gram matrix has left


def null_space(problem: StandardForm, gram: Array, weights: Array) -> Array | None:
    """Return a basis of them as columns, or None if `gram` is singular for another reason.

    The Gram matrix only suggests them. Each is refined, and checked against every row.
    """
    scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    factor, order, rank, _ = lapack.dpstrf(gram / scale / scale[:, None], tol=_SUSPECT)
    kept, dependent = order[:rank] - 1, order[rank:] - 1
    basis = np.zeros((len(dependent), problem.size))
    for vector, j in zip(basis, dependent, strict=True):
        vector[j] = 1.0 / scale[j]
        for _ in range(1 + _REFINEMENTS if rank else 0):
            gradient = problem.adjoint(weights * problem.apply(vector)) + problem.hessian_times(
                vector
            )
            vector[kept] -= (
                lapack.dpotrs(factor[:rank, :rank], (gradient / scale)[kept])[0] / scale[kept]
            )
        vector[np.abs(vector * scale) < _UNSEEN] = 0.0
        rows = np.abs(problem.to_duals(problem.apply(vector))) > _UNSEEN * problem.abs_apply(vector)
        if rows.any() or np.any(
            np.abs(problem.hessian_times(vector)) > _UNSEEN * problem.hessian_terms(vector)
        ):
            return None
    return basis.T if len(basis) else None


def pins_for(unseen: Array, diagonal: Array) -> Array:
    """Return columns whose squares, added to a matrix with this diagonal, hold `unseen` still.

    Of all the steps that differ along those directions, x then takes the shortest.
    """
    scale = np.sqrt(np.where(diagonal > TINY**0.5, diagonal, 1.0))[:, None]
    return scale * qr(scale * unseen, mode="economic", check_finite=False)[0]
