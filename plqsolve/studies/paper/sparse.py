"""Sparse networks: ten inputs, of which one acts.

The columns ``sparse``, ``oracle``, ``dense`` and ``sparse_oracle`` are fits of the first input's
response. The sparse estimator has a 1-norm regulariser and every input; the oracle a quadratic
one and only the first; the other two are the remaining combinations. All are tuned by hold-out
validation.

For the sparse estimator, ``alpha`` and ``gamma`` are its choice, ``active`` counts the inputs
with a nonzero response, ``found`` is 1 if the first is among them, ``strongest`` is the index of
the largest response, and ``leak`` is the norm of the largest false response over that of the
first. The suffix ``_whole`` marks the fit of all the responses together, ``_xK`` a refit with K
times the chosen γ, and ``_identify`` the result of ``identify(regularizer="l1")``, which also
tunes a scale for each input.
"""

import numpy as np

from plqsolve._checks import Array
from plqsolve.penalties import L1, SumSquares
from plqsolve.studies.paper import grid_search
from plqsolve.studies.paper.simulators import simulate_network
from plqsolve.sysid import (
    alpha_grid,
    fit_percent,
    gamma_grid,
    gamma_rule,
    identify,
    maximize_likelihood,
    regressor,
)

RUNS = 100
SETTINGS = {"m": 400, "inputs": 10, "n": 100}
_STRICTER = {"": 1, "_x3": 3, "_x10": 10, "_x30": 30, "_x100": 100}
COLUMNS = (
    *(name + end for end in (*_STRICTER, "_identify") for name in ("sparse", "active", "found")),
    *("oracle", "dense", "sparse_oracle", "sparse_whole", "dense_whole"),
    *("strongest", "leak", "alpha", "gamma"),
)


def run(rng: np.random.Generator, *, m: int, inputs: int, n: int) -> dict[str, float]:
    """Estimate one random network with and without sparsity, and with and without the oracle."""
    data = simulate_network(rng, m=m, inputs=inputs, n=n)
    phi = regressor(data.u, n, delay=1).reshape(m, inputs, n)
    truth = data.impulse[:, 0]

    alpha, gamma, stricter = _sparse_estimates(phi, data.z)
    model = identify(data.u, data.z, n, regularizer="l1", delay=1, initial="rest", offset=False)
    if not model.result.success:
        raise ArithmeticError(f"identify ended with status {model.result.status!r}")
    row = {"alpha": alpha, "gamma": gamma, "sparse_whole": fit_percent(data.impulse, stricter[0].T)}
    for suffix, taps in [*zip(_STRICTER, stricter, strict=True), ("_identify", model.impulse.T)]:
        row[f"sparse{suffix}"] = fit_percent(truth, taps[0])
        row[f"active{suffix}"] = int(taps.any(axis=1).sum())
        row[f"found{suffix}"] = int(taps[0].any())
    norms = np.linalg.norm(stricter[0], axis=1)
    row["strongest"] = int(norms.argmax())
    row["leak"] = norms[1:].max(initial=0.0) / norms[0] if norms[0] else np.inf
    row["sparse_oracle"] = fit_percent(truth, _sparse_estimates(phi[:, :1], data.z)[2][0, 0])

    likeliest = maximize_likelihood(phi[:, 0], data.z)
    gammas = gamma_grid(gamma_rule("l2", likeliest.noise_variance, likeliest.scale))
    row["oracle"] = fit_percent(truth, _quadratic_estimate(phi[:, :1], data.z, gammas)[0])
    dense = _quadratic_estimate(phi, data.z, gammas)
    row["dense"] = fit_percent(truth, dense[0])
    row["dense_whole"] = fit_percent(data.impulse, dense.T)
    return row


def _sparse_estimates(phi: Array, z: Array) -> tuple[float, float, Array]:
    """Return the validated α and γ, and the taps for each multiple of that γ.

    For each α the grid spans the four decades below the γ at which every response is zero.
    """
    half, alphas = len(z) // 2, alpha_grid()
    largest = [2 * np.abs(z[:half] @ grid_search.whiten(phi[:half], a)[0]).max() for a in alphas]
    gammas = np.array([gamma_grid(top / 100) for top in largest])
    errors = grid_search.held_out_errors(phi, z, gammas, SumSquares(), L1())
    cell = grid_search.best_cell(np.square(errors).sum(axis=-1))
    alpha, gamma = alphas[cell[0]], gammas[cell]
    weights = gamma * np.array([*_STRICTER.values()])
    return alpha, gamma, grid_search.estimate(phi, z, alpha, weights, SumSquares(), L1())


def _quadratic_estimate(phi: Array, z: Array, gammas: Array) -> Array:
    problem = SumSquares(), SumSquares()
    errors = grid_search.held_out_errors(phi, z, gammas, *problem)
    row, column = grid_search.best_cell(np.square(errors).sum(axis=-1))
    return grid_search.estimate(phi, z, alpha_grid()[row], gammas[[column]], *problem)[0]
