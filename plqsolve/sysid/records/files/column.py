"""A column as the file has it, to be read and to be quoted in messages."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from plqsolve._checks import Array, Indices

UNCOMPUTED = "#FORMULA!"  # stands for a workbook's formula that has no stored value
RECOMPUTE = "formulas with no stored value; open and save the workbook to compute them"
_LONGEST = 100  # characters
# By its year, the day from which a workbook counts the times past 24:00.
_DAY_ZERO = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}


@dataclass(frozen=True)
class Column:
    """Cells, each a text or what a workbook stored, and the number of each one's row."""

    name: Any
    cells: list[Any]
    rows: Indices

    def take(self, positions: Indices) -> "Column":
        """Return some of the cells."""
        return Column(self.name, [self.cells[k] for k in positions.tolist()], self.rows[positions])

    def at(self, k: Any) -> str:
        """Name a cell."""
        return f"{shortened(self.cells[k])!r} in row {self.rows[k]}"

    def refuse(self, k: Any, cause: str) -> ValueError:
        """Return an error about a cell."""
        if not (text := str(self.cells[k]).strip()):
            return ValueError(
                f"column {self.name!r} has no time in row {self.rows[k]}. Fill it in, or delete "
                "the row; or if the rows are evenly spaced, pass time=None and their step as dt"
            )
        if UNCOMPUTED in text:
            return ValueError(f"from row {self.rows[k]}, column {self.name!r} has {RECOMPUTE}")
        return ValueError(f"column {self.name!r} holds {self.at(k)}, {cause}")


def shortened(cell: Any) -> str:
    """Return a cell as text, cut off if it is too long to be a name, a number or a time."""
    text = str(cell).strip()
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}…"


def filled(columns: list[Column]) -> list[list[Any]]:
    """Return the parts of a stamp. One before the last is repeated where it is left empty."""
    parts = []
    for column in columns[:-1]:
        above: Any = ""
        days = [c.date() if isinstance(c, datetime.datetime) else c for c in column.cells]
        parts.append([above := cell if str(cell).strip() else above for cell in days])
    return [*parts, columns[-1].cells]


def joined(columns: list[list[Any]]) -> list[Any]:
    """Return one stamp from its parts."""
    if len(columns) == 1:
        return columns[0]
    parts = list(map(as_texts, columns))
    if len(parts) > 4:  # year, month, day, hour, minute and perhaps second
        parts[3:] = [list(map(":".join, zip(*parts[3:], strict=True)))]
    elif len(parts) == 4:
        parts[3] = [f"{hour}:00" if len(hour) < 3 else hour for hour in parts[3]]
    return [" ".join(stamp) for stamp in zip(*parts, strict=True)]


def as_texts(cells: list[Any]) -> list[str]:
    """Return cells as text, also those that a workbook stored as numbers, dates or times."""
    clock = datetime.time in set(map(type, cells))

    def text(cell: Any) -> str:
        if clock and isinstance(cell, datetime.datetime) and cell.year in _DAY_ZERO:
            return str(cell - _DAY_ZERO[cell.year])
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)

    return [cell.strip() if isinstance(cell, str) else text(cell) for cell in cells]


def microseconds(seconds: Array) -> Any:
    """Return seconds as durations."""
    return np.round(seconds * 1e6).astype("timedelta64[us]")
