"""Random systems with outliers: the output-error estimators.

With one seed, run k has the same data here as in the study ``outliers``. For each loss there is
the fit and the order under three rules: ``or`` is the oracle, ``cv`` hold-out validation by
squared error as in the paper, and ``cvabs`` by absolute error. ``unconverged`` counts the
searches, of 4 * max_order, that ended at their iteration limit or at the edge of stability.

Fits are over ``horizon`` lags, or over all if that is None. The model that ``cv`` chooses is also
scored over its first n and its first m lags (``_first_n``, ``_first_m``), and ``_pole`` is the
largest modulus of its poles.
"""

from typing import Any

import numpy as np

from plqsolve.baselines import fit_output_error, select_by_validation
from plqsolve.studies.paper import outliers
from plqsolve.studies.paper.scoring import response_fit, slowest_pole

RUNS = 1000
SETTINGS: dict[str, Any] = outliers.SETTINGS | {"max_order": 30}
COLUMNS = (
    *(
        f"oe_{rule}_{loss}{suffix}"
        for loss in ("l2", "l1")
        for rule in ("or", "cv", "cvabs")
        for suffix in ("", "_order")
    ),
    "unconverged",
    *(f"oe_cv_{loss}_{end}" for loss in ("l2", "l1") for end in ("first_n", "first_m", "pole")),
)
implied = outliers.implied


def run(
    rng: np.random.Generator,
    *,
    m: int,
    n: int,
    contamination: float,
    max_order: int,
    filter_order: int = 30,
    horizon: int | None = None,
) -> dict[str, float]:
    """Fit every order to one random record, and to its first half, under both losses."""
    data = outliers.simulate(rng, m, n, contamination, filter_order)
    row: dict[str, float] = {"unconverged": 0}
    for loss in ("l2", "l1"):
        models = fit_output_error(data.u, data.z, max_order, loss=loss)
        halves = fit_output_error(data.u[: m // 2], data.z[: m // 2], max_order, loss=loss)
        row["unconverged"] += sum(not model.converged for model in models + halves)
        fits = [response_fit(data.impulse, model, horizon) for model in models]
        orders = {
            "or": int(np.argmax(fits)) + 1,
            "cv": select_by_validation(halves, data.u, data.z).order,
            "cvabs": select_by_validation(halves, data.u, data.z, error="l1").order,
        }
        for rule, order in orders.items():
            row[f"oe_{rule}_{loss}"] = fits[order - 1]
            row[f"oe_{rule}_{loss}_order"] = order
        validated = models[orders["cv"] - 1]
        row[f"oe_cv_{loss}_first_n"] = response_fit(data.impulse, validated, n)
        row[f"oe_cv_{loss}_first_m"] = response_fit(data.impulse, validated, m)
        row[f"oe_cv_{loss}_pole"] = slowest_pole(validated)
    return row
