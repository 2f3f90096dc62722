"""The fitted model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from plqsolve._checks import Array, Indices, between, whole_number
from plqsolve._parallel import Runner
from plqsolve.solver import Result
from plqsolve.sysid.bands import Band
from plqsolve.sysid.estimate import Estimate
from plqsolve.sysid.records.signals import Signals, read_inputs, read_records
from plqsolve.sysid.results import export, plots, storage, summary
from plqsolve.sysid.results.candidates import Candidates
from plqsolve.sysid.results.simulation import forecast, simulate
from plqsolve.sysid.results.uncertainty import band_of
from plqsolve.sysid.results.view import View


class ImpulseModel:
    """An impulse response, as `identify` returns it, with its data and all that was chosen.

    With a two-dimensional `z`, every attribute that belongs to one output gains a last axis over
    the outputs, or becomes a list if it is not numeric. A model can be pickled, and later versions
    of plqsolve will load it, with any version of pandas. The pickle holds the records too.

    Attributes
    ----------
    impulse : ndarray of shape (n,), (n, inputs) or (n, inputs, outputs)
        The plant's taps, per sample and not divided by `dt`. The shape follows `u` and `z`.
    structure : {"fir", "arx", "rational", "coupled"}
        The structure. The last is an ARX model of all the outputs together, from `select_model`.
    order : int or None
        The number of poles; None for a FIR model.
    stable : bool
        Whether every pole is inside the unit circle. Only an ARX model may not be.
    candidates : list of dict, or None
        What `select_model` tried. It prints as a table, and ``pandas.DataFrame`` takes it.
    lags : ndarray of shape (n,), or (n, inputs) if each input has its own delay
        The lag of each tap, in samples.
    n : int
        Taps per input.
    dt : float
        The sample time.
    offset : float or ndarray
        The output for zero input; with a trend, at the first sample. For a list of records, the
        first axis runs over them.
    kernel : str or None
        The kernel's name; never ``"auto"``, and None for a matrix.
    alpha, gamma, correlation : float
        The hyperparameters; None where the kernel has no such parameter. For a rational model
        they are those of the kernel estimate from which it was started.
    scales : ndarray of shape (inputs,)
        The multiplier of each input's kernel factor.
    loss : Penalty
        The loss, with any threshold or weights that were taken from the noise.
    weights : like `z`
        The weight of each sample that was fitted: 1, unless ``loss="auto"`` found cause.
    initial : str
        How the start of the records was treated; never ``"auto"``.
    noise_variance : float
        The estimate of σ². If outliers were winsorised for tuning, it is the variance of the
        Gaussian noise that would leave the taps as uncertain.
    dc_gain : float or ndarray
        The sum of each input's whole response.
    active : ndarray of bool, shape (inputs,)
        Whether each input has any tap that is not zero.
    input_names, output_names : list of str
        The names of the columns of `u` and `z`.
    residuals, outliers : like `z`
        What the fit leaves unexplained (NaN where a sample was missing or dropped), and whether
        that is more than four robust standard deviations. ARX's are errors one step ahead.
    tuning : plqsolve.sysid.Tuning or None
        The surface on which α and γ were chosen; None if both were fixed, or the model is rational.
    result : Result
        The final solve: its objective is in the caller's units, its ``x`` in internal variables.
        With several outputs it is the last solve, or the first that failed.
    results : list of Result
        The final solve of each output.

    Examples
    --------
    >>> import numpy as np, plqsolve as plq
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 400))
    >>> z = np.convolve(u, [0, 0, 0.8])[:400] + 0.01 * noise
    >>> model = plq.identify(u[:300], z[:300], n=10)
    >>> int(model.lags[model.impulse.argmax()]), round(model.dc_gain, 1)
    (2, 0.8)
    >>> model.score(u[300:], z[300:], past=u[:300]) > 98
    True
    """

    def __init__(
        self,
        inputs: Signals,
        outputs: Signals,
        delay: Indices,
        offset: bool,
        dt: float | None,
        fits: list[Estimate],
        notes: list[str],
        candidates: list[tuple[Any, ...]] | None = None,
    ) -> None:
        self._view = view = View(inputs, outputs, delay, offset, dt, fits, notes, candidates)
        self.impulse = self._like_impulse(list(view.taps))
        self.n = len(self.impulse)
        own_delays = delay.ndim > 0 and self.impulse.ndim > 1
        self.lags = np.add.outer(np.arange(self.n), delay if own_delays else delay.flat[0])
        self.dt = 1.0 if view.dt is None else view.dt
        offsets = [fit.baseline.offsets for fit in fits]
        self.offset = self._by_output([own if inputs.listed else own[0] for own in offsets])
        priors = [fit.kernel.prior for fit in fits]
        self.alpha = self._by_output([prior.kernel.alpha for prior in priors])
        self.gamma = self._by_output([fit.kernel.gamma for fit in fits])
        self.correlation = self._by_output([one.kernel.values.get("correlation") for one in priors])
        self.scales = self._by_output([prior.scales[: inputs.channels] for prior in priors])
        self.kernel = self._listed([prior.kernel.name for prior in priors])
        self.structure = fits[0].structure
        self.order = self._listed([fit.plant.order or None for fit in fits])
        self.stable = self._listed([fit.plant.radius < 1 for fit in fits])
        self.candidates = None if view.candidates is None else Candidates.of(view.candidates)
        self.loss = self._listed([fit.loss for fit in fits])
        self.initial = self._listed([fit.initial_state.condition for fit in fits])
        self.noise_variance = self._by_output([fit.noise.variance for fit in fits])
        gains = self._like_impulse([fit.plant.gains[:, None] for fit in fits])[0]
        self.dc_gain = gains if gains.ndim else float(gains)
        self.active = self._by_output([taps.any(axis=1) for taps in view.taps])
        self.input_names, self.output_names = inputs.labels("u"), outputs.labels("z")
        self.results = [fit.result for fit in fits]
        self.result: Result = next((r for r in self.results if not r.success), self.results[-1])

    @cached_property
    def residuals(self) -> Any:
        """What the fit leaves unexplained, shaped like `z`."""
        return self._view.outputs.wrap(self._view.by_record("residuals"))

    @cached_property
    def outliers(self) -> Any:
        """Whether each residual is more than four robust standard deviations, shaped like `z`."""
        return self._view.outputs.wrap([flags == 1 for flags in self._view.by_record("outliers")])

    @cached_property
    def weights(self) -> Any:
        """The weight of each sample, shaped like `z`."""
        return self._view.outputs.wrap(self._view.by_record("weights"))

    @cached_property
    def tuning(self) -> Any:
        """The surface on which α and γ were chosen."""
        return self._listed([fit.tuning() for fit in self._view.fits])

    def predict(self, u: Any, *, past: Any = None, offset: Any = None) -> Any:
        """Simulate the output from the input alone, in the caller's units.

        Parameters
        ----------
        u : array_like, Series, DataFrame, or a list of them
            The input. Columns are matched by name if they have names.
        past : float or array_like, optional
            The input before `u`: a level for each input, or the earlier samples themselves, which
            are matched by name as `u` is, and with a time index must end just before it. For
            several records it may be a list. By default, as in the fit: zero, the first value of
            `u`, or for a running plant the mean of the fitted input. If `u` repeats or continues
            a fitted record, that record's trend goes on, and an ARX or rational model starts in
            the state that was fitted to it.
        offset : float or array_like of shape (outputs,), optional
            The offset. By default the fitted one; after a fit to several records, that of the
            record with this very input, or else their mean. Giving it leaves out any trend.

        Returns
        -------
        ndarray, Series, DataFrame, or a list of them
            The output, with the index of `u` and the names of `z`.
        """
        inputs = read_inputs(u, self._view.inputs)
        form = replace(self._view.outputs, indexes=inputs.indexes, listed=inputs.listed)
        return form.wrap(simulate(self._view, inputs, past, offset))

    def forecast(
        self, u: Any, z: Any, horizon: int = 1, *, past: Any = None, offset: Any = None
    ) -> Any:
        """Predict each sample from the input, and the outputs at least `horizon` samples earlier.

        The simulation is corrected by a forecast of its own error. An ARX model has one built in;
        for the others it is an autoregression of the residuals, which is nothing if they are white.

        Parameters
        ----------
        u, z : array_like, Series, DataFrame, or a list of them
            The input and the measured output. A missing sample, and under a robust loss an
            outlier, is bridged. To look beyond the last measurement, end `z` with NaN.
        horizon : int, default 1
            How many samples ahead.
        past, offset : optional
            As in `predict`.

        Returns
        -------
        ndarray, Series, DataFrame, or a list of them
            The forecasts, with the index of `u` and the names of the fitted outputs.
        """
        horizon = whole_number(horizon, "horizon")
        inputs, outputs = read_records(u, z, self._view.inputs)
        outputs = outputs.in_order_of(self._view.outputs, "z")
        form = replace(self._view.outputs, indexes=inputs.indexes, listed=inputs.listed)
        return form.wrap(forecast(self._view, inputs, outputs, horizon, past, offset))

    def score(self, u: Any, z: Any, *, past: Any = None, offset: Any = None) -> Any:
        """Return the fit of the simulation to `z`: 100·(1 − ‖z − ẑ‖/‖z − mean z‖).

        Parameters
        ----------
        u, z : array_like, Series, DataFrame, or a list of them
            The input and the measured output. Missing samples are left out, and several records
            are pooled.
        past, offset : optional
            As in `predict`.

        Returns
        -------
        float, or ndarray with one for each output
            The fit in per cent.
        """
        inputs, outputs = read_records(u, z, self._view.inputs)
        measured = np.concatenate(outputs.in_order_of(self._view.outputs, "z").values)
        errors = measured - np.concatenate(simulate(self._view, inputs, past, offset))
        errors[np.isnan(errors) & ~np.isnan(measured)] = np.inf  # a simulation that overflowed
        variation = np.nansum((measured - np.nanmean(measured, axis=0)) ** 2, axis=0)
        if not variation.all():
            raise ValueError("z is constant, so a fit relative to its variation is undefined")
        with np.errstate(over="ignore"):
            misfit = np.nansum(errors**2, axis=0)
        return self._by_output(list(100 * (1 - np.sqrt(misfit / variation))))

    def band(
        self,
        level: float = 0.95,
        *,
        draws: int = 200,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Band:
        """Return a pointwise uncertainty band for the taps.

        For the unconstrained quadratic estimator it comes from the posterior, widened roughly if
        tuning found the noise to be slow. Otherwise it comes from a bootstrap that resamples both
        the residuals, in blocks if they are correlated, and the prior. Either way the
        hyperparameters are held fixed. For a rational model it comes from the linearised fit with
        one more pole. Where a periodic input says nothing, a broad prior widens the band.
        Chapter 14 of the book measures the coverage.

        Parameters
        ----------
        level : float, default 0.95
            The probability that each interval is meant to hold.
        draws : int, default 200
            The number of bootstrap fits.
        seed : int, default 0
            Seeds the bootstrap. The band does not depend on the number of workers.
        n_jobs, progress : optional
            As in `identify`.

        Returns
        -------
        plqsolve.sysid.Band
            The pair (lower, upper), each shaped like `impulse`.
        """
        level, runner = between(level, "level", 0, 1), Runner(n_jobs, progress)
        draws, seed = whole_number(draws, "draws", least=2), whole_number(seed, "seed", least=0)
        found = []
        for output in self._view.fits:
            found.append(band_of(output, self.n, level, draws, seed, runner))
        return Band(*(self._like_impulse(list(ends)) for ends in zip(*found, strict=True)))

    def summary(self) -> str:
        """Say what was chosen and why, and what is doubtful.

        Returns
        -------
        str
            A table in plain text.
        """
        return summary.as_text(self._view)

    def plot(self, ax: Any = None, *, band: Any = None) -> Any:
        """Plot the impulse response; the same as `plot_impulse`."""
        return self.plot_impulse(ax, band=band)

    def plot_impulse(self, ax: Any = None, *, band: Any = None) -> Any:
        """Plot the taps against the lag.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or an array of them, optional
            One Axes for all the responses, or one for each output and input. By default a new
            figure has one for each.
        band : float or plqsolve.sysid.Band, optional
            A level at which to compute and shade the band, or the band itself.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them
        """
        ends = self.band(band) if isinstance(band, float | int) else band
        return plots.plot_impulse(self._view, ax, ends)

    def plot_step(self, ax: Any = None) -> Any:
        """Plot the response to a unit step. `ax` and the result are as in `plot_impulse`."""
        return plots.plot_step(self._view, ax)

    def plot_frequency(self, ax: Any = None) -> Any:
        """Plot gain and phase against frequency, in cycles per unit of `dt`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a pair of them, optional
            For the gain, and for the phase if there are two.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them
        """
        return plots.plot_frequency(self._view, ax)

    def plot_fit(self, u: Any = None, z: Any = None, ax: Any = None, *, past: Any = None) -> Any:
        """Plot the measured output and the model's against time.

        Parameters
        ----------
        u, z : optional
            Other data to simulate. By default the fitted records are shown, with the flagged
            outliers marked.
        ax : matplotlib.axes.Axes or an array of them, optional
            One Axes for each output.
        past : optional
            As in `predict`.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them
        """
        if (u is None) != (z is None):
            raise TypeError("give both u and z, or neither; Axes go in ax=")
        if u is None:
            residuals, flags = map(self._view.by_record, ("residuals", "outliers"))
            fitted = [z - r for z, r in zip(self._view.outputs.values, residuals, strict=True)]
            return plots.plot_fit(self._view, self._view.outputs, fitted, flags, ax)
        inputs, outputs = read_records(u, z, self._view.inputs)
        outputs = outputs.in_order_of(self._view.outputs, "z")
        return plots.plot_fit(
            self._view, outputs, simulate(self._view, inputs, past, None), None, ax
        )

    def plot_residuals(self, ax: Any = None, *, lags: int | None = None) -> Any:
        """Plot the residuals' correlation with their own past and with each input.

        Outliers are clipped first. Each shaded strip holds 99% of the correlations that chance
        would give.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a pair of them, optional
            For the autocorrelation, and for the cross-correlations if there are two.
        lags : int, optional
            The largest lag. By default, half as many again as the model has.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them
        """
        usual = min(
            3 * int(np.abs(self.lags).max() + 1) // 2, max(map(len, self._view.inputs.values)) - 1
        )
        return plots.plot_residuals(
            self._view, ax, whole_number(max(usual, 1) if lags is None else lags, "lags")
        )

    def to_control(self, order: int | None = None) -> Any:
        """Return the model, without its offset, as a discrete-time python-control system.

        Parameters
        ----------
        order : int, optional
            Reduce it to this many states by balanced truncation, keeping the DC gain. A `delay`
            of more than one sample stays exact, in further states. By default nothing is lost,
            and a rational model has as many states as its order and dead time need.

        Returns
        -------
        control.StateSpace
        """
        return export.to_control(self._view, order)

    def to_scipy(self, order: int | None = None) -> Any:
        """Return the model, without its offset, as a discrete-time SciPy system.

        Parameters
        ----------
        order : int, optional
            As in `to_control`; reducing needs python-control.

        Returns
        -------
        scipy.signal.dlti
        """
        return export.to_scipy(self._view, order)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary.as_html(self._view)

    def __getstate__(self) -> dict[str, Any]:
        return storage.pack(self._view)

    def __setstate__(self, state: dict[str, Any]) -> None:
        ImpulseModel.__init__(self, **storage.unpack(state))

    def _like_impulse(self, taps: list[Array]) -> Array:
        """Arrange an (inputs, n) array for each output as the dimensions of u and z suggest."""
        stacked = np.array(taps).T
        if self._view.outputs.flat:
            stacked = stacked[:, 0, 0] if self._view.inputs.flat else stacked[:, :, 0]
        return np.ascontiguousarray(stacked)

    def _by_output(self, values: list[Any]) -> Any:
        if all(value is None for value in values):
            return None
        if self._view.outputs.flat:
            return np.array(values[0]) if np.ndim(values[0]) else float(values[0])
        return np.stack([np.nan if value is None else value for value in values], axis=-1)

    def _listed(self, values: list[Any]) -> Any:
        return values[0] if self._view.outputs.flat else values
