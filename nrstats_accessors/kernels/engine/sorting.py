"""Sorting by radix, in a time that depends neither on the data nor on vector instructions.

A key holds a value's leading bits, within its run's own range, above its row. Three counting
sorts order the keys. Values that those bits cannot tell apart are put in order afterwards.
"""

import numpy as np

from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, kernel

ROW_BITS = 31

_ROW_MASK = (1 << ROW_BITS) - 1
_MAGNITUDE = (1 << 63) - 1
_MANTISSA = (1 << 52) - 1
_WIDEST_DIGIT = 11
_SPARE_BITS = 11  # Beyond those that number the rows: they keep chance ties rare.
_LONGEST_INSERTION = 20


@kernel
def _bit_length(number: np.uint64) -> int:
    length = 0
    while number:
        number >>= np.uint64(1)
        length += 1
    return length


@kernel
def _ordered(bits: int, floor: int) -> int:
    """A float's bits as an integer in the same order, skipping the magnitudes up to `floor`."""
    magnitude = max((bits & _MAGNITUDE) - floor, 0)
    return -magnitude if bits < 0 else magnitude


@kernel
def _pack(bits: Ints, key_bits: int, keys: Ints) -> bool:
    """Write the keys, and say whether they hold the values exactly, as for small whole numbers."""
    # Between zero and the smallest value lie a thousand exponents, which would waste the key.
    floor, lowest, highest = _MAGNITUDE, _MAGNITUDE, -_MAGNITUDE
    for i in range(bits.size):
        floor = min(floor, ((bits[i] & _MAGNITUDE) - 1) & _MAGNITUDE)
        lowest = min(lowest, _ordered(bits[i], 0))
        highest = max(highest, _ordered(bits[i], 0))
    floor &= ~_MANTISSA
    lowest -= min(max(lowest, -floor), floor)
    highest -= min(max(highest, -floor), floor)
    shift = np.uint64(_bit_length(np.uint64(highest - lowest) >> np.uint64(key_bits)))
    lost = np.uint64(0)
    for i in range(bits.size):
        offset = np.uint64(_ordered(bits[i], floor) - lowest)
        lost |= offset - (offset >> shift << shift)
        keys[i] = np.int64(offset >> shift << np.uint64(ROW_BITS)) | i
    return not lost


@kernel
def _distribute(keys: Ints, shift: int, mask: int, places: Array, out: Ints) -> None:
    for i in range(keys.size):
        digit = np.uint64((keys[i] >> shift) & mask)
        out[places[digit]] = keys[i]
        places[digit] += np.uint32(1)


@kernel
def _sort_keys(bits: Ints, counts: Array, spare: Ints, keys: Ints) -> bool:
    width = min((_bit_length(np.uint64(bits.size)) + _SPARE_BITS + 2) // 3, _WIDEST_DIGIT)
    mask = (1 << width) - 1
    exact = _pack(bits, 3 * width, spare)
    low, middle, high = counts[0], counts[1], counts[2]
    for digit in range(mask + 1):
        low[digit] = middle[digit] = high[digit] = 0
    for i in range(spare.size):
        leading = spare[i] >> ROW_BITS
        low[np.uint64(leading & mask)] += np.uint32(1)
        middle[np.uint64((leading >> width) & mask)] += np.uint32(1)
        high[np.uint64((leading >> 2 * width) & mask)] += np.uint32(1)
    before_low = before_middle = before_high = 0
    for digit in range(mask + 1):
        low[digit], before_low = before_low, before_low + low[digit]
        middle[digit], before_middle = before_middle, before_middle + middle[digit]
        high[digit], before_high = before_high, before_high + high[digit]
    for place in range(3):
        source, target = (keys, spare) if place == 1 else (spare, keys)
        _distribute(source, ROW_BITS + place * width, mask, counts[place], target)
    return exact


@kernel
def _already_rising(values: Floats, rows: Ints, tied: Bools) -> bool:
    """Take the rows as they stand, for as long as they are in order."""
    for i in range(values.size):
        if i and values[i] < values[i - 1]:
            return False
        rows[i], tied[i] = i, i > 0 and values[i] == values[i - 1]
    return True


@kernel
def _insertion_sort(rows: Ints, values: Floats, tied: Bools, first: int, last: int) -> bool:
    """Order a short stretch by insertion, and mark its ties. False if it is still out of order."""
    if last - first <= _LONGEST_INSERTION:
        for i in range(first + 1, last):
            row, place = rows[i], i
            while place > first and values[rows[place - 1]] > values[row]:
                rows[place] = rows[place - 1]
                place -= 1
            rows[place] = row
    for i in range(first + 1, last):
        previous, value = values[rows[i - 1]], values[rows[i]]
        if previous > value:
            return False
        tied[i] = previous == value
    return True


@kernel
def sort_rows(
    values: Floats, bits: Ints, bounds: Ints, spare: Ints, order: Ints, tied: Bools
) -> Ints:
    """Write each run's rows in rising order, and mark each value that equals the one before.

    Returns the start, stop and run's start of each long stretch whose values lie too close
    together for the keys. Those remain to be sorted, as runs of their own.
    """
    counts = np.empty((3, 1 << _WIDEST_DIGIT), np.uint32)
    unsorted, found = np.empty((values.size // _LONGEST_INSERTION + 1, 3), np.int64), 0
    for run in range(bounds.size - 1):
        start, stop = bounds[run], bounds[run + 1]
        rows, flags, run_values = order[start:stop], tied[start:stop], values[start:stop]
        if _already_rising(run_values, rows, flags):
            continue
        exact = False
        if rows.size <= _LONGEST_INSERTION:
            for i in range(rows.size):
                rows[i] = i
        else:
            exact = _sort_keys(bits[start:stop], counts, spare[: rows.size], rows)
        later, later_flags = rows[1:], flags[1:]
        flags[0], unresolved = False, 0
        for i in range(later.size):
            later_flags[i] = same_key = (rows[i] ^ later[i]) >> ROW_BITS == 0
            unresolved += same_key
        for i in range(rows.size):
            rows[i] &= _ROW_MASK
        first = 0
        while unresolved and not exact:
            while not later_flags[np.uint64(first)]:
                first += 1
            last = end_of_tie(flags, first)
            if not _insertion_sort(rows, run_values, flags, first, last):
                unsorted[found, 0], unsorted[found, 1] = start + first, start + last
                unsorted[found, 2] = start
                found += 1
            unresolved -= last - first - 1
            first = last
    return unsorted[:found]


@kernel
def end_of_tie(tied: Bools, start: int) -> int:
    stop = start + 1
    while stop < tied.size and tied[stop]:
        stop += 1
    return stop


@kernel
def midranks(order: Ints, tied: Bools, bounds: Ints, ranks: Floats, tie_sums: Floats) -> None:
    """Write each run's ranks, ties sharing their mean, and its sum of t**3 - t over the ties."""
    for run in range(bounds.size - 1):
        first, last = bounds[run], bounds[run + 1]
        rows, flags, run_ranks = order[first:last], tied[first:last], ranks[first:last]
        tie_sum = 0.0
        start = 0
        while start < rows.size:
            stop = end_of_tie(flags, start)
            if stop == start + 1:
                run_ranks[np.uint64(rows[start])] = stop
            else:
                for place in range(start, stop):
                    run_ranks[np.uint64(rows[place])] = (start + stop + 1) / 2
                count = float(stop - start)
                tie_sum += count * count * count - count
            start = stop
        tie_sums[run] = tie_sum


@kernel
def min_ranks(order: Ints, tied: Bools, bounds: Ints, ranks: Array) -> None:
    """Write for each value how many values of its run are smaller."""
    for run in range(bounds.size - 1):
        first, last = bounds[run], bounds[run + 1]
        rows, flags, run_ranks = order[first:last], tied[first:last], ranks[first:last]
        smaller = 0
        for place in range(rows.size):
            smaller = smaller if flags[place] else place
            run_ranks[np.uint64(rows[place])] = smaller
