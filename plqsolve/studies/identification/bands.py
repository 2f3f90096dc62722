"""How often the uncertainty bands of ``identify`` hold the true taps.

The response is a pulse that rises and decays, with random time constants: it is not drawn from
the prior. Everything but the loss and the shape is left to the defaults. For each case, ``_early``
is the share of the taps that the band holds until the response has all but died out, and
``_all`` is the share of all n taps.
"""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from plqsolve.studies.harness.quiet import quietly
from plqsolve.sysid import identify

RUNS = 100
SETTINGS = {"m": 400, "n": 40, "level": 0.95, "draws": 200}
CASES = ("white", "slow", "outliers", "nonnegative")
COLUMNS = tuple(f"{case}_{taps}" for case in CASES for taps in ("early", "all"))


def run(rng: np.random.Generator, *, m: int, n: int, level: float, draws: int) -> dict[str, float]:
    """Fit one random system under four kinds of noise or knowledge, and check each band."""
    decay, lags = rng.uniform(0.7, 0.88), np.arange(1, n + 1)
    true = decay**lags - (decay * rng.uniform(0.2, 0.8)) ** lags
    u, white = rng.standard_normal((2, m))
    noiseless = lfilter(true, 1, u)
    slow = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], white)
    spiky = white * np.where(rng.random(m) < 0.1, 10.0, 1.0)
    cases: dict[str, tuple[Any, dict[str, Any]]] = {
        "white": (white, {}),
        "slow": (slow, {}),
        "outliers": (spiky, {"loss": "l1"}),
        "nonnegative": (white, {"shape": "nonnegative"}),
    }
    early = lags <= lags[true > 0.05 * true.max()].max()
    row: dict[str, float] = {}
    for case, (noise, options) in cases.items():
        with quietly():
            model = identify(
                u, noiseless + 0.3 * noiseless.std() * noise, n, progress=False, **options
            )
        lower, upper = model.band(level, draws=draws, progress=False)
        held = (lower <= true) & (true <= upper)
        row |= {f"{case}_early": float(held[early].mean()), f"{case}_all": float(held.mean())}
    return row
