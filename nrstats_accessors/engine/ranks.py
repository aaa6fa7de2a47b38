"""Sorting and ranking every run of a block at once. No value may be NaN."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nrstats_accessors.engine.runs import concatenated_ranges
from nrstats_accessors.kernels.engine import short_ranks, sorting
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, read_only
from nrstats_accessors.machine import numpy_sorts_quickly

_LONGEST_IN_REGISTERS = 256


@dataclass(slots=True)
class Ordering:
    """Each run in rising order: its rows, counted from the run's start, and which tie the last."""

    order: Ints
    tied: Bools
    bounds: Ints

    @classmethod
    def of(cls, values: Floats, bounds: Ints) -> Self:
        values = read_only(values)
        longest = int((bounds[1:] - bounds[:-1]).max(initial=0))
        if longest >> sorting.ROW_BITS:
            raise ValueError(f"Cannot rank {longest} values at once; the limit is 2**31 - 1.")
        order, tied = np.empty(values.size, np.int64), np.empty(values.size, np.bool_)
        spare = np.empty(longest, np.int64)
        unsorted = sorting.sort_rows(values, values.view(np.int64), bounds, spare, order, tied)
        if unsorted.size:  # Each round narrows the range by a key's width, so few are needed.
            starts, stops, run_starts = unsorted.T
            places, inner_bounds = concatenated_ranges(starts, stops)
            rows = order[places]
            inner = cls.of(values[rows + np.repeat(run_starts, stops - starts)], inner_bounds)
            order[places], tied[places] = rows[inner.rows], inner.tied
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

    def min_ranks(self) -> Array:
        """How many values of the same run are smaller, as int32."""
        ranks = np.empty(self.order.size, np.int32)
        sorting.min_ranks(self.order, self.tied, self.bounds, ranks)
        return ranks


def sort_runs(values: Floats, bounds: Ints) -> Floats:
    """The values with each run in rising order."""
    sizes = bounds[1:] - bounds[:-1]
    longest = int(sizes.max(initial=0))
    if (
        longest <= _LONGEST_IN_REGISTERS or numpy_sorts_quickly()
    ) and longest * sizes.size == values.size:
        return read_only(np.sort(values.reshape(sizes.size, longest)).reshape(-1))
    return read_only(values[Ordering.of(values, bounds).rows])


def min_ranks(values: Floats, bounds: Ints, longest: int) -> Array:
    """How many values of the same run are smaller, as int32, given the longest run's size."""
    if bounds.size > 2 and _repeats_one_run(values, bounds.size - 1, longest):
        return np.tile(min_ranks(values[:longest], bounds[:2], longest), bounds.size - 1)
    if longest > short_ranks.LONGEST:
        return Ordering.of(values, bounds).min_ranks()
    ranks = np.empty(values.size, np.int32)
    short_ranks.min_ranks_by_counting(values, bounds, ranks)
    return ranks


def _repeats_one_run(values: Floats, count: int, longest: int) -> bool:
    """As when one series meets every cell of a grid."""
    if not values.size or count * longest != values.size or values[0] != values[longest]:
        return False
    return np.array_equal(values[:-longest], values[longest:])
