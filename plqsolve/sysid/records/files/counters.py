"""Tell a column that only counts the rows from one of times."""

import re

import numpy as np
import pandas as pd

from plqsolve.sysid.records.files.body import Layout
from plqsolve.sysid.records.files.grid import evenly_spaced
from plqsolve.sysid.records.report import Report

_COUNT = re.compile(r"^\W*(seq|index|sample|count|rec|point|n[or]\b)|^#$", re.I | re.M)
_TIME = re.compile(r"time|zeit|temps|tiempo|day|hour|^t$", re.I | re.M)
_UNIT = re.compile(r"(\b|_)([mµun]?s|sec(onds)?|min(utes)?|h)\W*$", re.I | re.M)
# A step other than 1, known by its name, by its unit, or as a fraction.
_STEP = re.compile(
    r"(interval|increment|delta|time.?step|sampl\w{1,3}.?(rate|freq|period|time)|\b(dt|fs)\b)"
    r"[^\d\n]{0,20}(?!1([.,]0*)?(e[-+]?0+)?(?![\d.,e]| ?m))\d"
    r"|\d ?([mµun]s|[kmg]?hz|[kmg]?sa?/s)\b|(?<![\w.,:/-])0[.,]0*[1-9]|\de-\d",
    re.I,
)


def counted(times: pd.Index, layout: Layout, report: Report) -> pd.Index:
    """Return the times, or `dt` times them if they only count the rows.

    Small whole numbers that rise by one, and have no unit, are a count if they are named so, if
    the heading states another step, or if `dt` does and they are not named as times.
    """
    if times.dtype.kind != "f" or not abs(times[0]) < len(times) > 1 or (times % 1).any():
        return times
    name, dt, steps = layout.request.time[0], layout.request.dt, np.diff(times)
    heading = {row: list(map(str, cells)) for row, cells in layout.head if row < layout.start}
    below = (cells for row, cells in heading.items() if row >= layout.header[0])
    title = "\n".join("".join(cells[layout.positions[name] :][:1]).strip() for cells in below)
    # Rounded times have steps of one and two as well, but only if dt lies between those.
    rises_by_one = steps.min() == 1 == (steps.max() if dt and 1 < dt < 2 else np.median(steps))
    stated = _COUNT.search(title) or any(_STEP.search(" ".join(c)) for c in heading.values())
    if layout.request.time_format or dt == 1 or not rises_by_one or _UNIT.search(title):
        return times
    if dt and (stated or not _TIME.search(title)):
        report.note(f"took column {name!r} to count steps of dt; if not, pass time_format='number'")
        return evenly_spaced(0.0, times.to_numpy() * dt)
    if stated:
        report.warn(f"column {name!r} seems only to count the rows; pass dt, the time between them")
    return times
