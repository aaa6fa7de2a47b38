"""The table of sums that one pass gathers, and the summaries and answers that follow from it.

It has a column for each problem. With d a value's distance from the problem's anchor, and u that
of its x from another, the rows are the count, and Σw times each of 1, w, d and d²; then d³ and d⁴
without an x, or u, u² and u·d with one; and last the two anchors. A pass fills only the rows that
its `Kinds` call for.

The anchor is one of the problem's own values, so an offset costs no digits. Where the sums cancel
too far all the same, the problem is declined, and two passes redo it.

A loop that is called with constant `Kinds` is compiled for those alone.
"""

import math
from typing import NamedTuple

import numpy as np

from nrstats_accessors.kernels.engine.comoments import MOST_CANCELLATION, centre_one_pass_sums
from nrstats_accessors.kernels.engine.moments import (
    NEEDS_TWO_PASSES,
    SMALLEST_UNIT,
    centre_power_sums,
    is_accurate,
)
from nrstats_accessors.kernels.runtime import (
    Array,
    Bools,
    Floats,
    allocation_free_kernel,
    inner_step,
)
from nrstats_accessors.kernels.runtime.vectors import (
    Lanes,
    magnitude,
    read,
    where_less,
    where_nan,
    write,
    zero_where_nan,
)

COUNT, WEIGHT, SQUARED_WEIGHT, D, DD, U, UU, UD, ANCHOR, X_ANCHOR, ROWS = range(11)
DDD, DDDD = U, UU

# Whether there is an x, whether there are weights, and whether to sum d³ and d⁴.
Kinds = tuple[bool, bool, bool]
PLAIN, SHAPE, PAIRS = (False, False, False), (False, False, True), (True, False, False)
WEIGHTED, WEIGHTED_PAIRS = (False, True, True), (True, True, False)
# The rows before the anchors, for one problem or for a vector of them.
Sums = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]
Anchors = tuple[Lanes, Lanes]


class Points(NamedTuple):
    """The lanes that a pass reads, as float32 or float64, gaps and all.

    Across them, row t is ``y[t * stride:][:lanes]``, and the problems are counted range by range.
    Along them, lane j is ``y[j * stride:][:rows]``, and the problems are counted lane by lane.
    An `x` with a stride of zero is one series that the lanes share, as the weights `w` always are.
    Either may be empty, and NaN in either leaves a row out.
    """

    y: Array
    stride: int
    x: Floats
    x_stride: int
    w: Floats
    lanes: int


class Out(NamedTuple):
    """Where a pass writes: a flat table whose rows lie `step` apart, if that is not empty.

    Otherwise the sums are `PLAIN`, and go straight into those of the three answers that are not
    empty. The rows of the `means` and `variances` lie `stride` apart. There, a problem with fewer
    points than `fewest` is NaN, and one that needs a summary after all is `IN_DOUBT`.
    """

    table: Floats
    step: int
    counts: Floats
    means: Floats
    variances: Floats
    stride: int
    fewest: float


IN_DOUBT = np.inf

_MOST_CANCELLATION_OF_MOMENTS = 64.0
_LEAST_SQUARES = 1e-100
_LEAST_WEIGHT = 1e-100
# Without an x, it joins the square of any d but zero. So Σd² is zero only for a constant.
_TRACE = 1e-200


@inner_step
def terms_of(zero: Lanes, y: Lanes, x: Lanes, w: float, anchors: Anchors, kinds: Kinds) -> Sums:
    """What one point adds to each sum. It is left out if its y is NaN."""
    has_x, has_weights, has_shape = kinds
    one, d = zero_where_nan(y, zero + 1.0), zero_where_nan(y, y - anchors[0])
    weight, first = (zero_where_nan(y, zero + w), d * w) if has_weights else (one, d)
    second, squared = first * d, weight * weight
    if has_x:
        u = zero_where_nan(y, x - anchors[1])
        along = u * w if has_weights else u
        return one, weight, squared, first, second, along, along * u, first * u
    second = second + where_less(0.0, magnitude(d), _TRACE, zero)
    if has_shape:
        return one, weight, squared, first, second, first * (d * d), (first * d) * (d * d), zero
    return one, weight, squared, first, second, zero, zero, zero


@inner_step
def added(a: Sums, b: Sums, kinds: Kinds) -> Sums:
    count, weight, squared, first, second, third, fourth, cross = a
    count, first, second = count + b[COUNT], first + b[D], second + b[DD]
    if kinds[1]:
        weight, squared = weight + b[WEIGHT], squared + b[SQUARED_WEIGHT]
    if kinds[0] or kinds[2]:
        third, fourth = third + b[U], fourth + b[UU]
    if kinds[0]:
        cross = cross + b[UD]
    return count, weight, squared, first, second, third, fourth, cross


@inner_step
def no_sums(zero: Lanes) -> Sums:
    return zero, zero, zero, zero, zero, zero, zero, zero


@inner_step
def read_sums(zero: Lanes, table: Floats, place: int, step: int, kinds: Kinds) -> Sums:
    """From a flat table whose rows lie `step` apart."""
    weight = squared = third = fourth = cross = zero
    count = read(zero, table, place + COUNT * step)
    first, second = read(zero, table, place + D * step), read(zero, table, place + DD * step)
    if kinds[1]:
        weight = read(zero, table, place + WEIGHT * step)
        squared = read(zero, table, place + SQUARED_WEIGHT * step)
    if kinds[0] or kinds[2]:
        third, fourth = read(zero, table, place + U * step), read(zero, table, place + UU * step)
    if kinds[0]:
        cross = read(zero, table, place + UD * step)
    return count, weight, squared, first, second, third, fourth, cross


@inner_step
def write_sums(table: Floats, place: int, step: int, sums: Sums, kinds: Kinds) -> None:
    write(table, place + COUNT * step, sums[COUNT])
    write(table, place + D * step, sums[D])
    write(table, place + DD * step, sums[DD])
    if kinds[1]:
        write(table, place + WEIGHT * step, sums[WEIGHT])
        write(table, place + SQUARED_WEIGHT * step, sums[SQUARED_WEIGHT])
    if kinds[0] or kinds[2]:
        write(table, place + U * step, sums[U])
        write(table, place + UU * step, sums[UU])
    if kinds[0]:
        write(table, place + UD * step, sums[UD])


@inner_step
def read_anchors(zero: Lanes, table: Floats, place: int, step: int, kinds: Kinds) -> Anchors:
    x_anchor = read(zero, table, place + X_ANCHOR * step) if kinds[0] else zero
    return read(zero, table, place + ANCHOR * step), x_anchor


@inner_step
def write_anchors(table: Floats, place: int, step: int, anchors: Anchors, kinds: Kinds) -> None:
    write(table, place + ANCHOR * step, anchors[0])
    if kinds[0]:
        write(table, place + X_ANCHOR * step, anchors[1])


@inner_step
def _doubt(zero: Lanes, sums: Sums, central: Lanes) -> Lanes:
    """1 where the squares about the mean may have lost digits, and otherwise 0."""
    unless_constant = where_less(sums[DD], _TRACE, 0.0, zero + 1.0)
    margin = central * _MOST_CANCELLATION_OF_MOMENTS - sums[DD]
    return where_less(_LEAST_SQUARES, margin, 0.0, unless_constant)


@inner_step
def _put_answer(answers: Floats, place: int, answer: Lanes, doubt: Lanes, lack: Lanes) -> Lanes:
    """`lack` is the number of further points that the problem would need."""
    answer = where_less(0.0, doubt, IN_DOUBT, answer)
    write(answers, place, where_less(0.0, lack, np.nan, answer))
    return where_less(0.0, lack, 0.0, doubt)


@inner_step
def put_mean(zero: Lanes, out: Out, place: int, sums: Sums, anchor: Lanes) -> Lanes:
    """Returns 1 for an answer that is in doubt, and otherwise 0."""
    offset = sums[D] / sums[COUNT]
    doubt = _doubt(zero, sums, sums[DD] - offset * sums[D])
    return _put_answer(out.means, place, anchor + offset, doubt, out.fewest - sums[COUNT])


@inner_step
def put_variance(zero: Lanes, out: Out, place: int, sums: Sums) -> Lanes:
    """As `put_mean`. A lone point has trouble to report."""
    count = sums[COUNT]
    central = sums[DD] - sums[D] / count * sums[D]
    doubt = where_less(count, 2.0, 1.0, _doubt(zero, sums, central))
    return _put_answer(out.variances, place, central / (count - 1.0), doubt, out.fewest - count)


@inner_step
def put_one(
    out: Out, problem: int, place: int, sums: Sums, anchors: Anchors, kinds: Kinds
) -> float:
    """Write a problem's column of the table, or else its answers. Returns their doubts."""
    doubts = 0.0
    if out.table.size:
        write_sums(out.table, problem, out.step, sums, kinds)
        write_anchors(out.table, problem, out.step, anchors, kinds)
        return doubts
    if out.counts.size:
        write(out.counts, problem, sums[COUNT])
    if out.means.size:
        doubts += put_mean(0.0, out, place, sums, anchors[0])
    if out.variances.size:
        doubts += put_variance(0.0, out, place, sums)
    return doubts


@inner_step
def anchored(anchors: Anchors, y: Lanes, x: Lanes) -> Anchors:
    """A problem that has no anchor yet, and so NaN, takes this point."""
    return where_nan(anchors[0], y, anchors[0]), where_nan(anchors[0], x, anchors[1])


@allocation_free_kernel
def moments_of_sums(sums: Floats, kinds: Kinds, summaries: Array) -> None:
    """With any total weight in place of the count."""
    _, has_weights, has_shape = kinds
    for j in range(summaries.size):
        summary, anchor, squares = summaries[j], sums[ANCHOR, j], sums[DD, j]
        if sums[COUNT, j] == 0:
            centre_power_sums(summary, 0.0, SMALLEST_UNIT, 0.0, (0.0, 0.0, 0.0, 0.0))
            continue
        weight = sums[WEIGHT if has_weights else COUNT, j]
        cubes, fourths = (sums[DDD, j], sums[DDDD, j]) if has_shape else (np.nan, np.nan)
        all_zero = squares == 0 and anchor == 0
        unit = SMALLEST_UNIT if all_zero else 1.0
        centre_power_sums(summary, weight, unit, anchor, (sums[D, j], squares, cubes, fourths))
        accurate = is_accurate(summary["m2"], squares, anchor, _MOST_CANCELLATION_OF_MOMENTS)
        if not ((accurate or all_zero) and weight > _LEAST_WEIGHT and fourths != np.inf):
            summary["n"] = NEEDS_TWO_PASSES


@allocation_free_kernel
def comoments_of_sums(
    sums: Floats, kinds: Kinds, swapped: bool, alike: Bools, summaries: Array
) -> None:
    """If `swapped`, the summaries' x is the table's y. Any `alike` says where the two are equal."""
    x, y = (D, U) if swapped else (U, D)
    x_anchor, y_anchor = (ANCHOR, X_ANCHOR) if swapped else (X_ANCHOR, ANCHOR)
    for j in range(summaries.size):
        summary, weight = summaries[j], sums[WEIGHT if kinds[1] else COUNT, j]
        totals = weight, sums[x, j], sums[y, j], sums[x + 1, j], sums[UD, j], sums[y + 1, j]
        anchors = sums[x_anchor, j], sums[y_anchor, j]
        y_is_x = alike.size > 0 and alike[j]
        centre_one_pass_sums(summary, sums[COUNT, j], anchors[0], anchors[1], totals, y_is_x)
        if sums[COUNT, j] == 0:
            summary["n"] = summary["x_center"] = summary["y_center"] = 0.0
            summary["x_unit"] = summary["y_unit"] = SMALLEST_UNIT


@allocation_free_kernel
def correlate_sums(sums: Floats, r: Floats, products: Floats) -> None:
    """The unweighted Pearson's r and Σ dx·dy. r is NaN where a summary might do better."""
    for j in range(r.size):
        per_weight, sx, sy = 1 / sums[COUNT, j], sums[U, j], sums[D, j]
        sxx, sxy, syy = sums[UU, j], sums[UD, j], sums[DD, j]
        x_offset, y_offset = sx * per_weight, sy * per_weight
        xx, xy, yy = sxx - x_offset * sx, sxy - x_offset * sy, syy - y_offset * sy
        sound = (sxx > 1e-100) & (syy > 1e-100) & (sxx + syy < 1e100)
        sound &= xx * MOST_CANCELLATION > sxx
        sound &= (xx * yy - xy * xy) * MOST_CANCELLATION > xx * syy
        r[j], products[j] = xy / math.sqrt(xx * yy if sound else np.nan), xy
