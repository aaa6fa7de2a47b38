"""Dealing a sample's rows to its levels, which are numbered from 0."""

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, Ints, kernel, work


@work(lambda bounds, count: bounds.size * count)
@kernel
def level_bounds(levels: Floats, bounds: Ints, count: int) -> Ints:
    """The bounds of every run's rows of the first level, then of the second, and so on."""
    runs = bounds.size - 1
    ends = np.zeros(count * runs + 1, np.int64)
    for run in range(runs):
        for level in levels[bounds[run] : bounds[run + 1]]:
            ends[np.uint64(int(level) * runs + run + 1)] += 1
    for cell in range(1, ends.size):
        ends[cell] += ends[cell - 1]
    return ends


@kernel
def in_level_order(values: Floats, levels: Floats, bounds: Ints, cell_bounds: Ints) -> Floats:
    """The values laid out as `level_bounds` says, each level's in the order of their rows."""
    runs = bounds.size - 1
    dealt, next_place = np.empty(values.size), cell_bounds.copy()
    for run in range(runs):
        own, own_levels = (
            values[bounds[run] : bounds[run + 1]],
            levels[bounds[run] : bounds[run + 1]],
        )
        for row in range(own.size):
            cell = np.uint64(int(own_levels[row]) * runs + run)
            dealt[np.uint64(next_place[cell])] = own[row]
            next_place[cell] += 1
    return dealt
