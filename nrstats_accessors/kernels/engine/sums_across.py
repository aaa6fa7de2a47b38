"""One pass of `sums` across lanes that lie side by side, so that memory is read as it lies.

The sums so far are kept in `room`, in tables with a column for each lane. They are whole vectors
wide. The lanes' own last vector overlaps the one before.
"""

import numpy as np

from nrstats_accessors.kernels.engine.sums import (
    ANCHOR,
    COUNT,
    PAIRS,
    PLAIN,
    ROWS,
    SHAPE,
    WEIGHTED,
    WEIGHTED_PAIRS,
    Kinds,
    Out,
    Points,
    Sums,
    added,
    anchored,
    put_mean,
    put_variance,
    read_anchors,
    read_sums,
    terms_of,
    write_anchors,
    write_sums,
)
from nrstats_accessors.kernels.runtime import (
    Floats,
    Ints,
    allocation_free_kernel,
    inner_step,
)
from nrstats_accessors.kernels.runtime.vectors import (
    NARROW_WIDTH,
    Lanes,
    narrow_zeros,
    read,
    total_of,
    where_nan,
    write,
)

# Rows that are summed in registers. More would be too many streams for the prefetcher.
BAND = 12
# Where the tables lie in the room. That of no sums at all is never written.
_NONE, _AHEAD, FIRST_BEHIND = range(3)


@inner_step
def whole_vectors(lanes: int) -> int:
    return (lanes + NARROW_WIDTH - 1) // NARROW_WIDTH * NARROW_WIDTH


@inner_step
def point_at(points: Points, row: int, lane: int, kinds: Kinds) -> tuple[Lanes, Lanes, float]:
    """The y, x and weight of a row across the lanes. If any is missing, y is NaN."""
    zero = narrow_zeros()
    y = read(zero, points.y, row * points.stride + lane)
    w = read(0.0, points.w, row) if kinds[1] else 1.0
    shared = read(0.0, points.x, row) if kinds[0] and not points.x_stride else 0.0
    if np.isnan(shared) or np.isnan(w):
        return zero + np.nan, zero, 0.0
    if kinds[0] and points.x_stride:
        x = read(zero, points.x, row * points.x_stride + lane)
        return where_nan(x, x, y), x, w
    return y, zero + shared, w


@inner_step
def _add_band(
    points: Points, rows: Ints, count: int, kinds: Kinds, room: Floats, tables: tuple[int, int, int]
) -> None:
    zero, step = narrow_zeros(), whole_vectors(points.lanes)
    before, after = tables[0] * ROWS * step, tables[1] * ROWS * step
    of_anchors = tables[2] * ROWS * step
    for place in range(0, step, NARROW_WIDTH):
        lane = min(place, points.lanes - NARROW_WIDTH)
        sums = read_sums(zero, room, before + place, step, kinds)
        anchors = read_anchors(zero, room, of_anchors + place, step, kinds)
        for i in range(count):
            y, x, w = point_at(points, rows[i], lane, kinds)
            anchors = anchored(anchors, y, x)
            sums = added(sums, terms_of(zero, y, x, w, anchors, kinds), kinds)
        write_sums(room, after + place, step, sums, kinds)
        write_anchors(room, _AHEAD * ROWS * step + place, step, anchors, kinds)


@allocation_free_kernel
def _add_rows(
    points: Points, rows: Ints, kinds: Kinds, room: Floats, before: int, after: int, of_anchors: int
) -> None:
    """Add the rows to one table, giving another. The anchors go to the table ahead."""
    tables = before, after, of_anchors
    for first in range(0, max(rows.size, 1), BAND):
        band, count = rows[first:], min(rows.size - first, BAND)
        if kinds == PLAIN and count == 1:  # A constant count needs no loop.
            _add_band(points, band, 1, PLAIN, room, tables)
        elif kinds == PLAIN:
            _add_band(points, band, count, PLAIN, room, tables)
        elif kinds == PAIRS:
            _add_band(points, band, count, PAIRS, room, tables)
        elif kinds == SHAPE:
            _add_band(points, band, count, SHAPE, room, tables)
        elif kinds[0]:
            _add_band(points, band, count, WEIGHTED_PAIRS, room, tables)
        else:
            _add_band(points, band, count, WEIGHTED, room, tables)
        tables = after, after, _AHEAD


@inner_step
def _total(room: Floats, behind: int, place: int, step: int, kinds: Kinds) -> Sums:
    zero = narrow_zeros()
    ahead = read_sums(zero, room, _AHEAD * ROWS * step + place, step, kinds)
    return added(ahead, read_sums(zero, room, behind * ROWS * step + place, step, kinds), kinds)


@allocation_free_kernel
def _put(room: Floats, behind: int, lanes: int, segment: int, kinds: Kinds, out: Out) -> bool:
    """Write a segment's problems, from the tables ahead and behind. Says if any is in doubt."""
    zero, doubts, step = narrow_zeros(), narrow_zeros(), whole_vectors(lanes)
    places, last = range(0, step, NARROW_WIDTH), lanes - NARROW_WIDTH
    first = segment * out.stride
    if out.table.size:
        for place in places:
            problem = segment * lanes + min(place, last)
            sums = _total(room, behind, place, step, kinds)
            write_sums(out.table, problem, out.step, sums, kinds)
            anchors = read_anchors(zero, room, _AHEAD * ROWS * step + place, step, kinds)
            write_anchors(out.table, problem, out.step, anchors, kinds)
    if out.counts.size:
        for place in places:
            counts = _total(room, behind, place, step, PLAIN)[COUNT]
            write(out.counts, segment * lanes + min(place, last), counts)
    if out.means.size:
        for place in places:
            sums = _total(room, behind, place, step, PLAIN)
            anchor = read(zero, room, (_AHEAD * ROWS + ANCHOR) * step + place)
            doubts = doubts + put_mean(zero, out, first + min(place, last), sums, anchor)
    if out.variances.size:
        for place in places:
            sums = _total(room, behind, place, step, PLAIN)
            doubts = doubts + put_variance(zero, out, first + min(place, last), sums)
    return total_of(doubts) > 0


@allocation_free_kernel
def sums_across(
    points: Points,
    rows: Ints,
    starts: Ints,
    stops: Ints,
    kinds: Kinds,
    room: Floats,
    out: Out,
) -> bool:
    """Segment i is ``rows[starts[i]:stops[i]]``. They may overlap, if neither end ever falls.

    A segment that the next overlaps is split at a pivot, as in `window_sums_along`. The `room` then
    has a table behind for each row of the longest. Returns whether any answer is in doubt.
    """
    step, in_doubt = whole_vectors(points.lanes), False
    for k in range(ROWS):
        for place in range(k * step, (k + 1) * step):
            room[place] = np.nan if k == ANCHOR else 0.0
    pivot = reached = 0
    for i in range(starts.size):
        start, stop = starts[i], stops[i]
        if start >= pivot:
            is_shared = i + 1 < starts.size and starts[i + 1] < stop
            pivot = reached = stop if is_shared else start
            of_anchors = table = _NONE
            for back in range(pivot - start):
                row = rows[pivot - back - 1 : pivot - back]
                _add_rows(points, row, kinds, room, table, FIRST_BEHIND + back, of_anchors)
                table, of_anchors = FIRST_BEHIND + back, _AHEAD
            _add_rows(points, rows[reached:stop], kinds, room, _NONE, _AHEAD, of_anchors)
        else:
            _add_rows(points, rows[reached:stop], kinds, room, _AHEAD, _AHEAD, _AHEAD)
        reached = stop
        behind = FIRST_BEHIND + (pivot - start - 1) if start < pivot else _NONE
        in_doubt |= _put(room, behind, points.lanes, i, kinds, out)
    return in_doubt
