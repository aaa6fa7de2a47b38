"""The slopes between pairs of points that lie between two values, without visiting the others.

Order the points by their residuals y - b·x. As b rises, two points change places just when it
passes their slope. So the pairs with slopes between two values are the inversions between the
two orders.
"""

import numpy as np

from nrstats_accessors.kernels.engine.random import uniform
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, kernel

_SPLITTER = 2.0**27 + 1


@kernel
def _halves(value: float) -> tuple[float, float]:
    """Two parts of 26 bits, whose products are exact."""
    scaled = _SPLITTER * value
    high = scaled - (scaled - value)
    return high, value - high


@kernel
def _exact_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    b_part = total - a
    return total, (a - (total - b_part)) + (b - b_part)


@kernel
def residuals(x: Floats, y: Floats, slope: float, rounded: Floats, rest: Floats) -> None:
    """Write y - slope·x in twice the precision, so that rounding puts no pair on the wrong side."""
    b_high, b_low = _halves(slope)
    for i in range(x.size):
        x_high, x_low = _halves(x[i])
        product = slope * x[i]
        lost = ((b_high * x_high - product) + b_high * x_low + b_low * x_high) + b_low * x_low
        total, error = _exact_sum(y[i], -product)
        rounded[i], rest[i] = _exact_sum(total, error - lost)


@kernel
def _drawn_number(stream: np.uint64, draw: int, step: float) -> int:
    """One pair from each stretch of `step` pairs, so that the draws come in rising order."""
    return int((draw + uniform(stream, draw)) * step)


@kernel
def sample_pairs(x: Floats, y: Floats, bounds: Ints, pairs: int, key: int, out: Floats) -> int:
    """Draw slopes evenly from all the `pairs` within runs of rising x; return how many."""
    stream, step = np.uint64(key), pairs / out.size
    count = passed = 0
    number = _drawn_number(stream, 0, step)
    for run in range(bounds.size - 1):
        later, stop = bounds[run], bounds[run + 1]
        for i in range(bounds[run], stop):
            while later < stop and x[later] <= x[i]:
                later += 1
            while count < out.size and number < passed + stop - later:
                j = later + number - passed
                out[count] = (y[j] - y[i]) / (x[j] - x[i])
                count += 1
                number = _drawn_number(stream, count, step)
            passed += stop - later
    return count


@kernel
def places_in(first: Array, second: Array) -> Array:
    """For each point in the first order, its place in the second."""
    place_of, places = np.empty(first.size, np.int32), np.empty(first.size, np.int32)
    for place in range(second.size):
        place_of[np.uint32(second[place])] = place
    for place in range(first.size):
        places[place] = place_of[np.uint32(first[place])]
    return places


@kernel
def sample_inversions(
    x: Floats, y: Floats, places: Array, pairs: int, key: int, out: Floats
) -> int:
    """Draw slopes evenly from the `pairs` inversions of `places`; return how many.

    The points x and y stand at those places. A Fenwick tree counts the places met so far.
    """
    stream, step = np.uint64(key), pairs / out.size
    top = 1
    while top <= places.size:
        top *= 2
    tree = np.zeros(top, np.int32)
    count = passed = 0
    number = _drawn_number(stream, 0, step)
    for met in range(places.size):
        i = np.int64(places[met])
        lower, node = 0, i
        while node:
            lower += tree[np.uint64(node)]
            node &= node - 1
        while count < out.size and number < passed + met - lower:
            rank, j, stride = lower + number - passed, 0, top // 2
            while stride:
                held = tree[np.uint64(j + stride)]
                beyond = held <= rank
                rank -= held * beyond
                j += stride * beyond
                stride >>= 1
            out[count] = (y[j] - y[i]) / (x[j] - x[i])
            count += 1
            number = _drawn_number(stream, count, step)
        passed += met - lower
        node = i + 1
        while node < top:
            tree[np.uint64(node)] += 1
            node += node & -node
    return count


@kernel
def list_inversions(x: Floats, y: Floats, places: Array, out: Floats) -> int:
    """Write the slope of each inversion as an insertion sort undoes it; return how many."""
    count = 0
    for met in range(1, places.size):
        i, hole = np.uint32(places[met]), met
        while hole and places[np.uint64(hole - 1)] > i and count < out.size:
            j = np.uint32(places[np.uint64(hole - 1)])
            out[np.uint64(count)] = (y[j] - y[i]) / (x[j] - x[i])
            count += 1
            places[np.uint64(hole)] = j
            hole -= 1
        places[np.uint64(hole)] = i
    return count
