"""The sample time that a pandas index implies, and the checks that it is regular."""

import re
from typing import Any

import numpy as np

from plqsolve._checks import Array

# Two sample times closer than this share are the same but for jitter, or the lengths of months.
SAME_RATE = 0.05
_GAP, _LATE = 1.8, 1.5  # usual steps: one so long is a gap, or may be one
_SLIP = 0.75  # of a step: times that stay so far out have lost or gained a sample
_STRETCH, _STRETCHES = 20, 10  # the fewest steps that give a rate, and the most rates compared
_JITTERS = 8  # standard errors, well beyond the range of ten means


def sample_time(index: Any, argument: str) -> float | None:
    """Return the mean step of a time index, in seconds if it holds dates or durations.

    An index that only counts the rows, or labels them with text other than ISO dates, gives None.
    """
    if index is None or len(index) < 2:
        return None
    if type(index).__name__ == "RangeIndex" and index.step == 1:
        return None
    times = _as_times(index)
    if times is None:
        return None
    if np.isnan(times).any():
        position = int(np.argmax(np.isnan(times)))
        raise ValueError(f"the index of {argument} has a missing time at position {position}")
    steps = np.diff(times)

    def at(faulty: Any) -> str:
        position = int(np.argmax(faulty))
        return f"from {index[position]} to {index[position + 1]} (position {position + 1})"

    if (steps < 0).any():
        raise ValueError(
            f"the index of {argument} is not sorted: it goes back {at(steps < 0)}. Use "
            "sort_index(), or pass separate experiments as a list of records"
        )
    if (steps == 0).any():
        raise ValueError(
            f"the index of {argument} has a duplicate time: it repeats {at(steps == 0)}. "
            "Keep one row for each time"
        )
    usual = float(np.median(steps))
    # A dropped sample delays all later times for good, whereas jitter is soon made up.
    lateness = np.r_[0.0, np.cumsum(steps / usual - 1)]
    before, after = np.r_[0.0, lateness[:-2]], np.r_[lateness[2:], lateness[-1]]
    gaps = (steps > _GAP * usual) | ((steps > _LATE * usual) & (after - before > _SLIP))
    if gaps.any():
        raise ValueError(
            f"the index of {argument} is not evenly spaced: samples are missing in the gap "
            f"{at(gaps)}, {steps[gaps][0] / usual:.3g} times the usual step. Reindex or resample "
            "to a regular grid (fill u, leave NaN in z), or pass the pieces as a list of records"
        )
    crowded = (steps < 0.5 * usual) & (after - before < -_SLIP)
    if crowded.any():
        raise ValueError(
            f"the index of {argument} is not evenly spaced: there is an extra sample in the step "
            f"{at(crowded)}. Resample to a regular grid"
        )
    _require_one_rate(steps, argument)
    mean_step = float(times[-1] - times[0]) / len(steps)
    return None if index.dtype.kind in "iu" and mean_step == 1 else mean_step


def require_same_index(u_index: Any, z_index: Any, where: str) -> None:
    """Raise unless the two indexes, where both exist, are equal."""
    if u_index is None or z_index is None or u_index.equals(z_index):
        return
    if len(u_index) != len(z_index):
        detail = f"their lengths are {len(u_index)} and {len(z_index)}"
    else:
        pairs = enumerate(zip(u_index, z_index, strict=True))
        position = next((i for i, (left, right) in pairs if left != right), None)
        if position is None:
            return
        detail = f"at position {position} u has {u_index[position]} and z has {z_index[position]}"
    raise ValueError(
        f"u and z{where} have a different index: {detail}. Align them on the same times first"
    )


def common_sample_time(steps: list[float | None]) -> float | None:
    """Return the one sample time of several records."""
    known = [step for step in steps if step is not None]
    if known and max(known) > (1 + SAME_RATE) * min(known):
        raise ValueError(
            f"the records have different sample times, from {min(known):g} to {max(known):g}. "
            "Resample them to one rate"
        )
    return sum(known) / len(known) if known else None


def _require_one_rate(steps: Array, argument: str) -> None:
    """Raise if the mean step differs between stretches of a record by more than jitter explains."""
    if len(steps) < 2 * _STRETCH:
        return
    stretches = np.array_split(steps, min(len(steps) // _STRETCH, _STRETCHES))
    means = np.array([stretch.mean() for stretch in stretches])
    jitter = np.median(np.abs(np.diff(steps))) / np.sqrt(len(stretches[-1]))
    if np.ptp(means) > max(2 * SAME_RATE * means.min(), _JITTERS * jitter):
        raise ValueError(
            f"the index of {argument} is not evenly spaced: its rate changes, with mean steps from "
            f"{means.min():.3g} to {means.max():.3g}. Resample to a regular grid"
        )


def _as_times(index: Any) -> Array | None:
    if type(index).__name__ == "PeriodIndex":
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        import pandas as pd

        index = pd.to_datetime(index, utc=True)
    elif index.inferred_type == "string" and re.match(r"\d{4}-\d\d-\d\d", str(index[0])):
        import pandas as pd

        index = pd.to_datetime(index, utc=True, format="ISO8601", errors="coerce")
    if index.dtype.kind in "mM":
        return np.asarray((index - index.min()).total_seconds(), dtype=float)
    if index.dtype.kind in "iuf":
        return index.to_numpy(dtype=float, na_value=np.nan)
    return None
