"""Sorting and ranking every run of a block at once. No value may be NaN."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..kernels import sorting
from ..kernels.runtime import Array, Bools, Floats, Ints, read_only

_LONGEST_COUNTED = 160


@dataclass(slots=True)
class Ordering:
    """Each run in rising order: its rows, counted from the run's start, and which tie the last."""

    order: Ints
    tied: Bools
    bounds: Ints

    @classmethod
    def of(cls, values: Floats, bounds: Ints) -> Self:
        values = read_only(values)
        sizes = bounds[1:] - bounds[:-1]
        longest = int(sizes.max(initial=0))
        row_bits = longest.bit_length()
        keys = np.empty(values.size, np.uint64)
        sorting.pack_keys(values.view(np.uint64), bounds, np.uint64(row_bits), keys)
        if longest * sizes.size == values.size and longest > 16:
            keys.reshape(sizes.size, longest).sort()
        else:
            keys.sort()
        order, tied = keys.view(np.int64), np.empty(values.size, np.bool_)
        sorting.unpack_keys(order, values, bounds, row_bits, tied)
        return cls(order, tied, bounds)

    @property
    def rows(self) -> Ints:
        """The order, counted from the start of the block."""
        if self.bounds.size == 2:
            return self.order
        return self.order + np.repeat(self.bounds[:-1], np.diff(self.bounds))

    def midranks(self) -> tuple[Floats, Floats]:
        """Ranks from 1 with ties sharing their mean, and each run's sum of t³ - t over its ties."""
        ranks, tie_sums = np.empty(self.order.size), np.empty(self.bounds.size - 1)
        sorting.midranks(self.order, self.tied, self.bounds, ranks, tie_sums)
        return read_only(ranks), tie_sums

    def lowest_ranks(self) -> Array:
        """How many values of the same run are smaller, as int32."""
        ranks = np.empty(self.order.size, np.int32)
        sorting.lowest_ranks(self.order, self.tied, self.bounds, ranks)
        return ranks


def sort_runs(values: Floats, bounds: Ints) -> Floats:
    """The values with each run in rising order."""
    sizes = bounds[1:] - bounds[:-1]
    longest = int(sizes.max(initial=0))
    if longest * sizes.size == values.size:
        return read_only(np.sort(values.reshape(sizes.size, longest)).reshape(-1))
    return read_only(values[Ordering.of(values, bounds).rows])


def lowest_ranks(values: Floats, bounds: Ints, longest: int) -> Array:
    """How many values of the same run are smaller, as int32, given the longest run's size."""
    if longest > _LONGEST_COUNTED:
        return Ordering.of(values, bounds).lowest_ranks()
    ranks = np.empty(values.size, np.int32)
    sorting.lowest_ranks_by_counting(values, bounds, ranks)
    return ranks
