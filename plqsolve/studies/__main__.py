"""The command line: ``python -m plqsolve.studies NAME --runs N --jobs J --out DIR``."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from plqsolve.studies import Results, load_results, run_study, summarize
from plqsolve.studies.harness.registry import STUDIES


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The exit status is 1 if a run failed, and 2 if the request was refused."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.name == "all" and options.set:
        parser.error("--set needs the name of one study")
    failed, stored = 0, options.seed == "stored"
    simulated = [name for name, study in STUDIES.items() if "data" not in study.settings]
    for name in simulated if options.name == "all" else [options.name]:
        try:
            results = run_study(
                name,
                options.runs,
                jobs=options.jobs,
                out=options.out,
                seed=load_results(name).settings["seed"] if stored else options.seed,
                settings=dict(options.set),
                scheduler=options.scheduler,
                progress=not options.quiet,
            )
        except (ValueError, OSError, ImportError) as error:
            parser.exit(2, f"error: {error}\n")
        except KeyboardInterrupt:
            parser.exit(130, "Interrupted. The same command carries on from here.\n")
        _report(results, options.out / f"{name}.csv")
        failed += results.failed
    return 1 if failed else 0


def _parser() -> argparse.ArgumentParser:
    listing = [
        f"  {name:<23}{study.summary or str(study.module.__doc__).splitlines()[0]}"
        for name, study in STUDIES.items()
    ]
    parser = argparse.ArgumentParser(
        prog="python -m plqsolve.studies",
        description="Run a Monte Carlo study. If it is stopped, the same command resumes it.",
        epilog="\n".join(["studies:", *listing]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add(
        "name",
        choices=[*STUDIES, "all"],
        metavar="NAME",
        help="a study from below, or 'all' that need no data",
    )
    add("--runs", type=int, metavar="N", help="number of runs (default: the full scale)")
    add("--jobs", type=int, default=1, metavar="J", help="processes; -1 for all cores (default: 1)")
    add("--out", type=Path, default=Path(), metavar="DIR", help="folder for NAME.csv (default: .)")
    add("--seed", type=_seed, default=0,
        help="seed of the study (default: 0); 'stored' repeats the package's own")  # fmt: skip
    add("--set", type=_setting, action="append", default=[], metavar="KEY=VALUE",
        help="change a setting of the study; may be repeated")  # fmt: skip
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add("--quiet", action="store_true", help="show no progress bar")
    return parser


def _seed(text: str) -> int | str:
    try:
        return text if text == "stored" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected an integer or 'stored', not {text!r}") from None


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, not {text!r}")
    try:
        return key, json.loads(value)
    except ValueError:
        return key, value


def _report(results: Results, path: Path) -> None:
    print(f"{results.study}: {len(results)} runs, {results.failed} failed, in {path}")
    if results.failed < len(results):
        print(f"  {'':<28}{'mean':>12}{'std. error':>12}{'median':>12}")
        for name, column in results.columns.items():
            if name != "run" and column.dtype.kind in "if":
                mean, error, median, _ = summarize(column)
                print(f"  {name:<28}{mean:>12.4g}{error:>12.2g}{median:>12.4g}")
    messages, counts = np.unique(results["error"][results["error"] != ""], return_counts=True)
    for index in np.argsort(-counts)[:5]:
        print(f"  {counts[index]} failed with {messages[index]}")


if __name__ == "__main__":
    sys.exit(main())
