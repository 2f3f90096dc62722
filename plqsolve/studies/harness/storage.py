"""The file format of stored results: a CSV table under a commented header.

Each header line is ``# key: JSON``. The keys are ``format`` (this layout's version), ``study``,
``settings`` and ``environments`` (versions and hardware, one entry for each machine or
installation that contributed rows). ``pandas.read_csv(path, skiprows=4)`` reads the table.
"""

import csv
import io
import json
import os
import platform
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 1
STORED = Path(__file__).parents[1] / "results"
_HEADER = ("format", "study", "settings", "environments")

Row = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Results:
    """A table of results, with the settings and machines that produced it.

    ``results["name"]`` is a column as an array and ``len(results)`` the number of rows.
    ``pandas.DataFrame(results.columns)`` makes a data frame.

    Attributes
    ----------
    study : str
        Name of the study.
    settings : dict
        Everything that determines the rows, the seed included.
    environments : list of dict
        Package versions and hardware.
    columns : dict of ndarray
        Integers, floats (NaN where a value is missing) or text. A Monte Carlo study has the
        columns ``run`` and ``error``; the latter is empty unless the run failed.
    """

    study: str
    settings: dict[str, Any]
    environments: list[dict[str, Any]]
    columns: dict[str, NDArray[Any]]

    def __getitem__(self, column: str) -> NDArray[Any]:
        if column not in self.columns:
            raise KeyError(f"{self.study} has no column {column!r}; it has {list(self.columns)}")
        return self.columns[column]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __repr__(self) -> str:
        return f"<Results of {self.study!r}: {len(self)} rows, {self.failed} failed>"

    @property
    def failed(self) -> int:
        """The number of runs that ended in an error. Their values are NaN."""
        return int(np.count_nonzero(self.columns.get("error", np.array([""])) != ""))


def load_results(name: str, directory: str | os.PathLike[str] | None = None) -> Results:
    """Read the results of a study.

    Parameters
    ----------
    name : str
        Name of the study.
    directory : path, optional
        Where ``NAME.csv`` is. By default, the full-scale results that ship with the package.

    Returns
    -------
    Results

    Examples
    --------
    >>> from plqsolve.studies import load_results
    >>> load_results("outliers_pem")
    <Results of 'outliers_pem': 1000 rows, 0 failed>
    """
    folder = STORED if directory is None else Path(directory)
    path = folder / f"{name}.csv"
    if not path.is_file():
        present = sorted(file.stem for file in folder.glob("*.csv"))
        raise FileNotFoundError(f"There are no results named {name!r} in {folder}, only {present}")
    header, names, rows = read_table(path)
    return as_results(header["study"], header["settings"], header["environments"], names, rows)


def describe_environment(packages: Iterable[str] = ()) -> dict[str, Any]:
    """Return this machine's hardware, and the versions of the core packages and of `packages`."""
    names = ("plqsolve", "numpy", "scipy", "numba", *packages)
    return {
        "versions": {"python": platform.python_version()} | {n: version(n) for n in names},
        "hardware": {
            "processor": _processor(),
            "cores": os.cpu_count(),
            "system": f"{platform.system()} {platform.machine()}",
        },
    }


def write_table(
    path: Path,
    settings: Mapping[str, Any],
    environments: Sequence[Mapping[str, Any]],
    names: Sequence[str],
    rows: Iterable[Row],
) -> None:
    """Replace the file at `path` in one step, so that it is never seen half written."""
    values = (FORMAT_VERSION, path.stem, dict(settings), list(environments))
    lines = [f"# {key}: {json.dumps(value)}\n" for key, value in zip(_HEADER, values, strict=True)]
    lines.append(format_row(names, {name: name for name in names}))
    lines.extend(format_row(names, row) for row in rows)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_text("".join(lines), encoding="utf-8", newline="\n")
    draft.replace(path)


def read_table(path: Path) -> tuple[dict[str, Any], list[str], list[dict[str, str]]]:
    """Return the header, column names and rows as text, without a last line that was cut off."""
    lines = path.read_text(encoding="utf-8", errors="replace").split("\n")[:-1]
    header = {}
    for number, key in enumerate(_HEADER):
        try:
            header[key] = json.loads(lines[number].split(f"# {key}: ", 1)[1])
        except (IndexError, ValueError):
            raise ValueError(
                f"{path} is not a table of results: line {number + 1} should give its {key}"
            ) from None
        if header["format"] != FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {header['format']}, "
                f"but this plqsolve reads version {FORMAT_VERSION}"
            )
    names, *table = list(csv.reader(lines[len(_HEADER) :])) or [[]]
    if not names:
        raise ValueError(f"{path} is not a table of results: it has no column names")
    for number, cells in enumerate(table, start=len(_HEADER) + 2):
        if len(cells) != len(names):
            raise ValueError(f"Line {number} of {path} has {len(cells)} cells, not {len(names)}")
    return header, names, [dict(zip(names, cells, strict=True)) for cells in table]


def format_row(names: Sequence[str], row: Row) -> str:
    """Return one line of the table. A name that `row` lacks gets an empty cell."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(_format_cell(row.get(n)) for n in names)
    return line.getvalue()


def as_results(
    study: str,
    settings: dict[str, Any],
    environments: list[dict[str, Any]],
    names: Sequence[str],
    rows: Sequence[Row],
) -> Results:
    """Gather rows into columns, rounded as they are on disk."""
    columns = {n: _parse_column(n, [_format_cell(row.get(n)) for row in rows]) for n in names}
    return Results(study, settings, environments, columns)


def _format_cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        return repr(float(f"{value:.7g}"))
    return " ".join(str(value).split())  # a row is one line


def _parse_column(name: str, cells: list[str]) -> NDArray[Any]:
    for kind in () if name == "error" else (int, float):
        try:
            return np.array([kind(cell or "nan") for cell in cells], dtype=kind)
        except (ValueError, OverflowError):
            continue
    return np.array(cells, dtype=str)


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.is_file() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
