"""The one call that goes from raw records to a fitted model."""

import warnings
from typing import Any

import numpy as np

from plqsolve._parallel import Runner
from plqsolve.penalties import Penalty
from plqsolve.solver import ConvergenceWarning
from plqsolve.sysid.estimator.arguments import read_data, read_kernel, read_options
from plqsolve.sysid.estimator.options import IdentificationWarning
from plqsolve.sysid.estimator.restrictions import read_restrictions
from plqsolve.sysid.fit import fit_outputs
from plqsolve.sysid.model import ImpulseModel
from plqsolve.sysid.records.signals import read_dt, read_records
from plqsolve.sysid.results.cautions import cautions, failures
from plqsolve.sysid.results.view import Output


def identify(
    u: Any,
    z: Any,
    n: int | None = None,
    *,
    loss: str | Penalty = "l2",
    regularizer: str | Penalty = "l2",
    kernel: Any = "tc",
    shape: Any = None,
    bounds: Any = None,
    constraints: Any = None,
    delay: Any = 0,
    offset: bool = True,
    initial: str = "auto",
    tune: str = "ml",
    alpha: Any = None,
    gamma: Any = None,
    scales: Any = None,
    correlation: Any = None,
    monotone_order: int = 5,
    validation: str = "auto",
    dt: Any = None,
    tol: float = 1e-8,
    max_iter: int = 200,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ImpulseModel:
    """Estimate the impulse response of a linear system from its input and output.

    The taps are x = L y, where Q = L Lᵀ is the kernel and y minimises
    ``loss(z - offset - Φ L y) + gamma * regularizer(y)``. Whatever is not given is chosen from
    the data, in a way that does not depend on the units of `u` or `z`; the model's ``summary``
    says what was chosen and why. Several outputs are fitted one by one.

    Parameters
    ----------
    u, z : array_like, Series, DataFrame, or a list of them
        The input and the output. Time runs down the rows and columns are channels. A list of
        arrays is several records of the same system. NaN in `z` is a missing sample.
    n : int, optional
        Taps per input. By default, enough for the response to die out, up to 1,024.
    loss : {"l2", "l1", "huber", "vapnik"} or Penalty, default "l2"
        The penalty on the residuals: ``"l2"`` is ``SumSquares()``, and the others resist
        outliers. Huber's threshold is 1.345 standard deviations of the noise and Vapnik's 0.612.
        A penalty is taken literally, in the units of `z`.
    regularizer : {"l2", "l1"} or Penalty, default "l2"
        The penalty on y. ``"l1"`` is the sparse stable estimator, which switches inputs off.
        Unless it is quadratic, L is the lower triangular factor.
    kernel : {"tc", "ss", "dc"} or array_like of shape (n, n), default "tc"
        The prior covariance of each input's taps; see `plqsolve.sysid.kernel_matrix`.
    shape : str or list of str, optional
        Any of ``"nonnegative"``, ``"decreasing"``, ``"unimodal"`` and ``"completely_monotone"``,
        for every input. The last two imply the first. The unimodal estimate is the exact best
        over all positions of the peak.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        On the taps. Each side is None, a number, or an array shaped like them.
    constraints : scipy.optimize.LinearConstraint or a list of them, optional
        On the taps of the first input, followed by those of the second, and so on. A known DC
        gain g is ``LinearConstraint(np.ones(n), g, g)``.
    delay : int or list of int, default 0
        The lag of the first tap, for all inputs or for each. The paper uses 1.
    offset : bool, default True
        Whether to fit an unpenalised constant for each record.
    initial : {"auto", "rest", "steady", "drop", "estimate"}, default "auto"
        The input before each record: zero, as in the paper (``"rest"``); at its first value
        (``"steady"``); or unknown, so that the samples it affects are skipped (``"drop"``) or its
        transient is fitted (``"estimate"``). ``"auto"`` takes rest unless the data say no.
    tune : {"ml", "cv"}, default "ml"
        Choose α and γ by marginal likelihood, or on the paper's 21 × 50 grid by fitting the first
        half of each record and validating on the second, with ε as a third axis for ``"vapnik"``.
        The likelihood allows for slow noise and, if the loss is robust, for gross outliers.
        Neither takes the shape, bounds or constraints into account.
    alpha, gamma : float, optional
        Fix the kernel's decay, or the weight of the regulariser, for all outputs or in a list
        for each. With both fixed, exactly the problem above is solved, in the caller's units.
    scales : array_like of shape (inputs,) or (inputs, outputs), optional
        Multiply each input's L. By default they are 1 if `gamma` is fixed or there is one input,
        and otherwise chosen by marginal likelihood, which with ``regularizer="l1"`` also zeroes
        those that BIC finds idle. ``scales=1`` gives the paper's estimators.
    correlation : float, optional
        Fix the second hyperparameter of ``"dc"``, which is otherwise chosen by marginal likelihood.
    monotone_order : int, default 5
        The highest difference that ``"completely_monotone"`` constrains.
    validation : {"auto", "squared", "absolute"}, default "auto"
        The error that ``tune="cv"`` minimises. The paper's is squared. ``"auto"`` is absolute for
        a robust loss, or that loss itself if it is asymmetric.
    dt : float or timedelta, optional
        The sample time. By default that of a pandas index (in seconds for dates), or else 1.
    tol, max_iter : float and int
        For the final solve, as in `plqsolve.solve`.
    n_jobs : int, optional
        Workers for cross-validation, through joblib; -1 means one for each core.
    progress : bool, optional
        Whether to show a progress bar. By default, only to a person who has waited a second.

    Returns
    -------
    ImpulseModel
        The taps and all that was chosen, with predictions, bands, plots and exports.

    Raises
    ------
    ValueError
        If an argument is unusable, the restrictions are infeasible, or the problem is too large
        for this machine's memory.

    Warns
    -----
    IdentificationWarning
        If an input does not vary, the response outlasts n taps or the records, the start is
        ambiguous, the restrictions fight the kernel, or a tuned model explains next to nothing.
    ConvergenceWarning
        If the final solve does not end ``"optimal"``.

    Examples
    --------
    A first-order system, measured around 20 by a sensor that sometimes reports -9999:

    >>> import numpy as np, plqsolve as plq
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 1000))
    >>> true = 0.8 ** np.arange(40)
    >>> z = 20 + np.convolve(u, true)[:1000] + 0.1 * noise
    >>> z[50::100] = -9999
    >>> model = plq.identify(u, z, loss="l1", shape="nonnegative")
    >>> plq.fit_percent(true, model.impulse) > 97
    True
    >>> round(model.offset, 1), int(model.outliers.sum())
    (20.0, 10)
    """
    inputs, outputs = read_records(u, z)
    dt = read_dt(dt, inputs)
    datasets = read_data(inputs, outputs, delay, offset)

    kernel, n = read_kernel(kernel, n, correlation)
    known, n = read_restrictions(shape, monotone_order, bounds, constraints, n, inputs.channels)
    options = read_options(
        datasets, n, kernel, known, loss=loss, regularizer=regularizer, initial=initial,
        tune=tune, validation=validation, tol=tol, max_iter=max_iter,
        alpha=alpha, gamma=gamma, correlation=correlation, scales=scales,
    )  # fmt: skip

    fits = fit_outputs(datasets, options, Runner(n_jobs, progress))

    fitted = list(map(Output, outputs.labels("z"), fits, datasets))
    for message in failures(fitted):
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    notes = cautions(fitted, inputs.labels("u"))
    for note in notes:
        warnings.warn(note, IdentificationWarning, stacklevel=2)
    return ImpulseModel(inputs, outputs, np.array(delay, np.intp), bool(offset), dt, fits, notes)
