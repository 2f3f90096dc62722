"""Cerebral blood flow: the gain from unimodality, on fresh scans.

These scans are independent of those in the study ``perfusion``, whose mean gain rests on very few
of them. The columns are named as they are there, and ``variance`` is the estimated noise variance
over its value away from the bolus.
"""

from typing import Any

import numpy as np

from plqsolve.studies.paper import perfusion
from plqsolve.studies.paper.simulators import simulate_perfusion
from plqsolve.sysid import fit_percent, noise_variance, regressor

RUNS = 4000
SETTINGS: dict[str, Any] = {key: perfusion.SETTINGS[key] for key in ("snr", "kernel", "noise_taps")}
COLUMNS = ("ss_ml", "ss_ml_peak", "ss_ml_um", "ss_ml_um_peak", "variance")


def run(rng: np.random.Generator, *, snr: float, kernel: str, noise_taps: int) -> dict[str, float]:
    """Fit one scan with and without the constraint."""
    data = simulate_perfusion(rng.spawn(1)[0], snr=snr)  # a stream that no other study draws from
    phi = regressor(data.u, data.impulse.size, delay=1)
    variance = noise_variance(phi, data.z, taps=noise_taps)
    row = {"variance": variance / data.sigma**2}
    for name, x in perfusion.stable_spline_estimates(data, kernel, variance).items():
        row[name] = fit_percent(data.impulse, x)
        row[f"{name}_peak"] = fit_percent(data.impulse.max(), x.max())
    return row
