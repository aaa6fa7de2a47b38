"""Poisson and multinomial counts from uniform draws."""

import math

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, Ints, kernel, work


@kernel
def _search_from_mode(uniform: float, mode: float, at_mode: float, a: float, b: float) -> float:
    """Draw a count whose chances obey P(k + 1) = P(k) (a - b k) / (k + 1), likeliest first."""
    low = high = mode
    at_low = at_high = at_mode
    uniform -= at_mode
    while uniform > 0 and max(at_low, at_high) > 1e-20:
        at_high *= max(a - b * high, 0.0) / (high + 1)
        high += 1
        uniform -= at_high
        if uniform <= 0:
            return high
        at_low *= low / (a - b * (low - 1))
        low -= 1
        uniform -= at_low
        if uniform <= 0:
            return low
    return mode


@work(lambda means: 2 * np.sqrt(means).sum())
@kernel
def poisson_counts(means: Floats, uniforms: Floats) -> Floats:
    counts = np.zeros(means.size)
    for i in range(means.size):
        if means[i] > 0:
            mode = np.floor(means[i])
            at_mode = math.exp(mode * math.log(means[i]) - means[i] - math.lgamma(mode + 1))
            counts[i] = _search_from_mode(uniforms[i], mode, at_mode, means[i], 0.0)
    return counts


@work(lambda means: 2 * np.sqrt(means).sum())
@kernel
def multinomial_counts(means: Floats, uniforms: Floats, bounds: Ints) -> Floats:
    """Share out each run's total, a binomial draw for each bin from what is left."""
    counts = np.zeros(means.size)
    for run in range(bounds.size - 1):
        later = 0.0
        for i in range(bounds[run + 1] - 1, bounds[run] - 1, -1):
            counts[i] = later  # Until its own draw, a bin holds the mean of those after it.
            later += means[i]
        left = np.rint(later)
        for i in range(bounds[run], bounds[run + 1]):
            odds = means[i] / counts[i]
            if 0 < odds < np.inf and left > 0:
                mode = min(np.floor((left + 1) * odds / (1 + odds)), left)
                ways = math.lgamma(left + 1) - math.lgamma(mode + 1) - math.lgamma(left - mode + 1)
                at_mode = math.exp(ways + mode * math.log(odds) - left * math.log1p(odds))
                counts[i] = _search_from_mode(uniforms[i], mode, at_mode, left * odds, odds)
            else:
                counts[i] = left if odds == np.inf else 0.0
            left -= counts[i]
    return counts
