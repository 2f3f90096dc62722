"""Put the rows in order, one to each time of a regular grid, and fill the inputs' short gaps."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from plqsolve._checks import Array, Indices, Mask
from plqsolve.sysid.records import spacing
from plqsolve.sysid.records.files import clocks
from plqsolve.sysid.records.files.column import Column
from plqsolve.sysid.records.files.grid import Grid, evenly_spaced, regular_grid, step_advice
from plqsolve.sysid.records.files.rounding import start_if_rounded
from plqsolve.sysid.records.report import Report, rows_named, some
from plqsolve.sysid.records.request import Request
from plqsolve.sysid.records.timebase import elapsed


class Samples(NamedTuple):
    """The rows of a file, read."""

    values: Array  # (rows, signals), with the inputs first
    times: pd.Index
    column: Column

    def take(self, positions: Indices) -> "Samples":
        """Return some of the rows."""
        return Samples(self.values[positions], self.times[positions], self.column.take(positions))


def on_grid(rows: Samples, request: Request, report: Report) -> tuple[Array, pd.Index]:
    """Return the values on a regular grid, and its times.

    A row with no signal is an event and is left out, unless it stands for a lost sample: all the
    rows are then evenly spaced, or the others lie on no grid without it.
    """
    events = np.asarray(np.isnan(rows.values).all(axis=1))
    if not events.any() or _are_even(rows.times, events, request.dt):
        return _placed(rows, request, report)
    samples = rows.take(np.flatnonzero(~events))
    with report.attempt():
        report.note(f"skipped {rows_named(rows.column.rows[events])}: a time, but no signal")
        return _placed(samples, request, report)
    with report.attempt():
        return _placed(rows, request, report)
    return _placed(samples, request, report)  # raises again


def _are_even(times: pd.Index, events: Mask, dt: float | None) -> bool:
    """Return whether the times are as evenly spaced with the events as between the samples."""
    if dt and times.has_duplicates:
        return start_if_rounded(times.sort_values(), dt) is not None
    steps = np.abs(np.diff(elapsed(times, times[0])))
    jitter = np.ptp(np.r_[steps[~events[1:] & ~events[:-1]], usual := np.median(steps)])
    return bool(np.ptp(steps) <= min(2 * jitter + spacing.EXACT * usual, usual / 2))


def _placed(rows: Samples, request: Request, report: Report) -> tuple[Array, pd.Index]:
    times, dt = clocks.in_true_time(rows.times, rows.column, request.timezone), request.dt
    values, times, column = rows = _in_order(rows._replace(times=times), report)
    if times.has_duplicates:
        starts = np.flatnonzero(np.r_[True, times[1:] != times[:-1]])
        values = np.fmax.reduceat(rows.values, starts)
        clashes = starts[(values > np.fmin.reduceat(rows.values, starts)).any(axis=1)]
        unit = np.diff(elapsed(times[starts], times[0])).min(initial=np.inf)
        coarse = dt and (len(clashes) or unit > dt * (1 + spacing.EXACT))
        if dt and coarse and (start := start_if_rounded(times, dt)) is not None:
            report.warn(f"spaced the rows by dt={dt:g}, as column {column.name!r} is coarser")
            since = start + dt * np.arange(len(times))
            return rows.values, evenly_spaced(times[0], since).rename(column.name)
        if len(clashes):
            raise ValueError(
                f"column {column.name!r} has a duplicate time with other values: "
                f"{column.at(clashes[0])} and {column.at(clashes[0] + 1)}. If another column has "
                "the rest of the stamps, list both in time; if the clock restarts or is set back, "
                f"split the file there{step_advice(times, column)}"
            )
        merged = rows_named(np.delete(column.rows, starts))
        report.warn(f"merged {merged} into the row with the same time")
        rows = rows.take(starts)._replace(values=values)
    index, slots = _grid(rows, request.inputs, dt, report)
    inside = slots >= 0
    placed = np.full((len(index), values.shape[1]), np.nan)
    for c, signal in enumerate(values.T):
        known = inside & ~np.isnan(signal)
        placed[slots[known], c] = signal[known]
    empty = np.ones(len(index), dtype=bool)
    empty[slots[inside]] = False
    if empty.any():
        report.warn(
            f"inserted {empty.sum():,} missing sample(s) where the file has no row, at "
            f"{some(index[empty])}"
        )
    return placed, index.rename(column.name)


def with_inputs_filled(
    table: pd.DataFrame, inputs: int, max_gap: int, report: Report
) -> pd.DataFrame:
    """Return the table from its first to its last whole input, with short gaps interpolated."""
    whole = np.flatnonzero(table.iloc[:, :inputs].notna().all(axis=1))
    if max_gap and len(whole) and len(cut := table.index.delete(slice(whole[0], whole[-1] + 1))):
        report.warn(
            f"dropped {len(cut):,} sample(s) at the ends that lack an input, at {some(cut)}"
        )
        table = table.iloc[whole[0] : whole[-1] + 1]
    values = table.to_numpy(copy=True)
    for name, signal in zip(table.columns[:inputs], values.T, strict=False):
        missing = np.isnan(signal)
        runs = np.cumsum(~missing)
        inside = (runs > 0) & (runs < runs[-1])
        short = missing & inside & (np.bincount(runs, missing)[runs] <= max_gap)
        if short.any():
            signal[short] = np.interp(
                np.flatnonzero(short), np.flatnonzero(~missing), signal[~missing]
            )
            report.warn(
                f"filled {short.sum():,} sample(s) of the input {name!r} by linear "
                f"interpolation, at {some(table.index[short])}"
            )
        if (left := missing & ~short).any():
            report.warn(
                f"left {left.sum():,} sample(s) of the input {name!r} missing, at "
                f"{some(table.index[left])}; fill them, cut the record there, or pass "
                f"max_gap={np.bincount(runs, missing).max():.0f}"
            )
    return pd.DataFrame(values, table.index, table.columns)


def _in_order(rows: Samples, report: Report) -> Samples:
    if (times := rows.times).is_monotonic_increasing:
        return rows
    if times.is_monotonic_decreasing:
        report.warn("reversed the rows, which had the newest first")
        return rows.take(np.arange(len(times))[::-1])
    back = rows.column.rows[1:][times[1:] < times[:-1]]
    report.warn(f"sorted the rows by time, which goes back in {rows_named(back)}")
    return rows.take(np.argsort(elapsed(times, times[0]), kind="stable"))


def _grid(rows: Samples, inputs: int, dt: float | None, report: Report) -> Grid:
    """Return the grid of all the rows, or of the inputs' if the outputs have stamps of their own.

    An output beyond the inputs' grid has the place -1.
    """
    values, times, column = rows
    driven = ~np.isnan(values[:, :inputs]).all(axis=1)
    measured = ~np.isnan(values[:, inputs:]).all(axis=1)
    loose = np.flatnonzero(measured & ~driven)
    if driven.sum() > 1 and len(loose) > (measured & driven).sum():
        with report.attempt():  # the inputs may have been logged only when they changed
            index, places = regular_grid(*rows.take(np.flatnonzero(driven))[1:], dt, report)
            grid, since = elapsed(index, index[0]), elapsed(times, index[0])
            half = np.diff(grid).mean() / 2
            slots = np.searchsorted((grid[1:] + grid[:-1]) / 2, since)
            slots[(since < -half) | (since > grid[-1] + half) | ~measured] = -1
            slots[driven] = places
            kept = (slots >= 0)[:, None] & ~np.isnan(values[:, inputs:])
            if any((np.diff(slots[known]) == 0).any() for known in kept.T):
                raise ValueError("the outputs are sampled faster than the inputs")
            moved = column.rows[loose[(slots[loose] >= 0) & (grid[slots[loose]] != since[loose])]]
            if len(moved):
                report.warn(f"moved the outputs in {rows_named(moved)} to the inputs' nearest time")
            if len(beyond := column.rows[loose[slots[loose] < 0]]):
                report.warn(f"dropped the outputs in {rows_named(beyond)}, beyond the inputs")
            return Grid(index, slots)
    return regular_grid(times, column, dt, report)
