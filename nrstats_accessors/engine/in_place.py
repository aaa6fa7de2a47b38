"""A block of problems in the user's own memory, and one pass of sums over it."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from nrstats_accessors.engine.batch import Sample, Tile, tile_shape, view_tile
from nrstats_accessors.engine.runs import SlidingWindows, as_column, concatenated_ranges
from nrstats_accessors.engine.slabs import (
    GridSlab,
    is_time_first,
    is_time_last,
    lane_slab_of,
    slab_across,
    slab_along,
    slab_of,
)
from nrstats_accessors.kernels.engine import range_distances, sums
from nrstats_accessors.kernels.engine.moments import longest, unit_near
from nrstats_accessors.kernels.engine.rows import count_kept, take_rows
from nrstats_accessors.kernels.engine.sums_across import FIRST_BEHIND, sums_across
from nrstats_accessors.kernels.engine.sums_along import sums_along, window_sums_along
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, split_range
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH, aligned_empty

VALUES_PER_COPY = 2**18
_VALUES_PER_PIECE = 2**22
# Longer sums would lose digits, and keep a thread for too long.
_MOST_ROWS_ACROSS, _MOST_ROWS_ALONG = 2**13, 2**19
_ABSENT, _UNWANTED = as_column(np.empty(0)), np.empty(0)


@dataclass(frozen=True)
class SharedWeights:
    """The weight of row i is ``(values[i] / unit) ** power``, with a power of 1, 0 or -2."""

    values: Array
    unit: float
    power: int

    @classmethod
    def of(cls, values: Array, power: int) -> Self | None:
        """None if they are not one series of positive numbers."""
        if values.size != values.shape[-1] or not values.size:
            return None
        low, high = float(values.min()), float(values.max())
        if math.isnan(low):  # These skip gaps, but are slower.
            low, high = (float(f.reduce(values, axis=None)) for f in (np.fmin, np.fmax))
        if not 0 < low <= high < np.inf:
            return None
        unit = unit_near(high if power > 0 else low)
        return cls(values.reshape(-1), 1.0 if 1e-6 < unit < 1e6 else unit, power)

    @property
    def sigma_unit(self) -> float:
        """The standard deviation that a weight of one stands for."""
        return self.unit if self.power == -2 else self.unit**-0.5

    def series(self) -> Floats:
        ratios = as_column(self.values)
        ratios = ratios if self.unit == 1 else ratios * (1 / self.unit)
        if self.power == 0:
            return as_column(np.sign(ratios))
        return as_column(ratios if self.power == 1 else 1 / (ratios * ratios))


class Terms(NamedTuple):
    """What a pass sums: `y`, against any `x`, under any `weights`.

    `has_shape` adds the third and fourth powers. If `swapped`, y is the summary's column "x".
    """

    y: Array
    x: Array | None = None
    weights: SharedWeights | None = None
    has_shape: bool = False
    swapped: bool = False

    @property
    def kinds(self) -> sums.Kinds:
        return self.x is not None, self.weights is not None, self.has_shape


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
            take_rows(
                slab.values, slab.stride, read_only(rows), taken.reshape(slab.cells, rows.size)
            )
            return taken

        return replace(self, columns={n: gather(c) for n, c in self.columns.items()}, rows=None)

    def pieces(self, copies: bool) -> list["BlockInPlace"]:
        """Blocks that each have a share of every segment. They are smaller if `copies` follow."""
        is_copied = copies or not are_ready(self.columns, self.across)
        values = VALUES_PER_COPY if is_copied else _VALUES_PER_PIECE
        most = min(
            values // self.lane_count, _MOST_ROWS_ACROSS if self.across else _MOST_ROWS_ALONG
        )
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

    def table_of_sums(self, terms: Terms) -> Floats:
        """The table that the kernels' `sums` describes, for terms of a block that is `ready`."""
        # Rows a power of two apart would evict each other from the cache.
        table = np.empty((sums.ROWS, (len(self) + 7) // 16 * 16 + 8))
        no_answers = _UNWANTED, _UNWANTED, _UNWANTED
        self._sum(terms, sums.Out(table.reshape(-1), table.shape[1], *no_answers, 0, 0.0))
        return table

    def write_moments(
        self,
        y: Array,
        fewest: int,
        counts: Array | None = None,
        means: Floats | None = None,
        variances: Floats | None = None,
    ) -> Ints:
        """Fill these straight from one pass, and return the problems that need a summary after all.

        They have the lanes' axes first. `means` and `variances` are tiles of like arrays.
        """
        view = slab_of if self.across else lane_slab_of
        slabs = [
            GridSlab(_UNWANTED, 0, 0) if tile is None else view(tile, writeable=True)
            for tile in (means, variances)
        ]
        in_order = _UNWANTED if counts is None else self._in_order(counts)
        is_direct = in_order.dtype == np.float64 and in_order.flags.c_contiguous
        counted = in_order.reshape(-1) if is_direct else np.empty(len(self))
        answers = counted, slabs[0].values, slabs[1].values
        stride = max(slab.stride for slab in slabs)
        in_doubt = self._sum(Terms(y), sums.Out(_UNWANTED, 0, *answers, stride, float(fewest)))
        if not is_direct:
            in_order[...] = counted.reshape(in_order.shape)
        marked = means if variances is None else variances  # Where the mean is in doubt, both are.
        if marked is None or not in_doubt:
            return np.empty(0, np.int64)
        return np.flatnonzero(self._in_order(marked) == sums.IN_DOUBT)

    def distances(self, terms: Terms, lines: Floats) -> Floats:
        """Each problem's weighted sum of distances from its line."""
        points, totals = self._points(terms), np.empty(len(self))
        ranges = self.starts, self.stops, lines
        if self.across:
            running = np.empty(self.lane_count + VECTOR_WIDTH)
            range_distances.distances_across(points, self.row_numbers, *ranges, running, totals)
        else:
            range_distances.distances_along(points, *ranges, totals)
        return totals

    def _in_order(self, by_lane: Array) -> Array:
        return np.moveaxis(by_lane, -1, 0) if self.across else by_lane

    def _sum(self, terms: Terms, out: sums.Out) -> bool:
        points, ranges = self._points(terms), (self.starts, self.stops, terms.kinds)
        behind = self.longest_window or 0
        if self.across:
            columns = -(-self.lane_count // VECTOR_WIDTH) * VECTOR_WIDTH
            room = aligned_empty((FIRST_BEHIND + behind) * sums.ROWS * columns)
            return sums_across(points, self.row_numbers, *ranges, room, out)
        if self.sliding:
            behind = min(behind, self.starts[-1] - self.starts[0]) + 1
            return window_sums_along(points, *ranges, np.empty(behind * sums.ROWS), out)
        return sums_along(points, *ranges, out)

    def _lanes_at(self, lanes: Ints) -> dict[str, Floats]:
        places = np.unravel_index(lanes, self.lanes) if self.lanes else ()
        rows = slice(None) if self.rows is None else self.rows
        return {
            name: as_column(np.broadcast_to(c, (*self.lanes, c.shape[-1]))[places][..., rows])
            for name, c in self.columns.items()
        }

    def _points(self, terms: Terms) -> sums.Points:
        y, x = self._slab(terms.y), GridSlab(_ABSENT, 0, 0)
        if terms.x is not None and terms.x.size == terms.x.shape[-1]:
            x = GridSlab(as_column(terms.x), 0, 1)
        elif terms.x is not None:
            x = self._slab(terms.x.astype(np.float64, copy=False))
        w = terms.weights.series() if terms.weights else _ABSENT
        return sums.Points(y.values, y.stride, x.values, x.stride, w, self.lane_count)

    def _slab(self, column: Array) -> GridSlab:
        if column.shape[:-1] != self.lanes:
            column = np.broadcast_to(column, (*self.lanes, column.shape[-1]))
        if self.across:
            return slab_across(column)
        return slab_along(column.astype(np.float64, copy=False) if self.sliding else column)

    def _at(self, rows: Ints | slice) -> "BlockInPlace":
        """With these of the columns' rows. If they follow each other, that is just a view."""
        if not isinstance(rows, slice):
            if not (rows.size and rows[-1] - rows[0] < rows.size and (np.diff(rows) == 1).all()):
                return replace(self, rows=rows)
            rows = slice(rows[0], rows[-1] + 1)
        return replace(self, columns={n: c[..., rows] for n, c in self.columns.items()}, rows=None)

    def _between(self, starts: Ints, stops: Ints) -> "BlockInPlace":
        if starts.size == 1 and self.rows is None:
            return replace(self, starts=starts * 0, stops=stops - starts)._at(
                slice(*starts, *stops)
            )
        places, bounds = concatenated_ranges(starts, stops)
        rows = places if self.rows is None else self.rows[places]
        return replace(self, starts=bounds[:-1], stops=bounds[1:])._at(rows)
