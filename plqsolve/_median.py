"""A median that costs the same for a record of any length."""

import numpy as np

from plqsolve._checks import Array

_SAMPLE = 500  # enough to place a median within a few per cent of the ranks


def rough_median(values: Array) -> float:
    """Return the median of an evenly spaced sample of the values."""
    sample = np.sort(values[:: 1 + values.size // _SAMPLE])
    return float(sample[sample.size // 2])
