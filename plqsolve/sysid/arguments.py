"""Read the arguments of `identify`."""

import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from plqsolve._checks import between, choice, positive_number, real_vector, whole_number
from plqsolve.penalties import L1, Penalty, SumSquares
from plqsolve.sysid.estimator.data import Data, split_outputs
from plqsolve.sysid.estimator.memory import require_memory
from plqsolve.sysid.estimator.options import IdentificationWarning, Options
from plqsolve.sysid.estimator.restrictions import Restrictions
from plqsolve.sysid.kernels import AUTOMATIC, NAMES, require_hyperparameter
from plqsolve.sysid.kernels.base import KERNELS, Kernel
from plqsolve.sysid.kernels.matrix import Matrix, factor_of_matrix
from plqsolve.sysid.records.signals import Signals

_LOSSES = ("l2", "l1", "huber", "vapnik", "auto")
_INITIALS = ("auto", "rest", "steady", "drop", "estimate")


def read_kernel(kernel: Any, n: Any, correlation: Any) -> tuple[list[Kernel], int | None]:
    """Return the kernels to choose from, and n, which a matrix fixes."""
    n = None if n is None else whole_number(n, "n")
    if isinstance(kernel, str) or kernel is None:
        name = choice(kernel, "kernel", (*NAMES, "auto"))
        kernels = [KERNELS[one]() for one in (AUTOMATIC if name == "auto" else [name])]
    else:
        kernels = [Matrix(root=factor_of_matrix(kernel))]
        if n not in (None, size := kernels[0].size):
            raise ValueError(f"kernel is {size} by {size}, but n is {n}")
        n = size
    if correlation is not None:
        require_hyperparameter(kernels, "correlation")
    return kernels, n


def read_data(inputs: Signals, outputs: Signals, delay: Any, offset: Any) -> list[Data]:
    """Return the data of each output, with the delays and the offset."""
    if not isinstance(offset, bool | np.bool_):
        raise TypeError(
            f"offset must be True or False, not {offset!r}; subtract a known one from z"
        )
    listed = _for_each(delay, "delay", inputs.channels, "u has {} input(s)")
    delays = np.array(
        [whole_number(entry, "delay", least=-sys.maxsize) for entry in listed], np.intp
    )
    longest, furthest = max(map(len, inputs.values)), max(delays, key=abs)
    if abs(furthest) >= longest:
        raise ValueError(f"delay is {furthest}, but no record has more than {longest} samples")
    return split_outputs(inputs, outputs, delays, bool(offset))


def read_options(
    datasets: list[Data],
    n: int | None,
    kernels: list[Kernel],
    restrictions: Restrictions,
    **given: Any,
) -> list[Options]:
    """Return the options for each output. The arguments before `given` are checked already."""
    inputs, outputs = len(datasets[0].delays), len(datasets)
    if n is not None:
        require_memory(sum(map(len, datasets[0].inputs)), n, inputs)
    if given["alpha"] is not None and "alpha" not in kernels[0].coordinates:
        warnings.warn("alpha is ignored: kernel is a matrix", IdentificationWarning, stacklevel=4)
        given["alpha"] = None
    common = Options(
        n,
        _read_penalty(given["loss"], "loss", _LOSSES),
        _read_penalty(given["regularizer"], "regularizer", ("l2", "l1")),
        tuple(kernels),
        restrictions,
        choice(given["initial"], "initial", _INITIALS),
        choice(given["tune"], "tune", ("ml", "cv")),
        choice(given["validation"], "validation", ("auto", "squared", "absolute")),
        tol=between(given["tol"], "tol", 0, 1),
        max_iter=whole_number(given["max_iter"], "max_iter"),
        order=None if given["order"] is None else whole_number(given["order"], "order"),
        trend=whole_number(given["trend"], "trend", least=0),
    )
    longest = datasets[0].longest
    if common.trend and common.trend + 1 >= longest:
        raise ValueError(f"trend={common.trend} would fit all {longest} samples of a record")
    if common.order and (inputs + 1) * common.order >= min(map(_measured, datasets)):
        raise ValueError(
            f"order={common.order} means {(inputs + 1) * common.order} parameters, but z has only "
            f"{min(map(_measured, datasets))} samples"
        )
    own = [_read_fixed(given[name], name, outputs) for name in ("alpha", "correlation", "gamma")]
    own.append(_read_scales(given["scales"], inputs, outputs))
    options = []
    for alpha, correlation, gamma, scales in zip(*own, strict=True):
        values = {"alpha": alpha} | ({} if correlation is None else {"correlation": correlation})
        held = tuple(replace(kernel, **values) for kernel in kernels)
        options.append(replace(common, kernels=held, gamma=gamma, scales=scales))
    return options


def _read_penalty(value: Any, argument: str, names: tuple[str, ...]) -> Any:
    """Return a penalty, or the name of one whose threshold depends on the noise."""
    if isinstance(value, Penalty):
        return value
    if isinstance(value, type) and issubclass(value, Penalty):
        raise TypeError(f"{argument} must be a penalty, not its class: write {value.__name__}(...)")
    name = choice(value, argument, names)
    return {"l2": SumSquares(), "l1": L1()}.get(name, name)


def _for_each(value: Any, argument: str, count: int, source: str) -> list[Any]:
    listed = list(value) if value is not None and np.ndim(value) else [value] * count
    if len(listed) != count:
        raise ValueError(f"{argument} has {len(listed)} entries, but {source.format(count)}")
    return listed


def _read_fixed(value: Any, argument: str, outputs: int) -> list[Any]:
    listed = _for_each(value, argument, outputs, "z has {} output(s)")
    if argument == "gamma":
        return [v if v is None else positive_number(v, argument, allow_zero=True) for v in listed]
    lower = -1 if argument == "correlation" else 0
    return [v if v is None else between(v, argument, lower, 1) for v in listed]


def _read_scales(scales: Any, inputs: int, outputs: int) -> list[Any]:
    if scales is None:
        return [None] * outputs
    columns = list(np.transpose(scales)) if np.ndim(scales) == 2 else [scales] * outputs
    if len(columns) != outputs:
        raise ValueError(f"scales has {len(columns)} columns, but z has {outputs} output(s)")
    vectors = [real_vector(column, "scales", inputs).copy() for column in columns]
    if any((vector < 0).any() or not vector.any() for vector in vectors):
        raise ValueError("scales must be nonnegative, and not all zero")
    return vectors


def _measured(data: Data) -> int:
    return sum(int(np.isfinite(z).sum()) for z in data.outputs)
