"""Find the table in an Excel workbook."""

import io
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from plqsolve._extras import require
from plqsolve.sysid.records.files import source
from plqsolve.sysid.records.files.body import Row, head_of
from plqsolve.sysid.records.files.column import UNCOMPUTED
from plqsolve.sysid.records.files.header import find_layout, no_header, plain
from plqsolve.sysid.records.files.table import Table, collect
from plqsolve.sysid.records.report import Report
from plqsolve.sysid.records.request import Request

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
SIGNATURES = (_ZIP, _OLD_EXCEL)  # with which a workbook begins, whatever the file is called
# What zipfile and openpyxl raise for a damaged file. XML's errors are SyntaxErrors.
_BAD_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
_BAD_XML = (SyntaxError, LookupError, TypeError, ValueError, OverflowError)
_LEAN = {"read_only": True, "keep_links": False}
_LAST_ROW = 2**20  # of a sheet in Excel
_NO_VALUE = re.compile(rb"(/|[/:]f|<(\w+:)?v></[\w:]+)>\s*</(\w+:)?c>")  # at the end of a cell
_TAGS = 64  # bytes of such an end, which may lie across two pieces
_EPOCH_1904 = 1462  # days after the usual one


def read_workbook(raw: bytes, request: Request, report: Report) -> Table:
    """Return the named columns, from the one sheet that has them unless `sheet` is given."""
    load = require("openpyxl", extra="records").load_workbook
    with _damage(*_BAD_ZIP):
        # A formula with no stored value reads as an empty cell, so then the formulas are read too.
        modes = (True, False) if _scan(raw) else (True,)
    with _damage(*_BAD_ZIP, *_BAD_XML):
        books = [load(io.BytesIO(raw), data_only=mode, **_LEAN) for mode in modes]
    table = _read_sheet(books, request, report)
    return table._replace(epoch=_EPOCH_1904 * (books[0].epoch.year == 1904))


@contextmanager
def _damage(*errors: type[Exception]) -> Iterator[None]:
    try:
        yield
    except errors as error:
        raise ValueError(f"the workbook is damaged or cut short: {error}") from None


def _scan(raw: bytes) -> bool:
    """Check a workbook's limits before it is parsed, and return whether a cell lacks its value."""
    with _damage(ValueError):  # from a wrong offset or name
        archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(_ZIP) else None
    if archive is None or not any(name.endswith("workbook.xml") for name in archive.namelist()):
        raise ValueError(
            "the file is neither text nor an .xlsx workbook: it may be .xls, .xlsb, .ods, a zip "
            "archive, or locked by a password. Unpack it, or save it as .xlsx or CSV"
        )
    if (size := sum(part.file_size for part in archive.infolist())) > source.MAX_BYTES:
        raise source.too_large(f"it unpacks to {size:,} bytes")
    found = False
    for name in (name for name in archive.namelist() if name.endswith(".xml")):
        with _damage(ValueError):
            part: Any = archive.open(name)
        among_rows = False
        while xml := part.read(source.MAX_LENGTH):
            cells = max(row.count(b"<c") for row in xml.split(b"row>"))
            if cells > source.MAX_CELLS or (among_rows and not re.search(b"row>|sheetData", xml)):
                raise source.too_wide(f"a row of {name}")
            among_rows ^= xml.count(b"sheetData") % 2 == 1
            found = found or _NO_VALUE.search(xml + part.peek(_TAGS)) is not None
    return found


def _read_sheet(books: list[Any], request: Request, report: Report) -> Table:
    titles, sheet = [page.title for page in books[0].worksheets], request.sheet
    named = plain(sheet) if isinstance(sheet, str) else None
    chosen = [
        title for k, title in enumerate(titles) if sheet in (None, k) or plain(title) == named
    ]
    if not chosen:
        raise ValueError(f"the workbook has no sheet {sheet!r}; it has {titles}")
    heads = {title: list(head_of(_rows(books, title))) for title in chosen}
    layouts = {title: found for title in chosen if (found := find_layout(heads[title], request))}
    if not layouts:
        raise no_header(list(heads.values()), request, f"The sheets are {titles}")
    # A sheet of notes may list the names too, but without samples.
    title, *others = [title for title in layouts if layouts[title].regular] or list(layouts)[:1]
    if others:
        advice = f"Choose one, such as sheet={title!r}"
        raise ValueError(f"the sheets {[title, *others]} all have these columns. {advice}")
    report.note(f"read the sheet {title!r}")
    width = len(layouts[title].header[1])
    return collect(_rows(books, title, width), layouts[title], None, report)


def _rows(books: list[Any], title: str, width: int | None = None) -> Iterator[Row]:
    """Yield the rows of a sheet, but only the first of those that are absent in succession."""
    for book in books:
        book[title].reset_dimensions()  # some programs state a wrong size, and so cut the table
    above, versions = None, [book[title].iter_rows(max_col=width) for book in books]
    with _damage(*_BAD_ZIP, *_BAD_XML):
        for number, (cells, *formulas) in enumerate(zip(*versions, strict=True), start=1):
            if cells is not above:  # openpyxl has one object for all absent rows
                yield number, list(map(_value, cells, *formulas))
            elif number > _LAST_ROW:
                raise ValueError(f"the sheet {title!r} runs past row {_LAST_ROW:,}, Excel's last")
            above = cells


def _value(cell: Any, formula: Any = None) -> Any:
    if (value := cell.value) is not None:
        return str(value) if isinstance(value, int) and abs(value) > sys.float_info.max else value
    # A formula whose value is an empty text has the type of a text.
    return UNCOMPUTED if formula and formula.data_type == "f" and cell.data_type == "n" else ""
