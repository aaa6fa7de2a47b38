"""The second pass after that of the `sums`: each problem's Σw·|y − line|.

A table of lines has a column for each problem: its `Scaling`, and its slope and height there.
A mean is a line with no slope.
"""

import numpy as np

from nrstats_accessors.kernels.engine.comoments import line_of, residual
from nrstats_accessors.kernels.engine.moments import deviation
from nrstats_accessors.kernels.engine.sums import PAIRS, PLAIN, Kinds, Points
from nrstats_accessors.kernels.engine.sums_across import BAND, point_at
from nrstats_accessors.kernels.engine.sums_along import range_along
from nrstats_accessors.kernels.runtime import (
    Array,
    Floats,
    Ints,
    allocation_free_kernel,
    inner_step,
    kernel,
    summing_step,
)
from nrstats_accessors.kernels.runtime.vectors import (
    NARROW_WIDTH,
    Lanes,
    magnitude,
    narrow_zeros,
    read,
    write,
    zero_where_nan,
)

PER_X, X_CENTER, PER_Y, Y_CENTER, SLOPE, HEIGHT, LINE_ROWS = range(7)


@kernel
def lines_of(summaries: Array) -> Floats:
    lines = np.empty((LINE_ROWS, summaries.size))
    for j in range(summaries.size):
        scaling, lines[SLOPE, j], lines[HEIGHT, j] = line_of(summaries[j])
        lines[PER_X, j], lines[X_CENTER, j], lines[PER_Y, j], lines[Y_CENTER, j] = scaling
    return lines


@summing_step
def _distances_along(
    y: Array, x: Floats, w: Floats, lines: Floats, j: int, has_x: bool, has_weights: bool
) -> float:
    scaling = lines[PER_X, j], lines[X_CENTER, j], lines[PER_Y, j], lines[Y_CENTER, j]
    slope, height, total = lines[SLOPE, j], lines[HEIGHT, j], 0.0
    for i in range(y.size):
        value, position, weight = np.float64(y[i]), x[i] if has_x else 0.0, 1.0
        weight = w[i] if has_weights else weight
        if has_x:
            distance = weight * abs(residual(position, value, scaling, slope, height))
        else:
            distance = weight * abs(
                deviation(deviation(value, scaling[2], scaling[3]), 1.0, height)
            )
        total += 0.0 if np.isnan(value) | np.isnan(position) | np.isnan(weight) else distance
    return total


@allocation_free_kernel
def distances_along(
    points: Points, starts: Ints, stops: Ints, lines: Floats, totals: Floats
) -> None:
    for lane in range(points.lanes):
        for i in range(starts.size):
            (y, x, w), j = range_along(points, lane, starts[i], stops[i]), lane * starts.size + i
            if w.size:
                totals[j] = _distances_along(y, x, w, lines, j, x.size > 0, True)
            elif x.size:
                totals[j] = _distances_along(y, x, w, lines, j, True, False)
            else:
                totals[j] = _distances_along(y, x, w, lines, j, False, False)


@inner_step
def _distances_of_band(
    points: Points, rows: Ints, lane: int, lines: Floats, j: int, kinds: Kinds
) -> Lanes:
    total = zero = narrow_zeros()
    per_x, x_center = read(zero, lines[PER_X], j), read(zero, lines[X_CENTER], j)
    per_y, y_center = read(zero, lines[PER_Y], j), read(zero, lines[Y_CENTER], j)
    slope, height = read(zero, lines[SLOPE], j), read(zero, lines[HEIGHT], j)
    for i in range(rows.size):
        y, x, w = point_at(points, rows[i], lane, kinds)
        distance = y * per_y - y_center
        if kinds[0]:
            distance = distance - slope * (x * per_x - x_center)
        distance = magnitude(distance - height)
        total = total + zero_where_nan(y, distance * w if kinds[1] else distance)
    return total


@allocation_free_kernel
def distances_across(
    points: Points,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    lines: Floats,
    running: Floats,
    totals: Floats,
) -> None:
    """`running` has room for the lanes in whole vectors."""
    zero, lanes = narrow_zeros(), points.lanes
    kinds = points.x.size > 0, points.w.size > 0, False
    for i in range(starts.size):
        for first in range(starts[i], max(stops[i], starts[i] + 1), BAND):
            band = rows[first : min(first + BAND, stops[i])]
            for place in range(0, lanes, NARROW_WIDTH):
                lane = min(place, lanes - NARROW_WIDTH)  # The last vector overlaps the one before.
                j = i * lanes + lane
                if kinds == PLAIN:
                    total = _distances_of_band(points, band, lane, lines, j, PLAIN)
                elif kinds == PAIRS:
                    total = _distances_of_band(points, band, lane, lines, j, PAIRS)
                else:
                    total = _distances_of_band(points, band, lane, lines, j, kinds)
                if first > starts[i]:
                    total = total + read(zero, running, place)
                write(running, place, total)
                write(totals, j, total)
