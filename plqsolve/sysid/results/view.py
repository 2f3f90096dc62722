"""What a model holds, read-only: all that its summary, plots and stored form are made from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plqsolve._checks import Array, Indices, Mask
from plqsolve.sysid.estimator.regression import Data, Regression, split_outputs
from plqsolve.sysid.fit import Fit
from plqsolve.sysid.records.signals import Signals
from plqsolve.sysid.records.timebase import SAME_RATE
from plqsolve.sysid.selection.noise import flag_outliers


@dataclass(frozen=True, eq=False)
class Output:
    """The fit of one output beside its data."""

    name: str
    fit: Fit
    data: Data

    @cached_property
    def regression(self) -> Regression:
        """The regression that was fitted."""
        return Regression(self.data, self.fit.taps.shape[1], self.fit.initial, self.fit.transients)

    @cached_property
    def residuals(self) -> Array:
        """The residual of each row of the regression."""
        return self.regression.residuals(self.fit.taps, self.fit.coefficients)

    @cached_property
    def outliers(self) -> Mask:
        """Whether each of those is an outlier."""
        return flag_outliers(self.residuals, self.regression.z, len(self.fit.result.x))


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

    @property
    def delays(self) -> Indices:
        """The delay of each input."""
        return np.broadcast_to(self.delay, self.inputs.channels)

    @property
    def n(self) -> int:
        """Taps per input."""
        return self.fits[0].taps.shape[1]

    @cached_property
    def fitted(self) -> list[Output]:
        """Each output's fit beside its data."""
        data = split_outputs(self.inputs.values, self.outputs.values, self.delays, self.offset)
        return list(map(Output, self.outputs.labels("z"), self.fits, data))

    def by_record(self, name: str) -> list[Array]:
        """Return ``"residuals"`` or ``"outliers"`` like the outputs' values; NaN if not fitted."""
        columns = [one.regression.by_record(getattr(one, name)) for one in self.fitted]
        return [np.column_stack(record) for record in zip(*columns, strict=True)]

    @property
    def markov(self) -> Array:
        """The response at every lag from zero, by output and input."""
        markov = np.zeros((len(self.fits), len(self.delays), self.n + self.delays.max()))
        for c, delay in enumerate(self.delays):
            markov[:, c, delay : delay + self.n] = [fit.taps[c] for fit in self.fits]
        return markov

    @property
    def in_seconds(self) -> bool:
        """Whether `dt` is the step, in seconds, of an index of dates or durations."""
        index = self.inputs.indexes[0]
        if index is None or index.dtype.kind not in "mM" or len(index) < 2:
            return False
        step = (index[-1] - index[0]).total_seconds() / (len(index) - 1)
        return bool(abs(step / self.dt - 1) < SAME_RATE)
