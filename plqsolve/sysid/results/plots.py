"""The plots of a fitted model."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from plqsolve._checks import Array
from plqsolve.sysid.axes import axes_for
from plqsolve.sysid.noise.statistics import correlation, winsorised
from plqsolve.sysid.plants import Plant
from plqsolve.sysid.records.signals import Signals
from plqsolve.sysid.records.timebase import plain_index
from plqsolve.sysid.results.view import View

_PHASE_SHOWN = 450  # degrees: a dead time takes the phase down for ever, and would flatten the rest
_Z99 = 2.576  # a standard normal variable is within this of zero 99% of the time


def plot_response(view: View, ax: Any, of: str, band: Any) -> Any:
    """Draw each impulse or step response, and shade its band."""
    axes, values = _response_axes(view, ax), view.taps if of == "impulse" else view.taps.cumsum(2)
    ends = None if band is None else _by_channel(view, band, view.n)
    for panel, k, c, label in _responses(view, axes):
        # A step response is shown from lag 0, so that its delay can be seen.
        before = view.delays[c] - view.first_lag if of == "step" else 0
        lags = _lag_axis(view, panel, view.delays[c] + np.arange(-before, view.n))
        marker = "." if view.n <= 40 and of == "impulse" else None
        (line,) = panel.plot(lags, np.pad(values[k, c], (before, 0)), marker=marker, label=label)
        if ends is not None:
            _shade(panel, line, lags[before:], ends[:, k, c])
    return _finish_responses(view, axes, f"{of} response")


def plot_frequency(view: View, ax: Any, f: Array, gains: Any, phases: Any) -> Any:
    """Draw a Bode plot of every response at f cycles per sample, with bands if they are given."""
    axes, frequencies, tops = axes_for(ax, 2, 1, sharex=True), f / (view.dt or 1.0), []
    gains, phases = (
        None if one is None else _by_channel(view, one, len(f)) for one in (gains, phases)
    )
    for k, fit in enumerate(view.fits):
        responses, angles = fit.plant.response(f), np.degrees(_phases(fit.plant, f, view.n))
        for c in np.flatnonzero(view.taps[k].any(axis=1)).tolist():
            (line,) = axes[0].loglog(frequencies, np.abs(responses[c]), label=_pair(view, k, c))
            tops.append(angles[c].max())
            for panel in axes[1:]:
                panel.semilogx(frequencies, angles[c], color=line.get_color())
                if phases is not None:
                    _shade(panel, line, frequencies, angles[c] + np.degrees(phases[:, k, c]))
            if gains is not None:  # an end of zero would stretch a logarithmic axis for ever
                floor = np.abs(responses[c]).min() / 3
                _shade(axes[0], line, frequencies, np.maximum(gains[:, k, c], floor))
    for panel, label in zip(axes, ("gain", "phase (degrees)"), strict=False):
        panel.set_ylabel(label)
    if len(axes) > 1 and tops and axes[1].get_ylim()[0] < min(tops) - _PHASE_SHOWN:
        axes[1].set_ylim(min(tops) - _PHASE_SHOWN, max(tops) + 30)
        axes[1].set_yticks(
            90 * np.arange(np.ceil(axes[1].get_ylim()[0] / 90), (max(tops) + 30) / 90)
        )
    unit = "cycles per sample" if view.dt is None else "cycles per unit of time"
    axes[-1].set_xlabel(f"frequency ({'Hz' if view.in_seconds else unit})")
    _legend(axes[0], least=2)
    return _returned(axes)


def _phases(plant: Plant, f: Array, n: int) -> Array:
    """Return each input's phase, unwrapped on a grid so fine that n taps turn it by little."""
    span = n + np.abs(plant.delays).max()
    grid = np.union1d(f, np.arange(1, 8 * span * f.max()) / (8 * span))
    return np.unwrap(np.angle(plant.response(grid)))[:, np.searchsorted(grid, f)]


def _by_channel(view: View, band: Any, size: int) -> Array:
    """Return a band by end, output, input and point."""
    shape = (2, size, view.inputs.channels, len(view.fits))
    if np.size(band) != np.prod(shape):
        raise ValueError(f"band must be a level, or a band with {size} points for each response")
    return np.reshape(band, shape).transpose(0, 3, 2, 1)


def _shade(panel: Any, line: Any, x: Array, ends: Array) -> None:
    panel.fill_between(x, *ends, color=line.get_color(), alpha=0.25, linewidth=0)


def plot_fit(
    view: View, outputs: Signals, fitted: list[Array], flags: list[Any] | None, ax: Any
) -> Any:
    """Draw each output and the model's, with several records end to end."""
    axes = axes_for(ax, outputs.channels, 1, sharex=True)
    if len(axes) != outputs.channels:
        raise ValueError(f"ax must hold one Axes for each of the {outputs.channels} outputs")
    times, time_label = _time_axis(outputs)
    for k, panel in enumerate(axes):
        measured, simulated = (
            np.concatenate([v[:, k] for v in a]) for a in (outputs.values, fitted)
        )
        flagged = np.zeros(len(times), bool) if flags is None else np.concatenate(flags)[:, k] == 1
        panel.plot(times[~flagged], measured[~flagged], ".", color="0.55", ms=3, label="measured")
        breaks = np.cumsum([len(values) for values in fitted])[:-1]
        line = np.insert(times, breaks, times[breaks]), np.insert(simulated, breaks, np.nan)
        panel.plot(*line, color="C0", linewidth=1.2, label="model")
        if flagged.any():
            # A sentinel would flatten everything else, so the far ones sit at the edge.
            low, high = np.nanmin(measured[~flagged]), np.nanmax(measured[~flagged])
            shown = np.clip(measured[flagged], 2 * low - high, 2 * high - low)
            clipped = " (far ones clipped)" if (shown != measured[flagged]).any() else ""
            panel.plot(times[flagged], shown, "x", color="C1", ms=4, label=f"outlier{clipped}")
        for start in times[breaks]:
            panel.axvline(start, color="0.7", linewidth=0.6)
        _plain(panel.set_ylabel(view.fits[k].data.name))
    if times.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        axes[-1].xaxis.set_major_formatter(ConciseDateFormatter(axes[-1].xaxis.get_major_locator()))
    _plain(axes[-1].set_xlabel(time_label))
    _legend(axes[0])
    return _returned(axes)


def plot_residuals(view: View, ax: Any, lags: int) -> Any:
    """Draw the residuals' autocorrelation, and their correlation with each input."""
    axes, shifts = axes_for(ax, 1, 2), np.arange(-lags, lags + 1)
    for k, output in enumerate(view.fits):
        rows = len(output.residuals)
        residuals = output.regression.by_record(winsorised(output.residuals))
        own = correlation(residuals, residuals, lags)
        _draw_correlation(axes[0], shifts[lags + 1 :], own[lags + 1 :], rows, output.data.name)
        for c in range(view.inputs.channels) if len(axes) > 1 else ():
            signal = [u[:, c] for u in output.data.inputs]
            # Bartlett's formula: two smooth signals correlate by chance more than two rough ones.
            inflation = max(float(own @ correlation(signal, signal, lags)), 0.1)
            values = correlation(residuals, signal, lags)
            _draw_correlation(axes[1], shifts, values, rows / inflation, _pair(view, k, c))
    for panel, label in zip(axes, ("with earlier residuals", "with the input"), strict=False):
        panel.set(xlabel="lag (samples)", ylabel=f"correlation {label}")
        _legend(panel, least=2)
    return _returned(axes)


def _returned(axes: Any) -> Any:
    return axes[0] if len(axes) == 1 else axes


def _response_axes(view: View, ax: Any) -> Any:
    rows, columns = len(view.fits), view.inputs.channels
    if rows == 1 and columns > 3:
        across = next((k for k in (3, 4, 5, 2) if columns % k == 0), 1)
        rows, columns = columns // across, across
    return axes_for(ax, rows, columns, sharex=True)


def _responses(view: View, axes: Any) -> Iterator[tuple[Any, int, int, str]]:
    """Yield the Axes, the output, the input and a label of each response."""
    for index, (k, c) in enumerate(np.ndindex(len(view.fits), view.inputs.channels)):
        yield axes[index % len(axes)], k, c, _pair(view, k, c)


def _finish_responses(view: View, axes: Any, quantity: str) -> Any:
    for panel, _, _, label in _responses(view, axes):
        cell = panel.get_subplotspec()
        if len(axes) == 1 or cell is None or cell.is_first_col():
            panel.set_ylabel(quantity)
        if len(axes) > 1:
            _plain(panel.set_title(label, fontsize="medium"))
            if cell is not None and not panel.xaxis.get_tick_params().get("labelbottom", True):
                panel.set_xlabel("")
    if len(axes) == 1 and view.inputs.channels * len(view.fits) > 1:
        _legend(axes[0])
    elif len(axes) == 1 and (view.inputs.names or view.outputs.names):
        _plain(axes[0].set_ylabel(f"{quantity}\n{_pair(view, 0, 0)}"))
    return _returned(axes)


def _pair(view: View, k: int, c: int) -> str:
    return f"{view.inputs.labels('u')[c]} → {view.fits[k].data.name}"


def _lag_axis(view: View, panel: Any, lags: Any) -> Array:
    """Label the horizontal axis, and return the lags in its unit."""
    unit, length = " (samples)", 1.0
    if view.in_seconds:
        units = (("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0), ("seconds", 1.0))
        span = (view.dt or 1.0) * view.n
        name, length = next((pair for pair in units if span >= 3 * pair[1]), units[-1])
        unit = f" ({name})"
    elif view.dt is not None:
        unit = " (time)"
    panel.set_xlabel(f"lag{unit}")
    return lags * (view.dt or 1.0) / length


def _time_axis(outputs: Signals) -> tuple[Any, str]:
    index = outputs.indexes[0]
    if len(outputs.values) == 1 and index is not None:
        index = plain_index(index)
        if index.dtype.kind == "m":
            return index.total_seconds().to_numpy(), "time (seconds)"
        if index.dtype.kind in "Miuf":
            index = index.tz_localize(None) if index.dtype.kind == "M" else index
            return index.to_numpy(), "time" if index.name is None else str(index.name)
    times = np.arange(sum(map(len, outputs.values)))
    return times, "sample" + (", records end to end" if len(outputs.values) > 1 else "")


def _draw_correlation(panel: Any, lags: Any, values: Array, samples: float, label: str) -> None:
    (line,) = panel.plot(lags, values, linewidth=1.2, label=label)
    limit = _Z99 / np.sqrt(samples)
    panel.axhspan(-limit, limit, color=line.get_color(), alpha=0.12, linewidth=0)


def _legend(panel: Any, least: int = 1) -> None:
    """Add a legend in which every label shows as typed, also one with a leading underscore."""
    lines = [line for line in panel.get_lines() if not line.get_label().startswith("_child")]
    if len(lines) >= least:
        legend = panel.legend(lines, ["" for _ in lines], fontsize="small")
        for text, line in zip(legend.get_texts(), lines, strict=True):
            text.set_text(textwrap.fill(line.get_label(), 32, max_lines=3, placeholder=" …"))
            _plain(text)


def _plain(text: Any) -> None:
    """Keep a caller's label from being read as mathematics."""
    text.set(parse_math=False, usetex=False)
