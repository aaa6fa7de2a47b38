"""Leaving out each row of a group in turn, and the skewness of what that changes."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.bootstrap.limits import ROUNDING
from nrstats_accessors.engine.bootstrap.resamples import Resamples
from nrstats_accessors.engine.cuts import Cut, Groups, Rows
from nrstats_accessors.engine.runs import bounds_of, concatenated_ranges
from nrstats_accessors.kernels.runtime import Floats, Ints

# A longer group is left out in this many random sets of rows. Variances and third moments add
# over a set, so the acceleration keeps its expected value, give or take about 0.001.
MOST_SETS = 1000


@dataclass(slots=True)
class LeaveOut(Cut):
    """Segment i is group ``owners[i]`` without its places ``starts[i]:stops[i]``."""

    groups: Groups
    owners: Ints
    starts: Ints
    stops: Ints

    @classmethod
    def nothing(cls, groups: Groups, owners: Ints) -> "LeaveOut":
        """These groups whole."""
        return cls(groups, owners, groups.bounds[owners], groups.bounds[owners])

    @property
    def count(self) -> int:
        return self.owners.size

    @property
    def sizes(self) -> Ints:
        bounds = self.groups.bounds
        return bounds[self.owners + 1] - bounds[self.owners] - (self.stops - self.starts)

    def take(self, segments: slice) -> tuple[Rows, Ints]:
        owners, bounds = self.owners[segments], self.groups.bounds
        starts = np.column_stack([bounds[owners], self.stops[segments]])
        stops = np.column_stack([self.starts[segments], bounds[owners + 1]])
        places, halves = concatenated_ranges(starts.ravel(), stops.ravel())
        return self.groups.rows_at(places), halves[::2].copy()


class Jackknife:
    """The sets to leave out of each group: the rows, blocks or clusters that it draws."""

    def __init__(self, resamples: Resamples) -> None:
        groups, edges, self._units = resamples.units
        self.counts = np.clip(self._units, 1, MOST_SETS)
        self._groups, self._edges, self._firsts = groups, edges, bounds_of(self._units)
        if (long := np.flatnonzero(self._units > MOST_SETS)).size:
            order, self._edges = np.array(groups.rows_at(np.arange(edges[-1]))), edges.copy()
            for group in long:
                first, last = self._firsts[group : group + 2]
                random = np.random.default_rng(resamples.keys[group])
                turn = first + random.permutation(last - first)
                places, ends = concatenated_ranges(edges[turn], edges[turn + 1])
                order[edges[first] : edges[last]] = order[places]
                self._edges[first : last + 1] = edges[first] + ends
            self._groups = Groups(order, groups.bounds)

    def cut(self, groups: Ints) -> LeaveOut:
        """Each of these groups, once without each of its sets."""
        counts = self.counts[groups]
        owners = np.repeat(groups, counts)
        numbers = np.arange(owners.size) - np.repeat(bounds_of(counts)[:-1], counts)
        starts, stops = (
            self._edges[self._firsts[owners] + k * self._units[owners] // self.counts[owners]]
            for k in (numbers, numbers + 1)
        )
        return LeaveOut(self._groups, owners, starts, stops)


def acceleration(*samples: tuple[Floats, Ints]) -> Floats:
    """Efron's acceleration, or NaN where leaving rows out changes nothing or gives no answer.

    For each independent sample, pass the jackknife's estimates, with the problems end to end
    along the last axis, and how many each problem has.
    """
    influences, largest = [], np.zeros(())
    for estimates, counts in samples:
        heads = bounds_of(counts)[:-1]
        changes = np.repeat(estimates[..., heads], counts, -1) - estimates
        changes[np.abs(changes) < ROUNDING * np.abs(estimates)] = 0
        changes -= np.repeat(np.add.reduceat(changes, heads, -1) / counts, counts, -1)
        changes *= np.repeat((counts - 1) / counts, counts)
        largest = np.maximum(largest, np.maximum.reduceat(np.abs(changes), heads, -1))
        influences.append((changes, counts, heads))
    squares = cubes = np.zeros(())
    for influence, counts, heads in influences:
        influence /= np.repeat(largest, counts, -1)  # Or the cubes could overflow or vanish.
        squares = squares + np.add.reduceat(influence * influence, heads, -1)
        cubes = cubes + np.add.reduceat(influence * influence * influence, heads, -1)
    return cubes / (6 * squares**1.5)
