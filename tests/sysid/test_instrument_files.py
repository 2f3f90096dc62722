"""Files as instruments write them: headings, events, rounded stamps, zones and codes."""

import csv
import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sysid.record_files import counting, read, workbook

seeded = settings(max_examples=100, deadline=None, derandomize=True, database=None)

ROWS = [f"{k / 10:.1f},{k % 3}.5,{k}.25" for k in range(30)]
OUTPUT = [k + 0.25 for k in range(30)]
HOURS = pd.date_range("2024-01-26 12:00", periods=30, freq="h")


@pytest.mark.parametrize("names", [("u", "z", "t"), ("u", "z", None), (1, 2, 0), (1, 2, None)])
@pytest.mark.parametrize(
    ("heading", "warns"),
    [
        (["t,u,z", "gain,20,20", "offset,0.3,-2"], True),
        (["t,u,z", *(f"setting {k},{k},{k}" for k in range(90))], True),
        (["source,z,u", "scale,1,2", "t,u,z", "s,V,V"], None),
        (["t,u,z", "12,8,8"], True),
        (["t,u,z", "10n,8n,8n"], False),
        (["t,u,z", "1 ms,10 V,5 V", "s,1/s,m3/h"], False),
    ],
)
def test_a_heading_is_never_samples(heading, warns, names):
    _, z, said = read(heading + ROWS, *names)
    assert list(z) == OUTPUT
    assert warns is None or bool(said) == warns


@pytest.mark.parametrize("dead", ["NaN,NaN,NaN", ",1,NaN", ",,1", "#N/A,#N/A,#N/A"])
def test_channels_that_die_do_not_make_settings_of_the_samples(dead):
    _, z, said = read(["n,u,z", *ROWS, *[dead] * 40], time=None, max_gap=0)
    assert list(z[:30]) == OUTPUT
    assert "first_row" not in said


def test_footers_are_not_the_body_of_a_short_table():
    lines = ["day,u,z", "2024-01-13,1,2", "2024-01-14,3,4", "Total,4,6", "Mean,2,3", "Max,3,4"]
    assert list(read(lines, time=None)[1]) == [2, 4]


def test_settings_beside_the_samples_do_not_hide_them():
    side = ["Record Length,30", "Sample Interval,0.1", "Source,CH1"] + [","] * 27
    lines = [f"{setting},,{row}" for setting, row in zip(side, ROWS, strict=True)]
    _, z, said = read(lines, 4, 5, 3)
    assert (list(z), said) == (OUTPUT, "")
    _, z, said = read(lines, 4, 5, None)
    assert list(z) == OUTPUT
    assert "first_row=4" in said


def test_without_times_an_odd_first_row_is_doubted_but_a_late_channel_is_not():
    rows = [f"{k},{k},{k}" for k in range(20)]
    assert "first_row=3" in read(["u,z,n", "20,20,gain", *rows], time=None)[2]
    assert read(["u,z,spare", "20,20,", *rows], time=None)[2] == ""


def test_first_row_overrides_the_decision():
    lines = ["t,u,z", "start,7,7", *ROWS]
    for first_row, expected in ((2, [7, *OUTPUT]), (3, OUTPUT), (13, OUTPUT[10:])):
        _, z, said = read(lines, time=None, first_row=first_row)
        assert (list(z), said) == (expected, "")


def test_whole_numbers_in_a_first_sample_are_not_field_widths():
    assert read(["t,u,z", "0,20,20", *ROWS[1:]])[1].iloc[0] == 20
    assert list(read(["t,u,z", "2,3,4", "2.5,3.5,4.5", "3.0,1.5,2.5"])[1]) == [4, 4.5, 2.5]


def test_states_above_a_repeated_header_are_samples():
    assert list(read(["u,z", "on,off", "on,on", "u,z", "off,on"], time=None)[1]) == [0, 1, 1]


@seeded
@given(
    events=st.lists(st.integers(-900, 7500), min_size=1, max_size=40),
    rest=st.sampled_from([",,,door opened", ",,,", ",NaN,NaN,", ",Logger restarted", ",,,alarm,3"]),
    dt=st.sampled_from([None, 600]),
)
def test_events_do_not_disturb_the_grid(events, rest, dt):
    rows = sorted([(600 * k, f",{k},{k},") for k in range(12)] + [(s, rest) for s in events])
    lines = [f"{HOURS[0] + pd.Timedelta(seconds=s)}{cells}" for s, cells in rows]
    u, z, _ = read(["t,u,z,note", *lines], dt=dt)
    assert list(z.index) == list(pd.date_range(HOURS[0], periods=12, freq="10min"))
    assert list(u) == list(z) == list(range(12))


def test_an_empty_row_on_the_grid_is_a_lost_sample():
    lines = ["t,u,z", *(f"{k},{k},{k}" if k % 2 == 0 else f"{k},," for k in range(9))]
    assert list(read(lines)[0]) == list(range(9))
    coarse = ["t,u,z", *(f"{k // 4},{k},{k}" if k != 9 else "2,," for k in range(20))]
    assert list(read(coarse, dt=0.25)[0]) == list(range(20))


@seeded
@given(
    dt=st.floats(1, 10).map(lambda x: float(f"{x:.3g}")),
    power=st.integers(-9, 3),
    start=st.floats(-3000, 3000) | st.integers(-600, 600) | st.just(0.5),
    count=st.integers(3, 1200),
    digits=st.integers(0, 4),
    form=st.sampled_from("feg"),
)
def test_dt_reads_stamps_that_are_rounded(dt, power, start, count, digits, form):
    dt *= 10.0**power
    times = dt * (start + np.arange(count))
    digits = max(digits - power - 2, 0) if form == "f" else digits + 1
    stamps = [f"{time:.{digits}{form}}" for time in times]
    _, z, _ = read(counting(stamps), dt=dt, time_format="number")
    assert list(z) == list(range(count))
    np.testing.assert_allclose(np.diff(z.index), dt, rtol=1e-6)
    worst = np.abs(np.array(stamps, dtype=float) - times).max()
    assert abs(z.index[0] - times[0]) <= worst + 1e-6 * dt


@pytest.mark.parametrize(("dt", "unit"), [(0.3, "s"), (7, "min"), (61, "min"), (2500, "h")])
@pytest.mark.parametrize("cut", ["floor", "round"])
def test_dt_reads_dates_that_are_rounded(dt, unit, cut):
    times = HOURS[0] + pd.to_timedelta(13 + dt * np.arange(200), unit="s")
    _, z, _ = read(counting(getattr(times, cut)(unit)), dt=dt)
    assert list(z) == list(range(200))
    np.testing.assert_allclose(np.diff(z.index) / np.timedelta64(1, "s"), dt)


def test_dt_tells_seconds_from_serial_dates():
    assert list(read(counting(range(43200, 43209)), dt=1)[1].index) == list(range(43200, 43209))


def test_dt_reads_coarse_stamps_across_a_clock_change():
    times = pd.date_range("2022-10-30 01:00", periods=700, freq="20s", tz="Europe/Berlin")
    lines = counting(times.strftime("%Y-%m-%d %H:%M"))
    assert list(read(lines, dt=20, timezone="Europe/Berlin")[1].index) == list(times)


def test_dt_does_not_hide_a_lost_or_a_repeated_row():
    assert read(counting([0, 1, 2, 4, 5]), dt=1)[1].isna().tolist() == [0, 0, 0, 1, 0, 0]
    assert list(read(["t,u,z", "0,0,0", "1,1,1", "1,1,1", "2,2,2"], dt=1)[1]) == [0, 1, 2]
    with pytest.raises(ValueError, match="duplicate time"):
        read(counting([f"{k * 4e-5:.1e}" for k in np.r_[:5, 8:999]]), dt=4e-5)


@pytest.mark.parametrize(
    ("heading", "name"),
    [
        (["X,u,z,Start,Increment", "Sequence,V,V,-1e-2,2e-4"], "X"),
        (["Sampling rate: 5 kHz", "t,u,z"], "t"),
        (["Interval;20", "t,u,z"], "t"),
        (["Index,u,z"], "index"),
    ],
)
def test_a_column_that_counts_needs_dt(heading, name):
    lines = heading + counting(range(50))[1:]
    assert "pass dt" in read(lines, time=name)[2]
    for dt in (2e-4, 20):
        _, z, said = read(lines, time=name, dt=dt)
        assert (list(z), said) == (list(range(50)), "")
        np.testing.assert_allclose(z.index, dt * np.arange(50))
    assert len(read(lines, time=name, dt=0.5, time_format="number")[1]) == 99


@pytest.mark.parametrize("heading", [["Interval,1.0", "t,u,z"], ["Gain,0.5", "t (s),u,z"]])
def test_whole_seconds_are_times(heading):
    assert read(heading + counting(range(9))[1:])[2] == ""


def test_an_empty_time_column_needs_dt():
    lines = ["Delta_X\t0,25\t0,25", "t\tu\tz\tComment", *(f"\t{k},0\t{k},5" for k in range(9))]
    with pytest.raises(ValueError, match=r"'t' has no times\. Pass dt"):
        read(lines)
    assert read(lines, dt=0.25)[1].to_dict() == {k / 4: k + 0.5 for k in range(9)}


@seeded
@given(
    pieces=st.sampled_from(
        [
            *("%Y %j %H%M", "%y %j %H%M %S", "%Y %m %d %H %M", "%d %m %Y %H %M %S"),
            *("%Y%m%d %H%M%S", "%d%m%y %H%M", "%H:%M %d/%m/%Y", "%Y %b %d %I:%M %p"),
            *("%d.%m.%Y %H %M %S %f", "%G %V %u %H%M"),
        ]
    ).map(str.split),
    between=st.sampled_from([" ", "", ",", "-", ":"]),
    start=st.integers(0, 10**6),
    minutes=st.sampled_from([1, 10, 60, 500]),
    zeros=st.booleans(),
)
def test_a_format_reads_stamps_in_several_columns(pieces, between, start, minutes, zeros):
    first = pd.Timestamp("2007-12-31") + pd.Timedelta(minutes=10 * start)
    times = pd.date_range(first, periods=40, freq=f"{minutes}min")
    columns = [times.strftime(piece) for piece in pieces]
    columns = [[str(int(c)) if c.isdigit() and not zeros else c for c in col] for col in columns]
    names = list("abcdef"[: len(pieces)])
    lines = counting(map(",".join, zip(*columns, strict=True)), ",".join([*names, "u", "z"]))
    _, z, _ = read(lines, time=names, time_format=between.join(pieces), timezone="UTC")
    assert list(z.index) == list(times.tz_localize("UTC"))


def test_the_parts_of_a_stamp_as_loggers_and_workbooks_keep_them():
    lines = counting(["2024,366,2350", "2024,366,2400", "2025,1,10"], "y,d,hm,u,z")
    _, z, _ = read(lines, time=["y", "d", "hm"], time_format="%Y %j %H%M")
    assert list(z.index) == list(pd.date_range("2024-12-31 23:50", periods=3, freq="10min"))
    lines = counting(["12,0,59.5", "12,1,0", "12,1,0.5"], "h,m,s,u,z")
    for form in ("%H %M %S", "%H:%M:%S.%f"):
        assert list(read(lines, time=list("hms"), time_format=form)[1].index.second) == [59, 0, 0]
    lines = counting(["2024,1,26,12", "2024,1,26,13"], "y,m,d,h,u,z")
    for form in ("%Y %m %d %H", "%Y %m %d %H:%M"):
        assert list(read(lines, time=list("ymdh"), time_format=form)[1].index) == list(HOURS[:2])
    zero = pd.Timestamp("1899-12-30")
    for parts, form in (
        (lambda t: (t.date(), t.time()), "%d/%m/%Y %H:%M"),
        (lambda t: (t.date(), 100 * t.hour), "%d/%m/%Y %H%M"),
        (lambda t: (f"{t:%d %b %y}", t.time()), "%d %b %y %I:%M %p"),
        (lambda t: ((t - zero).days, t.hour / 24), "excel"),
    ):
        raw = workbook([["d", "c", "u", "z"], *([*parts(t), 1, t.hour] for t in HOURS)])
        assert list(read(raw, time=["d", "c"], time_format=form)[1].index) == list(HOURS)


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/Berlin", "America/Anchorage"])
@pytest.mark.parametrize(
    "form", ["%Y-%m-%d %H:%M %Z", "%a %b %d %H:%M:%S %Z %Y", "%Y-%m-%d %H:%M,%Z"]
)
def test_the_name_of_a_zone_is_used_or_reported(zone, form):
    times = pd.date_range("2022-10-29", periods=120, freq="2h", tz=zone)
    names = ["t", "zone"] if "," in form else ["t"]
    lines = counting(times.strftime(form), ",".join([*names, "u", "z"]))
    for options in ({}, {"time_format": form.replace(",", " ")}):
        for asked in ("UTC", zone):
            _, z, said = read(lines, time=names, timezone=asked, **options)
            assert (list(z.index), said) == (list(times), "")
    _, z, said = read(lines[:9], time=names)
    assert list(z.index) == list(times[:8].tz_localize(None))
    assert times[0].tzname() in said


def test_a_name_of_several_zones_is_settled_only_by_the_caller():
    lines = counting(HOURS.strftime("%Y-%m-%d %H:%M CST"))
    assert "CST" in read(lines, timezone="UTC")[2]
    for zone in ("America/Chicago", "Asia/Shanghai"):
        _, z, said = read(lines, timezone=zone)
        assert (list(z.index), said) == (list(HOURS.tz_localize(zone)), "")


def test_a_workbook_may_count_from_1904():
    zero = datetime.datetime(1904, 1, 1)
    serials = list((HOURS - zero) / pd.Timedelta(days=1))
    for times, options in ((serials, {"time_format": "excel"}), (serials, {}), (HOURS, {})):
        raw = workbook([["t", "u", "z"], *([t, 1, 2] for t in times)], epoch=zero)
        assert list(read(raw, **options)[1].index) == list(HOURS)


def test_formulas_without_a_stored_value_are_reported():
    rows = [["t", "u", "z", "spare"], *([k, k, k, "=1+1"] for k in range(5))]
    assert read(workbook(rows))[2] == ""
    _, z, said = read(workbook([*rows, [5, 5, "=B7"]]))
    assert np.isnan(z[5])
    assert "'z', row 7" in said and "formulas with no stored value" in said
    empty_text = b'<c r="C7"><f>', b'<c r="C7" t="str"><f>'
    assert read(workbook([*rows, [5, 5, '=""']], edit=empty_text))[2] == ""
    with pytest.raises(ValueError, match="row 7, column 't' has formulas"):
        read(workbook([*rows, ["=A6+1", 5, 5]]))


@pytest.mark.parametrize("codes", [[-7999], [6999, -6999], [85], [0], [-88888.125, 3.4028235e38]])
def test_a_far_off_value_that_repeats_is_reported(codes):
    values = np.round(20 + np.sin(np.arange(60)), 2)
    values[[3, 4, 20, 41]] = (codes * 4)[:4]
    _, z, said = read(["t,u,z", *(f"{k},{k % 2},{value}" for k, value in enumerate(values))])
    assert list(z) == list(values)
    assert f"na_values={sorted(codes)}" in said


@pytest.mark.parametrize(
    "signal",
    [
        [0, 100] * 20,
        [20] * 9 + [25] * 9 + [80] * 9,
        [0] * 9 + [1450 + k for k in range(30)],
        [0] * 9 + [60, 60] + [1450 + k for k in range(30)],
        [*range(30), 5000],
        [0, 1, -8, -8],
    ],
    ids=["binary", "staircase", "switched on", "turned down", "one spike", "few"],
)
def test_ordinary_inputs_are_not_doubted(signal):
    assert read(["t,u,z", *(f"{k},{value},{k}" for k, value in enumerate(signal))])[2] == ""


@seeded
@given(
    remarks=st.lists(st.text('a1,;" \r\n', max_size=12), min_size=3, max_size=9),
    sep=st.sampled_from(",;\t"),
    place=st.integers(0, 3),
)
def test_a_quoted_cell_may_hold_anything(remarks, sep, place):
    rows = [["t", "u", "z"], *([k, k, k] for k in range(len(remarks)))]
    for row, remark in zip(rows, ["remark", *remarks], strict=True):
        row.insert(place, "a" * (place == 0) + remark)
    csv.writer(text := io.StringIO(), delimiter=sep).writerows(rows)
    assert read(text.getvalue())[1].to_dict() == {k: k for k in range(len(remarks))}


def test_rows_between_two_quotes_are_reported():
    lines = ["t,u,z,note", '0,1,2,"a', "1,2,3,b", '2,3,4,c"', "3,1,1,"]
    assert "rows 2 to 4" in read(lines)[2]
    assert read(["t,u,z,note", '0,1,2,"valve', '3, 50% open"', "1,1,1,"])[2] == ""
