"""Weighted sums of shifted stretches of one array: along a series, or down a time-first grid."""

import numpy as np

from .runtime import Array, Bools, Floats, Ints, kernel, summing_kernel

_OUTPUTS_PER_PASS = 512


@summing_kernel
def combine(values: Array, starts: Ints, shift: int, weights: Floats, totals: Floats) -> None:
    """``totals[i]`` is the sum over j of ``weights[j] * values[shift + starts[j] + i]``.

    Eight terms go at a time, so that the totals are not loaded and stored for each.
    """
    size, odd = totals.size, weights.size % 8
    for i in range(size):
        totals[i] = 0.0
    for j in range(odd):
        row, weight = values[shift + starts[j] :], weights[j]
        for i in range(size):
            totals[i] += weight * row[i]
    for j in range(odd, weights.size, 8):
        a, b = values[shift + starts[j] :], values[shift + starts[j + 1] :]
        c, d = values[shift + starts[j + 2] :], values[shift + starts[j + 3] :]
        e, f = values[shift + starts[j + 4] :], values[shift + starts[j + 5] :]
        g, h = values[shift + starts[j + 6] :], values[shift + starts[j + 7] :]
        wa, wb, wc, wd = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        we, wf, wg, wh = weights[j + 4], weights[j + 5], weights[j + 6], weights[j + 7]
        for i in range(size):
            first_half = wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
            totals[i] += first_half + we * e[i] + wf * f[i] + wg * g[i] + wh * h[i]


@kernel
def convolve(values: Floats, weights: Floats, out: Floats) -> None:
    """``out[i]`` is the weighted sum of the window that starts at ``values[i]``."""
    offsets = np.empty(weights.size, np.int64)
    for j in range(weights.size):
        offsets[j] = j
    for first in range(0, out.size, _OUTPUTS_PER_PASS):
        combine(values, offsets, first, weights, out[first : first + _OUTPUTS_PER_PASS])


@kernel
def convolve_plane(
    plane: Array,
    sources: Ints,
    firsts: Ints,
    weights: Floats,
    out: Array,
    out_stride: int,
    spoiled: Bools,
) -> None:
    """Give each row of the cells its own weights, over the rows at ``sources[firsts[row]:]``.

    Marks the cells that hold NaN or infinities among other values, whose output is wrong.
    """
    cells, width = spoiled.size, weights.shape[1]
    totals, poison, present = np.empty(cells), np.zeros(cells), np.zeros(cells)
    inspected = 0
    for row in range(firsts.size):
        while inspected < firsts[row] + width:
            values = plane[sources[inspected] :]
            for j in range(cells):
                poison[j] += values[j] * 0.0
                present[j] += 0.0 if np.isnan(values[j]) else 1.0
            inspected += 1
        combine(plane, sources[firsts[row] :], 0, weights[row], totals)
        target = out[row * out_stride :]
        for j in range(cells):
            target[j] = totals[j]
    for j in range(cells):
        spoiled[j] = np.isnan(poison[j]) and present[j] > 0
