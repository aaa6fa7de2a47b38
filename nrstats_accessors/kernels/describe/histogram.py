"""Counting each run's values into bins."""

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, Ints, inner_step, kernel


@inner_step
def _search(value: float, edges: Floats) -> int:
    """The last bin whose left edge is not above the value, in steps that do not branch."""
    low, count = np.uint64(0), np.uint64(edges.size - 1)
    while count > 1:
        half = count >> np.uint64(1)
        low += half * np.uint64(edges[low + half] <= value)
        count -= half
    return int(np.int64(low))


@kernel
def count_bins(x: Floats, weights: Floats, bounds: Ints, edges: Floats, counts: Floats) -> None:
    """Count each run's values into its row of `counts`. The last bin includes its right edge.

    Empty `weights` are ones.
    """
    bins, lowest, highest = edges.size - 1, edges[0], edges[-1]
    per_width, even = bins / (highest - lowest), True
    for k in range(bins):
        even &= abs((edges[k] - lowest) * per_width - k) < 0.01
    for i in range(bounds.size - 1):
        for row in range(bounds[i], bounds[i + 1]):
            value, weight = x[np.uint64(row)], weights[row] if weights.size else 1.0
            inside = min(max(value, lowest), highest)
            place = min(int((inside - lowest) * per_width), bins - 1) if even else 0
            if not (even and edges[place] <= inside < edges[place + 1]):
                place = _search(inside, edges)
            counts[i, np.uint64(place)] += weight * (value == inside)
