"""The tails of binomial and hypergeometric counts, summed outwards from the likeliest one.

In both, P(k + 1) / P(k) = (n - k) (a - s k) / ((k + 1) (b + s (k + 1))). For n draws with
replacement s = 0, and a and b are the chances of success and failure. Without it s = 1, a is
the number of successes to draw from, and b that of the failures less n.
"""

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, kernel, work

# The mode's weight is large, so that the weight of the least p-value is still a normal number.
_AT_MODE = 2.0**200
_LEAST_WEIGHT = 2.0**-900
_NEGLIGIBLE = 2.0**-80
_SAME_CHANCE = 1 + 1e-10


@kernel
def _ratio(k: float, step: float, n: float, a: float, b: float, s: float) -> float:
    """P(k + step) / P(k), for a step of 1 or -1. It is zero at each end of the range."""
    if step > 0:
        return (n - k) * (a - s * k) / ((k + 1) * (b + s * (k + 1)))
    return k * (b + s * k) / ((n - k + 1) * (a - s * (k - 1)))


@work(lambda n: 100 * np.sqrt(n).sum())
@kernel
def exact_tails(counts: Floats, modes: Floats, n: Floats, a: Floats, b: Floats, s: float) -> Floats:
    """The chances of at most each count, of at least it, and of any that is no likelier."""
    tails = np.empty((3, counts.size))
    for i in range(counts.size):
        count, k, observed = counts[i], modes[i], _AT_MODE
        step = 1.0 if count > k else -1.0
        while k != count and observed > _LEAST_WEIGHT:
            observed *= _ratio(k, step, n[i], a[i], b[i], s)
            k += step
        total = lower = upper = rarer = 0.0
        for step in (1.0, -1.0):
            k, weight = modes[i], _AT_MODE
            if step < 0:
                k, weight = k - 1, weight * _ratio(k, step, n[i], a[i], b[i], s)
            while weight > max(observed * _NEGLIGIBLE, _LEAST_WEIGHT):
                total += weight
                lower += weight * (k <= count)
                upper += weight * (k >= count)
                rarer += weight * (weight <= observed * _SAME_CHANCE)
                weight *= _ratio(k, step, n[i], a[i], b[i], s)
                k += step
        tails[0, i], tails[1, i], tails[2, i] = lower / total, upper / total, rarer / total
    return tails
