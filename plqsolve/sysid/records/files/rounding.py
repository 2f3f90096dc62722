"""Tell whether rows are a given step apart, to within the rounding of their stamps."""

import numpy as np
import pandas as pd

from plqsolve.sysid.records import spacing
from plqsolve.sysid.records.timebase import elapsed

_DIGITS = 15  # all that a float holds for certain


def start_if_rounded(times: pd.Index, dt: float) -> float | None:
    """Return how long after the first stamp the rows start, if they may all be `dt` apart.

    Each stamp may be half its unit out. That unit is what divides all the steps, or if it is
    larger, the last of as many significant digits as the stamps need. The finest sets the start.
    """
    since = elapsed(times, times[0])
    steps, slack = np.diff(since), spacing.EXACT * dt
    if not steps.any():
        return 0.0
    grain, shortest = 10 ** np.floor(np.log10(slack)), steps[steps > 0].min()
    divisor = grain * np.gcd.reduce(np.minimum(steps / grain + 0.5, 10**_DIGITS).astype(np.int64))
    coarse = not steps.all() and shortest > dt
    unit = np.full(len(since), shortest if coarse else min(divisor, shortest))
    if times.dtype.kind == "f":
        numbers = times.to_numpy()
        with np.errstate(all="ignore"):
            leading = 10 ** np.floor(np.log10(np.abs(numbers)))
            for last in (leading / 10**digits for digits in range(_DIGITS)):
                if not (
                    np.abs(np.round(numbers / last) * last / numbers - 1) > 10.0**-_DIGITS
                ).any():
                    unit = np.maximum(unit, last)
                    break
    errors = since - dt * np.arange(len(since))
    agrees = (errors - unit / 2).max() <= (errors + unit / 2).min() + slack
    return float(errors[unit.argmin()]) if agrees else None
