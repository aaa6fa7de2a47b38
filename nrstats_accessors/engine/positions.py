"""Where the rows of a series lie: their order, the step, and which are repeats or neighbours.

Lags, autocorrelation, the smoothers and the trends all ask here, so they cannot disagree.
"""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import as_column, run_sums
from nrstats_accessors.kernels.engine.intervals import (
    FURTHEST_NEIGHBOUR,
    NEAREST_NEIGHBOUR,
    measure_intervals,
)
from nrstats_accessors.kernels.engine.rows import is_monotonic
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, read_only

# The column that gives each row's time, on any scale. It is infinite in a row that has none.
PLACE = "place"

_FEWEST_BURSTS = 5
# Random gaps leave shorter runs, and the ends of longer ones hardly count.
_SHORTEST_BURST, _LONGEST_BURST = 1.9, 30
_LEAST_PERIOD = 2.5  # In lengths of a burst.


@dataclass(frozen=True)
class Positions:
    """The positions of a block's runs.

    Rows at the same position, or very nearly so, make one *instant*. A run's *step* is the median
    interval between its instants, and NaN if it has only one. *Neighbours* lie about one *stride*
    apart. That is the step too, unless a tenth of the intervals share a much shorter length.

    `order` sorts the rows of each run, and is None if they lie so already.
    In that order, `intervals` says how many strides each row lies after the instant before it: 0 if
    it repeats that instant, and infinity if it is the first or has no position.
    """

    bounds: Ints
    order: Ints | None
    intervals: Floats
    steps: Floats
    strides: Floats

    @classmethod
    def of(cls, times: Array, bounds: Ints | None = None, joins: bool = True) -> Self:
        """Without `bounds`, the rows are one run. With `joins`, close stamps make one instant."""
        times = as_column(times)
        bounds = np.array([0, times.size]) if bounds is None else bounds
        if np.isnan(times).any():
            times = read_only(np.where(np.isnan(times), np.inf, times))
        sizes, order = np.diff(bounds), None
        if not never_falls(times, bounds):
            order = Ordering.of(times, bounds).rows
            times = read_only(times[order])
        room, intervals = np.empty((3, sizes.max(initial=0))), np.empty(times.size)
        steps, strides = measure_intervals(times, bounds, joins, room[0], room[1:], intervals)
        return cls(bounds, order, read_only(intervals), steps, strides)

    def ordered(self, values: Array) -> Array:
        return values if self.order is None else values[self.order]

    @functools.cached_property
    def has_repeats(self) -> bool:
        return not self.intervals.all()

    @property
    def follows_neighbour(self) -> Bools:
        """For each ordered row, whether the instant before it is its neighbour."""
        return (self.intervals > NEAREST_NEIGHBOUR) & (self.intervals < FURTHEST_NEIGHBOUR)

    @property
    def has_gaps(self) -> bool:
        """Whether any two instants that follow each other are no neighbours."""
        return bool(
            ((self.intervals > 0) & (self.intervals < np.inf) & ~self.follows_neighbour).any()
        )

    @property
    def neighbour_share(self) -> Floats:
        """The share of each run's intervals that lie between neighbours."""
        return run_sums(self.follows_neighbour, self.bounds) / (self.instant_counts - 1)

    @property
    def bursts(self) -> tuple[Floats, Floats]:
        """The mean length and period, in strides, of short runs of neighbours that lie far apart.

        The months of one season lie so. Both are NaN for a run that does not.
        """
        if not self.has_gaps:
            return np.full(self.steps.size, np.nan), np.full(self.steps.size, np.nan)
        count = self.instant_counts - run_sums(self.follows_neighbour, self.bounds)
        span = run_sums(np.nan_to_num(self.intervals, posinf=0), self.bounds) + 1
        length = self.instant_counts / count
        period = (span - length) / (count - 1)
        are_short = (length >= _SHORTEST_BURST) & (length <= _LONGEST_BURST)
        found = (count >= _FEWEST_BURSTS) & are_short & (period >= _LEAST_PERIOD * length)
        return np.where(found, length, np.nan), np.where(found, period, np.nan)

    @functools.cached_property
    def instant_bounds(self) -> Ints:
        """Between the instants, among the ordered rows."""
        return np.append(np.flatnonzero(self.intervals), self.intervals.size)

    @functools.cached_property
    def instants(self) -> "Positions":
        """The same runs, in order, with one row for each instant."""
        if not self.has_repeats:
            return replace(self, order=None)
        intervals = read_only(self.intervals[self.instant_bounds[:-1]])
        bounds = np.searchsorted(self.instant_bounds, self.bounds)
        return replace(self, bounds=bounds, order=None, intervals=intervals)

    @property
    def instant_counts(self) -> Ints:
        return np.diff(self.instants.bounds)

    @property
    def instant_of_row(self) -> Ints:
        """The number of each row's instant, in the rows' own order."""
        numbers = np.empty(self.intervals.size, np.int64)
        numbers[slice(None) if self.order is None else self.order] = np.cumsum(self.intervals > 0)
        return numbers - 1

    def means(self, values: Floats) -> Floats:
        """The mean of the values at each of the `instants`."""
        if not self.has_repeats:
            return as_column(self.ordered(values))
        sums = run_sums(self.ordered(values), self.instant_bounds)
        return read_only(sums / np.diff(self.instant_bounds))

    def squares_between(self, values: Floats) -> Floats:
        """The part of each run's sum of squares that the means at its instants account for."""
        squares = self.means(values) ** 2 * np.diff(self.instant_bounds)
        return run_sums(squares, self.instants.bounds)


def never_falls(times: Floats, bounds: Ints) -> bool:
    """Whether no position is less than the one before it in its run."""
    falls = np.zeros(times.size + 1, np.bool_)
    np.less(times[1:], times[:-1], out=falls[1:-1])
    falls[bounds] = False
    return not falls.any()


def runs_in_order(times: Floats, bounds: Ints) -> Bools:
    """Whether each run's positions only rise, or only fall."""
    if is_monotonic(as_column(times), bounds):
        return np.ones(bounds.size - 1, np.bool_)
    known = np.flatnonzero(~np.isnan(times))
    times, bounds = times[known], np.searchsorted(known, bounds)
    rises, falls = np.zeros((2, times.size + 1), np.bool_)
    rises[1:-1], falls[1:-1] = times[1:] > times[:-1], times[1:] < times[:-1]
    rises[bounds] = falls[bounds] = False
    return (run_sums(rises[:-1], bounds) == 0) | (run_sums(falls[:-1], bounds) == 0)


def check_finite_positions(x: Floats) -> None:
    if np.isinf(x).any():
        raise ValueError("x holds infinite positions. To leave a point out, make it NaN.")


def check_positions(x: Floats, bounds: Ints) -> None:
    check_finite_positions(x)
    if not is_monotonic(as_column(x), bounds):
        raise ValueError(
            "The positions (x, or else the index or coordinate) are out of order: they must only "
            "rise or only fall, unless they are times that all differ. If these are several "
            "series, group them. Otherwise sort them, or pass spacing= for even rows."
        )
