"""The table of `sums` for ranges of rows in many lanes, read where they lie, gaps and all.

The lanes are float32 or float64. Across them, row t is ``y[t * stride:][:lanes]``, and the problems
are counted range by range. Along them, lane j is ``y[j * stride:][:rows]``, and the problems are
counted lane by lane. An `x` with a stride of zero is one series that the lanes share, as the
weights `w` always are. Either may be empty, and NaN in either leaves a row out.

A loop that is called with constant `Kinds` is compiled for those alone.
"""

from typing import NamedTuple

import numpy as np

from nrstats_accessors.kernels.engine.sums import (
    ANCHOR,
    PLAIN,
    X_ANCHOR,
    Kinds,
    Sums,
    added,
    anchored,
    no_sums,
    read_sums,
    terms_of,
    write_anchors,
    write_sums,
)
from nrstats_accessors.kernels.runtime import (
    Array,
    Floats,
    Ints,
    allocation_free_kernel,
    inner_step,
    summing_step,
)
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH, Lanes, read, where_nan, zeros

# Rows that are summed in registers. More would be too many streams for the prefetcher.
BAND = 8


class Points(NamedTuple):
    y: Array
    stride: int
    x: Floats
    x_stride: int
    w: Floats
    lanes: int


@inner_step
def point_at(
    zero: Lanes, points: Points, row: int, lane: int, kinds: Kinds
) -> tuple[Lanes, Lanes, float]:
    """The y, x and weight of a row across the lanes. If any is missing, y is NaN."""
    y, x, w = read(zero, points.y, row * points.stride + lane), zero, 1.0
    if kinds[0]:
        if points.x_stride:
            x = read(zero, points.x, row * points.x_stride + lane)
        else:
            x = zero + read(0.0, points.x, row)
        y = where_nan(x, x, y)
    if kinds[1]:
        w = read(0.0, points.w, row)
        if np.isnan(w):
            y, w = zero + np.nan, 0.0
    return y, x, w


@inner_step
def _sum_across(
    points: Points, rows: Ints, kinds: Kinds, running: Floats, table: Floats, first: int, step: int
) -> None:
    """Sum these rows into the table's columns from `first` on."""
    zero, lanes = zeros(), points.lanes
    for band in range(0, max(rows.size, 1), BAND):
        for place in range(0, lanes, VECTOR_WIDTH):
            lane = min(place, lanes - VECTOR_WIDTH)  # The last vector overlaps the one before.
            own = place * (X_ANCHOR + 1)
            sums, anchors = no_sums(zero), (zero + np.nan, zero)
            if band:
                sums = read_sums(zero, running, own, VECTOR_WIDTH, kinds)
                anchor = read(zero, running, own + ANCHOR * VECTOR_WIDTH)
                anchors = anchor, read(zero, running, own + X_ANCHOR * VECTOR_WIDTH)
            for i in range(band, min(band + BAND, rows.size)):
                y, x, w = point_at(zero, points, rows[i], lane, kinds)
                anchors = anchored(anchors, y, x)
                sums = added(sums, terms_of(zero, y, x, w, anchors, kinds), kinds)
            into, at, apart = table, first + lane, step
            if band + BAND < rows.size:
                into, at, apart = running, own, VECTOR_WIDTH
            write_sums(into, at, apart, sums, kinds)
            write_anchors(into, at, apart, anchors, kinds)


@allocation_free_kernel
def sums_across(
    points: Points,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    kinds: Kinds,
    running: Floats,
    table: Floats,
    step: int,
) -> None:
    """Range i is ``rows[starts[i]:stops[i]]``. `running` has room for a table of whole vectors."""
    for i in range(starts.size):
        own, first = rows[starts[i] : stops[i]], i * points.lanes
        if kinds == PLAIN:
            _sum_across(points, own, PLAIN, running, table, first, step)
        elif kinds == (True, False, False):
            _sum_across(points, own, (True, False, False), running, table, first, step)
        else:
            _sum_across(points, own, kinds, running, table, first, step)


@summing_step
def _sum_along(y: Array, x: Floats, w: Floats, anchors: tuple[float, float], kinds: Kinds) -> Sums:
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
    for i in range(y.size):
        position, weight = x[i] if kinds[0] else 0.0, w[i] if kinds[1] else 1.0
        missing = np.isnan(position) | np.isnan(weight)
        value, weight = (np.nan, 0.0) if missing else (np.float64(y[i]), weight)
        t0, t1, t2, t3, t4, t5, t6, t7 = terms_of(0.0, value, position, weight, anchors, kinds)
        s0, s3, s4 = s0 + t0, s3 + t3, s4 + t4
        if kinds[1]:
            s1, s2 = s1 + t1, s2 + t2
        if kinds[0] or kinds[2]:
            s5, s6 = s5 + t5, s6 + t6
        if kinds[0]:
            s7 += t7
    return s0, s1, s2, s3, s4, s5, s6, s7


@inner_step
def range_along(points: Points, lane: int, start: int, stop: int) -> tuple[Array, Floats, Floats]:
    y, x = points.y[lane * points.stride :], points.x[lane * points.x_stride :]
    return y[start:stop], x[start:stop], points.w[start:stop]


@allocation_free_kernel
def sums_along(
    points: Points, starts: Ints, stops: Ints, kinds: Kinds, table: Floats, step: int
) -> None:
    has_x, has_weights, has_shape = kinds
    for lane in range(points.lanes):
        for i in range(starts.size):
            y, x, w = range_along(points, lane, starts[i], stops[i])
            anchors = np.nan, 0.0
            for row in range(y.size):
                position, weight = x[row] if has_x else 0.0, w[row] if has_weights else 1.0
                if not (np.isnan(y[row]) or np.isnan(position) or np.isnan(weight)):
                    anchors = np.float64(y[row]), position
                    break
            if has_x and has_weights:
                sums = _sum_along(y, x, w, anchors, (True, True, False))
            elif has_x:
                sums = _sum_along(y, x, w, anchors, (True, False, False))
            elif has_weights:
                sums = _sum_along(y, x, w, anchors, (False, True, True))
            elif has_shape:
                sums = _sum_along(y, x, w, anchors, (False, False, True))
            else:
                sums = _sum_along(y, x, w, anchors, PLAIN)
            write_sums(table, lane * starts.size + i, step, sums, kinds)
            write_anchors(table, lane * starts.size + i, step, anchors, kinds)
