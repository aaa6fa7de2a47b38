"""The upper tail of the studentized range, given that of the range of normal values.

The tail at q is the mean of R(q s), where R is the range's tail and dof·s² follows χ². In
u = log s the integrand is smooth and log-concave, so the trapezoid rule converges geometrically,
and can stop on either side at the first negligible term.
"""

import math

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, kernel, work

# Row i of a table holds log R(w) + w²/4 on the i-th interval of this width, as a polynomial.
PIECE_WIDTH = 0.25

_NEGLIGIBLE = 1e-16
_LOG_OF_NOTHING = -800.0
_MOST_NEWTON_STEPS = 100


@kernel
def _log_range_tail(table: Floats, w: float) -> float:
    place = min(w / PIECE_WIDTH, table.shape[0] - 1e-9)
    piece = int(place)
    t, total = 2 * (place - piece) - 1, 0.0
    for power in range(table.shape[1] - 1, -1, -1):
        total = total * t + table[piece, power]
    return total - w * w / 4


@kernel
def _log_density_at_zero(dof: float) -> float:
    """Of u. For many degrees of freedom, Stirling's series avoids a cancellation."""
    a = dof / 2
    if a < 50:
        return math.log(2) + a * math.log(a) - a - math.lgamma(a)
    return math.log(2 * a / math.pi) / 2 - (1 / 12 - (1 / 360 - 1 / (1260 * a * a)) / (a * a)) / a


@kernel
def _log_integrand(table: Floats, q: float, dof: float, u: float) -> tuple[float, float]:
    """Up to a constant; and s² - 1."""
    growth = math.expm1(u)
    excess = growth * (growth + 2)
    s = growth + 1 if u > -1 else math.exp(u)
    return _log_range_tail(table, q * s) - dof * (excess / 2 - u), excess


@kernel
def _log_tail(table: Floats, count: int, q: float, dof: float) -> tuple[float, float]:
    """The logarithm of the tail, and its derivative by log q."""
    # The step resolves both the density of u and the fall of R, which is steeper for many levels.
    step = 1 / math.sqrt(4 * dof + (7 + 4 * math.log(count)) ** 2)
    near_peak = -math.log1p(q * q / (2 * dof)) / 2
    start, slope = _log_integrand(table, q, dof, near_peak)
    if start < _LOG_OF_NOTHING:
        return start, -dof
    total = 1.0
    for direction in (-step, step):
        term, steps = 1.0, 0
        while term > _NEGLIGIBLE * total:
            steps += 1
            log_term, excess = _log_integrand(table, q, dof, near_peak + steps * direction)
            term = math.exp(log_term - start)
            total += term
            slope += term * excess
    return _log_density_at_zero(dof) + start + math.log(total * step), dof * slope / total


@work(lambda q: 500 * q.size)
@kernel
def upper_tails(table: Floats, count: int, q: Floats, dof: Floats) -> Floats:
    tails = np.empty(q.size)
    for i in range(q.size):
        tails[i] = min(math.exp(_log_tail(table, count, min(q[i], 1e150), dof[i])[0]), 1.0)
    return tails


@work(lambda dof: 2000 * dof.size)
@kernel
def critical_values(table: Floats, count: int, alpha: float, above: Floats, dof: Floats) -> Floats:
    """The q whose tail is `alpha`. By concavity, Newton's steps from `above` it never overshoot."""
    critical = np.empty(dof.size)
    for i in range(dof.size):
        q = above[i]
        for _ in range(_MOST_NEWTON_STEPS):
            log_tail, slope = _log_tail(table, count, q, dof[i])
            change = (math.log(alpha) - log_tail) / slope
            q *= math.exp(change)
            if abs(change) < 1e-8:  # The next would be about its square.
                break
        critical[i] = q
    return critical
