"""Summing many lanes, or a long one, in the user's own memory."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from nrstats_accessors.engine.batch import Tile, lane_tiles
from nrstats_accessors.engine.runs import as_column
from nrstats_accessors.engine.slabs import (
    adjacent_lanes,
    evenly_spaced_lanes,
    is_time_first,
    is_time_last,
    lane_slab_of,
    slab_of,
)
from nrstats_accessors.kernels.engine import lane_sums
from nrstats_accessors.kernels.engine.moments import unit_near
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.kernels.runtime.threads import split_range

_FEWEST_LANES, _FEWEST_ROWS = 16, 2**15
_LANES_ACROSS, _ROWS_ACROSS = 1024, 2**13
_VALUES_ALONG, _ROWS_ALONG = 2**18, 2**19
_ABSENT = as_column(np.empty(0))


@dataclass(frozen=True)
class SharedWeights:
    """The weight of row i is ``(values[i] / unit) ** power``, with a power of 1, 0 or -2."""

    values: Array
    unit: float
    power: int

    @classmethod
    def of(cls, values: Array, power: int) -> Self | None:
        """None if they are not one series of positive numbers."""
        if values.size != values.shape[-1] or not values.size:
            return None
        low, high = float(values.min()), float(values.max())
        if math.isnan(low):  # These skip gaps, but are slower.
            low, high = (float(f.reduce(values, axis=None)) for f in (np.fmin, np.fmax))
        if not 0 < low <= high < np.inf:
            return None
        unit = unit_near(high if power > 0 else low)
        return cls(values.reshape(-1), 1.0 if 1e-6 < unit < 1e6 else unit, power)

    @property
    def sigma_unit(self) -> float:
        """The standard deviation that a weight of one stands for."""
        return self.unit if self.power == -2 else self.unit**-0.5

    def __getitem__(self, rows: slice) -> Floats:
        ratios = as_column(self.values[rows])
        ratios = ratios if self.unit == 1 else ratios * (1 / self.unit)
        if self.power == 0:
            return as_column(np.sign(ratios))
        return as_column(ratios if self.power == 1 else 1 / (ratios * ratios))


@dataclass(frozen=True)
class LanesInPlace:
    """The lanes of `y`, which share any `x` and `weights`. They are read by tiles and pieces."""

    y: Array
    x: Array | None
    weights: SharedWeights | None
    across: bool

    @classmethod
    def of(cls, y: Array, x: Array | None, weights: SharedWeights | None) -> Self | None:
        """None if the kernels cannot read them, or there are too few values for that to pay."""
        rows = y.shape[-1]
        if not y.size or (y.size < _FEWEST_LANES * rows and rows < _FEWEST_ROWS):
            return None
        across = is_time_first(y)
        if not (across or is_time_last(y)) or (x is not None and x.size != rows):
            return None
        return cls(y, None if x is None else x.reshape(-1), weights, across)

    @property
    def tiles(self) -> list[Tile]:
        if self.across:
            most = min(_LANES_ACROSS, adjacent_lanes(self.y))
        else:
            most = min(max(_VALUES_ALONG // self.y.shape[-1], 1), evenly_spaced_lanes(self.y))
        return lane_tiles(self.y.shape[:-1], most)

    @property
    def pieces(self) -> list[slice]:
        return split_range(self.y.shape[-1], _ROWS_ACROSS if self.across else _ROWS_ALONG)

    def sums(self, tile: Tile, rows: slice) -> Floats:
        """The table that `lane_sums` describes."""
        part = self.y[(*tile, rows)]
        sums = np.zeros((lane_sums.SUMS, math.prod(part.shape[:-1])))
        add = lane_sums.sums_across_lanes if self.across else lane_sums.sums_along_lanes
        add(*self._arguments(part, rows), sums)
        return sums

    def absolute(self, tile: Tile, rows: slice, lines: Floats) -> Floats:
        """Each lane's weighted sum of distances from its line."""
        add = lane_sums.absolute_across_lanes if self.across else lane_sums.absolute_along_lanes
        return add(*self._arguments(self.y[(*tile, rows)], rows), lines)

    def _arguments(self, part: Array, rows: slice) -> tuple[Array, int, int, Floats, Floats]:
        slab = slab_of(part) if self.across else lane_slab_of(part)
        x = _ABSENT if self.x is None else as_column(self.x[rows])
        weights = _ABSENT if self.weights is None else self.weights[rows]
        return slab.values, slab.stride, part.shape[-1], x, weights
