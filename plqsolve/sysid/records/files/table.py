"""Gather the caller's columns from the rows of a table."""

from array import array
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from plqsolve.sysid.records.files import numerals
from plqsolve.sysid.records.files.body import Layout, Name, Row
from plqsolve.sysid.records.files.column import Column
from plqsolve.sysid.records.files.dates import is_count, is_stamp
from plqsolve.sysid.records.files.samples import sample_rows
from plqsolve.sysid.records.report import Report

_WITNESSES = 100  # rows whose other columns may show the decimal mark


class Table(NamedTuple):
    """The caller's columns, and what else in the file bears on how they are read."""

    columns: dict[Name, Column]
    layout: Layout
    separator: str | None  # None for a workbook
    epoch: int = 0  # the days by which a workbook's serial dates start later than is usual

    def style(self, decimal: str | None, missing: Sequence[Any]) -> numerals.Style:
        """Return how numbers are written, as the caller's columns prove, or else the others."""
        own = [column.cells for column in self.columns.values()]
        marks = {numerals.proven_mark(c) for c in own if not is_stamp(c[0]) or is_count(c[0])}
        if marks <= {None}:
            rows = [cells for number, cells in self.layout.head if number >= self.layout.start]
            marks = {numerals.proven_mark([cell]) for cells in rows[:_WITNESSES] for cell in cells}
        return numerals.Style(decimal, frozenset(filter(None, marks)), self.separator, missing)


def collect(rows: Iterator[Row], layout: Layout, separator: str | None, report: Report) -> Table:
    """Return the caller's columns, in the rows that hold a sample or have a time stamp."""
    if layout.header[0] > 1:
        report.note(f"the table begins below row {layout.header[0]}")
    cells: dict[Name, list[Any]] = {name: [] for name in layout.positions}
    picks = [(cells[name].append, place) for name, place in layout.positions.items()]
    numbers = array("q")
    for number, row in sample_rows(rows, layout, separator, report):
        for append, place in picks:
            append(row[place])
        numbers.append(number)
    columns = {name: Column(name, cells[name], np.asarray(numbers)) for name in cells}
    return Table(columns, layout, separator)
