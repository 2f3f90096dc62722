"""From the bytes of a file to a table of samples, top to bottom."""

from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from plqsolve.sysid.records.files import arrange, numerals, samples, source, text, workbook
from plqsolve.sysid.records.files.counters import counted
from plqsolve.sysid.records.files.grid import evenly_spaced
from plqsolve.sysid.records.files.times import read_times
from plqsolve.sysid.records.report import Report
from plqsolve.sysid.records.request import Request


def read_table(file: Any, request: Request, report: Report) -> pd.DataFrame:
    """Return the inputs and then the outputs."""
    with closing(source.chunks(file)) as rest:
        if (start := next(rest)).startswith(workbook.SIGNATURES):
            table = workbook.read_workbook(b"".join([start, *rest]), request, report)
        elif request.sheet is not None:
            raise ValueError(f"the file is not a workbook, so it has no sheet {request.sheet!r}")
        else:
            table = text.read_text(start, rest, request, report)

    signals = [table.columns[name] for name in request.signals]
    values = np.column_stack([numerals.read_numbers(c, table.style, report) for c in signals])
    for k, column in enumerate(signals):
        numerals.doubt_codes(values[:, k], column, report, is_input=k < request.inputs)
    if samples.is_bare_total(values):
        report.warn(f"dropped row {signals[0].rows[-1]}, which is the total of the rows above")
        values, kept = values[:-1], np.arange(len(values) - 1)
        table = table._replace(columns={n: c.take(kept) for n, c in table.columns.items()})

    if any(str(cell).strip() for name in request.time for cell in table.columns[name].cells):
        times, column = read_times(table, report)
        rows = arrange.Samples(values, counted(times, table.layout, report), column)
        values, index = arrange.on_grid(rows, request, report)
    elif request.dt is not None:
        index = evenly_spaced(0.0, request.dt * np.arange(len(values)))
    elif request.time:
        raise ValueError(f"column {request.time[0]!r} has no times. Pass dt, the time between rows")
    else:
        index = pd.RangeIndex(len(values))
    record = pd.DataFrame(values, index, request.signals)
    return arrange.with_inputs_filled(record, request.inputs, request.max_gap, report)
