"""Decide where the samples begin, from the kinds of cell that the table's regular body has."""

import re
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, takewhile
from typing import Any, NamedTuple, TypeAlias

from plqsolve.sysid.records.files.column import UNCOMPUTED
from plqsolve.sysid.records.files.dates import is_stamp
from plqsolve.sysid.records.files.numerals import is_error, is_numeral, is_value, spelling
from plqsolve.sysid.records.request import Name, Request

Row: TypeAlias = tuple[int, Sequence[Any]]  # its number in the file, and its cells
_Cells: TypeAlias = dict[int, Any]  # by position, and empty beyond the end of the row

HEAD_ROWS = 1000  # instruments list up to a few hundred settings above their data
_HEAD_CELLS = 100_000  # so that a few very wide rows cost no more than many narrow ones
_BODY_ROWS, _BODY_COLUMNS = 15, 10  # enough to outvote a few odd rows, and to find the labels
TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totaal|totale|sum|summe|somme|suma|gesamt)\b|[合总總][计計]", re.I
)
SUMMARY = re.compile(
    rf"{TOTAL.pattern}|(mean|average|avg|median|min(imum)?|max(imum)?|count|std?\.? ?(dev)?)\b",
    re.I,
)
# The kinds of cell that a sample may have, by the body's kind. A bare zero needs no unit.
_ALIKE = {
    "number": ("", "number"),
    "quantity": ("", "number", "quantity"),
    "stamp": ("", "stamp"),
    "": ("", "number", "quantity", "stamp"),
}


class Layout(NamedTuple):
    """Where the caller's columns and samples are."""

    request: Request
    head: list[Row]
    header: Row  # with the number 0 and empty cells, if there is none
    positions: dict[Name, int]
    signals: list[int]  # their positions
    clock: int | None  # the last position of a time, unless all such columns have no digits
    start: int  # the row of the first sample
    regular: int  # the first row that is just like the body, or 0


def head_of(rows: Iterator[Row]) -> Iterator[Row]:
    """Yield the first rows of a table, in which its layout is looked for."""
    cells = 0
    for k, row in enumerate(islice(rows, HEAD_ROWS)):
        if (cells := cells + len(row[1])) > _HEAD_CELLS and k > _BODY_ROWS:
            return
        yield row


def locate_samples(
    head: list[Row], header: Row, positions: dict[Name, int], request: Request
) -> Layout:
    """Return the layout of the rows below a header.

    The body is the last rows that have a signal, and a regular row has the body's kinds of cell.
    The samples begin with the first, or with the rows just above it that are of the body's kind in
    one column: that of the time, or else the first of numbers, where settings have their labels.
    """
    signals, times = [positions[n] for n in request.signals], [positions[n] for n in request.time]
    rows = [
        (number, defaultdict(str, enumerate(cells)))
        for number, cells in head
        if number > header[0] and (header[0] or len(cells) > max(positions.values()))
        if (first := first_text(cells)) and not is_comment(first, 0 in positions.values())
    ]
    valued = (cells for _, cells in rows if any(_is_known(cells[p]) for p in signals))
    body = [cells for cells in valued if not SUMMARY.match(first_text(cells.values()))]
    body = (body[len(body) // 2 :] or [cells for _, cells in rows])[-_BODY_ROWS:]

    def kind_of(cells: _Cells, p: int) -> str:
        return kind(cells[p], request.na_values, p in times)

    places = {*range(_BODY_COLUMNS), *positions.values()}
    usual = {p: statistics.mode([kind_of(cells, p) for cells in body] or [""]) for p in places}
    numeric = {p for p in usual if usual[p] not in ("", "text")}
    decimal = [p for p in numeric if all(re.search(r"[.,]\d", str(cells[p])) for cells in body)]
    clock = next((p for p in times[::-1] if any(has_digit(cells[p]) for cells in body)), None)
    lead = min(numeric, default=0) if clock is None else clock
    others = {*range(min(lead, _BODY_COLUMNS)), *numeric} - {*signals} if clock is None else set()

    def agrees(cells: _Cells, p: int) -> bool:
        return usual[p] == "text" or kind_of(cells, p) in _ALIKE[usual[p]]

    def has_signal(cells: _Cells) -> bool:
        return any(is_value(cells[p]) and agrees(cells, p) for p in signals)

    def are_widths(cells: _Cells) -> bool:  # small whole numbers, above columns of decimals
        whole = all(re.fullmatch(r"\s*([2-9]|[1-9]\d)\s*", str(cells[p])) for p in numeric)
        return whole and len(decimal) > 1 and len(body) > _BODY_ROWS // 2

    def is_possible(cells: _Cells) -> bool:
        if not agrees(cells, lead) or (lead not in signals and are_widths(cells)):
            return False
        if clock is not None:
            return has_digit(cells[clock])
        return has_signal(cells) or all(cells[p] == "" for p in signals)

    def is_regular(cells: _Cells) -> bool:
        filled = (cells[p] != "" for p in others & numeric if p == lead or usual[p] == "stamp")
        alike = all(filled) and all(agrees(cells, p) for p in others)
        return is_possible(cells) and has_signal(cells) and alike and not are_widths(cells)

    k = next((k for k, (_, cells) in enumerate(rows) if is_regular(cells)), len(rows))
    run = [*rows[k : k + 1], *takewhile(lambda row: is_possible(row[1]), rows[:k][::-1])]
    start = request.first_row or (run[-1][0] if run else header[0] + 1)
    regular = (request.first_row or run[0][0]) if k < len(rows) else 0
    if not header[0] and (regular or (run and is_stamp(rows[-1][1][lead]))):
        header = 0, [""] * len(dict(head)[run[0][0]])
    return Layout(request, head, header, positions, signals, clock, start, regular)


def _is_known(cell: Any) -> bool:
    return is_value(cell) and not is_error(cell)


def first_text(cells: Iterable[Any]) -> str:
    """Return the first cell of a row that is not empty, as text."""
    return next(filter(None, map(str.strip, map(str, cells))), "")


def is_comment(first: str, named: bool) -> bool:
    """Return whether a row's first cell marks it as a comment, rather than numbers it as #1."""
    marked = first.startswith(("#", "//")) and not is_error(first)
    return marked and (named or not first[1:].isdigit())


def has_digit(cell: Any) -> bool:
    """Return whether a cell may be a time, if only a misspelt one or one that needs a format."""
    return cell == UNCOMPUTED or re.search(r"\d", str(cell)) is not None


def kind(cell: Any, missing: Iterable[Any] = (), timed: bool = False) -> str:
    """Return "number", "stamp", "quantity" (a number with a unit), "text", or "" if missing.

    In a column that is `timed`, any text with several numbers is a stamp.
    """
    if is_error(cell) or spelling(cell) in map(spelling, missing):
        return ""
    if is_numeral(cell, with_unit=False) or (is_value(cell) and not has_digit(cell)):
        return "number"
    if is_stamp(cell) or (timed and not is_numeral(cell) and len(re.findall(r"\d+", cell)) > 1):
        return "stamp"
    return "quantity" if is_numeral(cell) else "text"
