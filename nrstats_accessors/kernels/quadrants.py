"""Sums over the quadrants around each point, by a sweep along x with a Fenwick tree over y."""

import numpy as np

from .runtime import Array, Bools, Floats, Ints, kernel
from .sorting import end_of_tie


@kernel
def _add(tree: Floats, rank: int, weight: float) -> None:
    node = rank + 1
    while node < tree.size:
        tree[node] += weight
        node += node & -node


@kernel
def _sum_up_to(tree: Floats, rank: int) -> float:
    total, node = 0.0, rank + 1
    while node:
        total += tree[node]
        node &= node - 1
    return total


@kernel
def corner_sums(
    x_order: Ints, x_tied: Bools, y_ranks: Array, weights: Floats, bounds: Ints
) -> tuple[Floats, Floats, Floats]:
    """For each point, the weight of its run's points with x <= its x, with y <= its y, and both."""
    left, under, corner = np.empty(weights.size), np.empty(weights.size), np.empty(weights.size)
    trees = np.zeros(weights.size + 1)
    for run in range(bounds.size - 1):
        first, last = bounds[run], bounds[run + 1]
        tree, tied = trees[first : last + 1], x_tied[first:last]  # Node 0 is never used.
        swept, start = 0.0, 0
        while start < tied.size:
            stop = end_of_tie(tied, start)
            for row in x_order[first + start : first + stop]:
                _add(tree, y_ranks[first + row], weights[first + row])
                swept += weights[first + row]
            for row in x_order[first + start : first + stop]:
                left[first + row] = swept
                corner[first + row] = _sum_up_to(tree, y_ranks[first + row])
            start = stop
        for row in range(first, last):
            under[row] = _sum_up_to(tree, y_ranks[row])
    return left, under, corner


@kernel
def largest_quadrants(
    left: Floats, under: Floats, corner: Floats, starts: Ints, stops: Ints
) -> Floats:
    """The largest absolute sum in any quadrant of each range of points, where all sum to zero."""
    largest = np.full(starts.size, np.nan)
    for i in range(starts.size):
        most = 0.0
        for row in range(starts[i], stops[i]):
            upper_left, lower_right = left[row] - corner[row], under[row] - corner[row]
            upper_right = -left[row] - lower_right
            most = max(most, abs(corner[row]), abs(upper_left), abs(lower_right), abs(upper_right))
            largest[i] = most
    return largest
