"""Order statistics of the slopes between pairs of points, for runs short enough to hold them all.

Each slope gets a 16-bit key that rises with it. Counting the keys below a trial is so fast in
vector registers that a search by counts beats a histogram, and leaves few slopes to choose among.
"""

import numpy as np

from nrstats_accessors.kernels.engine.random import below
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, in_numpy, kernel, work
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH, load, store

_KEYS = 2**15 - 1  # The next value pads the keys to whole stretches.
_STRETCH = 128
_LONGEST_COUNT = 2**15  # So that a count fits in 16 bits too.
_SAMPLE = 15
_FEW = 10
_MOST_SECANTS = 10
_STREAM = np.uint64(0)


@kernel
def _write_slopes(x: Floats, y: Floats, size: int, slopes: Floats, count: int) -> int:
    """Append the slopes between points in rising x, leaving out the pairs that tie in x.

    All three arrays need a vector's room to spare.
    """
    later = 0
    for i in range(size):
        x0, y0 = x[i], y[i]
        while later < size and x[later] <= x0:
            later += 1
        for j in range(later, size, VECTOR_WIDTH):
            quotients = (load(y, j) - y0) / (load(x, j) - x0)
            store(slopes, count + j - later, quotients)
        count += size - later
    return count


@kernel
def _write_keys(slopes: Floats, sample: Floats, keys: Array) -> None:
    """The middle of a small sample spans the middle quarter of the keys."""
    for i in range(_SAMPLE):
        drawn = slopes[below(_STREAM, i, slopes.size)]
        for j in range(i):  # An insertion sort with no branch to mispredict.
            sample[j], drawn = min(sample[j], drawn), max(sample[j], drawn)
        sample[i] = drawn
    center, width = sample[_SAMPLE // 2], sample[-3] - sample[2]
    if not width < np.inf:
        center, width = 0.0, 1.0
    scale = _KEYS / 4 / max(width, 1e-300)
    for i in range(slopes.size):
        key = (slopes[i] - center) * scale + _KEYS / 2
        key = key if key > 0.0 else 0.0
        keys[i] = np.int32(key if key < _KEYS - 1.0 else _KEYS - 1.0)
    for i in range(slopes.size, keys.size):
        keys[i] = _KEYS


@in_numpy(lambda keys, limit: int(np.count_nonzero(keys < limit)))
@kernel
def _count_below(keys: Array, limit: int) -> int:
    total, short_limit = 0, np.int16(limit)
    for start in range(0, keys.size, _LONGEST_COUNT):
        count = np.uint16(0)
        for i in range(start, min(start + _LONGEST_COUNT, keys.size)):
            count = np.uint16(count + np.uint16(keys[np.uint64(i)] < short_limit))
        total += int(count)
    return total


@kernel
def _enclose(keys: Array, size: int, rank: int) -> tuple[int, int, int]:
    """A range of keys that holds the rank and few others, and the count of keys below it."""
    low, high, below_low, below_high = 0, _KEYS, 0, size
    # The secant method, starting from what the sample that scaled the keys implies.
    last, below_last, keys_per_slope, step = _KEYS // 2, size // 2, _KEYS / (3 * size), 0
    while below_high - below_low > _FEW and high - low > 1:
        # Aim just past the rank, so as to bring in the farther end.
        aim = rank + (3 if below_high - rank > rank - below_low else -2)
        trial = last + int((aim - below_last) * keys_per_slope)
        trial += (trial == low) - (trial == high)
        if step >= _MOST_SECANTS or not low < trial < high:
            trial = (low + high) // 2
        count = _count_below(keys, trial)
        if count <= rank:
            low, below_low = trial, count
        else:
            high, below_high = trial, count
        if step and abs(count - below_last) > _FEW:
            keys_per_slope = (trial - last) / (count - below_last)
        last, below_last, step = trial, count, step + 1
    return low, high, below_low


def _gather_at_once(slopes: Floats, keys: Array, low: int, high: int, out: Floats) -> int:
    chosen = np.flatnonzero((keys >= low) & (keys < high))
    out[: chosen.size] = slopes[chosen]
    return chosen.size


@in_numpy(_gather_at_once)
@kernel
def _gather(slopes: Floats, keys: Array, low: int, high: int, out: Floats) -> int:
    """Copy out the slopes in a range of keys, skipping the stretches that have none."""
    count, first, width = 0, np.int16(low), np.uint16(high - low)
    for start in range(0, keys.size, _STRETCH):
        found = False
        for i in range(_STRETCH):
            found |= bool(np.uint16(keys[np.uint64(start + i)] - first) < width)
        if found:
            for i in range(_STRETCH):
                out[np.uint64(count)] = slopes[np.uint64(start + i)]
                count += bool(np.uint16(keys[np.uint64(start + i)] - first) < width)
    return count


@in_numpy(lambda values, rank: np.partition(values, rank)[rank])
@kernel
def _select(values: Floats, rank: int) -> float:
    """The value of this rank, by partitioning in place about random pivots."""
    start, stop, draw = 0, values.size, 0
    while True:
        pivot = values[start + below(_STREAM, draw, stop - start)]
        draw += 1
        smaller = equal = 0
        for i in range(start, stop):
            value, place = values[np.uint64(i)], np.uint64(start + smaller)
            values[np.uint64(i)] = values[place]
            values[place] = value
            smaller += value < pivot
            equal += value == pivot
        if rank < start + smaller:
            stop = start + smaller
        elif rank < start + smaller + equal or not equal:
            return pivot
        else:
            start += smaller
            for i in range(start, stop):
                value = values[np.uint64(i)]
                values[np.uint64(i)] = values[np.uint64(start)]
                values[np.uint64(start)] = value
                start += value == pivot


@work(lambda problems, most_pairs: problems.size * (2 * most_pairs + 1000))
@kernel
def select_among_all(
    x: Floats,
    y: Floats,
    bounds: Ints,
    firsts: Ints,
    problems: Ints,
    most_pairs: int,
    ranks: Ints,
    found: Floats,
) -> None:
    """Write the slopes of each problem's row of `ranks`, counted from 0.

    Problem i pools the slopes within the runs ``firsts[i]:firsts[i + 1]``, each in rising x.
    """
    room = most_pairs + _STRETCH
    slopes, near, all_keys = np.empty(room), np.empty(room), np.empty(room, np.int16)
    sample, longest = np.empty(_SAMPLE), 0
    for run in range(bounds.size - 1):
        longest = max(longest, bounds[run + 1] - bounds[run])
    padded_x, padded_y = np.zeros(longest + VECTOR_WIDTH), np.zeros(longest + VECTOR_WIDTH)
    for problem in problems:
        count = 0
        for run in range(firsts[problem], firsts[problem + 1]):
            own_x, own_y = x[bounds[run] : bounds[run + 1]], y[bounds[run] : bounds[run + 1]]
            for i in range(own_x.size):
                padded_x[i], padded_y[i] = own_x[i], own_y[i]
            count = _write_slopes(padded_x, padded_y, own_x.size, slopes, count)
        keys = all_keys[: -(-count // _STRETCH) * _STRETCH]
        _write_keys(slopes[:count], sample, keys)
        before = size = 0
        for k in range(ranks.shape[1]):
            rank = ranks[problem, k]
            if not before <= rank < before + size:
                low, high, before = _enclose(keys, count, rank)
                size = _gather(slopes, keys, low, high, near)
            found[problem, k] = _select(near[:size], rank - before)
