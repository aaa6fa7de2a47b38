"""Moving rows about: closing up gaps, and gathering groups."""

import numpy as np

from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, kernel


@kernel
def count_kept(dropped: Bools) -> Ints:
    """The number of rows kept before each row, and after the last."""
    before = np.empty(dropped.size + 1, np.int64)
    kept = 0
    for row in range(dropped.size):
        before[row] = kept
        kept += not dropped[row]
    before[dropped.size] = kept
    return before


@kernel
def compact(values: Floats, kept_before: Ints) -> Floats:
    """Keep the counted rows. The next kept value overwrites a dropped one, so nothing branches."""
    kept = np.empty(kept_before[-1] + 1)
    for row in range(values.size):
        kept[np.uint64(kept_before[row])] = values[row]
    return kept[:-1]


@kernel
def transpose_slab(slab: Array, stride: int, out: Floats) -> None:
    """Copy lanes that lie side by side into a row of `out` each.

    Eight rows at a time are read along the lanes, and fill one cache line of each.
    """
    lanes, rows = out.shape
    for first in range(0, rows - 7, 8):
        for lane in range(lanes):
            for k in range(8):
                out[lane, np.uint64(first + k)] = slab[np.uint64((first + k) * stride + lane)]
    for row in range(rows - rows % 8, rows):
        for lane in range(lanes):
            out[lane, row] = slab[row * stride + lane]


@kernel
def take_rows(slab: Array, stride: int, rows: Ints, out: Floats) -> None:
    """Copy these rows of lanes that lie a stride apart into a row of `out` each."""
    for lane in range(len(out)):
        values, taken = slab[lane * stride :], out[lane]
        for i in range(rows.size):
            taken[i] = values[np.uint64(rows[i])]


@kernel
def shared_rows(first: Array, second: Array, first_kept: Array, second_kept: Array) -> int:
    """Copy out the rows where neither is negative, and count them. Needs one spare place."""
    kept = 0
    for row in range(first.size):
        first_kept[np.uint64(kept)], second_kept[np.uint64(kept)] = first[row], second[row]
        kept += (first[row] | second[row]) >= 0
    return kept


@kernel
def count_codes(codes: Ints, lowest: int, count: int) -> Ints:
    """How often each of `count` codes from `lowest` occurs, and then how many codes lie above."""
    sizes = np.zeros(count + 1, np.int64)
    for code in codes:
        if code >= lowest:
            sizes[min(np.uint64(code - lowest), np.uint64(count))] += 1
    return sizes


@kernel
def place_rows(codes: Ints, lowest: int, first_row: int, next_place: Ints, order: Ints) -> None:
    """The second half of a counting sort: put each row in its code's next free place."""
    for row in range(codes.size):
        if codes[row] >= lowest:
            code = np.uint64(codes[row] - lowest)
            order[np.uint64(next_place[code])] = first_row + row
            next_place[code] += 1


@kernel
def is_monotonic(x: Floats, bounds: Ints) -> bool:
    """Whether the positions that are not missing only rise, or only fall, in each run."""
    for run in range(bounds.size - 1):
        rises = falls = False
        previous = np.nan
        for position in x[bounds[run] : bounds[run + 1]]:
            rises |= position > previous
            falls |= position < previous
            previous = previous if np.isnan(position) else position
        if rises and falls:
            return False
    return True
