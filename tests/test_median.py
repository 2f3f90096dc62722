"""The quick median, against NumPy's."""

import numpy as np
import pytest

from plqsolve._median import median


@pytest.mark.parametrize("size", [1, 2, 3, 4, 99, 100])
def test_the_median_is_that_of_numpy(size):
    rng = np.random.default_rng(size)
    for values in (rng.standard_cauchy(size), rng.integers(0, 3, size).astype(float)):
        given = values.copy()
        assert median(given) == np.median(values)
        assert (given == values).all()
