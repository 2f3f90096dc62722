"""Find the gaps, the rounding and the changes of rate among the steps between rising times."""

import numpy as np
from scipy.optimize import minimize_scalar

from plqsolve._checks import Array, Mask

_GAP, _LATE = 1.8, 1.5  # usual steps: one so long is a gap, or may be one
_SLIP = 0.75  # of a step: times that stay so far out have lost or gained a sample
_FEWEST_STEPS = 4  # that have a rate of their own
_HICCUP = 2  # steps by which a few late stamps can put one stretch behind another
_JITTERS = 8  # standard errors, well beyond the range of the means of many stretches
_RECURS = 3  # times: an odd step that comes at even intervals so often is no accident
EXACT = 1e-3  # of a step: the floating-point error of stamps that count from a distant epoch


def usual_step(steps: Array) -> float:
    """Return the median step, and of two in the middle the shorter, since gaps are long."""
    return float(np.quantile(steps, 0.5, method="lower"))


def gaps_and_extras(steps: Array, usual: float) -> tuple[Mask, Mask]:
    """Return which steps have lost a sample, and which hold one too many."""
    # A dropped sample delays all later times for good, whereas jitter is soon made up.
    lateness = np.r_[0.0, np.cumsum(steps / usual - 1)]
    slip = np.r_[lateness[2:], lateness[-1]] - np.r_[0.0, lateness[:-2]]
    gaps = (steps > _GAP * usual) | ((steps > _LATE * usual) & (slip > _SLIP))
    return gaps, (steps < 0.5 * usual) & (slip < -_SLIP)


def whole(ratios: Array) -> bool:
    """Return whether all these ratios of steps are whole numbers."""
    return bool(np.abs(ratios - np.round(ratios)).max() < EXACT)


def rounding_unit(steps: Array) -> float | None:
    """Return the unit to which even times were rounded, if that would give these uneven steps."""
    short, unit = steps.min(), float(np.ptp(steps))
    if unit < EXACT * short or not whole(steps / unit) or short < unit / 2:
        return None
    long = steps > short + unit / 2
    if min(long.sum(), (~long).sum()) < _RECURS:
        return None
    # Rounded times stay in a strip one unit wide, about a line that is close to their chord.
    since, ramp = np.r_[0, np.cumsum(long - long.mean())], np.linspace(0, 1, len(steps) + 1)
    strip = minimize_scalar(lambda tilt: np.ptp(since - tilt * ramp), bounds=(-1, 1))
    return unit if strip.fun < 1 + EXACT else None


def change_of_rate(steps: Array, tolerance: float) -> tuple[int, float, float] | None:
    """Return where the mean step changes by more than a share and its jitter, from and to what."""
    times, usual, width = np.r_[0.0, np.cumsum(steps)], steps.mean(), _FEWEST_STEPS
    jitter = np.abs(np.diff(steps)).sum() / len(steps)
    while 2 * width <= len(steps):
        means = (times[width:] - times[:-width]) / width
        least = max(tolerance * usual, _HICCUP * usual / width, _JITTERS * jitter / np.sqrt(width))
        if np.ptp(means) > least:
            first, last = sorted((int(means.argmin()), int(means.argmax())))
            stretch = steps[first : last + width]
            bend = np.abs(np.cumsum(stretch - stretch.mean())).argmax()
            return first + int(bend) + 1, float(means[first]), float(means[last])
        width *= 2
    return None
