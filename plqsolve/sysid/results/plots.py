"""The plots of a fitted model."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from plqsolve._checks import Array
from plqsolve.sysid.axes import axes_for
from plqsolve.sysid.noise.statistics import correlation, winsorised
from plqsolve.sysid.records.signals import Signals
from plqsolve.sysid.results.view import View

_Z99 = 2.576  # a standard normal variable is within this of zero 99% of the time


def plot_impulse(view: View, ax: Any, band: Any) -> Any:
    """Draw each response, and shade its band."""
    axes = _response_axes(view, ax)
    shape = (view.n, view.inputs.channels, len(view.fits))
    for panel, k, c, label in _responses(view, axes):
        lags = _lag_axis(view, panel, view.delays[c] + np.arange(view.n))
        marker = "." if view.n <= 40 else None
        (line,) = panel.plot(lags, view.taps[k, c], marker=marker, label=label)
        if band is not None:
            lower, upper = (np.reshape(end, shape)[:, c, k] for end in band)
            panel.fill_between(lags, lower, upper, color=line.get_color(), alpha=0.25, linewidth=0)
    return _finish_responses(view, axes, "impulse response")


def plot_step(view: View, ax: Any) -> Any:
    """Draw each response to a unit step."""
    axes, steps = _response_axes(view, ax), view.markov().cumsum(axis=2)
    for panel, k, c, label in _responses(view, axes):
        panel.plot(
            _lag_axis(view, panel, view.first_lag + np.arange(steps.shape[2])),
            steps[k, c],
            label=label,
        )
    return _finish_responses(view, axes, "step response")


def plot_frequency(view: View, ax: Any) -> Any:
    """Draw a Bode plot of every response."""
    axes, markov = axes_for(ax, 2, 1, sharex=True), view.markov()
    widest = max(max(fit.plant.numerators.shape[1], fit.plant.order + 1) for fit in view.fits)
    size = fft.next_fast_len(max(16 * markov.shape[2], 512, widest), real=True)
    frequencies = fft.rfftfreq(size, view.dt or 1.0)[1:]
    spectra = np.array([fit.plant.spectrum(size)[:, 1:] for fit in view.fits])
    for k, c in np.ndindex(*markov.shape[:2]):
        if markov[k, c].any():
            axes[0].loglog(frequencies, np.abs(spectra[k, c]), label=_pair(view, k, c))
            for panel in axes[1:]:
                panel.semilogx(frequencies, np.degrees(np.unwrap(np.angle(spectra[k, c]))))
    for panel, label in zip(axes, ("gain", "phase (degrees)"), strict=False):
        panel.set_ylabel(label)
    unit = "cycles per sample" if view.dt is None else "cycles per unit of time"
    axes[-1].set_xlabel(f"frequency ({'Hz' if view.in_seconds else unit})")
    _legend(axes[0], least=2)
    return _returned(axes)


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
        index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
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
