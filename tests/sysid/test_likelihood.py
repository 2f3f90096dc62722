import numpy as np
import pytest
from scipy.optimize import minimize

from plqsolve.sysid import (
    MarginalLikelihood,
    fit_percent,
    kernel_factor,
    kernel_matrix,
    maximize_likelihood,
    noise_variance,
    regressor,
)


def simulate(m, n, seed=0):
    u, noise = np.random.default_rng(seed).standard_normal((2, m))
    phi = regressor(u, n, delay=1)
    return phi, phi @ (0.8 ** np.arange(n) * np.cos(0.4 * np.arange(n))) + 0.3 * noise


def dense_objective(phi, z, Q, scale, variance):
    covariance = scale * phi @ Q @ phi.T + variance * np.eye(len(z))
    return z @ np.linalg.solve(covariance, z) + np.linalg.slogdet(covariance)[1]


@pytest.mark.parametrize("kernel", ["tc", "ss"])
@pytest.mark.parametrize(("m", "n"), [(120, 30), (40, 60)])
def test_likelihood_and_estimate_match_the_dense_formulas(kernel, m, n):
    phi, z = simulate(m, n)
    for alpha, scale, variance in [(0.05, 30.0, 0.1), (0.8, 2.0, 0.1), (0.99, 0.01, 3.0)]:
        Q, L = kernel_matrix(kernel, n, alpha), kernel_factor(kernel, n, alpha)
        likelihood = MarginalLikelihood(phi @ L, z)
        assert likelihood.objective(scale, variance) == pytest.approx(
            dense_objective(phi, z, Q, scale, variance), rel=1e-10
        )
        covariance = scale * phi @ Q @ phi.T + variance * np.eye(m)
        mean = scale * Q @ phi.T @ np.linalg.solve(covariance, z)
        np.testing.assert_allclose(L @ likelihood.estimate(variance / scale), mean, atol=1e-10)


@pytest.mark.parametrize("kernel", ["tc", "ss"])
@pytest.mark.parametrize(("m", "n"), [(120, 30), (40, 60)])
def test_a_general_optimiser_cannot_improve_on_the_maximiser(kernel, m, n):
    phi, z = simulate(m, n)
    best = maximize_likelihood(phi, z, kernel)

    def objective(point):
        Q = kernel_matrix(kernel, n, 1 / (1 + np.exp(-point[0])))
        return dense_objective(phi, z, Q, np.exp(point[1]), best.noise_variance)

    found = minimize(objective, [1.0, 0.0], method="Nelder-Mead")
    assert best.objective == pytest.approx(found.fun, abs=1e-3)


@pytest.mark.parametrize("kernel", ["tc", "ss"])
def test_the_maximiser_finds_the_slow_decay_that_a_faint_echo_needs(kernel):
    n = 300
    taps = np.exp(-np.arange(n) / 2) * np.cos(np.arange(n) / 3)
    taps[210:] += 0.03 * taps[:90]
    u, noise = np.random.default_rng(0).standard_normal((2, 20 * n))
    phi = regressor(u, n)
    z = phi @ taps + 0.06 * noise
    on_a_grid = maximize_likelihood(phi, z, kernel, alphas=np.exp(-1 / np.geomspace(0.5, n, 20)))
    assert maximize_likelihood(phi, z, kernel).objective < on_a_grid.objective + 0.1


def test_the_noise_variance_can_be_estimated_with_the_scale():
    phi, z = simulate(60, 40)
    likelihood = MarginalLikelihood(phi @ kernel_factor("tc", 40, 0.7), z)
    Q = kernel_matrix("tc", 40, 0.7)
    found = minimize(lambda p: dense_objective(phi, z, Q, *np.exp(p)), [0.0, 0.0])
    np.testing.assert_allclose(likelihood.maximize(), np.exp(found.x), rtol=1e-3)


def test_alpha_can_be_held_to_a_grid():
    phi, z = simulate(120, 30)
    assert maximize_likelihood(phi, z, alphas=[0.05, 0.7, 0.99]).alpha == 0.7


@pytest.mark.parametrize(("m", "n"), [(200, 30), (80, 100)])
def test_noise_variance_is_unbiased_also_with_fewer_samples_than_taps(m, n):
    estimates = [noise_variance(*simulate(m, n, seed)) for seed in range(100)]
    assert np.mean(estimates) == pytest.approx(0.09, rel=0.07)


def test_regressor_convolves_each_input():
    rng = np.random.default_rng(0)
    u, x = rng.standard_normal((20, 2)), rng.standard_normal((2, 5))
    expected = sum(np.convolve(u[:, c], np.r_[0, 0, x[c]])[:20] for c in range(2))
    np.testing.assert_allclose(regressor(u, 5, delay=2) @ x.ravel(), expected)


def test_fit_percent_pads_the_shorter_response_and_takes_numbers():
    assert fit_percent([3.0, 4.0], [3.0]) == pytest.approx(20)
    assert fit_percent([2.0], [2.0, 1.0]) == pytest.approx(50)
    assert fit_percent(2.0, 1.5) == pytest.approx(75)
    assert fit_percent([3.0, 4.0], [[3.0], [3.0]]) == pytest.approx(80)
    with pytest.raises(ValueError, match="true is zero"):
        fit_percent([0.0], [1.0])
