"""A warm-started active-set method for a piecewise linear loss plus a quadratic.

For each weight λ of a decreasing sequence it minimises

    Σ_i ρ(z_i - a_i·x) + λ‖y‖²/2 - q·x,

where y is x without its last `free` entries. The loss ρ has the slope ``slopes[s]`` between
``edges[s]`` and ``edges[s + 1]``; the outer edges are infinite, and an infinite slope is a wall.

The *elbow* is the set of rows whose residual sits at a kink. A step minimises over the face on
which they stay there, with an exact line search that may pass many kinks; the kink at which it
stops joins the elbow. At the minimum of a face, a row whose multiplier u_i lies outside the two
slopes of its kink leaves the elbow; when there is none the point is optimal. From one λ to the
next few residuals come near a kink, so the steps look only at those, and the rest are checked
afterwards.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plqsolve._checks import Array
from plqsolve._compile import compiled
from plqsolve._linalg import (
    add_multiple,
    cholesky,
    copy_into,
    dot,
    multiply,
    solve_lower,
    solve_transposed,
    subtract_combination,
)
from plqsolve.solver.shortcuts.basis import append_row, delete_row, project_out

Integers = NDArray[np.int64]

_SOLVED, _NEEDS_EVERY_ROW, _GAVE_UP = 0, 1, 2
_REACH = 2.0  # a row is watched if this many of its recent moves would take it to a kink
_MEMORY = 0.7  # the share of an earlier move that still counts as recent
_TIE_BREAK = 1e-12  # ties could make the method cycle; this is far below what is certified
_STEPS_A_ROW = 100  # of the elbow, beyond which it is cycling all the same
_KEPT_NORM = 1e-2  # a projection that leaves less has lost two digits, and is repeated
_NEGLIGIBLE, _LEVEL_RATE = 1e-13, 1e-14  # the rounding of a long sum, and of one inner product
_UNPINNED = 1e-12  # the curvature given to a free variable that the elbow does not hold


class _Rows(NamedTuple):
    A: Array
    z: Array
    norms: Array  # of the rows of A
    edges: Array
    slopes: Array
    free: int


class _State(NamedTuple):
    x: Array
    u: Array  # a subgradient of the loss for each row
    gradient: Array  # negated: q + Aᵀu - λy, zero at the optimum
    segment: Integers  # of each residual; in the elbow, -s for the kink edges[s]
    elbow: Integers
    size: Integers  # one entry: the number of rows in the elbow
    basis: Array
    lower: Array


class _Watched(NamedTuple):
    rows: Integers
    A: Array
    residual: Array
    rate: Array  # at which each residual falls along the step
    times: Array  # a heap of the step lengths at which kinks are met
    owners: Integers  # and whose kinks they are


def follow(
    A: Array,
    z: Array,
    q: Array,
    kinks: Array,
    slopes: Array,
    weights: Array,
    free: int,
) -> tuple[Array, Array]:
    """Return x and the multipliers u, a row for each weight. The caller must certify them."""
    m, n = A.shape
    A = np.require(A, float, ["C", "W"])
    scale = np.median(np.abs(z)) or np.abs(z).mean() or np.abs(kinks).max()
    z = z + _TIE_BREAK * scale * np.sin(np.arange(1.0, m + 1) ** 2)
    edges = np.concatenate([[-np.inf], kinks, [np.inf]])
    problem = _Rows(A, z, np.sqrt(np.einsum("ij,ij->i", A, A)), edges, slopes, free)
    segment = np.searchsorted(kinks, z).astype(np.int64)
    u = slopes[segment]
    most = min(m, n) + 1

    def new_state() -> _State:
        elbow, size = np.zeros(most, np.int64), np.zeros(1, np.int64)
        factors = np.empty((most, n)), np.empty((most, most))
        return _State(np.zeros(n), u.copy(), np.empty(n), segment.copy(), elbow, size, *factors)

    state = new_state()
    state.gradient[:] = q + np.einsum("i,ij->j", u, A)
    rows, owners = np.empty((2, m), np.int64)
    watched = _Watched(rows, np.empty((m, n)), np.empty(m), np.empty(m), np.empty(m), owners)
    xs, us = np.empty((len(weights), n)), np.empty((len(weights), m))
    _follow(problem, state, new_state(), watched, np.array(weights, float), xs, us)
    return xs, us


@compiled()
def _follow(
    problem: _Rows,
    state: _State,
    saved: _State,
    watched: _Watched,
    weights: Array,
    xs: Array,
    us: Array,
) -> None:
    A, z, norms, edges, slopes, free = problem
    m, n = A.shape
    walls = math.isinf(slopes[0])
    start, residual, moves = np.empty(m), np.empty(m), np.empty(m)
    is_watched = np.empty(m, np.int64)
    copy_into(start, z, m)
    for i in range(m):
        moves[i] = 0.0 if walls else np.inf
    for point in range(len(weights)):
        weight = weights[point]
        if point:
            add_multiple(state.gradient, weights[point - 1] - weight, state.x, n - free)
        if walls:
            _copy_state(saved, state)
        count = 0
        for i in range(m):
            s = state.segment[i]
            near = s < 0 or min(start[i] - edges[s], edges[s + 1] - start[i]) <= _REACH * moves[i]
            is_watched[i] = 1 if near else 0  # 1: to be watched, 2: watched
        copy_into(residual, start, m)
        while True:
            for i in range(m):
                if is_watched[i] == 1:
                    is_watched[i], watched.rows[count] = 2, i
                    copy_into(watched.A[count], A[i], n)
                    count += 1
            for w in range(count):
                watched.residual[w] = residual[watched.rows[w]]
            outcome = _descend(problem, state, watched, count, weight)
            _return_to_kinks(problem, state, weight)
            multiply(A, m, state.x, residual)
            for i in range(m):
                residual[i] = z[i] - residual[i]
            if not _admit_strays(problem, state, residual, is_watched, outcome):
                break
            if walls:  # there is no way back from beyond a wall: start this weight again
                _copy_state(state, saved)
                copy_into(residual, start, m)
        moved = total = 0.0
        for i in range(m):
            moved += abs(residual[i] - start[i])
            total += norms[i]
        typical = moved / total if total > 0 else 0.0
        for i in range(m):
            move = abs(residual[i] - start[i]) + typical * norms[i]
            moves[i] = max(move, _MEMORY * moves[i]) if point > 1 else move
        copy_into(start, residual, m)
        copy_into(xs[point], state.x, n)
        copy_into(us[point], state.u, m)


@compiled()
def _copy_state(target: _State, source: _State) -> None:
    m, n, k = len(source.u), len(source.x), source.size[0]
    copy_into(target.x, source.x, n)
    copy_into(target.gradient, source.gradient, n)
    target.size[0] = k
    for i in range(m):
        target.u[i], target.segment[i] = source.u[i], source.segment[i]
    for j in range(k):
        target.elbow[j] = source.elbow[j]
        copy_into(target.basis[j], source.basis[j], n)
        copy_into(target.lower[j], source.lower[j], j + 1)


@compiled()
def _admit_strays(
    problem: _Rows, state: _State, residual: Array, is_watched: Integers, outcome: int
) -> bool:
    """Watch the rows that passed a kink unseen, and say whether there were any."""
    edges, slopes = problem.edges, problem.slopes
    found = False
    for i in range(len(residual)):
        if is_watched[i]:
            continue
        s = state.segment[i]
        while residual[i] < edges[s]:
            s -= 1
        while residual[i] > edges[s + 1]:
            s += 1
        if s != state.segment[i] or outcome == _NEEDS_EVERY_ROW:
            is_watched[i], found = 1, True
            if not math.isinf(slopes[s]):
                _place(problem, state, i, s)
    return found


@compiled()
def _place(problem: _Rows, state: _State, i: int, segment: int) -> None:
    """Give row i the slope of a segment."""
    slope = problem.slopes[segment]
    add_multiple(state.gradient, slope - state.u[i], problem.A[i], len(state.x))
    state.u[i], state.segment[i] = slope, segment


@compiled()
def _return_to_kinks(problem: _Rows, state: _State, weight: float) -> None:
    """Undo the drift of the elbow's residuals by the shortest change of x."""
    k, n = state.size[0], len(state.x)
    drift = np.empty(k)
    for j in range(k):
        i = state.elbow[j]
        drift[j] = problem.edges[-state.segment[i]] - problem.z[i] + dot(problem.A[i], state.x, n)
    solve_lower(state.lower, k, drift)
    add_multiple(state.gradient, weight, state.x, n - problem.free)
    subtract_combination(state.basis, k, drift, state.x)
    add_multiple(state.gradient, -weight, state.x, n - problem.free)


@compiled()
def _descend(problem: _Rows, state: _State, watched: _Watched, count: int, weight: float) -> int:
    """Minimise, with the rows that are not watched held to their present slopes."""
    m, n = problem.A.shape
    penalised = n - problem.free
    gradient, basis, lower, elbow = state.gradient, state.basis, state.lower, state.elbow
    step, scratch, absorbed = np.empty(n), np.empty(n + 1), np.empty(n + 1)
    for j in range(n + 1):
        absorbed[j] = 0.0  # the gradient that the elbow has taken up, in the basis
    k, released, at_minimum, outcome = state.size[0], -1, False, _GAVE_UP
    for _ in range(_STEPS_A_ROW * (10 + min(m, n))):
        remaining = project_out(basis, k, gradient, absorbed, scratch, _KEPT_NORM)
        if at_minimum or k == n or remaining == 0:
            _update_multipliers(state, k, absorbed)
            position, segment = _worst_multiplier(problem, state, k)
            if position < 0:
                outcome = _SOLVED
                break
            released = elbow[position]
            _place(problem, state, released, segment)
            delete_row(basis, lower, k, position)
            k -= 1
            for j in range(position, k):
                elbow[j] = elbow[j + 1]
            at_minimum = False
            continue
        for j in range(n):
            step[j] = gradient[j] / weight
        if problem.free:
            _free_the_step(basis, k, problem.free, step, scratch)
        multiply(watched.A, count, step, watched.rate)
        length, blocker, kink, passed = _line_search(problem, state, watched, count, step, weight)
        if blocker < 0 and length > 2:  # only an unpenalised direction is so flat
            if count < m:
                outcome = _NEEDS_EVERY_ROW
                break
            length = length if length < np.inf else 1.0
        add_multiple(state.x, length, step, n)
        add_multiple(gradient, -length * weight, step, penalised)
        add_multiple(watched.residual, -length, watched.rate, count)
        at_minimum = blocker < 0 and not passed
        if blocker >= 0:
            i = watched.rows[blocker]
            if not append_row(basis, lower, k, problem.A[i], scratch):
                break
            elbow[k], state.segment[i], watched.residual[blocker] = i, -kink, problem.edges[kink]
            k += 1
            if i == released and length == 0 and not passed:  # its excess was rounding error
                outcome = _SOLVED
                break
        released = -1
    _update_multipliers(state, k, absorbed)
    state.size[0] = k
    return outcome


@compiled()
def _update_multipliers(state: _State, k: int, absorbed: Array) -> None:
    solve_transposed(state.lower, k, absorbed)
    for j in range(k):
        state.u[state.elbow[j]] -= absorbed[j]
        absorbed[j] = 0.0


@compiled()
def _worst_multiplier(problem: _Rows, state: _State, k: int) -> tuple[int, int]:
    """Return the position in the elbow of the row to release (or -1) and its new segment."""
    worst, largest, position, segment = 0.0, 0.0, -1, 0
    for j in range(k):
        i = state.elbow[j]
        kink, u = -state.segment[i], state.u[i]
        largest = max(largest, abs(u) * problem.norms[i])
        below, above = problem.slopes[kink - 1] - u, u - problem.slopes[kink]
        excess = max(below, above) * problem.norms[i]
        if excess > worst:
            worst, position, segment = excess, j, kink - 1 if below > above else kink
    return position if worst > _NEGLIGIBLE * largest else -1, segment


@compiled()
def _free_the_step(basis: Array, k: int, free: int, step: Array, scratch: Array) -> None:
    """Turn the step for a penalty on all of x into the step for a penalty on y alone.

    The Hessians differ by rank `free`: this is Woodbury's formula on the face. Where the elbow
    does not yet pin the free variables the step is very long, and the line search cuts it.
    """
    first = len(step) - free
    factor, shift = np.empty((free, free)), np.empty(free)
    for a in range(free):
        shift[a] = step[first + a]
        for b in range(a + 1):
            factor[a, b] = 0.0
            for j in range(k):
                factor[a, b] += basis[j, first + a] * basis[j, first + b]
    cholesky(factor, 0, free, 0.0, _UNPINNED)
    solve_lower(factor, free, shift)
    solve_transposed(factor, free, shift)
    add_multiple(step[first:], 1.0, shift, free)
    project_out(basis, k, step, np.empty(k), scratch, _KEPT_NORM)


@compiled()
def _line_search(
    problem: _Rows, state: _State, watched: _Watched, count: int, step: Array, weight: float
) -> tuple[float, int, int, bool]:
    """Minimise along the step, moving the rows whose kinks are passed to their new segments.

    Returns the length, the watched row that stops the step (or -1), its kink, and whether any
    kink was passed.
    """
    edges, slopes = problem.edges, problem.slopes
    rows, _, residual, rate, times, owners = watched
    n = len(step)
    descent = dot(state.gradient, step, n)
    curvature = weight * dot(step, step, n - problem.free)
    if descent <= 0:
        return 0.0, -1, 0, False
    longest = descent / curvature if curvature > 0 else np.inf
    noise = _LEVEL_RATE * math.sqrt(dot(step, step, n))
    size = 0
    for w in range(count):
        s, speed = state.segment[rows[w]], abs(rate[w])
        if s < 0:
            continue
        room = residual[w] - edges[s] if rate[w] > 0 else edges[s + 1] - residual[w]
        if room < longest * speed and speed > noise * problem.norms[rows[w]]:
            times[size], owners[size] = max(room, 0.0) / speed, w
            size += 1
    for top in range(size // 2 - 1, -1, -1):
        _sift_down(times, owners, size, top)
    passed, level = False, _NEGLIGIBLE * descent  # on a level tail, stop at its start
    while size and times[0] * curvature < descent:
        time, w = times[0], owners[0]
        s = state.segment[rows[w]]
        kink, beyond = (s, s - 1) if rate[w] > 0 else (s + 1, s + 1)
        descent -= abs(rate[w]) * (slopes[kink] - slopes[kink - 1])
        if descent <= time * curvature + level:
            return time, w, kink, passed
        _place(problem, state, rows[w], beyond)
        passed = True
        times[0] += (edges[beyond + 1] - edges[beyond]) / abs(rate[w])
        if times[0] == np.inf:
            size -= 1
            times[0], owners[0] = times[size], owners[size]
        _sift_down(times, owners, size, 0)
    return descent / curvature if curvature > 0 else np.inf, -1, 0, passed


@compiled()
def _sift_down(times: Array, owners: Integers, size: int, top: int) -> None:
    while 2 * top + 1 < size:
        child = 2 * top + 1
        if child + 1 < size and times[child + 1] < times[child]:
            child += 1
        if times[top] <= times[child]:
            return
        times[top], times[child] = times[child], times[top]
        owners[top], owners[child] = owners[child], owners[top]
        top = child
