"""The certificate by itself: what it accepts, and the near misses that it must refuse."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plq_checks import regression
from scipy import sparse
from scipy.optimize import LinearConstraint

import plqsolve as plq
from plqsolve.operators import ColumnStack, Convolution, Dense, Diagonal, Product, Sparse, SuffixSum
from plqsolve.penalties import Piece
from plqsolve.solver.certificate import (
    judge,
    judge_path,
    proves_infeasible,
    proves_unbounded,
    status_of,
)
from plqsolve.solver.evaluation import ROUNDING
from plqsolve.solver.form.limits import read_bounds, read_constraints
from plqsolve.solver.form.lowering import Lowering

TOL = 1e-8
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the solver hides overflows too


def form(objective, linear, bounds=None, constraints=None):
    linear = np.array(linear, float)
    limits = read_bounds(bounds, len(linear)), read_constraints(constraints, len(linear))
    return Lowering(objective, linear, *limits).problem


def verdict(problem, x, u):
    return judge(problem, np.array(x, float), np.array(u, float), TOL)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_each_measure_is_its_formula(unit):
    """For |x - 1| + |x - 2| + |x - 4| with x <= 3, in any units."""
    fit = plq.L1().compose(np.ones((3, 1)), -unit * np.array([1, 2, 4]))
    problem = form(fit, [0], (None, 3 * unit))
    assert verdict(problem, [2 * unit], [1, 0, -1, 0])[2:] == pytest.approx(
        (3 * unit, 0, 0, 0), rel=1e-15, abs=1e-14
    )
    assert verdict(problem, [2.5 * unit], [1, 0, -1, 0]).gap == pytest.approx(0.5 / 3.5)
    broken = verdict(problem, [5 * unit], [1, 0, -1, 0])  # a bound is allowed only rounding
    assert broken.primal_residual == pytest.approx(TOL * 2 / (8 * ROUNDING))
    tilted = verdict(problem, [2 * unit], [1, 1e-6, -1, 0])
    assert tilted.dual_residual == pytest.approx(1e-6 / 2, rel=1e-5)
    assert tilted.gap == pytest.approx(2e-6 / 3, rel=1e-5)
    assert verdict(problem, [2 * unit], [1, 0, -1, 1e-3]).gap > 1e-3 / 3  # a slack bound pushes


def test_each_measure_alone_can_refuse():
    problem = form(plq.L1().compose([[1, 0]], [-1]), [0, 0], (None, [0, -1e-30]))
    assert verdict(problem, [0, -1], [-1, 1, 0]).meets(TOL)
    for x, u in [([-1e-7, -1], [-1, 1, 0]), ([0, 0], [-1, 1, 0]), ([0, -1], [-1, 1 + 1e-7, 0])]:
        found = verdict(problem, x, u)
        assert sum(measure > TOL for measure in found[3:]) == 1
        assert not found.meets(TOL)
    assert not verdict(problem, [np.nan, -1], [-1, 1, 0]).meets(TOL)


def test_dual_variables_outside_their_intervals_prove_nothing():
    problem = form(plq.L1().compose([[1]], [-1]), [2], (0, None))
    assert not verdict(problem, [1], [-2, 0]).meets(TOL)


@pytest.mark.parametrize("heavy", [1e10, 1e16, 1e20])
@pytest.mark.parametrize("x", [0.0, 1.0])
def test_huge_dual_variables_that_cancel_excuse_nothing(heavy, x):
    tie = heavy * plq.L1().compose([[1, -1], [1, -1]])
    fit = plq.Quadratic().compose(np.eye(2), [-4, -6])
    huge = [heavy / 2, -heavy / 2]
    assert not verdict(form(fit + tie, [0, 0]), [x, x], [x - 4, x - 6, *huge]).meets(TOL)
    assert not verdict(form(tie, [-1, -1], (None, 9)), [x, x], [*huge, 0, 0]).meets(TOL)
    assert verdict(form(fit + tie, [0, 0]), [5, 5], [1, -1, -1, 0]).meets(TOL)


def test_a_costly_row_that_touches_x_by_mere_rounding_does_not_outvote_cheap_rows():
    """The minimum is at 5e-17, and 1e-33 lower."""
    r = [-1, -5e-5, 5e-5]
    problem = form(plq.Quadratic().compose([[1e-16], [1], [1]], r), [0])
    assert verdict(problem, [0], r).meets(TOL)


def test_a_residual_that_rounds_to_zero_is_not_taken_for_zero():
    fit = plq.L1().compose([[1, 1], [0, 1]], [-1e12, -1e-5])
    problem = form(fit + plq.L1().compose([[0, 0]], [1.0]), [0, 0])
    assert verdict(problem, [1e12, 1e-5], [0, 0, 1]).gap == pytest.approx(1e-5, rel=1e-3)


def test_an_exact_fit_needs_every_row_and_not_only_the_heavy_one():
    problem = form(plq.Quadratic().compose([[1, 0], [0, 1], [1e20, 1e20]], [-2, 2, 0]), [0, 0])
    assert verdict(problem, [2, -2], [0, 0, 0]).meets(TOL)
    assert not verdict(problem, [1, -1], [0, 0, 0]).meets(TOL)


def test_a_stray_x_does_not_make_a_misfit_an_exact_fit():
    """The first two rows contradict each other, so the minimum is 1 wherever x goes."""
    H = [[1, -1], [1, -1], [2.0**40, -(2.0**40)]]
    problem = form(plq.Quadratic().compose(H, [-1, 1, 0]), [0, 0])
    assert verdict(problem, [0, 0], [-1, 1, 0]).meets(TOL)
    assert not verdict(problem, [2.0**40, 2.0**40], [0, 0, 0]).meets(TOL)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(28, 200), st.integers(1, 40), st.sampled_from([1e-9, 1.0, 1e9]))
def test_a_stray_point_on_a_level_ray_is_refused(power, places, unit):
    """Each minimum is 0, and x misses it by so many units in its last place."""
    far = unit * 2.0**power
    x = [far + places * np.spacing(far), far, unit]
    apart, third = [[1, -1, 0]], plq.L1().compose([[0, 0, 1]], [-unit])
    kink, half = plq.L1().compose(apart), [0.5, -0.5, 0]
    assert not verdict(form(kink, half), x, [-0.5]).meets(TOL)
    if power > 31:  # nearer, a last place is within the tolerance of the datum
        for u in (-0.5, 0.0, 1.0):
            assert not verdict(form(kink + third, half), x, [u, 0]).meets(TOL)
            assert not verdict(form(kink + third, [0, 0, 0]), x, [u, 0]).meets(TOL)
        equal = form(third, [0, 0, 0], constraints=LinearConstraint(apart, 0, 0))
        assert verdict(equal, x, [0, 0]).primal_residual > TOL
        assert verdict(equal, [far, far, unit], [0, 0]).meets(TOL)


def test_the_gap_of_a_zero_minimum_is_the_one_measured():
    """For x[0] - x[1] with x[0] >= x[1] >= 1, twice the error gives twice the gap."""
    problem = form(0 * plq.L1(), [1, -1], (1, None), LinearConstraint([[1, -1]], 0))
    one, two, many = (verdict(problem, [1 + k * 2.0**-52, 1], [-1, 0, 0]) for k in (1, 2, 2**10))
    assert 0 < one.gap < two.gap <= TOL
    assert two.gap == pytest.approx(2 * one.gap)
    assert many.gap == pytest.approx(1)


def test_a_row_is_held_to_its_limit_wherever_x_lies():
    problem = form(0 * plq.L1(), [0, 0], (1.7e9, None), LinearConstraint([[-1, 1]], 10))
    assert verdict(problem, [1.7e9, 1.7e9 + 10], np.zeros(3)).meets(TOL)
    assert not verdict(problem, [1.7e9, 1.7e9 + 10 - 1e-5], np.zeros(3)).meets(TOL)
    assert not verdict(problem, [1.7e9 - 1e-5, 1.7e9 + 10], np.zeros(3)).meets(TOL)


def test_a_ray_needs_a_feasible_point():
    problem, ray = form(0 * plq.L1(), [-1], (1, None)), np.ones(1)
    assert status_of(problem, verdict(problem, [1], [0]), None, ray, TOL) == "unbounded"
    assert status_of(problem, verdict(problem, [0], [0]), None, ray, TOL) is None


def test_a_coupled_penalty_is_judged_at_x():
    """The extra variable of the largest residual is 0, but that residual is 1 in 1e10."""
    problem = form(plq.InfNorm().compose(np.ones((2, 1)), [-1e10, -1e10 - 2]), [0])
    assert verdict(problem, [1e10 + 1, 0], np.zeros(5)).primal_residual > TOL
    assert verdict(problem, [1e10 + 1, 1], [0.5, 0, 0, -0.5, 0]).meets(TOL)


def test_a_broken_link_is_charged_to_the_gap():
    """The last bit of x[1] is rounding to its row, but is twenty times the objective."""
    problem = form(plq.InfNorm().compose([[1, 0], [1, 0], [0, 1e14]], [1e-3, -1e-3, -1e14]), [0, 0])
    u = [0.5, 0, 0, 0, -0.5, 0, 0]
    assert verdict(problem, [0, 1, 1e-3], u).meets(TOL)
    off = verdict(problem, [0, np.nextafter(1, 2), 1e-3], u)
    assert off.primal_residual <= TOL
    assert off.gap == pytest.approx((1e14 * 2.0**-52 - 1e-3) / 1e-3, rel=1e-3)


def test_what_proves_infeasibility():
    rows = LinearConstraint([[1, -1], [-1, 1], [1, 0]], ub=[0, -1e-6, 5])
    problem, near = form(0 * plq.L1(), [0, 0], constraints=rows), np.ones(2)
    assert proves_infeasible(problem, np.array([1.0, 1, 0]), near)
    assert not proves_infeasible(problem, np.array([1.0, 1, 0]), 1e10 * near)
    assert not proves_infeasible(problem, np.array([1, 1 + 1e-10, 0]), near)
    flipped = form(0 * plq.L1(), [0, 0], constraints=LinearConstraint(rows.A, ub=[0, 1, 5]))
    assert not proves_infeasible(flipped, np.array([-1.0, -1, 0]), near)


def test_what_proves_unboundedness():
    bent, ray = plq.Quadratic().compose([[1, -1]]), np.ones(2)
    assert proves_unbounded(form(bent + plq.L1(), [-1, -1.001]), ray, TOL)
    assert not proves_unbounded(form(bent + plq.L1(), [-1, -1 - 1e-10]), ray, TOL)
    assert not proves_unbounded(form(bent, [-1, -1]), np.array([1, 1 + 1e-10]), TOL)
    assert not proves_unbounded(form(plq.QuadraticForm(np.eye(2)), [-1, -1]), ray, TOL)
    assert not proves_unbounded(form(bent, [-1, -1], (None, 1e30)), ray, TOL)


@pytest.mark.parametrize("error", [1e-2, 1e-5])
def test_a_path_is_measured_as_a_solve_is(error):
    H, z = regression(0)
    prior = plq.Quadratic().weighted(np.arange(8) < 7)
    result = plq.solve(H, z, plq.Huber(0.5), 3 * prior)
    x, u = result.x * (1 + error), result.duals[0] * (1 - error * (np.arange(60) % 2))
    problem = form(plq.Huber(0.5).compose(-H, z) + 3 * prior, np.zeros(8))
    whole = verdict(problem, x, np.append(u, (u @ H)[:7]))
    pieces = plq.Huber(0.5).pieces(), Piece(-np.inf, np.inf, 1.0)
    point, expected = (np.array([3.0]), x[None], u[None, None]), np.array(whole[2:4])
    refused, passed = (
        np.ravel(judge_path(H, z, *pieces, 1, *point, tol)) for tol in (TOL, 10 * error)
    )
    assert (refused[2], passed[2]) == (False, True)
    assert refused[:2] == pytest.approx(expected, rel=1e-6)
    assert (passed[:2] >= expected * (1 - 1e-3)).all()
    assert passed[:2] == pytest.approx(expected, rel=2)


@pytest.mark.parametrize("heavy", [1e10, 1e12])
def test_huge_dual_variables_that_cancel_excuse_nothing_on_a_path(heavy):
    """The free variables belong at 5, and the penalised one touches nothing."""
    H = np.array([[0, heavy, -heavy], [0, heavy, -heavy], [0, 1, 0], [0, 0, 1]])
    pieces, u = (plq.L1().pieces(), Piece(-np.inf, np.inf, 1.0)), np.array([[[0.5, -0.5, 1, 1]]])
    *_, optimal = judge_path(H, np.array([0, 0, 5.0, 5]), *pieces, 2, np.ones(1), 0 * H[:1], u, TOL)
    assert not optimal.any()


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 999))
def test_precise_products_and_sizes_of_terms(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(5, 50)) * 10.0 ** rng.integers(-8, 8, 50)
    x = rng.normal(size=50) * (rng.random(50) < rng.choice([0.02, 1]))
    chain = Product(Convolution(rng.normal(size=60), 49), SuffixSum(rng.normal(size=49)))
    for K in (
        Dense(A),
        Sparse(sparse.csr_array(np.triu(A))),
        Diagonal(A[0]),
        ColumnStack([chain, np.ones((60, 1))]),
    ):
        matrix, v, needed = K.toarray(), rng.random(K.shape[0]), np.arange(50) == seed % 50
        terms = np.abs(matrix) @ np.abs(x)
        for row, parts, size in zip(matrix, K._precise_apply(x).T, terms, strict=True):
            exact = sum(Fraction(a) * Fraction(b) for a, b in zip(row, x, strict=True))
            assert abs(sum(map(Fraction, parts)) - exact) <= 1e-29 * size
        assert (K._abs_apply(np.abs(x)) >= terms * (1 - 1e-12)).all()
        assert K._abs_adjoint(v, needed)[needed] == pytest.approx((v @ np.abs(matrix))[needed])


def test_links_prove_no_infeasibility():
    """The larger of 0, x and 2**50, with a redundant dual variable whose links cancel."""
    T = np.array([[1.0, 1, 0], [0, 0, 1]])
    C = np.array([[-1.0, 0, 1], [0, -1, 1]])
    finite = plq.PLQ([0, 0, 1], T.T @ C, T.T @ [0, 2.0**50], T.T @ [[1.0], [0]], np.zeros((3, 3)))
    problem, u = form(finite, [0]), np.array([1, -1, 1e-13, 0, -1e-13, 0])
    assert proves_infeasible(replace(problem, lifting=None), u, np.zeros(4))
    assert not proves_infeasible(problem, u, np.zeros(4))


def test_the_rounding_of_a_heavy_row_is_not_reported_as_the_peak():
    """The row is met exactly, but its plain sum loses the small term."""
    peak = plq.InfNorm().compose(2.0**43 * np.array([[1.0, 1, -1, -1]]))
    lowering, tiny = Lowering(peak, np.zeros(4), None, []), 2.0**-54
    for x in ([1, tiny, 1, tiny], [1, tiny, tiny, 1], [tiny, 1, 1, tiny]):
        assert lowering.corrected(np.append(x, 0.5), 0.5) == 0


def test_dependent_rows_make_no_contradiction_of_a_distant_limit():
    rows = LinearConstraint([[1, -1], [-1, 1]], ub=0)
    problem = form(0 * plq.L1(), [0, 0], ([1e14, -np.inf], None), rows)
    assert not proves_infeasible(problem, np.array([1, 1, -1e-13]), np.ones(2))
