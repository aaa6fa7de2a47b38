"""Handing a kernel some neighbouring cells of a time-first grid without copying them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH


@dataclass(slots=True)
class GridSlab:
    """Row t of the cells is ``values[t * stride:][:cells]``."""

    values: Array
    stride: int
    cells: int


def is_kernel_ready(column: Array) -> bool:
    """Whether the kernels that read the user's own memory are compiled for this type."""
    return column.dtype in (np.float32, np.float64) and column.flags.aligned


def is_time_first(column: Array) -> bool:
    """Whether neighbouring lanes, not neighbouring rows, lie side by side in memory."""
    return (
        is_kernel_ready(column)
        and column.strides[-1] > 0
        and adjacent_lanes(column) >= VECTOR_WIDTH
    )


def adjacent_lanes(column: Array) -> int:
    """How many lanes in a row, in C order, are adjacent in memory."""
    count = 1
    for length, stride in zip(column.shape[-2::-1], column.strides[-2::-1], strict=True):
        if length > 1 and stride != count * column.itemsize:
            break
        count *= length
    return count


def slab_of(tile: Array, writeable: bool = False) -> GridSlab:
    """View a tile of adjacent lanes of a time-first column."""
    rows = tile.shape[-1]
    cells, stride = tile.size // rows, tile.strides[-1] // tile.itemsize
    values = as_strided(tile, ((rows - 1) * stride + cells,), (tile.itemsize,), writeable=writeable)
    return GridSlab(values, stride, cells)
