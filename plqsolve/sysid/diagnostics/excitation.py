"""Whether the inputs vary in enough ways to show the response."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigvalsh

from plqsolve._checks import Array
from plqsolve.operators import Convolution
from plqsolve.sysid.diagnostics.base import Check
from plqsolve.sysid.estimate import Estimate
from plqsolve.sysid.noise.statistics import robust_scale

_DIED_OUT = 0.03  # of the peak
_SPARE = 1.5  # delays that are tried, over the taps that matter
_FEWEST, _MOST = 16, 512  # delays
_VISIBLE = 3  # standard deviations of the noise
_SILENT = 1e-4  # an energy over the largest: a hundredth in size, as of a sensor's noise
_ALIKE = 0.9999  # a correlation of two inputs, at which their difference is as silent


def significant_length(fit: Estimate) -> int:
    """Return the number of taps until the response has all but died out."""
    effects = (np.abs(fit.plant.impulse(fit.length)) * fit.data.sizes[:, None]).max(axis=0)
    return 1 + int(np.flatnonzero(effects >= _DIED_OUT * effects.max()).max(initial=0))


def excitation_orders(fit: Estimate) -> list[int]:
    """Return how many parameters each input can determine, or 0 if that is enough.

    It is the number of independent signals among the input's delays: two for each sine, or the
    period less one. For noise, however slow, that number grows as more delays are taken.
    """
    data, options = fit.data, fit.options
    needed = min(max(int(_SPARE * significant_length(fit)), _FEWEST), options.n or _MOST, _MOST)
    if options.order:
        needed = 2 * options.order + 1
    orders = []
    for c in range(len(data.delays)):
        records = [u[:, c] - data.means[c] for u in data.inputs]
        # The jump from a known past excites everything.
        test = fit.initial_state.known and data.few_steps[c]
        known = data.constant[c] or test or options.initial in ("rest", "steady")
        independent = data.once(("independent delays", c), lambda: [0])  # and so are any fewer
        rank = 0 if known or needed <= max(independent) else _rank(records, needed)
        if rank == needed:
            independent.append(rank)
        orders.append(rank if 0 < rank < needed and _rank(records, 2 * needed) == rank else 0)
    return orders


def persistent_excitation(fit: Estimate) -> Iterator[Check]:
    """Count the inputs whose order of persistent excitation is too low."""
    for name, order in zip(fit.data.input_names, excitation_orders(fit), strict=True):
        yield Check(
            order > 0,
            1,
            f"input {name!r} does not excite the whole response of {fit.data.name!r}: it is "
            f"periodic, or a few sines, and determines only {order} number(s), so the gain may "
            "be a guess. Use a longer period, or add noise to the input; or, if it was "
            "switched on at the first sample, say initial='rest'",
        )


def collinear_inputs(fit: Estimate) -> Iterator[Check]:
    """Test the correlation of each pair of inputs that have one delay."""
    data, names = fit.data, fit.data.input_names
    centred = (data.joined - data.means) / data.sizes * ~data.constant
    correlations = np.abs(centred.T @ centred) / len(centred)
    for a, b in np.argwhere(np.triu(np.equal.outer(data.delays, data.delays), 1)):
        yield Check(
            correlations[a, b],
            _ALIKE,
            f"inputs {names[a]!r} and {names[b]!r} move together, so they do not "
            "excite their responses apart. Leave one out, or vary them independently",
        )


def constant_inputs(fit: Estimate) -> Iterator[Check]:
    """Count the inputs that do not vary, unless one is a step from rest."""
    data = fit.data
    for c in data.constant.nonzero()[0]:
        name = f"input {data.input_names[c]!r}" + f" (column {c})" * (len(data.delays) > 1)
        if not data.joined[:, c].any():
            yield Check(1, 1, f"{name} is all zero, so the data say nothing about its response")
        elif (data.offset or fit.initial_state.condition != "rest") and not _is_step(fit):
            reason = (
                "its effect cannot be told from an offset, and its response is not to be trusted"
            )
            yield Check(1, 1, f"{name} is constant, so {reason}")


def _is_step(fit: Estimate) -> bool:
    """Whether the only input is a step from rest, to which the output visibly responds."""
    if fit.initial_state.condition != "rest" or fit.data.joined.any(axis=0).sum() > 1:
        return False
    response = fit.regression.convolution().apply(fit.kernel.taps.ravel())
    return bool(np.ptp(response) > _VISIBLE * robust_scale(fit.residuals))


def _rank(records: list[Array], delays: int) -> int:
    """Return the rank of so many delays of a signal; 0 if the records are too short to tell."""
    long = [v for v in records if len(v) >= delays]
    if sum(len(v) - delays + 1 for v in long) < delays:
        return 0
    gram = sum(Convolution(v, delays, np.arange(delays - 1, len(v))).gram() for v in long)
    energies = eigvalsh(gram, check_finite=False)
    return int(np.sum(energies > _SILENT * energies[-1]))
