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
_WINDOW_LENGTHS, _FEWEST_WINDOWS = 4, 64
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
        main, windows = _main_column(sample), sample.cut.spans
        is_wide = math.prod(lanes) >= VECTOR_WIDTH
        across = is_wide and lies_time_first(main)
        across &= not (windows and windows.longest > _LONGEST_WINDOW_ACROSS)
        if windows and keeps_summaries:
            values = _SUMMARIES_ACROSS if across else _SUMMARIES_ALONG
        elif copies or not is_wide or not are_ready(sample.columns, across):
            values = VALUES_PER_COPY
        elif windows:
            values = _VALUES_IN_PLACE if across else VALUES_PER_COPY
        else:
            values = _VALUES_IN_PLACE if keeps_summaries else 2 * _VALUES_IN_PLACE
        rows = _rows_in_one_block(sample, across)
        if across:
            most = min(max(values // rows, _LEAST_LANES), _MOST_LANES, adjacent_lanes(main))
        else:
            most = max(min(values // max(sample.rows, 1), evenly_spaced_lanes(main)), 1)
        tiles = lane_tiles(lanes, most)
        per_lane = values // tile_size(tiles[0])
        if windows:
            ranges = split_range(windows.count, max(rows, per_lane) // windows.step)
        else:
            ranges = [own for _, own in plan_blocks(Batch((sample,), ()), per_lane)]
        blocks = [(tile, own) for own in ranges for tile in tiles if own.stop > own.start]
        return cls(lanes, sample.cut.count, across, blocks)

    def empty(self, own_shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Room for a field, lanes first. In memory it lies as the blocks' answers do."""
        if not self.across:
            return np.empty((*self.lanes, self.segments, *own_shape), dtype)
        by_segment = np.empty((self.segments, *self.lanes, *own_shape), dtype)
        return np.moveaxis(by_segment, 0, len(self.lanes))


def own_lanes(sample: Sample) -> tuple[int, ...]:
    return np.broadcast_shapes(*(column.shape[:-1] for column in sample.columns.values()))


def _rows_in_one_block(sample: Sample, across: bool) -> int:
    """So many of each lane belong together."""
    if (windows := sample.cut.spans) is None:
        return min(int(sample.cut.sizes.max(initial=1)), _ROWS_ACROSS)
    rows = max(_WINDOW_LENGTHS * windows.longest, _FEWEST_WINDOWS)
    # Along a lane, even the longest windows are worth sharing among the threads.
    return min(rows, sample.rows if across else -(-sample.rows // _WINDOW_LENGTHS))


def _main_column(sample: Sample) -> Array:
    return max(sample.columns.values(), key=lambda column: column.size)
