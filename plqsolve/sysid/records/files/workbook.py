"""Find the table in an Excel workbook."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from plqsolve._extras import require
from plqsolve.sysid.records.files import source
from plqsolve.sysid.records.files.body import Name, Row, Wanted, head_of
from plqsolve.sysid.records.files.column import UNCOMPUTED
from plqsolve.sysid.records.files.header import find_layout, no_header, plain
from plqsolve.sysid.records.files.table import Table, collect
from plqsolve.sysid.records.report import Report

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
SIGNATURES = (_ZIP, _OLD_EXCEL)  # with which a workbook begins, whatever the file is called
# What openpyxl lets through from a damaged file. XML's errors are SyntaxErrors.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    LookupError,
    SyntaxError,
    TypeError,
    RuntimeError,
)
_LAST_ROW = 2**20  # of a sheet in Excel
_FORMULA = re.compile(rb"[<:]f[ >/]")
_EPOCH_1904 = 1462  # days after the usual one


def read_workbook(raw: bytes, wanted: Wanted, sheet: Name | None, report: Report) -> Table:
    """Return the named columns, from the one sheet that has them unless `sheet` is given."""
    load = partial(
        require("openpyxl", extra="records").load_workbook, read_only=True, keep_links=False
    )
    try:
        # A formula with no stored value reads as an empty cell, so the formulas are read too.
        modes = (True, False) if _has_formulas(raw) else (True,)
        with ExitStack() as stack:
            books = [
                stack.enter_context(closing(load(io.BytesIO(raw), data_only=m))) for m in modes
            ]
            table = _read_sheet(books, wanted, sheet, report)
    except _DAMAGE as error:
        raise ValueError(f"the workbook is damaged or cut short: {error}") from None
    return table._replace(epoch=_EPOCH_1904 * (books[0].epoch.year == 1904))


def _has_formulas(raw: bytes) -> bool:
    """Return whether a workbook may have formulas, and check its limits before it is parsed."""
    archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(_ZIP) else None
    if archive is None or not any(name.endswith("workbook.xml") for name in archive.namelist()):
        raise ValueError(
            "the file is neither text nor an .xlsx workbook: it may be .xls, .xlsb, .ods, a zip "
            "archive, or locked by a password. Unpack it, or save it as .xlsx or CSV"
        )
    if (size := sum(part.file_size for part in archive.infolist())) > source.MAX_BYTES:
        raise source.too_large(f"it unpacks to {size:,} bytes")
    found = False
    for name in archive.namelist():
        with archive.open(name) as part:
            among_rows = False
            while xml := part.read(source.MAX_LENGTH):
                endless = among_rows and not re.search(b"row[ >]|sheetData", xml)
                if (
                    endless
                    or max(row.count(b"<c") for row in xml.split(b"row>")) > source.MAX_CELLS
                ):
                    raise source.too_wide(f"a row of {name}")
                among_rows ^= xml.count(b"sheetData") % 2 == 1
                found = found or _FORMULA.search(xml) is not None
    return found


def _read_sheet(books: list[Any], wanted: Wanted, sheet: Name | None, report: Report) -> Table:
    titles = [page.title for page in books[0].worksheets]
    chosen = [
        t
        for k, t in enumerate(titles)
        if sheet in (None, k) or (isinstance(sheet, str) and plain(t) == plain(sheet))
    ]
    if not chosen:
        raise ValueError(f"the workbook has no sheet {sheet!r}; it has {titles}")
    heads = {title: list(head_of(_rows(books, title))) for title in chosen}
    layouts = {title: found for title in chosen if (found := find_layout(heads[title], wanted))}
    if not layouts:
        raise no_header(list(heads.values()), wanted, f"The sheets are {titles}")
    # A sheet of notes may list the names too, but without samples.
    title, *others = [title for title in layouts if layouts[title].regular] or list(layouts)[:1]
    if others:
        raise ValueError(
            f"the sheets {[title, *others]} all have these columns. Choose one, such as sheet={title!r}"
        )
    report.note(f"read the sheet {title!r}")
    width = len(layouts[title].header[1])
    return collect(_rows(books, title, width), layouts[title], None, report)


def _rows(books: list[Any], title: str, width: int | None = None) -> Iterator[Row]:
    """Yield the rows of a sheet, but only the first of those that are absent in succession."""
    for book in books:
        book[title].reset_dimensions()  # some programs state a wrong size, and so cut the table
    above, versions = None, [book[title].iter_rows(max_col=width) for book in books]
    for number, (cells, *formulas) in enumerate(zip(*versions, strict=True), start=1):
        if cells is not above:  # openpyxl has one object for all absent rows
            yield number, list(map(_value, cells, *formulas))
        elif number > _LAST_ROW:
            raise ValueError(f"the sheet {title!r} is not a table: it runs past row {_LAST_ROW:,}")
        above = cells


def _value(cell: Any, formula: Any = None) -> Any:
    if cell.value is not None:
        return cell.value
    # A formula whose value is an empty text has the type of a text.
    return UNCOMPUTED if formula and formula.data_type == "f" and cell.data_type == "n" else ""
