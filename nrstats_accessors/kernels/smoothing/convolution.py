"""Weighted sums over windows: along a series, or down a time-first grid."""

import numpy as np

from nrstats_accessors.kernels.runtime import Array, Floats, Ints, kernel, work
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH, add_multiple, load, store, zeros

BAND = 4


@work(lambda weights, out: weights.size * (out.size / 8 + VECTOR_WIDTH))
@kernel
def convolve(values: Floats, weights: Floats, out: Floats) -> None:
    """``out[i]`` is the weighted sum of the window that starts at ``values[i]``."""
    assert values.size == out.size + weights.size - 1
    whole = out.size - out.size % (2 * VECTOR_WIDTH)
    for i in range(0, whole, 2 * VECTOR_WIDTH):
        first = second = zeros()
        for j in range(weights.size):
            first = add_multiple(first, weights[j], load(values, i + j))
            second = add_multiple(second, weights[j], load(values, i + j + VECTOR_WIDTH))
        store(out, i, first)
        store(out, i + VECTOR_WIDTH, second)
    for i in range(whole, out.size):
        out[i] = 0.0
        for j in range(weights.size):
            out[i] += weights[j] * values[i + j]


@work(lambda windows, nan_flags: windows[2].size * nan_flags.size / 4)
@kernel
def convolve_lanes(
    slab: Array,
    stride: int,
    windows: tuple[Ints, Ints, Floats],
    inner: tuple[int, int, Floats],
    out: Array,
    out_stride: int,
    nan_flags: Floats,
) -> None:
    """Row r of each time-last lane takes ``weights[r]`` of the rows ``sources[firsts[r]:]``.

    The `inner` rows, from a start to a stop, have windows that lie in order. Their weights come
    again with the rows last, or just once if they all agree. A lane that is not finite gets a NaN.
    """
    (sources, firsts, weights), (start, stop, table) = windows, inner
    rows, width = weights.shape
    back, flags = start - sources[firsts[start]], np.empty(VECTOR_WIDTH)
    for lane in range(nan_flags.size):
        values, into = slab[lane * stride :], out[lane * out_stride :]
        seen = zeros()
        for begin in range(start, stop, VECTOR_WIDTH):
            row = min(begin, stop - VECTOR_WIDTH)
            total = zeros()
            if table.shape[1] == 1:
                for j in range(width):
                    total = add_multiple(total, table[j, 0], load(values, row - back + j))
            else:
                for j in range(width):
                    total = total + load(table[j], row) * load(values, row - back + j)
            store(into, row, total)
            seen = add_multiple(seen, 0.0, total)
        store(flags, 0, seen)
        for flag in flags:
            nan_flags[lane] += flag
        for place in range(rows - (stop - start)):
            row, edge = place if place < start else place + (stop - start), 0.0
            for j in range(width):
                edge += weights[row, j] * values[np.uint64(sources[np.uint64(firsts[row] + j)])]
            into[row] = edge
            nan_flags[lane] += 0 * edge


@work(lambda weights, nan_flags: weights.size * nan_flags.size / 8)
@kernel
def convolve_slab(
    slab: Array, sources: Ints, weights: Floats, out: Array, targets: Ints, nan_flags: Floats
) -> None:
    """Fill `BAND` rows of the cells at a time, so that each value read serves them all.

    A band's row k starts at ``out[targets[band, k]]``, and takes ``weights[band, j, k]`` of the
    row at ``slab[sources[band, j]]``. `nan_flags` turns NaN for each cell that is not all finite.
    """
    cells = nan_flags.size
    assert cells >= VECTOR_WIDTH
    assert sources[-1, -1] + cells <= slab.size and targets[-1, -1] + cells <= out.size
    # A vector that straddles two cache lines takes twice as long to load.
    early = slab.ctypes.data // slab.itemsize % VECTOR_WIDTH
    for band in range(sources.shape[0]):
        for start in range(-np.int64(early), cells, VECTOR_WIDTH):
            cell = min(max(start, 0), cells - VECTOR_WIDTH)
            a = b = c = d = zeros()
            for j in range(sources.shape[1]):
                values = load(slab, sources[band, j] + cell)
                a = add_multiple(a, weights[band, j, 0], values)
                b = add_multiple(b, weights[band, j, 1], values)
                c = add_multiple(c, weights[band, j, 2], values)
                d = add_multiple(d, weights[band, j, 3], values)
            store(out, targets[band, 0] + cell, a)
            store(out, targets[band, 1] + cell, b)
            store(out, targets[band, 2] + cell, c)
            store(out, targets[band, 3] + cell, d)
            store(nan_flags, cell, add_multiple(load(nan_flags, cell), 0.0, a))
