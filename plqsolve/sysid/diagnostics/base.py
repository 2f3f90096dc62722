"""What a check is."""

from typing import NamedTuple


class Check(NamedTuple):
    """One test of an estimate. It fails if the statistic reaches the threshold."""

    statistic: float
    threshold: float
    remedy: str  # a sentence: what is then wrong, and what to do

    @property
    def failed(self) -> bool:
        """Whether the caller is to be warned."""
        return self.statistic >= self.threshold
