"""Ways to cut rows into segments: whole, by group and by window.

A cut lists the rows of a few segments on demand, so windows and resamples are never all held.
"""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, NoReturn

import numpy as np

from nrstats_accessors.engine.runs import bounds_of, concatenated_ranges
from nrstats_accessors.kernels.engine.moments import longest
from nrstats_accessors.kernels.engine.rows import count_codes, place_rows
from nrstats_accessors.kernels.engine.windows import are_in_order
from nrstats_accessors.kernels.runtime import Bools, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map

Rows = Ints | slice

_LEAST_ROWS_PER_SORT = 2**18
_MOST_SORTS = 4


class Draws(NamedTuple):
    """Segment i drew from places ``starts[i]:stops[i]``. All their `places` lie end to end."""

    starts: Ints
    stops: Ints
    places: Ints


class Cut(ABC):
    """Lists the rows of its segments, and answers what other code needs to know about them."""

    # Whether the only segment holds every row, as it lies.
    is_whole: ClassVar[bool] = False
    # Whether the rows are drawn at random, and so come in no order.
    is_drawn: ClassVar[bool] = False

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

    @property
    def why_no_rows(self) -> str | None:
        """The reason, if `take` must refuse."""
        return None

    @property
    def shares_rows(self) -> bool:
        """Whether a row may lie in several segments."""
        return True

    @property
    def has_segment_for_each_row(self) -> bool:
        return False

    @property
    def spans(self) -> "Windows | None":
        """The segments as ranges that move along the rows, if that is what they are."""
        return None

    def groups_among(self, rows: int) -> "Groups":
        """The groups from which the segments are cut."""
        return Groups.single(rows)

    def regrouped(self, groups: "Groups", rows: Ints) -> "Cut":
        """The same kind of cut, of data that keep only these rows and have these groups."""
        raise NotImplementedError

    def own_rows(self) -> "Cut":
        """For each segment, the rows that take their fitted values from it."""
        return self

    def draws(self, segments: slice) -> Draws:
        """What these segments drew from `groups_among`, if the cut `is_drawn`."""
        raise NotImplementedError

    def redraws(self, rows: int) -> bool:
        """Whether each segment is this many rows, drawn from all of them."""
        return False

    def fewest_rows(self) -> int:
        """How many usable rows a segment needs, to have an answer."""
        return 0

    def are_clipped(self, segments: slice) -> Bools | None:
        """Which segments an end of their group has cut short, if any can be."""
        return None


@dataclass(slots=True)
class Whole(Cut):
    """One segment with every row."""

    rows: int

    is_whole = True
    shares_rows = False

    @property
    def count(self) -> int:
        return 1

    @property
    def sizes(self) -> Ints:
        return np.array([self.rows])

    def take(self, segments: slice) -> tuple[Rows, Ints]:
        return slice(None), np.array([0, self.rows])

    def regrouped(self, groups: "Groups", rows: Ints) -> "Whole":
        return Whole(rows.size)


@dataclass(slots=True)
class Groups(Cut):
    """Segment i is ``order[bounds[i]:bounds[i + 1]]``; no order means the rows as they lie.

    Groups are `overlapping` if a row may lie in several.
    """

    order: Ints | None
    bounds: Ints
    overlapping: bool = False

    @classmethod
    def single(cls, rows: int) -> "Groups":
        return cls(None, np.array([0, rows]))

    @classmethod
    def from_codes(cls, codes: Ints, count: int, lowest: int = 0) -> "Groups":
        """Counting-sort rows whose codes run from `lowest`; rows with lower codes are left out."""
        codes = read_only(np.ascontiguousarray(codes, dtype=np.int64))
        parts = split_range(
            codes.size, max(_LEAST_ROWS_PER_SORT, -(-codes.size // _MOST_SORTS), count)
        )
        counted = thread_map(lambda part: count_codes(codes[part], lowest, count), parts)
        if any(sizes[-1] for sizes in counted):
            raise ValueError(f"The keys give {count} groups, but a row's code lies beyond them.")
        sizes = [sizes[:-1] for sizes in counted]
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

    @property
    def shares_rows(self) -> bool:
        return self.overlapping

    def groups_among(self, rows: int) -> "Groups":
        return self

    def regrouped(self, groups: "Groups", rows: Ints) -> "Groups":
        return groups

    def rows_at(self, places: Rows) -> Rows:
        """The rows that stand at these places once sorted by group."""
        return places if self.order is None else self.order[places]

    def one_by_one(self, step: int = 1) -> "Groups":
        """Every `step`-th of the grouped rows, as a group of its own."""
        rows = np.asarray(self.rows_at(np.arange(0, self.bounds[-1], step)))
        return Groups(rows, np.arange(rows.size + 1), self.overlapping)

    def codes(self, rows: int) -> Ints:
        """The group of each row, or -1 for none."""
        assert not self.overlapping
        codes = np.full(rows, -1)
        codes[self.rows_at(slice(self.bounds[-1]))] = np.repeat(np.arange(self.count), self.sizes)
        return codes


@dataclass
class Windows(Cut):
    """Segment i is the places ``starts[i]:stops[i]`` of the grouped rows; neither ever falls.

    A window with fewer than `min_count` usable rows has no answer. One that is `clipped` by
    an end of its group may have, but if not, that is no cause for a warning. Window i is
    labelled by place ``i * step``.
    """

    groups: Groups
    starts: Ints
    stops: Ints
    min_count: int
    clipped: Bools
    step: int = 1

    @classmethod
    def of_rows(cls, groups: Groups, back: int, ahead: int, min_count: int) -> "Windows":
        """For each row, those from `back` before it to `ahead` after it."""
        rows = int(groups.bounds[-1])
        if groups.count == 1 and back < rows > ahead >= 0:
            # One array can hold both ends, a window's length apart.
            ends, clipped = np.arange(-back, rows + ahead + 1), np.zeros(rows, np.bool_)
            ends[:back], ends[back + rows :] = 0, rows
            clipped[:back] = clipped[rows - ahead :] = True
            return cls(groups, ends[:rows], ends[-rows:], min_count, clipped)
        places = np.arange(rows)
        firsts, ends = (np.repeat(b, groups.sizes) for b in (groups.bounds[:-1], groups.bounds[1:]))
        starts = np.maximum(places - back, firsts)
        stops = np.minimum(places + (ahead + 1), ends)
        return cls(groups, starts, stops, min_count, stops - starts <= back + ahead)

    @classmethod
    def expanding(cls, groups: Groups, min_count: int) -> "Windows":
        """For each row, those of its group up to it. Only the last counts as filled."""
        stops = np.arange(1, groups.bounds[-1] + 1)
        if groups.count == 1:
            return cls(groups, np.zeros(stops.size, np.int64), stops, min_count, stops < stops.size)
        firsts, ends = (np.repeat(b, groups.sizes) for b in (groups.bounds[:-1], groups.bounds[1:]))
        return cls(groups, firsts, stops, min_count, stops < ends)

    @classmethod
    def repeating(cls, groups: Groups, counts: Ints | int) -> "Windows":
        """Each whole group so many times: a fixed sample to set against segments of another."""
        starts, stops = (np.repeat(b, counts) for b in (groups.bounds[:-1], groups.bounds[1:]))
        return cls(groups, starts, stops, 0, np.zeros(starts.size, np.bool_))

    def every(self, step: int) -> "Windows":
        """The first window, and every `step`-th after it."""
        if step == 1:
            return self
        starts, stops = self.starts[::step].copy(), self.stops[::step].copy()
        return Windows(self.groups, starts, stops, self.min_count, self.clipped[::step], step)

    @property
    def count(self) -> int:
        return self.starts.size

    @property
    def sizes(self) -> Ints:
        return self.stops - self.starts

    @functools.cached_property
    def longest(self) -> int:
        return longest(self.starts, self.stops)

    def take(self, segments: slice) -> tuple[Rows, Ints]:
        places, bounds = concatenated_ranges(self.starts[segments], self.stops[segments])
        return self.groups.rows_at(places), bounds

    @property
    def has_segment_for_each_row(self) -> bool:
        return self.step == 1

    @property
    def spans(self) -> "Windows":
        return self

    @property
    def overlap_much(self) -> bool:
        """Whether enough of each window stays in the next for an update to pay."""
        return self.step == 1 or 2 * self.step < self.longest

    def groups_among(self, rows: int) -> Groups:
        return self.groups

    def own_rows(self) -> Groups:
        return self.groups.one_by_one(self.step)

    def fewest_rows(self) -> int:
        return self.min_count

    def are_clipped(self, segments: slice) -> Bools:
        return self.clipped[segments]

    def take_overlapping(self, segments: slice) -> tuple[Rows, Ints, Ints]:
        """The rows that these windows cover, each once, and the windows' ends among them."""
        starts, stops = self.starts[segments], self.stops[segments]
        rows = slice(starts[0], stops[-1])
        if rows.start:
            starts, stops = starts - rows.start, stops - rows.start
        # The sliding kernels index by these unchecked.
        assert (
            are_in_order(starts, stops) and 0 <= rows.start <= rows.stop <= self.groups.bounds[-1]
        )
        return self.groups.rows_at(rows), starts, stops


@dataclass(slots=True)
class DiscardedRows(Cut):
    """Segments whose rows can no longer be read, for this `reason`."""

    segments: int
    reason: str = (
        "This needs the rows of the fit, which stayed in the Dask table. "
        "Use predict(x), or .compute() the rows that you need and fit those."
    )

    @property
    def count(self) -> int:
        return self.segments

    @property
    def why_no_rows(self) -> str:
        return self.reason

    @property
    def sizes(self) -> NoReturn:
        raise TypeError(self.reason)

    def take(self, segments: slice) -> NoReturn:
        raise TypeError(self.reason)

    def own_rows(self) -> NoReturn:
        raise TypeError(self.reason)
