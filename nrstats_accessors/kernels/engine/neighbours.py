"""The correlation of each value with its neighbour in time."""

import numpy as np

from nrstats_accessors.kernels.engine.moments import deviation, mean_magnitude, unit_near
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, kernel, summing_kernel

# Of 1, a, b, a², a·b and b², over the pairs (a, b) of neighbours.
PairSums = tuple[float, float, float, float, float, float]

_FEWEST_PAIRS = 3


@kernel
def correlation_of_pairs(sums: PairSums) -> float:
    """Pearson's r; NaN with too few pairs, and zero if a side of them does not vary."""
    n, a, b, aa, ab, bb = sums
    if n < _FEWEST_PAIRS:
        return np.nan
    spread = np.sqrt(aa - a * a / n) * np.sqrt(bb - b * b / n)
    return min(max((ab - a * b / n) / spread, -1.0), 1.0) if spread > 0 else 0.0


@summing_kernel
def _pair_sums(values: Floats, follows: Bools, per_unit: float, center: float) -> PairSums:
    n = sa = sb = aa = ab = bb = 0.0
    for i in range(values.size - 1):
        paired = follows[i + 1]
        a = deviation(values[i], per_unit, center) if paired else 0.0
        b = deviation(values[i + 1], per_unit, center) if paired else 0.0
        n += paired
        sa += a
        sb += b
        aa += a * a
        ab += a * b
        bb += b * b
    return n, sa, sb, aa, ab, bb


@kernel
def neighbour_correlations(values: Floats, follows: Bools, bounds: Ints) -> Floats:
    """For each run, over the rows that follow a neighbour."""
    correlations = np.full(bounds.size - 1, np.nan)
    for i in range(correlations.size):
        own, own_follows = values[bounds[i] : bounds[i + 1]], follows[bounds[i] : bounds[i + 1]]
        if own.size:
            per_unit = 1 / unit_near(mean_magnitude(own))
            center = own[own.size // 2] * per_unit
            sums = _pair_sums(own, own_follows, per_unit, center)
            center += sums[1] / max(sums[0], 1.0)
            correlations[i] = correlation_of_pairs(_pair_sums(own, own_follows, per_unit, center))
    return correlations


@summing_kernel
def _add_pair(
    first: Array, second: Array, xa: float, xb: float, lines: Floats, sums: Floats
) -> None:
    centres, heights, slopes, per_unit = lines[0], lines[1], lines[2], lines[3]
    n, sa, sb, aa, ab, bb = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    for j in range(centres.size):
        a = (first[j] - heights[j] - slopes[j] * (xa - centres[j])) * per_unit[j]
        b = (second[j] - heights[j] - slopes[j] * (xb - centres[j])) * per_unit[j]
        paired = not np.isnan(a + b)
        a, b = (a, b) if paired else (0.0, 0.0)
        n[j] += 1.0 if paired else 0.0
        sa[j] += a
        sb[j] += b
        aa[j] += a * a
        ab[j] += a * b
        bb[j] += b * b


@kernel
def residual_correlations_of_slab(
    x: Floats, slab: Array, stride: int, pairs: Ints, lines: Floats
) -> tuple[Floats, Floats]:
    """For each cell of a time-first grid, over these pairs of rows; and how many it had.

    `lines` has rows for the centre, height, slope and scatter, and is overwritten.
    """
    cells = lines.shape[1]
    for j in range(cells):
        lines[3, j] = 1 / lines[3, j] if lines[3, j] > 0 else 1.0
    sums, correlations = np.zeros((6, cells)), np.empty(cells)
    for k in range(pairs.shape[0]):
        a, b = pairs[k, 0], pairs[k, 1]
        first, second = slab[a * stride : a * stride + cells], slab[b * stride : b * stride + cells]
        _add_pair(first, second, x[a], x[b], lines, sums)
    for j in range(cells):
        own = sums[0, j], sums[1, j], sums[2, j], sums[3, j], sums[4, j], sums[5, j]
        correlations[j] = correlation_of_pairs(own)
    return correlations, sums[0]
