"""Removing the mean, or a least-squares polynomial in the positions."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from nrstats_accessors import limits
from nrstats_accessors.engine.batch import Batch, Sample, Tile, lane_tiles, tile_shape
from nrstats_accessors.engine.filters import FastPath, Filter, Output
from nrstats_accessors.engine.in_place import LanesInPlace
from nrstats_accessors.engine.positions import check_finite_positions
from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.engine.slabs import adjacent_lanes, is_time_first, lane_slab_of, slab_of
from nrstats_accessors.engine.statistic import INFINITE, TOO_FEW, Answer, Field
from nrstats_accessors.errors import check_flag, check_integer
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, thread_map
from nrstats_accessors.kernels.smoothing import detrend as kernels
from nrstats_accessors.options import check_result_size
from nrstats_accessors.smoothing.rounding import relative_rounding, relative_rounding_of_y

_EVEN = read_only(np.empty(0))
_CELLS_PER_SLAB = 512


@dataclass(frozen=True)
class Detrend(Filter):
    """Column "x" may be in any order. Without it, rows are evenly spaced."""

    degree: int = 1
    keep_mean: bool = False

    title = "Detrending"
    fields = {"value": Field("detrended value", {"y": 1})}

    @classmethod
    def of(cls, degree: object, keep_mean: object) -> Self:
        degree = check_integer("degree", degree, limit=limits.DETREND_DEGREE)
        return cls(degree, check_flag("keep_mean", keep_mean))

    @property
    def output(self) -> Output:
        return Output.DETRENDED if self.keep_mean else Output.ANOMALY

    def apply(self, runs: Runs) -> Answer:
        y, x = runs["y"], runs.columns.get("x", _EVEN)
        check_finite_positions(x)
        check_result_size(self.degree * y.nbytes)
        out, status = np.empty(y.size), np.empty(len(runs), np.int8)
        means = kernels.remove_means(y, x, runs.bounds, out, status)
        basis = np.empty((self.degree, y.size))
        for degree in range(1, self.degree + 1):
            raise_if_cancelled()
            kernels.remove_degree(x, runs.bounds, degree, basis, out, status)
        del basis
        if self.degree:  # A constant less its mean is zero already.
            rounding = relative_rounding_of_y(runs)
            kernels.clear_rounding(y, x, runs.bounds, self.degree, rounding, out, status)
        failed = status != kernels.DONE
        if self.keep_mean or failed.any():
            out += np.repeat(np.where(failed, np.nan, means * self.keep_mean), runs.sizes)
        troubles = {INFINITE: status == kernels.HAS_INFINITY, TOO_FEW: failed}
        return Answer({"value": out}, troubles)

    def fast_path(self, batch: Batch, out: Mapping[str, Array]) -> FastPath | None:
        """Means and lines come from sums over the rows as they lie."""
        (sample,) = batch.samples
        grid, target, x = sample.columns["y"], out["value"], sample.columns.get("x")
        shared = x is None or (x.size == grid.shape[-1] and np.isfinite(x).all())
        if self.degree > 1 or grid.shape != target.shape or not shared:
            return None
        if is_time_first(grid) and is_time_first(target):
            return FastPath(self._across_lanes(sample, target), Counter())
        if sample.cut.is_whole and target.flags.c_contiguous:
            return self._along_lanes(grid, x, target)
        return None

    def _along_lanes(self, grid: Array, x: Array | None, target: Array) -> FastPath | None:
        if not (lanes := LanesInPlace.of(grid, None, None)) or lanes.across:
            return None
        rows, declined = grid.shape[-1], np.empty(grid.shape[:-1], np.bool_)
        positions, centre = _EVEN, rows / 2 if self.degree else None
        if self.degree and x is not None:
            positions = as_column(x)
            centre = float(positions.mean())
        options = self.keep_mean, relative_rounding(grid)

        def remove(tile: Tile) -> None:
            slab, into = lane_slab_of(grid[tile]), lane_slab_of(target[tile], writeable=True)
            given, out = (slab.values, slab.stride), (into.values, into.stride)
            marks = np.empty(slab.cells, np.bool_)
            kernels.remove_lines_along(given, rows, positions, centre, *options, out, marks)
            declined[tile] = marks.reshape(tile_shape(tile))

        thread_map(remove, lanes.tiles)
        return FastPath(declined, Counter())

    def _across_lanes(self, sample: Sample, target: Array) -> Bools:
        """Returns the lanes that need more care."""
        grid, x = sample.columns["y"], sample.columns.get("x")
        places, bounds = sample.cut.take(slice(0, sample.cut.count))
        rows = np.arange(grid.shape[-1])[places]
        positions = np.arange(rows.size) if x is None else x.reshape(-1)[rows]
        u = _centered(as_column(positions), bounds) if self.degree else _EVEN
        declined = np.empty(grid.shape[:-1], np.bool_)
        options = self.keep_mean, relative_rounding(grid)

        def remove(tile: Tile) -> None:
            slab, into = slab_of(grid[tile]), slab_of(target[tile], writeable=True)
            reads, writes = rows * slab.stride, rows * into.stride
            marks = np.zeros(slab.cells, np.bool_)
            kernels.remove_lines(
                slab.values, reads, u, bounds, *options, into.values, writes, marks
            )
            declined[tile] = marks.reshape(tile_shape(tile))

        cells = min(_CELLS_PER_SLAB, adjacent_lanes(grid), adjacent_lanes(target))
        thread_map(remove, lane_tiles(declined.shape, cells))
        return declined


def _centered(x: Floats, bounds: Ints) -> Floats:
    """Each run's positions less their mean, and scaled to at most 1."""
    u = np.empty(x.size)
    kernels.remove_means(x, _EVEN, bounds, u, np.empty(bounds.size - 1, np.int8))
    return read_only(u / (np.abs(u).max(initial=0) or 1))
