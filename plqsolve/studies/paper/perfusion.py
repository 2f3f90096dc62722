"""Cerebral blood flow: four estimators of a perfusion response and its peak.

Each of ``oe_or``, ``oe_aicc``, ``ss_ml`` and ``ss_ml_um`` is the fit of the response, and with
the suffix ``_peak`` that of its maximum. ``ss_ml_height`` and ``ss_ml_um_height`` are the
estimated maximum over the true one. The noise variance comes from a least-squares FIR model of
``noise_taps`` taps.

Responses are scored over ``horizon`` lags, or over all if that is None. ``oe_aicc_first_n`` is the
fit over the 100 lags that the stable spline estimates have, among which every peak is sought.
"""

from typing import Any

import numpy as np

from plqsolve._checks import Array
from plqsolve.baselines import fit_output_error, select_by_aicc
from plqsolve.studies.harness.quiet import quietly
from plqsolve.studies.paper.scoring import response_fit
from plqsolve.studies.paper.simulators import Simulation, simulate_perfusion
from plqsolve.sysid import fit_percent, identify, maximize_likelihood, noise_variance, regressor

RUNS = 1000
SETTINGS: dict[str, Any] = {
    "snr": 20.0,
    "kernel": "ss",
    "noise_taps": 40,
    "max_order": 10,
    "horizon": None,
}
COLUMNS = (
    *(
        f"{e}{suffix}"
        for e in ("oe_or", "ss_ml", "ss_ml_um", "oe_aicc")
        for suffix in ("", "_peak")
    ),
    *("ss_ml_height", "ss_ml_um_height", "oe_or_order", "oe_aicc_order", "unconverged"),
    "oe_aicc_first_n",
)


def implied(recorded: dict[str, Any]) -> dict[str, Any]:
    """Return what a file means that records no horizon."""
    return {"horizon": 100}


def run(
    rng: np.random.Generator,
    *,
    snr: float,
    kernel: str,
    noise_taps: int,
    max_order: int,
    horizon: int | None = None,
) -> dict[str, float]:
    """Estimate the response from one noisy scan in four ways."""
    data = simulate_perfusion(rng, snr=snr)
    n = data.impulse.size
    variance = noise_variance(regressor(data.u, n, delay=1), data.z, taps=noise_taps)
    estimates = stable_spline_estimates(data, kernel, variance)
    row = {f"{name}_height": x.max() / data.impulse.max() for name, x in estimates.items()}
    row |= {name: response_fit(data.impulse, x, horizon) for name, x in estimates.items()}
    models = fit_output_error(data.u, data.z, max_order)
    row["unconverged"] = sum(not model.converged for model in models)
    fits = [response_fit(data.impulse, model, horizon) for model in models]
    chosen = {"oe_or": models[int(np.argmax(fits))], "oe_aicc": select_by_aicc(models)}
    for name, model in chosen.items():
        row[name] = fits[model.order - 1]
        estimates[name], row[f"{name}_order"] = model.impulse(n), model.order
    row["oe_aicc_first_n"] = fit_percent(data.impulse, estimates["oe_aicc"])
    for name, x in estimates.items():
        row[f"{name}_peak"] = fit_percent(data.impulse.max(), x.max())
    return row


def stable_spline_estimates(data: Simulation, kernel: str, variance: float) -> dict[str, Array]:
    """Return the free and the unimodal estimate, with the same marginal-likelihood α and γ."""
    n = data.impulse.size
    phi = regressor(data.u, n, delay=1)
    alpha, scale, _, _ = maximize_likelihood(phi, data.z, kernel, noise_variance=variance)
    fixed: dict[str, Any] = {"alpha": alpha, "gamma": variance / scale}
    fixed |= {"delay": 1, "initial": "rest", "offset": False}
    estimates = {}
    for name, shape in (("ss_ml", None), ("ss_ml_um", "unimodal")):
        # A response that has not died out is a poor estimate, and is scored as one.
        with quietly():
            model = identify(data.u, data.z, n, kernel=kernel, shape=shape, **fixed)
        if not model.result.success:
            raise ArithmeticError(f"{name} ended with status {model.result.status!r}")
        estimates[name] = model.impulse
    return estimates
