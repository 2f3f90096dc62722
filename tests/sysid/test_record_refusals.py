"""What `read_record` refuses: its advice works, and no file costs much or breaks it."""

import ast
import gzip
import io
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sysid.record_files import counting, read, workbook

import plqsolve as plq
from plqsolve.sysid.records.files import source

seeded = settings(max_examples=150, deadline=None, derandomize=True, database=None)

OPTION = re.compile(r"\b([a-z_]+)=(\[.*?\]|'.*?'|None|\d[\d.e+-]*\d|\d)")
SPRING = pd.date_range("2022-03-27", periods=12, freq="h", tz="Europe/Berlin")
AUTUMN = pd.date_range("2022-11-06", periods=12, freq="30min", tz="America/New_York")
EARLY = pd.date_range("2024-03-01", periods=12, freq="2h")
DAYS = pd.date_range("2024-03-01", periods=12)


def outputs(cells):
    return ["t;u;z", *(f"{k};{k};{cell}" for k, cell in enumerate(cells))]


def advice(message):
    """Return each option that a message tells the caller to pass."""
    told = re.split(r"[Pp]ass |such as ", message, maxsplit=1)[1]
    told = told.replace("' or '", "' or time_format='")
    return [{name: ast.literal_eval(value)} for name, value in OPTION.findall(told)]


def refusal(content, *names, **options):
    with pytest.raises(ValueError) as caught:
        read(content, *names, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("stamps", "options", "times"),
    [
        *(
            (EARLY.strftime(form), {}, EARLY)
            for form in (
                *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%H:%M %d/%m/%Y", "%d.%m.%y %H.%M.%S"),
                *("%a %d/%m/%Y %H:%M", "%d/%m/%Y %H:%M:%S.%f", "%d/%m/%Y %Hh%M"),
            )
        ),
        ([t.replace(" 00:00", "") for t in EARLY.strftime("%d/%m/%Y %H:%M")], {}, EARLY),
        (EARLY.strftime("%d/%m/%Y %H:%M EST"), {}, EARLY),
        (DAYS.strftime("%d%m%Y"), {}, DAYS),
        (45352 + np.arange(12), {}, DAYS),
        (["0140", "0150", "0200"], {}, pd.date_range("1900-01-01 01:40", periods=3, freq="10min")),
        (SPRING.tz_localize(None), {}, SPRING),
        (AUTUMN.tz_localize(None), {}, AUTUMN),
        (
            DAYS[0] + pd.to_timedelta(np.arange(40) // 4, "s"),
            {},
            pd.date_range(DAYS[0], periods=40, freq="250ms"),
        ),
        ([f"{k * 4e-5:.2e}" for k in range(-500, 500)], {}, np.arange(-500, 500) * 4e-5),
        ([f"{k * 4e-5:.2e}" for k in range(-500, 500)], {"dt": 5e-5}, np.arange(-500, 500) * 4e-5),
        ([f"{k / 3:.2g}" for k in range(200)], {}, np.arange(200) / 3),
        (np.r_[:20, 20:40:2], {}, np.r_[:20, 20:40:2]),
        (np.r_[:20:0.5, 20:40], {}, np.r_[:20:0.5, 20:40]),
        (np.arange(9) / 2, {"dt": 1}, np.arange(9) / 2),
        (["0", "1", "", "3"], {}, None),
    ],
    ids=lambda value: "",
)
def test_advice_on_times_works(stamps, options, times):
    """Every option that is offered reads the file, and one of them gives the true times."""
    lines, found = counting(stamps), []
    for option in advice(refusal(lines, **options)):
        z = read(lines, **options | option)[1].dropna()
        assert list(z) == list(range(len(stamps)))
        found.append(z.index)
    if isinstance(times, np.ndarray):
        assert any(np.allclose(index, times, rtol=0, atol=1e-12) for index in found)
    else:
        assert any(list(index) == list(range(4) if times is None else times) for index in found)


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        (outputs([1, "ERR", "<0.5", 0.5]), {}, [1, np.nan, np.nan, 0.5]),
        (outputs([1, "ERR", -9999]), {"na_values": -9999}, [1, np.nan, np.nan]),
        (outputs([1, "inf", "-inf", "1e999"]), {}, [1, np.nan, np.nan, np.nan]),
        (outputs([0, "off", 7]), {}, [0, np.nan, 7]),
        (outputs(["5 mW", "6 mW", "6 OL"]), {}, [5, 6, np.nan]),
        (outputs(["950", "1.200"]), {}, [950, 1200]),
        (outputs(["1,5", "2,25"]), {"decimal": "."}, [1.5, 2.25]),
        (workbook(*[[["t", "u", "z"], [0, 1, k]] for k in (4, 5)]), {}, [4]),
        ("t,u,z,note\n0,1,2,é".encode("cp1252"), {"encoding": "utf-8"}, [2]),
    ],
    ids=lambda value: "",
)
def test_advice_on_values_works(content, options, values):
    offered = advice(refusal(content, **options))
    found = [read(content, **options | option)[1].to_numpy() for option in offered]
    assert any(np.array_equal(z, values, equal_nan=True) for z in found)


@pytest.mark.parametrize(
    ("lines", "time", "inputs"),
    [
        (["n,u,z", "first,7,7", "2,8,8", "3,9,9"], None, [7, 8, 9]),
        (["n,u,z", ",20,20", "1,8,8", "2,9,9"], None, [8, 9]),
        (["t,u,z", *(f"{k},{k},0" for k in (0, 1, 2, 7, 8))], "t", list(range(9))),
        (
            ["t,u,z", *(f"{k},{-7999.125 if k % 9 == 4 else k},0" for k in range(30))],
            "t",
            list(range(30)),
        ),
    ],
)
def test_advice_in_a_warning_works(lines, time, inputs):
    (option,) = advice(read(lines, time=time)[2])
    assert list(read(lines, time=time, **option)[0]) == inputs


@pytest.mark.parametrize(
    "lines",
    [
        counting([0, 1, 2, 3, 0, 1]),
        counting([0, 1, 2, 2.0001, 3, 4, 5]),
        counting([0, "1x1", 2, 3]),
        outputs(["red", "green", "blue"]),
        outputs(["5 mW", "5 mW", "5 MW"]),
        ["t,u,z", "0,1,5,2,5"],
    ],
)
def test_no_option_is_named_where_none_helps(lines):
    assert not re.search(r"\b(dt|na_values|sep|quotes?)\b", refusal(lines))


@pytest.mark.parametrize("sep", [",", ";", "\t", "|", "   "])
@pytest.mark.parametrize(
    "heading", [[], ["# one two three four five", "Bench 4, run 2, by J. Doe, May"]]
)
def test_a_misspelt_name_lists_the_real_columns(sep, heading):
    names, mark = ["Time of day", "Pump speed set point", "69_00060 (raw)"], ".,"[sep != ","]
    rows = [[f"2024-01-01 00:{k:02}", f"{k}{mark}5", f"{k}{mark}25"] for k in range(9)]
    lines = heading + [sep.join(row) for row in (names, ["-", "%", "m"], *rows)]
    assert str(names) in refusal(lines, "flow", "level", "date")


def test_a_long_cell_is_not_blamed_on_a_quote():
    assert "quote" not in (message := refusal(["t,u,z,note", "0,1,2," + "x" * 200_000]))
    assert "row 2 has a cell of over" in message


class Endless(io.RawIOBase):
    """A file that repeats some bytes for ever, and counts those that are read."""

    def __init__(self, start, repeated):
        self.waiting, self.repeated, self.count = start, repeated, 0

    def read(self, size):
        self.waiting += self.repeated * (size // len(self.repeated) + 1)
        piece, self.waiting, self.count = (
            self.waiting[:size],
            self.waiting[size:],
            self.count + size,
        )
        return piece


@pytest.mark.parametrize("names", [("u", "z", "t"), (1, 2, 0)])
@pytest.mark.parametrize(
    ("start", "repeated", "message"),
    [
        (b'{"u":[', b"[1.5,2.5],", "row 1 is too long.* 100,000 cells and 1,048,576 characters"),
        (b"t,u,z\n", b"1,", "row 2 is too long"),
        (b"", b"x", "row 1 is too long"),
        (b"", np.random.default_rng(0).bytes(9999), "neither text nor"),
        (b"", b"\0", "empty"),
        (b"", b"Call me later.\n", "no column"),
    ],
    ids=["JSON", "wide", "long", "random", "zeros", "prose"],
)
def test_only_the_head_of_what_is_no_table_is_read(start, repeated, message, names):
    file = Endless(start, repeated)
    with pytest.raises(ValueError, match=message):
        plq.read_record(file, *names)
    assert file.count <= source.HEAD_BYTES


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (b"<row>" + b"<c><v>1</v></c>" * 10**6 + b"</row>", "too long"),
        (b"<row>" + b"<c/>" * 150_000 + b"</row>", "too long"),
    ],
    ids=["long", "wide"],
)
def test_a_sheet_that_is_no_table_is_refused_in_little_memory(row, message):
    raw = workbook([["t", "u", "z"], [0, 1, 2]], edit=(b"</sheetData>", row + b"</sheetData>"))
    read(workbook([["t", "u", "z"], [0, 1, 2]]))  # so that no import is counted
    tracemalloc.start()
    try:
        assert re.search(message, refusal(raw))
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_a_sheet_ends_at_the_last_row_of_excel():
    raw = workbook([["t", "u", "z"], [0, 1, 2], [1, 2, 3]], edit=(b'r="3"', b'r="2000000000"'))
    assert "past row 1,048,576" in refusal(raw)


def test_a_wide_table_within_the_limits_is_read():
    names = ",".join(f"c{k}" for k in range(30_000))
    rows = [f"{k},{k},{k}" + ",1" * 30_000 for k in range(3)]
    assert list(read([f"t,u,z,{names}", *rows])[1]) == [0, 1, 2]


def reads_or_explains(content, *names, **options):
    """Check that a file gives an ordered record, or an error of the reader's own."""
    try:
        u, z, _ = read(content, *names, **options)
    except ValueError as error:
        assert type(error).__module__.startswith(("builtins", "plqsolve"))
        assert re.search(r"\b(column|row|file|workbook|sheet)s?\b", str(error)), error
    else:
        assert u.index.equals(z.index) and u.index.is_monotonic_increasing and u.index.is_unique
        assert not np.isinf(u).any() and not np.isinf(z).any()


TOKENS = [
    *"0123456789,;:./-+ eE%#()\"'\t\nTZ²−",
    *("00", "12", "24", "2024", "9999", "1e308", "1e-320", "PM", "Jan", "EST", "UTC", "Q1", "W53"),
    *("days", "NaN", "inf", "on", "Total", "\r\n", "t,u,z\n", "午後", "2024-01-13 ", "+01:00"),
]
SAMPLES = [
    "\n".join(counting(stamps))
    for stamps in (
        np.arange(5) / 4,
        45352 + np.arange(5) / 24,
        ["0140", "0150", "0200"],
        *(
            SPRING[:4].strftime(form)
            for form in ("%d/%m/%Y %H:%M", "%Y-%m-%dT%H:%M%z", "%b %d %Y %I:%M %p %Z", "%H:%M:%S")
        ),
        DAYS[:4].strftime("%Y%m%d"),
    )
]
OPTIONS = [
    *({}, {}, {"dt": 0.25}, {"dt": 3600}, {"timezone": "Europe/Berlin"}, {"first_row": 3}),
    *({"time_format": form} for form in ("excel", "unix", "%d/%m/%Y %H:%M", "%H%M")),
    *({"decimal": ","}, {"sep": " "}, {"max_gap": 0}),
]
EDITS = st.lists(
    st.tuples(st.integers(0, 150), st.integers(0, 4), st.sampled_from(TOKENS)), max_size=4
)


@seeded
@given(
    text=st.sampled_from(SAMPLES),
    edits=EDITS,
    names=st.sampled_from([("u", "z", "t"), (1, 2, 0), ("u", "z", None), ("z", "z", ["t", "u"])]),
    options=st.sampled_from(OPTIONS),
)
def test_a_damaged_text_is_read_or_explained(text, edits, names, options):
    for place, length, token in edits:
        text = text[: place % len(text)] + token + text[place % len(text) + length :]
    reads_or_explains(text, *names, **options)


@seeded
@given(
    packed=st.sampled_from(
        [workbook([["t", "u", "z"], [0, 1, 2]]), gzip.compress(b"t,u,z\n0,1,2")]
    ),
    place=st.floats(0, 1),
    byte=st.binary(min_size=1, max_size=2),
)
def test_a_damaged_archive_is_read_or_explained(packed, place, byte):
    k = int(place * len(packed))
    reads_or_explains(packed[:k] + byte + packed[k + len(byte) :])
