import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import plqsolve as plq
from plqsolve.solver.mlcp import MLCP

SEEDS = range(12)


def random_problem(seed):
    """A general problem (dense C, singular M; l or p may be 0) and an interior point."""
    rng = np.random.default_rng(seed)
    n, k, faces, p = 3, 5, [0, 4, 7][seed % 3], [0, 2][seed % 2]
    root = rng.standard_normal((k, 3 if faces else k))
    rho = plq.PLQ(
        rng.uniform(0.5, 1, faces),
        rng.standard_normal((k, faces)),
        rng.standard_normal(k),
        rng.standard_normal((k, n)),
        root @ root.T,
    )
    problem = MLCP(rho, rng.standard_normal((n, p)), rng.standard_normal(p))
    chi = rng.standard_normal(problem.size)
    return problem, np.where(problem.positive, np.exp(chi), chi)


def equality(copies):
    """The indicator of y = 1, stated several times."""
    no_faces = np.zeros((copies, 0))
    return plq.PLQ([], no_faces, -np.ones(copies), np.ones((copies, 1)), np.zeros((copies, copies)))


@pytest.mark.parametrize("seed", SEEDS)
def test_matrix_and_vector_state_the_linear_part_of_F(seed):
    problem, chi = random_problem(seed)
    q, w, u, y, s, r = problem.split(chi)
    right = problem.matrix @ np.r_[q, w, u, y] + problem.vector
    expected = np.r_[np.r_[s, r] - right[: problem.pairs], right[problem.pairs :]]
    np.testing.assert_allclose(
        problem.F(chi, 0.3), np.r_[expected, q * s - 0.3, w * r - 0.3], atol=1e-12
    )
    np.testing.assert_allclose(problem.gap(chi), problem.F(chi, 0)[expected.size :].sum())


@pytest.mark.parametrize("seed", SEEDS)
def test_matrix_is_monotone(seed):
    matrix = random_problem(seed)[0].matrix
    assert np.linalg.eigvalsh(matrix + matrix.T).min() > -1e-12


@pytest.mark.parametrize("seed", SEEDS)
def test_jacobian_matches_central_differences(seed):
    problem, chi = random_problem(seed)
    columns = [(problem.F(chi + e, 0.3) - problem.F(chi - e, 0.3)) / 2 for e in np.eye(chi.size)]
    np.testing.assert_allclose(problem.jacobian(chi), np.transpose(columns), atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_T_and_Omega_are_schur_complements_of_the_jacobian(seed):
    problem, chi = random_problem(seed)
    (k, n), first = problem.B.shape, problem.pairs
    block = np.linalg.inv(problem.jacobian(chi))[first : first + k + n, first : first + k + n]
    np.testing.assert_allclose(problem.T(chi), np.linalg.inv(block)[:k, :k], atol=1e-8)
    np.testing.assert_allclose(problem.Omega(chi), np.linalg.inv(block[k:, k:]), atol=1e-8)


def test_injectivity_agrees_with_the_null_spaces_of_H_and_the_jacobian():
    rng = np.random.default_rng(0)
    verdicts = []
    for _ in range(150):
        root, C, B, A = (rng.integers(-1, 2, size) for size in [(4, 1), (4, 1), (4, 2), (2, 1)])
        problem = MLCP(plq.PLQ([1], C, np.zeros(4), B, root @ root.T), A, [1])
        jacobian = problem.jacobian(rng.uniform(0.5, 2, problem.size))
        verdicts.append(problem.is_injective())
        assert verdicts[-1] == (scipy.linalg.null_space(problem.H, 1e-10).size == 0)
        assert verdicts[-1] == (scipy.linalg.null_space(jacobian, 1e-10).size == 0)
    assert 20 < sum(verdicts) < 130


def test_a_constraint_can_make_up_for_a_null_vector_of_B():
    rho = plq.L1().compose([[1.0, 1.0]]).dual(2)
    assert not MLCP(rho).is_injective()
    assert MLCP(rho, [[1], [0]], [1]).is_injective()


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_injectivity_does_not_depend_on_units(unit):
    rho = plq.Vapnik(0.1).compose(np.array([[1.0, unit], [1.0, -unit]])).dual(2)
    assert MLCP(rho).is_injective()


def test_an_equality_has_no_Omega_and_a_repeated_one_is_not_injective():
    assert MLCP(equality(1)).is_injective()
    assert not MLCP(equality(2)).is_injective()
    with pytest.raises(ValueError, match="T is singular"):
        MLCP(equality(1)).Omega([0.0, 0.0])


def test_sparse_data_gives_the_same_matrix_and_the_callers_arrays_stay_apart():
    A, chi = np.eye(3), np.ones(24)
    dense = MLCP(plq.Huber(1.0).dual(3), A, np.ones(3))
    sparse = MLCP(plq.Huber(1.0).dual(3, sparse=True), scipy.sparse.eye_array(3), np.ones(3))
    A[:] = 7
    dense.split(chi).y[:] = 7
    np.testing.assert_array_equal(dense.matrix, sparse.matrix)
    assert np.all(chi == 1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda rho: MLCP(plq.L1()), TypeError, r"rho.dual\(n\)"),
        (lambda rho: MLCP(rho, A=np.eye(2)), ValueError, "given together"),
        (lambda rho: MLCP(rho, [[1, 1]], [1]), ValueError, "each column"),
        (lambda rho: MLCP(rho, np.eye(2), [1]), ValueError, "a must have shape"),
        (lambda rho: MLCP(rho, np.eye(2), [1, np.inf]), ValueError, "a contains an infinite"),
        (lambda rho: MLCP(rho, 1j * np.eye(2), [1, 1]), TypeError, "A must be real"),
        (lambda rho: MLCP(rho, [[1], [1, 2]], [1]), ValueError, "A is not a rectangular"),
        (lambda rho: MLCP(rho).F(np.ones(3), 0), ValueError, "chi must have shape"),
        (lambda rho: MLCP(rho).F(np.ones(12), -1), ValueError, "mu must be"),
        (lambda rho: MLCP(rho).T(np.zeros(12)), ValueError, "positive q"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call(plq.L1().dual(2))
