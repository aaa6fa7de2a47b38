"""The upper tail of F for a few degrees of freedom in the numerator, as a short sum.

With r = dof1·F/dof2, it is the incomplete beta function I(a, b) of x = 1/(1 + r), at a = dof2/2
and b = dof1/2. Raising b by one adds a positive term. The sum starts from 0 at b = 0, or from
Student's two-sided tail at b = 1/2.
"""

import math

from nrstats_accessors.kernels.runtime import Floats, kernel

_MOST_DOF = 40
_LARGEST_EXPONENT = 600.0


@kernel
def _log_gamma_ratio(a: float) -> float:
    """Of Γ(a + 1/2) / (Γ(a) √a), by Stirling's series, for any a that `student_tails` accepts."""
    z = 1 / (a * a)
    return (-1 / 8 + z * (1 / 192 + z * (-1 / 640 + z * (17 / 14336 - z * 31 / 18432)))) / a


@kernel
def f_tails(ratio: Floats, dof1: Floats, dof2: Floats, tails: Floats) -> int:
    """Turn what `student_tails` wrote for t² = dof1·F into F's tails, or -1; count the latter."""
    declined = 0
    for i in range(ratio.size):
        a, r = dof2[i] / 2, dof1[i] * ratio[i] / dof2[i]
        exponent = math.inf if tails[i] < 0 else a * math.log1p(r)
        if not (1 <= dof1[i] <= _MOST_DOF and exponent < _LARGEST_EXPONENT):
            tails[i] = -1.0
            declined += 1
            continue
        y = r / (1 + r)
        if int(dof1[i]) % 2:
            b, total = 0.5, tails[i]
            term = 2 * math.sqrt(a * y / math.pi) * math.exp(_log_gamma_ratio(a) - exponent)
        else:
            b, total, term = 0.0, 0.0, math.exp(-exponent)
        while 2 * b < dof1[i]:
            total += term
            term *= y * (a + b) / (b + 1)
            b += 1
        tails[i] = min(total, 1.0)
    return declined
