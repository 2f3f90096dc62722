"""The work of an iteration that is done for each dual variable, fused and compiled.

For a dual variable u with argument r, the conditions on the central path are

    r - curvature*u + q[0] - q[1] = 0,    s[0]*q[0] = s[1]*q[1] = mu,

with slacks s = (u - lower, upper - u) and their multipliers q. An absent end of the interval has
the slack INFINITE and the multiplier 0. Linearised towards products ``target``, they reduce to
``du = weight*(dr + drive)``, where 1/weight is the diagonal entry of the matrix T.
"""

import numpy as np

from plqsolve._checks import Array
from plqsolve._compile import compiled
from plqsolve.solver.form.standard import INFINITE

_fused = compiled(fastmath=True, error_model="numpy")


@_fused
def weigh(curvature: Array, s: Array, q: Array, weight: Array) -> None:
    """Compute 1/T; it is left as it is for an equality, whose T is zero."""
    for i in range(len(weight)):
        diagonal = curvature[i] + q[0, i] / s[0, i] + q[1, i] / s[1, i]
        weight[i] = 1.0 / diagonal if diagonal > 0.0 else weight[i]


@_fused
def drive(
    r: Array,
    curvature: Array,
    u: Array,
    s: Array,
    q: Array,
    target: Array,
    kept: float,
    weight: Array,
    out: Array,
) -> None:
    """Compute ``weight*drive`` for a step that leaves inequalities `kept` of their residual."""
    for i in range(len(out)):
        below = target[0, i] / s[0, i] if s[0, i] < INFINITE else 0.0
        above = target[1, i] / s[1, i] if s[1, i] < INFINITE else 0.0
        slope = r[i] - curvature[i] * u[i]
        inequality = (curvature[i] == 0.0) & ((s[0, i] < INFINITE) != (s[1, i] < INFINITE))
        left = kept * (slope + q[0, i] - q[1, i]) if inequality else 0.0
        out[i] = weight[i] * (slope + below - above - left)


@_fused
def substitute(
    dr: Array, weight: Array, s: Array, q: Array, target: Array, du: Array, dq: Array
) -> tuple[float, float, float]:
    """Turn `du` from ``weight*drive`` into the step, and compute `dq`.

    Returns the reciprocal of the longest step that keeps s and q positive, and the linear and
    quadratic coefficients of ``sum(s*q)`` along the step.
    """
    fastest = linear = quadratic = 0.0
    for i in range(len(du)):
        step = du[i] + weight[i] * dr[i]
        inverse_below = 1.0 / s[0, i] if s[0, i] < INFINITE else 0.0
        inverse_above = 1.0 / s[1, i] if s[1, i] < INFINITE else 0.0
        below = (target[0, i] - q[0, i] * step) * inverse_below - q[0, i]
        above = (target[1, i] + q[1, i] * step) * inverse_above - q[1, i]
        du[i], dq[0, i], dq[1, i] = step, below, above
        rate = max(-step * inverse_below, step * inverse_above)
        rate = max(rate, -below / max(q[0, i], 1e-300), -above / max(q[1, i], 1e-300))
        fastest = max(fastest, rate)
        linear += below * s[0, i] + above * s[1, i] + step * (q[0, i] - q[1, i])
        quadratic += step * (below - above)
    return fastest, linear, quadratic


@_fused
def aim(du: Array, dq: Array, mu: float, share: float, target: Array) -> None:
    """Aim at products `mu`, allowing for a `share` of the predictor's second-order term."""
    for i in range(len(du)):
        target[0, i] = mu - share * du[i] * dq[0, i]
        target[1, i] = mu + share * du[i] * dq[1, i]


@_fused
def recentre(
    s: Array, q: Array, du: Array, dq: Array, length: float, mu: float, target: Array
) -> None:
    """Move the targets so that a step of this length has products within a decade of `mu`."""
    for side in range(2):
        signed = length if side == 0 else -length
        for i in range(len(du)):
            product = (s[side, i] + signed * du[i]) * (q[side, i] + length * dq[side, i])
            target[side, i] += max(min(max(product, 0.1 * mu), 10.0 * mu) - product, -10.0 * mu)


@_fused
def advance(
    lower: Array, upper: Array, du: Array, dq: Array, length: float, u: Array, s: Array, q: Array
) -> float:
    """Take the step and return ``sum(s*q)``.

    Near an end of its interval u is recomputed from the slack, which carries more digits.
    """
    total = 0.0
    for i in range(len(u)):
        step = length * du[i]
        below = s[0, i] + step if s[0, i] < INFINITE else INFINITE
        above = s[1, i] - step if s[1, i] < INFINITE else INFINITE
        moved = u[i] + step
        nearest = lower[i] + below if below < above else upper[i] - above
        u[i] = nearest if min(below, above) <= 2.0 * abs(moved) else moved
        s[0, i], s[1, i] = below, above
        q[0, i] += length * dq[0, i]
        q[1, i] += length * dq[1, i]
        total += below * q[0, i] + above * q[1, i]
    return total


@_fused
def centre(
    lower: Array,
    upper: Array,
    curvature: Array,
    r: Array,
    margin: Array,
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
            # mu/(upper - u) - mu/(u - lower) = r exactly, if there is no curvature
            half, middle = 0.5 * (upper[i] - lower[i]), 0.5 * (upper[i] + lower[i])
            pull = half * (r[i] - curvature[i] * middle) / (mu + 0.5 * curvature[i] * half * half)
            root = np.sqrt(1.0 + pull * pull)
            near = half * (1.0 + 1.0 / (root + abs(pull))) / (1.0 + root)
            below = 2.0 * half - near if pull > 0.0 else near
            above = near if pull > 0.0 else 2.0 * half - near
            u[i] = middle + half * pull / (1.0 + root)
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
        q[0, i] = mu / below if has_lower else 0.0
        q[1, i] = mu / above if has_upper else 0.0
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
