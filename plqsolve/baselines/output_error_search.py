"""Compiled local search for the output-error model z = B(q)/C(q) u + e.

The parameters are theta = (b_1, ..., b_k, c_1, ..., c_k), with B = b_1 + ... + b_k q^(1-k) and
C = 1 + c_1 q^-1 + ... + c_k q^-k. The caller has already applied the delay to u.

With v = u/C the prediction is B v. Its derivative in b_i is v delayed by i - 1 samples, and in
c_i it is -(B v)/C delayed by i samples, so the whole Jacobian costs one more recursion.
"""

import numpy as np

from plqsolve._checks import Array
from plqsolve._compile import compiled
from plqsolve._linalg import TINY, cholesky, solve_lower, solve_transposed

SMALLEST_DAMPING = 1e-13
LARGEST_DAMPING = 1e6


@compiled(fastmath=True)
def divide(signal: Array, c: Array) -> Array:
    """Filter `signal` by 1/C, from rest."""
    order = c.size
    backwards = c[::-1].copy()
    out = np.zeros(signal.size + order)
    for t in range(signal.size):
        past = out[t : t + order]
        total = signal[t]
        for j in range(order):
            total -= backwards[j] * past[j]
        out[t + order] = total
    return out[order:]


@compiled(fastmath=True)
def predict(theta: Array, u: Array) -> tuple[Array, Array]:
    """Return u/C and the prediction B u/C."""
    order = theta.size // 2
    filtered = divide(u, theta[order:])
    prediction = np.zeros(u.size)
    for j in range(order):
        later, gain = prediction[j:], theta[j]
        for t in range(later.size):
            later[t] += gain * filtered[t]
    return filtered, prediction


@compiled()
def is_stable(c: Array) -> bool:
    """Tell whether every root of C is inside the unit circle (the Schur-Cohn recursion)."""
    c = c.copy()
    for last in range(c.size - 1, -1, -1):
        reflection = c[last]
        if not abs(reflection) < 1.0:
            return False
        shrink = 1.0 - reflection * reflection
        for i in range((last + 1) // 2):
            low, high = c[i], c[last - 1 - i]
            c[i] = (low - reflection * high) / shrink
            c[last - 1 - i] = (high - reflection * low) / shrink
    return True


@compiled(fastmath=True)
def misfit(z: Array, prediction: Array, robust: bool) -> float:
    """Return the sum of absolute errors if `robust`, and of squared errors otherwise."""
    total = 0.0
    for t in range(z.size):
        error = z[t] - prediction[t]
        total += abs(error) if robust else error * error
    return total


@compiled(fastmath=True)
def root_weights(residual: Array, robust: bool) -> Array:
    """Return the square roots of the weights with which least squares mimics the loss."""
    roots = np.ones(residual.size)
    if robust:
        floor = 1e-3 * misfit(residual, np.zeros(residual.size), True) / residual.size + 1e-300
        for t in range(residual.size):
            roots[t] = 1.0 / np.sqrt(max(abs(residual[t]), floor))
    return roots


@compiled(fastmath=True)
def weighted_rows(first: Array, second: Array, target: Array, roots: Array, order: int) -> Array:
    """Stack delays 0..k-1 of `first`, delays 1..k of -`second`, and `target`, all weighted."""
    rows = np.empty((2 * order + 1, target.size))
    for i in range(2 * order + 1):
        if i < order:
            source, lag, sign = first, i, 1.0
        elif i < 2 * order:
            source, lag, sign = second, i - order + 1, -1.0
        else:
            source, lag, sign = target, 0, 1.0
        for t in range(lag):
            rows[i, t] = 0.0
        row, weight = rows[i, lag:], roots[lag:]
        for t in range(row.size):
            row[t] = sign * source[t] * weight[t]
    return rows


@compiled()
def damped_solve(gram: Array, damping: float) -> tuple[Array, bool]:
    """Solve the normal equations in `gram`, whose last row is their right-hand side.

    The diagonal is multiplied by 1 + `damping`. The flag is false if Cholesky breaks down.
    """
    size, factor = len(gram) - 1, gram.copy()
    for i in range(size):
        factor[i, i] = factor[i, i] * (1.0 + damping) + TINY
    if not cholesky(factor, 0, size, 0.0, TINY):
        return np.zeros(size), False
    solution = factor[size, :size].copy()
    solve_lower(factor, size, solution)
    solve_transposed(factor, size, solution)
    return solution, True


@compiled()
def steiglitz_mcbride(u: Array, z: Array, order: int, robust: bool, passes: int) -> Array:
    """Return a stable starting point: the best of a few prefiltered ARX fits.

    Each pass filters u and z by the last 1/C, which whitens the equation error C z - B u.
    """
    theta = np.zeros(2 * order)
    best, lowest = theta, np.inf
    filtered, roots = u.copy(), np.ones(z.size)
    for _ in range(passes):
        output = divide(z, theta[order:])
        rows = weighted_rows(filtered, output, output, roots, order)
        theta, solved = damped_solve(rows @ rows.T, 1e-11)
        if not solved:
            break
        while not is_stable(theta[order:]):
            for j in range(order):
                theta[order + j] *= 0.99 ** (j + 1.0)  # pulls every pole in by 1%
        filtered, prediction = predict(theta, u)
        loss = misfit(z, prediction, robust)
        if loss < lowest:
            best, lowest = theta, loss
        roots = root_weights(z - prediction, robust)
    return best


@compiled()
def descend(
    theta: Array, directions: Array, u: Array, z: Array, robust: bool, tol: float, max_iter: int
) -> tuple[Array, float, bool]:
    """Run Levenberg-Marquardt over stable models; return parameters, loss and convergence.

    Steps are combinations of the rows of `directions`, or unrestricted if it is empty.
    The 1-norm is minimised by reweighting. Reweighted steps fall short, so a successful one is
    doubled for as long as that helps. Two gains in a row below `tol` end the search.
    """
    order = theta.size // 2
    filtered, prediction = predict(theta, u)
    loss = misfit(z, prediction, robust)
    damping, small_gains = 1e-6, 0
    basis = np.zeros((len(directions) + 1, theta.size + 1))  # the directions, and the residual
    basis[-1, -1] = 1.0
    for i in range(len(directions)):
        for j in range(theta.size):
            basis[i, j] = directions[i, j]
    for _ in range(max_iter):
        residual = z - prediction
        rows = weighted_rows(
            filtered, divide(prediction, theta[order:]), residual,
            root_weights(residual, robust), order,
        )  # fmt: skip
        gram = rows @ rows.T
        if directions.size:
            gram = basis @ gram @ basis.T
        start, before = theta, loss
        while loss == before:
            if damping > LARGEST_DAMPING:
                return theta, loss, True  # not even a short gradient step helps
            step, solved = damped_solve(gram, damping)
            if directions.size:
                step = step @ directions
            while solved:
                trial = start + step
                if not is_stable(trial[order:]):
                    break
                trial_filtered, trial_prediction = predict(trial, u)
                trial_loss = misfit(z, trial_prediction, robust)
                if not trial_loss < loss:
                    break
                theta, loss = trial, trial_loss
                filtered, prediction = trial_filtered, trial_prediction
                if not robust:
                    break
                step = 2.0 * step
            damping = damping * 8.0 if loss == before else max(damping / 5.0, SMALLEST_DAMPING)
        small_gains = small_gains + 1 if before - loss <= tol * before else 0
        if small_gains == 2:
            return theta, loss, True
    return theta, loss, False
