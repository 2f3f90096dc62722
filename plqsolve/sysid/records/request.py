"""What the caller of `read_record` asks for."""

import datetime
from typing import NamedTuple, TypeAlias

Name: TypeAlias = str | int  # a column's name, or its position


class Request(NamedTuple):
    """The arguments of `read_record`, checked."""

    signals: list[Name]  # the inputs, and then the outputs
    inputs: int  # their number
    time: list[Name]
    time_format: str | None
    timezone: datetime.tzinfo | None
    dt: float | None
    max_gap: int
    decimal: str | None
    na_values: list[str | float]
    sep: str | None
    encoding: str | None
    sheet: Name | None
    first_row: int | None

    @property
    def names(self) -> list[Name]:
        """All the columns, once each."""
        return list(dict.fromkeys([*self.time, *self.signals]))
