"""The paper's hold-out cross-validation: fit the first half of each record, judge on the second.

Each fit obeys the restrictions. It is first found without them, along a path over γ, and solved
again only where that breaks one.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import blas

from plqsolve._checks import Array, Mask, positive_number
from plqsolve._parallel import Runner
from plqsolve._threads import single_thread
from plqsolve.penalties import L1, Penalty, SumSquares, Vapnik
from plqsolve.penalties.special import square_weight
from plqsolve.solver.options import SolverOptions
from plqsolve.sysid.estimator.design import SAME_SHAPE, orthonormal
from plqsolve.sysid.estimator.options import Options
from plqsolve.sysid.estimator.problem import Estimator
from plqsolve.sysid.estimator.regression import Regression
from plqsolve.sysid.likelihood import MarginalLikelihood
from plqsolve.sysid.prior import Factor, Prior
from plqsolve.sysid.selection.preliminary import Preliminary
from plqsolve.sysid.tuning import Tuning, alpha_grid, gamma_grid

_EPSILONS = np.array([0.1, 0.3, 0.6, 1.0, 2.0])  # in standard deviations of the noise
_LARGEST_DENSE = 2**25  # entries of a matrix that is formed in order to follow a path over γ
_TIE, _ROUNDING = 1e-7, 1e-14  # errors are equal within these shares of their range and size
_FAR = 1e100  # a residual in the tails of any loss
_UNSEEN = 1e-24  # taps with this share of the prior variance move no error by as much as a tie


def cross_validate(
    fit: Preliminary,
    prior: Prior,
    gamma: float,
    options: Options,
    runner: Runner,
) -> tuple[Tuning, Penalty]:
    """Return the surface of validation errors, on a grid about `gamma`, and the best loss."""
    regression, sigma = fit.regression, fit.noise.sigma
    loss = options.loss_for(sigma)
    if loss.size is not None:
        raise ValueError("tune='cv' needs a loss that takes any number of residuals")
    alpha = prior.kernel.alpha
    alphas = np.array([np.nan if alpha is None else alpha])
    if alpha is not None and "alpha" not in options.hyperparameters:
        alphas = alpha_grid()
        if options.restrictions.bar_zero:  # no faster decay can reach the bounds
            alphas = np.unique(np.maximum(alphas, alpha))
    gammas = gamma_grid(gamma) if options.gamma is None else np.array([gamma])
    tubes = isinstance(options.loss, str) and options.loss == "vapnik"
    losses = [Vapnik(float(width)) for width in sigma * _EPSILONS] if tubes else [loss]
    criterion, error = _validation_error(options, loss)
    split = _Split(regression, _first_halves(regression), options, fit.noise.weights, gammas, error)
    priors = [prior] if alpha is None else [prior.with_values(alpha=float(a)) for a in alphas]
    tasks = list(product(priors, losses))
    with single_thread():
        values = np.array(runner.map(split.errors, tasks, "Cross-validating"))
    values = values.reshape(len(alphas), len(losses), len(gammas)).transpose(0, 2, 1)
    if not np.isfinite(values).any():
        raise RuntimeError("tune='cv' failed: no solve on the grid converged")
    # Among equal errors, prefer the most regularised: the order must not hang on rounding.
    # A sentinel adds a huge constant to every error, so their range sets the scale.
    least = values.min()
    tie = _TIE * (np.median(values[np.isfinite(values)]) - least) + _ROUNDING * least
    a, g, e = np.argwhere(values <= least + tie)[-1]
    tuning = Tuning(
        "cv",
        criterion,
        alphas,
        gammas,
        sigma * _EPSILONS if tubes else None,
        values if tubes else values[:, :, 0],
        None if alpha is None else float(alphas[a]),
        float(gammas[g]),
    )
    return tuning, losses[e]


def _validation_error(options: Options, loss: Penalty) -> tuple[str, Penalty]:
    if options.validation == "squared" or (options.validation == "auto" and not options.robust):
        return "mean squared validation error", SumSquares()
    if options.validation == "auto" and not np.isclose(loss([_FAR]), loss([-_FAR]), atol=0):
        return "mean validation loss", loss  # a quantile is judged as a quantile
    return "mean absolute validation error", L1()


def _first_halves(regression: Regression) -> Regression:
    """Return the regression in which the second half of each record's rows is missing."""
    outputs = [z.copy() for z in regression.data.outputs]
    for z, times in zip(outputs, regression.times, strict=True):
        z[times[(len(times) + 1) // 2 :]] = np.nan
    if all(len(times) < 2 for times in regression.times):
        raise ValueError("tune='cv' needs a record with at least two samples to fit")
    return replace(regression, data=replace(regression.data, outputs=outputs))


@dataclass(frozen=True)
class _Split:
    whole: Regression
    training: Regression
    options: Options
    weights: Array | None  # of a sum of squares
    gammas: Array
    error: Penalty

    def errors(self, task: tuple[Prior, Penalty]) -> Array:
        """Return the validation error at each γ, for one prior and loss."""
        prior, loss = task
        whole, training = self.whole, self.training
        trained = ~np.isnan(
            np.concatenate([z[t] for z, t in zip(training.data.outputs, whole.times, strict=True)])
        )
        quadratic = square_weight(self.options.regularizer) is not None
        share = _UNSEEN if self.options.regularizer.size is None else 0.0
        factor = Factor(prior, whole.n, share, any_factor=quadratic)
        matrix = whole.matrix(factor)
        roots = np.ones(len(trained)) if self.weights is None else np.sqrt(self.weights)
        errors, pending = np.full(len(self.gammas), np.inf), np.ones(len(self.gammas), dtype=bool)
        if (
            matrix.shape[0] * matrix.shape[1] <= _LARGEST_DENSE
            and self.options.regularizer.size is None
        ):
            H, z = matrix.toarray() * roots[:, None], whole.z * roots
            solutions, converged = self._path(H[trained], z[trained], factor.size, loss)
            residuals = z[~trained] - blas.dgemm(1.0, solutions, H[~trained], trans_b=1)
            errors[converged] = self.error.entrywise(residuals).mean(axis=1)[converged]
            known = self.options.restrictions
            pending[:] = [
                bool(known) and not known.hold_for(factor.expand(y[: factor.size]))
                for y in solutions
            ]
        for g in np.flatnonzero(pending):
            held_out = self._cold_residuals(prior, loss, self.gammas[g], roots**2 * trained)
            errors[g] = (
                np.inf
                if held_out is None
                else self.error.entrywise((roots * held_out)[~trained]).mean()
            )
        return errors

    def _path(self, H: Array, z: Array, size: int, loss: Penalty) -> tuple[Array, Mask]:
        """Return (y, b) for each γ, and whether it was found; y has length `size`."""
        from plqsolve.solver.path import follow_path  # compiled code that only this needs

        misfit, weight = square_weight(loss), square_weight(self.options.regularizer)
        if not (misfit and weight and self.gammas.all()) or self.weights is not None:
            free = H.shape[1] - size
            positive_number(self.gammas.min(), "with tune='cv', gamma")
            path = follow_path(
                H, z, self.gammas, loss, self.options.regularizer, free, SolverOptions()
            )
            return path.x, path.success
        project = self.training.project
        y = MarginalLikelihood(project(H[:, :size]), project(z)).estimate(
            self.gammas * weight / misfit
        )
        if H.shape[1] > size:
            rest = z[:, None] - blas.dgemm(1.0, H[:, :size], y, trans_b=1)
            basis, inverse = orthonormal(H[:, size:], SAME_SHAPE)
            y = np.hstack([y, (inverse @ (basis.T @ rest)).T])
        return y, np.ones(len(y), dtype=bool)

    def _cold_residuals(
        self, prior: Prior, loss: Penalty, gamma: float, weights: Array
    ) -> Array | None:
        options = self.options
        problem = Estimator(
            self.whole, prior, loss, options.regularizer, gamma, options.restrictions
        )
        taps, coefficients, result = problem.solve(SolverOptions(_TIE), weights=weights)
        return self.whole.residuals(taps, coefficients) if result.success else None
