"""A call's problems, still lying in the user's arrays, and how to copy out a block of them."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from nrstats_accessors.engine.cuts import Cut, Groups, Rows, Whole
from nrstats_accessors.engine.runs import Runs, SlidingWindows, as_column
from nrstats_accessors.engine.slabs import is_one_slab, slab_of
from nrstats_accessors.kernels.engine.rows import transpose_slab
from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map

Tile = tuple[slice, ...]

_ROWS_PER_GATHER = 2**18
_LEAST_FOR_TRANSPOSING = 2**14


@dataclass(slots=True)
class Sample:
    """Paired columns, and the cut of their rows.

    Each column has any real dtype and memory order. Its last axis is the rows, and it has
    one axis before that for each of the batch's lane axes, of that length or of length one.
    """

    columns: Mapping[str, Array]
    cut: Cut

    @property
    def groups(self) -> Groups:
        """Those from which the segments are cut."""
        return self.cut.groups_among(self.rows)

    @property
    def rows(self) -> int:
        return next(iter(self.columns.values())).shape[-1]

    def runs(self, tile: Tile, segments: slice) -> Runs:
        """Copy out these segments of these lanes, lane by lane, missing values included."""
        rows, bounds = self.cut.take(segments)
        columns = self._gather(tile, rows)
        lanes = tile_size(tile)
        if lanes != 1:
            bounds = np.append(_in_each_lane(bounds[:-1], lanes, bounds[-1]), lanes * bounds[-1])
        return Runs(columns, bounds, source=(self, tile, segments))

    def windows(self, tile: Tile, segments: slice) -> SlidingWindows:
        """As `runs`, for windows, but without repeating the rows that they share."""
        assert self.cut.spans is not None
        rows, starts, stops = self.cut.spans.take_overlapping(segments)
        lanes, length = tile_size(tile), stops[-1]
        return SlidingWindows(
            self._gather(tile, rows),
            _in_each_lane(starts, lanes, length),
            _in_each_lane(stops, lanes, length),
        )

    def some_lanes(self, tile: Tile, rows: slice, lanes: Ints) -> Runs:
        """Copy out these rows of a few of a tile's lanes, which are counted in C order."""
        places = np.unravel_index(lanes, tile_shape(tile)) if tile else ()
        parts = {name: view_tile(column, tile)[..., rows] for name, column in self.columns.items()}
        return Runs.of_rows(
            **{
                name: np.broadcast_to(part, (*tile_shape(tile), part.shape[-1]))[places]
                for name, part in parts.items()
            }
        )

    def _gather(self, tile: Tile, rows: Rows) -> dict[str, Floats]:
        return {name: _gather(column, tile, rows) for name, column in self.columns.items()}


@dataclass(slots=True)
class Batch:
    """One problem for each lane (a table's column, a grid's cell) and each segment of rows.

    There is one sample, or two independent ones whose cuts have equally many segments.
    `per_problem` arrays have an axis for each axis of `shape`, of that length or of length
    one. With `all_pairs`, lane (i, j) pairs variable i as "x" with variable j as "y".
    """

    samples: tuple[Sample, ...]
    lanes: tuple[int, ...]
    per_problem: Mapping[str, Array] = field(default_factory=dict)
    all_pairs: bool = False

    @classmethod
    def of_arrays(cls, *samples: Mapping[str, Array]) -> Self:
        """Whole rows of plain arrays, which broadcast within each sample."""
        shapes = [np.broadcast_shapes(*map(np.shape, sample.values())) for sample in samples]
        lanes = np.broadcast_shapes(*(shape[:-1] for shape in shapes))
        return cls(
            tuple(
                Sample(
                    {name: np.broadcast_to(v, (*lanes, shape[-1])) for name, v in sample.items()},
                    Whole(shape[-1]),
                )
                for sample, shape in zip(samples, shapes, strict=True)
            ),
            lanes,
        )

    def sorted_by_group(self) -> "Batch":
        """Gather a table's groups a column at a time, which unlike a block stays in the cache."""
        cut, groups = self.samples[0].cut, self.samples[0].groups
        if self.lanes or cut.shares_rows or groups.order is None:
            return self
        order, in_order = groups.order, Groups(None, groups.bounds)
        gathered: dict[int, Array] = {}

        def gather(column: Array) -> Array:
            if column.strides == (0,):
                return column[: order.size]
            if id(column) not in gathered:
                # Reading it in order first is the quickest way to bring it into the cache.
                values, out = column.copy(), np.empty(order.size, column.dtype)
                parts = split_range(order.size, _ROWS_PER_GATHER)
                thread_map(lambda part: values.take(order[part], out=out[part], mode="clip"), parts)
                gathered[id(column)] = out
            return gathered[id(column)]

        samples = (
            Sample({name: gather(c) for name, c in s.columns.items()}, in_order)
            if s.cut is cut
            else s
            for s in self.samples
        )
        return replace(self, samples=tuple(samples))

    def of_lanes(self, tile: Tile) -> "Batch":
        """A tile of the lanes, uncopied. Only the whole matrix holds all pairs."""
        if tile_shape(tile) == self.lanes:
            return self
        samples = tuple(
            replace(s, columns={name: view_tile(c, tile) for name, c in s.columns.items()})
            for s in self.samples
        )
        settings = {name: view_tile(values, tile) for name, values in self.per_problem.items()}
        return replace(
            self, samples=samples, lanes=tile_shape(tile), per_problem=settings, all_pairs=False
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.lanes, self.samples[0].cut.count)


def lane_tiles(lanes: tuple[int, ...], most: int) -> list[Tile]:
    """Cover the lanes with boxes of at most `most` neighbouring lanes."""
    cuts = []
    for length in reversed(lanes):
        cuts.append(split_range(length, most))
        most //= max(length, 1)
    return list(itertools.product(*reversed(cuts)))


def tile_shape(tile: Tile) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in tile)


def tile_size(tile: Tile) -> int:
    return math.prod(tile_shape(tile))


def view_tile(array: Array, tile: Tile) -> Array:
    """View a tile of the leading axes, leaving those of length one to broadcast."""
    parts = zip(tile, array.shape, strict=False)
    return array[tuple(part if length > 1 else slice(None) for part, length in parts)]


def _gather(column: Array, tile: Tile, rows: Rows) -> Floats:
    part = view_tile(column, tile) if tile else column
    if isinstance(rows, slice) or not part.flags.c_contiguous:
        part = part[..., rows]
    else:
        part = part.take(rows, axis=-1, mode="clip")  # Faster, but it would copy a strided view.
    if part.size >= _LEAST_FOR_TRANSPOSING and is_one_slab(part):
        slab, copy = slab_of(part), np.empty(part.shape)
        transpose_slab(slab.values, slab.stride, copy.reshape(slab.cells, -1))
        part = copy
    if tile and part.shape[:-1] != tile_shape(tile):
        part = np.broadcast_to(part, (*tile_shape(tile), part.shape[-1]))
    return as_column(part)


def _in_each_lane(places: Ints, lanes: int, length: int) -> Ints:
    return places if lanes == 1 else (np.arange(lanes)[:, None] * length + places).reshape(-1)
