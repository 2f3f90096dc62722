"""Tell the rows that are samples from settings, units, remarks and totals."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from plqsolve._checks import Array
from plqsolve.sysid.records.files import body
from plqsolve.sysid.records.files.body import Layout, Row, kind
from plqsolve.sysid.records.files.dates import is_stamp
from plqsolve.sysid.records.files.header import plain
from plqsolve.sysid.records.files.numerals import is_numeral, is_value
from plqsolve.sysid.records.report import Report, rows_named

_ROUNDED_SUM = 1e-4  # the relative error of a total that shows fewer digits than it has
_FEWEST_SUMMED = 5  # rows: a last row may equal the sum of fewer by chance
_TEXT = "skipped {rows}: units or other text"
_NUMBERS = "dropped {rows}: totals, or numbers without a time"
_SETTINGS = "took {rows} for settings; if the samples begin there, pass first_row={first}"
_LABELLED = "took {rows} for samples, though unlike the rest; if not, pass first_row={regular}"
_COMMENTS = "dropped {rows}, marked as comments"
_REPEATS = "dropped the repeated header in {rows}; the logger may have restarted"
_SHORT = "too few fields in {rows}; the rest were taken as missing"
_EVENTS = "took {rows}, with words in place of the signals, for events"
_EMPTY, _LOST = "skipped the empty {rows}", "dropped the empty {rows}; write NaN for a lost sample"


def sample_rows(
    rows: Iterator[Row], layout: Layout, sep: str | None, report: Report
) -> Iterator[Row]:
    """Yield the rows that hold a sample or have a time stamp, and report the others."""
    top, width, needed = layout.header[0], len(layout.header[1]), max(layout.positions.values()) + 1
    said: dict[str, list[int]] = defaultdict(list)
    waiting: list[Row] = []  # these are samples only if another follows
    empty, last = [], 0
    for number, own in rows:
        if (
            last > layout.regular
            and not waiting
            and len(own) == width
            and _is_ordinary(own, layout)
        ):
            yield number, own
            last = number
            continue
        if number <= top or not (first := body.first_text(own)):
            empty += [number] * (number > layout.start and (len(own) > 1 or sep is None))
            continue
        cells = own if len(own) >= needed else [*own, *[""] * (needed - len(own))]
        reason, sure = _judge(number, cells, first, layout)
        if reason:
            said[reason].append(number)
            continue
        if _has_signal(cells, layout):
            if len(own) != width and sep is not None and any(map(is_numeral, own)):
                _require_aligned(own, layout, number, sep)
                said[_SHORT] += [number] * (cells is not own)
            said[_LABELLED] += [number] * (number < layout.regular and layout.clock is None)
        waiting.append((number, cells))
        if sure:
            yield from waiting
            waiting, last = [], number
    if not last:
        what = f"a number in {layout.request.signals}" + " and a time" * (layout.clock is not None)
        raise ValueError(f"the file has no samples: no row from row {layout.start} on has {what}")
    for number, cells in waiting:
        said[_NUMBERS if _has_signal(cells, layout) else _TEXT].append(number)
    said[_LOST if layout.clock is None else _EMPTY] = [number for number in empty if number < last]
    for text, numbers in said.items():
        if numbers:
            tell = report.note if text in (_TEXT, _EMPTY) else report.warn
            tell(text.format(rows=rows_named(numbers), first=numbers[0], regular=layout.regular))


def _is_ordinary(cells: Sequence[Any], layout: Layout) -> bool:
    """Return whether a row is plainly a sample, which is much quicker to tell than to `_judge`."""
    timed = not layout.clock or body.has_digit(cells[layout.clock])
    return timed and str(cells[0])[:1].isdecimal() and is_numeral(cells[layout.signals[0]])


def _judge(number: int, cells: Sequence[Any], first: str, layout: Layout) -> tuple[str, bool]:
    """Return why a row is left out, if it is; and whether it is a sample even if none follows."""
    titles, places, clock = layout.header[1], layout.positions.values(), layout.clock
    worded, valued = first[0] not in "0123456789-+.", _has_signal(cells, layout)
    if worded and body.is_comment(first, 0 in places):
        return _COMMENTS if any(map(is_numeral, cells)) else _TEXT, False
    if number < layout.start:
        if layout.request.first_row or all(kind(cells[p]) != "number" for p in layout.signals):
            return _TEXT, False
        return _SETTINGS if clock is None or is_stamp(cells[clock]) else _NUMBERS, False
    names = {plain(titles[p]) for p in places} - {""} if worded else None
    if names and names <= set(map(plain, cells)):
        if any(plain(cells[p]) != plain(titles[p]) for p in places):
            raise ValueError(f"row {number} begins a second table in another order. Split the file")
        return _REPEATS, False
    if (
        clock is not None
        and (not valued or (worded and body.SUMMARY.match(first)))
        and is_stamp(cells[clock])
    ):
        words = (c for p in layout.signals if str(c := cells[p]).strip()[:1].isalpha())
        return _EVENTS * (
            not valued and any(kind(c, layout.request.na_values) for c in words)
        ), True
    if (worded and body.TOTAL.match(first)) or (clock is not None and not valued):
        return _NUMBERS if valued else _TEXT, False
    label = first if clock is None else str(cells[clock]).strip()
    summary = worded and body.SUMMARY.match(label)
    return "", valued and not summary and (clock is None or body.has_digit(label))


def _has_signal(cells: Sequence[Any], layout: Layout) -> bool:
    return any(is_value(cells[p]) for p in layout.signals)


def is_bare_total(values: Array) -> bool:
    """Return whether the last row of (samples, channels) values is the sum of all the others."""
    rest, last = values[:-1], values[-1]
    telling = (np.count_nonzero(rest, axis=0) >= _FEWEST_SUMMED) & ~np.isnan(last)
    # A balanced test signal sums to one of its own levels, and noise about zero may do so too.
    fresh = (last < np.fmin.reduce(rest, initial=np.inf)) | (
        last > np.fmax.reduce(rest, initial=-np.inf)
    )
    summed = np.isclose(np.nansum(rest, axis=0), last, rtol=_ROUNDED_SUM, atol=0)
    return bool((summed | np.isnan(last)).all() and (telling & fresh).any())


def _require_aligned(cells: Sequence[Any], layout: Layout, row: int, sep: str) -> None:
    """Raise if a row with another number of fields than the header may have slipped sideways."""
    width, places = len(layout.header[1]), layout.positions.values()
    if len(cells) < width:
        if sep.strip(" ") or str(cells[0])[:1].isalpha():
            return
        cause = "Between spaces an empty field cannot be placed: write NaN in it"
    else:
        last = cells[width - 1]  # a remark may hold the separator without harm
        remark = any(map(str.isalpha, last)) and not is_value(last) and width - 1 not in places
        if remark or not any(map(is_numeral, cells[width:])):
            return
        cause = "Name every column, and write no separator inside a number or a date"
        if sep == ",":
            cause = "Decimal commas and thousands commas cannot be told from those between fields"
    raise ValueError(f"row {row} has {len(cells)} fields, but the header has {width}. {cause}")
