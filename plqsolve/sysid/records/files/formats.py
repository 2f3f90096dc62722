"""Read times in the caller's format, from one column or several."""

import datetime
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from plqsolve.sysid.records.files import clocks
from plqsolve.sysid.records.files.column import Column, as_texts
from plqsolve.sysid.records.files.dates import ORDERS, split_stamp
from plqsolve.sysid.records.files.stamps import NO_DATE, format_of, times_of_day, written
from plqsolve.sysid.records.report import Report

_WIDTHS = {"Y": 4, "j": 3, "f": 0} | dict.fromkeys("ymdHIMS", 2)
_STORED = (datetime.date, datetime.time, datetime.timedelta)  # a workbook's, which need no format


def by_format(column: Column, parts: list[list[Any]], time_format: str, report: Report) -> pd.Index:
    """Return the times whose `parts`, which `column` joins, are written in the caller's format."""
    texts, codes = as_texts(column.cells), set(re.findall("%(.)", time_format))
    if all(isinstance(cell, _STORED) for cells in parts for cell in cells):
        return written(column, texts, report)
    pieces = [p + ".%f" * (p == "%S" and "f" not in codes) for p in _pieces(parts, time_format)]
    times = _parsed(parts, pieces)
    if times.hasnans and not (whole := _parsed([texts], [time_format])).hasnans:
        times = whole
    if times.hasnans:
        # The first stamp's format settles the order of all the dates, however the rest are spelt.
        if orders := [order for order in ORDERS if format_of(texts[0], order) == time_format]:
            with report.attempt():
                return written(column, texts, report, orders)
        raise column.refuse(times.isna().argmax(), f"which does not fit {time_format=}")
    if times.tz is not None:
        with suppress(ValueError, TypeError):  # an offset in an unusual place: stay in UTC
            ahead = np.array([split_stamp(text).offset for text in texts], dtype=int)
            return clocks.with_offsets(times.tz_localize(None) + ahead.astype("m8[s]"), ahead)
    elif not codes & set("YyGmbBdjcx"):
        seconds = np.asarray((times - NO_DATE).total_seconds())
        return times_of_day(column, seconds, bool(codes & set("HIXT")), report)
    return times


def _pieces(parts: list[list[Any]], form: str) -> Iterator[str]:
    """Yield each part's share of a format: what fits best, ends at a separator, and is shortest."""
    for k, part in enumerate(parts[:-1]):
        cells, codes, cuts = list(dict.fromkeys(part)), list(re.finditer("%.", form)), []
        for end, following in pairwise(codes[: len(codes) + k + 2 - len(parts)]):
            times = _parsed([cells], [form[: end.end()]])
            wrong = times.date != cells if isinstance(cells[0], datetime.date) else times.isna()
            cuts.append((wrong.sum(), end.end() == following.start(), end.end(), following.start()))
        *_, stop, start = min(cuts, default=(0, 0))
        yield form[:stop]
        form = form[start:]
    yield form


def _parsed(parts: list[list[Any]], pieces: list[str]) -> pd.DatetimeIndex:
    """Return the times, or NaT. Lost leading zeros are restored, and the hour 24 ends a day."""
    spelt, late = [], np.zeros(len(parts[0]), dtype=bool)
    for cells, piece in zip(parts, pieces, strict=True):
        texts, codes = as_texts(cells), re.findall("%(.)", piece)
        if all(isinstance(cell, datetime.date | datetime.time) for cell in cells):
            texts = [cell.strftime(piece) for cell in cells]
        if len(piece) == 2 * len(codes) and set(codes) <= set(_WIDTHS):
            width = sum(_WIDTHS[code] for code in codes) or max(map(len, texts))
            texts = [text and text.removesuffix(".0").zfill(width) for text in texts]
        if piece.endswith(".%f"):  # seconds may have a fraction in only some rows
            texts = [text + ".0" * ("." not in text) for text in texts]
        if piece.startswith("%H"):
            late = np.char.startswith(texts, "24")
            texts = ["00" + text[2:] if text.startswith("24") else text for text in texts]
        spelt.append(texts)
    if "%d" in (whole := "".join(pieces)) and not re.search("%[YyGcx]", whole):
        pieces = ["%Y", *pieces]  # Python no longer supplies a year for a day
        spelt.insert(0, [str(NO_DATE.item().year)] * len(late))
    form, stamps = "|".join(pieces), list(map("|".join, zip(*spelt, strict=True)))
    try:
        times = pd.to_datetime(stamps, format=form, errors="coerce", utc="%z" in form.lower())
    except (ValueError, re.error):  # no such code, or codes that do not go together
        return pd.DatetimeIndex([None] * len(stamps))
    return times + late.astype("timedelta64[D]")
