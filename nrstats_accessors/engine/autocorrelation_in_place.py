"""The autocorrelation of the residuals about each cell's line, on a grid where it lies."""

from typing import NamedTuple

import numpy as np

from nrstats_accessors.engine.autocorrelation import Dependence
from nrstats_accessors.engine.batch import Batch, Sample, Tile, lane_tiles, tile_shape, view_tile
from nrstats_accessors.engine.positions import PLACE, Positions
from nrstats_accessors.engine.runs import as_column
from nrstats_accessors.engine.slabs import adjacent_lanes, is_time_first, slab_of
from nrstats_accessors.engine.slow_noise import slow_power
from nrstats_accessors.kernels.engine.intervals import JITTER
from nrstats_accessors.kernels.engine.neighbours import residual_dependence_of_slab
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import thread_map

_CELLS_PER_SLAB = 512
_MEASURES = 4  # Those of a `Dependence` whose instants do not repeat.
# In strides. No cell's own jitter brings an interval this long within reach.
_SHORTEST_GAP = 1.7
# A cell with fewer of the grid's steps may be a series of bursts.
_LEAST_COVER = 0.5


class Lines(NamedTuple):
    """Each cell's line: its centre in x, its height there, its slope, and the scatter about it."""

    centre: Floats
    height: Floats
    slope: Floats
    scatter: Floats


def dependence_about_lines(batch: Batch, lines: Lines, n: Ints) -> Dependence | None:
    """For a time-first grid "y" against one "x", whose cells have `n` points; or else None."""
    (sample,) = batch.samples
    x, grid, times = (sample.columns[name] for name in ("x", "y", PLACE))
    plain = len(sample.columns) == 3 and sample.cut.is_whole
    if not (plain and x.size == times.size == x.shape[-1] and is_time_first(grid)):
        return None
    positions = Positions.of(times)
    if positions.has_repeats or not np.isnan(positions.bursts).all():
        return None
    rows, follows = positions.ordered(np.arange(x.size)), positions.follows_neighbour
    x = as_column(x)
    table, sizes = np.stack(lines).reshape(-1, *batch.lanes), n.reshape(batch.lanes)
    found = np.empty((_MEASURES, *batch.lanes))

    def measure(tile: Tile) -> None:
        slab, box = slab_of(view_tile(grid, tile)), (slice(None), *tile)
        own, measures = table[box].reshape(-1, slab.cells), np.full((_MEASURES, slab.cells), np.nan)
        lag1, paired, *stretches = residual_dependence_of_slab(
            x, slab.values, slab.stride, rows, follows, own.copy()
        )
        measures[:2] = lag1, slow_power(*stretches)
        sparse = np.flatnonzero(~_has_step_of_grid(positions, sizes[tile].reshape(-1), paired))
        if sparse.size:
            by_own_steps = _by_own_steps(sample, tile, sparse, Lines(*own[:, sparse]))
            measures[:, sparse] = by_own_steps[:_MEASURES]
        found[box] = measures.reshape(-1, *tile_shape(tile))

    thread_map(measure, lane_tiles(batch.lanes, min(_CELLS_PER_SLAB, adjacent_lanes(grid))))
    return Dependence(*found.reshape(_MEASURES, -1))


def _has_step_of_grid(grid: Positions, n: Ints, paired: Floats) -> Bools:
    """Whether a cell's own positions are sure to make the same rows neighbours as the grid's."""
    intervals = grid.intervals[np.isfinite(grid.intervals)]
    is_regular = ((abs(intervals - 1) < JITTER) | (intervals > _SHORTEST_GAP)).all()
    mostly_paired = (2 * paired > n - 1) & (n > _LEAST_COVER * intervals.sum())
    return (n == 0) | (n == grid.intervals.size) | (is_regular & mostly_paired)


def _by_own_steps(sample: Sample, tile: Tile, cells: Ints, lines: Lines) -> Dependence:
    runs = sample.some_lanes(tile, slice(None), cells).without_missing()
    centre, height, slope, _ = (np.repeat(values, runs.sizes) for values in lines)
    residuals = runs["y"] - height - slope * (runs["x"] - centre)
    return Dependence.of(residuals, Positions.of(runs[PLACE], runs.bounds))
