"""Medians that cost less than NumPy's."""

import numpy as np

from plqsolve._checks import Array

_SAMPLE = 500  # enough to place a median within a few per cent of the ranks


def median(values: Array) -> float:
    """Return the median of a vector without NaN, from one partition where NumPy makes three."""
    half = len(values) // 2
    parted = np.partition(values, half)
    return float(parted[half] if len(values) % 2 else (parted[:half].max() + parted[half]) / 2)


def rough_median(values: Array) -> float:
    """Return the median of an evenly spaced sample of the values."""
    sample = np.sort(values[:: 1 + values.size // _SAMPLE])
    return float(sample[sample.size // 2])
