"""Order statistics without a sort, in a time that follows the number of values."""

import numpy as np

from nrstats_accessors.kernels.runtime import (
    Floats,
    Ints,
    allocation_free_kernel,
    kernel,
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


@kernel
def quantiles_of_runs(x: Floats, bounds: Ints, probability: float, spare: Floats) -> Floats:
    quantiles = np.empty(bounds.size - 1)
    for i in range(quantiles.size):
        values, quantiles[i] = x[bounds[i] : bounds[i + 1]], np.nan
        if values.size:
            place = probability * (values.size - 1)
            low, high = neighbours_at(values, int(place), spare)
            quantiles[i] = between(low, high, place - int(place))
    return quantiles
