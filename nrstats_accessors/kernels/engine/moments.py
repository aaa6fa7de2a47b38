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
    inner_step,
    kernel,
    subroutine,
    summing_kernel,
)

MOMENTS_RECORD = np.dtype(
    [(name, np.float64) for name in ("n", "unit", "center", "offset", "m2", "m3", "m4", "absolute")]
)

# A one-pass route writes this as the count where it cannot vouch for its digits.
NEEDS_TWO_PASSES = -1.0

# The sums of the first four powers of the deviations.
Sums = tuple[float, float, float, float]
# Those under weights, and then the sums of the weights and of their squares.
WeightedSums = tuple[float, float, float, float, float, float]

_LARGEST_UNIT = 2.0**1000
SMALLEST_UNIT = 2.0**-1000
_MOST_CANCELLATION = 64.0
_ROWS_PER_SUM = 4096


@kernel
def unit_near(magnitude: float) -> float:
    """A power of two near a magnitude, with a finite reciprocal."""
    if not magnitude < _LARGEST_UNIT:
        return _LARGEST_UNIT
    return math.ldexp(1.0, math.frexp(max(magnitude, SMALLEST_UNIT))[1])


@subroutine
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


@subroutine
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
def _centre_sums(summary: Record, n: float, unit: float, center: float, sums: Sums) -> None:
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


@subroutine
def moments_from_sums(summary: Record, n: float, anchor: float, sums: Sums) -> bool:
    """Summarise unscaled sums about an anchor, and say whether they kept their digits."""
    _centre_sums(summary, n, 1.0, anchor, sums)
    return is_accurate(summary["m2"], sums[1], anchor, _MOST_CANCELLATION)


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
        _centre_sums(summaries[i], values.size, unit, center, _power_sums(values, 1 / unit, center))


@kernel
def _present_deviation(value: float, per_unit: float, center: float, offset: float) -> float:
    return 0.0 if np.isnan(value) else value * per_unit - center - offset


@summing_kernel
def absolute_deviation(values: Array, unit: float, center: float, offset: float) -> float:
    """The sum of |x - mean| over the values that are not missing, in the given unit."""
    per_unit, total = 1 / unit, 0.0
    for i in range(values.size):
        total += abs(_present_deviation(values[i], per_unit, center, offset))
    return total


@kernel
def _with_powers(sums: Sums, d: float) -> Sums:
    square = d * d
    return sums[0] + d, sums[1] + square, sums[2] + square * d, sums[3] + square * square


@kernel
def moments_of_windows(x: Floats, starts: Ints, stops: Ints, summaries: Array) -> None:
    """Sliding moments that never subtract, so a spike is forgotten as soon as it has left.

    A pivot splits each window. Sums from the pivot back to every start are tabulated once,
    sums from the pivot on grow with the window, and the pivot moves when a start reaches it.
    """
    behind = np.empty((longest(starts, stops) + 1, 4))
    ahead = zeros = (0.0, 0.0, 0.0, 0.0)
    pivot = reached = 0
    anchor = 0.0
    for i in range(starts.size):
        start, stop = starts[i], stops[i]
        if start == stop:
            summaries[i]["n"] = NEEDS_TWO_PASSES
            continue
        if start >= pivot:
            pivot = reached = stop
            anchor = x[pivot - 1]
            ahead = sums = zeros
            for k in range(1, pivot - start + 1):
                sums = _with_powers(sums, x[pivot - k] - anchor)
                behind[k, 0], behind[k, 1], behind[k, 2], behind[k, 3] = sums
        while reached < stop:
            ahead = _with_powers(ahead, x[np.uint64(reached)] - anchor)
            reached += 1
        back = np.uint64(pivot - start)
        sums = (
            behind[back, 0] + ahead[0],
            behind[back, 1] + ahead[1],
            behind[back, 2] + ahead[2],
            behind[back, 3] + ahead[3],
        )
        _centre_sums(summaries[i], stop - start, 1.0, anchor, sums)
        if not is_accurate(summaries[i]["m2"], sums[1], anchor, _MOST_CANCELLATION):
            summaries[i]["n"] = NEEDS_TWO_PASSES


@kernel
def longest(starts: Ints, stops: Ints) -> int:
    most = 0
    for i in range(starts.size):
        most = max(most, stops[i] - starts[i])
    return most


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


@kernel
def _scaled(weight: float, per_weight: float) -> float:
    """Kept apart from the summing kernels, whose reordering could overflow."""
    return weight * per_weight


@summing_kernel
def _weighted_power_sums(
    values: Floats, weights: Floats, per_weight: float, per_unit: float, center: float
) -> Sums:
    s1 = s2 = s3 = s4 = 0.0
    for i in range(values.size):
        d = deviation(values[i], per_unit, center)
        first = _scaled(weights[i], per_weight) * d
        s1 += first
        s2 += first * d
        s3 += first * d * d
        s4 += first * d * d * d
    return s1, s2, s3, s4


@kernel
def weighted_moments_of_ranges(
    x: Floats, weights: Floats, starts: Ints, stops: Ints, summaries: Array
) -> None:
    """As `moments_of_ranges`, with the summaries' "total_weight" in place of their count."""
    for i in range(starts.size):
        values, own = x[starts[i] : stops[i]], weights[starts[i] : stops[i]]
        unit, center, total = SMALLEST_UNIT, 0.0, summaries[i]["total_weight"]
        per_weight = 1 / summaries[i]["weight_unit"]
        if values.size:
            unit = unit_near(mean_magnitude(values))
            center = values[0] / unit
            center += _weighted_power_sums(values, own, per_weight, 1 / unit, center)[0] / total
        sums = _weighted_power_sums(values, own, per_weight, 1 / unit, center)
        _centre_sums(summaries[i], total, unit, center, sums)


@inner_step
def _with_weighted_powers(sums: WeightedSums, w: float, d: float) -> WeightedSums:
    s1, s2, s3, s4, total, squares = sums
    first = w * d
    second = first * d
    return s1 + first, s2 + second, s3 + second * d, s4 + second * d * d, total + w, squares + w * w


@kernel
def weighted_moments_of_windows(
    x: Floats | None, weights: Floats, starts: Ints, stops: Ints, summaries: Array
) -> None:
    """`total_weights`, and with an x its moments, by the sliding sums of `moments_of_windows`."""
    behind = np.empty((longest(starts, stops) + 1, 6))
    ahead = zeros = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    pivot = reached = 0
    anchor = d = 0.0
    for i in range(starts.size):
        start, stop, summary = starts[i], stops[i], summaries[i]
        if start == stop:
            summary["n"] = NEEDS_TWO_PASSES
            continue
        if start >= pivot:
            pivot = reached = stop
            if x is not None:
                anchor = x[pivot - 1]
            ahead = sums = zeros
            for k in range(1, pivot - start + 1):
                if x is not None:
                    d = x[pivot - k] - anchor
                sums = _with_weighted_powers(sums, weights[pivot - k], d)
                behind[k, 0], behind[k, 1], behind[k, 2] = sums[:3]
                behind[k, 3], behind[k, 4], behind[k, 5] = sums[3:]
        while reached < stop:
            if x is not None:
                d = x[np.uint64(reached)] - anchor
            ahead = _with_weighted_powers(ahead, weights[np.uint64(reached)], d)
            reached += 1
        back = np.uint64(pivot - start)
        total = behind[back, 4] + ahead[4]
        summary["count"], summary["weight_unit"] = stop - start, 1.0
        summary["total_weight"], summary["squared_weights"] = total, behind[back, 5] + ahead[5]
        sound = 1e-30 < total < 1e30
        if x is not None:
            powers = (
                behind[back, 0] + ahead[0],
                behind[back, 1] + ahead[1],
                behind[back, 2] + ahead[2],
                behind[back, 3] + ahead[3],
            )
            _centre_sums(summary, total, 1.0, anchor, powers)
            sound &= is_accurate(summary["m2"], powers[1], anchor, _MOST_CANCELLATION)
            sound &= powers[3] < np.inf
        if not sound:
            summary["n"] = NEEDS_TWO_PASSES


@summing_kernel
def weighted_absolute_deviations(
    x: Floats, weights: Floats, starts: Ints, stops: Ints, summaries: Array
) -> Floats:
    totals = np.empty(starts.size)
    for i in range(starts.size):
        values, own = x[starts[i] : stops[i]], weights[starts[i] : stops[i]]
        summary, per_weight, total = summaries[i], 1 / summaries[i]["weight_unit"], 0.0
        per_unit, center, offset = 1 / summary["unit"], summary["center"], summary["offset"]
        for k in range(values.size):
            total += _scaled(own[k], per_weight) * abs(
                _present_deviation(values[k], per_unit, center, offset)
            )
        totals[i] = total
    return totals


@summing_kernel
def total_weights(weights: Floats, starts: Ints, stops: Ints, summaries: Array) -> None:
    for i in range(starts.size):
        total = squares = 0.0
        own = weights[starts[i] : stops[i]]
        unit = unit_near(mean_magnitude(own)) if own.size else SMALLEST_UNIT
        for k in range(own.size):
            weight = _scaled(own[k], 1 / unit)
            total += weight
            squares += weight * weight
        summary = summaries[i]
        summary["weight_unit"] = unit
        summary["count"], summary["total_weight"] = own.size, total
        summary["squared_weights"] = squares
