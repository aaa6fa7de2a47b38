"""The table of sums that one pass gathers, and the summaries and answers that follow from it.

It has a column for each problem. With d a value's distance from the problem's anchor, and u that
of its x from another, the rows are the count, and Σw times each of 1, w, d and d²; then d³ and d⁴
without an x, or u, u² and u·d with one; and last the two anchors. A pass fills only the rows that
its `Kinds` call for.

The anchor is one of the problem's own values, so an offset costs no digits. Where the sums cancel
too far all the same, the problem is declined, and two passes redo it.
"""

import math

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
    at_most,
    magnitude,
    read,
    where_nan,
    write,
    zero_where_nan,
)

COUNT, WEIGHT, SQUARED_WEIGHT, D, DD, U, UU, UD, ANCHOR, X_ANCHOR, ROWS = range(11)
DDD, DDDD = U, UU

# Whether there is an x, whether there are weights, and whether to sum d³ and d⁴.
Kinds = tuple[bool, bool, bool]
PLAIN = (False, False, False)
# The rows before the anchors, for one problem or for a vector of them.
Sums = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]

_MOST_CANCELLATION_OF_MOMENTS = 64.0
_LEAST_WEIGHT = 1e-100
# Added to each square, so that Σd² is zero only for a constant, even if the squares underflow.
_TRACE = 1e-200


@inner_step
def terms_of(
    zero: Lanes, y: Lanes, x: Lanes, w: float, anchors: tuple[Lanes, Lanes], kinds: Kinds
) -> Sums:
    """What one point adds to each sum. It is left out if its y is NaN."""
    has_x, has_weights, has_shape = kinds
    one, d = zero_where_nan(y, zero + 1.0), zero_where_nan(y, y - anchors[0])
    weight, first = (zero_where_nan(y, zero + w), d * w) if has_weights else (one, d)
    second, squared = first * d + at_most(magnitude(d), _TRACE), weight * weight
    if has_x:
        u = zero_where_nan(y, x - anchors[1])
        return one, weight, squared, first, second, weight * u, weight * (u * u), first * u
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
def write_anchors(
    table: Floats, place: int, step: int, anchors: tuple[Lanes, Lanes], kinds: Kinds
) -> None:
    write(table, place + ANCHOR * step, anchors[0])
    if kinds[0]:
        write(table, place + X_ANCHOR * step, anchors[1])


@inner_step
def anchored(anchors: tuple[Lanes, Lanes], y: Lanes, x: Lanes) -> tuple[Lanes, Lanes]:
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


@inner_step
def _mean_and_squares(sums: Floats, j: int) -> tuple[float, float]:
    """The unweighted mean and the squares about it; NaN where a summary might do better."""
    squares = sums[DD, j]
    offset = sums[D, j] / sums[COUNT, j]
    central = squares - offset * sums[D, j]
    in_range = (squares > 1e-100) & (squares < 1e100)
    sound = (in_range & (central * _MOST_CANCELLATION_OF_MOMENTS > squares)) | (squares == 0)
    mean = sums[ANCHOR, j] + offset
    return mean if sound else np.nan, central if sound else np.nan


@allocation_free_kernel
def means_of_sums(sums: Floats, means: Floats) -> None:
    for j in range(means.size):
        means[j] = _mean_and_squares(sums, j)[0]


@allocation_free_kernel
def variances_of_sums(sums: Floats, variances: Floats) -> None:
    for j in range(variances.size):
        variances[j] = _mean_and_squares(sums, j)[1] / (sums[COUNT, j] - 1)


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
