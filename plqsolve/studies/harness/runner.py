"""Run a Monte Carlo study: in parallel, reproducibly, and so that it can be resumed."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from numbers import Integral
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from joblib import parallel_config
from tqdm import tqdm

from plqsolve._checks import whole_number
from plqsolve._extras import require
from plqsolve._parallel import each_result
from plqsolve._threads import single_thread
from plqsolve.studies.harness import storage
from plqsolve.studies.harness.registry import find_study
from plqsolve.studies.harness.storage import Results, Row


def run_study(
    name: str,
    runs: int | None = None,
    *,
    jobs: int = 1,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Results:
    """Run a Monte Carlo study, or the part of it that `out` does not hold yet.

    Run k draws from ``numpy.random.default_rng([seed, k])`` and uses one BLAS thread, so its
    result depends neither on the number of workers nor on the other runs. A run that raises is
    kept, with its message in the column ``error``, and counted in `Results.failed`.

    Parameters
    ----------
    name : str
        The study. ``python -m plqsolve.studies --help`` lists them.
    runs : int, optional
        Do runs 0 to ``runs - 1``. By default, the full scale.
    jobs : int
        Number of worker processes; -1 is one for each core.
    out : path, optional
        A folder. Each run is added to ``NAME.csv`` there as it ends, and a later call carries on
        from that file. By default nothing is written. A file from before the study gained a
        setting is continued as it was begun.
    seed : int
        Seed of the whole study.
    settings : dict, optional
        Changes to the study's settings, whose defaults are in ``load_results(name).settings``.
    scheduler : str, optional
        Address of a Dask scheduler whose workers have plqsolve installed. It replaces `jobs`.
    progress : bool, optional
        Show a bar with the time left. By default, only on a terminal.

    Returns
    -------
    Results
        One row for each run, in order.

    Raises
    ------
    ValueError
        If `out` holds results from another seed or other settings.

    Examples
    --------
    >>> from plqsolve.studies import run_study
    >>> results = run_study("outliers_pem", 2, settings={"max_order": 3})
    >>> results["run"], results.failed
    (array([0, 1]), 0)
    """
    entry = find_study(name)
    study = entry.module
    seed = whole_number(seed, "seed", least=0)
    if not isinstance(jobs, Integral) or jobs == 0:
        raise ValueError(f"jobs must be a number of workers, or -1 for all cores, not {jobs!r}")
    chosen = _choose_settings(entry.settings, settings or {})
    full = study.count(chosen) if "data" in chosen else entry.full_runs
    runs = full if runs is None else whole_number(runs, "runs")
    recorded = {"seed": seed, **chosen}
    if "data" in chosen:  # where the folder lies is no part of the result
        recorded["data"], runs = Path(chosen["data"]).resolve().name, min(runs, full)
    names = ["run", *study.COLUMNS, "error"]
    path = None if out is None else Path(out) / f"{name}.csv"
    if path is not None and path.exists() and hasattr(study, "implied"):
        chosen, recorded, names = _as_begun(path, study, settings or {}, chosen, recorded, names)
    rows, environments = _earlier_work(path, recorded, names)
    missing = [index for index in range(runs) if index not in rows]

    def save() -> None:
        if path is not None:
            storage.write_table(path, recorded, environments, names, map(rows.get, sorted(rows)))

    save()  # clears away a line that a kill cut short, and fails early if `out` is read-only
    hide = None if progress is None else not progress
    with (
        _workers(jobs, scheduler) as workers,
        tqdm(desc=name, total=runs, initial=runs - len(missing), unit="run", disable=hide) as bar,
    ):
        task = partial(_one_run, study.__name__, seed, chosen)
        for row, environment in each_result(task, missing, workers, "generator_unordered"):
            rows[row["run"]] = row
            if environment not in environments:
                environments.append(environment)
                save()
            elif path is not None:
                with path.open("a", encoding="utf-8", newline="\n") as file:
                    file.write(storage.format_row(names, row))
            if row["error"]:
                bar.set_postfix(failed=sum(bool(done["error"]) for done in rows.values()))
            bar.update()
    save()
    return storage.as_results(name, recorded, environments, names, [rows[k] for k in range(runs)])


def _choose_settings(defaults: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Merge the settings, in the form in which they come back from a file."""
    if unknown := [key for key in changes if key not in defaults]:
        raise ValueError(f"settings has unknown names {unknown}; this study has {list(defaults)}")
    return json.loads(json.dumps({**defaults, **changes}, default=_plain))


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"settings must hold numbers, text or lists of them, not {value!r}")


def _as_begun(
    path: Path,
    study: ModuleType,
    changes: Mapping[str, Any],
    chosen: dict[str, Any],
    recorded: dict[str, Any],
    names: list[str],
) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """Return the settings to run with, those to record and the columns, for an existing file.

    A setting that the file lacks keeps the value that it had then. If the caller asks for another
    value, the setting stays among the recorded ones, so that the file is refused.
    """
    header, old_names, _ = storage.read_table(path)
    kept = {
        key: value
        for key, value in study.implied(header["settings"]).items()
        if key not in header["settings"] and changes.get(key, value) == value
    }
    if kept and set(old_names) <= set(names):
        names = old_names
    return chosen | kept, {k: v for k, v in recorded.items() if k not in kept}, names


def _earlier_work(
    path: Path | None, settings: Mapping[str, Any], names: Sequence[str]
) -> tuple[dict[int, Any], list[dict[str, Any]]]:
    """Return the rows, by run, and the environments that `path` already holds."""
    if path is None or not path.exists():
        return {}, []
    header, old_names, rows = storage.read_table(path)
    old = header["settings"]
    differences = [
        f"{key} is {_shown(old, key)} there and {_shown(settings, key)} here"
        for key in {**old, **settings}
        if key not in old or key not in settings or old[key] != settings[key]
    ]
    if old_names != names:
        differences.append("its columns are different")
    if differences:
        raise ValueError(
            f"{path} holds results from other settings: {'; '.join(differences)}. "
            "Choose another folder, or delete that file."
        )
    return {int(row["run"]): row for row in rows}, header["environments"]


def _shown(settings: Mapping[str, Any], key: str) -> str:
    return repr(settings[key]) if key in settings else "not recorded"


@contextmanager
def _workers(jobs: int, scheduler: str | None) -> Iterator[int]:
    """Connect to the cluster, if there is one, and yield the number of jobs to ask for."""
    if scheduler is None:
        yield jobs
        return
    with require("distributed", extra="dask").Client(scheduler), parallel_config(backend="dask"):
        yield -1


def _one_run(
    module: str, seed: int, settings: Mapping[str, Any], index: int
) -> tuple[Row, dict[str, Any]]:
    """Return the row of one run, and a description of the machine that did it."""
    study = import_module(module)
    try:
        with single_thread():
            values = study.run(np.random.default_rng([seed, index]), **settings)
        row = {name: values[name] for name in study.COLUMNS} | {"error": ""}
    except Exception as error:
        row = {"error": f"{type(error).__name__}: {error}"}
    return {"run": index, **row}, storage.describe_environment()
