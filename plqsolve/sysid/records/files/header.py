"""Find the row of a table that has the caller's names."""

import difflib
import statistics
import unicodedata
from collections.abc import Callable, Sequence
from itertools import pairwise, zip_longest
from typing import Any

from plqsolve.sysid.records.files.body import Layout, Row, first_text, locate_samples
from plqsolve.sysid.records.files.column import shortened
from plqsolve.sysid.records.files.numerals import is_numeral
from plqsolve.sysid.records.request import Name, Request

_SHOWN = 100  # columns in a message
_HEADERS = 10  # rows with all the names that may stand above the samples


def plain(cell: Any) -> str:
    """Return a name without its letter case, stray spaces, quotes and comment mark."""
    text = unicodedata.normalize("NFKC", str(cell)).replace("\u200b", "")
    return " ".join(text.casefold().split()).lstrip("#").strip("'\" ")


def _without_unit(cell: Any) -> str:
    text = plain(cell)
    opening = {"]": "[", ")": "("}.get(text[-1:])
    return text.partition(opening)[0].rstrip() if opening else text


_LIKENESSES: tuple[Callable[[Any], str], ...] = (lambda c: str(c).strip(), plain, _without_unit)


def mentions(cells: Sequence[Any], names: Sequence[Name]) -> bool:
    """Return whether all the names occur in some cells, if only as parts of them."""
    words = plain(" ".join(map(str, cells)))
    return all(plain(name) in words for name in names if isinstance(name, str))


def find_layout(head: list[Row], request: Request) -> Layout | None:
    """Return the layout of a table from its first rows, or None if none has all the names."""
    if all(isinstance(name, int) for name in request.names):
        layout = locate_samples(head, (0, ()), {name: int(name) for name in request.names}, request)
        return layout if layout.header[1] else None
    merged = (  # cells that span two rows
        (number, [b if plain(b) else a for a, b in zip_longest(upper, lower, fillvalue="")])
        for (_, upper), (number, lower) in pairwise(head)
        if mentions([*upper, *lower], request.names) and not any(map(is_numeral, lower))
    )
    found, count = None, 0
    for rows in (head, merged):
        # Settings above the table may list the same names, so the row nearest the samples counts.
        for row in rows:
            if found and (count == _HEADERS or (found.regular and row[0] >= found.start)):
                break
            if positions := _match(row[1], request.names, row[0]):
                found, count = locate_samples(head, row, positions, request), count + 1
        if found:
            break
    return found


def lines_up(header: Row, head: list[Row]) -> bool:
    """Return whether most rows have as many fields as the header, but for empty ones at the end."""

    def widths(cells: Sequence[Any]) -> set[int]:
        return {len(cells), max((k + 1 for k, c in enumerate(cells) if str(c).strip()), default=0)}

    own = widths(header[1])
    fits = [bool(widths(cells) & own) for number, cells in head if number > header[0] and cells]
    return 2 * sum(fits) > len(fits)


def no_header(heads: list[list[Row]], request: Request, remedy: str) -> ValueError:
    """Return the error for a file that lacks a name, given several ways to read its first rows.

    The likeliest header has the most of the names, and then a word for each column of the body.
    """
    names, rows = set(map(plain, request.names)), []
    for head in heads:
        head = [(number, cells) for number, cells in head if any(cells)]
        width = statistics.mode([len(cells) for _, cells in head[len(head) // 2 :]] or [0])
        for number, cells in head:
            texts = (c for c in map(shortened, cells[:_SHOWN]) if any(map(str.isalpha, c)))
            words = {_without_unit(text) for text in texts if not is_numeral(text)}
            spare, marked = len(words) - width, first_text(cells).startswith("#")
            merit = width > 1, len(names & words), min(spare, 0), -spare, not marked
            rows.append((merit, number, cells))
    if not rows:
        return ValueError(f"the file is empty, or its first row cannot be split. {remedy}")
    _, number, cells = max(rows, key=lambda row: row[0])
    known = list(filter(None, map(shortened, cells[:_SHOWN])))
    absent = [n for n in request.names if not _match(cells, [n], number)] or request.names
    spelt = {_without_unit(text): text for text in known}
    if close := [spelt[c] for n in absent for c in difflib.get_close_matches(plain(n), spelt, 1)]:
        remedy = f"Did you mean {', '.join(map(repr, close))}?"
    return ValueError(
        f"the file has no column {', '.join(map(repr, absent))}. The likeliest header, in row "
        f"{number}, has {known}. {remedy}"
    )


def _match(cells: Sequence[Any], names: Sequence[Name], number: int) -> dict[Name, int] | None:
    """Return each name's position, matching as loosely as is needed and no more."""
    if not mentions(cells, names):
        return None
    found: dict[Name, list[int]] = {n: [n] for n in names if isinstance(n, int) and n < len(cells)}
    taken: set[int] = set()
    for likeness, own in zip(_LIKENESSES, (_LIKENESSES[0], plain, plain), strict=True):
        spelt = [likeness(cell) for cell in cells]
        for name in names:
            if isinstance(name, str) and name not in found and (key := own(name)) in spelt:
                places = [p for p, cell in enumerate(spelt) if cell == key and p not in taken]
                found |= {name: places} if places else {}
                taken.update(places)
    if len(found) < len(set(names)):
        return None
    for name, places in found.items():
        if len(places) > 1:
            raise ValueError(
                f"row {number} has more than one column named {name!r}: "
                f"{[cells[p] for p in places]}. Give its full name, or one of the positions "
                f"{places}"
            )
    return {name: places[0] for name, places in found.items()}
