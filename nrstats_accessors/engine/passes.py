"""The passes over a block in place: what they sum, and handing that to the kernels."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.runs import as_column
from nrstats_accessors.engine.slabs import (
    GridSlab,
    lane_slab_of,
    slab_across,
    slab_along,
    slab_of,
)
from nrstats_accessors.kernels.engine import range_distances, sums
from nrstats_accessors.kernels.engine.moments import unit_near
from nrstats_accessors.kernels.engine.sums_across import FIRST_BEHIND, sums_across
from nrstats_accessors.kernels.engine.sums_along import sums_along, window_sums_along
from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH, aligned_empty

_ABSENT, _UNWANTED = as_column(np.empty(0)), np.empty(0)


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

    def series(self) -> Floats:
        ratios = as_column(self.values)
        ratios = ratios if self.unit == 1 else ratios * (1 / self.unit)
        if self.power == 0:
            return as_column(np.sign(ratios))
        return as_column(ratios if self.power == 1 else 1 / (ratios * ratios))


class Terms(NamedTuple):
    """What a pass sums: `y`, against any `x`, under any `weights`.

    `has_shape` adds the third and fourth powers. If `swapped`, y is the summary's column "x".
    """

    y: Array
    x: Array | None = None
    weights: SharedWeights | None = None
    has_shape: bool = False
    swapped: bool = False

    @property
    def kinds(self) -> sums.Kinds:
        return self.x is not None, self.weights is not None, self.has_shape


def table_of_sums(block: BlockInPlace, terms: Terms) -> Floats:
    """The table that the kernels' `sums` describes, for terms of a block that is `ready`."""
    # Rows a power of two apart would evict each other from the cache.
    table = np.empty((sums.ROWS, (len(block) + 7) // 16 * 16 + 8))
    no_answers = _UNWANTED, _UNWANTED, _UNWANTED
    _sum(block, terms, sums.Out(table.reshape(-1), table.shape[1], *no_answers, 0, 0.0))
    return table


def write_moments(
    block: BlockInPlace,
    y: Array,
    fewest: int,
    counts: Array | None = None,
    means: Floats | None = None,
    variances: Floats | None = None,
) -> Ints:
    """Fill these straight from one pass, and return the problems that need a summary after all.

    They have the lanes' axes first. `means` and `variances` are tiles of like arrays.
    """
    view = slab_of if block.across else lane_slab_of
    slabs = [
        GridSlab(_UNWANTED, 0, 0) if tile is None else view(tile, writeable=True)
        for tile in (means, variances)
    ]
    in_order = _UNWANTED if counts is None else block.in_order(counts)
    is_direct = in_order.dtype == np.float64 and in_order.flags.c_contiguous
    counted = in_order.reshape(-1) if is_direct else np.empty(len(block))
    answers = counted, slabs[0].values, slabs[1].values
    stride = max(slab.stride for slab in slabs)
    in_doubt = _sum(block, Terms(y), sums.Out(_UNWANTED, 0, *answers, stride, float(fewest)))
    if not is_direct:
        in_order[...] = counted.reshape(in_order.shape)
    marked = means if variances is None else variances  # Where the mean is in doubt, both are.
    if marked is None or not in_doubt:
        return np.empty(0, np.int64)
    return np.flatnonzero(block.in_order(marked) == sums.IN_DOUBT)


def distances(block: BlockInPlace, terms: Terms, lines: Floats) -> Floats:
    """Each problem's weighted sum of distances from its line."""
    points, totals = _points(block, terms), np.empty(len(block))
    ranges = block.starts, block.stops, lines
    if block.across:
        running = np.empty(block.lane_count + VECTOR_WIDTH)
        range_distances.distances_across(points, block.row_numbers, *ranges, running, totals)
    else:
        range_distances.distances_along(points, *ranges, totals)
    return totals


def _sum(block: BlockInPlace, terms: Terms, out: sums.Out) -> bool:
    points, ranges = _points(block, terms), (block.starts, block.stops, terms.kinds)
    behind = block.longest_window or 0
    if block.across:
        columns = -(-block.lane_count // VECTOR_WIDTH) * VECTOR_WIDTH
        room = aligned_empty((FIRST_BEHIND + behind) * sums.ROWS * columns)
        return sums_across(points, block.row_numbers, *ranges, room, out)
    if block.sliding:
        behind = min(behind, block.starts[-1] - block.starts[0]) + 1
        return window_sums_along(points, *ranges, np.empty(behind * sums.ROWS), out)
    return sums_along(points, *ranges, out)


def _points(block: BlockInPlace, terms: Terms) -> sums.Points:
    y, x = _slab(block, terms.y), GridSlab(_ABSENT, 0, 0)
    if terms.x is not None and terms.x.size == terms.x.shape[-1]:
        x = GridSlab(as_column(terms.x), 0, 1)
    elif terms.x is not None:
        x = _slab(block, terms.x.astype(np.float64, copy=False))
    w = terms.weights.series() if terms.weights else _ABSENT
    return sums.Points(y.values, y.stride, x.values, x.stride, w, block.lane_count)


def _slab(block: BlockInPlace, column: Array) -> GridSlab:
    if column.shape[:-1] != block.lanes:
        column = np.broadcast_to(column, (*block.lanes, column.shape[-1]))
    if block.across:
        return slab_across(column)
    return slab_along(column.astype(np.float64, copy=False) if block.sliding else column)
