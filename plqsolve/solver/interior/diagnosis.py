"""Prove that a problem is infeasible or unbounded.

A run that fails proves nothing. Each question is put as a linear program that always has a
solution, and the certificate that comes out of it is checked before it is believed.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from plqsolve._checks import Array
from plqsolve.operators import Diagonal, Operator
from plqsolve.operators.matrices import as_operator
from plqsolve.penalties import Piece
from plqsolve.solver.certificate import violation
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import INFINITE, StandardForm
from plqsolve.solver.interior.loop import interior_point

_EXACT = 1e-9  # how closely a certificate satisfies its equations, relatively
_MAX_ITER = 100


def diagnose(problem: StandardForm, units: Units) -> tuple[str, Array] | None:
    """Return ``("infeasible", u)`` or ``("unbounded", direction)``, or None if neither is shown."""
    if problem.constrained:
        x, u = _least_violation(problem, units)
        for proof in _cleaned(u, units.arguments):
            if _is_contradiction(problem, proof):
                return "infeasible", proof
        if violation(problem, units, x, problem.arguments(x)) > _EXACT:
            return None
    if problem.linear.any() and (ray := _descending_ray(problem, units)) is not None:
        return "unbounded", ray
    return None


def _cleaned(vector: Array, scale: Array) -> Iterator[Array]:
    """Yield the vector with more and more of its small entries, which may be noise, set to zero.

    Each equation of a certificate must hold relative to its own terms. Noise would fail that, and
    so does a would-be certificate that only fades away, as along x[k + 1] >= 2*x[k].
    """
    sizes = np.abs(vector * scale)
    for level in (0.0, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5):
        yield np.where(sizes > level * sizes.max(), vector, 0.0)


def _with_intervals(
    problem: StandardForm, lower: Array, upper: Array, offset: Array
) -> Iterator[Any]:
    """Yield the problem's terms with other intervals and offsets, and without curvature."""
    for block in problem.blocks:
        height = block.operator.shape[0]
        tables: list[Array] = []
        previous_end = height + 1
        for dual, row, length in problem.runs:
            if block.rows.start <= row < block.rows.stop:
                start = row - block.rows.start
                if start < previous_end:  # the rows start again: this is the next piece
                    tables.append(np.zeros((3, height)))
                previous_end = start + length
                span = slice(dual, dual + length)
                tables[-1][:, start:previous_end] = lower[span], upper[span], -offset[span]
        yield block.operator, 0.0, [Piece(low, high, 0.0, shift) for low, high, shift in tables]


def _box(reach: Array) -> tuple[Operator, float, list[Piece]]:
    """Return the term that keeps each variable within its `reach` of zero."""
    return (
        Diagonal(1.0 / reach),
        0.0,
        [Piece(0.0, np.inf, 0.0, 1.0), Piece(-np.inf, 0.0, 0.0, -1.0)],
    )


def _solve(problem: StandardForm) -> tuple[Array, Array]:
    best = interior_point(problem, Units.of(problem), 1e-11, _MAX_ITER).best
    return best.x, best.u


def _least_violation(problem: StandardForm, units: Units) -> tuple[Array, Array]:
    """Minimise the sum of the violations; the multipliers are then Farkas's certificate."""
    multiplier = problem.is_multiplier()
    price = np.where(multiplier, 1.0 / (units.arguments + 1e-3 * np.abs(problem.offset)), 0.0)
    lower = np.where(problem.lower == -INFINITE, -price, 0.0)
    upper = np.where(problem.upper == INFINITE, price, 0.0)
    terms = list(_with_intervals(problem, lower, upper, problem.offset))
    # A wide box keeps x from drifting off along the rays on which every constraint holds.
    reach = 1e4 * Units.of(StandardForm.assemble(terms, np.zeros(problem.size))).variables
    x, kept = _solve(StandardForm.assemble([*terms, _box(reach)], np.zeros(problem.size)))
    u = np.zeros(len(price))
    u[multiplier] = kept[: multiplier.sum()]
    return x, u


def _is_contradiction(problem: StandardForm, u: Array) -> bool:
    """Check that the multipliers add the constraints up to "0 >= something positive"."""
    imbalance = np.abs(problem.adjoint(problem.to_rows(u)))
    balanced = imbalance <= _EXACT * np.sqrt(problem.squared_adjoint(problem.to_rows(u**2)))
    limits = u * problem.offset
    return bool(balanced.all() and limits.sum() > _EXACT * np.abs(limits).sum())


def _descending_ray(problem: StandardForm, units: Units) -> Array | None:
    """Minimise the objective's slope at infinity over a box of directions."""
    terms = [
        (operator, 0.0, pieces)
        for operator, _, pieces in _with_intervals(
            problem, problem.lower, problem.upper, np.zeros(len(problem.offset))
        )
    ]
    if problem.hessian is not None:
        terms.append((problem.hessian, 0.0, [Piece(-np.inf, np.inf)]))
    terms.append(_box(units.variables))
    recession = StandardForm.assemble(
        [part for term in terms for part in _split(*term)], problem.linear
    )
    # A row that a quadratic pins to zero gets less leeway: any miss turns the ray back in the end.
    leeway = np.where(recession.upper - recession.lower < 2 * INFINITE, _EXACT, 1e-11)
    steepest = float((np.abs(problem.linear) * units.variables).sum())
    for ray in _cleaned(_solve(recession)[0], 1.0 / units.variables):
        r = recession.arguments(ray)
        slopes = np.where(r > 0, recession.upper, recession.lower)
        blocked = np.abs(slopes) == INFINITE
        descent = float((problem.linear * ray).sum() + (slopes * r)[~blocked].sum())
        sizes = np.sqrt(recession.to_duals(recession.squared_apply(ray**2)))
        if descent < -_EXACT * steepest and (np.abs(r) <= leeway * sizes)[blocked].all():
            return ray / np.abs(ray).max()
    return None


def _split(operator: Any, offset: float, pieces: list[Piece]) -> Iterator[Any]:
    """Yield the rows that a free dual variable pins to zero as a block of equalities."""
    pinned = np.zeros(operator.shape[0], dtype=bool)
    for piece in pieces:
        pinned |= (piece.lower <= -INFINITE) & (piece.upper >= INFINITE)
    if pinned.any():
        rows = operator if pinned.all() else as_operator(operator.tosparse()[pinned])
        yield rows, offset, [Piece(-np.inf, np.inf)]
    if not pinned.all():
        rest = [
            Piece(np.where(pinned, 0.0, low), np.where(pinned, 0.0, high), 0.0, shift)
            for low, high, _, shift in pieces
        ]
        yield operator, offset, rest
