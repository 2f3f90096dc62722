"""Fit each output under the structure that the options name."""

from copy import copy
from dataclasses import replace

from plqsolve._parallel import Runner
from plqsolve.sysid.estimator.data import Data
from plqsolve.sysid.estimator.options import Options
from plqsolve.sysid.fit import Fit, fit_taps, length_for
from plqsolve.sysid.selection.pilot import Pilot
from plqsolve.sysid.structures.arx import fit_arx
from plqsolve.sysid.structures.rational import fit_rational


def fit_outputs(datasets: list[Data], options: list[Options], runner: Runner) -> list[Fit]:
    """Fit each output by itself. FIR models all get the same number of taps."""
    pairs = [(data.with_trend(own.trend), own) for data, own in zip(datasets, options, strict=True)]
    if options[0].structure != "fir" or options[0].n or len(pairs) == 1:
        return runner.spread(_fit_one, pairs, "Fitting")
    chosen = runner.spread(_length_alone, pairs, "Choosing n")
    n = max(length for length, _ in chosen)
    items = [(data, n, own, rough) for (data, own), (_, rough) in zip(pairs, chosen, strict=True)]
    return runner.spread(fit_taps, items, "Tuning")


def _length_alone(data: Data, options: Options, runner: Runner) -> tuple[int, Pilot]:
    """Choose n. The rough fit waits for the other outputs, so it lets go of its large matrices."""
    n, rough = length_for(data, options, runner)
    assert rough is not None
    return n, replace(rough, regression=copy(rough.regression))


def _fit_one(data: Data, options: Options, runner: Runner) -> Fit:
    if options.structure == "arx":
        return fit_arx(data, options, runner)
    kernel = fit_kernel(data, options, runner)
    return fit_rational(data, kernel, runner) if options.structure == "rational" else kernel


def fit_kernel(data: Data, options: Options, runner: Runner) -> Fit:
    """Fit a FIR model to one output, with its own number of taps."""
    n, rough = length_for(data, options, runner)
    return fit_taps(data, n, options, rough, runner)
