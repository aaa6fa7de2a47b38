"""Order statistics of sliding windows.

The rows are sorted once. A binary tree over their ranks counts those in the window, so adding a
row, dropping one and finding the value of a rank each take O(log) steps. Node 1 is the root, the
children of node p are 2p and 2p + 1, and rank r is leaf ``leaves + r``.
"""

import numpy as np

from nrstats_accessors.kernels.describe.order_statistics import mode_of
from nrstats_accessors.kernels.describe.selection import between
from nrstats_accessors.kernels.runtime import (
    Array,
    Floats,
    Ints,
    allocation_free_kernel,
    inner_step,
    kernel,
    work,
)


@inner_step
def _count_in(counts: Array, rank: int, change: int) -> None:
    node = np.uint64(counts.size // 2 + rank)
    while node:
        counts[node] += change
        node >>= np.uint64(1)


@inner_step
def _rank_at(counts: Array, place: int) -> int:
    """The rank among all rows of the window's value that has so many before it."""
    node, leaves = 1, counts.size // 2
    while node < leaves:
        left = counts[np.uint64(2 * node)]
        beyond = int(place >= left)
        node, place = 2 * node + beyond, place - (left & -beyond)
    return node - leaves


@inner_step
def _value_at(ordered: Floats, counts: Array, place: int) -> float:
    return ordered[np.uint64(_rank_at(counts, place))]


@inner_step
def _interpolated(ordered: Floats, counts: Array, place: float) -> float:
    low = _value_at(ordered, counts, int(place))
    if place == int(place):
        return low
    return between(low, _value_at(ordered, counts, int(place) + 1), place - int(place))


@work(lambda ranks, out: 20 * (ranks.size + out.size))
@allocation_free_kernel
def select_from_windows(
    ordered: Floats,
    ranks: Ints,
    starts: Ints,
    stops: Ints,
    counts: Array,
    places: Floats,
    out: Floats,
) -> None:
    """The values at each window's `places`, as in `selection`. The `counts` must start at zero."""
    oldest = newest = 0
    for i in range(starts.size):
        for row in range(newest, stops[i]):
            _count_in(counts, ranks[row], 1)
        for row in range(oldest, starts[i]):
            _count_in(counts, ranks[row], -1)
        oldest, newest = starts[i], stops[i]
        for k in range(len(places)):
            out[k, i] = _interpolated(ordered, counts, places[k, i]) if counts[1] else np.nan


@allocation_free_kernel
def _nearest(
    ordered: Floats, counts: Array, center: float, count: int, guess: int
) -> tuple[int, float]:
    """The first of the `count` values nearest the center, which are neighbours, and their reach.

    The search widens from the last window's answer, which is seldom far off.
    """
    low, high, stride = 0, counts[1] - count, 1
    while low < high:
        first = guess if low <= guess < high else (low + high) // 2
        below = center - _value_at(ordered, counts, first)
        if below > _value_at(ordered, counts, first + count) - center:
            low, guess = first + 1, first + stride
        else:
            high, guess = first, first - stride
        stride = min(2 * stride, counts.size)
    lowest, highest = _value_at(ordered, counts, low), _value_at(ordered, counts, low + count - 1)
    return low, max(center - lowest, highest - center)


@work(lambda ranks, mads: 20 * ranks.size + 150 * mads.size)
@allocation_free_kernel
def median_deviations_of_windows(
    ordered: Floats, ranks: Ints, starts: Ints, stops: Ints, counts: Array, mads: Floats
) -> None:
    """Replace each window's median by the median distance from it."""
    oldest = newest = first = 0
    for i in range(starts.size):
        for row in range(newest, stops[i]):
            _count_in(counts, ranks[row], 1)
        for row in range(oldest, starts[i]):
            _count_in(counts, ranks[row], -1)
        oldest, newest = starts[i], stops[i]
        median, size, mads[i] = mads[i], stops[i] - starts[i], np.nan
        if np.isfinite(median):
            first, inner = _nearest(ordered, counts, median, (size + 1) // 2, first)
            outer = (
                inner if size % 2 else _nearest(ordered, counts, median, size // 2 + 1, first)[1]
            )
            mads[i] = between(inner, outer, 0.5)


@inner_step
def _shifted(count: int, distance: float) -> float:
    return count * distance if count else 0.0


@allocation_free_kernel
def _sum_up(ordered: Floats, counts: Array, sums: Floats, rank: int, change: int) -> None:
    """Also keep each node's sums of distances from its lowest rank's value, and its highest's.

    They are made anew from the children's, so a spike is forgotten as soon as it has left.
    """
    leaves, last = counts.size // 2, ordered.size - 1
    node, span = leaves + rank, 1
    counts[node] += change
    while node > 1:
        left = node & ~1
        first, node = left * span - leaves, node >> 1
        right, end = min(first + span, last), min(first + 2 * span - 1, last)
        counts[node] += change
        rise = _shifted(counts[left + 1], ordered[right] - ordered[first])
        fall = _shifted(counts[left], ordered[end] - ordered[min(first + span - 1, last)])
        sums[node, 0] = sums[left, 0] + sums[left + 1, 0] + rise
        sums[node, 1] = sums[left, 1] + sums[left + 1, 1] + fall
        span *= 2


@work(lambda ranks: 100 * ranks.size)
@allocation_free_kernel
def mean_deviations_of_windows(
    ordered: Floats,
    ranks: Ints,
    starts: Ints,
    stops: Ints,
    counts: Array,
    sums: Floats,
    out: Floats,
) -> None:
    """The mean distance from the median, which is also that from either middle value."""
    oldest = newest = 0
    leaves, last = counts.size // 2, ordered.size - 1
    for i in range(starts.size):
        for row in range(newest, stops[i]):
            _sum_up(ordered, counts, sums, ranks[row], 1)
        for row in range(oldest, starts[i]):
            _sum_up(ordered, counts, sums, ranks[row], -1)
        oldest, newest, out[i] = starts[i], stops[i], np.nan
        if counts[1]:
            rank = _rank_at(counts, (counts[1] - 1) // 2)
            middle, node, span = ordered[rank], leaves + rank, 1
            total = middle - middle
            while node > 1:
                other, is_below = node ^ 1, node & 1
                nearest = min(other * span - leaves + is_below * (span - 1), last)
                distance = abs(ordered[nearest] - middle)
                total += sums[other, is_below] + _shifted(counts[other], distance)
                node, span = node >> 1, 2 * span
            out[i] = total / counts[1]


@kernel
def _place_of(window: Floats, size: int, value: float) -> int:
    low, high = 0, size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if window[np.uint64(middle)] < value else (low, middle)
    return low


@work(lambda starts, stops: (stops - starts).sum())
@kernel
def modes_of_windows(
    x: Floats, starts: Ints, stops: Ints, first: Floats, window: Floats, modes: Floats
) -> None:
    """The half-sample mode must read every value, so it keeps each window in order.

    `first` is the first window, sorted, and `window` has room for the longest.
    """
    size, oldest, newest = first.size, starts[0], stops[0]
    for k in range(size):
        window[k] = first[k]
    for i in range(starts.size):
        for row in range(oldest, min(starts[i], newest)):
            later = window[_place_of(window, size, x[row]) : size]
            for k in range(later.size - 1):
                later[k] = later[k + 1]
            size -= 1
        for row in range(max(newest, starts[i]), stops[i]):
            later = window[_place_of(window, size, x[row]) : size + 1]
            for k in range(later.size - 1, 0, -1):
                later[np.uint64(k)] = later[np.uint64(k - 1)]
            later[0], size = x[row], size + 1
        oldest, newest = starts[i], stops[i]
        modes[i] = mode_of(window[:size]) if size else np.nan
