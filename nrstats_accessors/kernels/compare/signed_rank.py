"""Ties among differences, and the exact distribution of Wilcoxon's sum of positive ranks."""

import numpy as np

from nrstats_accessors.kernels.runtime import Bools, Floats, Ints, kernel, work


@kernel
def join_near_ties(values: Floats, errors: Floats, order: Ints, bounds: Ints, tied: Bools) -> None:
    """Mark each ordered value as tied if its error reaches the first value of the last tie."""
    for run in range(bounds.size - 1):
        start, first = bounds[run], bounds[run]
        for place in range(start, bounds[run + 1]):
            row = start + order[place]
            if place > start and values[row] - values[first] <= errors[row] + errors[first]:
                tied[place] = True
            elif not tied[place]:
                first = row


@kernel
def _fill_cdf(signed_ranks: Floats, per_rank: int, cdf: Floats) -> int:
    """The CDF of a random subset's sum, in steps of 1 / `per_rank`. Returns the largest sum."""
    cdf[0], largest = 0.5**signed_ranks.size, 0
    for rank in signed_ranks:
        step = int(abs(rank) * per_rank)
        for total in range(largest + 1, largest + step + 1):
            cdf[total] = 0.0
        for total in range(largest, -1, -1):
            cdf[total + step] += cdf[total]
        largest += step
    for total in range(largest):
        cdf[total + 1] += cdf[total]
    return largest


@work(lambda starts, stops: ((stops - starts) ** 3).sum() / 6)
@kernel
def exact_tails(
    signed_ranks: Floats, starts: Ints, stops: Ints, untied: Bools, most: int
) -> tuple[Floats, Floats]:
    """P(at most) and P(at least) the sum of positive midranks, in ranges of up to `most` rows.

    Neighbouring ranges of one size with no ties share their distribution.
    """
    lower, upper = np.empty(starts.size), np.empty(starts.size)
    cdf, known_size, largest = np.empty(most * (most + 1) + 1), -1, 0
    for i in range(starts.size):
        ranks, per_rank = signed_ranks[starts[i] : stops[i]], 1 if untied[i] else 2
        if not untied[i] or ranks.size != known_size:
            largest = _fill_cdf(ranks, per_rank, cdf)
            known_size = ranks.size if untied[i] else -1
        positive = 0
        for rank in ranks:
            positive += int(max(rank, 0.0) * per_rank)
        lower[i], upper[i] = cdf[positive], cdf[largest - positive]
    return lower, upper
