"""Files as spreadsheets and loggers write them: their text, their layout and their numbers."""

import datetime
import gzip
import io
import sys
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import plqsolve as plq
from plqsolve import datasets
from plqsolve.sysid.records.files import source

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "t,u,z\n0,1.5,-2\n1,2500.25,3\n2,-0.5,4\n"
VALUES = [[1.5, -2], [2500.25, 3], [-0.5, 4]]


def read(content, inputs=("u",), outputs="z", time="t", **options):
    raw = content.encode() if isinstance(content, str) else content
    return plq.read_record(io.BytesIO(raw), inputs, outputs, time, **options)


def values(content, *names, **options):
    return np.column_stack(read(content, *names, **options))


def output(cells, sep=";", **options):
    rows = "".join(f"{k}{sep}{k}{sep}{cell}\n" for k, cell in enumerate(cells))
    return read(f"t{sep}u{sep}z\n{rows}", **options)[1].to_numpy()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(file)
    return file.getvalue()


LAYOUTS = {
    "clean": CLEAN,
    "Windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "padded": CLEAN + "\0" * 99 + "\x1a",
    "gzip": gzip.compress(CLEAN.encode()),
    "continental": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "bars": "| t | u | z |\n|-|-|-|\n| 0 | 1.5 | -2 |\n| 1 | 2500.25 | 3 |\n| 2 | -0.5 | 4 |\n",
    "aligned": "#  t        u  z\n   0      1.5 -2\n   1  2500.25  3\n   2     -0.5  4\n",
    "aligned by tabs": "t\tu\t\tz\n0\t1.5\t-2\n1\t2500.25\t3\n2\t-0.5\t4\n",
    "names with spaces": "t (s)  u (l/s)  z (m)\n0  1.5  -2\n1  2500.25  3\n2  -0.5  4\n",
    "titles": "Run 4, bench B\nChannels:,t,u,z\n\n" + CLEAN,
    "units": CLEAN.replace("z\n", "z\ns,1/s,°C\n").encode("cp1252"),
    "names": CLEAN.replace("t,u,z", ' T , "U\n[l/s]",Z '),
    "merged header": CLEAN.replace("t,u,z", "t,signals,\n,u,z"),
    "empty rows": CLEAN.replace("\n1", "\n\n,,\n  \n1") + ",,\n\n",
    "remarks": CLEAN.replace("\n1", "\n# valve opened\n1") + "End of log 4\n",
    "notes": 'n,t,u,z,note\n#1,0,1.5,-2,"a\nb"\n#2,1,2500.25,3,ok, 2 left\n#3,2,-0.5,4\n',
    "workbook": workbook(
        notes=[["t", "u", "z"], ["time", "valve", "level"]],
        data=[["Run 4"], [], [None, "t", "u", "z"], *([None, k, *VALUES[k]] for k in range(3))],
    ),
    "text in a workbook": workbook(
        data=[r.split(";") for r in ("t;u;z", "0;1,5;-2", "1;2.500,25;3", "2;-0,5;4")]
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_record_and_no_warning(layout):
    u, z = read(LAYOUTS[layout])
    np.testing.assert_array_equal(np.column_stack([u, z]), VALUES)
    assert (list(u), z.name, list(z.index), z.index.name) == (["u"], "z", [0, 1, 2], "t")


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    table=st.lists(st.tuples(*[st.integers(-(10**9), 10**9)] * 2), min_size=3, max_size=20),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0")]),
    sep=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    form=st.sampled_from(["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"]),
    step=st.sampled_from(["1s", "10min", "7h", "D", "MS", "B"]),
    above=st.sampled_from(["", "Essai n° 3\n\n"]),
)
def test_a_written_table_is_read_back(table, marks, sep, encoding, form, step, above):
    form = "%Y-%m-%d %H:%M" if step == "MS" else form  # whose days would all be ambiguous
    times = pd.date_range("2021-12-31 23:50", periods=len(table), freq=step)
    expected = pd.DataFrame(np.array(table) / 100, times, ["débit", "z"])
    local = str.maketrans(dict(zip(".,", marks, strict=True)))
    cells = expected.map(lambda value: f"{value:,.2f}".translate(local))
    text = above + cells.to_csv(sep=sep, index_label="t", date_format=form)
    with warnings.catch_warnings():  # a drawn value may be far off and repeat
        warnings.filterwarnings("ignore", r"read_record:(\n- kept .*)+\Z")
        u, z = read(text.encode(encoding), ["débit"])
    np.testing.assert_array_equal(np.column_stack([u, z]), expected)
    assert list(z.index) == list(times)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1251", "Расход"),
        ("gbk", "流量"),
        ("cp932", "温度"),
        ("cp1250", "Průtok"),
        ("cp850", "Größe"),
    ],
)
def test_a_code_page_is_found_by_the_names(encoding, name):
    raw = CLEAN.replace("u", name).encode(encoding)
    np.testing.assert_array_equal(values(raw, [name]), VALUES)
    np.testing.assert_array_equal(values(raw, [name], encoding=encoding), VALUES)
    with pytest.raises(ValueError, match="row 1 is not in the encoding 'utf-8'"):
        read(raw, [name], encoding="utf-8")


def test_a_letter_that_the_search_for_the_header_cuts_is_no_sign_of_a_code_page(monkeypatch):
    text = CLEAN.replace("-", "−")
    monkeypatch.setattr(source, "HEAD_BYTES", text.encode().rindex("−".encode()) + 2)
    np.testing.assert_array_equal(values(text), VALUES)


def test_paths_positions_and_the_shape_of_the_result(tmp_path):
    (path := tmp_path / "log.txt").write_text("t,T,u\n0,20,1\n1,21,2\n")
    u, z = plq.read_record(path, "u", ["T", "u"], "t")
    assert (list(u), z.to_dict("list")) == ([1, 2], {"T": [20, 21], "u": [1, 2]})
    u, z = plq.read_record(str(path), inputs=["u"], outputs="T")
    assert isinstance(u.index, pd.RangeIndex)
    assert list(plq.read_record(io.StringIO(CLEAN), "u", "z", dt=0.1)[1].index) == [0, 0.1, 0.2]
    np.testing.assert_array_equal(values(CLEAN[6:], [1], 2, 0), VALUES)


def test_real_files_need_only_their_names():
    u, z = plq.read_record(datasets.path("hymod"), ["rainfall", "turc"], "discharge", "date")
    np.testing.assert_allclose(
        np.column_stack([u, z]), datasets.hymod()[["rain", "evapotranspiration", "discharge"]]
    )
    _, z = plq.read_record(datasets.path("fulda"), "Prec", "Q", "date")
    assert list(z.index) == list(pd.date_range("1979", "1988-12-31"))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["−1.5", "–2", "(3.5)", "4.5-", "+5", "１２"], [-1.5, -2, -3.5, -4.5, 5, 12]),
        (["1,5E-3", ",5", "1,0D+02"], [0.0015, 0.5, 100]),
        (["1.200", "1.234.567", "950"], [1200, 1234567, 950]),
        (["1'200.5", "12,34,567.5", "1,200"], [1200.5, 1234567.5, 1200]),
        (["1.200", "0.950"], [1.2, 0.95]),
        (["1.200E+03", "1.300E+03"], [1200, 1300]),
        (["20,5 °C", "0", "-3 °C"], [20.5, 0, -3]),
        (["ON", "off", "TRUE"], [1, 0, 1]),
        (["1", "", "NaN", "n/a", "-", "#N/A", "NULL", "-1.#IND", "2"], [1, *[np.nan] * 7, 2]),
    ],
)
def test_spellings_of_numbers(cells, expected):
    np.testing.assert_array_equal(output(cells), expected)


def test_a_mark_that_the_column_leaves_open():
    for cells, sep in ((["950", "1.200"], ";"), (["950", "1.200"], "\t"), (["1", '"1,200"'], ",")):
        with pytest.raises(ValueError, match=r"'z' holds '1.200' in row 3.* thousands.*decimal="):
            output(cells, sep)
    assert list(output(["950", "1.200"], decimal=",")) == [950, 1200]
    assert list(output(["950", "1.200"], decimal=".")) == [950, 1.2]
    assert list(output(["950", "1.200"], ",")) == [950, 1.2]
    assert list(output(["9.500", "1.200"], "\t")) == [9.5, 1.2]
    assert values("t;u;z;note\n0;1;1,200;0,5\n1;1;2;\n")[0, 1] == 1.2
    with pytest.warns(plq.RecordWarning, match="thousands mark"):
        assert values("t;u;z\n0;1,5;1.200\n1;1;950\n")[0, 1] == 1200


def test_codes_for_missing_samples_are_doubted_but_never_assumed():
    with pytest.warns(plq.RecordWarning, match=r"row 3.*na_values=\[-9999\]"):
        assert output([20, -9999, 21])[1] == -9999
    assert output([-9000, -9999, -8000])[1] == -9999
    read_back = output(["20,5", "-9999,0", "ERR", "inf"], na_values=[-9999, "err", "inf"])
    np.testing.assert_array_equal(read_back, [20.5, np.nan, np.nan, np.nan])


@pytest.mark.parametrize("time", ["t", None])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "Total,2501.25,5\nMean,833.75,1.7\n", "dropped rows 5, 6"),
        (CLEAN.replace("\n1", "\nSubtotal,1.5,-2\n1"), "dropped row 3"),
        (CLEAN.replace("\n1", "\nt,u,z\n1"), "repeated header in row 3"),
        (CLEAN.replace("\n1", "\n#0.5,7,7\n1"), "row 3, marked as comments"),
        (CLEAN + "3,,5\n", "dropped 1 sample"),
    ],
)
def test_rows_that_are_dropped_are_reported(text, message, time):
    with pytest.warns(plq.RecordWarning, match=message) as caught:
        u, z = read(text, time=time)
    np.testing.assert_array_equal(np.column_stack([u, z]), VALUES)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert u.attrs["notes"] == z.attrs["notes"] != []


def test_a_total_without_a_label_is_known_by_its_sum():
    rows = "u,z\n" + "".join(f"{k},{k / 3}\n" for k in range(1, 8))
    with pytest.warns(plq.RecordWarning, match="row 9, which is the total"):
        assert len(values(rows + "28,9.3333\n", time=None)) == 7
    assert len(values("u,z\n1,1\n2,2\n3,3\n", time=None)) == 3
    assert len(values("u,z\n" + "1,1\n-1,-1\n" * 3 + "1,1\n" * 2, time=None)) == 8


def test_without_times_an_empty_row_may_be_a_lost_sample():
    with pytest.warns(plq.RecordWarning, match="empty row 3"):
        assert len(values("u,z\n1,2\n,\n3,4\n", time=None)) == 2


def test_errors_and_short_rows_become_missing_samples():
    with pytest.warns(plq.RecordWarning, match="(?s)too few fields in row 4.*errors.*row 3"):
        _, z = read("t,u,z\n0,1,2\n1,1,#DIV/0!\n2,1")
    np.testing.assert_array_equal(z, [2, np.nan, np.nan])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("t,u,z\n", "no samples"),
        ("t,u,z\n0,1,\n1,2,\n", "'z' is empty"),
        ("t,u,zz\n0,1,2\n", "no column 'z'.*row 1.*Did you mean 'zz'"),
        ("t,u,z,z\n0,1,2,3\n", r"more than one column named 'z'.*\[2, 3\]"),
        ("t,u,z\n0,1,5,2,5\n", "row 2 has 5 fields.*Decimal commas"),
        ("t,u,z,flag\n0,1,5,2e3,5\n", "row 2 has 5 fields"),
        ("t u z\n0 1 2\n1 3\n2 1 2\n", "row 3 has 2 fields"),
        ('t,u,z,note\n0,1,2,"a\n1,2,3,b\n', "row 2 opens a quote"),
        (CLEAN + "t,z,u\n3,1,2\n", "row 5 begins a second table"),
        (CLEAN + "3,1,<0.5\n", r"'z' holds '<0.5' in row 5.*na_values=\['<0.5'\]"),
        (CLEAN + "3,1,10³\n", "'10³' in row 5, which is not a number"),
        ("t,u,z\n0,1,0xA\n1,1,0xB\n", "column 'z' holds '0x"),
        (CLEAN + "3,1,inf\n", "'inf' in row 5, which is infinite"),
        (CLEAN + "3,1,off\n", "'off' in row 5, among numbers"),
        ("t,u,z\n0,1,5 mW\n1,1,5 mW\n2,1,5 MW\n", "'5 MW' in row 4, whose unit"),
        ("t;u;z\n0;1.5;1\n1;2,5;1\n", "'2,5' in row 3.*mixes marks"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"\.xls.*save it as \.xlsx"),
        (LAYOUTS["workbook"][:999], "damaged"),
        (LAYOUTS["gzip"][:-9], "damaged"),
        (workbook(data=[["t", "u", "z"], [0, 1, "=B2"]]), "formulas"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    "options",
    [
        {"inputs": []},
        {"inputs": ["u", "u"]},
        {"outputs": 1.5},
        {"decimal": ";"},
        {"sep": ";;"},
        {"encoding": "latin-99"},
        {"time_format": "iso"},
        {"time_format": "%Q"},
        {"timezone": "Mars/Olympus"},
        {"timezone": "UTC"},
        {"dt": 0},
        {"max_gap": -1},
        {"na_values": {"z": 1}},
        {"sheet": 0},
        {"first_row": 0},
    ],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        read(CLEAN, **options)


def test_a_choice_of_sheets_is_the_callers():
    raw = workbook(May=[["t", "u", "z"], [0, 1, 2]], June=[["t", "u", "z"], [0, 3, 4]])
    with pytest.raises(ValueError, match=r"\['May', 'June'\].*sheet="):
        read(raw)
    assert values(raw, sheet="june").tolist() == values(raw, sheet=2).tolist() == [[3, 4]]


@pytest.mark.parametrize(
    "times",
    [
        [datetime.datetime(1900, 1, 1, 22) + datetime.timedelta(hours=k) for k in range(4)],
        [datetime.time(hour) for hour in (22, 23, 0, 1)],
        [datetime.time(22), datetime.time(23), *(datetime.datetime(1900, 1, 1, h) for h in (0, 1))],
        [datetime.timedelta(hours=k) for k in range(22, 26)],
    ],
)
def test_a_workbooks_own_dates_and_times(times):
    _, z = read(workbook(data=[["t", "u", "z"], *([t, k, k] for k, t in enumerate(times))]))
    assert list(z) == [0, 1, 2, 3]
    assert list((z.index - z.index[0]).total_seconds()) == [0, 3600, 7200, 10800]


def test_a_workbook_that_understates_its_size_is_read_whole():
    raw, file = workbook(data=[["t", "u", "z"], *([k, k, k] for k in range(4))]), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"A1:C5", b"A1:C3"))
    assert len(values(file.getvalue())) == 4


def test_the_limits_of_size(monkeypatch, tmp_path):
    with pytest.raises(ValueError, match=r"too large.*10,000,000 rows"):
        read(b"t,u,z\n" + b"0\n" * 10_002_000)
    monkeypatch.setattr(source, "MAX_BYTES", 6000)
    (path := tmp_path / "long.csv").write_text(CLEAN * 999)
    packed = gzip.compress(path.read_bytes()), workbook(data=[["t", "u", "z"]])
    for file in (path, *map(io.BytesIO, packed)):
        with pytest.raises(ValueError, match=r"too large.*6,000 bytes"):
            plq.read_record(file, "u", "z")


@pytest.mark.parametrize("module", ["pandas", "openpyxl"])
def test_a_missing_package_names_the_extra(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="'records' extra"):
        read(LAYOUTS["workbook"])
