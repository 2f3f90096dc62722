"""Read a column of times, and tell numbers that count from numbers that are dates."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from plqsolve._checks import Array
from plqsolve.sysid.records.calendars import DAY
from plqsolve.sysid.records.files import clocks
from plqsolve.sysid.records.files.column import Column, as_texts, filled, joined, microseconds
from plqsolve.sysid.records.files.dates import ORDERS, is_count, read_date
from plqsolve.sysid.records.files.formats import by_format
from plqsolve.sysid.records.files.numerals import read_numbers
from plqsolve.sysid.records.files.stamps import share_uneven, written
from plqsolve.sysid.records.files.table import Table
from plqsolve.sysid.records.report import Report
from plqsolve.sysid.records.spacing import usual_step

# The origin and the unit, in seconds, of times that are written as one number.
_EPOCHS = {
    "excel": ("1899-12-30", DAY),
    "unix": ("1970-01-01", 1.0),
    "unix_ms": ("1970-01-01", 1e-3),
}
_LONGEST = 1e11  # seconds, or 3,000 years: beyond it a number is no date
_LARGEST = 1e30  # beyond a time in any unit, and far from overflow
_EXCEL_DAYS = (25569, 55153)  # 1970 to 2050
_DAYS_APART = (1 / 8, 1 / 4, 1 / 2, 1, 7, 28, 29, 30, 31, 91, 92, 365)  # as dates are, and counts
# These are no round share of a day, so that no count has them for its step.
_SECONDS_APART = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 14400)
_ROUNDED_SERIAL = 0.01  # the relative error of such a step between serials with few decimals
_NAMES_A_UNIT = re.compile(r"[\W_](m?s|sec|seconds|min|h)\W*$|^(m?s|sec|seconds|millis)$", re.I)
_NAMES_A_DATE = re.compile(r"\b(date|datum|fecha)|日期|日付", re.I)
# By their number of digits: the forms that a year gives away, and those that only their steps do.
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_FOUR_DIGITS, _SIX_DIGITS = ("%H%M",), ("%H%M%S", "%y%m%d", "%d%m%y", "%m%d%y")
_SHORT_FORMS = {3: _FOUR_DIGITS, 4: _FOUR_DIGITS, 5: _SIX_DIGITS, 6: _SIX_DIGITS}
_YEARS = (1800, 2100)  # of a date that is only digits, and so might be a count


def read_times(table: Table, report: Report) -> tuple[pd.Index, Column]:
    """Return the times in the order of the file, and the column of their stamps."""
    request, style = table.layout.request, table.style
    columns, time_format = [table.columns[name] for name in request.time], request.time_format
    name = columns[0].name if len(columns) == 1 else " ".join(str(c.name) for c in columns)
    parts, zones = clocks.without_zones(filled(columns), time_format or "")
    column = Column(name, joined(parts), columns[0].rows)
    cells, times = column.cells, None
    if time_format is not None and "%" in time_format:
        form = re.sub(r" ?\(?%Z\)?", "", time_format) if zones else time_format
        times = by_format(column, parts, form, report)
    elif time_format is None:
        counts = is_count(cells[0]) or is_count(cells[len(cells) // 2])
        times = _packed(column, report) if counts else written(column, as_texts(cells), report)
    if times is None:  # a spreadsheet's date and its time of day add up
        terms = columns if time_format == "excel" else [column]
        numbers = np.sum([read_numbers(term, style, report, timed=True) for term in terms], axis=0)
        times = _from_numbers(numbers, column, table, report)
    return clocks.from_zones(times, zones, request.timezone, report) if zones else times, column


def _from_numbers(numbers: Array, column: Column, table: Table, report: Report) -> pd.Index:
    time_format, dt, epoch = table.layout.request.time_format, table.layout.request.dt, table.epoch
    if not (usable := np.abs(numbers) < _LARGEST).all():
        raise column.refuse(usable.argmin(), "which is not a time")
    # Serial dates are in days and their dt in seconds, so numbers that are dt apart are not those.
    plain = dt and dt / 2 <= np.ptp(numbers) / len(numbers) < 2 * dt
    if time_format is None and not plain and _are_serial_dates(numbers + epoch, column, report):
        time_format = "excel"
    if time_format == "excel" and epoch:
        report.note("counted the serial dates from 1904, as the workbook does")
        numbers = numbers + epoch
    if time_format not in _EPOCHS:
        return pd.Index(numbers)
    origin, unit = _EPOCHS[time_format]
    if (far := np.abs(numbers * unit) > _LONGEST).any():
        raise column.refuse(far.argmax(), f"which is no date in time_format={time_format!r}")
    seconds = np.round(numbers * unit, 3 if time_format == "excel" else 6)
    times = pd.DatetimeIndex(np.datetime64(origin, "us") + microseconds(seconds))
    return times if time_format == "excel" else times.tz_localize("UTC")


def _are_serial_dates(numbers: Array, column: Column, report: Report) -> bool:
    """Return whether numbers are a spreadsheet's dates, and raise if that cannot be told."""
    in_range = _EXCEL_DAYS[0] <= numbers.min() and numbers.max() <= _EXCEL_DAYS[1]
    if not in_range or _NAMES_A_UNIT.search(str(column.name)):
        return False
    told = f"read column {column.name!r} as a spreadsheet's serial dates"
    if _NAMES_A_DATE.search(str(column.name)):
        report.note(told)
        return True
    steps = np.diff(np.unique(numbers))
    if len(steps) == 0:
        return False
    usual = usual_step(steps)
    if usual in _DAYS_APART:
        raise column.refuse(
            0, "which may be a spreadsheet's serial date. Pass time_format='excel' or 'number'"
        )
    if np.isclose(usual * DAY, _SECONDS_APART, rtol=_ROUNDED_SERIAL).any():
        report.warn(f"{told}; if they are not, pass time_format='number'")
        return True
    return False


def _packed(column: Column, report: Report) -> pd.Index | None:
    """Return times that are written as bare digits, or None if these are only numbers."""
    texts = as_texts(column.cells)
    if not all(map(str.isdecimal, texts)):
        return None
    width, shortest = max(map(len, texts)), min(map(len, texts))
    if width == shortest and width in _PACKED:
        times = pd.to_datetime(texts, format=_PACKED[width], errors="coerce")
        if not times.hasnans and _YEARS[0] <= times.year.min() and times.year.max() <= _YEARS[1]:
            report.note(f"read column {column.name!r} with time_format={_PACKED[width]!r}")
            return times
    if shortest >= 7 and width <= 8 and all(_YEARS[0] <= int(t[-4:]) <= _YEARS[1] for t in texts):
        texts = [text.zfill(8) for text in texts]
        if any(all(read_date(text, order) for text in set(texts)) for order in ORDERS):
            return written(column, texts, report)
    if width in _SHORT_FORMS and (uneven := share_uneven(np.array(texts, dtype=float))):
        forms = []
        for form in _SHORT_FORMS[width]:
            with suppress(ValueError):
                forms += [form] * (
                    share_uneven(by_format(column, [column.cells], form, Report())) < uneven / 2
                )
        if forms:
            options = " or ".join(map(repr, [*forms, "number"]))
            raise column.refuse(0, f"in digits that may be a time. Pass time_format={options}")
    return None
