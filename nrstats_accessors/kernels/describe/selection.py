"""Order statistics: by selection, in a time that follows the number of values, or once sorted.

`places` count from 0, and have a column for each run. A fraction interpolates.
"""

import numpy as np

from nrstats_accessors.kernels.runtime import (
    Floats,
    Ints,
    allocation_free_kernel,
    kernel,
    work,
)

_MULTIPLIER = 6364136223846793005


@allocation_free_kernel
def between(low: float, high: float, fraction: float) -> float:
    if fraction == 0 or low == high:
        return low
    return low * (1 - fraction) + high * fraction


@allocation_free_kernel
def _least(values: Floats, least: float) -> float:
    for value in values:
        least = min(least, value)
    return least


@allocation_free_kernel
def neighbours_at(values: Floats, rank: int, spare: Floats) -> tuple[float, float]:
    """Quickselect: the value of a rank from 0, and the next or else infinity. None may be NaN.

    `spare` has two rows of the values' length.
    """
    above, side, state = np.inf, 0, np.uint64(values.size)
    part = spare[1, : values.size]
    for i in range(values.size):
        part[i] = values[i]
    while True:
        # A pivot from places that no pattern in the data is likely to follow.
        state = state * np.uint64(_MULTIPLIER) + np.uint64(1)
        size, drawn = np.uint64(part.size), state >> np.uint64(32)
        a, b, c = part[drawn * size >> np.uint64(32)], part[0], part[part.size - 1]
        pivot = max(min(a, b), min(max(a, b), c)) if drawn & np.uint64(7) else a
        dealt, low, high = spare[side, : part.size], 0, part.size - 1
        for i in range(part.size):  # Each value is written to both ends, so nothing branches.
            dealt[np.uint64(low)] = dealt[np.uint64(high)] = value = part[i]
            low += value < pivot
            high -= value > pivot
        if rank < low:
            part, above = dealt[:low], pivot
        elif rank > high:
            part, rank = dealt[high + 1 :], rank - (high + 1)
        else:
            return pivot, pivot if rank < high else _least(dealt[high + 1 :], above)
        side = 1 - side


@allocation_free_kernel
def select_from_runs(x: Floats, bounds: Ints, places: Floats, spare: Floats, out: Floats) -> None:
    for i in range(bounds.size - 1):
        values = x[bounds[i] : bounds[i + 1]]
        for k in range(len(places)):
            place, out[k, i] = places[k, i], np.nan
            if values.size:
                low, high = neighbours_at(values, int(place), spare)
                out[k, i] = between(low, high, place - int(place))


@allocation_free_kernel
def pick_from_sorted(ordered: Floats, bounds: Ints, places: Floats, out: Floats) -> None:
    for i in range(bounds.size - 1):
        values = ordered[bounds[i] : bounds[i + 1]]
        for k in range(len(places)):
            place, out[k, i] = places[k, i], np.nan
            if values.size:
                low, high = values[int(place)], values[min(int(place) + 1, values.size - 1)]
                out[k, i] = between(low, high, place - int(place))


@work(lambda ordered, places: ordered.size * len(places))
@kernel
def average_over_shares(ordered: Floats, weights: Floats, bounds: Ints, places: Floats) -> Floats:
    """The mean of the sorted values whose weights, laid end to end, span each place to the next."""
    means = np.full(places.shape, np.nan)
    for i in range(bounds.size - 1):
        values, ends = ordered[bounds[i] : bounds[i + 1]], np.empty(bounds[i + 1] - bounds[i])
        total = 0.0
        for row in range(values.size):
            ends[row] = total = total + weights[bounds[i] + row]
        for k in range(len(places) if values.size else 0):
            start = places[k, i]
            row = min(np.searchsorted(ends, start, side="right"), values.size - 1)
            first, rise = values[row], 0.0
            while row + 1 < values.size and ends[row] < start + 1:
                if values[row + 1] != values[row]:
                    rise += (values[row + 1] - values[row]) * (start + 1 - ends[row])
                row += 1
            means[k, i] = first + rise
    return means
