"""Lay rising times on a regular grid, or say why they do not lie on one."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from plqsolve._checks import Array, Indices
from plqsolve.sysid.records import spacing
from plqsolve.sysid.records.calendars import Calendar
from plqsolve.sysid.records.files import clocks, source
from plqsolve.sysid.records.files.column import Column, microseconds
from plqsolve.sysid.records.files.rounding import start_if_rounded
from plqsolve.sysid.records.report import Report
from plqsolve.sysid.records.timebase import SAME_RATE, calendar_in, elapsed

_SPARSEST = 20  # places on the grid for each row: beyond it the record is nearly all gaps
_FEW = 1000  # places that cost nothing, however few rows fill them
_JITTER = 0.1  # of a step: a stamp that moves less is as good as unchanged
_EXACT = 1e-6  # of a step: one that moves less differs by floating-point error
# Double steps that are rarer than this share are lost samples, unless there are many of them at
# the slightly varying intervals that only rounding gives.
_RARE, _MANY = 0.15, 10
_SHORTEST_RUN, _CHANCE = 4, 1e-3  # of gaps in a row, and its probability, to be a slower rate
_LONG_GAP = 5  # steps: an error of a tenth in the step could miscount a longer one
_ROUNDER = 1.2  # times the scatter about the best line, which a round step may have
_DIGITS = 14  # after the first: all that a float holds for certain


class _UnevenError(ValueError):
    """The times lie on no grid of their own, or not on the caller's."""


class Grid(NamedTuple):
    """Evenly spaced times, and the place of each row among them."""

    index: pd.Index
    slots: Indices


def regular_grid(times: pd.Index, column: Column, dt: float | None, report: Report) -> Grid:
    """Return the grid of strictly rising `times`, whose step is `dt` if that is given."""
    try:
        return _grid(times, column, dt, report)
    except _UnevenError as error:
        advice = f"Correct or split the file there{step_advice(times, column)}"
        raise ValueError(f"column {column.name!r} {error}. {advice}") from None


def step_advice(times: pd.Index, column: Column) -> str:
    """Return a sentence that names a `dt` with which these rising times can be read, if any."""
    since = elapsed(times, times[0])
    steps, mean = np.diff(since), np.polyfit(np.arange(len(since)), since, 1)[0]
    if not steps.any():
        return ". If the rows are evenly spaced, pass their step as dt"
    in_order = len(set(np.sign(np.diff(column.rows)))) == 1
    for dt in _round_steps(mean, _DIGITS // 2) if in_order else ():
        if start_if_rounded(times, dt) is not None:
            return f". If the times are only rounded, pass dt={dt!r}"
    for step in np.quantile(steps, (0.5, _RARE), method="lower") if steps.all() else ():
        for dt in (float(f"{step:.9g}"), float(f"{step:.2g}")):
            with suppress(ValueError):
                if _nearest(since, dt, column)[-1] < _SPARSEST * len(since):
                    return f". To put each row on the nearest time of one grid, pass dt={dt!r}"
    return ""


def _grid(times: pd.Index, column: Column, dt: float | None, report: Report) -> Grid:
    if len(times) == 1:
        return Grid(times, np.zeros(1, dtype=np.intp))
    zone = getattr(times, "tz", None)
    if zone is not None and clocks.keeps_time_of_day(wall := times.tz_localize(None)):
        index, slots = _grid(wall, column, dt, report)  # a day is a day, even of 23 hours
        summer = np.ones(len(index), dtype=bool)
        return Grid(index.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward"), slots)
    if dt is None and (calendar := calendar_in(times)) is not None:
        _check_gaps(np.diff(calendar.slots).astype(float), column)
        return Grid(_calendar_index(times, calendar), calendar.slots)
    since = elapsed(times, times[0])
    if dt is None:
        counts = _counts(np.diff(since), column, report)
        _check_gaps(counts, column)
        slots = np.r_[0, np.cumsum(counts)].astype(np.intp)
        _require_one_rate(np.diff(since)[counts == 1], np.flatnonzero(counts == 1), column)
        step = _round_step(since, slots)
    elif not spacing.whole(since / dt) and start_if_rounded(times, dt) is not None:
        step, slots = dt, np.arange(len(since))
    else:
        step, slots = dt, _nearest(since, dt, column)
    errors = since - step * slots
    start = _round_start(times[0], errors, step)
    moves = np.abs(errors - start) / step
    if moves.max() > _EXACT:
        tell = report.warn if moves.max() > _JITTER else report.note
        tell(
            f"moved the times onto a grid with a step of {step:.6g}, by up to {moves.max():.2g} "
            f"steps at {column.at(moves.argmax())}"
            + ("; the rate is not constant" if moves.max() > 1 else "")
        )
    elif slots[-1] + 1 == len(times):
        return Grid(times, slots)
    return Grid(evenly_spaced(times[0], start + step * np.arange(slots[-1] + 1)), slots)


def evenly_spaced(origin: Any, since: Any) -> pd.Index:
    """Return the times that lie `since` after `origin`, without floating-point dust."""
    if isinstance(origin, pd.Timestamp | pd.Timedelta):
        return origin + pd.TimedeltaIndex(microseconds(since))
    times = origin + since
    return pd.Index(np.round(times, _DIGITS - int(np.log10(np.abs(times).max() or 1))) + 0.0)


def _counts(steps: Array, column: Column, report: Report) -> Array:
    """Return the number of the grid's steps in each step of the file."""
    if (rounded := _rounded_step(steps)) is not None:
        step, limit = rounded
        if limit >= 2 * steps.min():
            report.warn(
                f"took the times in column {column.name!r} for rounded ones; if instead samples "
                f"were lost at even intervals, pass dt={steps.min():.6g}"
            )
        return np.where(steps > limit, np.maximum(np.round(steps / step), 2), 1.0)
    step = _single_step(steps)
    gaps, extras = spacing.gaps_and_extras(steps, step)
    if extras.any():
        k = int(extras.argmax())
        lasting = extras[k : k + _SHORTEST_RUN].sum() > _SHORTEST_RUN / 2
        what = "its rate changes" if lasting else "there is an extra sample"
        raise _UnevenError(
            f"is not evenly spaced: {what} at {column.at(k + 1)}, a step of "
            f"{steps[k]:.6g} where {step:.6g} is usual"
        )
    # Plain rounding is right among many gaps, and looking at the neighbours under heavy jitter.
    nearest = np.maximum(np.round(steps / step), 1)
    options = np.where(gaps, np.maximum(nearest, 2), 1.0), nearest
    counts = min(options, key=lambda c: np.cumsum(steps - c * steps.sum() / c.sum()).std())
    return _with_long_gaps_recounted(steps, counts)


def _with_long_gaps_recounted(steps: Array, counts: Array) -> Array:
    """Count long gaps by the slope of the times between them, which jitter hardly moves."""
    long = counts > _LONG_GAP
    if not long.any():
        return counts
    table = pd.DataFrame(np.cumsum(np.c_[np.r_[0, counts], np.r_[0, steps]], axis=0))
    slots, since = (table - table.groupby(np.r_[0, np.cumsum(long)]).transform("mean")).to_numpy().T
    return np.where(long, np.round(steps * (slots @ slots) / (slots @ since)), counts)


def _single_step(steps: Array) -> float:
    """Return the mean of the steps that have lost no sample."""
    step = spacing.usual_step(steps)
    if spacing.whole(ratios := steps / steps.min()):
        lengths, often = np.unique(np.round(ratios), return_counts=True)
        step = float(steps.min() * lengths[often.argmax()])
    for _ in range(2):  # gaps raise the median, and so at first some of them pass for single steps
        step = float(steps[np.abs(steps / step - 1) < 0.5].mean())
    return step


def _rounded_step(steps: Array) -> tuple[float, float] | None:
    """Return the true step of rounded times, and a length that only gaps exceed."""
    short = steps.min()
    longer = steps[steps > short * (1 + SAME_RATE)]
    if len(longer) == 0:
        return None
    limit = longer.min() + (longer.min() - short) / 2
    pieces = np.split(steps, np.flatnonzero(steps > limit))
    pieces = [pieces[0], *(piece[1:] for piece in pieces[1:])]
    piece = max(pieces, key=len)
    if not all(spacing.rounding_unit(other) for other in pieces if 2 * len(other) >= len(piece)):
        return None
    double = np.flatnonzero(np.isclose(piece, 2 * short, rtol=SAME_RATE, atol=0))
    rare = 0 < len(double) < _RARE * len(piece)
    if rare and (len(double) < _MANY or np.ptp(np.diff(double)) == 0):
        return None
    return float(piece.mean()), float(limit)


def _check_gaps(counts: Array, column: Column) -> None:
    """Raise if the gaps make a vast grid, or come so thick that they are another rate."""
    edges = np.diff(np.r_[0, counts > 1, 0])
    starts, ends = np.flatnonzero(edges == 1), np.flatnonzero(edges == -1)
    if len(starts) == 0:
        return
    k, chance = (ends - starts).argmax(), len(starts) / ((counts == 1).sum() + 1)
    run = counts[starts[k] : ends[k]]
    by_chance = len(starts) > 1 and len(starts) * chance ** (len(run) - 1) > _CHANCE
    if len(run) >= _SHORTEST_RUN and not by_chance:
        raise _UnevenError(
            f"is not evenly spaced: its rate changes between "
            f"{column.at(starts[k])} and {column.at(ends[k])}, where the steps are "
            f"{np.median(run):g} times as long"
        )
    _require_small(counts, min(max(_SPARSEST * len(counts), _FEW), source.MAX_ROWS), column)


def _require_small(counts: Array, limit: int, column: Column) -> None:
    if counts.sum() >= limit:
        k = counts.argmax()
        raise ValueError(
            f"column {column.name!r} has a gap from {column.at(k)} to {column.at(k + 1)}. Its "
            f"{len(counts) + 1:,} rows would need a grid of {counts.sum() + 1:,.0f} samples; the "
            f"limit is {limit:,}. Correct a stray time stamp, or split the file there"
        )


def _require_one_rate(steps: Array, positions: Indices, column: Column) -> None:
    if len(steps) and (change := spacing.change_of_rate(steps, SAME_RATE)):
        k, before, after = change
        raise _UnevenError(
            f"is not evenly spaced: its rate changes near "
            f"{column.at(positions[k])}, from a mean step of {before:.4g} to {after:.4g}"
        )


def _round_step(since: Array, slots: Indices) -> float:
    """Return the step of the grid: a round step or a round rate, if the times allow one."""
    centred = slots - slots.mean()
    step = float(centred @ since / (centred @ centred))
    allowed = _ROUNDER * np.ptp(since - step * slots) + _EXACT * step
    fitting = (s for s in _round_steps(step, 4) if np.ptp(since - s * slots) <= allowed)
    return next(fitting, step)


def _round_steps(step: float, most: int) -> Iterator[float]:
    """Yield a step with ever more digits, and the steps of its rate with as many."""
    for digits in range(1, most + 1):
        yield from (float(f"{step:.{digits}g}"), 1 / float(f"{1 / step:.{digits}g}"))


def _round_start(first: Any, errors: Array, step: float) -> float:
    """Return how long after the first time the grid starts: on a whole step, if the times allow."""
    if isinstance(first, pd.Timestamp):
        first = first - first.normalize()
    phase = first.total_seconds() if isinstance(first, pd.Timedelta) else float(first)
    middle = float(np.median(errors))
    whole = step * round((phase + middle) / step) - phase
    return whole if errors.min() <= whole <= errors.max() else middle


def _nearest(since: Array, dt: float, column: Column) -> Indices:
    """Return the places of the times on the grid with step `dt` that lies nearest them."""
    _require_small(np.diff(since) / dt, source.MAX_ROWS, column)
    phase = np.angle(np.exp(2j * np.pi * since / dt).mean()) / (2 * np.pi)
    slots = np.round(since / dt - phase).astype(np.intp)
    if (shared := np.diff(slots) == 0).any():
        k = shared.argmax()
        where = f"{column.at(k)} and {column.at(k + 1)}"
        raise _UnevenError(f"is off the grid: dt={dt:g} puts {where} on the same sample")
    return slots - slots[0]


def _calendar_index(times: pd.DatetimeIndex, calendar: Calendar) -> pd.DatetimeIndex:
    """Return the file's own dates, with those of the gaps filled in."""
    every = np.arange(calendar.slots[-1] + 1)
    known = np.searchsorted(calendar.slots, every, side="right") - 1
    stamps = list(times[known])
    unit: Any = pd.offsets.BDay()
    if calendar.unit == "month":
        unit = pd.offsets.MonthEnd() if times.is_month_end.all() else pd.DateOffset(months=1)
    for k in np.flatnonzero(calendar.slots[known] != every):
        stamps[k] += unit * int(calendar.length * (k - calendar.slots[known[k]]))
    index = pd.DatetimeIndex(stamps)
    return pd.DatetimeIndex(index, freq="infer") if len(index) > 2 else index
