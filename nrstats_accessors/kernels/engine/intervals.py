"""The step of each series, and how far each of its rows lies after the one before."""

import numpy as np

from nrstats_accessors.kernels.describe.selection import between, neighbours_at
from nrstats_accessors.kernels.runtime import Floats, Ints, kernel

# Stamps mark one instant if they are closer than this share of the 90th-percentile interval.
_NEARNESS = 1 / 100
# Among dozens of stamps at each instant, only the 99th percentile is a true interval.
_NEARNESS_IN_CROWDS = 1 / 5000
# Random times come close now and then, and logarithmic ones at one end. Repeats differ: they are
# a habit of the series, and few intervals are just a little longer.
_FEWEST_CLUSTERS = 3
_LITTLE_LONGER = 5
# In strides. The margin keeps rounding from deciding a stride and a half.
NEAREST_NEIGHBOUR, FURTHEST_NEIGHBOUR = 0.51, 1.49
# Intervals within this share of each other are alike, as the lengths of the months are.
JITTER = 0.12
_FEWEST_ALIKE = 4


@kernel
def _positive(intervals: Floats, room: Floats) -> Floats:
    count = 0
    for interval in intervals:
        room[count] = interval
        count += 0 < interval < np.inf
    return room[:count]


@kernel
def _tolerance(lengths: Floats, spare: Floats) -> float:
    """Up to which of these intervals two stamps are one instant."""
    last = lengths.size - 1
    tolerance = max(
        _NEARNESS * neighbours_at(lengths, last - last // 10, spare)[0],
        _NEARNESS_IN_CROWDS * neighbours_at(lengths, last - last // 100, spare)[0],
    )
    clusters, borderline, was_close = 0, 0, False
    for length in lengths:
        is_close = length <= tolerance
        clusters += is_close and not was_close
        borderline += tolerance < length <= _LITTLE_LONGER * tolerance
        was_close = is_close
    are_repeats = clusters >= max(_FEWEST_CLUSTERS, 2 * borderline)
    return tolerance if are_repeats else 0.0


@kernel
def _join_close_stamps(intervals: Floats, tolerance: float) -> None:
    """An instant lies at its first stamp."""
    carried = 0.0
    for i in range(intervals.size):
        if intervals[i] <= tolerance:
            carried, intervals[i] = carried + intervals[i], 0.0
        else:
            carried, intervals[i] = 0.0, carried + intervals[i]


@kernel
def _step_and_stride(lengths: Floats, spare: Floats) -> tuple[float, float]:
    """The median, and the interval between neighbours, which is one that occurs.

    If most rows are missing, the median is a gap. The sampling still shows in a short interval
    that a tenth of them share, which random times do not.
    """
    stride, above = neighbours_at(lengths, (lengths.size - 1) // 2, spare)
    step = stride if lengths.size % 2 else between(stride, above, 0.5)
    short = neighbours_at(lengths, lengths.size // 10, spare)[0]
    if short > NEAREST_NEIGHBOUR * stride:
        return step, stride
    alike = 0
    for length in lengths:
        alike += abs(length - short) < JITTER * short
    return step, short if alike >= max(_FEWEST_ALIKE, lengths.size / 10) else stride


@kernel
def _measure_run(
    times: Floats, joins: bool, intervals: Floats, room: Floats, spare: Floats
) -> tuple[float, float]:
    previous, shortest, longest = np.nan, np.inf, 0.0
    for i in range(times.size):
        length, previous = times[i] - previous, times[i]
        intervals[i] = length if length < np.inf else np.inf
        if 0 < length < np.inf:
            shortest, longest = min(shortest, length), max(longest, length)
    if longest == 0:
        return np.nan, np.nan
    if joins and shortest <= _NEARNESS * longest:
        _join_close_stamps(intervals, _tolerance(_positive(intervals, room), spare))
    step = stride = longest
    if shortest < longest:
        step, stride = _step_and_stride(_positive(intervals, room), spare)
    for i in range(times.size):
        intervals[i] /= stride
    return step, stride


@kernel
def measure_intervals(
    times: Floats, bounds: Ints, joins: bool, room: Floats, spare: Floats, intervals: Floats
) -> tuple[Floats, Floats]:
    """Fill `intervals` for runs in rising order, and give their steps and strides.

    `room`, and both rows of `spare`, are as long as the longest run.
    """
    steps, strides = np.empty(bounds.size - 1), np.empty(bounds.size - 1)
    for run in range(steps.size):
        rows = slice(bounds[run], bounds[run + 1])
        steps[run], strides[run] = _measure_run(times[rows], joins, intervals[rows], room, spare)
    return steps, strides
