import numpy as np
import pytest

from plqsolve.sysid import alpha_grid, kernel_factor, kernel_matrix
from plqsolve.sysid.kernels import NAMES

FACTORS = [
    *((name, {}) for name in NAMES),
    ("tc", {"upper": True}),
    ("dc", {"correlation": 0.7}),
    ("dc", {"correlation": -0.9}),
    ("dc", {"correlation": 0.0}),
]


def test_entries_are_the_printed_formulas():
    alpha, i, j = 0.8, 2, 5
    assert kernel_matrix("tc", 6, alpha)[i - 1, j - 1] == pytest.approx(alpha**5)
    assert kernel_matrix("SS", 6, alpha)[i - 1, j - 1] == pytest.approx(
        alpha**7 * alpha**5 / 2 - alpha**15 / 6
    )
    assert kernel_matrix("dc", 6, alpha, correlation=0.5)[i - 1, j - 1] == pytest.approx(
        alpha**3.5 * 0.5**3
    )
    tau = -1 / np.log(alpha)
    window = np.exp(-((i - tau) ** 2 + (j - tau) ** 2) / (2 * tau**2))
    smooth = kernel_matrix("smooth", 6, alpha, correlation=0.9)
    assert smooth[i - 1, j - 1] == pytest.approx(window * 0.9**9)
    np.testing.assert_allclose(kernel_matrix("dc", 6, alpha), kernel_matrix("tc", 6, alpha))


@pytest.mark.parametrize(("kernel", "options"), FACTORS)
@pytest.mark.parametrize("n", [1, 2, 3, 200])
def test_factor_reproduces_every_entry_on_the_whole_grid(kernel, options, n):
    for alpha in [*alpha_grid(), 0.999, 0.99999]:
        L = kernel_factor(kernel, n, alpha, **options)
        Q = kernel_matrix(kernel, n, alpha, correlation=options.get("correlation"))
        np.testing.assert_allclose(L @ L.T, Q, rtol=1e-10, atol=1e-140)
        assert np.array_equal(L, np.triu(L) if options.get("upper") else np.tril(L))


@pytest.mark.parametrize("kernel", ["tc", "ss"])
def test_lower_factor_is_the_cholesky_factor(kernel):
    expected = np.linalg.cholesky(kernel_matrix(kernel, 12, 0.8))
    np.testing.assert_allclose(kernel_factor(kernel, 12, 0.8), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("tc", 5, 1.0), {}, "alpha"),
        (("tc", 0, 0.5), {}, "n must"),
        (("spline", 5, 0.5), {}, "'tc', 'ss', 'dc'"),
        (("ss", 5, 0.5), {"upper": True}, "upper"),
        (("tc", 5, 0.5), {"correlation": 0.5}, "correlation"),
    ],
)
def test_bad_arguments_are_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        kernel_factor(*arguments, **options)
