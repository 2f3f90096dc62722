"""The six speed targets, judged from the benchmark's tables."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from plqsolve._checks import Array
from plqsolve.studies.harness.storage import Results, load_results

_TIMING_NOISE = 0.05  # two times within this fraction of each other count as equal


class Target(NamedTuple):
    """One condition of a speed target, and how it came out.

    Attributes
    ----------
    number : int
        The target, from 1 to 6. Some have several conditions.
    quantity : str
        What was measured. Where there are several problems, it is the worst of them.
    measured : float
        Its value; NaN if this machine cannot measure it.
    relation : {"<=", ">="}
        How it should compare with `limit`.
    limit : float
        The target value.
    """

    number: int
    quantity: str
    measured: float
    relation: str
    limit: float

    @property
    def met(self) -> bool:
        """Whether the condition holds."""
        value, limit = self.measured, self.limit
        return bool(value <= limit if self.relation == "<=" else value >= limit)


def judge_targets(results: Mapping[str, Results] | None = None) -> list[Target]:
    """Compare measured speeds with the package's six targets.

    Parameters
    ----------
    results : dict of Results, optional
        What `run_benchmark` returned; the targets of absent sections are left out. By default,
        the full-size results that ship with the package.

    Returns
    -------
    list of Target

    Examples
    --------
    >>> from plqsolve.studies.benchmark import judge_targets
    >>> sorted({target.number for target in judge_targets()})
    [1, 2, 3, 4, 5, 6]
    """
    if results is None:
        results = {name: load_results(f"benchmark_{name}") for name in _JUDGES}
    judges = [(judge, results[name]) for name, judge in _JUDGES.items() if name in results]
    return [target for judge, table in judges for target in judge(table)]


def _gram(table: Results) -> Iterator[Target]:
    worst = (table["seconds"] / table["dsyrk_seconds"]).max()
    yield Target(1, "a whole fit / one dsyrk of the regressor", worst, "<=", 2)


def _vapnik(table: Results) -> Iterator[Target]:
    slowness = _against_best_peer(table, "family", "m", "n")
    cells = len(slowness)
    yield Target(
        2, f"Vapnik cells won, of {cells}", int(np.sum(slowness < 1)), ">=", 9 * cells / 10
    )
    yield Target(2, "Vapnik time / the best peer's", slowness.max(), "<=", 2)


def _lasso(table: Results) -> Iterator[Target]:
    slowness = _against_best_peer(table, "unknowns", "fraction")
    yield Target(3, "lasso time / the best peer's", slowness.max(), "<=", 2)


def _grid(table: Results) -> Iterator[Target]:
    least = (table["cold_seconds"] / table["seconds"]).min()
    yield Target(4, "cold solves / the same grid by paths", least, ">=", 5)
    yield Target(
        4, "relative difference of their objectives", table["difference"].max(), "<=", 1e-6
    )


def _scale(table: Results) -> Iterator[Target]:
    (short, long), seconds = table["m"], table["seconds"]
    yield Target(5, f"peak MiB at {long:,} samples", table["peak_mib"][1], "<=", 1024)
    yield Target(5, f"its time / that of {short:,}", seconds[1] / seconds[0], "<=", 13)


def _threads(table: Results) -> Iterator[Target]:
    worst = (table["two_thread_seconds"] / table["seconds"]).max()
    yield Target(6, "time on two threads / on one", worst, "<=", 1 + _TIMING_NOISE)


def _start(table: Results) -> Iterator[Target]:
    worst = (table["seconds"] / table["import_seconds"]).max()
    yield Target(6, "a new process's fit / importing numba and SciPy", worst, "<=", 3)
    first = table["first_ever_seconds"].max()
    yield Target(6, "seconds for the first fit ever", first, "<=", 30)


def _against_best_peer(table: Results, *keys: str) -> Array:
    """Return our time over the best peer's in each cell. A miss counts as the time cap."""
    theirs = np.where(table["status"] == "ok", table["peer_seconds"], table.settings["cap"])
    worst: dict[tuple[object, ...], float] = {}
    for ratio, *cell in zip(table["seconds"] / theirs, *(table[k] for k in keys), strict=True):
        worst[tuple(cell)] = max(worst.get(tuple(cell), 0.0), ratio)
    return np.array(list(worst.values()))


_JUDGES = {
    "gram": _gram,
    "vapnik": _vapnik,
    "lasso": _lasso,
    "grid": _grid,
    "scale": _scale,
    "threads": _threads,
    "start": _start,
}
