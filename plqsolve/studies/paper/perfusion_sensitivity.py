"""Cerebral blood flow: what the gain from unimodality depends on.

Each case changes one thing in the study ``perfusion``, and keeps its random numbers:
``snr_S`` the signal-to-noise ratio, ``taps_P`` the length of the FIR model that estimates the
noise variance, and ``kernel_tc`` the kernel. In ``variance_F`` the variance is not estimated but
set to F/snr². A column ``CASE:ss_ml`` or ``CASE:ss_ml_um`` is the fit of the response.
"""

from typing import Any

import numpy as np

from plqsolve.studies.paper import perfusion
from plqsolve.studies.paper.simulators import simulate_perfusion
from plqsolve.sysid import fit_percent, noise_variance, regressor

RUNS = 200
SETTINGS: dict[str, float] = {}
_USUAL: dict[str, Any] = perfusion.SETTINGS | {"variance": None}
_CASES: dict[str, dict[str, Any]] = {
    **{f"snr_{snr}": {"snr": snr} for snr in (5, 10, 20, 40, 80)},
    **{f"variance_{f}": {"variance": f} for f in (0.125, 0.25, 0.5, 1, 2, 4)},
    **{f"taps_{taps}": {"noise_taps": taps} for taps in (5, 70)},
    "kernel_tc": {"kernel": "tc"},
}
COLUMNS = tuple(f"{case}:{name}" for case in _CASES for name in ("ss_ml", "ss_ml_um"))


def run(rng: np.random.Generator) -> dict[str, float]:
    """Fit one scan with and without the constraint, in every case."""
    row: dict[str, float] = {}
    start = rng.bit_generator.state
    for name, change in _CASES.items():
        case = _USUAL | change
        rng.bit_generator.state = start
        data = simulate_perfusion(rng, snr=case["snr"])
        if case["variance"] is None:
            phi = regressor(data.u, data.impulse.size, delay=1)
            variance = noise_variance(phi, data.z, taps=case["noise_taps"])
        else:
            variance = case["variance"] * data.sigma**2
        estimates = perfusion.stable_spline_estimates(data, case["kernel"], variance)
        row |= {f"{name}:{key}": fit_percent(data.impulse, x) for key, x in estimates.items()}
    return row
