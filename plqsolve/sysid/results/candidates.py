"""The table of what `select_model` tried."""

from typing import Any

from plqsolve.sysid.results import tables

COLUMNS = ("structure", "order", "trend", "deviance", "held_out", "chosen", "remark")


class Candidates(list[dict[str, Any]]):
    """A list with a dict for each candidate, which prints as a table."""

    @classmethod
    def of(cls, rows: list[tuple[Any, ...]]) -> "Candidates":
        """Return the table of rows whose entries are in the order of `COLUMNS`."""
        return cls(dict(zip(COLUMNS, row, strict=True)) for row in rows)

    def __repr__(self) -> str:
        return tables.as_text(self.cells())

    def _repr_html_(self) -> str:
        return tables.as_html(self.cells(), headed=True)

    def cells(self) -> list[list[str]]:
        """Return the headings, and then each row, as text."""
        return [list(COLUMNS), *([_cell(row[name]) for name in COLUMNS] for row in self)]


def _cell(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return "yes" if value else ""
    return f"{value:.1f}" if isinstance(value, float) else str(value)
