"""How `identify` behaves on sound records: its false alarms, and the coverage of its bands.

The plant is a random system of order 2, 5 or 30, in open loop, at rest or running. The input is
white, slow, band-limited, a held binary signal, or the output of another random system. The noise
is white, slow or resonant, with 0.02 to 0.6 times the output's standard deviation. For each
structure, ``_warned`` is whether the call raised any warning, ``_fit`` is the fit of its taps,
and ``_held`` is the share of the true taps, until the response is under 5% of its peak, that its
95% band holds.
"""

import numpy as np
from scipy.signal import butter, lfilter

from plqsolve._checks import Array
from plqsolve.studies.harness.quiet import quietly
from plqsolve.studies.paper.random_systems import random_impulse
from plqsolve.sysid import fit_percent, identify

RUNS = 400
SETTINGS = {"lengths": [200, 500, 1000, 3000]}
STRUCTURES = ("fir", "arx", "rational")
COLUMNS = (
    "white_noise",
    *(f"{s}_{what}" for s in STRUCTURES for what in ("warned", "fit", "held")),
)
_TAPS, _BEFORE = 300, 600  # of the truth, and samples for which a running plant has run


def run(rng: np.random.Generator, *, lengths: list[int]) -> dict[str, float]:
    """Fit one record with each structure, and no other option."""
    m, true = int(rng.choice(lengths)), np.zeros(1)
    while not true.any():
        true = np.append(0.0, random_impulse(rng, _TAPS, int(rng.choice([2, 5, 30]))))
    u = _input(rng, m + _BEFORE)
    u[:_BEFORE] *= rng.random() > 0.3
    noiseless, pole = lfilter(true, 1, u)[_BEFORE:], rng.uniform(0.5, 0.95)
    colours = [([1], [1]), ([1], [1, -pole]), ([1, 0.7], [1, -1.5, 0.8])]
    colour = int(rng.integers(len(colours)))
    noise = lfilter(*colours[colour], rng.standard_normal(len(u)))[_BEFORE:]
    size = rng.choice([0.02, 0.1, 0.3, 0.6]) * noiseless[m // 3 :].std()
    early = 1 + np.flatnonzero(np.abs(true) > 0.05 * np.abs(true).max()).max()
    row = {"white_noise": float(colour == 0)}
    for structure in STRUCTURES:
        with quietly():
            model = identify(
                u[_BEFORE:],
                noiseless + size * noise / noise.std(),
                structure=structure,
                progress=False,
            )
        lower, upper = (np.pad(end, (0, early))[:early] for end in model.band())
        row[f"{structure}_warned"] = float(bool(model._view.notes) or not model.result.success)
        row[f"{structure}_fit"] = fit_percent(true, model.impulse)
        row[f"{structure}_held"] = float(np.mean((lower <= true[:early]) & (true[:early] <= upper)))
    return row


def _input(rng: np.random.Generator, size: int) -> Array:
    white = rng.standard_normal(size)
    kinds = [
        white,
        lfilter([1], [1, -rng.uniform(0.5, 0.98)], white),
        lfilter(*butter(rng.integers(2, 7), rng.uniform(0.1, 0.6)), white),
        np.repeat(np.sign(white), rng.integers(2, 25))[:size],
        lfilter(random_impulse(rng, _TAPS), 1, white),
    ]
    u = kinds[rng.integers(len(kinds))]
    return u / u.std() + rng.choice([0, 5])
