"""What a model holds, read-only: all that its summary, plots and stored form are made from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from plqsolve._checks import Array, Indices, Mask
from plqsolve.sysid.estimator.data import Data, split_outputs
from plqsolve.sysid.estimator.recursion import cropped
from plqsolve.sysid.estimator.regression import Regression
from plqsolve.sysid.fit import Fit
from plqsolve.sysid.records.signals import Signals
from plqsolve.sysid.records.timebase import is_in_seconds
from plqsolve.sysid.selection.noise import flag_outliers, tamed

_LONG = 1024  # taps that a recursion may show of its response, however short the records


@dataclass(frozen=True, eq=False)
class Output:
    """The fit of one output beside its data."""

    name: str
    fit: Fit
    records: Data

    @cached_property
    def data(self) -> Data:
        """The records, with the trend that was fitted to them."""
        return self.records.with_trend(self.fit.options.trend)

    @property
    def structure(self) -> str:
        """``"fir"``, ``"arx"``, ``"rational"`` or ``"coupled"``."""
        return self.fit.options.structure

    @cached_property
    def length(self) -> int:
        """The taps that the response needs, or that the caller asked for."""
        if (plant := self.fit.recursion) is None:
            return self.fit.taps.shape[1]
        most = max(_LONG, *map(len, self.data.inputs))
        return self.fit.options.n or plant.length(self.data.sizes, most)

    def impulse(self, n: int) -> Array:
        """Return n taps of the plant's response, with a row for each input."""
        plant = self.fit.recursion
        return cropped(self.fit.taps, n) if plant is None else plant.impulse(n)

    @property
    def gains(self) -> Array:
        """The DC gain from each input."""
        plant = self.fit.recursion
        return self.fit.taps.sum(axis=1) if plant is None else plant.gains

    @cached_property
    def regression(self) -> Regression:
        """The regression that was fitted."""
        fit = self.fit
        data = self.data if fit.filled is None else self.data.with_past_outputs(fit.filled)
        return Regression(data, fit.taps.shape[1], fit.initial, fit.transients)

    @cached_property
    def residuals(self) -> Array:
        """The residual of each row of the regression; for ARX, the error one step ahead."""
        fit, data, plant = self.fit, self.data, self.fit.recursion
        if plant is None or self.structure == "arx":
            return self.regression.residuals(fit.taps, fit.coefficients)
        errors = [
            z
            - plant.respond(u, plant.pasts[r], data.delays, r)
            - data.baseline(r, len(z), fit.offsets, fit.trends)
            for r, (u, z) in enumerate(zip(data.inputs, data.outputs, strict=True))
        ]
        return np.concatenate([e[t] for e, t in zip(errors, self.regression.times, strict=True)])

    @cached_property
    def outliers(self) -> Mask:
        """Whether each of those is an outlier."""
        return flag_outliers(self.residuals, self.regression.z, len(self.fit.result.x))

    @cached_property
    def ordinary(self) -> Array:
        """The residuals, with outliers clipped if the loss resists them."""
        return tamed(self.residuals) if self.fit.options.robust else self.residuals

    @cached_property
    def cleaned(self) -> list[Array]:
        """Each record's output, NaN where it was not fitted, with those residuals."""
        excess = self.regression.by_record(self.residuals - self.ordinary)
        return [z - part for z, part in zip(self.data.outputs, excess, strict=True)]

    @property
    def weights(self) -> Array:
        """The weight of each row."""
        return np.ones(len(self.residuals)) if self.fit.weights is None else self.fit.weights


@dataclass(frozen=True, eq=False)
class View:
    """The records, how the model lines them up, and the fits."""

    inputs: Signals
    outputs: Signals
    delay: Indices  # as the caller gave it: one number, or one for each input
    offset: bool
    dt: float | None  # None if the records only count samples
    fits: list[Fit]
    notes: list[str]
    candidates: list[tuple[Any, ...]] | None = None  # the rows of the table of `select_model`

    @property
    def delays(self) -> Indices:
        """The delay of each input."""
        return np.full(self.inputs.channels, self.delay)

    @cached_property
    def n(self) -> int:
        """Taps per input."""
        return max(output.length for output in self.fitted)

    @cached_property
    def taps(self) -> Array:
        """The responses, by output, input and tap."""
        return np.array([output.impulse(self.n) for output in self.fitted])

    @property
    def first_lag(self) -> int:
        """Zero, or the earliest lag if that is negative."""
        return min(int(self.delays.min()), 0)

    @cached_property
    def fitted(self) -> list[Output]:
        """Each output's fit beside its data."""
        data = split_outputs(self.inputs.values, self.outputs.values, self.delays, self.offset)
        return list(map(Output, self.outputs.labels("z"), self.fits, data))

    def by_record(self, name: str) -> list[Array]:
        """Return an attribute of the rows, shaped like the outputs' values; NaN if not fitted."""
        columns = [one.regression.by_record(getattr(one, name)) for one in self.fitted]
        return [np.column_stack(record) for record in zip(*columns, strict=True)]

    @property
    def markov(self) -> Array:
        """The response at every lag from `first_lag`, by output and input."""
        shifts = self.delays - self.first_lag
        markov = np.zeros((len(self.fits), len(shifts), self.n + shifts.max()))
        for c, shift in enumerate(shifts):
            markov[:, c, shift : shift + self.n] = self.taps[:, c]
        return markov

    @cached_property
    def in_seconds(self) -> bool:
        """Whether `dt` is the step, in seconds, of an index of dates or durations."""
        return is_in_seconds(self.inputs.indexes[0], self.dt)
