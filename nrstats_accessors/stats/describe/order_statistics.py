"""The values at given places of each problem's sorted data.

Places count from 0, and are a table with a column for each problem. A fraction interpolates.
"""

from typing import NamedTuple, Self

import numpy as np

from nrstats_accessors.engine.ranks import Ordering, sort_runs
from nrstats_accessors.engine.runs import Runs, SlidingWindows
from nrstats_accessors.kernels.describe.selection import pick_from_sorted, select_from_runs
from nrstats_accessors.kernels.describe.sliding_order import select_from_windows
from nrstats_accessors.kernels.runtime import Array, Floats, Ints

_MOST_SELECTIONS = 2  # More take longer than one sort.


def places_of(probabilities: Floats, sizes: Ints) -> Floats:
    """Those of NumPy's default quantiles."""
    return np.multiply.outer(probabilities, np.maximum(sizes - 1.0, 0))


def order_statistics(runs: Runs, places: Floats) -> Floats:
    """NaN for a problem with no data."""
    if len(places) > _MOST_SELECTIONS:
        return of_sorted(sort_runs(runs["x"], runs.bounds), runs.bounds, places)
    found, spare = np.empty(places.shape), np.empty((2, runs.sizes.max(initial=0)))
    select_from_runs(runs["x"], runs.bounds, places, spare, found)
    return found


def of_sorted(ordered: Floats, bounds: Ints, places: Floats) -> Floats:
    found = np.empty(places.shape)
    pick_from_sorted(ordered, bounds, places, found)
    return found


class RankedWindows(NamedTuple):
    """All the rows in order and each one's rank, as the kernels of `sliding_order` take them."""

    ordered: Floats
    ranks: Ints
    starts: Ints
    stops: Ints

    @classmethod
    def of(cls, windows: SlidingWindows) -> Self:
        x = windows["x"]
        order, ranks = Ordering.of(x, np.array([0, x.size])).order, np.empty(x.size, np.int64)
        ranks[order] = np.arange(x.size)
        return cls(x[order], ranks, windows.starts, windows.stops)

    def empty_tree(self) -> Array:
        return np.zeros(2 << self.ranks.size.bit_length(), np.int32)

    def order_statistics(self, places: Floats) -> Floats:
        found = np.empty(places.shape)
        if found.size:
            select_from_windows(*self, self.empty_tree(), places, found)
        return found
