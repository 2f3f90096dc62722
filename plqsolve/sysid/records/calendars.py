"""Dates that are evenly spaced in a calendar, though not in seconds."""

from typing import Any, NamedTuple

import numpy as np

from plqsolve._checks import Indices

DAY = 86400.0
MONTH = 365.2425 / 12 * DAY
_WANDER = 3  # days by which a month's first or last working day, or its middle, moves about


class Calendar(NamedTuple):
    """Dates, counted in the steps of a calendar."""

    unit: str  # "month" or "business day"
    length: int  # of a step, in that unit
    slots: Indices  # the number of steps from the first date to each

    @property
    def seconds(self) -> float:
        """The nominal step: a month has its mean length, and a business day is a day."""
        return self.length * (MONTH if self.unit == "month" else DAY)


def calendar_of(dates: Any) -> Calendar | None:
    """Return the calendar that a rising DatetimeIndex follows, perhaps with gaps, if any does."""
    if type(dates.freq).__name__ in ("Day", "Hour", "Week"):
        return None
    days = dates.tz_localize(None).to_numpy().astype("datetime64[D]")
    steps = np.diff(days).astype(int)
    if len(steps) == 0 or steps.min() < 1:
        return None
    months = days.astype("datetime64[M]")
    slots, following = (months - months[0]).astype(np.intp), months + np.timedelta64(1, "M")
    wander = min(np.ptp(days - months), np.ptp(following - days)).astype(int)
    every_few_weeks = wander > 0 and len(steps) > 1 and np.ptp(steps) == 0
    if np.diff(slots).min() > 0 and wander <= _WANDER and not every_few_weeks:
        length = int(np.gcd.reduce(slots))
        return Calendar("month", length, slots // length)
    if np.is_busday(days).all():
        slots = np.busday_count(days[0], days).astype(np.intp)
        skips_a_weekend = ((np.diff(slots) == 1) & (steps > 1)).any()
        if skips_a_weekend:
            return Calendar("business day", 1, slots)
    return None
