"""One pass of `sums` along each lane: over ranges of rows, or over windows that overlap."""

import numpy as np

from nrstats_accessors.kernels.engine.sums import (
    PAIRS,
    PLAIN,
    ROWS,
    SHAPE,
    WEIGHTED,
    WEIGHTED_PAIRS,
    Anchors,
    Kinds,
    Out,
    Points,
    Sums,
    added,
    no_sums,
    put_one,
    read_sums,
    terms_of,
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
from nrstats_accessors.kernels.runtime.vectors import (
    read,
)


@summing_step
def _sum_along(y: Array, x: Floats, w: Floats, anchors: Anchors, kinds: Kinds) -> Sums:
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
    for i in range(y.size):
        position, weight = x[i] if kinds[0] else 0.0, w[i] if kinds[1] else 1.0
        value: float = np.float64(y[i])
        value = np.nan if np.isnan(position) | np.isnan(weight) else value
        weight = 0.0 if np.isnan(weight) else weight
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
def sums_along(points: Points, starts: Ints, stops: Ints, kinds: Kinds, out: Out) -> bool:
    """Like every pass, it returns whether any answer is in doubt."""
    (has_x, has_weights, has_shape), doubts = kinds, 0.0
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
                sums = _sum_along(y, x, w, anchors, WEIGHTED_PAIRS)
            elif has_x:
                sums = _sum_along(y, x, w, anchors, PAIRS)
            elif has_weights:
                sums = _sum_along(y, x, w, anchors, WEIGHTED)
            elif has_shape:
                sums = _sum_along(y, x, w, anchors, SHAPE)
            else:
                sums = _sum_along(y, x, w, anchors, PLAIN)
            problem, at = lane * starts.size + i, lane * out.stride + i
            doubts += put_one(out, problem, at, sums, anchors, kinds)
    return doubts > 0


@inner_step
def _with_row(
    sums: Sums, anchors: Anchors, points: Points, lane: int, row: int, kinds: Kinds
) -> tuple[Sums, Anchors]:
    y = read(0.0, points.y, lane * points.stride + row)
    x = read(0.0, points.x, lane * points.x_stride + row) if kinds[0] else 0.0
    w = read(0.0, points.w, row) if kinds[1] else 1.0
    if np.isnan(y) | np.isnan(x) | np.isnan(w):
        return sums, anchors
    anchors = (y, x) if np.isnan(anchors[0]) else anchors
    return added(sums, terms_of(0.0, y, x, w, anchors, kinds), kinds), anchors


@inner_step
def _slide(
    points: Points, lane: int, starts: Ints, stops: Ints, kinds: Kinds, behind: Floats, out: Out
) -> float:
    ahead, anchors, doubts = no_sums(0.0), (np.nan, 0.0), 0.0
    pivot, reached, first, last_start = 0, 0, 0, starts[-1]
    for i in range(starts.size):
        start, stop = starts[i], stops[i]
        if start >= pivot:
            first, pivot, reached = start, stop, stop
            ahead = sums = no_sums(0.0)
            anchors = np.nan, 0.0
            write_sums(behind, 0, 1, sums, kinds)  # For a window that is empty.
            for row in range(pivot - 1, start - 1, -1):
                sums, anchors = _with_row(sums, anchors, points, lane, row, kinds)
                if row <= last_start:
                    write_sums(behind, (row - first) * ROWS, 1, sums, kinds)
        while reached < stop:
            ahead, anchors = _with_row(ahead, anchors, points, lane, reached, kinds)
            reached += 1
        sums = added(read_sums(0.0, behind, (start - first) * ROWS, 1, kinds), ahead, kinds)
        doubts += put_one(out, lane * starts.size + i, lane * out.stride + i, sums, anchors, kinds)
    return doubts


@allocation_free_kernel
def window_sums_along(
    points: Points, starts: Ints, stops: Ints, kinds: Kinds, behind: Floats, out: Out
) -> bool:
    """Windows whose ends never fall, in lanes of float64.

    Nothing is ever subtracted, so a spike is forgotten as soon as it has left. A pivot splits each
    window. Sums from the pivot back to every start are tabulated once, sums from the pivot on grow
    with the window, and the pivot moves when a start reaches it. `behind` has room for a column
    of the table at each start that one window can hold.
    """
    doubts = 0.0
    for lane in range(points.lanes):
        if kinds == PLAIN:
            doubts += _slide(points, lane, starts, stops, PLAIN, behind, out)
        elif kinds == PAIRS:
            doubts += _slide(points, lane, starts, stops, PAIRS, behind, out)
        elif kinds == SHAPE:
            doubts += _slide(points, lane, starts, stops, SHAPE, behind, out)
        else:
            doubts += _slide(points, lane, starts, stops, kinds, behind, out)
    return doubts > 0
