"""Weighted sums over windows: along a series, or down a time-first grid."""

import numpy as np

from nrstats_accessors.kernels.runtime import Array, Floats, Ints, kernel
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH, add_multiple, load, store, zeros

BAND = 4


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
