"""Central moments of one variable, safe at any scale and offset.

A summary holds its sums in units of a power of two near the data's size, so nothing
overflows. Its mean is ``center + offset``: two floats, so that the difference of two means
stays exact however far both are from zero.
"""

import math

import numpy as np

from .runtime import Array, Floats, Ints, Record, kernel, summing_kernel

MOMENTS_RECORD = np.dtype(
    [(name, np.float64) for name in ("n", "unit", "center", "offset", "m2", "m3", "m4", "absolute")]
)

# A one-pass route writes this as the count where it cannot vouch for its digits.
DECLINED = -1.0

# The sums of the first four powers of the deviations.
Sums = tuple[float, float, float, float]

_LARGEST_UNIT = 2.0**1000
SMALLEST_UNIT = 2.0**-1000
_MOST_CANCELLATION = 64.0


@kernel
def unit_near(magnitude: float) -> float:
    """A power of two near a magnitude, with a finite reciprocal."""
    if not magnitude < _LARGEST_UNIT:
        return _LARGEST_UNIT
    return math.ldexp(1.0, math.frexp(max(magnitude, SMALLEST_UNIT))[1])


@kernel
def is_trusty(central: float, anchored: float, anchor: float, most_cancellation: float) -> bool:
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


@kernel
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
def _power_sums(values: Floats, per_unit: float, center: float) -> Sums:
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
def _settle(summary: Record, n: int, unit: float, center: float, sums: Sums) -> None:
    """Turn power sums about `center` into sums about the mean."""
    s1, s2, s3, s4 = sums
    offset = s1 / max(n, 1)
    summary["n"] = n
    summary["unit"] = unit
    summary["center"] = center
    summary["offset"] = offset
    summary["m2"] = s2 - offset * s1
    summary["m3"] = s3 - offset * (3 * s2 - 2 * offset * s1)
    summary["m4"] = s4 - offset * (4 * s3 - offset * (6 * s2 - 3 * offset * s1))
    summary["absolute"] = np.nan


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
        _settle(summaries[i], values.size, unit, center, _power_sums(values, 1 / unit, center))


@kernel
def _present_deviation(value: float, per_unit: float, center: float, offset: float) -> float:
    return 0.0 if np.isnan(value) else value * per_unit - center - offset


@summing_kernel
def moments_in_one_pass(values: Array, summaries: Array, place: int) -> None:
    """Summarise raw float32 or float64, gaps and all, about the first value; or decline."""
    first = 0
    while first < values.size - 1 and np.isnan(values[first]):
        first += 1
    anchor = np.float64(values[first])
    n, s1, s2, s3, s4 = 0, 0.0, 0.0, 0.0, 0.0
    for i in range(values.size):
        d = _present_deviation(values[i], 1.0, anchor, 0.0)
        square = d * d
        n += not np.isnan(values[i])
        s1 += d
        s2 += square
        s3 += square * d
        s4 += square * square
    _settle(summaries[place], n, 1.0, anchor, (s1, s2, s3, s4))
    if not is_trusty(summaries[place]["m2"], s2, anchor, _MOST_CANCELLATION):
        summaries[place]["n"] = DECLINED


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
def moments_of_slides(x: Floats, starts: Ints, stops: Ints, summaries: Array) -> None:
    """Sliding moments that never subtract, so a spike is forgotten as soon as it has left.

    A pivot splits each window. Sums from the pivot back to every start are tabulated once,
    sums from the pivot on grow with the window, and the pivot moves when a start reaches it.
    """
    behind = np.empty((longest(starts, stops) + 1, 4))
    ahead = nothing = (0.0, 0.0, 0.0, 0.0)
    pivot = reached = 0
    anchor = 0.0
    for i in range(starts.size):
        start, stop = starts[i], stops[i]
        if start == stop:
            summaries[i]["n"] = DECLINED
            continue
        if start >= pivot:
            pivot = reached = stop
            anchor = x[pivot - 1]
            ahead = sums = nothing
            for back in range(1, pivot - start + 1):
                sums = _with_powers(sums, x[pivot - back] - anchor)
                behind[back, 0], behind[back, 1], behind[back, 2], behind[back, 3] = sums
        while reached < stop:
            ahead = _with_powers(ahead, x[reached] - anchor)
            reached += 1
        back = pivot - start
        sums = (
            behind[back, 0] + ahead[0],
            behind[back, 1] + ahead[1],
            behind[back, 2] + ahead[2],
            behind[back, 3] + ahead[3],
        )
        _settle(summaries[i], stop - start, 1.0, anchor, sums)
        if not is_trusty(summaries[i]["m2"], sums[1], anchor, _MOST_CANCELLATION):
            summaries[i]["n"] = DECLINED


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
