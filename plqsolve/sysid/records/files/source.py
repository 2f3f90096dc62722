"""Get the bytes of a file, within the limits of size, and decode those of a text."""

import codecs
import gzip
import io
import os
import re
import statistics
import zlib
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

from plqsolve._extras import require

# Ten times the longest record that is fitted in practice, and a few gigabytes of memory.
MAX_ROWS = 10_000_000
MAX_BYTES = 2**31
# Of one row: several times what a spreadsheet holds, and still split in a fraction of a second.
MAX_CELLS = 100_000
MAX_LENGTH = 2**20
HEAD_BYTES = MAX_LENGTH  # in which the header is looked for

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A few names are too little text to detect these by, but the caller's names can confirm one.
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 gb18030 cp932 cp949 big5 mac_roman cp850 cp866"
_WINDOWS = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
# Text has few kinds of control character, whereas each makes up 1/256 of random bytes.
_CONTROLS, _BINARY = bytes([*range(1, 9), *range(14, 32)]), 1 / 1024
_SAMPLE = 2**14  # bytes outside ASCII, which are plenty to tell a code page by


def too_large(what: str) -> ValueError:
    """Return the error for a file beyond the limits."""
    return ValueError(
        f"the file is too large: {what}, and the limit is {MAX_ROWS:,} rows and {MAX_BYTES:,} "
        "bytes. Split it, and pass the parts to identify as a list of records"
    )


def too_wide(row: str) -> ValueError:
    """Return the error for a row beyond the limits."""
    return ValueError(
        f"the file is not a table: {row} is too long. A row must have fewer than {MAX_CELLS:,} "
        f"cells and {MAX_LENGTH:,} characters. Write one sample to a row"
    )


def chunks(file: Any) -> Generator[bytes, None, None]:
    """Yield what a path or an open file holds, unpacked if it is gzipped, a piece at a time."""
    if isinstance(file, str | os.PathLike):
        with open(os.path.expanduser(file), "rb") as opened:
            yield from chunks(opened)
        return
    if not hasattr(file, "read"):
        raise TypeError(f"file must be a path or an open file, not {type(file).__name__}")
    with suppress(AttributeError, OSError):
        if (size := os.fstat(file.fileno()).st_size) > MAX_BYTES:
            raise too_large(f"it has {size:,} bytes")
    pieces = _pieces(file)
    if not (head := next(pieces, b"")):
        raise ValueError("the file is empty, or has been read to its end already")
    if not head.startswith(b"\x1f\x8b"):
        yield from chain([head], pieces)
        return
    try:
        yield from _pieces(gzip.GzipFile(fileobj=io.BytesIO(b"".join([head, *pieces]))))
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"the file is gzipped, and damaged: {error}") from None


def _pieces(file: Any) -> Iterator[bytes]:
    size, piece = 0, b""
    while part := file.read(HEAD_BYTES):  # a pipe may give less than is asked for
        piece += part.encode(errors="surrogateescape") if isinstance(part, str) else part
        if size + len(piece) > MAX_BYTES:
            raise too_large(f"it has over {size + len(piece):,} bytes")
        if len(piece) >= HEAD_BYTES:
            yield piece
            size, piece = size + len(piece), b""
    yield piece


def likely_encodings(head: bytes) -> Iterator[str]:
    """Yield the encodings in which a file that begins with `head` may be, the likeliest first."""
    if marked := [name for mark, name in _MARKS.items() if head.startswith(mark)]:
        yield marked[0]
        return
    # Digits in UTF-16 are every other byte.
    for name, half in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * half.count(0) > len(half) > head.count(b"\0\0") * 4:
            yield name
            return
    if statistics.median(map(head.count, _CONTROLS)) > _BINARY * len(head):
        raise ValueError("the file is neither text nor an .xlsx workbook. Export it as CSV")
    text = codecs.utf_8_decode(head, "surrogateescape", False)[0]  # the last letter may be cut
    strays = re.findall("[\udc80-\udcff]+", text)
    # Western text has its accents one by one; other scripts have whole words outside ASCII.
    if sum(map(len, strays)) < 2 * len(strays) or not strays:
        yield "utf-8"
    if head.isascii():
        return
    sample = b"\n".join(line for line in head.splitlines() if not line.isascii())
    matches = require("charset_normalizer", extra="records").from_bytes(sample[:_SAMPLE])
    yield from (match.encoding for match in matches if not match.encoding.startswith("utf"))
    yield from ("utf-8", *_CODE_PAGES.split())


def decode(raw: bytes, encoding: str, *, strict: bool) -> str:
    """Return the text, without padding, the marks that joined files keep, and DOS's end mark.

    Unless `strict`, bytes that are not UTF-8 are taken for Windows's.
    """
    errors = "strict" if strict else "surrogateescape" if encoding == "utf-8" else "replace"
    try:
        text = raw.decode(encoding, errors)
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        row = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"row {row} is not in the encoding {encoding!r}: {error.reason}. Pass encoding=None "
            "to have it detected"
        ) from None
    for character in "\0\ufeff\x1a":
        text = text.replace(character, "")
    if text.isascii():
        return text
    return re.sub("[\udc80-\udcff]", lambda stray: _WINDOWS[ord(stray[0])], text)
