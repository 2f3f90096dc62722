"""`read_record`: the inputs and outputs in a spreadsheet or a logger's file."""

import datetime
import os
import warnings
import zoneinfo
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import IO, Any

from plqsolve._checks import choice, whole_number
from plqsolve._extras import require
from plqsolve.sysid.records.report import RecordWarning, Report
from plqsolve.sysid.records.request import Request
from plqsolve.sysid.records.signals import positive_dt


def read_record(
    file: str | os.PathLike[str] | IO[Any],
    inputs: str | int | Sequence[str | int],
    outputs: str | int | Sequence[str | int],
    time: str | int | Sequence[str | int] | None = None,
    *,
    time_format: str | None = None,
    timezone: str | datetime.tzinfo | None = None,
    dt: float | datetime.timedelta | None = None,
    max_gap: int = 2,
    decimal: str | None = None,
    na_values: Any = (),
    sep: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    first_row: int | None = None,
) -> tuple[Any, Any]:
    r"""Read the inputs and outputs in a text file or a workbook, on a regular grid of times.

    The encoding, the separator, the header, the first sample, and the spelling of numbers and dates
    are detected. What the file leaves ambiguous is an error that names the option that settles it.
    This needs the ``records`` extra.

    Parameters
    ----------
    file : path or open file
        Delimited text, perhaps gzipped, or an .xlsx workbook. The limits are 10 million rows and
        2 GiB, unpacked. A row must have fewer than 100,000 cells and 1,048,576 characters, and the
        header must be within the first 1,000 rows and the first MiB.
    inputs, outputs : str, int, or a list of them
        The columns, by name or by position from 0. Letter case, stray spaces and a unit in
        brackets after the file's name do not matter.
    time : str, int, or a list of them, optional
        The column of times, or the columns of their parts, such as ``["Date", "Time"]``. Without
        it the rows are taken to be evenly spaced. A row with a time but no signal is an event, and
        is left out. A column that is empty, or only counts the rows, needs `dt`.
    time_format : str, optional
        The codes of `datetime.datetime.strptime`, such as ``"%d/%m/%Y %H:%M"``; or ``"number"``,
        ``"excel"`` (serial dates), ``"unix"`` or ``"unix_ms"``. For several columns, give their
        codes in order, such as ``"%Y %j %H%M"``.
    timezone : str or tzinfo, optional
        The zone of the file's clock, such as ``"Europe/Berlin"``, which is needed if the record
        crosses a clock change. Times with an offset from UTC, or with a name such as EST that
        stands for one, are converted to it.
    dt : float or timedelta, optional
        The step of the grid, in seconds for dates. By default it is the file's usual step, which
        may be a month, a quarter or a business day, and a change of rate is an error. Rows that are
        `dt` apart to within the rounding of their stamps become consecutive samples.
    max_gap : int, default 2
        The longest gap in an input, in samples, that is filled by linear interpolation. Samples
        at the ends that lack an input are dropped. With 0, neither is done. An output is never
        filled: where it was not sampled it is NaN.
    decimal : {".", ","}, optional
        The decimal mark. The other one, a space or an apostrophe may mark thousands.
    na_values : str, float, or a list of them, optional
        What marks a missing sample, such as -9999, besides an empty cell, ``NaN``, ``n/a``, ``-``,
        a spreadsheet's errors and their like. A far-off value that repeats is kept, with a warning.
    sep : str, optional
        The character between fields; ``" "`` stands for any white space.
    encoding : str, optional
        The encoding of a text file.
    sheet : str or int, optional
        The sheet of a workbook. By default, the one that has the columns.
    first_row : int, optional
        The row of the first sample, counted from 1 as an editor does. By default, the settings,
        units and field widths above it are known by how they differ from the rows further down.

    Returns
    -------
    u, z : pandas.DataFrame, or pandas.Series for a single name that is not in a list
        The samples, under the names as given, with one index: numbers, durations or dates. Times
        of day without a date begin on 1 January 1900. ``u.attrs["notes"]`` and
        ``z.attrs["notes"]`` list all that was assumed or changed.

    Warns
    -----
    RecordWarning
        Once, with whatever was filled, dropped or moved, or is in doubt.

    Raises
    ------
    ValueError
        If a cell cannot be read or can be read in two ways, or the times lie on no regular grid.
        The message gives the column and the row, counted from 1 as an editor does.

    Examples
    --------
    >>> import io, plqsolve as plq
    >>> log = b"Pump test\nTime;Valve;Level\ns;%;m\n0,0;10;1,5\n0,5;20;n/a\n1,0;20;2,5\n"
    >>> u, z = plq.read_record(io.BytesIO(log), inputs=["valve"], outputs="level", time="time")
    >>> z.to_dict()
    {0.0: 1.5, 0.5: nan, 1.0: 2.5}
    """
    require("pandas", extra="records")
    from plqsolve.sysid.records.files.pipeline import read_table

    u_names, z_names = _names(inputs, "inputs"), _names(outputs, "outputs")
    if time is None and (time_format, timezone) != (None, None):
        raise ValueError("time_format and timezone need time, the name of the column of times")
    if time_format is not None and "%" not in str(time_format):
        time_format = choice(time_format, "time_format", ("number", "excel", "unix", "unix_ms"))
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    sep = " " if sep == r"\s+" else sep
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise ValueError(f"sep must be one character, such as ';', not {sep!r}")
    request = Request(
        [*u_names, *z_names], len(u_names), [] if time is None else _names(time, "time"),
        time_format, _zone(timezone), None if dt is None else positive_dt(dt),
        whole_number(max_gap, "max_gap", least=0), decimal, _codes(na_values), sep, encoding, sheet,
        None if first_row is None else whole_number(first_row, "first_row", least=1),
    )  # fmt: skip
    table = read_table(file, request, report := Report())
    if report.changes:
        warnings.warn("\n- ".join(["read_record:", *report.changes]), RecordWarning, stacklevel=2)
    u = table.iloc[:, 0 if isinstance(inputs, str | Integral) else slice(len(u_names))].copy()
    z = table.iloc[
        :, -1 if isinstance(outputs, str | Integral) else slice(len(u_names), None)
    ].copy()
    u.attrs["notes"], z.attrs["notes"] = report.notes, list(report.notes)
    return u, z


def _names(value: Any, argument: str) -> list[Any]:
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not names:
        raise ValueError(f"{argument} must name at least one column")
    for k, name in enumerate(names):
        if isinstance(name, bool) or not isinstance(name, str | Integral):
            raise TypeError(f"{argument} must be names or positions of columns, not {name!r}")
        names[k] = str(name) if isinstance(name, str) else whole_number(name, argument, least=0)
        if name in names[:k]:
            raise ValueError(f"{argument} names the column {name!r} twice")
    return names


def _codes(value: Any) -> list[Any]:
    codes = [value] if isinstance(value, str | Real) else () if value is None else value
    if isinstance(codes, dict) or not isinstance(codes, Iterable):
        raise TypeError(f"na_values must be a text, a number or a list of them, not {value!r}")
    return [code if isinstance(code, str) else float(code) for code in codes]


def _zone(timezone: Any) -> datetime.tzinfo | None:
    if timezone is None or isinstance(timezone, datetime.tzinfo):
        return timezone
    try:
        return zoneinfo.ZoneInfo(timezone)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise ValueError(
            f"unknown timezone {timezone!r}; give a name such as 'Europe/Berlin' or 'UTC'"
        ) from None
