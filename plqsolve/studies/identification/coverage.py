"""How often each kind of band holds the truth, for each structure, and how wide it is.

The plant is a gain, one or two time constants and a dead time, under a binary input that is held
for 1 to 5 samples. The noise is white, or slow (a pole at 0.9), and has 0.3 times the output's
standard deviation. Everything but the structure and the noise model is left to the defaults.
``MODEL_NOISE_KIND`` is the share of the true values that the band holds: the taps and the step
response from the onset until the taps have fallen under 5% of their peak, and the modulus at 20
frequencies up to where it has fallen to a tenth. ``_width`` is the mean square of the band's half
width, and ``_error`` that of the estimate's error, both over the square of the largest true value.
"""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from plqsolve._checks import Array
from plqsolve.studies.harness.quiet import quietly
from plqsolve.sysid import identify

RUNS = 200
SETTINGS = {"m": 500, "level": 0.95}
MODELS: dict[str, dict[str, Any]] = {
    "fir": {},
    "fir-ar": {"noise": "ar"},
    "arx": {"structure": "arx"},
    "rational": {"structure": "rational"},
    "process": {"structure": "process"},
}
NOISES = {"white": 0.0, "slow": 0.9}
KINDS = ("impulse", "step", "gain", "frequency")
COLUMNS = tuple(
    f"{model}_{noise}_{kind}{what}"
    for model in MODELS
    for noise in NOISES
    for kind in KINDS
    for what in ("", "_width", "_error")
)
_TAPS, _BEFORE = 300, 100  # of the truth, and samples for which the noise has run


def run(rng: np.random.Generator, *, m: int, level: float) -> dict[str, float]:
    """Fit one random plant with each model under each noise, and check every band."""
    true, hold = _impulse(rng), rng.integers(1, 6)
    u = np.repeat(rng.choice([-1.0, 1.0], m // hold + 1), hold)[:m]
    noiseless, white = lfilter(true, 1, u), rng.standard_normal(m + _BEFORE)
    lags = np.arange(np.argmax(true > 0), 1 + np.flatnonzero(true > 0.05 * true.max()).max())
    modulus = np.abs(np.fft.rfft(true, 4096))
    f = np.geomspace(0.02, 1, 20) * (np.argmax(modulus < 0.1 * modulus[0]) or 2048) / 4096
    response = np.exp(-2j * np.pi * np.outer(f, np.arange(_TAPS))) @ true
    truths = dict(
        zip(KINDS, (true[lags], true.cumsum()[lags], true.sum(), np.abs(response)), strict=True)
    )
    row = {}
    for noise, pole in NOISES.items():
        e = lfilter([np.sqrt(1 - pole**2)], [1, -pole], white)[_BEFORE:]
        for name, options in MODELS.items():
            with quietly():
                model = identify(
                    u, noiseless + 0.3 * noiseless.std() * e, progress=False, **options
                )
            values = model.impulse, model.step, model.dc_gain, np.abs(model.frequency_response(f))
            for kind, value in zip(KINDS, values, strict=True):
                found = np.array(
                    [value, *model.band(level, kind, f=f if kind == "frequency" else None)]
                )
                if kind in ("impulse", "step"):  # a model says that nothing happens after its taps
                    mode: Any = "constant" if kind == "impulse" else "edge"
                    found = np.pad(found, ((0, 0), (0, _TAPS)), mode)[:, lags]
                (value, lower, upper) = found / np.max(truths[kind])
                truth = truths[kind] / np.max(truths[kind])
                key = f"{name}_{noise}_{kind}"
                row[key] = float(np.mean((lower <= truth) & (truth <= upper)))
                row[f"{key}_width"] = float(np.mean((upper - lower) ** 2) / 4)
                row[f"{key}_error"] = float(np.mean((value - truth) ** 2))
    return row


def _impulse(rng: np.random.Generator) -> Array:
    """Return the taps of a process with a gain of 1, from its step response."""
    slow, t = rng.uniform(3, 12), np.maximum(np.arange(_TAPS) - rng.uniform(0, 5), 0.0)
    step = 1 - np.exp(-t / slow)
    if rng.random() < 0.5:
        fast = slow * rng.uniform(0.2, 0.8)
        step = 1 - (slow * np.exp(-t / slow) - fast * np.exp(-t / fast)) / (slow - fast)
    return np.diff(step, prepend=step[0])
