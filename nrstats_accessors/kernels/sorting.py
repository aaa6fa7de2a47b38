"""The two ends of an argsort whose middle is NumPy's vectorised sort of plain integers.

A key packs, from the top, the run's number, the leading bits of the value, and its row
in the run. Values that the leading bits cannot tell apart are put in order afterwards.
"""

import numpy as np

from .runtime import Array, Bools, Floats, Ints, kernel

_ONE = np.uint64(1)
_SIGN = np.uint64(1 << 63)


@kernel
def bit_length(number: np.uint64) -> np.uint64:
    length = np.uint64(0)
    while number:
        number >>= _ONE
        length += _ONE
    return length


@kernel
def _ordered_bits(bits: np.uint64) -> np.uint64:
    """Map a float's bits to an integer in the same order, with both zeros equal."""
    return np.uint64(0) - bits if bits & _SIGN else bits | _SIGN


@kernel
def pack_keys(bits: Array, bounds: Ints, row_bits: np.uint64, keys: Array) -> None:
    """Write a sort key for each value, given as its uint64 bits."""
    run_bits = max(bit_length(np.uint64(max(bounds.size - 2, 0))), _ONE)
    value_bits = np.uint64(64) - run_bits - row_bits
    for run in range(bounds.size - 1):
        values, packed = bits[bounds[run] : bounds[run + 1]], keys[bounds[run] : bounds[run + 1]]
        lowest, highest = ~np.uint64(0), np.uint64(0)
        for i in range(values.size):
            lowest = min(lowest, _ordered_bits(values[i]))
            highest = max(highest, _ordered_bits(values[i]))
        shift = bit_length((highest - lowest) >> value_bits)
        head = np.uint64(run) << (value_bits + row_bits)
        for i in range(values.size):
            leading = (_ordered_bits(values[i]) - lowest) >> shift
            packed[i] = head | (leading << row_bits) | np.uint64(i)


@kernel
def _heapsort(rows: Ints, values: Floats) -> None:
    unheaped, size = rows.size // 2, rows.size
    while size > 1:
        if unheaped:
            unheaped -= 1
        else:
            size -= 1
            rows[0], rows[size] = rows[size], rows[0]
        root = unheaped
        while 2 * root + 1 < size:
            child = 2 * root + 1
            if child + 1 < size and values[rows[child]] < values[rows[child + 1]]:
                child += 1
            if values[rows[root]] >= values[rows[child]]:
                break
            rows[root], rows[child] = rows[child], rows[root]
            root = child


@kernel
def _mark_ties(rows: Ints, values: Floats, tied: Bools) -> bool:
    """Mark each value that equals the one before, and say whether they are in order."""
    in_order = True
    for i in range(1, rows.size):
        previous, value = values[rows[i - 1]], values[rows[i]]
        in_order &= not previous > value
        tied[i] = previous == value
    return in_order


@kernel
def unpack_keys(keys: Ints, values: Floats, bounds: Ints, row_bits: int, tied: Bools) -> None:
    """Replace sorted keys by their rows within the run, and mark values equal to the one before."""
    row_mask = (1 << row_bits) - 1
    for run in range(bounds.size - 1):
        start, stop = bounds[run], bounds[run + 1]
        rows, flags = keys[start:stop], tied[start:stop]
        if rows.size == 0:
            continue
        later, later_flags = rows[1:], flags[1:]
        doubts = 0
        flags[0] = False
        for i in range(later.size):
            doubt = (rows[i] ^ later[i]) & ~row_mask == 0
            later_flags[i] = doubt
            doubts += doubt
        for i in range(rows.size):
            rows[i] &= row_mask
        first = 0
        while doubts:
            while not flags[first + 1]:
                first += 1
            end = end_of_tie(flags, first)
            while not _mark_ties(rows[first:end], values[start:stop], flags[first:end]):
                _heapsort(rows[first:end], values[start:stop])
            doubts -= end - first - 1
            first = end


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
def lowest_ranks(order: Ints, tied: Bools, bounds: Ints, ranks: Array) -> None:
    """Write for each value how many values of its run are smaller."""
    for run in range(bounds.size - 1):
        first, last = bounds[run], bounds[run + 1]
        rows, flags, run_ranks = order[first:last], tied[first:last], ranks[first:last]
        smaller = 0
        for place in range(rows.size):
            smaller = smaller if flags[place] else place
            run_ranks[np.uint64(rows[place])] = smaller


@kernel
def lowest_ranks_by_counting(values: Floats, bounds: Ints, ranks: Array) -> None:
    """As `lowest_ranks`, by comparing every pair: on short runs, vectors beat a sort."""
    for run in range(bounds.size - 1):
        run_values = values[bounds[run] : bounds[run + 1]]
        run_ranks = ranks[bounds[run] : bounds[run + 1]]
        for i in range(run_values.size):
            smaller = 0
            for j in range(run_values.size):
                smaller += run_values[j] < run_values[i]
            run_ranks[i] = smaller
