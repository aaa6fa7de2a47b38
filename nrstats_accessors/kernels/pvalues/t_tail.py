"""Student's two-sided tail for many degrees of freedom, several times faster than in general.

With s = log(1 + t²/dof) and T = dof/2 - 1/4, the tail is proportional to the integral from s
to infinity of ``exp(-T v) / sqrt(v) * sqrt((v/2) / sinh(v/2))``. The last factor is a power
series in v², and term by term the integrals are incomplete gamma functions of half-integer
order, which follow from erfc by a recurrence of positive terms.
"""

import math

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, kernel

_TERMS = 10
# Within these limits the last term is below rounding.
_LEAST_DOF = 22
_LARGEST_RATIO = 1.5


def _series() -> Floats:
    """The coefficients of g**(-1/2), for g = sinh(v/2)/(v/2), from 2 g f' = -g' f."""
    g = [1 / (4**k * math.factorial(2 * k + 1)) for k in range(_TERMS)]
    f = [1.0]
    for k in range(1, _TERMS):
        f.append(sum((j / 2 - k) * g[j] * f[k - j] for j in range(1, k + 1)) / k)
    return np.array(f)


_COEFFICIENTS = _series()


@kernel
def _integral(s: float, rate: float) -> float:
    root = math.sqrt(rate * s)
    gamma, edge = math.erfc(root), root * math.exp(-rate * s) / math.sqrt(math.pi)
    per_rate, total = 1 / rate, gamma
    for k in range(1, _TERMS):
        gamma = ((2 * k - 1.5) * gamma + edge) * per_rate
        gamma = ((2 * k - 0.5) * gamma + edge * s) * per_rate
        edge *= s * s
        term = _COEFFICIENTS[k] * gamma
        total += term
        if abs(term) < 1e-14 * total:
            break
    return total


@kernel
def student_tails(t: Floats, dof: Floats, tails: Floats) -> int:
    """Write P(|T| > |t|), or -1 outside the series' limits; return how many those are."""
    declined, last_rate, per_whole = 0, 0.0, 0.0
    for i in range(t.size):
        ratio, rate = t[i] * t[i] / dof[i], dof[i] / 2 - 0.25
        if not (_LEAST_DOF <= dof[i] < np.inf and ratio <= _LARGEST_RATIO):
            tails[i] = -1.0
            declined += 1
            continue
        if rate != last_rate:
            last_rate, per_whole = rate, 1 / _integral(0.0, rate)
        tails[i] = min(_integral(math.log1p(ratio), rate) * per_whole, 1.0)
    return declined
