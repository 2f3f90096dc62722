"""Read the regressors that have no dynamics."""

from dataclasses import replace
from typing import Any

from plqsolve.sysid.records import timebase
from plqsolve.sysid.records.signals import Signals, read_inputs, split_like


def read_covariates(value: Any, inputs: Signals, like: Signals | None = None) -> Signals | None:
    """Return covariates with a row for each sample of `inputs`; given `like`, with its columns."""
    if value is None:
        return None
    found = split_like(read_inputs(value, like, "covariates"), inputs)
    lengths, wanted = ([len(values) for values in one.values] for one in (found, inputs))
    if lengths != wanted:
        raise ValueError(
            f"covariates must have a row for each sample of u, but their record(s) have {lengths} "
            f"rows and those of u have {wanted}"
        )
    for ours, theirs in zip(found.indexes, inputs.indexes, strict=True):
        timebase.require_same_index(theirs, ours, "", "covariates")
    return replace(found, indexes=[None] * len(lengths), runs=None)
