"""Central moments under relative weights, held as in `moments`, and the weights' own totals."""

import numpy as np

from nrstats_accessors.kernels.engine.moments import (
    SMALLEST_UNIT,
    Sums,
    centre_power_sums,
    deviation,
    mean_magnitude,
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
