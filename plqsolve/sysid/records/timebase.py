"""The sample time that a pandas index implies, and the checks that it is regular."""

import re
from typing import Any

import numpy as np

from plqsolve._checks import Array, Indices
from plqsolve.sysid.records import spacing
from plqsolve.sysid.records.calendars import DAY, Calendar, calendar_of

# Two sample times closer than this share are the same but for jitter.
SAME_RATE = 0.05
_ON_GRID = 0.25  # of a step: an output this near an input's time was sampled with it


def sample_time(index: Any, argument: str) -> float | None:
    """Return the step of a time index, in seconds if it holds dates or durations.

    An index that only counts the rows, or labels them with text other than ISO dates, gives None.
    """
    if index is None or len(index) < 2 or counts_rows(index):
        return None
    times = as_times(index)
    if times is None:
        return None
    if times.hasnans:
        position = int(np.argmax(times.isna()))
        raise ValueError(f"the index of {argument} has a missing time at position {position}")
    steps = np.diff(elapsed(times, times[0]))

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
    if (nominal := _working_step(times)) is not None:
        return nominal
    if (calendar := calendar_in(times)) is not None:
        steps = np.diff(calendar.slots) * calendar.seconds
    usual = float(np.median(steps)) if calendar is None else calendar.seconds
    uneven = f"the index of {argument} is not evenly spaced"
    unit = spacing.rounding_unit(steps) if calendar is None else None
    # Steps of one unit and two may as well be lost samples as rounded stamps.
    if unit is None or round(steps.min() / unit) == 1:
        gaps, extras = spacing.gaps_and_extras(steps, usual if unit is None else unit)
        if gaps.any():
            raise ValueError(
                f"{uneven}: samples are missing in the gap {at(gaps)}, "
                f"{steps[gaps][0] / (unit or usual):.3g} times the usual step. Reindex or resample "
                "to a regular grid (fill u, leave NaN in z), or pass the pieces as a list of "
                "records" + (". If the times are only rounded, drop them and pass dt" * bool(unit))
            )
        if extras.any():
            raise ValueError(
                f"{uneven}: there is an extra sample in the step {at(extras)}. Resample to a "
                "regular grid"
            )
    if change := spacing.change_of_rate(steps, 2 * SAME_RATE):
        position, before, after = change
        raise ValueError(
            f"{uneven}: its rate changes near {index[position]} (position {position}), from a mean "
            f"step of {before:.3g} to {after:.3g}. Resample to a regular grid"
        )
    mean_step = float(steps.mean())
    return None if index.dtype.kind in "iu" and mean_step == 1 else mean_step


def is_in_seconds(index: Any, dt: float | None) -> bool:
    """Return whether `dt` is the step, in seconds, of a regular index of dates or durations."""
    times = None if index is None else as_times(index)
    if dt is None or times is None or times.dtype.kind not in "mM":
        return False
    step = sample_time(index, "u")
    return step is not None and abs(step / dt - 1) < SAME_RATE


def sparser_positions(u_index: Any, z_index: Any) -> Indices | None:
    """Return where the times of z lie among those of u, if z was sampled at only some of them."""
    if u_index is None or z_index is None or not 1 < len(z_index) < len(u_index):
        return None
    dense, sparse = as_times(u_index), as_times(z_index)
    if not comparable(dense, sparse) or dense.hasnans or sparse.hasnans:
        return None
    if hasattr(z_index, "to_timestamp") and z_index.dtype != u_index.dtype:
        return None  # a longer period stands for a mean or a sum, not for one sample
    grid, times = elapsed(dense, dense[0]), elapsed(sparse, dense[0])
    positions = np.searchsorted((grid[1:] + grid[:-1]) / 2, times)
    strides = np.diff(positions)
    on_grid = np.abs(grid[positions] - times).max() <= _ON_GRID * np.median(np.diff(grid))
    return positions if on_grid and strides.min() > 0 and strides.max() > 1 else None


def require_same_index(u_index: Any, z_index: Any, where: str, z: str = "z") -> None:
    """Raise unless the two indexes, where both exist, are equal."""
    if u_index is None or z_index is None or u_index.equals(z_index):
        return
    remedy = "Align them on the same times first"
    if len(u_index) != len(z_index):
        detail = f"their lengths are {len(u_index)} and {len(z_index)}"
        if len(z_index) < len(u_index) and z == "z":
            remedy += ": z.reindex(u.index) marks the samples that z lacks as missing"
    else:
        pairs = enumerate(zip(u_index, z_index, strict=True))
        position = next((i for i, (left, right) in pairs if left != right), None)
        if position is None:
            return
        detail = f"at position {position} u has {u_index[position]} and {z} has {z_index[position]}"
    raise ValueError(f"u and {z}{where} have a different index: {detail}. {remedy}")


def common_sample_time(steps: list[float | None]) -> float | None:
    """Return the one sample time of several records."""
    known = [step for step in steps if step is not None]
    if known and max(known) > (1 + SAME_RATE) * min(known):
        raise ValueError(
            f"the records have different sample times, from {min(known):g} to {max(known):g}. "
            "Resample them to one rate"
        )
    return sum(known) / len(known) if known else None


def counts_rows(index: Any) -> bool:
    """Return whether an index is pandas's default one, or a slice of it."""
    return type(index).__name__ == "RangeIndex" and index.step == 1


def plain_index(index: Any) -> Any:
    """Return an index of periods, or in one of Arrow's types, in NumPy's."""
    import pandas as pd

    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return (
        pd.Index(index.tolist(), name=index.name)
        if isinstance(index.dtype, pd.ArrowDtype)
        else index
    )


def as_times(index: Any) -> Any:
    """Return an index as dates, durations or numbers, or None if it holds other labels."""
    import pandas as pd

    index = plain_index(index)
    if index.inferred_type in ("date", "datetime"):
        return pd.to_datetime(index, utc=True)
    if index.inferred_type == "string" and re.match(r"\d{4}-\d\d-\d\d", str(index[0])):
        return pd.to_datetime(index, utc=True, format="ISO8601", errors="coerce")
    return index if index.dtype.kind in "mMiuf" else None


def comparable(times: Any, others: Any) -> bool:
    """Return whether two results of `as_times` can be subtracted from each other."""
    if times is None or others is None:
        return False
    kinds = {
        (each.dtype.kind if each.dtype.kind in "mM" else "f", getattr(each, "tz", None) is None)
        for each in (times, others)
    }
    return len(kinds) == 1


def elapsed(times: Any, origin: Any) -> Array:
    """Return the time since `origin`, in seconds for dates and durations."""
    if times.dtype.kind in "mM":
        return np.asarray((times - origin).total_seconds(), dtype=float)
    return times.to_numpy(dtype=float, na_value=np.nan) - float(origin)


def calendar_in(times: Any) -> Calendar | None:
    """Return the calendar that a result of `as_times` follows, if it does."""
    return calendar_of(times) if times.dtype.kind == "M" else None


def _working_step(times: Any) -> float | None:
    """Return the step of an index whose frequency skips nights, weekends or holidays."""
    freq = getattr(times, "freq", None)
    seconds = {"BusinessDay": DAY, "BusinessHour": 3600.0}
    kind = type(freq).__name__.removeprefix("Custom")
    return freq.n * seconds[kind] if freq is not None and kind in seconds else None
