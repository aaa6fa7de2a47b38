"""The Savitzky–Golay filter for many lanes that share their positions, in the user's own memory.

Lanes without gaps share each row's weights, and those with gaps each row's basis.
"""

import functools
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.batch import Tile, tile_shape
from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.engine.slabs import (
    GridSlab,
    is_time_first,
)
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, split_range, thread_map
from nrstats_accessors.kernels.runtime.vectors import aligned_zeros
from nrstats_accessors.kernels.smoothing import gappy_savgol, savgol
from nrstats_accessors.kernels.smoothing.constants import keep_constants
from nrstats_accessors.kernels.smoothing.gappy_savgol import LANES
from nrstats_accessors.smoothing.banded import RowWeights, lanes_of, slabs_of, tiles_for
from nrstats_accessors.smoothing.gap_patterns import solve_patterns

_VALUES_PER_BLOCK = 2**17
_ROWS_PROBED = 64
_WIDEST_PATTERN, _VALUES_PER_PATTERN = 15, 64
_NO_ROWS = read_only(np.empty(0))


@dataclass(frozen=True)
class SharedWindows:
    """`run` holds any "x" and "sigma" with padded ends. The rows have these `places` in it."""

    row_weights: RowWeights
    run: Runs
    places: Ints
    spec: savgol.WindowSpec
    divisor: float
    fill: bool
    min_periods: int
    lanes: int

    def apply(self, grid: Array, out: Array) -> dict[int, Bools]:
        """Fill `out`, and mark the lanes that have a row of each troubled status."""
        across = is_time_first(grid)
        statuses = savgol.TOO_SPARSE, savgol.HAS_INFINITY, savgol.NOISY_FILL
        troubled = np.zeros((max(statuses) + 1, *grid.shape[:-1]), np.bool_)

        def smooth(tile: Tile) -> None:
            part = grid[tile]
            slab, into = slabs_of(part, out[tile], across)
            stride = -(-part.shape[-1] // _ROWS_PROBED) if across else 1
            probe = np.isnan(part[..., ::stride][..., :_ROWS_PROBED]).reshape(slab.cells, -1)
            missed = probe.sum(axis=1) if probe.any() else np.zeros(slab.cells)
            all_missed = missed == probe.shape[1]
            if np.count_nonzero(missed) - np.count_nonzero(all_missed) > 0.7 * slab.cells:
                gappy = np.ones(slab.cells, np.bool_)
            else:
                gappy = self.row_weights.apply(slab, into, across)
            has_data = np.ones(slab.cells, np.bool_)
            if (gappy & all_missed).any():
                empty = np.isnan(part).all(axis=-1)
                has_data = ~empty.reshape(-1)
                out[tile][empty] = np.nan
            found = np.zeros((len(troubled), slab.cells), np.bool_)
            lanes = np.flatnonzero(gappy & has_data)
            for start in range(0, lanes.size, LANES):
                raise_if_cancelled()
                self._across_gaps(slab, into, across, lanes[start : start + LANES], found)
            lanes = np.flatnonzero(has_data)
            given, smoothed = lanes_of(slab, across, lanes), lanes_of(into, across, lanes)
            keep_constants(given, np.full(lanes.size, part.shape[-1]), self.spec[3] > 0, smoothed)
            troubled[(slice(None), *tile)] = found.reshape(-1, *tile_shape(tile))

        thread_map(smooth, tiles_for(grid, out, across))
        return {status: troubled[status] for status in statuses}

    @property
    def _shared(self) -> tuple[Floats, Floats]:
        return self.run.columns.get("x", _NO_ROWS), self.run.columns.get("sigma", _NO_ROWS)

    @functools.cached_property
    def _tables(self) -> tuple[Floats, Floats, Floats]:
        (rows, width), size = self.row_weights.weights.shape, self.spec[2] + 1
        bases, at_row = np.zeros((rows, size + 1, width)), np.zeros((rows, 2, size))
        gappy_savgol.window_bases(
            self.run["y"], *self._shared, self.places, self.spec, bases, at_row
        )
        at_row[:, 0] /= self.divisor
        at_row[np.isnan(self.row_weights.weights[:, 0])] = np.nan
        at_row, solved, left = at_row[:, : 1 + self.fill].copy(), np.empty((0, 0)), self.spec[0]
        even = not any(column.size for column in self._shared)
        if even and width <= _WIDEST_PATTERN and self.lanes * rows >= _VALUES_PER_PATTERN << width:
            solved = solve_patterns(bases[left, :size], at_row[left], left, self.min_periods)
        return bases, at_row, solved

    def _across_gaps(
        self, slab: GridSlab, into: GridSlab, across: bool, lanes: Ints, troubled: Bools
    ) -> None:
        weights, size = self.row_weights, self.spec[2] + 1
        rows, width = weights.weights.shape
        counts = size * (size + 1) // 2 + bool(self.min_periods), size
        shapes: list[tuple[int, ...]] = [(2, width * LANES), *((count, width) for count in counts)]
        shapes += [(2 * (counts[0] + 3 * size) * LANES,), (5, LANES)]
        room = map(aligned_zeros, shapes)
        grid, out = lanes_of(slab, across, lanes), lanes_of(into, across, lanes)
        pending = np.empty(rows * lanes.size + 1, np.int64)
        windows = weights.sources, weights.firsts, self.places
        patterns, options = np.zeros(LANES, np.int64), (weights.left, self.min_periods)
        count = gappy_savgol.smooth_lanes(
            grid, windows, self._tables, *options, tuple(room), patterns, out, pending
        )
        for part in split_range(count, _VALUES_PER_BLOCK // width):
            row, lane = np.divmod(pending[part], LANES)
            window = weights.firsts[row, None] + np.arange(width)
            y = grid[0][weights.sources[window] * grid[1] + grid[2][lane, None]]
            values, status = self._each_window(y, window, self.places[row] - weights.firsts[row])
            out[0][row * out[1] + out[2][lane]] = values
            troubled[status, lanes[lane]] = True

    def _each_window(self, y: Array, windows: Ints, places: Ints) -> tuple[Floats, Array]:
        """The true local fit at one place in each of some windows, and its status."""
        bounds = np.arange(len(y) + 1) * y.shape[1]
        x, sigma = (
            as_column(column[windows] if column.size else column) for column in self._shared
        )
        rows, out, status = bounds[:-1] + places, np.empty(y.size), np.empty(y.size, np.int8)
        savgol.fit_windows(
            as_column(y), x, sigma, bounds, rows, self.spec, out, status, np.empty((0, 0))
        )
        return out[rows] / self.divisor, status[rows]
