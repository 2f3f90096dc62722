"""The work of an iteration that is done for each dual variable, fused and compiled.

For a dual variable u with argument r, the conditions on the central path are

    r - curvature*u + q[0] - q[1] = 0,    s[k]*q[k] = shares[k]*mu,

with slacks s = (u - lower, upper - u) and their multipliers q. An absent end of the interval has
the slack INFINITE and the multiplier 0. Linearised towards products ``target``, they reduce to
``du = weight*(dr + drive)``, where 1/weight is the diagonal entry of the matrix T.
"""

import numpy as np

from plqsolve._checks import Array
from plqsolve._compile import compiled
from plqsolve._linalg import TINY
from plqsolve.solver.form.standard import INFINITE

_fused = compiled(fastmath=True, error_model="numpy")
_NEAR = 10.0  # products within this factor of mu are well centred (Gondzio, 1996)


@_fused
def weigh(curvature: Array, s: Array, q: Array, weight: Array) -> None:
    """Compute 1/T; it is left as it is for an equality, whose T is zero."""
    for i in range(len(weight)):
        diagonal = curvature[i] + q[0, i] / s[0, i] + q[1, i] / s[1, i]
        weight[i] = 1.0 / diagonal if diagonal > 0.0 else weight[i]


@_fused
def drive(
    r: Array, curvature: Array, u: Array, s: Array, q: Array, target: Array, kept: float, out: Array
) -> None:
    """Compute the drive of a step that leaves the share `kept` of the residual."""
    for i in range(len(out)):
        below = target[0, i] / s[0, i] if s[0, i] < INFINITE else 0.0
        above = target[1, i] / s[1, i] if s[1, i] < INFINITE else 0.0
        slope = r[i] - curvature[i] * u[i]
        out[i] = slope + below - above - kept * (slope + q[0, i] - q[1, i])


@_fused
def pool(runs: np.ndarray, portion: Array, drive: Array, mean: Array) -> None:
    """Add up, into `mean`, the mean of the drives on each row, by their `portion` of its weight."""
    for run in range(len(runs)):
        dual, row = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
        for k in range(np.uint64(runs[run, 2])):
            mean[row + k] += drive[dual + k] * portion[dual + k]


@_fused
def share(
    runs: np.ndarray, portion: Array, weight: Array, mean: Array, dv: Array, du: Array
) -> None:
    """Turn `du` from the drives into the steps that add up to `dv` on each row, using `dv` up.

    The second pass shares out what the first leaves, so a huge weight magnifies no rounding.
    """
    for run in range(len(runs)):
        dual, row = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
        for k in range(np.uint64(runs[run, 2])):
            alone = portion[dual + k] == 1.0
            du[dual + k] = 0.0 if alone else weight[dual + k] * (du[dual + k] - mean[row + k])
            dv[row + k] -= du[dual + k]
    for run in range(len(runs)):
        dual, row = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
        for k in range(np.uint64(runs[run, 2])):
            du[dual + k] += dv[row + k] * portion[dual + k]


@_fused
def substitute(
    du: Array, growth: float, s: Array, q: Array, target: Array, dq: Array
) -> tuple[float, float, float]:
    """Compute `dq`, for a step in which the slacks change by ``±du + growth*s``.

    Returns the reciprocal of the longest step that keeps s and q positive, and the linear and
    quadratic coefficients of ``sum(s*q)`` along the step.
    """
    fastest = linear = quadratic = 0.0
    for i in range(len(du)):
        inverse_below = 1.0 / s[0, i] if s[0, i] < INFINITE else 0.0
        inverse_above = 1.0 / s[1, i] if s[1, i] < INFINITE else 0.0
        rate_below, rate_above = growth + du[i] * inverse_below, growth - du[i] * inverse_above
        below = target[0, i] * inverse_below - q[0, i] * (1.0 + rate_below)
        above = target[1, i] * inverse_above - q[1, i] * (1.0 + rate_above)
        dq[0, i], dq[1, i] = below, above
        rate = max(-rate_below, -rate_above)
        fastest = max(fastest, max(rate, -below / max(q[0, i], TINY), -above / max(q[1, i], TINY)))
        linear += s[0, i] * (below + rate_below * q[0, i]) + s[1, i] * (
            above + rate_above * q[1, i]
        )
        quadratic += s[0, i] * rate_below * below + s[1, i] * rate_above * above
    return fastest, linear, quadratic


@_fused
def aim(
    s: Array,
    du: Array,
    dq: Array,
    growth: float,
    mu: float,
    shares: Array,
    target: Array,
) -> None:
    """Aim at the `shares` of `mu`, allowing for the predictor's second-order term."""
    for i in range(len(du)):
        target[0, i] = mu * shares[0, i] - (growth * s[0, i] + du[i]) * dq[0, i]
        target[1, i] = mu * shares[1, i] - (growth * s[1, i] - du[i]) * dq[1, i]


@_fused
def recentre(
    s: Array,
    q: Array,
    du: Array,
    dq: Array,
    growth: float,
    length: float,
    mu: float,
    shares: Array,
    target: Array,
) -> None:
    """Move the targets so that a step of this length has products near `mu`."""
    for side in range(2):
        signed, kept = length if side == 0 else -length, 1.0 + length * growth
        for i in range(len(du)):
            product = (kept * s[side, i] + signed * du[i]) * (q[side, i] + length * dq[side, i])
            aim = mu * shares[side, i]
            target[side, i] += max(
                min(max(product, aim / _NEAR), _NEAR * aim) - product, -_NEAR * aim
            )


@_fused
def advance(
    lower: Array,
    upper: Array,
    du: Array,
    dq: Array,
    length: float,
    shrink: float,
    u: Array,
    s: Array,
    q: Array,
) -> float:
    """Take the step, multiply the point by `shrink`, and return ``sum(s*q)``.

    Near an end of its interval u is recomputed from the slack, which carries more digits.
    """
    total = 0.0
    for i in range(len(u)):
        step = shrink * length * du[i]
        below = s[0, i] + step if s[0, i] < INFINITE else INFINITE
        above = s[1, i] - step if s[1, i] < INFINITE else INFINITE
        moved = u[i] + step
        nearest = lower[i] + below if below < above else upper[i] - above
        u[i] = nearest if min(below, above) <= 2.0 * abs(moved) else moved
        s[0, i], s[1, i] = below, above
        q[0, i] = shrink * (q[0, i] + length * dq[0, i])
        q[1, i] = shrink * (q[1, i] + length * dq[1, i])
        total += below * q[0, i] + above * q[1, i]
    return total


@_fused
def centre(
    lower: Array,
    upper: Array,
    curvature: Array,
    r: Array,
    margin: Array,
    shares: Array,
    mu: float,
    u: Array,
    s: Array,
    q: Array,
) -> float:
    """Put each dual variable near its own central path, given r. Returns ``sum(s*q)``.

    An inequality gets at least its `margin` of slack. A free variable keeps its u.
    """
    total = 0.0
    for i in range(len(r)):
        has_lower, has_upper = lower[i] > -INFINITE, upper[i] < INFINITE
        below = above = INFINITE
        if has_lower and has_upper:
            # The two products are exactly on target if there is no curvature.
            half, middle = (
                0.5 * (upper[i] - lower[i]),
                0.5 * (shares[1, i] * lower[i] + shares[0, i] * upper[i]),
            )
            tilt = half * (r[i] - curvature[i] * middle) / (mu + 0.5 * curvature[i] * half * half)
            share, more = shares[int(tilt > 0.0), i], 1.0 + abs(tilt)
            near = 2.0 * half * share / (more + np.sqrt(more * more - 2.0 * abs(tilt) * share))
            below = 2.0 * half - near if tilt > 0.0 else near
            above = near if tilt > 0.0 else 2.0 * half - near
            u[i] = middle + 0.5 * tilt * below * above / half
        elif has_lower or has_upper:
            inward = r[i] - curvature[i] * lower[i] if has_lower else curvature[i] * upper[i] - r[i]
            if curvature[i] > 0.0:
                root = np.sqrt(inward * inward + 4.0 * curvature[i] * mu) + abs(inward)
                near = 0.5 * root / curvature[i] if inward > 0.0 else 2.0 * mu / root
            else:
                near = mu / (max(-inward, 0.0) + margin[i])
            below, above = (near, INFINITE) if has_lower else (INFINITE, near)
            u[i] = lower[i] + near if has_lower else upper[i] - near
        s[0, i], s[1, i] = below, above
        q[0, i] = mu * shares[0, i] / below if has_lower else 0.0
        q[1, i] = mu * shares[1, i] / above if has_upper else 0.0
        total += q[0, i] * below + q[1, i] * above
    return total


@_fused
def decide(
    lower: Array,
    upper: Array,
    curvature: Array,
    r: Array,
    earlier: Array,
    margin: float,
    u: Array,
    weight: Array,
    undecided: np.ndarray,
) -> int:
    """Find where r is safely on one stretch of phi, and return how many are not.

    There phi has the slope ``u + weight*r``. Safe is `margin` times the root mean square of the
    last moves, or half of r's own move if that is more.
    """
    squares = 0.0
    for i in range(len(r)):
        squares += (r[i] - earlier[i]) ** 2
    typical, count = np.sqrt(squares / len(r)), 0
    for i in range(len(r)):
        safe = margin * max(typical, 0.5 * abs(r[i] - earlier[i]))
        left, right = curvature[i] * lower[i], curvature[i] * upper[i]
        above, below = r[i] - safe > right, r[i] + safe < left
        between = (r[i] - safe > left) & (r[i] + safe < right)
        u[i] = upper[i] if above else lower[i] if below else 0.0
        weight[i] = 1.0 / curvature[i] if between else 0.0
        undecided[i] = not (above | below | between)
        count += undecided[i]
    return count


@_fused
def shares_of(lower: Array, upper: Array) -> Array:
    """Return the multiple of mu that the product at each end of an interval aims at.

    With equal shares, the centre of an extreme quantile's interval is far from balancing any
    gradient, and the path is long. Shares in the ratio of the ends would centre it at zero; their
    square roots take about half the iterations of either.
    """
    shares = np.empty((2, len(lower)))
    for i in range(len(lower)):
        below, above = np.sqrt(-lower[i]), np.sqrt(upper[i])
        lopsided = (below != above) & (below * above > 0.0) & (upper[i] - lower[i] < INFINITE)
        shares[0, i] = 2.0 * below / (below + above) if lopsided else 1.0
        shares[1, i] = 2.0 * above / (below + above) if lopsided else 1.0
    return shares


@compiled()
def denoise(
    curvature: Array,
    offset: Array,
    u: Array,
    q: Array,
    noise: float,
    terms: Array,
    r: Array,
    residual: Array,
) -> None:
    """Compute the `residual`, and move r so as to take out of it up to `noise` times its terms.

    To the `terms` of K @ x it adds the offset and the multipliers q.
    """
    for i in range(len(r)):
        error, most = (
            r[i] - curvature[i] * u[i] + q[0, i] - q[1, i],
            noise * (terms[i] + abs(offset[i])),
        )
        excused = min(max(error, -most), most)
        r[i], residual[i] = r[i] - excused, error - excused
        terms[i] += abs(offset[i]) + q[0, i] + q[1, i]
