"""The search for hyperparameters, against dense formulas and a general optimiser."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.signal import lfilter

import plqsolve as plq
from plqsolve.sysid import kernel_matrix, regressor
from plqsolve.sysid.estimator.data import Data
from plqsolve.sysid.estimator.regression import Regression
from plqsolve.sysid.evidence import gram
from plqsolve.sysid.evidence.search import ascend, scan
from plqsolve.sysid.evidence.tridiagonal import Reduction
from plqsolve.sysid.kernels.base import KERNELS
from plqsolve.sysid.kernels.tc import TC
from plqsolve.sysid.newton import damped_newton
from plqsolve.sysid.prior import Prior
from plqsolve.sysid.selection.clipping import fit_by_clipping

N = 24


def record(seed, m, inputs):
    rng, lags = np.random.default_rng(seed), np.arange(N)
    u = lfilter([1], [1, -0.5], rng.standard_normal((m, inputs)), axis=0)
    taps = [0.3**c * 0.8**lags * np.cos(0.4 * lags + c) for c in range(inputs)]
    z = sum(lfilter(g, 1, v) for g, v in zip(taps, u.T, strict=True)) + 0.2 * rng.standard_normal(m)
    return u, z, Regression(Data([u], [z], np.zeros(inputs, int), False), N, "rest")


def deviance(u, z, kernel, alpha, correlation, scales, variance):
    """Return zᵀΣ⁻¹z + log det Σ, from the covariance of the output itself."""
    Q = kernel_matrix(kernel, N, alpha, correlation=correlation)
    phi = np.hstack([regressor(v, N, delay=0) for v in u.T])
    covariance = phi @ block_diag(*[s * Q for s in scales]) @ phi.T + variance * np.eye(len(z))
    return z @ np.linalg.solve(covariance, z) + np.linalg.slogdet(covariance)[1]


@pytest.mark.parametrize("kernel", ["tc", "ss", "dc"])
@pytest.mark.parametrize(("m", "inputs"), [(90, 1), (120, 2), (40, 2)])
def test_no_optimiser_improves_on_the_maximum(kernel, m, inputs):
    u, z, regression = record(m, m, inputs)
    evidence, dc = regression.evidence(z), kernel == "dc"
    start = scan(evidence, Prior(KERNELS[kernel](), np.ones(inputs)))
    best = ascend(evidence, start, list(start.prior.kernel.coordinates), 1e-5, scales=inputs > 1)
    prior = best.prior

    def dense(x):
        correlation = np.tanh(np.arctanh(prior.kernel.correlation) + x[1]) if dc else None
        variance = evidence.noise_variance or best.noise_variance * np.exp(x[2])
        scales = best.scale * prior.scales**2 * np.exp(x[3:])
        return deviance(
            u, z, kernel, prior.kernel.alpha ** np.exp(x[0]), correlation, scales, variance
        )

    here = np.zeros(3 + inputs)
    assert best.objective == pytest.approx(dense(here), abs=1e-6)
    assert minimize(dense, here, method="BFGS").fun > best.objective - 0.01


def test_newtons_method_survives_a_poor_hessian_and_keeps_to_the_domain():
    class Point:
        def __init__(self, x):
            self.x, self.value = x, x - np.log(x) if x > 0 else np.inf

        def newton_step(self):  # twenty times too long at the minimum
            slope = 1 - 1 / self.x
            return -20 * slope, 10 * slope**2

        def moved(self, step):
            return Point(self.x + step)

    assert damped_newton(Point(3.0), 1e-12, 3).x == pytest.approx(1.0, abs=1e-5)


def test_a_weight_that_is_lost_in_rounding_still_gives_a_fit():
    u = np.sin(0.3 * np.arange(2 * N - 2))[:, None]
    regression = Regression(Data([u], [2 * u[:, 0]], np.zeros(1, int), False), N, "drop")
    evidence = regression.evidence(regression.z)
    posterior = evidence.posterior(Prior(TC(0.9), np.ones(1)), 1e-30)
    assert 1e-30 < posterior.gamma < 1e-9
    fitted = regression.fitted(posterior.factor.expand(posterior.y), regression.z)
    np.testing.assert_allclose(fitted, regression.z, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_clipping_reaches_the_huber_estimate_or_says_that_it_did_not(seed):
    def gap(m):
        u, z, _ = record(seed, m, 1)
        z[::7] += 50
        regression = Regression(Data([u], [z], np.zeros(1, int), False), N, "rest")
        given = {"alpha": 0.8, "gamma": 0.1, "offset": False, "initial": "rest"}
        exact, rough = (
            plq.identify(u, z, N, loss=plq.Huber(kappa), **given).predict(u).ravel()
            for kappa in (0.3, 1.0)
        )
        prior = Prior(TC(0.8), np.ones(1))
        fitted = fit_by_clipping(regression, prior, 0.1, z - rough, lambda _: 0.3)
        return None if fitted is None else np.linalg.norm(fitted - exact)

    assert gap(3000) < 0.1  # half the noise of one sample, over all of them together
    assert (gap(40) or 0.0) < 0.2


def test_an_initial_condition_gains_nothing_by_assuming_more_noise():
    """A steady start leaves a slow error here, which must not pass for cheap coloured noise."""
    rng, lags = np.random.default_rng(942), np.arange(40)[:, None]
    inputs, m = int(rng.choice([1, 2, 3, 6])), int(rng.choice([120, 300, 1000]))
    u = lfilter([1], [1, -rng.uniform(0, 0.9)], rng.standard_normal((m, inputs)), axis=0)
    taps = np.exp(-lags / rng.uniform(2, 10, inputs))
    taps *= np.cos(lags * rng.uniform(0, 0.8, inputs) + rng.uniform(0, 3, inputs))
    taps *= 10 ** rng.uniform(-1.5, 0, inputs)
    z = sum(lfilter(g, 1, v) for g, v in zip(taps.T, u.T, strict=True))
    model = plq.identify(u, z + rng.standard_normal(m) * z.std() * rng.uniform(0.05, 0.6), 40)
    assert plq.fit_percent(taps.ravel(), model.impulse.ravel()) > 92


def with_echo(n, time_constant, echo, noise):
    """Return a record of a damped cosine that comes again, fainter, after 0.7 n taps."""
    rng, lags = np.random.default_rng(n), np.arange(n)
    taps = np.exp(-lags / time_constant) * np.cos(lags / 3)
    taps[round(0.7 * n) :] += echo * taps[: n - round(0.7 * n)]
    u, e = rng.standard_normal((2, 25 * n))
    z = lfilter(taps, 1, u)
    return u[:, None], z + noise * z.std() * e


@pytest.mark.parametrize(
    ("n", "time_constant", "echo", "noise"),
    [(300, 2, 0.03, 0.05), (750, 3, 0.03, 0.05), (750, 60, 0.0, 0.05), (750, 60, 0.0, 30.0)],
)
def test_a_scan_that_ends_early_misses_no_better_decay(n, time_constant, echo, noise):
    u, z = with_echo(n, time_constant, echo, noise)
    regression = Regression(Data([u], [z], np.zeros(1, int), False), n, "rest")
    evidence = regression.evidence(z)
    found = ascend(evidence, scan(evidence, Prior(TC(None), np.ones(1))), ["alpha"], 1e-3)
    alphas = np.exp(-1 / np.geomspace(0.5, 10 * n, 30))
    everywhere = [evidence.at(Prior(TC(alpha), np.ones(1))).objective for alpha in alphas]
    assert found.objective < min(everywhere) + 0.1


@pytest.mark.parametrize("kernel", ["tc", "ss"])
@pytest.mark.parametrize(("noise", "clear"), [(0.05, True), (10.0, False)])
def test_a_clearly_long_response_is_spared_the_costly_end_of_the_grid(
    kernel, noise, clear, monkeypatch
):
    u, z = with_echo(750, 150, 0.0, noise)
    regression, sizes = Regression(Data([u], [z], np.zeros(1, int), False), 750, "rest"), []
    monkeypatch.setattr(
        gram, "Reduction", lambda matrix: sizes.append(len(matrix)) or Reduction(matrix)
    )
    scan(regression.evidence(z), Prior(KERNELS[kernel](), np.ones(1)))
    assert (sizes.count(750) == 1) == clear
