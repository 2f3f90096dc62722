"""Find the table in a text file: its encoding, its separator and its rows."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress

from plqsolve.sysid.records.files import source
from plqsolve.sysid.records.files.body import HEAD_ROWS, Row, head_of
from plqsolve.sysid.records.files.header import find_layout, lines_up, mentions, no_header
from plqsolve.sysid.records.files.numerals import is_numeral
from plqsolve.sysid.records.files.table import Table, collect
from plqsolve.sysid.records.report import Report
from plqsolve.sysid.records.request import Request

# Those that no number holds come first. The last three are kinds of white space: any, any but
# that between a date and its time, and two or more.
_SEPARATORS = ("\t", ";", "|", ",", " ", "  ", "   ")
_LINE = re.compile(rf"(?=[\s\S])[^\r\n]{{0,{source.MAX_LENGTH}}}(?:\r\n?|\n)?")
_FIELDS = {
    " ": re.compile(r'"([^"]*)"|(\S+)'),
    "  ": re.compile(r'"([^"]*)"|(\d+[-./]\w+[-./]\d+ +\d+:\S+(?: [AP]M)?|\S+)'),
    "   ": re.compile(r'"([^"]*)"|(\S+(?: \S+)*)'),
}


def read_text(start: bytes, rest: Iterator[bytes], request: Request, report: Report) -> Table:
    """Return the named columns. The right encoding and separator are those that show the names."""
    encoding, sep = request.encoding, request.sep
    separators = [s for s in _SEPARATORS if sep in (None, s[0])] or [str(sep)]
    shown: dict[str, list[Row]] = {}
    for guess in source.likely_encodings(start) if encoding is None else [encoding]:
        opening = source.decode(start, guess, strict=False)
        if shown and not mentions([opening], request.names):
            continue
        heads = {separator: _head(opening, separator) for separator in separators}
        shown = shown or heads
        layouts = {s: found for s, head in heads.items() if (found := find_layout(head, request))}
        if layouts:
            separator = max(layouts, key=lambda s: lines_up(layouts[s].header, heads[s]))
            if guess != "utf-8":
                report.note(f"read the text as {guess}")
            text = source.decode(b"".join([start, *rest]), guess, strict=encoding is not None)
            if (lines := max(text.count("\n"), text.count("\r"))) > source.MAX_ROWS + HEAD_ROWS:
                raise source.too_large(f"it has {lines:,} rows")
            return collect(_rows(text, separator, report), layouts[separator], separator, report)
    if encoding is not None and len(start) < source.HEAD_BYTES:  # or else a letter may be cut
        source.decode(start, encoding, strict=True)
    remedy = "Check the names, sep and encoding; without a header, give positions from 0"
    # Names may hold spaces, so a character that parts numbers is the separator if there is one.
    parted = [head for s, head in shown.items() if s.strip(" ") and _parts_numbers(head)]
    raise no_header(parted[:1] or list(shown.values()), request, remedy)


def _parts_numbers(head: list[Row]) -> bool:
    """Return whether the later rows have numbers, and no cell joins the halves of two."""
    later = [cells for _, cells in head[len(head) // 2 :] if len(cells) > 1]
    halves = (c for cells in later for c in cells if re.fullmatch(r"\d+ +-?\d+", c))
    numeric = [cells for cells in later if any(map(is_numeral, cells))]
    return 4 * len(numeric) > len(head) and all(map(is_numeral, halves))


def _head(text: str, separator: str) -> list[Row]:
    head: list[Row] = []
    # This may be the wrong separator. The right one raises again when all the rows are read.
    with suppress(_CellError):
        head.extend(head_of(_rows(text, separator, Report())))
    return head


class _CellError(ValueError):
    """A row cannot be split into cells."""


def _lines(text: str, last: list[str]) -> Iterator[str]:
    """Yield the lines, within the limits of a row, and append each to `last`."""
    for number, match in enumerate(_LINE.finditer(text), start=1):
        if len(line := match[0]) >= source.MAX_CELLS:
            cells = max(len(line.split()), *(line.count(s) + 1 for s in "\t;|,"))
            if cells >= source.MAX_CELLS or len(line) >= source.MAX_LENGTH:
                raise source.too_wide(f"row {number}")
        last.append(line)
        yield line


def _rows(text: str, separator: str, report: Report) -> Iterator[Row]:
    lines: list[str] = []  # of the row that is being read
    if separator in _FIELDS:
        for number, _ in enumerate(_lines(text, lines), start=1):
            fields = _FIELDS[separator].findall(re.sub(r"^\s*[#%]\s+", "#", lines.pop()))
            yield number, [quoted or bare for quoted, bare in fields]
        return
    number, unclosed = 1, 'opens a quote (") that it does not close. Remove the quote'
    try:
        for cells in csv.reader(_lines(text, lines), delimiter=separator, skipinitialspace=True):
            quoted = "".join(c for c in cells if re.search("[\r\n]", c)) if len(lines) > 1 else ""
            if separator in quoted:
                # A stray quote takes in the rows below it, whereas a remark is properly closed.
                whole = "".join(lines).replace(" ", "")
                next(csv.reader([whole], delimiter=separator, strict=True))
                if len(re.findall(rf"\d ?{re.escape(separator)}", quoted)) >= len(cells) - 1:
                    report.warn(f"quotes join rows {number} to {number + len(lines) - 1} into one")
            yield number, cells
            number += len(lines)
            lines.clear()
    except csv.Error:
        too_long = f"has a cell of over {csv.field_size_limit():,} characters"
        raise _CellError(f"row {number} {unclosed if len(lines) > 1 else too_long}") from None
