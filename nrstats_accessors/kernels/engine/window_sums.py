"""The table of `sums` for overlapping windows, of one series or across many lanes.

Nothing is ever subtracted, so a spike is forgotten as soon as it has left. A pivot splits each
window. Sums from the pivot back to every start are tabulated once, sums from the pivot on grow
with the window, and the pivot moves when a start reaches it.
"""

import numpy as np

from nrstats_accessors.kernels.engine.range_sums import Points, point_at
from nrstats_accessors.kernels.engine.sums import (
    ANCHOR,
    PLAIN,
    Kinds,
    added,
    anchored,
    no_sums,
    read_sums,
    terms_of,
    write_anchors,
    write_sums,
)
from nrstats_accessors.kernels.runtime import Floats, Ints, allocation_free_kernel, inner_step
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH, Lanes, zeros


@inner_step
def _slide(
    zero: Lanes,
    width: int,
    points: Points,
    lane: int,
    starts: Ints,
    stops: Ints,
    kinds: Kinds,
    behind: Floats,
    table: Floats,
    step: int,
) -> None:
    """Every window of the `width` lanes that `zero` holds."""
    ahead, anchors = no_sums(zero), (zero, zero)
    pivot = reached = 0
    write_sums(behind, 0, width, ahead, kinds)
    for i in range(starts.size):
        start, stop = starts[i], stops[i]
        if start >= pivot:
            pivot = reached = stop
            ahead = sums = no_sums(zero)
            anchors = zero + np.nan, zero
            for back in range(1, pivot - start + 1):
                y, x, w = point_at(zero, points, pivot - back, lane, kinds)
                anchors = anchored(anchors, y, x)
                sums = added(sums, terms_of(zero, y, x, w, anchors, kinds), kinds)
                write_sums(behind, back * ANCHOR * width, width, sums, kinds)
        while reached < stop:
            y, x, w = point_at(zero, points, reached, lane, kinds)
            anchors = anchored(anchors, y, x)
            ahead = added(ahead, terms_of(zero, y, x, w, anchors, kinds), kinds)
            reached += 1
        sums = read_sums(zero, behind, (pivot - start) * ANCHOR * width, width, kinds)
        write_sums(table, i * points.lanes + lane, step, added(sums, ahead, kinds), kinds)
        write_anchors(table, i * points.lanes + lane, step, anchors, kinds)


@allocation_free_kernel
def window_sums_along(
    points: Points,
    starts: Ints,
    stops: Ints,
    kinds: Kinds,
    behind: Floats,
    table: Floats,
    step: int,
) -> None:
    """Of one series. `behind` has room for the sums, once more than the longest window has rows."""
    if kinds == PLAIN:
        _slide(0.0, 1, points, 0, starts, stops, PLAIN, behind, table, step)
    elif kinds == (True, False, False):
        _slide(0.0, 1, points, 0, starts, stops, (True, False, False), behind, table, step)
    else:
        _slide(0.0, 1, points, 0, starts, stops, kinds, behind, table, step)


@allocation_free_kernel
def window_sums_across(
    points: Points,
    starts: Ints,
    stops: Ints,
    kinds: Kinds,
    behind: Floats,
    table: Floats,
    step: int,
) -> None:
    """Of lanes that lie side by side. `behind` has that room for each of a vector's lanes."""
    for place in range(0, points.lanes, VECTOR_WIDTH):
        lane = min(place, points.lanes - VECTOR_WIDTH)  # The last vector overlaps the one before.
        if kinds == PLAIN:
            _slide(zeros(), VECTOR_WIDTH, points, lane, starts, stops, PLAIN, behind, table, step)
        else:
            _slide(zeros(), VECTOR_WIDTH, points, lane, starts, stops, kinds, behind, table, step)
