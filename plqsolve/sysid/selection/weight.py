"""The regularisation weight γ that the Gaussian model implies, for any penalties."""

import math
from functools import cache

import numpy as np

from plqsolve._checks import Array, choice, positive_number
from plqsolve.penalties import L1, Penalty, SumSquares
from plqsolve.sysid.noise.model import NoiseModel

_LOG_RANGE = 200.0  # of a scale: its square is still within double precision
_STEP = 0.01  # of a central difference, wide enough to pass over kinks
_NODES = 60  # of the quadrature, on each side: enough for a slope that jumps


def gamma_rule(loss: str | Penalty, noise_variance: float, scale: float) -> float:
    """Return the γ for which loss(z − H y) + γ‖y‖² shrinks as the Gaussian model says it should.

    With ψ the slope of the loss, the rule is γ = E[ψ²]/(2λ E[ψ′]), the means taken over
    Laplace noise of variance σ². It gives σ²/λ for the sum of squares and σ/(2√2 λ) for the
    1-norm, and the estimate that it leads to does not depend on the units of u or z.

    Parameters
    ----------
    loss : {"l2", "l1"} or Penalty
        The loss.
    noise_variance : float
        The noise variance σ².
    scale : float
        The prior scale λ.

    Returns
    -------
    float
        The weight γ.

    Notes
    -----
    Near its minimum the loss acts like E[ψ′]/2 times a sum of squares, on data with noise
    variance V = E[ψ²]/E[ψ′]². The right weight for a sum of squares is V/λ.

    Examples
    --------
    >>> from plqsolve.sysid import gamma_rule
    >>> round(gamma_rule("l2", 8.0, 2.0), 6), round(gamma_rule("l1", 8.0, 2.0), 6)
    (4.0, 0.5)
    """
    if not isinstance(loss, Penalty):
        loss = SumSquares() if choice(loss, "loss", ("l2", "l1")) == "l2" else L1()
    mean_size = math.sqrt(positive_number(noise_variance, "noise_variance") / 2)
    return dispersion(loss, mean_size) / (2 * positive_number(scale, "scale"))


def weight_for(loss: Penalty, regularizer: Penalty, noise: NoiseModel, scale: float) -> float:
    """Return the γ of `gamma_rule` for any regulariser, and for coloured noise.

    For a 1-norm regulariser it makes the estimate the posterior mode under a Laplace prior of
    variance λ.
    """
    return _loss_dispersion(loss, noise) / dispersion(regularizer, math.sqrt(scale / 2))


def scale_for(loss: Penalty, regularizer: Penalty, noise: NoiseModel, gamma: float) -> float:
    """Return the λ at which `weight_for` gives `gamma`, or the nearest that is in range."""
    from scipy.optimize import brentq  # slow to import, and few fits need it

    wanted = _loss_dispersion(loss, noise)

    def excess(log_scale: float) -> float:
        return gamma * dispersion(regularizer, math.sqrt(math.exp(log_scale) / 2)) - wanted

    if excess(-_LOG_RANGE) >= 0 or excess(_LOG_RANGE) < 0:
        return math.exp(math.copysign(_LOG_RANGE, -excess(0.0)))
    return math.exp(brentq(excess, -_LOG_RANGE, _LOG_RANGE, disp=False))


def _loss_dispersion(loss: Penalty, noise: NoiseModel) -> float:
    """Return the dispersion of the loss, raised as `Noise.at_cutoff` raises the variance."""
    return math.sqrt(noise.inflation) * dispersion(loss, math.sqrt(noise.variance / 2))


def dispersion(penalty: Penalty, mean_size: float, size: int = 100) -> float:
    """Return E[ψ²]/E[ψ′] for Laplace variables of mean absolute value `mean_size`."""
    pieces = penalty.pieces()
    if pieces is None or penalty.size is not None:
        # With no common slope ψ, use the mean of r ψ(r), which is the same for both norms.
        size = penalty.size or size
        r = np.random.default_rng(0).laplace(scale=mean_size, size=size)
        value = (penalty((1 + _STEP) * r) - penalty((1 - _STEP) * r)) / (2 * _STEP * size)
        return value if 0 < value < math.inf else mean_size
    nodes, weights = _laplace_quadrature()
    # A loss that is flat over all the noise, such as a very wide tube, is judged further out.
    for widened in mean_size * np.exp(np.arange(0, _LOG_RANGE, math.log(10))):
        slope = np.zeros(len(nodes))
        for lower, upper, curvature, shift in pieces:
            centred = widened * nodes - shift
            free = centred / curvature if curvature else np.copysign(np.inf, centred)
            slope += np.clip(free, lower, upper)
        mean_derivative = weights @ (slope * np.sign(nodes)) / widened  # by parts
        if mean_derivative > 0:
            return float(weights @ slope**2 / mean_derivative)
    raise ValueError(f"gamma cannot be chosen for {penalty!r}, which is constant")


@cache
def _laplace_quadrature() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.laguerre.laggauss(_NODES)
    return np.r_[-nodes, nodes], np.r_[weights, weights] / 2
