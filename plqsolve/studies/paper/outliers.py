"""Random systems with outliers: the stable spline estimators.

With one seed, run k has the same data here as in the study ``outliers_pem``. A column
``ss_RULE_LOSS`` is a fit. The rule ``ml`` is marginal likelihood, ``cv`` hold-out validation by
squared error as in the paper, ``cvabs`` the same by absolute error, and ``or`` the oracle, which
takes the best of the grid and of ``ml``. The loss ``l1`` uses the weight σ/(2√2 λ), also as the
centre of its grid, and ``l1printed`` the paper's σ²/(2√2 λ). The columns ``alpha``, ``scale``
and ``sigma`` are the marginal-likelihood α, λ and σ.

The estimates have ``n`` taps. They are scored over ``horizon`` lags, or over all if that is None.
"""

from typing import Any

import numpy as np

from plqsolve._checks import Array
from plqsolve.penalties import L1, Penalty, SumSquares
from plqsolve.studies.paper import grid_search
from plqsolve.studies.paper.scoring import response_fit
from plqsolve.studies.paper.simulators import Simulation, simulate_random_system
from plqsolve.sysid import gamma_grid, gamma_rule, maximize_likelihood, regressor

RUNS = 1000
SETTINGS: dict[str, Any] = {
    "m": 1000,
    "n": 200,
    "contamination": 0.3,
    "filter_order": 30,
    "horizon": None,
}
COLUMNS = (
    *(
        f"ss_{rule}_{loss}"
        for loss in ("l2", "l1", "l1printed")
        for rule in ("or", "cv", "cvabs", "ml")
    ),
    "alpha",
    "scale",
    "sigma",
)
_LAGS = 1000  # the true poles lie within 0.95, and 0.95**1000 is below 1e-22


def implied(recorded: dict[str, Any]) -> dict[str, Any]:
    """Return what a file means that records no filter and no horizon."""
    return {"filter_order": 30, "horizon": recorded.get("n")}


def simulate(
    rng: np.random.Generator, m: int, n: int, contamination: float, filter_order: int
) -> Simulation:
    """Draw the record of one run, with the true response followed until it has died out."""
    return simulate_random_system(
        rng, m=m, n=max(_LAGS, n), contamination=contamination, filter_order=filter_order
    )


def run(
    rng: np.random.Generator,
    *,
    m: int,
    n: int,
    contamination: float,
    filter_order: int = 30,
    horizon: int | None = None,
) -> dict[str, float]:
    """Tune the stable spline estimator on one random record, by every rule and for both losses."""
    data = simulate(rng, m, n, contamination, filter_order)
    phi = regressor(data.u, n, delay=1)
    alpha, scale, variance, _ = maximize_likelihood(phi, data.z)
    sigma = np.sqrt(variance)
    quadratic, robust = gamma_rule("l2", variance, scale), gamma_rule("l1", variance, scale)
    weights = {"l1": robust, "l1printed": sigma * robust}
    return {
        **_fits(data, phi[:, None], SumSquares(), alpha, {"l2": quadratic}, horizon),
        **_fits(data, phi[:, None], L1(), alpha, weights, horizon),
        "alpha": alpha,
        "scale": scale,
        "sigma": sigma,
    }


def _fits(
    data: Simulation,
    phi: Array,
    loss: Penalty,
    alpha: float,
    centres: dict[str, float],
    horizon: int | None,
) -> dict[str, float]:
    """Return the fit under each rule, for each centre of the γ grid. One path serves them all."""
    gammas = np.concatenate([gamma_grid(centre) for centre in centres.values()])
    problem = loss, SumSquares()
    likeliest = grid_search.estimate(phi, data.z, alpha, np.array([*centres.values()]), *problem)
    grids = np.split(grid_search.estimate_on_grid(phi, data.z, gammas, *problem), len(centres), 1)
    errors = np.split(grid_search.held_out_errors(phi, data.z, gammas, *problem), len(centres), 1)
    row = {}
    for name, tuned, grid, error in zip(centres, likeliest[:, 0], grids, errors, strict=True):
        taps = grid[:, :, 0]
        scores = {
            "or": np.linalg.norm((taps - data.impulse[: taps.shape[-1]])[..., :horizon], axis=-1),
            "cv": np.square(error).sum(axis=-1),
            "cvabs": np.abs(error).sum(axis=-1),
        }
        for rule, score in scores.items():
            chosen = taps[grid_search.best_cell(score)]
            row[f"ss_{rule}_{name}"] = response_fit(data.impulse, chosen, horizon)
        row[f"ss_ml_{name}"] = response_fit(data.impulse, tuned, horizon)
        row[f"ss_or_{name}"] = max(row[f"ss_or_{name}"], row[f"ss_ml_{name}"])
    return row
