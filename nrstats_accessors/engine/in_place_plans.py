"""Whether reading a sample in place pays, which way round, and in what blocks."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from nrstats_accessors.engine.batch import Batch, Sample, lane_tiles, tile_size
from nrstats_accessors.engine.evaluate import Block, plan_blocks
from nrstats_accessors.engine.in_place import VALUES_PER_COPY, are_ready
from nrstats_accessors.engine.slabs import adjacent_lanes, evenly_spaced_lanes, lies_time_first
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.kernels.runtime.threads import split_range
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH

_FEWEST_ROWS = 2**15
# Of a tile across the lanes. Wide ones read memory best, and the least still get a whole vector.
_MOST_LANES, _LEAST_LANES = 4096, 4 * VECTOR_WIDTH
# A block's bookkeeping holds the interpreter, so blocks are large, unless they have to be copied.
_VALUES_IN_PLACE = 2**20
# The summaries of so many windows stay in the cache.
_SUMMARIES_ACROSS, _SUMMARIES_ALONG = 2**16, 2**14
# A block of windows starts afresh, so it must be several windows long to pay.
_WINDOW_LENGTHS = 4
_ROWS_ACROSS, _LONGEST_WINDOW_ACROSS = 2**10, 2**13


@dataclass(frozen=True)
class Plan:
    lanes: tuple[int, ...]
    segments: int
    across: bool
    blocks: list[Block]

    @staticmethod
    def pays_for(sample: Sample, lanes: tuple[int, ...]) -> bool:
        """It does for many lanes, and for long ones whose rows need not be gathered."""
        cut, main = sample.cut, _main_column(sample)
        if cut.is_drawn or cut.why_no_rows or main.shape[:-1] != lanes or not main.size:
            return False
        is_long = sample.rows >= _FEWEST_ROWS and sample.groups.order is None
        # The kernels take only weights that the lanes share.
        others = (column for name, column in sample.columns.items() if name not in ("x", "y"))
        are_shared = all(column.size == sample.rows for column in others)
        is_wide = math.prod(lanes) >= VECTOR_WIDTH
        return (are_shared and (is_wide or is_long)) or (is_long and cut.is_whole)

    @classmethod
    def of(
        cls,
        sample: Sample,
        lanes: tuple[int, ...],
        keeps_summaries: bool = True,
        copies: bool = False,
    ) -> Self:
        """`copies` says whether the summary makes copies of a block, as a derived one does."""
        main, cut = _main_column(sample), sample.cut
        across = math.prod(lanes) >= VECTOR_WIDTH and lies_time_first(main)
        across &= not (cut.spans and cut.spans.longest > _LONGEST_WINDOW_ACROSS)
        values = _VALUES_IN_PLACE * (1 if keeps_summaries or cut.spans else 2)
        if not across and (cut.spans or math.prod(lanes) < VECTOR_WIDTH):
            values = VALUES_PER_COPY  # A few lanes are cut finely enough for the threads.
        if copies or not are_ready(sample.columns, across):
            values = VALUES_PER_COPY
        # So many rows of each lane belong in one block.
        rows = min(int(cut.sizes.max()), _ROWS_ACROSS) if across and not cut.spans else sample.rows
        if cut.spans:
            if keeps_summaries:
                values = _SUMMARIES_ACROSS if across else _SUMMARIES_ALONG
            least = max(_WINDOW_LENGTHS * cut.spans.longest, _LEAST_LANES)
            if across:
                rows = min(least, sample.rows)
            else:  # Even the longest windows are worth sharing among the threads.
                least = min(least, -(-sample.rows // _WINDOW_LENGTHS))
        if across:
            most = min(max(values // max(rows, 1), _LEAST_LANES), _MOST_LANES, adjacent_lanes(main))
        else:
            most = max(min(values // max(rows, 1), evenly_spaced_lanes(main)), 1)
        tiles = lane_tiles(lanes, most)
        per_lane = values // tile_size(tiles[0])
        if cut.spans:
            ranges = split_range(cut.count, max(least, per_lane) // cut.spans.step)
        else:
            ranges = [own for _, own in plan_blocks(Batch((sample,), ()), per_lane)]
        blocks = [(tile, own) for own in ranges for tile in tiles if own.stop > own.start]
        return cls(lanes, cut.count, across, blocks)

    def empty(self, own_shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Room for a field, lanes first. In memory it lies as the blocks' answers do."""
        if not self.across:
            return np.empty((*self.lanes, self.segments, *own_shape), dtype)
        by_segment = np.empty((self.segments, *self.lanes, *own_shape), dtype)
        return np.moveaxis(by_segment, 0, len(self.lanes))


def own_lanes(sample: Sample) -> tuple[int, ...]:
    return np.broadcast_shapes(*(column.shape[:-1] for column in sample.columns.values()))


def _main_column(sample: Sample) -> Array:
    return max(sample.columns.values(), key=lambda column: column.size)
