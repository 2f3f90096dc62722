"""Read the arguments of `identify`."""

import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from plqsolve._checks import Array, between, choice, positive_number, real_vector, whole_number
from plqsolve.penalties import L1, Penalty, SumSquares
from plqsolve.penalties.special import square_weight
from plqsolve.sysid.estimator.data import Data, split_outputs
from plqsolve.sysid.estimator.memory import require_memory
from plqsolve.sysid.estimator.options import IdentificationWarning, Options
from plqsolve.sysid.estimator.prior import factor_of_matrix
from plqsolve.sysid.estimator.restrictions import Restrictions
from plqsolve.sysid.kernels import KERNELS
from plqsolve.sysid.records.signals import Signals

_LOSSES = ("l2", "l1", "huber", "vapnik", "auto")
STRUCTURES = ("fir", "arx", "rational")
_INITIALS = ("auto", "rest", "steady", "drop", "estimate")


def read_kernel(kernel: Any, n: Any, correlation: Any) -> tuple[Any, int | None]:
    """Return a kernel's name or factor, and n, which a matrix fixes."""
    n = None if n is None else whole_number(n, "n")
    if isinstance(kernel, str) or kernel is None:
        kernel = choice(kernel, "kernel", (*KERNELS, "auto"))
    else:
        kernel = factor_of_matrix(kernel)
        if n not in (None, len(kernel)):
            raise ValueError(f"kernel is {len(kernel)} by {len(kernel)}, but n is {n}")
        n = len(kernel)
    if correlation is not None and not (isinstance(kernel, str) and kernel == "dc"):
        raise ValueError("correlation is a hyperparameter of kernel='dc' only")
    return kernel, n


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
    return split_outputs(inputs.values, outputs.values, delays, bool(offset))


def read_options(
    datasets: list[Data],
    n: int | None,
    kernel: str | Array,
    restrictions: Restrictions,
    **given: Any,
) -> list[Options]:
    """Return the options for each output. The arguments before `given` are checked already."""
    inputs, outputs = len(datasets[0].delays), len(datasets)
    if n is not None:
        require_memory(sum(map(len, datasets[0].inputs)), n, inputs)
    if given["alpha"] is not None and not isinstance(kernel, str):
        warnings.warn("alpha is ignored: kernel is a matrix", IdentificationWarning, stacklevel=4)
        given["alpha"] = None
    common = Options(
        n,
        _read_penalty(given["loss"], "loss", _LOSSES),
        _read_penalty(given["regularizer"], "regularizer", ("l2", "l1")),
        kernel,
        restrictions,
        choice(given["initial"], "initial", _INITIALS),
        choice(given["tune"], "tune", ("ml", "cv")),
        choice(given["validation"], "validation", ("auto", "squared", "absolute")),
        tol=between(given["tol"], "tol", 0, 1),
        max_iter=whole_number(given["max_iter"], "max_iter"),
        structure=choice(given["structure"], "structure", STRUCTURES),
        order=None if given["order"] is None else whole_number(given["order"], "order"),
        trend=whole_number(given["trend"], "trend", least=0),
    )
    longest = max(map(len, datasets[0].inputs))
    if common.trend and common.trend + 1 >= longest:
        raise ValueError(f"trend={common.trend} would fit all {longest} samples of a record")
    if common.order and (inputs + 1) * common.order >= min(map(_measured, datasets)):
        raise ValueError(
            f"order={common.order} means {(inputs + 1) * common.order} parameters, but z has only "
            f"{min(map(_measured, datasets))} samples"
        )
    own = {
        name: _read_fixed(given[name], name, outputs) for name in ("alpha", "gamma", "correlation")
    }
    own["scales"] = _read_scales(given["scales"], inputs, outputs)
    return [replace(common, **{name: own[name][k] for name in own}) for k in range(outputs)]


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


def objection(options: Options) -> str | None:
    """Say why the structure cannot honour one of the options, if it cannot."""
    structure, known = options.structure, options.restrictions
    if structure == "fir":
        return None if options.order is None else "order needs structure='arx' or 'rational'"
    if known:
        name = "shape" if known.shapes else "bounds" if known.bounded else "constraints"
        return (
            f"{name} needs structure='fir': under structure={structure!r} the response is not "
            "linear in the parameters, so a restriction on its taps is no polyhedron"
        )
    if getattr(options.loss, "size", None) is not None and structure == "arx":
        return "a loss of fixed size needs structure='fir' or 'rational': ARX may skip samples"
    if structure == "rational":
        if square_weight(options.regularizer) is None:
            return (
                "this regularizer needs structure='fir' or 'arx': a rational model is kept simple "
                "by its order, and has no penalty"
            )
    elif options.scales is not None:
        return "scales needs structure='fir' or 'rational': ARX has one more, for the past outputs"
    elif options.regularizer.size is not None:
        return "a regularizer of fixed size needs structure='fir': ARX has other coefficients"
    elif not isinstance(options.kernel, str) and options.order not in (None, len(options.kernel)):
        return (
            f"kernel has {len(options.kernel)} rows, one for each lag, but order is {options.order}"
        )
    return None


def _measured(data: Data) -> int:
    return sum(int(np.isfinite(z).sum()) for z in data.outputs)
