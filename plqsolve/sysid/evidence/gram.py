"""The Gram matrices of a regressor under any prior, which outputs with the same inputs share."""

from functools import cached_property
from typing import Any

from scipy.linalg import blas

from plqsolve._checks import Array
from plqsolve.sysid.evidence.tridiagonal import Reduction
from plqsolve.sysid.prior import Factor

_SMALL_REDUCTION = 2**17  # entries: a mebibyte


class CompressedRegressor:
    """A short matrix R with RᵀR = ΦᵀΦ, as `root`. `sizes` are the inputs' standard deviations."""

    def __init__(self, root: Array, sizes: Array) -> None:
        self.root, self.sizes, self.n = root, sizes, root.shape[1] // len(sizes)
        self._reductions: dict[Any, Reduction | None] = {}

    def is_wide(self, factor: Factor) -> bool:
        """Whether H = R L has fewer rows than columns."""
        return len(self.root) < factor.size

    def gram(self, factor: Factor) -> Array:
        """Return the lower triangle of the smaller of HᵀH and HHᵀ, with zeros above it."""
        if factor.cumulative and not self.is_wide(factor):
            return factor.between(self._gram_of_sums).T
        H = factor.after(self.root)  # BLAS takes the transpose of a C array without a copy
        return blas.dsyrk(1.0, H.T, trans=self.is_wide(factor), lower=True)

    def reduction(self, factor: Factor) -> Reduction:
        """Return `gram` in tridiagonal form. A large one is kept only if asked for twice."""
        reduction = self._reductions.get(factor.key) or Reduction(self.gram(factor))
        worth_keeping = factor.key in self._reductions or factor.size**2 <= _SMALL_REDUCTION
        self._reductions[factor.key] = reduction if worth_keeping else None
        return reduction

    @cached_property
    def _gram_of_sums(self) -> Array:
        """The Gram matrix of R's columns, summed cumulatively over each input's taps."""
        root = self.root
        sums = root.reshape(len(root), -1, self.n).cumsum(axis=2).reshape(root.shape)
        return blas.dsyrk(1.0, sums.T, lower=True).T
