"""Ranking short runs by comparing every pair, which in vector registers beats a sort."""

import numpy as np

from nrstats_accessors.kernels.runtime import Array, Floats, Ints, in_numpy, kernel

LONGEST = 192

_VECTOR_WIDTH = 16


def _count_smaller_at_once(keys: Array, size: int, padded: int, counts: Array) -> None:
    counts[:padded] = (keys[:size] < keys[:padded, None]).sum(axis=1)


@in_numpy(_count_smaller_at_once)
@kernel
def _count_smaller(keys: Array, size: int, padded: int, counts: Array) -> None:
    for i in range(padded):
        counts[i] = 0
    for j in range(0, size, 8):
        a, b, c, d = keys[j], keys[j + 1], keys[j + 2], keys[j + 3]
        e, f, g, h = keys[j + 4], keys[j + 5], keys[j + 6], keys[j + 7]
        for i in range(padded):
            key = keys[i]
            first_half = (a < key) + (b < key) + (c < key) + (d < key)
            counts[i] += first_half + (e < key) + (f < key) + (g < key) + (h < key)


@kernel
def _ties_are_real(values: Floats, ranks: Array, holders: Floats) -> bool:
    for i in range(values.size):
        holders[np.uint32(ranks[i])] = values[i]
    real = True
    for i in range(values.size):
        real &= holders[np.uint32(ranks[i])] == values[i]
    return real


@kernel
def min_ranks_by_counting(values: Floats, bounds: Ints, ranks: Array) -> None:
    """Write for each value how many values of its run are smaller.

    Twice as many float32 fit in a register. Rounding to them can only make false ties, and a
    run that has any is counted again in full precision.
    """
    keys, counts = np.empty(LONGEST, np.float32), np.empty(LONGEST, np.int32)
    holders = np.empty(LONGEST)
    for run in range(bounds.size - 1):
        own, own_ranks = values[bounds[run] : bounds[run + 1]], ranks[bounds[run] : bounds[run + 1]]
        size = own.size
        padded = -(-size // _VECTOR_WIDTH) * _VECTOR_WIDTH
        for i in range(size):
            keys[i] = own[i] - own[0]
        for i in range(size, padded):
            keys[i] = np.inf
        _count_smaller(keys, size, padded, counts)
        ordered_pairs = 0
        for i in range(size):
            own_ranks[i] = counts[i]
            ordered_pairs += counts[i]
        if ordered_pairs < size * (size - 1) // 2 and not _ties_are_real(own, own_ranks, holders):
            for i in range(size):
                smaller = 0
                for j in range(size):
                    smaller += own[j] < own[i]
                own_ranks[i] = smaller
