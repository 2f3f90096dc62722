"""What reading a file assumed, and what it changed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

_EXAMPLES = 3  # enough to find the kind of fault in the file


class RecordWarning(UserWarning):
    """`read_record` filled, dropped or moved samples, or doubts what it read."""


@dataclass
class Report:
    """All that the caller is told. A change, or a doubt, is also a warning."""

    notes: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        """Record something that leaves the samples as the file has them."""
        self.notes.append(text)

    def warn(self, text: str) -> None:
        """Record a change or a doubt."""
        self.notes.append(text)
        self.changes.append(text)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Suppress a ValueError, and forget what was recorded on the way to it."""
        notes, changes = len(self.notes), len(self.changes)
        try:
            yield
        except ValueError:
            del self.notes[notes:], self.changes[changes:]


def some(items: Sequence[Any] | Any) -> str:
    """List the first few items, and count the rest."""
    listed, rest = ", ".join(map(str, items[:_EXAMPLES])), len(items) - _EXAMPLES
    return f"{listed} and {rest:,} more" if rest > 0 else listed


def rows_named(rows: Sequence[int] | Any) -> str:
    """Name some rows of the file."""
    return f"row{'s' * (len(rows) > 1)} {some(rows)}"
