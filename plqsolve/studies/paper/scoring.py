"""The paper's fit measure over a whole impulse response, however slowly it decays.

A stable spline estimate ends with its last tap. An output-error model never ends, and a pole
close to the unit circle can put most of its energy millions of lags away. So no number of taps
is enough, and the tail is summed in closed form.
"""

from decimal import Decimal, localcontext

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from plqsolve._checks import Array, real_vector, whole_number
from plqsolve.baselines import OutputErrorModel
from plqsolve.sysid import fit_percent

# Clustered poles near the unit circle leave nothing of double precision in the recursion.
_DIGITS = 100


def response_fit(
    truth: ArrayLike, estimate: ArrayLike | OutputErrorModel, horizon: int | None = None
) -> float:
    """Return the fit of an estimate over the first `horizon` lags, or over all of them.

    Parameters
    ----------
    truth : ndarray of shape (n,)
        The true taps, followed until they have died out.
    estimate : ndarray or OutputErrorModel
        Taps, which are zero after the last, or a model. Either starts at the same lag as `truth`.
    horizon : int, optional
        The number of lags to score. By default, infinitely many.

    Returns
    -------
    float
        The fit in per cent. Over all lags, that of an unstable model is −∞.

    Examples
    --------
    >>> import numpy as np
    >>> from plqsolve.studies import response_fit
    >>> truth = 0.5 ** np.arange(60)
    >>> round(response_fit(truth, truth[:2]), 1), response_fit(truth, truth[:2], horizon=2)
    (75.0, 100.0)
    """
    if horizon is not None:
        horizon = whole_number(horizon, "horizon")
    truth = real_vector(truth, "truth")
    if not truth[:horizon].any():
        raise ValueError("truth is zero, so a fit relative to its norm is undefined")
    if not isinstance(estimate, OutputErrorModel):
        return fit_percent(truth[:horizon], real_vector(estimate, "estimate")[:horizon])
    if horizon is not None:
        return fit_percent(truth[:horizon], estimate.impulse(horizon))
    b, c = estimate.numerator, estimate.denominator
    head, state = lfilter(b, c, np.eye(1, truth.size)[0], zi=np.zeros(estimate.order))
    squared_error = np.sum((truth - head) ** 2) + energy(state, c)  # the tail is state(q)/C(q)
    return float(100 * (1 - np.sqrt(squared_error) / np.linalg.norm(truth)))


def energy(numerator: Array, denominator: Array) -> float:
    """Return the sum of squares of the impulse response of a ratio of polynomials in the delay.

    This is Åström's recursion, which lowers the order by one at each step as the Schur-Cohn test
    of stability does. The numerator must be no longer than the denominator. The result is
    infinite if the denominator is unstable.
    """
    with localcontext(prec=_DIGITS):
        a = [Decimal(x) / Decimal(denominator[0]) for x in denominator]
        b = [Decimal(x) / Decimal(denominator[0]) for x in numerator]
        b += [Decimal(0)] * (len(a) - len(b))
        total = Decimal(0)
        while a:
            if a[0] <= 0:
                return np.inf
            reflection, share = a[-1] / a[0], b[-1] / a[0]
            total += share * b[-1]
            mirrored = a[:0:-1]
            b = [x - share * y for x, y in zip(b[:-1], mirrored, strict=True)]
            a = [x - reflection * y for x, y in zip(a[:-1], mirrored, strict=True)]
        return float(total)


def slowest_pole(model: OutputErrorModel) -> float:
    """Return the largest modulus of the model's poles."""
    return float(np.abs(np.roots(model.denominator)).max())
