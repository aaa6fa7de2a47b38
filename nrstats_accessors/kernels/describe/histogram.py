"""Counting each run's values into bins."""

from nrstats_accessors.kernels.runtime import Floats, Ints, kernel


@kernel
def _bin_of(value: float, edges: Floats, guess: int) -> int:
    if edges[guess] <= value < edges[guess + 1]:
        return guess
    low, high = 0, edges.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= value else (low, middle)
    return low


@kernel
def count_bins(x: Floats, weights: Floats, bounds: Ints, edges: Floats, counts: Floats) -> None:
    """Count each run's values into its row of `counts`. The last bin includes its right edge.

    Empty `weights` are ones.
    """
    bins, lowest, highest = edges.size - 1, edges[0], edges[-1]
    per_width = bins / (highest - lowest)
    for i in range(bounds.size - 1):
        for row in range(bounds[i], bounds[i + 1]):
            value, weight = x[row], weights[row] if weights.size else 1.0
            if lowest <= value <= highest:
                place = (value - lowest) * per_width  # Right, if the bins are even.
                counts[i, _bin_of(value, edges, int(place) if place < bins else bins - 1)] += weight
