"""Ways to cut rows into segments: whole, by group, by window and by resample.

A cut lists the rows of a few segments on demand, so windows and resamples are never all held.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ..kernels.random import resample_rows
from ..kernels.rows import count_codes, place_rows
from ..kernels.runtime import Array, Bools, Ints, read_only
from ..kernels.threads import spans, thread_map
from .runs import bounds_of, concatenated_ranges

Rows = Ints | slice

_LEAST_ROWS_PER_SORT = 2**18
_MOST_SORTS = 4


class Cut(ABC):
    @property
    @abstractmethod
    def count(self) -> int:
        """The number of segments."""

    @property
    @abstractmethod
    def sizes(self) -> Ints:
        """The number of rows in each segment."""

    @abstractmethod
    def take(self, segments: slice) -> tuple[Rows, Ints]:
        """The rows of these segments end to end, and the bounds between them."""


@dataclass(slots=True)
class Whole(Cut):
    """One segment with every row."""

    rows: int

    @property
    def count(self) -> int:
        return 1

    @property
    def sizes(self) -> Ints:
        return np.array([self.rows])

    def take(self, segments: slice) -> tuple[Rows, Ints]:
        return slice(None), np.array([0, self.rows])


@dataclass(slots=True)
class Groups(Cut):
    """Segment i is ``order[bounds[i]:bounds[i + 1]]``; no order means the rows as they lie."""

    order: Ints | None
    bounds: Ints

    @classmethod
    def single(cls, rows: int) -> "Groups":
        return cls(None, np.array([0, rows]))

    @classmethod
    def from_codes(cls, codes: Ints, count: int, lowest: int = 0) -> "Groups":
        """Counting-sort rows whose codes run from `lowest`; rows with lower codes are left out."""
        codes = read_only(np.ascontiguousarray(codes, dtype=np.int64))
        parts = spans(codes.size, max(_LEAST_ROWS_PER_SORT, -(-codes.size // _MOST_SORTS), count))
        sizes = thread_map(lambda part: count_codes(codes[part], lowest, count), parts)
        bounds = bounds_of(sum(sizes, np.zeros(count, np.int64)))
        order = np.empty(bounds[-1], np.int64)
        places = np.cumsum([bounds[:-1], *sizes[:-1]], axis=0)

        def place(i: int) -> None:
            place_rows(codes[parts[i]], lowest, parts[i].start, places[i], order)

        thread_map(place, range(len(parts)))
        return cls(order, bounds)

    @property
    def count(self) -> int:
        return self.bounds.size - 1

    @property
    def sizes(self) -> Ints:
        return np.diff(self.bounds)

    def take(self, segments: slice) -> tuple[Rows, Ints]:
        bounds = self.bounds[segments.start : segments.stop + 1]
        return self.rows_at(slice(bounds[0], bounds[-1])), bounds - bounds[0]

    def rows_at(self, places: Rows) -> Rows:
        """The rows that stand at these places once sorted by group."""
        return places if self.order is None else self.order[places]


@dataclass(slots=True)
class Windows(Cut):
    """Segment i is the places ``starts[i]:stops[i]`` of the grouped rows; neither ever falls.

    A window with fewer than `min_count` usable rows has no answer. One that is `clipped` by
    an end of its group may have, but if not, that is no cause for a warning.
    """

    groups: Groups
    starts: Ints
    stops: Ints
    min_count: int
    clipped: Bools

    @classmethod
    def of_rows(cls, groups: Groups, size: int, min_count: int, center: bool) -> "Windows":
        """A window of `size` rows that ends at, or is centred on, each row."""
        after = (size - 1) // 2 if center else 0
        stops = np.arange(after + 1, groups.bounds[-1] + after + 1)
        starts = np.maximum(stops - size, np.repeat(groups.bounds[:-1], groups.sizes))
        np.minimum(stops, np.repeat(groups.bounds[1:], groups.sizes), out=stops)
        return cls(groups, starts, stops, min_count, stops - starts < size)

    @classmethod
    def repeating(cls, rows: int, count: int) -> "Windows":
        """Every row, `count` times: a fixed sample to set against each segment of another."""
        starts, stops = np.zeros(count, np.int64), np.full(count, rows)
        return cls(Groups.single(rows), starts, stops, 0, np.zeros(count, np.bool_))

    @property
    def count(self) -> int:
        return self.starts.size

    @property
    def sizes(self) -> Ints:
        return self.stops - self.starts

    def take(self, segments: slice) -> tuple[Rows, Ints]:
        places, bounds = concatenated_ranges(self.starts[segments], self.stops[segments])
        return self.groups.rows_at(places), bounds

    def take_overlapping(self, segments: slice) -> tuple[Rows, Ints, Ints]:
        """The rows that these windows cover, each once, and the windows' ends among them."""
        starts, stops = self.starts[segments], self.stops[segments]
        first = starts[0]
        return self.groups.rows_at(slice(first, stops[-1])), starts - first, stops - first


@dataclass(slots=True)
class Resamples(Cut):
    """`per_group` draws with replacement from each group, seeded by that group's key."""

    groups: Groups
    keys: Array
    per_group: int
    block: int

    @property
    def count(self) -> int:
        return self.groups.count * self.per_group

    @property
    def sizes(self) -> Ints:
        return np.repeat(self.groups.sizes, self.per_group)

    def take(self, segments: slice) -> tuple[Rows, Ints]:
        group = np.arange(segments.start, segments.stop) // self.per_group
        bounds = bounds_of(self.groups.bounds[group + 1] - self.groups.bounds[group])
        places = resample_rows(
            self.groups.bounds, self.keys, self.per_group, self.block, segments.start, bounds
        )
        return self.groups.rows_at(places), bounds


@dataclass(slots=True)
class Elsewhere(Cut):
    """Segments whose rows stayed in a Dask table, and can no longer be read."""

    segments: int

    @property
    def count(self) -> int:
        return self.segments

    @property
    def sizes(self) -> NoReturn:
        self.take(slice(None))

    def take(self, segments: slice) -> NoReturn:
        raise TypeError(
            "This needs the rows of the fit, which stayed in the Dask table. "
            "Use predict(x), or .compute() the rows that you need and fit those."
        )
