"""Turn cells into numbers, however the locale or the program spells them."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain
from typing import Any

import numpy as np

from plqsolve._checks import Array
from plqsolve.sysid.records.files.column import RECOMPUTE, UNCOMPUTED, Column, shortened
from plqsolve.sysid.records.report import Report, rows_named

_MISSING = re.compile(
    r"|[-+]?nan(\(ind\))?|-?1\.#(qnan|ind)0*|n[/.]? ?[ad]\.?|k\.a\.|<na>|nat|null|none|nil|missing"
    r"|no ?data|-+|\?|\.|\\n|#n/?[avd]"
)
_SPREADSHEET_ERROR = re.compile(r"#[^\s!?]+[!?]|#{2,}|err:\d+")
_STATES = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}
_SIGNS = str.maketrans(dict.fromkeys("−‐‑‒–—", "-") | {"’": "'", "\u200e": None, "\u200f": None})
_POWER = re.compile(r"(?<=\d)(?=[⁰¹²³⁴-⁹⁻])")
_PARTS = re.compile(
    r"'?(?P<open>\()?(?P<sign>[-+])? ?(?P<currency>[$€£¥])? ?(?P<late_sign>-)?"
    r"(?P<digits>\d(?:[\d.,]|[ '](?=\d{3}))*|[.,]\d+)(?:[ed](?P<power>[-+]?\d+))?(?P<minus>-)?"
    r" ?(?P<unit>(?:[%°$€£¥‰]|[^\W\d])(?:[%°/·*]|[^\W\d]|[-^]?[123](?!\d))*)?(?(open)\))"
)
_PLAIN = {
    mark: re.compile(rf"\s*[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?\s*")
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(
        rf"(?:[1-9]\d{{0,2}}(?:[{other} ']\d{{2,3}})*[{other} ']\d{{3}}|\d*)(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_EITHER_MARK = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# What loggers write for a failed reading, which is doubted even if it comes only once.
_CODES = (-999, -999.9, -999.25, -999.99, -9999, -9999.9, -99999, 9999, 99999, -32768, 9.9e37)
_FAR = 3  # ranges of the other values, by which a code lies beyond them
_LISTED = 20  # codes in one piece of advice: a logger has fewer
_FEWEST = 10  # samples, of which the others have a range
_LEVELS = 4  # a test signal may have so few, and one of them far from the others


def spelling(cell: Any) -> str:
    """Return a cell's text in lower case, with plain digits, spaces and minus signs."""
    text = _POWER.sub("^", shortened(cell))  # or else 10³ would become 103
    return unicodedata.normalize("NFKC", text).translate(_SIGNS).strip().lower()


def is_numeral(cell: Any, *, with_unit: bool = True) -> bool:
    """Return whether a cell is a number in any spelling."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float)
    if _PLAIN["."].fullmatch(cell) or _PLAIN[","].fullmatch(cell):
        return True
    parts = _PARTS.fullmatch(spelling(cell))
    if parts is None or (parts["unit"] and not with_unit):
        return False
    return any(pattern.fullmatch(parts["digits"]) for pattern in _GROUPED.values())


def is_error(cell: Any) -> bool:
    """Return whether a cell is one that a spreadsheet could not compute."""
    text = spelling(cell)
    return bool(_SPREADSHEET_ERROR.fullmatch(text) or _MISSING.fullmatch(text))


def is_value(cell: Any) -> bool:
    """Return whether a cell is a number or a state, or says in letters that it is missing."""
    if is_numeral(cell) or cell == UNCOMPUTED:
        return True
    text = spelling(cell)
    return text in _STATES or bool(_MISSING.fullmatch(text) and re.search("[a-z]", text))


@dataclass(frozen=True)
class Style:
    """How the file writes numbers, as far as the caller or the file as a whole says."""

    decimal: str | None  # the caller's
    shown: frozenset[str]  # the decimal marks that the file's columns prove
    separator: str | None
    missing: Collection[Any]  # the caller's texts and numbers


def proven_mark(cells: Iterable[Any]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if (
            isinstance(cell, str)
            and ("." in cell or "," in cell)
            and not _EITHER_MARK.fullmatch(cell)
        ):
            parts = _PARTS.fullmatch(spelling(cell))
            marks = [m for m in ".," if parts and _GROUPED[m].fullmatch(parts["digits"])]
            if len(marks) == 1:
                return marks[0]
            if marks and parts and parts["power"] and (own := re.search("[.,]", parts["digits"])):
                return own[0]  # no number has both thousands and an exponent
    return None


def read_numbers(column: Column, style: Style, report: Report, *, timed: bool = False) -> Array:
    """Return a column as floats, with NaN where a value is missing. A time cannot be missing."""
    name, cells, texts = column.name, column.cells, {spelling(code) for code in style.missing}
    mark = style.decimal or proven_mark(cells) or _guess_mark(column, style, report)
    values, kinds = _read_cells(cells, mark, texts)
    codes = (_read_cell(code, mark, ()) for code in style.missing)
    values[np.isin(values, [value for value, kind in codes if kind == "number"])] = np.nan

    def refuse(places: Any, cause: str) -> ValueError:
        odd = dict.fromkeys(shortened(cells[k]) for k in places)
        rest = {text.lower() for text in map(shortened, cells) if text not in odd}
        helps = rest and not timed and len(odd) <= _LISTED and rest.isdisjoint(map(str.lower, odd))
        remedy = f", or if it marks a missing sample, pass na_values={[*style.missing, *odd]}"
        return column.refuse(places[0], f"{cause}. Correct it{remedy if helps else ''}")

    if "text" in kinds:
        raise refuse(kinds["text"], "which is not a number")
    if "mark" in kinds:
        cause = f"Pass decimal={'.,'.replace(mark, '')!r}"
        if "mark" in _read_cells(cells, ".,".replace(mark, ""), texts)[1]:
            cause = "The column mixes marks: correct the file"
        raise column.refuse(kinds["mark"][0], f"whose decimal mark is not {mark!r}. {cause}")
    if np.isinf(values).any():
        raise refuse(np.flatnonzero(np.isinf(values)), "which is infinite")
    units = {kind[5:]: places for kind, places in kinds.items() if kind.startswith("unit ")}
    if units:
        unit = max(units, key=lambda unit: len(units[unit]))
        odd = np.isfinite(values) & (values != 0)  # a bare zero needs no unit
        odd[list(chain(*units.values()))] = True
        odd[units[unit]] = False
        if odd.any():
            places = np.flatnonzero(odd) if odd.sum() < len(units[unit]) else units[unit]
            raise refuse(places, "whose unit is not that of the rest")
        report.note(f"left out the unit {unit!r} of the numbers in column {name!r}")
    if "state" in kinds:
        if not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise refuse(kinds["state"], "among numbers")
        report.note(f"read the states in column {name!r} as 0 and 1")
    if "error" in kinds:
        where = rows_named(column.rows[kinds["error"]])
        report.warn(f"took the spreadsheet errors in column {name!r}, {where}, as missing")
    if UNCOMPUTED in kinds:
        where = rows_named(column.rows[kinds[UNCOMPUTED]])
        report.warn(f"column {name!r}, {where}, is missing: it has {RECOMPUTE}")
    if np.isnan(values).all():
        cause = RECOMPUTE if UNCOMPUTED in kinds else "no samples"
        raise ValueError(f"column {name!r} is empty: it has {cause}")
    return values


@np.errstate(over="ignore")
def doubt_codes(values: Array, column: Column, report: Report, *, is_input: bool) -> None:
    """Warn of far-off values that repeat exactly or are well-known codes.

    An input that is switched off at times may take any value between 0 and its usual ones.
    """
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    rest = levels[~np.isin(levels, _CODES)]
    far = np.zeros(len(levels), dtype=bool)
    if len(rest):
        far = np.maximum(rest[0] - levels, levels - rest[-1]) > _FAR * np.ptp(rest)
    if len(levels) > 2 and counts.sum() >= _FEWEST:
        # Going out from the middle, the far-off values lie beyond the first wide gap.
        middle = levels[len(levels) // 2]
        radii = np.sort(np.abs(levels - middle))[len(levels) // 2 :]
        reach = (2 * _FAR + 1) * np.maximum(radii, abs(middle) * (len(levels) <= _LEVELS))
        beyond = np.abs(levels - middle) > reach[np.r_[radii[1:] > reach[:-1], True].argmax()]
        turned_down = is_input & (0 in levels) & (levels * (levels - middle) <= 0)
        far |= beyond & (counts > 1) & ~turned_down
    if codes := ", ".join(str(code).removesuffix(".0") for code in levels[far][:_LISTED]):
        rows = rows_named(column.rows[np.isin(values, levels[far])])
        report.warn(
            f"kept {codes} in column {column.name!r}, {rows}; if that marks a missing sample, pass "
            f"na_values=[{codes}]"
        )


def _read_cells(
    cells: list[Any], mark: str, missing: Collection[str]
) -> tuple[Array, dict[str, list[int]]]:
    """Return the values, and the positions of each kind of cell that is not a plain number."""
    with suppress(TypeError, ValueError):  # nearly always, all are plain and can be read at once
        if re.fullmatch(rf"[-+\d{mark}eE ]*", "".join(cells)):
            return np.array([float(cell.replace(",", ".")) for cell in cells]), {}
    values, is_plain = np.empty(len(cells)), _PLAIN[mark].fullmatch
    kinds: dict[str, list[int]] = {}
    read = lru_cache(partial(_read_cell, mark=mark, missing=missing))
    for k, cell in enumerate(cells):
        if type(cell) is str and is_plain(cell):
            values[k] = float(cell.replace(",", "."))
        else:
            values[k], kind = read(cell)
            kinds.setdefault(kind, []).append(k)
    return values, kinds


def _read_cell(cell: Any, mark: str, missing: Collection[str]) -> tuple[float, str]:
    """Return a cell's value, and what kind of cell it is."""
    if isinstance(cell, int | float):
        return float(cell), "number"
    text = spelling(cell)
    if _MISSING.fullmatch(text) or text in missing:
        return np.nan, "missing"
    if text in _STATES:
        return _STATES[text], "state"
    if _SPREADSHEET_ERROR.fullmatch(text):
        return np.nan, UNCOMPUTED if cell == UNCOMPUTED else "error"
    if text.lstrip("+-") in ("inf", "infinity", "∞"):
        return np.inf, "number"
    parts = _PARTS.fullmatch(text)
    if parts is None or not any(_GROUPED[m].fullmatch(parts["digits"]) for m in ".,"):
        return np.nan, "text"
    if not _GROUPED[mark].fullmatch(parts["digits"]):
        return np.nan, "mark"
    digits = re.sub(rf"[^\d{mark}]", "", parts["digits"]).replace(",", ".")
    negative = parts["open"] or parts["minus"] or "-" in (parts["sign"], parts["late_sign"])
    value = float(f"{'-' * bool(negative)}{digits}e{parts['power'] or 0}")
    unit = parts["unit"] or parts["currency"]
    if parts["unit"]:  # letter case tells milli from mega
        unit = unicodedata.normalize("NFKC", cell).strip().rstrip(")")[-len(unit) :]
    return value, f"unit {unit}" if unit else "number"


def _guess_mark(column: Column, style: Style, report: Report) -> str:
    """Return the decimal mark of a column in which no cell proves it."""
    cells = column.cells
    texts = ((k, cell) for k, cell in enumerate(cells) if isinstance(cell, str))
    k = next((k for k, cell in texts if _EITHER_MARK.search(cell) and is_numeral(cell)), None)
    if k is None:
        return "."
    own = "." if "." in cells[k] else ","
    if len(style.shown) == 1:
        (mark,) = style.shown
        if mark != own:
            report.warn(
                f"column {column.name!r} holds {column.at(k)}: took {own!r} for a thousands mark, "
                f"as other columns show; if not, pass decimal={own!r}"
            )
        return mark
    # A program that writes three decimals does so in every cell, and where commas separate the
    # fields they are not the decimal mark. Semicolons and text in a workbook leave it open.
    every_cell = not any(
        isinstance(cell, str) and cell.strip().lstrip("-").isdigit() for cell in cells
    )
    by_program = style.separator == "," or (every_cell and style.separator not in (";", None))
    if own == "." and by_program and not style.shown:
        return "."
    cause = f"where {own!r} may be a decimal mark or a thousands mark"
    raise column.refuse(k, f"{cause}. Pass decimal='.' or decimal=','")
