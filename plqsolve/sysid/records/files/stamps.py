"""Read times that are written out: dates, times of day and durations."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from plqsolve._checks import Array
from plqsolve.sysid.records import spacing
from plqsolve.sysid.records.calendars import DAY, calendar_of
from plqsolve.sysid.records.files import clocks
from plqsolve.sysid.records.files.column import Column, microseconds
from plqsolve.sysid.records.files.dates import ORDERS, is_stamp, read_date, split_stamp
from plqsolve.sysid.records.report import Report

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)?")
_MOSTLY_GAPS = 0.5  # of the span: with day and month swapped, each turn of the month is a long gap
NO_DATE = np.datetime64("1900-01-01", "us")  # the day on which strptime puts a bare time


def written(
    column: Column, texts: list[str], report: Report, orders: Iterable[str] = ORDERS
) -> pd.Index:
    """Return dates with or without a time, or times alone."""
    if all(map(_ISO.fullmatch, texts)):  # the commonest form, which pandas reads faster
        times = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        if not times.hasnans:
            return times
    dates: dict[str, int] = {}
    codes, hours = np.empty(len(texts), dtype=np.intp), True
    seconds, offsets = np.full((2, len(texts)), np.nan)
    unknown = "which is not a date or a time in a known form. Correct it, or pass time_format"
    for k, text in enumerate(texts):
        try:
            stamp = split_stamp(text)
        except ValueError:
            raise column.refuse(k, unknown) from None
        if stamp.seconds is not None:
            seconds[k], hours = stamp.seconds, hours and stamp.hours
        elif not stamp.date:
            raise column.refuse(k, unknown)
        if stamp.offset is not None:
            offsets[k] = stamp.offset
        codes[k] = dates.setdefault(stamp.date, len(dates))
    if list(dates) == [""]:
        if hours and seconds.max() > DAY and texts[0].count(":") == 1:
            report.warn(
                f"took {column.at(0)} for hours and minutes; if it is minutes and seconds, the "
                "times are 60 times too long"
            )
        return times_of_day(column, seconds - np.nan_to_num(offsets), hours, report)
    if re.fullmatch(r"\D*\d\d?\D*", next(iter(dates))) and is_stamp(texts[0]):
        # Jan-20 is a month of 2020 only if the months change faster than that number.
        numbers = np.array([re.sub(r"\D", "", date) for date in dates])
        if len(dates) < len(texts) or _changes_mostly(numbers):
            raise column.refuse(0, "whose number may be a day or a year. Pass time_format")
    readings: dict[str, Any] = {}
    furthest, clock = 0, microseconds(np.nan_to_num(seconds))
    for order in orders:
        days: list[datetime.date] = []
        for date in dates:
            if (day := read_date(date, order)) is None:
                furthest = max(furthest, int(np.argmax(codes == len(days))))
                break
            days.append(day)
        else:
            wall = np.array(days, dtype="datetime64[us]")[codes] + clock
            if not any(np.array_equal(wall, other) for other in readings.values()):
                readings[order] = wall
    if not readings:
        raise column.refuse(furthest, unknown)
    wall = pd.DatetimeIndex(_choose(column, readings, report))
    if np.isnan(offsets).all():
        return wall
    if np.isnan(offsets).any():
        raise column.refuse(
            np.isnan(offsets).argmax(), "which lacks the offset from UTC that other rows have"
        )
    return clocks.with_offsets(wall, offsets)


def share_uneven(times: Any) -> float:
    """Return the share of their span that some times spend in gaps."""
    times = pd.Index(times).unique().sort_values()
    if len(times) < 3:
        return 0.0
    if times.dtype.kind != "M":
        steps = np.diff(times.to_numpy(dtype=float))
    elif calendar := calendar_of(times):
        steps = np.diff(calendar.slots).astype(float)
    else:
        steps = np.diff((times - times[0]).total_seconds())
    usual = spacing.usual_step(steps)
    return float((steps - usual)[spacing.gaps_and_extras(steps, usual)[0]].sum() / steps.sum())


def _choose(column: Column, readings: dict[str, Any], report: Report) -> Any:
    """Return the one reading of the dates that makes a record of them."""
    # Days that are taken for years of two digits give a year that changes with every date.
    daily = {
        order: wall
        for order, wall in readings.items()
        if not _changes_mostly(pd.unique(wall.astype("datetime64[D]")).astype("datetime64[Y]"))
    }
    if 0 < len(daily) < len(readings):
        report.note(f"took the number that changes least in column {column.name!r} for the year")
        readings = daily
    if len(readings) == 1:
        return next(iter(readings.values()))
    uneven = {order: share_uneven(pd.DatetimeIndex(wall)) for order, wall in readings.items()}
    best, second = sorted(readings, key=uneven.__getitem__)[:2]
    k = int((readings[best] != readings[second]).argmax())
    if uneven[second] > _MOSTLY_GAPS > uneven[best]:
        report.warn(
            f"read the dates in column {column.name!r} {ORDERS[best]}, as only then are they "
            "evenly spaced; time_format settles it"
        )
        return readings[best]
    first = str(column.cells[0]).strip()
    options = " or ".join(f"time_format={format_of(first, o)!r} ({ORDERS[o]})" for o in readings)
    raise column.refuse(k, f"an ambiguous date. Pass {options}")


def _changes_mostly(values: Any) -> bool:
    return bool(2 * (values[1:] != values[:-1]).sum() >= len(values) - 1)


def format_of(text: str, order: str) -> str:
    """Return the format of a stamp whose date is three numbers in this order."""
    clock_first = re.match(r"\D*\d+:[\d:.,]*\d", text)
    early = len(re.findall(r"\d+", clock_first[0])) if clock_first else 0
    codes = iter([*"HMSf"[:early], *order, *"HMSf"])

    def code(digits: re.Match[str]) -> str:
        letters = [
            next(codes, "z")
            for _ in range(
                3
                if len(digits[0]) in (6, 8) and not re.search(r"\d", text[: digits.start()])
                else 1
            )
        ]
        return "".join(f"%{c}" for c in letters).replace(
            "y", "Y" if len(digits[0]) in (4, 8) else "y"
        )

    text, offsets = re.subn(r"(?<=:\d\d) ?(Z|[-+]\d\d:?\d\d)$", "", text)
    form, halves = re.subn(r"(?i)[ap]m\b", "%p", re.sub(r"\d+", code, text))
    return (form.replace("%H", "%I") if halves else form) + "%z" * offsets


def times_of_day(column: Column, seconds: Array, hours: bool, report: Report) -> pd.Index:
    """Return times that have no date: durations if they run past what a clock shows."""
    period = DAY if hours else 3600.0
    if seconds.max() > period:
        return pd.TimedeltaIndex(microseconds(seconds))
    seconds, turns = clocks.unwrapped(seconds, period)
    if len(turns):
        report.note(
            f"the clock in column {column.name!r} comes round again at {column.at(turns[0])}"
        )
    return pd.DatetimeIndex(NO_DATE + microseconds(seconds))
