"""The paper's search over α and γ with the TC kernel, shared by the outlier and sparse studies."""

import numpy as np

from plqsolve._checks import Array
from plqsolve.penalties import Penalty, SumSquares
from plqsolve.solver.path import solve_path
from plqsolve.sysid import MarginalLikelihood, alpha_grid, kernel_factor
from plqsolve.sysid.kernels.tc import TC

# A tap whose prior variance is this share of the first one's is estimated as zero.
NEGLIGIBLE = 1e-16
# Scores this close count as equal, so that rounding errors do not choose between them.
TIE = 1e-7


def whiten(phi: Array, alpha: float) -> tuple[Array, Array]:
    """Return H = [Φ¹L, ..., ΦᵖL] and L, given `phi` of shape (m, inputs, n).

    L is the lower Cholesky factor of the kernel, without its negligible columns.
    """
    m, _, n = phi.shape
    factor = kernel_factor("tc", n, alpha)[:, : TC(alpha).length(n, NEGLIGIBLE)]
    return (phi.reshape(-1, n) @ factor).reshape(m, -1), factor


def estimate(
    phi: Array, z: Array, alpha: float, gammas: Array, loss: Penalty, regularizer: Penalty
) -> Array:
    """Minimise loss(z − H y) + γ·regularizer(y); return taps of shape (gammas, inputs, n)."""
    H, factor = whiten(phi, alpha)
    if loss == regularizer == SumSquares():
        y = MarginalLikelihood(H, z).estimate(gammas)
    else:
        path = solve_path(H, z, gammas, loss=loss, regularizer=regularizer)
        if not path.success.all():
            raise ArithmeticError(f"{np.sum(~path.success)} weights unsolved at alpha={alpha}")
        y = path.x
    return (y.reshape(-1, factor.shape[1]) @ factor.T).reshape(len(gammas), *phi.shape[1:])


def estimate_on_grid(
    phi: Array, z: Array, gammas: Array, loss: Penalty, regularizer: Penalty
) -> Array:
    """Return taps of shape (21, gammas, inputs, n). `gammas` may have a row for each α."""
    alphas = alpha_grid()
    rows = np.broadcast_to(gammas, (len(alphas), gammas.shape[-1]))
    return np.array(
        [estimate(phi, z, a, row, loss, regularizer) for a, row in zip(alphas, rows, strict=True)]
    )


def held_out_errors(
    phi: Array, z: Array, gammas: Array, loss: Penalty, regularizer: Penalty
) -> Array:
    """Fit the first half; return the errors on the second, of shape (21, gammas, samples)."""
    half = len(z) // 2
    taps = estimate_on_grid(phi[:half], z[:half], gammas, loss, regularizer)
    return z[half:] - taps.reshape(*taps.shape[:2], -1) @ phi[half:].reshape(len(z) - half, -1).T


def best_cell(scores: Array) -> tuple[int, int]:
    """Return the cell with the lowest score; of tied ones, that with the largest α, then γ."""
    tied = np.argwhere(scores <= scores.min() * (1 + TIE))
    return int(tied[-1, 0]), int(tied[-1, 1])
