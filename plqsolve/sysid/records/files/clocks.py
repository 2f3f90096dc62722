"""Undo what clocks do: come round at midnight, and change for daylight saving."""

import datetime
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from plqsolve._checks import Array, Indices
from plqsolve.sysid.records.calendars import DAY
from plqsolve.sysid.records.files.column import Column
from plqsolve.sysid.records.files.dates import ZONE_NAME
from plqsolve.sysid.records.report import Report, some
from plqsolve.sysid.records.spacing import usual_step

_HOUR = 3600.0
_SET_BACK = 1 / 12  # of a turn: a smaller step back is a row out of order, or a clock change
# One for each set of dates and hours at which clocks change.
_ZONES = (
    "Europe/Berlin Europe/London Europe/Helsinki America/New_York Australia/Sydney "
    "Pacific/Auckland America/Santiago America/Sao_Paulo America/Mexico_City Asia/Jerusalem "
    "Africa/Cairo"
)


def unwrapped(seconds: Array, period: float) -> tuple[Array, Indices]:
    """Return the readings of a clock with its turns added, and the positions of those turns."""
    steps = np.diff(seconds)
    if period == DAY and seconds.min() >= _HOUR and 12 * _HOUR <= seconds.max() < 13 * _HOUR:
        period /= 2  # it counts from 1 to 12, if it comes round at all
    direction = -1 if (steps < 0).sum() > (steps > 0).sum() + 1 else 1
    turns = -direction * np.floor(direction * steps / period + _SET_BACK)
    return seconds + period * np.r_[0, np.cumsum(turns)], np.flatnonzero(turns) + 1


def with_offsets(wall: pd.DatetimeIndex, offsets: Any) -> pd.DatetimeIndex:
    """Return local times with their one offset from UTC, or in UTC if they have several.

    Days that keep their time through a clock change stay as they are.
    """
    if np.ptp(offsets) == 0:
        return wall.tz_localize(datetime.timezone(datetime.timedelta(seconds=int(offsets[0]))))
    if keeps_time_of_day(wall):
        return wall
    return (wall - offsets.astype("timedelta64[s]")).tz_localize("UTC")


def without_zones(parts: list[list[Any]], form: str) -> tuple[list[list[Any]], list[str]]:
    """Return the parts of the stamps without the names of zones, and the name in each row.

    Names stay if the format spells them out, or has a %Z that pandas can read them by.
    """
    first = " ".join(str(cells[0]) for cells in parts)
    for k, cells in enumerate(parts if re.search(r"\d[-/:. ]\w+[-/:. ]\w|\d:\d", first) else ()):
        texts = list(map(str, cells))
        if not any(map(ZONE_NAME.match, set(re.findall("[a-zA-Z]{2,}", " ".join(texts))))):
            continue
        zones = [found["zone"] if (found := ZONE_NAME.search(text)) else "" for text in texts]
        unread = {name for name in set(zones) if name not in form}
        if unread and ("%Z" not in form or unread - zoneinfo.available_timezones()):
            rest = [" ".join(ZONE_NAME.sub("", text).split()) for text in texts]
            return [*parts[:k], *[rest] * any(rest), *parts[k + 1 :]], list(map(str.upper, zones))
    return parts, []


def from_zones(times: pd.Index, names: list[str], zone: Any, report: Report) -> pd.Index:
    """Return times in UTC, by the name of each one's zone, if the caller asks for a zone.

    A name means what it does in the caller's zone, or else the one thing that it means anywhere.
    """
    if getattr(times, "tz", None) is not None:
        return times
    listed = some(sorted((used := set(names)) - {""}))
    if zone is not None and isinstance(times, pd.DatetimeIndex):
        days = [datetime.datetime(times[0].year, month, 15) for month in (1, 7)]
        for zones in ([zone], list(map(zoneinfo.ZoneInfo, zoneinfo.available_timezones()))):
            known = {(z.tzname(day), z.utcoffset(day)) for z in zones for day in days}
            meanings = [(name, offset) for name, offset in known if name in used]
            if len(meanings) == len(offsets := dict(meanings)) == len(used):
                report.note(f"converted the times from {listed} to {zone}")
                return (times - pd.to_timedelta(list(map(offsets.get, names)))).tz_localize("UTC")
    taken = "as they are written" if zone is None else f"for those of {zone}"
    report.warn(f"took the times in {listed} {taken}; timezone should be their own zone")
    return times


def in_true_time(times: pd.Index, column: Column, zone: Any) -> pd.Index:
    """Return the times in the caller's zone. Without one, refuse a change of the clocks."""
    if not isinstance(times, pd.DatetimeIndex):
        if zone is not None:
            raise ValueError(f"timezone needs dates, but column {column.name!r} has none")
        return times
    order = np.arange(len(times))[:: -1 if times[0] > times[-1] else 1]
    if zone is not None:
        times = _in_zone(times[order], zone)[order]
        if times.hasnans:
            advice = "Check timezone, or pass timezone='UTC' if the clock never changes"
            raise column.refuse(
                times.isna().argmax(), f"which the clock change of {zone} skips. {advice}"
            )
    elif times.tz is None and (change := _clock_change(times[order])):
        cause = "where the time jumps by an hour, as at a clock change for daylight saving"
        steady = ", or timezone='UTC' if the clock never changes" * times.is_unique
        raise column.refuse(
            order[change[0]], f"{cause}. Pass its zone, such as timezone={change[1]!r}{steady}"
        )
    return times


def keeps_time_of_day(wall: pd.DatetimeIndex) -> bool:
    """Return whether local times are whole days apart."""
    return bool(wall.is_unique and (wall - wall.normalize()).nunique() == 1)


def _in_zone(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """Return rising times in a time zone, with NaT for those that its clocks skip."""
    if times.tz is not None:
        return times.tz_convert(zone)
    # The hour that comes twice is summer time until the clock first falls behind on that day.
    steps, usual = _steps(times)
    back = pd.Series(np.r_[False, (steps < 0) | (steps <= usual - _HOUR / 2)])
    twice = times.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
    winter = (back & twice).groupby(times.normalize()).cummax().to_numpy()
    return times.tz_localize(zone, ambiguous=~winter, nonexistent="NaT")


def _clock_change(times: pd.DatetimeIndex) -> tuple[int, str] | None:
    """Return where local times jump just as some zone's clocks did, and the name of that zone."""
    steps, usual = _steps(times)
    slack = min(usual, _HOUR) / 2
    jumps = np.flatnonzero(np.abs(np.abs(steps - usual) - _HOUR) < slack)
    if usual > DAY / 2 or len(jumps) == 0:
        return None
    summer = np.ones(len(jumps), dtype=bool)
    for zone in _ZONES.split():
        before = times[jumps].tz_localize(zone, ambiguous=summer, nonexistent="NaT")
        after = times[jumps + 1].tz_localize(zone, ambiguous=~summer, nonexistent="NaT")
        explained = np.abs((after - before).total_seconds() - usual) < slack
        # A file that has a time that the zone skips was not written by its clocks.
        if explained.any() and not _in_zone(times, zone).hasnans:
            return int(jumps[explained.argmax()]) + 1, zone
    return None


def _steps(times: pd.DatetimeIndex) -> tuple[Array, float]:
    """Return the steps in seconds, and the usual one."""
    steps = np.diff((times - times[0]).total_seconds())
    return steps, usual_step(np.abs(steps[steps != 0])) if steps.any() else DAY
