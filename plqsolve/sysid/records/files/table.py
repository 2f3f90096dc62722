"""Gather the caller's columns from the rows of a table."""

from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from plqsolve.sysid.records.files.body import Layout, Row
from plqsolve.sysid.records.files.column import Column
from plqsolve.sysid.records.files.dates import is_count, is_stamp
from plqsolve.sysid.records.files.numerals import Style, proven_mark
from plqsolve.sysid.records.files.samples import sample_rows
from plqsolve.sysid.records.report import Report
from plqsolve.sysid.records.request import Name

_WITNESSES = 100  # rows whose other columns may show the decimal mark


class Table(NamedTuple):
    """The caller's columns, and what else in the file bears on how they are read."""

    columns: dict[Name, Column]
    layout: Layout
    style: Style
    epoch: int = 0  # the days by which a workbook's serial dates start later than is usual


def collect(rows: Iterator[Row], layout: Layout, separator: str | None, report: Report) -> Table:
    """Return the caller's columns, in the rows that hold a sample or have a time stamp."""
    if layout.header[0] > 1:
        report.note(f"the table begins below row {layout.header[0]}")
    own: dict[Name, list[Any]] = {name: [] for name in layout.positions}
    picks = [(own[name].append, place) for name, place in layout.positions.items()]
    numbers = array("q")
    for number, row in sample_rows(rows, layout, separator, report):
        for append, place in picks:
            append(row[place])
        numbers.append(number)
    marks = {proven_mark(c) for c in own.values() if not is_stamp(c[0]) or is_count(c[0])}
    if marks <= {None}:
        first = [cells for number, cells in layout.head if number in numbers[:_WITNESSES]]
        marks = {proven_mark([cell]) for cells in first for cell in cells}
    asked, shown = layout.request, frozenset(filter(None, marks))
    columns = {name: Column(name, cells, np.asarray(numbers)) for name, cells in own.items()}
    return Table(columns, layout, Style(asked.decimal, shown, separator, asked.na_values))
