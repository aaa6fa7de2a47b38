"""Several weighted sums of the same values at once, as for the rows of a time-first grid."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.batch import Tile, lane_tiles, tile_shape
from nrstats_accessors.engine.slabs import adjacent_lanes, slab_of
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import thread_map
from nrstats_accessors.kernels.smoothing.convolution import BAND, convolve_slab

_CELLS_PER_SLAB = 800


@dataclass(frozen=True)
class RowWeights:
    """Row r of the output takes ``weights[r]`` of the rows ``sources[firsts[r]:]``.

    `firsts` rises by at most one from row to row. NaN weights give a missing row.
    """

    sources: Ints
    firsts: Ints
    weights: Floats

    def apply(self, grid: Array, out: Array) -> Bools:
        """Fill `out`, and mark the cells with gaps or infinities, where it is wrong."""
        sources, weights, targets = self._in_bands()
        not_finite = np.empty(grid.shape[:-1], np.bool_)

        def convolve(tile: Tile) -> None:
            slab, into = slab_of(grid[tile]), slab_of(out[tile], writeable=True)
            nan_flags = np.zeros(slab.cells)
            reads, writes = sources * slab.stride, targets * into.stride
            convolve_slab(slab.values, reads, weights, into.values, writes, nan_flags)
            not_finite[tile] = np.isnan(nan_flags).reshape(tile_shape(tile))
            if not_finite[tile].any():
                not_finite[tile] &= ~np.isnan(grid[tile]).all(axis=-1)

        cells = min(_CELLS_PER_SLAB, adjacent_lanes(grid), adjacent_lanes(out))
        thread_map(convolve, lane_tiles(not_finite.shape, cells))
        out[..., np.isnan(self.weights[:, 0])] = np.nan
        return not_finite

    def _in_bands(self) -> tuple[Ints, Floats, Ints]:
        """The last band overlaps the one before, and weights are zero outside a row's window."""
        rows, width = self.weights.shape
        targets = np.minimum(np.arange(0, rows, BAND), rows - BAND)[:, None] + np.arange(BAND)
        span = min(width + BAND - 1, self.sources.size)
        firsts = np.minimum(self.firsts[targets[:, :1]], self.sources.size - span)
        weights = np.zeros((len(targets), BAND, span))
        places = (self.firsts[targets] - firsts)[..., None] + np.arange(width)
        np.put_along_axis(weights, places, np.nan_to_num(self.weights[targets]), axis=-1)
        return self.sources[firsts + np.arange(span)], weights.mT.copy(), targets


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
