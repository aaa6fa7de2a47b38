"""The correlation of each value with its neighbour in time, and sums over longer stretches."""

import numpy as np

from nrstats_accessors.kernels.engine.moments import deviation, mean_magnitude, unit_near
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, kernel, summing_kernel

# Of 1, a, b, a², a·b and b², over the pairs (a, b) of neighbours.
PairSums = tuple[float, float, float, float, float, float]

STRETCHES = 32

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
def stretch_sums(values: Floats, bounds: Ints) -> tuple[Floats, Floats]:
    """The sums of standardised values in equal stretches of each run, and their counts."""
    sums, counts = np.empty((STRETCHES, bounds.size - 1)), np.empty((STRETCHES, bounds.size - 1))
    for run in range(bounds.size - 1):
        own = values[bounds[run] : bounds[run + 1]]
        per_unit = 1 / unit_near(mean_magnitude(own)) if own.size else 1.0
        center = own[own.size // 2] * per_unit if own.size else 0.0
        n, total, squares = float(own.size), 0.0, 0.0
        for k in range(STRETCHES):
            stretch, part = own[k * own.size // STRETCHES : (k + 1) * own.size // STRETCHES], 0.0
            for i in range(stretch.size):
                value = deviation(stretch[i], per_unit, center)
                part, squares = part + value, squares + value * value
            sums[k, run], counts[k, run], total = part, stretch.size, total + part
        spread = np.sqrt(squares / n - (total / n) ** 2)
        for k in range(STRETCHES):
            sums[k, run] = (sums[k, run] - counts[k, run] * total / n) / spread
    return sums, counts


@summing_kernel
def _add_residuals(row: Array, x: float, lines: Floats, sums: Floats, counts: Floats) -> None:
    centres, heights, slopes, per_unit = lines[0], lines[1], lines[2], lines[3]
    for j in range(centres.size):
        residual = (row[j] - heights[j] - slopes[j] * (x - centres[j])) * per_unit[j]
        is_present = not np.isnan(residual)
        sums[j] += residual if is_present else 0.0
        counts[j] += 1.0 if is_present else 0.0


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
def residual_dependence_of_slab(
    x: Floats, slab: Array, stride: int, rows: Ints, follows: Bools, lines: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each cell of a time-first grid, whose `rows` are listed in order of time.

    Returns the correlation of neighbours, the number of such pairs, and the `stretch_sums`.
    `lines` has rows for the centre, height, slope and scatter, and is overwritten.
    """
    cells = lines.shape[1]
    for j in range(cells):
        lines[3, j] = 1 / lines[3, j] if lines[3, j] > 0 else 1.0
    sums, correlations = np.zeros((6, cells)), np.empty(cells)
    stretches, counts = np.zeros((STRETCHES, cells)), np.zeros((STRETCHES, cells))
    for k in range(rows.size):
        a, b, stretch = rows[k - 1], rows[k], ((k + 1) * STRETCHES - 1) // rows.size
        first, second = slab[a * stride : a * stride + cells], slab[b * stride : b * stride + cells]
        _add_residuals(second, x[b], lines, stretches[stretch], counts[stretch])
        if follows[k]:
            _add_pair(first, second, x[a], x[b], lines, sums)
    for j in range(cells):
        own = sums[0, j], sums[1, j], sums[2, j], sums[3, j], sums[4, j], sums[5, j]
        correlations[j] = correlation_of_pairs(own)
    return correlations, sums[0], stretches, counts
