import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal, sparse

from plqsolve.operators import (
    BlockDiagonal,
    ColumnStack,
    Convolution,
    Dense,
    Diagonal,
    Product,
    Sparse,
    SuffixSum,
)


def toeplitz(inputs, taps, rows):
    columns = [linalg.toeplitz(u, np.zeros(taps)) for u in inputs.reshape(len(inputs), -1).T]
    return np.hstack(columns)[rows]


def assert_acts_like(operator, matrix, rng, weights=None):
    m, n = matrix.shape
    x, v = rng.normal(size=n), rng.normal(size=m)
    weights = rng.exponential(size=m) if weights is None else weights
    some = np.arange(m)[::2]
    assert operator.shape == matrix.shape
    for ours, expected in [
        (operator.toarray(), matrix),
        (operator.tosparse().toarray(), matrix),
        (operator.rows(some), matrix[some]),
        (operator @ x, matrix @ x),
        (operator.adjoint(v), matrix.T @ v),
        (operator.gram(), matrix.T @ matrix),
        (operator.gram(weights), matrix.T * weights @ matrix),
        (operator._cheapest().toarray(), matrix),
    ]:
        np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-11 * np.abs(expected).max())


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 400), st.integers(1, 70), st.integers(1, 3), st.sampled_from([0, 0.01, 0.4]))
def test_convolution_is_the_toeplitz_matrix(length, taps, channels, missing):
    rng = np.random.default_rng(length)
    inputs = rng.normal(size=(length, channels))
    rows = np.union1d(np.flatnonzero(rng.random(length) >= missing), [length // 2])
    assert_acts_like(Convolution(inputs, taps, rows), toeplitz(inputs, taps, rows), rng)


@pytest.mark.parametrize("kind", ["narrow band", "step", "offset"])
def test_convolution_on_hard_inputs_with_weights_of_every_size(kind):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=3000)
    u = {
        "narrow band": signal.lfilter(*signal.butter(4, 0.02), noise),
        "step": (np.arange(3000) >= 500) * 1.0,
        "offset": 4e5 + noise,
    }[kind]
    rows = np.arange(119, 3000)
    weights = 10 ** rng.uniform(-9, 9, rows.size)
    assert_acts_like(Convolution(u, 120, rows), toeplitz(u, 120, rows), rng, weights)


def test_matrices_and_their_combinations():
    rng = np.random.default_rng(1)
    a, d, u = rng.normal(size=(40, 6)), rng.normal(size=6), rng.normal(size=(40, 2))
    thin, tall = a * (a > 0.5), rng.normal(size=40)
    triangle = np.triu(np.ones((6, 6))) * d
    factors = linalg.block_diag(triangle, a[:6, :4])
    blocks = BlockDiagonal([SuffixSum(d), a[:6, :4]])
    sums = BlockDiagonal([SuffixSum(tall[:8]), SuffixSum(d[:4])])
    triangles = linalg.block_diag(np.triu(np.ones((8, 8))) * tall[:8], triangle[:4, :4])
    phi = toeplitz(u, 6, slice(None))
    square, uneven = linalg.block_diag(a[:6], np.diag(d)), linalg.block_diag(a[:5], a[:7])
    for operator, matrix in [
        (Dense(a), a),
        (Dense(np.asfortranarray(a)), a),
        (Dense(a[::2, ::2]), a[::2, ::2]),
        (-Dense(a), -a),
        (Sparse(sparse.coo_matrix(thin)), thin),
        (Diagonal(d), np.diag(d)),
        (SuffixSum(d), triangle),
        (blocks, factors),
        (Product(a, SuffixSum(d)), a @ triangle),
        (Product(Convolution(u[:, 0], 6), SuffixSum(d)), phi[:, :6] @ triangle),
        (Product(Convolution(u, 6), BlockDiagonal([a[:6], Diagonal(d)])), phi @ square),
        (Product(Convolution(u, 6), BlockDiagonal([a[:5, :6], a[:7]])), phi @ uneven),
        (Product(Convolution(u, 6), sums), phi @ triangles),
        (Product(Diagonal(tall), Convolution(u, 6)), tall[:, None] * phi),
        (Product(Sparse(thin), Diagonal(d)), thin * d),
        (ColumnStack([Product(Convolution(u, 6), blocks), a]), np.hstack([phi @ factors, a])),
    ]:
        assert_acts_like(operator, matrix, rng)


def test_a_convolution_is_expanded_only_when_the_record_is_short():
    assert isinstance(Convolution(np.ones(300), 50)._cheapest(), Dense)
    assert isinstance(Convolution(np.ones(20_000), 300)._cheapest(), Convolution)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Convolution([1.0, np.nan], 1), "inputs contains NaN at position 1"),
        (lambda: Convolution([1.0, 2.0], 0), "taps must be at least 1"),
        (lambda: Convolution([1.0, 2.0], 1, [1, 0]), "rows must increase"),
        (lambda: Product(np.eye(2), np.eye(3)), "left has 2 columns"),
        (lambda: ColumnStack([np.eye(2), np.eye(3)]), "same number of rows"),
        (lambda: Diagonal([1.0, 2.0]) @ np.ones(3), "x has shape"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
