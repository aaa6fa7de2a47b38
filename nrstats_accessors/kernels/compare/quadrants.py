"""Sums over the quadrants around each point, by a sweep along x with a Fenwick tree over y.

The points come in order of x, with a mark on each that ties the one before. Their y is given
as a rank: the number of smaller ones in the run.
"""

import numpy as np

from nrstats_accessors.kernels.engine.sorting import end_of_tie
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, kernel


@kernel
def _add(tree: Floats, rank: int, weight: float) -> None:
    node = rank + 1
    while node <= tree.size:
        tree[np.uint64(node - 1)] += weight
        node += node & -node


@kernel
def _sum_below(tree: Floats, rank: int) -> float:
    total = 0.0
    while rank:
        total += tree[np.uint64(rank - 1)]
        rank &= rank - 1
    return total


@kernel
def largest_quadrants(
    rows: Ints, tied: Bools, ranks: Array, bounds: Ints, splits: Ints, model: Floats, work: Floats
) -> Floats:
    """The largest difference in a quadrant's share, around each sample's points in turn.

    A run's rows before its split are the first sample, and the rest the second. With no
    second, a row of `model` gives the probability left of each point, under it, and both.
    `work` is two rows of zeros.
    """
    largest = np.zeros((bounds.size - 1, 2))
    for run in range(splits.size):
        first, last, split = bounds[run], bounds[run + 1], splits[run]
        tree, under_rank, size = work[0, first:last], work[1, first:last], last - first
        # Whole weights keep the sums exact: they are `scale` times a difference of shares.
        weight1, weight2 = float(max(size - split, 1)), -float(split)
        scale = weight1 * split
        for k in range(first, last):
            under_rank[ranks[k]] += weight1 if rows[k] < split else weight2
        for rank in range(1, size):
            under_rank[rank] += under_rank[rank - 1]
        swept, start = 0.0, first
        while start < last:
            stop = first + end_of_tie(tied[first:last], start - first)
            for k in range(start, stop):
                weight = weight1 if rows[k] < split else weight2
                _add(tree, ranks[k], weight)
                swept += weight
            for k in range(start, stop):
                left, under, corner = swept, under_rank[ranks[k]], _sum_below(tree, ranks[k] + 1)
                if model.size:
                    left -= scale * model[0, first + rows[k]]
                    under -= scale * model[1, first + rows[k]]
                    corner -= scale * model[2, first + rows[k]]
                most = max(abs(corner), abs(left - corner))
                most = max(most, max(abs(under - corner), abs(left + under - corner)))
                sample = int(rows[k] >= split)
                largest[run, sample] = max(largest[run, sample], most / scale)
            start = stop
    return largest


@kernel
def concordance(tied: Bools, ranks: Array, counts: Floats, bounds: Ints) -> Floats:
    """Each run's concordant less its discordant pairs, when a point stands for `counts` events."""
    scores, trees = np.zeros(bounds.size - 1), np.zeros(counts.size)
    for run in range(scores.size):
        first, last = bounds[run], bounds[run + 1]
        tree, swept, start = trees[first:last], 0.0, first
        while start < last:
            stop = first + end_of_tie(tied[first:last], start - first)
            for k in range(start, stop):
                above = swept - _sum_below(tree, ranks[k] + 1)
                scores[run] += counts[k] * (_sum_below(tree, ranks[k]) - above)
            for k in range(start, stop):
                _add(tree, ranks[k], counts[k])
                swept += counts[k]
            start = stop
    return scores
