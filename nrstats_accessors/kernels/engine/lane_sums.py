"""One pass of sums over many lanes, read where they lie: float32 or float64, gaps and all.

Where the lanes lie side by side, row t is ``slab[t * stride:][:lanes]``, and the loops run across
it, four rows at a time to spare the running sums. Otherwise lane j is ``slab[j * stride:][:rows]``.
The lanes share any series `x` and weights `w`, in which NaN leaves a row out. Either may be
empty. A loop that must know which is called with a constant flag, so that the compiler makes one
for each case, and only the slab's type needs a kernel of its own.

The sums have a column for each lane. With d the distance from the lane's anchor, and u that of x
from its own, the rows are the count, and Σw times each of 1, w, d and d²; then d³ and d⁴ without
an x, or u, u² and u·d with one; and last the two anchors.
"""

import numpy as np

from nrstats_accessors.kernels.engine.comoments import centre_one_pass_sums, line_of, residual
from nrstats_accessors.kernels.engine.moments import (
    NEEDS_TWO_PASSES,
    SMALLEST_UNIT,
    deviation,
    moments_from_sums,
)
from nrstats_accessors.kernels.runtime import (
    Array,
    Floats,
    Ints,
    inner_step,
    kernel,
    summing_step,
)

COUNT, WEIGHT, SQUARED_WEIGHT, ANCHOR, X_ANCHOR, SUMS = 0, 1, 2, 8, 9, 10

Terms = tuple[float, float, float, float, float, float, float, float]

_ANCHOR_ROWS = 16
_LEAST_WEIGHT = 1e-100


@kernel
def _at(series: Floats, row: int, default: float) -> float:
    return series[row] if series.size else default


@kernel
def first_present(values: Array) -> float:
    for value in values:
        if not np.isnan(value):
            return np.float64(value)
    return 0.0


@inner_step
def _terms(value: float, anchor: float, u: float, w: float, present: bool, has_x: bool) -> Terms:
    """What one point adds to each sum."""
    d, w = (value - anchor, w) if present else (0.0, 0.0)
    count, first = 1.0 if present else 0.0, w * d
    if has_x:
        return count, w, w * w, first, first * d, w * u, w * (u * u), first * u
    return count, w, w * w, first, first * d, first * (d * d), (first * d) * (d * d), 0.0


@summing_step
def _sums_of_lane(
    values: Array, anchor: float, x: Floats, x_anchor: float, w: Floats, has_x: bool, has_w: bool
) -> Terms:
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
    for i in range(values.size):
        value, position, weight = (
            np.float64(values[i]),
            x[i] if has_x else 0.0,
            w[i] if has_w else 1.0,
        )
        present = not (np.isnan(value) | np.isnan(position) | np.isnan(weight))
        u = _distance(position, x_anchor) if present else 0.0
        t0, t1, t2, t3, t4, t5, t6, t7 = _terms(value, anchor, u, weight, present, has_x)
        s1, s3, s4, s5, s6 = s1 + t1, s3 + t3, s4 + t4, s5 + t5, s6 + t6
        if has_x:
            s7 += t7
        if has_w:
            s0, s2 = s0 + t0, s2 + t2
    if not has_w:
        s0 = s2 = s1
    return s0, s1, s2, s3, s4, s5, s6, s7


@kernel
def sums_along_lanes(
    slab: Array, stride: int, rows: int, x: Floats, w: Floats, sums: Floats
) -> None:
    x_anchor = first_present(x)
    for lane in range(sums.shape[1]):
        values = slab[lane * stride : lane * stride + rows]
        anchor = first_present(values)
        if x.size and w.size:
            own = _sums_of_lane(values, anchor, x, x_anchor, w, True, True)
        elif x.size:
            own = _sums_of_lane(values, anchor, x, x_anchor, w, True, False)
        elif w.size:
            own = _sums_of_lane(values, anchor, x, x_anchor, w, False, True)
        else:
            own = _sums_of_lane(values, anchor, x, x_anchor, w, False, False)
        for k in range(len(own)):
            sums[k, lane] = own[k]
        sums[ANCHOR, lane], sums[X_ANCHOR, lane] = anchor, x_anchor


@kernel
def _distance(value: float, anchor: float) -> float:
    """Kept apart from the summing kernels, whose reordering would move the subtraction."""
    return value - anchor


@kernel
def _rows_present(rows: int, x: Floats, w: Floats) -> tuple[Ints, int]:
    """Those rows, padded to a multiple of four, and their count."""
    present, count = np.zeros(rows + 4, np.int64), 0
    for row in range(rows):
        present[count] = row
        count += not (np.isnan(_at(x, row, 0.0)) or np.isnan(_at(w, row, 1.0)))
    for place in range(count, count + 4):
        present[place] = present[0]
    return present, count


@inner_step
def _terms_at(
    row: Array, lane: int, anchor: float, u: float, w: float, real: bool, has_x: bool
) -> Terms:
    value = np.float64(row[lane])
    return _terms(value, anchor, u, w, real & (not np.isnan(value)), has_x)


@summing_step
def _add_rows(
    slab: Array,
    stride: int,
    present: Ints,
    count: int,
    x: Floats,
    w: Floats,
    sums: Floats,
    has_x: bool,
    has_w: bool,
) -> None:
    x_anchor, anchors = first_present(x), sums[ANCHOR]
    s0, s1, s2, s3, s4, s5, s6, s7 = (
        sums[0], sums[1], sums[2], sums[3], sums[4], sums[5], sums[6], sums[7]
    )  # fmt: skip
    for place in range(0, count, 4):
        ta, tb, tc, td = present[place], present[place + 1], present[place + 2], present[place + 3]
        ra, rb = slab[ta * stride :], slab[tb * stride :]
        rc, rd = slab[tc * stride :], slab[td * stride :]
        ua, ub = _distance(_at(x, ta, 0.0), x_anchor), _distance(_at(x, tb, 0.0), x_anchor)
        uc, ud = _distance(_at(x, tc, 0.0), x_anchor), _distance(_at(x, td, 0.0), x_anchor)
        wa, wb, wc, wd = (w[ta], w[tb], w[tc], w[td]) if has_w else (1.0, 1.0, 1.0, 1.0)
        for j in range(anchors.size):
            a = _terms_at(ra, j, anchors[j], ua, wa, True, has_x)
            b = _terms_at(rb, j, anchors[j], ub, wb, place + 1 < count, has_x)
            c = _terms_at(rc, j, anchors[j], uc, wc, place + 2 < count, has_x)
            d = _terms_at(rd, j, anchors[j], ud, wd, place + 3 < count, has_x)
            s1[j] += a[1] + b[1] + c[1] + d[1]
            s3[j] += a[3] + b[3] + c[3] + d[3]
            s4[j] += a[4] + b[4] + c[4] + d[4]
            s5[j] += a[5] + b[5] + c[5] + d[5]
            s6[j] += a[6] + b[6] + c[6] + d[6]
            if has_x:
                s7[j] += a[7] + b[7] + c[7] + d[7]
            if has_w:
                s0[j] += a[0] + b[0] + c[0] + d[0]
                s2[j] += a[2] + b[2] + c[2] + d[2]


@kernel
def sums_across_lanes(
    slab: Array, stride: int, rows: int, x: Floats, w: Floats, sums: Floats
) -> None:
    """The `sums` must start at zero."""
    present, count = _rows_present(rows, x, w)
    anchors, x_anchor = sums[ANCHOR], first_present(x)
    for place in range(0, count, max(count // _ANCHOR_ROWS, 1)):
        row = slab[present[place] * stride :]
        for j in range(anchors.size):
            anchors[j] = anchors[j] if np.isnan(row[j]) else row[j]
    if x.size and w.size:
        _add_rows(slab, stride, present, count, x, w, sums, True, True)
    elif x.size:
        _add_rows(slab, stride, present, count, x, w, sums, True, False)
    elif w.size:
        _add_rows(slab, stride, present, count, x, w, sums, False, True)
    else:
        _add_rows(slab, stride, present, count, x, w, sums, False, False)
    for j in range(anchors.size):
        sums[X_ANCHOR, j] = x_anchor
        if not w.size:
            sums[COUNT, j] = sums[SQUARED_WEIGHT, j] = sums[WEIGHT, j]


@kernel
def moments_of_lane_sums(sums: Floats, summaries: Array) -> None:
    """With the total weight in place of the count."""
    for j in range(summaries.size):
        summary, powers = summaries[j], (sums[3, j], sums[4, j], sums[5, j], sums[6, j])
        sound = moments_from_sums(summary, sums[WEIGHT, j], sums[ANCHOR, j], powers)
        if sums[COUNT, j] == 0:
            summary["unit"], summary["center"] = SMALLEST_UNIT, 0.0
        elif not (sound and sums[WEIGHT, j] > _LEAST_WEIGHT):
            summary["n"] = NEEDS_TWO_PASSES


@kernel
def comoments_of_lane_sums(sums: Floats, lanes_are_x: bool, summaries: Array) -> None:
    x, y = (3, 5) if lanes_are_x else (5, 3)
    x_anchor, y_anchor = (ANCHOR, X_ANCHOR) if lanes_are_x else (X_ANCHOR, ANCHOR)
    for j in range(summaries.size):
        summary = summaries[j]
        totals = sums[WEIGHT, j], sums[x, j], sums[y, j], sums[x + 1, j], sums[7, j], sums[y + 1, j]
        anchors = sums[x_anchor, j], sums[y_anchor, j]
        centre_one_pass_sums(summary, sums[COUNT, j], anchors[0], anchors[1], totals, False)
        if sums[COUNT, j] == 0:
            summary["n"] = summary["x_center"] = summary["y_center"] = 0.0
            summary["x_unit"] = summary["y_unit"] = SMALLEST_UNIT


@kernel
def lines_of(summaries: Array) -> Floats:
    """Each summary's scaling, slope and height, as a column."""
    lines = np.empty((6, summaries.size))
    for j in range(summaries.size):
        scaling, lines[4, j], lines[5, j] = line_of(summaries[j])
        lines[0, j], lines[1, j], lines[2, j], lines[3, j] = scaling
    return lines


@inner_step
def _absolute(value: float, x: float, w: float, has_x: bool, lines: Floats, j: int) -> float:
    scaling = lines[0, j], lines[1, j], lines[2, j], lines[3, j]
    if has_x:
        distance = w * abs(residual(x, value, scaling, lines[4, j], lines[5, j]))
    else:
        distance = w * abs(deviation(value, scaling[2], scaling[3]) - lines[5, j])
    return 0.0 if np.isnan(value) | np.isnan(x) | np.isnan(w) else distance


@summing_step
def _absolute_of_lane(
    values: Array, x: Floats, w: Floats, lines: Floats, j: int, has_x: bool, has_w: bool
) -> float:
    total = 0.0
    for i in range(values.size):
        position, weight = x[i] if has_x else 0.0, w[i] if has_w else 1.0
        total += _absolute(np.float64(values[i]), position, weight, has_x, lines, j)
    return total


@kernel
def absolute_along_lanes(
    slab: Array, stride: int, rows: int, x: Floats, w: Floats, lines: Floats
) -> Floats:
    """Each lane's Σw·|y - line|."""
    totals = np.empty(lines.shape[1])
    for j in range(totals.size):
        values = slab[j * stride : j * stride + rows]
        if w.size:
            totals[j] = _absolute_of_lane(values, x, w, lines, j, x.size > 0, True)
        elif x.size:
            totals[j] = _absolute_of_lane(values, x, w, lines, j, True, False)
        else:
            totals[j] = _absolute_of_lane(values, x, w, lines, j, False, False)
    return totals


@summing_step
def _add_absolute(
    slab: Array,
    stride: int,
    rows: int,
    x: Floats,
    w: Floats,
    lines: Floats,
    totals: Floats,
    has_x: bool,
) -> None:
    for t in range(0, rows, 2):
        s = min(t + 1, rows - 1)
        first, second = slab[t * stride :], slab[s * stride :]
        x1, w1, x2, w2 = _at(x, t, 0.0), _at(w, t, 1.0), _at(x, s, 0.0), _at(w, s, 1.0)
        w2 = w2 if s > t else np.nan
        for j in range(totals.size):
            of_first = _absolute(np.float64(first[j]), x1, w1, has_x, lines, j)
            totals[j] += of_first + _absolute(np.float64(second[j]), x2, w2, has_x, lines, j)


@kernel
def absolute_across_lanes(
    slab: Array, stride: int, rows: int, x: Floats, w: Floats, lines: Floats
) -> Floats:
    totals = np.zeros(lines.shape[1])
    if x.size:
        _add_absolute(slab, stride, rows, x, w, lines, totals, True)
    else:
        _add_absolute(slab, stride, rows, x, w, lines, totals, False)
    return totals
