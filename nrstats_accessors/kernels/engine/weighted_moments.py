"""Central moments under relative weights, held as in `moments`, and the weights' own totals."""

import numpy as np

from nrstats_accessors.kernels.engine.moments import (
    NEEDS_TWO_PASSES,
    SMALLEST_UNIT,
    Sums,
    centre_power_sums,
    deviation,
    longest,
    mean_magnitude,
    moments_from_sums,
    present_deviation,
    unit_near,
    work_in_ranges,
)
from nrstats_accessors.kernels.runtime import (
    Array,
    Floats,
    Ints,
    inner_step,
    kernel,
    summing_kernel,
    work,
)

# The `Sums` under weights, and then the sums of the weights and of their squares.
WeightedSums = tuple[float, float, float, float, float, float]

_SAME_SIZE = 1e-12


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


@work(work_in_ranges)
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
        centre_power_sums(summaries[i], total, unit, center, sums)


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
            sound &= moments_from_sums(summary, total, anchor, powers)
            sound &= powers[3] < np.inf
        if not sound:
            summary["n"] = NEEDS_TWO_PASSES


@work(work_in_ranges)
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
                present_deviation(values[k], per_unit, center, offset)
            )
        totals[i] = total
    return totals


@work(work_in_ranges)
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


@inner_step
def _kish_size(count: float, total: float, squares: float) -> float:
    size = total / squares * total if count > 0 else 0.0
    return count if abs(size - count) <= _SAME_SIZE * count else size


@kernel
def kish_sizes(totals: Floats) -> Floats:
    """From rows that hold the count, the sum of the weights and that of their squares."""
    sizes = np.empty(len(totals))
    for i in range(sizes.size):
        sizes[i] = _kish_size(totals[i, 0], totals[i, 1], totals[i, 2])
    return sizes


@kernel
def scale_to_kish_size(summaries: Floats, places: Ints) -> None:
    """Each row starts with its n, and ends with the three totals and their unit.

    The first of the `places` holds its sum of weights, and the rest the sums that grow with that.
    """
    last = summaries.shape[1] - 1
    for i in range(len(summaries)):
        size = _kish_size(summaries[i, last - 3], summaries[i, last - 2], summaries[i, last - 1])
        factor = size / summaries[i, places[0]] if size else 0.0
        for k in range(places.size):
            summaries[i, np.uint64(places[k])] *= factor
        summaries[i, 0] = size
