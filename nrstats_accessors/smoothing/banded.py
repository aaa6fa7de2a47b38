"""Several weighted sums of the same values at once, as for the rows of a grid."""

import functools
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.batch import Tile, lane_tiles, tile_shape
from nrstats_accessors.engine.slabs import (
    GridSlab,
    adjacent_lanes,
    evenly_spaced_lanes,
    is_time_first,
    is_time_last,
    lane_slab_of,
    slab_of,
)
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import thread_map
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH
from nrstats_accessors.kernels.smoothing.constants import Lanes, keep_constants
from nrstats_accessors.kernels.smoothing.convolution import BAND, convolve_lanes, convolve_slab
from nrstats_accessors.kernels.smoothing.gappy_savgol import LANES

_CELLS_PER_SLAB = 7 * LANES
_VALUES_ALONG = 2**20  # Threads that first write to the same huge page wait for each other.
_SMALL_TABLE = 2**19


@dataclass(frozen=True)
class RowWeights:
    """Row r of the output takes ``weights[r]`` of the rows ``sources[firsts[r]:]``.

    `firsts` rises by at most one from row to row. NaN weights give a missing row. Away from
    the ends, a window starts `left` rows before its own.
    """

    sources: Ints
    firsts: Ints
    weights: Floats
    left: int

    @staticmethod
    def suit(grid: Array, target: Array, per_row: int) -> bool:
        """Whether the lanes lie well, and are enough to pay for so many weights to a row."""
        rows = grid.shape[-1]
        return (
            grid.shape == target.shape
            and grid.size >= VECTOR_WIDTH * rows
            and any(lies(grid) and lies(target) for lies in (is_time_first, is_time_last))
            and rows >= BAND
            and rows * per_row <= max(grid.size // 2, _SMALL_TABLE)
        )

    def fill(self, grid: Array, out: Array, sums_to_zero: bool) -> Bools:
        """Fill `out` for a grid that they `suit`, and mark the lanes with gaps or infinities."""
        across, spoilt = is_time_first(grid), np.empty(grid.shape[:-1], np.bool_)

        def fill(tile: Tile) -> None:
            slab, into = slabs_of(grid[tile], out[tile], across)
            marks = self.apply(slab, into, across)
            lanes = np.flatnonzero(~marks)
            given, filled = lanes_of(slab, across, lanes), lanes_of(into, across, lanes)
            keep_constants(given, np.full(lanes.size, grid.shape[-1]), sums_to_zero, filled)
            spoilt[tile] = marks.reshape(tile_shape(tile))
            if marks.any():  # A lane that is wholly empty is rightly NaN.
                spoilt[tile] &= ~np.isnan(grid[tile]).all(axis=-1)

        thread_map(fill, tiles_for(grid, out, across))
        return spoilt

    def apply(self, slab: GridSlab, into: GridSlab, across: bool) -> Bools:
        """Fill one slab from another, and mark the cells that gaps or infinities spoil."""
        nan_flags = np.zeros(slab.cells)
        blank = np.flatnonzero(np.isnan(self.weights[:, 0]))[:, None]
        if across:
            sources, weights, targets = self._bands
            reads, writes = sources * slab.stride, targets * into.stride
            convolve_slab(slab.values, reads, weights, into.values, writes, nan_flags)
            into.values[blank * into.stride + np.arange(into.cells)] = np.nan
        else:
            convolve_lanes(
                slab.values, slab.stride, *self._along, into.values, into.stride, nan_flags
            )
            into.values[blank + np.arange(into.cells) * into.stride] = np.nan
        return np.isnan(nan_flags)

    @functools.cached_property
    def _along(self) -> tuple[tuple[Ints, Ints, Floats], tuple[int, int, Floats]]:
        weights, (rows, width) = np.nan_to_num(self.weights), self.weights.shape
        window = self.sources[self.firsts[:, None] + np.arange(width)] - np.arange(rows)[:, None]
        inner = np.flatnonzero((window == np.arange(width) - self.left).all(axis=1))
        start, stop = (inner[0], inner[-1] + 1) if inner.size >= VECTOR_WIDTH else (0, 0)
        alike = (weights[start:stop] == weights[start]).all()
        table = (weights[start, None] if alike else weights).T.copy()
        return (self.sources, self.firsts, weights), (int(start), int(stop), table)

    @functools.cached_property
    def _bands(self) -> tuple[Ints, Floats, Ints]:
        """The last band overlaps the one before, and weights are zero outside a row's window."""
        rows, width = self.weights.shape
        targets = np.minimum(np.arange(0, rows, BAND), rows - BAND)[:, None] + np.arange(BAND)
        span = min(width + BAND - 1, self.sources.size)
        firsts = np.minimum(self.firsts[targets[:, :1]], self.sources.size - span)
        weights = np.zeros((len(targets), BAND, span))
        places = (self.firsts[targets] - firsts)[..., None] + np.arange(width)
        np.put_along_axis(weights, places, np.nan_to_num(self.weights[targets]), axis=-1)
        return self.sources[firsts + np.arange(span)], weights.mT.copy(), targets


def tiles_for(grid: Array, out: Array, across: bool) -> list[Tile]:
    if across:
        most = min(_CELLS_PER_SLAB, adjacent_lanes(grid), adjacent_lanes(out))
    else:
        wide = max(_VALUES_ALONG // grid.shape[-1] // LANES, 1) * LANES
        most = min(wide, evenly_spaced_lanes(grid), evenly_spaced_lanes(out))
    return lane_tiles(grid.shape[:-1], most)


def slabs_of(tile: Array, out: Array, across: bool) -> tuple[GridSlab, GridSlab]:
    view = slab_of if across else lane_slab_of
    return view(tile), view(out, writeable=True)


def lanes_of(slab: GridSlab, across: bool, lanes: Ints) -> Lanes:
    return (slab.values, slab.stride, lanes) if across else (slab.values, 1, lanes * slab.stride)


def convolve_several(values: Floats, weights: Floats) -> Floats:
    """Convolve one series with each row of weights, as a slab whose rows are its shifts."""
    count, width = weights.shape
    out = np.empty((count, values.size - width + 1))
    rows = np.minimum(np.arange(-(-count // BAND) * BAND), count - 1).reshape(-1, BAND)
    sources, targets = np.tile(np.arange(width), (len(rows), 1)), rows * out.shape[1]
    nan_flags = np.zeros(out.shape[1])
    convolve_slab(
        read_only(values), sources, weights[rows].mT.copy(), out.ravel(), targets, nan_flags
    )
    return out
