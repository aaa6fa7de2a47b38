"""Several weighted sums of the same values at once, as for the rows of a grid."""

import functools
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.slabs import GridSlab
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH
from nrstats_accessors.kernels.smoothing.convolution import BAND, convolve_lanes, convolve_slab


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
