"""State-space realisations of a plant: exact, of reduced order, and in continuous time.

Time is in samples. A response is given by its Markov parameters, by output, input and lag.
"""

from typing import Any

import numpy as np
from scipy.linalg import block_diag, eig, lstsq, solve, solve_discrete_lyapunov, svd
from scipy.special import comb, perm

from plqsolve._checks import Array
from plqsolve.sysid.plants import cropped

Matrices = tuple[Array, Array, Array, Array]  # A, B, C, D

_RANK = 1e-12  # a Hankel singular value under this share of the largest is rounding
_MATTERS = 0.02  # the same share for a state that is kept unasked
_MOST_STATES = 10  # of those
_OVERSAMPLING, _ITERATIONS = 30, 30  # of subspace iteration: ample for a response that decays
_FASTEST = 1e-6  # a smaller pole has died within a sample, as this one has
_PADE_ORDER = 6  # its phase is right to a degree up to a lag of 400°, well past any crossover


def observer_form(numerators: Array, denominator: Array) -> Matrices:
    """Return the realisation of B/A whose first state is the output, less any feedthrough."""
    size = max(numerators.shape[1], len(denominator))
    numerators, denominator = cropped(numerators, size), cropped(denominator, size)
    states, direct = size - 1, numerators[:, :1].T
    A = np.eye(states, k=1) - np.outer(denominator[1:], np.eye(1, states))
    return A, numerators[:, 1:].T - denominator[1:, None] * direct, np.eye(1, states), direct


def shift_register(markov: Array) -> Matrices:
    """Return the exact realisation whose states are the past inputs."""
    outputs, inputs, lags = markov.shape
    states = inputs * (lags - 1)
    C = markov[:, :, 1:].transpose(0, 2, 1).reshape(outputs, states)
    return np.eye(states, k=-inputs), np.eye(states, inputs), C, markov[:, :, 0]


def in_series(first: Matrices, second: Matrices) -> Matrices:
    """Return the system in which the outputs of `first` drive `second`."""
    (A1, B1, C1, D1), (A, B, C, D) = first, second
    joint = np.block([[A, B @ C1], [np.zeros((len(A1), len(A))), A1]])
    return joint, np.vstack([B @ D1, B1]), np.hstack([C, D @ C1]), D @ D1


def summed(parts: list[tuple[int, slice, Matrices]], outputs: int, inputs: int) -> Matrices:
    """Return the sum of systems, each of which has one of the outputs and some of the inputs."""
    Bs, Cs, D = [], [], np.zeros((outputs, inputs))
    for k, own, (_, B, C, direct) in parts:
        Bs.append(B @ np.eye(inputs)[own])
        Cs.append(np.eye(outputs)[:, [k]] @ C)
        D[k, own] += direct[0]
    As = [A for _, _, (A, *_) in parts if len(A)]
    return block_diag(*As) if As else np.zeros((0, 0)), np.vstack(Bs), np.hstack(Cs), D


def reduced(markov: Array, order: int | None, sizes: Array) -> tuple[Matrices, float]:
    """Return a balanced truncation that keeps the DC gains, and its worst relative error.

    Each input is first divided by its size, and each output by the norm of its responses to those.
    The error is ‖response − reduced response‖/‖response‖ for an output, in the same units.
    """
    norms = np.linalg.norm(markov * sizes[:, None], axis=(1, 2))
    norms[norms == 0] = 1.0
    scaled = markov * sizes[:, None] / norms[:, None, None]
    A, B, C, D = _truncated(scaled, order)
    errors, states = cropped(scaled, 2 * markov.shape[2]), B
    errors[:, :, 0] -= D
    for lag in range(1, errors.shape[2]):
        errors[:, :, lag], states = errors[:, :, lag] - C @ states, A @ states
    system = A, B / sizes, C * norms[:, None], D * norms[:, None] / sizes
    return system, float(np.linalg.norm(errors, axis=(1, 2)).max())


def unsampled(system: Matrices) -> Matrices:
    """Return the continuous-time system that gives this one under a held input.

    Each pole λ becomes log λ. A negative pole has no such match, and keeps only its decay and gain.
    """
    A, B, C, D = system
    if not len(A):
        return system
    poles, vectors = eig(A)
    poles[np.abs(poles) < _FASTEST] = _FASTEST
    rates = np.log(poles)
    factors = np.divide(rates, poles - 1, out=np.ones_like(rates), where=poles != 1)
    inverse = np.linalg.inv(vectors)
    return (vectors * rates @ inverse).real, (vectors * factors @ inverse).real @ B, C, D


def from_fraction(numerator: Array, denominator: Array, unit: float = 1.0) -> Matrices:
    """Return a realisation of a proper fraction in s·`unit`."""
    padded = np.pad(numerator, (len(denominator) - len(numerator), 0))
    A, B, C, D = observer_form(padded[None] / denominator[0], denominator / denominator[0])
    return A / unit, B / unit, C, D


def pade(dead_time: float) -> Matrices:
    """Return the Padé approximant of e^(−s·`dead_time`)."""
    k = np.arange(_PADE_ORDER * (dead_time > 0), -1, -1)
    # In s·dead_time/order the coefficients are of similar sizes.
    denominator = comb(k[0], k) / perm(2 * k[0], k) * float(_PADE_ORDER) ** k
    return from_fraction(denominator * (-1.0) ** k, denominator, dead_time / _PADE_ORDER or 1.0)


def _truncated(markov: Array, order: int | None) -> Matrices:
    """Return the balanced truncation of the response, corrected to keep its DC gain."""
    outputs, inputs, _ = markov.shape
    if inputs > outputs:  # the gains are best corrected on the side that has more channels
        A, B, C, D = _truncated(markov.transpose(1, 0, 2), order)
        return A.T, C.T, B.T, D.T
    U, values, V = _hankel_svd(markov, order or _MOST_STATES)
    rank = int(np.sum(values > _RANK * values[0]))
    if order is None:
        order = int(np.sum(values > _MATTERS * values[0]))
    if order == 0:
        return np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), markov.sum(axis=2)
    if order > rank:
        raise ValueError(f"order is {order}, but {rank} states reproduce this model exactly")
    # Kung's method. The Hankel matrix ends in zeros, so the shift of U is stable.
    U, roots, D = U[:, :order], np.sqrt(values[:order]), markov[:, :, 0]
    A = U[:-outputs].T @ U[outputs:] * roots / roots[:, None]
    B, C = roots[:, None] * V[:order, :inputs], U[:outputs] * roots
    # Change C by as little as possible, measured by the energy of the change in the response.
    settled = solve(np.eye(order) - A, B)
    direction = lstsq(solve_discrete_lyapunov(A, B @ B.T), settled)[0]
    gain_error = markov.sum(axis=2) - D - C @ settled
    C = C + lstsq(settled.T @ direction, gain_error.T)[0].T @ direction.T
    # With fewer states than inputs C cannot match every gain, and D takes the remainder.
    return A, B, C, markov.sum(axis=2) - C @ settled if order < inputs else D


def _hankel_svd(markov: Array, count: int) -> tuple[Array, Array, Array]:
    """Return the leading singular triplets of the matrix whose block (i, j) is lag 1 + i + j.

    This is subspace iteration on FFT products. ARPACK fails on the equal values of a dead time.
    """
    from scipy.fft import irfft, next_fast_len, rfft

    lags, size = markov.shape[2], next_fast_len(2 * markov.shape[2])
    spectra = rfft(np.pad(markov, ((0, 0), (0, 0), (0, 1)))[:, :, 1:], size).transpose(2, 0, 1)

    def times(blocks: Any, X: Array) -> Array:
        product = blocks @ rfft(X.reshape(lags, -1, X.shape[1]), size, axis=0).conj()
        return irfft(product, size, axis=0)[:lags].reshape(-1, X.shape[1])

    X = np.random.default_rng(0).standard_normal((lags * markov.shape[1], count + _OVERSAMPLING))
    last = np.zeros(1)
    for _ in range(_ITERATIONS):
        Q = np.linalg.qr(times(spectra, X))[0]
        X, values, W = svd(times(spectra.transpose(0, 2, 1), Q), full_matrices=False)
        if np.allclose(values[:count], last, rtol=0, atol=_RANK * values[0]):
            break
        last = values[:count]
    return Q @ W[:count].T, values[:count], X[:, :count].T
