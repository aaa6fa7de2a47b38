"""Taking each problem's level or line off a block that lies in the user's own memory."""

import numpy as np

from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.runs import as_column
from nrstats_accessors.engine.slabs import is_time_first, lane_slab_of, slab_of
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.kernels.smoothing.subtraction import Lines, subtract_across, subtract_along

_ABSENT = np.empty(0)


def lie_across(grid: Array, target: Array) -> bool:
    return grid.shape == target.shape and is_time_first(grid) and is_time_first(target)


def subtract(
    block: BlockInPlace,
    center: Array,
    offset: Array = _ABSENT,
    slope: Array = _ABSENT,
    x_center: Array = _ABSENT,
) -> None:
    """Fill the block's column "out" from "y". A `slope` is along its column "x".

    The block lies across the lanes, or else it holds them whole.
    """
    x = block.columns["x"] if slope.size else _ABSENT
    lines = Lines(*map(as_column, (center, offset, slope, x_center, x)))
    view = slab_of if block.across else lane_slab_of
    slab, into = view(block.columns["y"]), view(block.columns["out"], writeable=True)
    given, out = (slab.values, slab.stride), (into.values, into.stride)
    if block.across:
        subtract_across(given, slab.cells, block.row_numbers, block.starts, block.stops, lines, out)
    else:
        subtract_along(given, slab.cells, block.row_count, lines, out)
