"""Comoments of one series with many cells of a time-first grid, read where they lie.

Row t of the cells is ``slab[t * stride:][:cells]``, float32 or float64. Each inner loop runs
along such a row, so it uses vector instructions and nothing is transposed. Four rows go
at a time, which quarters the traffic to the running sums.
"""

import numpy as np

from nrstats_accessors.kernels.engine.comoments import centre_one_pass_sums, line_of
from nrstats_accessors.kernels.engine.moments import SMALLEST_UNIT
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, inlined, kernel, summing_kernel

Rows = tuple[Array, Array, Array, Array]
Four = tuple[float, float, float, float]


@inlined
def _four_rows(slab: Array, starts: Ints, t: int, cells: int) -> Rows:
    return (
        slab[starts[t] : starts[t] + cells],
        slab[starts[t + 1] : starts[t + 1] + cells],
        slab[starts[t + 2] : starts[t + 2] + cells],
        slab[starts[t + 3] : starts[t + 3] + cells],
    )


@kernel
def _first_values(slab: Array, starts: Ints, anchors: Floats) -> None:
    """Each cell's first value that is not missing, among a few rows spread over the series."""
    for j in range(anchors.size):
        anchors[j] = np.nan
    for t in range(0, starts.size, max(starts.size // 16, 1)):
        row = slab[starts[t] : starts[t] + anchors.size]
        for j in range(anchors.size):
            anchors[j] = row[j] if np.isnan(anchors[j]) else anchors[j]
    for j in range(anchors.size):
        if np.isnan(anchors[j]):
            anchors[j] = 0.0


@kernel
def _point(value: float, anchor: float, real: bool) -> tuple[float, float]:
    """Whether a point counts, and its deviation; both zero if it is missing."""
    return (1.0, value - anchor) if real and not np.isnan(value) else (0.0, 0.0)


@summing_kernel
def _add_rows(rows: Rows, dx: Four, real: int, anchors: Floats, sums: Floats) -> None:
    n, sx, sy, sxx, sxy, syy = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    row0, row1, row2, row3 = rows
    x0, x1, x2, x3 = dx
    for j in range(anchors.size):
        w0, y0 = _point(row0[j], anchors[j], real > 0)
        w1, y1 = _point(row1[j], anchors[j], real > 1)
        w2, y2 = _point(row2[j], anchors[j], real > 2)
        w3, y3 = _point(row3[j], anchors[j], real > 3)
        n[j] += w0 + w1 + w2 + w3
        sx[j] += w0 * x0 + w1 * x1 + w2 * x2 + w3 * x3
        sy[j] += y0 + y1 + y2 + y3
        sxx[j] += w0 * (x0 * x0) + w1 * (x1 * x1) + w2 * (x2 * x2) + w3 * (x3 * x3)
        sxy[j] += y0 * x0 + y1 * x1 + y2 * x2 + y3 * x3
        syy[j] += y0 * y0 + y1 * y1 + y2 * y2 + y3 * y3


@kernel
def comoments_of_slab(
    x: Floats, x_anchor: float, slab: Array, starts: Ints, rows: int, summaries: Array
) -> None:
    """One pass over the `rows` rows at `starts`; `x` and `starts` are padded to a multiple of 4."""
    cells = summaries.size
    anchors = np.empty(cells)
    _first_values(slab, starts, anchors)
    sums = np.zeros((6, cells))
    for t in range(0, rows, 4):
        dx = x[t] - x_anchor, x[t + 1] - x_anchor, x[t + 2] - x_anchor, x[t + 3] - x_anchor
        _add_rows(_four_rows(slab, starts, t, cells), dx, rows - t, anchors, sums)
    for j in range(cells):
        totals = sums[0, j], sums[1, j], sums[2, j], sums[3, j], sums[4, j], sums[5, j]
        centre_one_pass_sums(summaries[j], sums[0, j], x_anchor, anchors[j], totals)
        if sums[0, j] == 0:
            summaries[j]["n"] = 0
            summaries[j]["x_center"] = summaries[j]["y_center"] = 0
            summaries[j]["x_unit"] = summaries[j]["y_unit"] = SMALLEST_UNIT


@kernel
def _distance(value: float, center: float, expected: float, real: bool) -> float:
    distance = abs(value - center - expected)
    return distance if real and not np.isnan(value) else 0.0


@kernel
def absolute_residuals_of_slab(
    x: Floats, x_anchor: float, slab: Array, starts: Ints, rows: int, summaries: Array
) -> None:
    """Fill in ``absolute`` for the summaries that `comoments_of_slab` has just made."""
    cells = summaries.size
    centers, slopes, heights = np.empty(cells), np.empty(cells), np.empty(cells)
    totals = np.zeros(cells)
    for j in range(cells):
        scaling, slopes[j], heights[j] = line_of(summaries[j])
        centers[j] = scaling[3]
    for t in range(0, rows, 4):
        row0, row1, row2, row3 = _four_rows(slab, starts, t, cells)
        x0, x1, x2, x3 = (
            x[t] - x_anchor,
            x[t + 1] - x_anchor,
            x[t + 2] - x_anchor,
            x[t + 3] - x_anchor,
        )
        for j in range(cells):
            center, slope, height = centers[j], slopes[j], heights[j]
            totals[j] += (
                _distance(row0[j], center, height + slope * x0, True)
                + _distance(row1[j], center, height + slope * x1, t + 1 < rows)
                + _distance(row2[j], center, height + slope * x2, t + 2 < rows)
                + _distance(row3[j], center, height + slope * x3, t + 3 < rows)
            )
    for j in range(cells):
        summaries[j]["absolute"] = totals[j]
