"""A block of problems in the user's own memory."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from nrstats_accessors.engine.batch import Sample, Tile, tile_shape, view_tile
from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.engine.runs import SlidingWindows, as_column, concatenated_ranges
from nrstats_accessors.engine.slabs import (
    is_time_first,
    is_time_last,
    slab_along,
)
from nrstats_accessors.kernels.engine.moments import longest
from nrstats_accessors.kernels.engine.rows import count_kept, take_rows
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, split_range

VALUES_PER_COPY = 2**18
_VALUES_PER_PIECE = 2**22
# Longer sums would lose digits, and keep a thread for too long.
_MOST_ROWS_ACROSS, _MOST_ROWS_ALONG = 2**13, 2**19


def are_ready(columns: Mapping[str, Array], across: bool) -> bool:
    """Whether the kernels can read each column that has lanes where it lies."""
    laned = [column for column in columns.values() if column.size > column.shape[-1]]
    types_suit = len(laned) <= 1 or all(column.dtype == np.float64 for column in laned)
    return types_suit and all(map(is_time_first if across else is_time_last, laned))


@dataclass(frozen=True)
class BlockInPlace:
    """In each of the `lanes`, segment i is ``rows[starts[i]:stops[i]]`` of the `columns`.

    The columns are uncopied, with their gaps. No `rows` means all of them, as they lie. Kernels
    that run `across` the lanes count the problems segment by segment, and others lane by lane.
    Segments that may overlap are windows, none of which has more rows than `longest_window`.
    A block that `is_copy` holds one series of float64, without gaps.
    """

    columns: Mapping[str, Array]
    lanes: tuple[int, ...]
    rows: Ints | None
    starts: Ints
    stops: Ints
    across: bool = False
    longest_window: int | None = None
    is_copy: bool = False

    @classmethod
    def of(cls, sample: Sample, tile: Tile, segments: slice, across: bool) -> "BlockInPlace":
        if windows := sample.cut.spans:
            rows, starts, stops = windows.take_overlapping(segments)
        else:
            rows, bounds = sample.cut.take(segments)
            starts, stops = bounds[:-1], bounds[1:]
        columns = {name: view_tile(column, tile) for name, column in sample.columns.items()}
        most = windows.longest if windows else None
        return cls(columns, tile_shape(tile), None, starts, stops, across, most)._at(rows)

    @classmethod
    def of_windows(cls, windows: SlidingWindows) -> "BlockInPlace":
        ends = windows.starts, windows.stops
        return cls(windows.columns, (), None, *ends, longest_window=longest(*ends), is_copy=True)

    def __len__(self) -> int:
        return self.lane_count * self.starts.size

    @property
    def sliding(self) -> bool:
        return self.longest_window is not None

    @property
    def lane_count(self) -> int:
        return math.prod(self.lanes)

    @property
    def row_count(self) -> int:
        return next(iter(self.columns.values())).shape[-1] if self.rows is None else self.rows.size

    @property
    def row_numbers(self) -> Ints:
        return read_only(np.arange(self.row_count) if self.rows is None else self.rows)

    def by_lane(self, values: Array) -> Array:
        """View a value for each problem with the lanes' axes first, and then the segments'."""
        if not self.across:
            return values.reshape(*self.lanes, self.starts.size, *values.shape[1:])
        by_segment = values.reshape(self.starts.size, *self.lanes, *values.shape[1:])
        return np.moveaxis(by_segment, 0, len(self.lanes))

    def in_order(self, by_lane: Array) -> Array:
        """View such an array with its axes in the order of the problems."""
        return np.moveaxis(by_lane, -1, 0) if self.across else by_lane

    def places_of(self, problems: Ints) -> tuple[Ints, ...]:
        """The index of some problems in an array that has the lanes' axes first."""
        if not self.across:
            return np.unravel_index(problems, (*self.lanes, self.starts.size))
        segments, *lanes = np.unravel_index(problems, (self.starts.size, *self.lanes))
        return *lanes, segments

    def where(self, kept: Bools) -> "BlockInPlace":
        """With only those rows of the columns that are kept."""
        kept = kept if self.rows is None else kept[self.rows]
        rows = np.flatnonzero(kept) if self.rows is None else self.rows[kept]
        before = count_kept(~kept)
        return replace(self, rows=rows, starts=before[self.starts], stops=before[self.stops])

    def dealt(self, levels: Floats, count: int) -> "BlockInPlace":
        """With a segment for each of `count` levels in each segment. Those must lie end to end."""
        rows = self.row_numbers
        segments = np.repeat(np.arange(self.starts.size), self.stops - self.starts)
        codes = np.nan_to_num(segments * count + levels[rows], nan=-1).astype(np.int64)
        groups = Groups.from_codes(codes, self.starts.size * count)
        rows = rows[groups.rows_at(slice(None))]
        return replace(self, rows=rows, starts=groups.bounds[:-1], stops=groups.bounds[1:])

    def gathered(self) -> "BlockInPlace":
        """With columns that hold just the block's rows, in order."""
        if (rows := self.rows) is None:
            return self

        def gather(column: Array) -> Array:
            if self.across:
                return np.moveaxis(np.moveaxis(column, -1, 0)[rows], 0, -1)
            if column.ndim == 1 or not is_time_last(column):
                return column[..., rows]
            slab, taken = slab_along(column), np.empty((*column.shape[:-1], rows.size))
            by_lane = taken.reshape(slab.cells, rows.size)
            take_rows(slab.values, slab.stride, read_only(rows), by_lane)
            return taken

        return replace(self, columns={n: gather(c) for n, c in self.columns.items()}, rows=None)

    def pieces(self, copies: bool) -> list["BlockInPlace"]:
        """Blocks that each have a share of every segment. They are smaller if `copies` follow."""
        is_copied = copies or not are_ready(self.columns, self.across)
        values = VALUES_PER_COPY if is_copied else _VALUES_PER_PIECE
        most = _MOST_ROWS_ACROSS if self.across else _MOST_ROWS_ALONG
        most = min(most, values // self.lane_count)
        if self.sliding or self.row_count <= most:
            return [self]
        sizes = self.stops - self.starts
        count = max(-(-int(sizes.max()) // max(most, 1)), 1)
        edges = [self.starts + sizes * k // count for k in range(count + 1)]
        return [self._between(starts, stops) for starts, stops in itertools.pairwise(edges)]

    def copies_of(self, problems: Ints) -> Iterator[tuple[Ints, SlidingWindows]]:
        """Copy out some problems, a few lanes at a time, without gaps.

        Each copy comes with the places among `problems` of those that it holds.
        """
        if self.is_copy:
            ends = self.starts[problems], self.stops[problems]
            yield np.arange(problems.size), SlidingWindows(self.columns, *ends)
            return
        if self.across:
            segments, lanes = np.divmod(problems, self.lane_count)
        else:
            lanes, segments = np.divmod(problems, self.starts.size)
        by_lane = np.argsort(lanes, kind="stable")
        firsts = np.flatnonzero(np.diff(lanes[by_lane], prepend=-1))
        used, bounds = lanes[by_lane[firsts]], np.append(firsts, problems.size)
        for few in split_range(used.size, VALUES_PER_COPY // max(self.row_count, 1)):
            raise_if_cancelled()
            own = by_lane[bounds[few.start] : bounds[few.stop]]
            offsets = np.searchsorted(used[few], lanes[own]) * self.row_count
            starts, stops = (ends[segments[own]] + offsets for ends in (self.starts, self.stops))
            yield own, SlidingWindows(self._lanes_at(used[few]), starts, stops).without_missing()

    def ready(self) -> "BlockInPlace":
        """As the kernels take it. Only those that run across the lanes can pick out rows."""
        return self if self.across else self.gathered()

    def _lanes_at(self, lanes: Ints) -> dict[str, Floats]:
        places = np.unravel_index(lanes, self.lanes) if self.lanes else ()
        rows = slice(None) if self.rows is None else self.rows
        return {
            name: as_column(np.broadcast_to(c, (*self.lanes, c.shape[-1]))[places][..., rows])
            for name, c in self.columns.items()
        }

    def _at(self, rows: Ints | slice) -> "BlockInPlace":
        """With these of the columns' rows. If they follow each other, that is just a view."""
        if not isinstance(rows, slice):
            if not (rows.size and rows[-1] - rows[0] < rows.size and (np.diff(rows) == 1).all()):
                return replace(self, rows=rows)
            rows = slice(rows[0], rows[-1] + 1)
        return replace(self, columns={n: c[..., rows] for n, c in self.columns.items()}, rows=None)

    def _between(self, starts: Ints, stops: Ints) -> "BlockInPlace":
        if starts.size == 1 and self.rows is None:
            own_rows = slice(starts[0], stops[0])
            return replace(self, starts=np.zeros_like(starts), stops=stops - starts)._at(own_rows)
        places, bounds = concatenated_ranges(starts, stops)
        rows = places if self.rows is None else self.rows[places]
        return replace(self, starts=bounds[:-1], stops=bounds[1:])._at(rows)
