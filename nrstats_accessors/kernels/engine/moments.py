"""Central moments of one variable, safe at any scale and offset.

A summary holds its sums in units of a power of two near the data's size, so nothing
overflows. Its mean is ``center + offset``: two floats, so that the difference of two means
stays exact however far both are from zero.
"""

import math

import numpy as np

from nrstats_accessors.kernels.runtime import (
    Array,
    Floats,
    Ints,
    Record,
    allocation_free_kernel,
    inner_step,
    kernel,
    summing_kernel,
    work,
)

MOMENTS_RECORD = np.dtype(
    [(name, np.float64) for name in ("n", "unit", "center", "offset", "m2", "m3", "m4", "absolute")]
)

# A one-pass route writes this as the count where it cannot vouch for its digits.
NEEDS_TWO_PASSES = -1.0

# The sums of the first four powers of the deviations.
Sums = tuple[float, float, float, float]

_LARGEST_UNIT = 2.0**1000
SMALLEST_UNIT = 2.0**-1000
_ROWS_PER_SUM = 4096


def work_in_ranges(starts: Ints, stops: Ints) -> float:
    """Of a kernel that passes over each range, where they may overlap."""
    return 4 * (stops - starts).sum()


@kernel
def unit_near(magnitude: float) -> float:
    """A power of two near a magnitude, with a finite reciprocal."""
    if not magnitude < _LARGEST_UNIT:
        return _LARGEST_UNIT
    return math.ldexp(1.0, math.frexp(max(magnitude, SMALLEST_UNIT))[1])


@allocation_free_kernel
def is_accurate(central: float, anchored: float, anchor: float, most_cancellation: float) -> bool:
    """Whether an unscaled sum of squares about an anchor gives the central one to full digits."""
    if anchored == 0:
        return 1e-50 < abs(anchor) < 1e50  # Otherwise the squares may just have underflowed.
    return 1e-100 < anchored < 1e100 and central * most_cancellation > anchored


@summing_kernel
def mean_magnitude(values: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += abs(values[i])
    return total / values.size


@allocation_free_kernel
def deviation(value: float, per_unit: float, center: float) -> float:
    """Kept apart from the summing kernels, whose reordering would move the subtraction."""
    return value * per_unit - center


@summing_kernel
def _mean_deviation(values: Floats, per_unit: float, center: float) -> float:
    total = 0.0
    for i in range(values.size):
        total += deviation(values[i], per_unit, center)
    return total / values.size


@summing_kernel
def _block_power_sums(values: Floats, per_unit: float, center: float) -> Sums:
    s1 = s2 = s3 = s4 = 0.0
    for i in range(values.size):
        d = deviation(values[i], per_unit, center)
        square = d * d
        s1 += d
        s2 += square
        s3 += square * d
        s4 += square * square
    return s1, s2, s3, s4


@kernel
def _power_sums(values: Floats, per_unit: float, center: float) -> Sums:
    """A block at a time, since the rounding errors of tied values would all add up one way."""
    s1 = s2 = s3 = s4 = 0.0
    for start in range(0, values.size, _ROWS_PER_SUM):
        b1, b2, b3, b4 = _block_power_sums(values[start : start + _ROWS_PER_SUM], per_unit, center)
        s1, s2, s3, s4 = s1 + b1, s2 + b2, s3 + b3, s4 + b4
    return s1, s2, s3, s4


@inner_step
def centre_power_sums(summary: Record, n: float, unit: float, center: float, sums: Sums) -> None:
    """Turn power sums about `center` into sums about the mean."""
    s1, s2, s3, s4 = sums
    offset = s1 / n if n else 0.0
    summary["n"] = n
    summary["unit"] = unit
    summary["center"] = center
    summary["offset"] = offset
    summary["m2"] = s2 - offset * s1
    summary["m3"] = s3 - offset * (3 * s2 - 2 * offset * s1)
    summary["m4"] = s4 - offset * (4 * s3 - offset * (6 * s2 - 3 * offset * s1))
    summary["absolute"] = np.nan


@work(work_in_ranges)
@kernel
def moments_of_ranges(x: Floats, starts: Ints, stops: Ints, summaries: Array) -> None:
    """The corrected two-pass algorithm on each range of rows."""
    for i in range(starts.size):
        values = x[starts[i] : stops[i]]
        unit, center = SMALLEST_UNIT, 0.0
        if values.size:
            unit = unit_near(mean_magnitude(values))
            # Averaging about the first value makes a constant's mean exactly that constant.
            center = values[0] / unit
            center += _mean_deviation(values, 1 / unit, center)
        centre_power_sums(
            summaries[i], values.size, unit, center, _power_sums(values, 1 / unit, center)
        )


@allocation_free_kernel
def present_deviation(value: float, per_unit: float, center: float, offset: float) -> float:
    return 0.0 if np.isnan(value) else value * per_unit - center - offset


@summing_kernel
def absolute_deviation(values: Array, unit: float, center: float, offset: float) -> float:
    """The sum of |x - mean| over the values that are not missing, in the given unit."""
    per_unit, total = 1 / unit, 0.0
    for i in range(values.size):
        total += abs(present_deviation(values[i], per_unit, center, offset))
    return total


@allocation_free_kernel
def merge_moments(parts: Array, count: int, merged: Array) -> None:
    """Combine each `count` summaries in a row, about the center of the one with most points."""
    for i in range(merged.size):
        own = parts[i * count : (i + 1) * count]
        n, unit, largest = 0.0, SMALLEST_UNIT, 0
        for k in range(count):
            n, unit = n + own[k]["n"], max(unit, own[k]["unit"])
            largest = k if own[k]["n"] > own[largest]["n"] else largest
        per_unit = 1 / unit
        center, total = own[largest]["center"] * (own[largest]["unit"] * per_unit), 0.0
        for k in range(count):
            total += own[k]["n"] * _distance_of(own[k], per_unit, center)
        offset = total / n if n else 0.0
        m2 = m3 = m4 = 0.0
        for k in range(count):
            size, ratio = own[k]["n"], own[k]["unit"] * per_unit
            if size:
                d, square = _distance_of(own[k], per_unit, center) - offset, ratio * ratio
                second, third = own[k]["m2"] * square, own[k]["m3"] * square * ratio
                m2 += second + size * d * d
                m3 += third + d * (3 * second + size * d * d)
                m4 += own[k]["m4"] * square * square
                m4 += d * (4 * third + d * (6 * second + size * d * d))
        out = merged[i]
        out["n"], out["unit"], out["center"], out["offset"] = n, unit, center, offset
        out["m2"], out["m3"], out["m4"], out["absolute"] = m2, m3, m4, np.nan


@inner_step
def _distance_of(summary: Record, per_unit: float, center: float) -> float:
    """That of a summary's mean from a center in another unit."""
    ratio = summary["unit"] * per_unit
    return (summary["center"] * ratio - center) + summary["offset"] * ratio


@kernel
def longest(starts: Ints, stops: Ints) -> int:
    most = 0
    for i in range(starts.size):
        most = max(most, stops[i] - starts[i])
    return most


@work(work_in_ranges)
@kernel
def absolute_deviations(x: Floats, starts: Ints, stops: Ints, summaries: Array) -> Floats:
    totals = np.empty(starts.size)
    for i in range(starts.size):
        values, summary = x[starts[i] : stops[i]], summaries[i]
        totals[i] = absolute_deviation(
            values, summary["unit"], summary["center"], summary["offset"]
        )
    return totals


@kernel
def deviations_below(
    values: Floats, ranks: Ints, stops: Ints, means: Floats, mean_ranks: Ints
) -> Floats:
    """The sum of ``mean - x`` over the x below each mean, among the values up to its stop.

    A Fenwick tree holds the count and the sum of the values so far, by rank.
    """
    tree, totals = np.zeros((values.size + 1, 2)), np.empty(stops.size)
    added = 0
    for i in range(stops.size):
        while added < stops[i]:
            node = ranks[added] + 1
            while node <= values.size:
                tree[node, 0] += 1
                tree[node, 1] += values[added]
                node += node & -node
            added += 1
        count = total = 0.0
        node = mean_ranks[i]
        while node:
            count += tree[node, 0]
            total += tree[node, 1]
            node -= node & -node
        totals[i] = count * means[i] - total
    return totals
