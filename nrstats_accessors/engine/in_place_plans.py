"""Whether reading a sample in place pays, which way round, and in what blocks."""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from nrstats_accessors.engine.batch import Batch, Sample, lane_tiles, tile_size
from nrstats_accessors.engine.evaluate import Block, plan_blocks
from nrstats_accessors.engine.slabs import adjacent_lanes, evenly_spaced_lanes, lies_time_first
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.kernels.runtime.threads import split_range
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH

_FEWEST_ROWS = 2**15
# Of a tile across the lanes. One that may have the least still gets a whole vector.
_MOST_LANES, _LEAST_LANES = 1024, 4 * VECTOR_WIDTH
_VALUES_ACROSS, _VALUES_ALONG, _WINDOWS_ACROSS = 2**20, 2**18, 2**16
_LONGEST_WINDOW = 2**13
# A block of windows starts afresh, so it must be several windows long to pay.
_WINDOW_LENGTHS = 4


@dataclass(frozen=True)
class Plan:
    lanes: tuple[int, ...]
    segments: int
    across: bool
    blocks: list[Block]

    @staticmethod
    def pays_for(sample: Sample, lanes: tuple[int, ...]) -> bool:
        """For many lanes, or long ones whose rows need not be gathered. Windows only go across."""
        cut, main = sample.cut, _main_column(sample)
        if cut.is_drawn or cut.why_no_rows or main.shape[:-1] != lanes or not main.size:
            return False
        is_long = sample.rows >= _FEWEST_ROWS and not cut.spans and sample.groups.order is None
        # The kernels take only weights that the lanes share.
        others = (column for name, column in sample.columns.items() if name not in ("x", "y"))
        is_wide = math.prod(lanes) >= VECTOR_WIDTH and all(c.size == sample.rows for c in others)
        if cut.spans:
            return is_wide and lies_time_first(main) and cut.spans.longest <= _LONGEST_WINDOW
        return is_wide or is_long

    @classmethod
    def of(cls, sample: Sample, lanes: tuple[int, ...]) -> Self:
        main, cut = _main_column(sample), sample.cut
        across = math.prod(lanes) >= VECTOR_WIDTH and lies_time_first(main)
        if not across:
            most = min(_VALUES_ALONG // max(sample.rows, 1), max(evenly_spaced_lanes(main), 1))
            tiles, values = lane_tiles(lanes, max(most, 1)), _VALUES_ALONG
        elif cut.spans:
            windows = max(_WINDOW_LENGTHS * cut.spans.longest // cut.spans.step, _LEAST_LANES)
            tiles = lane_tiles(lanes, _lanes_across(main, _WINDOWS_ACROSS // windows))
            ranges = split_range(cut.count, max(windows, _WINDOWS_ACROSS // tile_size(tiles[0])))
            return cls(lanes, cut.count, across, list(itertools.product(tiles, ranges)))
        else:
            tiles, values = lane_tiles(lanes, _lanes_across(main, _MOST_LANES)), _VALUES_ACROSS
        of_one_lane = plan_blocks(Batch((sample,), ()), values // tile_size(tiles[0]))
        ranges = [segments for _, segments in of_one_lane if segments.stop > segments.start]
        return cls(lanes, cut.count, across, list(itertools.product(tiles, ranges)))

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


def _lanes_across(column: Array, wanted: int) -> int:
    return min(max(wanted, _LEAST_LANES), _MOST_LANES, adjacent_lanes(column))
