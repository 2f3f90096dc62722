"""What a structure is."""

from collections.abc import Callable
from typing import NamedTuple

from plqsolve._parallel import Runner
from plqsolve.penalties.special import square_weight
from plqsolve.sysid.estimate import Estimate
from plqsolve.sysid.estimator.data import Data
from plqsolve.sysid.estimator.options import Options


class Structure(NamedTuple):
    """A family of models, and how to fit one.

    Attributes
    ----------
    name : str
        What ``structure=`` takes.
    rank : int
        Its place in lists and tables.
    objection : callable
        Says why it cannot honour some data or options, or returns None.
    fit : callable
        Fits one output, given a kernel estimate of it or else None.
    start : callable or None
        Turns the options into those of the kernel estimate that `fit` starts from, if it does.
    fit_together : callable or None
        Fits several outputs, if they are not to be fitted one by one.
    candidate : bool
        Whether `select_model` tries it unasked.
    """

    name: str
    rank: int
    objection: Callable[[Data, Options], str | None]
    fit: Callable[[Data, Options, Estimate | None, Runner], Estimate]
    start: Callable[[Options], Options] | None = None
    fit_together: Callable[[list[Data], list[Options], Runner], list[Estimate]] | None = None
    candidate: bool = True

    def fit_outputs(
        self, datasets: list[Data], options: list[Options], runner: Runner
    ) -> list[Estimate]:
        """Return the estimate of each output."""
        if self.fit_together and len(datasets) > 1:
            return self.fit_together(datasets, options, runner)
        items = [(data, own, None) for data, own in zip(datasets, options, strict=True)]
        return runner.starmap(self.fit, items, "Fitting")


def only_for_taps(name: str, options: Options) -> str | None:
    """Return the objection to options about taps, for a structure whose parameters are others."""
    if options.lengths is not None:
        return f"an n for each input needs structure='fir': under {name!r} no response ends"
    if not (known := options.restrictions).polyhedral:
        return None
    argument = "shape" if known.shaped else "bounds" if known.bounded else "constraints"
    return (
        f"{argument} needs structure='fir': under structure={name!r} the response is not "
        "linear in the parameters, so a restriction on its taps is no polyhedron"
    )


def unpenalised(name: str, options: Options) -> str | None:
    """Return the objection to a sparse regulariser, for a structure that has no regulariser."""
    if square_weight(options.regularizer) is not None:
        return None
    return (
        f"this regularizer needs structure='fir' or 'arx': a {name} model is kept simple by its "
        "order, and has no penalty"
    )
