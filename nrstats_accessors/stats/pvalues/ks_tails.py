"""Tail probabilities of the Kolmogorov–Smirnov and Kuiper statistics.

The default p-values change formula at the same sizes as SciPy's, so that the two agree.
"""

import numpy as np
import scipy

from nrstats_accessors.engine.samples import effective_size
from nrstats_accessors.kernels.pvalues import kolmogorov
from nrstats_accessors.kernels.runtime import Array, Floats, Ints

_MOST_FOR_EXACT_ONE_SAMPLE = 140
_MOST_FOR_EXACT_TWO_SAMPLES = 10_000

KUIPER_LEAST_SIZE = 5  # With fewer points, the tail of `kuiper_tail` is several times too heavy.


def ks_distance(above: Array, below: Array, alternative: str) -> Array:
    """The gap that counts against the null hypothesis; "greater" is the first CDF above."""
    if alternative == "two-sided":
        return np.maximum(above, below)
    return above if alternative == "greater" else below


def classic_ks_tail(distance: Floats, size: Floats, two_sided: bool) -> Floats:
    """The limiting distribution, with Stephens's correction for the size."""
    root = np.sqrt(size)
    scaled = (root + 0.12 + 0.11 / root) * distance
    return scipy.special.kolmogorov(scaled) if two_sided else np.exp(-2 * scaled**2)


def kuiper_tail(v: Floats, size: Floats) -> Floats:
    """The limiting distribution, with Stephens's correction for the size."""
    root = np.sqrt(size)
    scaled = (root + 0.155 + 0.24 / root) * v
    squares = np.square(scaled[:, None] * np.arange(1, 14))
    series = 2 * np.sum((4 * squares - 1) * np.exp(-2 * squares), axis=1)
    return np.where(scaled < 0.4, 1, np.minimum(series, 1))


def one_sample_ks_tail(distance: Floats, size: Floats, two_sided: bool) -> Floats:
    tail = np.full(distance.size, np.nan)
    known = ~np.isnan(distance)
    if not two_sided:
        tail[known] = kolmogorov.one_sided_tails(distance[known], size[known])
        return tail
    small = size <= _MOST_FOR_EXACT_ONE_SAMPLE
    # So far out, the two CDFs hardly ever part by this much in both directions.
    far = (distance >= 0.5) | np.where(small, size * distance**2 > 4, size * distance**2 >= 2.2)
    exact = known & ~far & (small | ((size <= 100_000) & (size * distance**1.5 <= 1.4)))
    large = known & ~far & ~exact
    if far.any():
        tail[far] = 2 * kolmogorov.one_sided_tails(distance[far], size[far])
    if exact.any():
        tail[exact] = 1 - kolmogorov.two_sided_cdfs(distance[exact], size[exact])
    if large.any():
        tail[large] = 1 - _pelz_good_cdf(distance[large], size[large])
    return np.clip(tail, 0, 1)


def two_sample_ks_tail(difference: Ints, n1: Ints, n2: Ints, two_sided: bool) -> Floats:
    """`difference` is D times both sizes, which is a whole number."""
    tail = np.full(difference.size, np.nan)
    fewer, more = np.minimum(n1, n2), np.maximum(n1, n2)
    exact = (fewer > 0) & (more <= _MOST_FOR_EXACT_TWO_SAMPLES)
    large = (fewer > 0) & ~exact
    if exact.any():
        tail[exact] = kolmogorov.two_sample_tails(
            difference[exact], fewer[exact], more[exact], two_sided
        )
    if large.any():
        fewer, more = fewer[large], more[large]
        distance, size = difference[large] / (fewer * more), effective_size(fewer, more)
        if two_sided:
            tail[large] = one_sample_ks_tail(distance, np.rint(size), two_sided)
        else:  # Hodges's expansion.
            correction = 2 * distance * (more + 2 * fewer) / (3 * (more + fewer))
            tail[large] = np.exp(-2 * size * distance**2 - correction)
    return tail


def _pelz_good_cdf(distance: Floats, size: Floats) -> Floats:
    """P(D < gap) as Pelz and Good's series in 1 / sqrt(size), to its fourth term."""
    z = np.maximum(np.sqrt(size) * distance, 0.01)  # Below this the series is zero.
    s = z * z
    k = np.arange(1, 9)[:, None]
    a, b = (np.pi * (k - 0.5)) ** 2, (np.pi * k) ** 2
    odd, even = np.exp(-a / (2 * s)), np.exp(-b / (2 * s))
    second = 6 * s**3 + 2 * s**2 + a * (2 * s**2 - 5 * s) + a**2 * (1 - 2 * s)
    third = a**3 * (5 - 30 * s) + a**2 * (212 * s**2 - 60 * s) + a * (135 * s**2 - 96 * s**3)
    third -= 30 * s**3 + 90 * s**4
    terms = (
        odd / z,
        odd * (a - s) / (6 * z**4),
        odd * second / (72 * z**7) - even * b / (36 * z**3),
        odd * third / (6480 * z**10) + even * b * (3 * s - b) / (216 * z**6),
    )
    return np.sqrt(2 * np.pi) * sum(t.sum(0) / size ** (i / 2) for i, t in enumerate(terms))
