"""Handing a kernel some neighbouring lanes without copying them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from nrstats_accessors.kernels.runtime import Array, read_only
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH


@dataclass(slots=True)
class GridSlab:
    """Row t of the cells starts at ``values[t * stride]`` or, if time is last, cell t does."""

    values: Array
    stride: int
    cells: int


def is_kernel_ready(column: Array) -> bool:
    """Whether the kernels that read the user's own memory are compiled for this type."""
    return column.dtype in (np.float32, np.float64) and column.flags.aligned


def is_time_first(column: Array) -> bool:
    """Whether neighbouring lanes, not neighbouring rows, lie side by side in memory."""
    return is_kernel_ready(column) and lies_time_first(column)


def lies_time_first(column: Array) -> bool:
    """As `is_time_first`, whatever the type."""
    return column.strides[-1] > 0 and adjacent_lanes(column) >= VECTOR_WIDTH


def is_one_slab(tile: Array) -> bool:
    """Whether time is first, and all the lanes are adjacent."""
    return is_time_first(tile) and adjacent_lanes(tile) * tile.shape[-1] == tile.size


def is_time_last(column: Array) -> bool:
    """Whether each lane's rows are adjacent in memory, and the lanes do not run backwards."""
    forwards = all(stride >= 0 for stride in column.strides)
    return is_kernel_ready(column) and forwards and column.strides[-1] == column.itemsize


def adjacent_lanes(column: Array, step: int | None = None) -> int:
    """How many lanes in a row, in C order, are adjacent in memory, or so many bytes apart."""
    count, step = 1, column.itemsize if step is None else step
    for length, stride in zip(column.shape[-2::-1], column.strides[-2::-1], strict=True):
        if length > 1 and stride != count * step:
            break
        count *= length
    return count


def evenly_spaced_lanes(column: Array) -> int:
    return adjacent_lanes(column, _lane_step(column))


def _lane_step(column: Array) -> int:
    axes = zip(column.shape[-2::-1], column.strides[-2::-1], strict=True)
    return next((stride for length, stride in axes if length > 1), 0)


def lane_slab_of(tile: Array, writeable: bool = False) -> GridSlab:
    """View a tile of evenly spaced lanes of a time-last column."""
    rows = tile.shape[-1]
    if tile.flags.c_contiguous:
        values = tile.reshape(-1)
        return GridSlab(values if writeable else read_only(values), rows, tile.size // rows)
    cells, stride = tile.size // rows, _lane_step(tile) // tile.itemsize
    values = as_strided(tile, ((cells - 1) * stride + rows,), (tile.itemsize,), writeable=writeable)
    return GridSlab(values, stride, cells)


def slab_of(tile: Array, writeable: bool = False) -> GridSlab:
    """View a tile of adjacent lanes of a time-first column."""
    rows = tile.shape[-1]
    cells, stride = tile.size // rows, tile.strides[-1] // tile.itemsize
    values = as_strided(tile, ((rows - 1) * stride + cells,), (tile.itemsize,), writeable=writeable)
    return GridSlab(values, stride, cells)


def slab_across(tile: Array) -> GridSlab:
    """Any tile with its lanes side by side. It is copied only if it does not lie so."""
    if tile.size and is_one_slab(tile):
        return slab_of(tile)
    copy: Array = np.ascontiguousarray(np.moveaxis(tile, -1, 0), _kernel_type(tile))
    lanes = math.prod(tile.shape[:-1])
    return GridSlab(read_only(np.require(copy, requirements="A").reshape(-1)), lanes, lanes)


def slab_along(tile: Array) -> GridSlab:
    """Any tile with each lane's rows adjacent. It is copied only if it does not lie so."""
    lanes, rows = math.prod(tile.shape[:-1]), tile.shape[-1]
    if tile.size and is_time_last(tile) and evenly_spaced_lanes(tile) == lanes:
        return lane_slab_of(tile)
    copy = np.require(tile, _kernel_type(tile), ["C", "A"])
    return GridSlab(read_only(copy.reshape(-1)), rows, lanes)


def _kernel_type(column: Array) -> type:
    return np.float32 if column.dtype == np.float32 else np.float64
