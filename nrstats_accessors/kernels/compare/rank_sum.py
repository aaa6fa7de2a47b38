"""Sums of ranks: Mann and Whitney's U with its exact distribution, and those of several levels."""

import numpy as np

from nrstats_accessors.kernels.engine.moments import longest
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, kernel, work


@kernel
def _u_and_tie_sum(a: Floats, b: Floats) -> tuple[float, float]:
    """The pairs in which a is larger, a tie counting half; and the sum of t**3 - t over ties."""
    u_statistic = tie_sum = 0.0
    i = j = 0
    while i < a.size or j < b.size:
        value = a[i] if j == b.size or (i < a.size and a[i] < b[j]) else b[j]
        first_i, first_j = i, j
        while i < a.size and a[i] == value:
            i += 1
        while j < b.size and b[j] == value:
            j += 1
        u_statistic += (i - first_i) * (first_j + j) / 2
        tied = float(i - first_i + j - first_j)
        tie_sum += tied * tied * tied - tied
    return u_statistic, tie_sum


@kernel
def mann_whitney_u(a: Floats, bounds1: Ints, b: Floats, bounds2: Ints) -> tuple[Floats, Floats]:
    """U and the tie sum of each pair of sorted runs."""
    u_statistic, tie_sums = np.empty(bounds1.size - 1), np.empty(bounds1.size - 1)
    for i in range(u_statistic.size):
        first, second = a[bounds1[i] : bounds1[i + 1]], b[bounds2[i] : bounds2[i + 1]]
        u_statistic[i], tie_sums[i] = _u_and_tie_sum(first, second)
    return u_statistic, tie_sums


@work(lambda u_statistic, fewer: u_statistic @ fewer)
@kernel
def exact_tails(u_statistic: Ints, fewer: Ints, more: Ints) -> tuple[Floats, Floats]:
    """P(U <= wins) and P(U >= wins) without ties, for wins at or below the mean.

    The orderings with U = u number the coefficient of q**u in the product over k up to
    `fewer` of (1 - q**(more + k)) / (1 - q**k). For a small `fewer` that takes linear time.
    """
    lower, upper = np.empty(u_statistic.size), np.empty(u_statistic.size)
    for i in range(u_statistic.size):
        ways = np.zeros(u_statistic[i] + 1)
        ways[0] = orderings = 1.0
        for k in range(1, fewer[i] + 1):
            for u in range(u_statistic[i], more[i] + k - 1, -1):
                ways[u] -= ways[u - more[i] - k]
            for u in range(k, ways.size):
                ways[u] += ways[u - k]
            orderings = orderings * (more[i] + k) / k
        smaller = 0.0
        for u in range(u_statistic[i]):
            smaller += ways[u]
        lower[i], upper[i] = (smaller + ways[-1]) / orderings, 1 - smaller / orderings
    return lower, upper


@kernel
def rank_sums_by_level(
    min_ranks: Array, levels: Floats, bounds: Ints, count: int
) -> tuple[Floats, Floats, Floats]:
    """The sizes and sums of midranks by level and run, and each run's sum of t**3 - t.

    The ranks are measured from their mean.
    """
    runs = bounds.size - 1
    sizes, sums, tie_sums = np.zeros((count, runs)), np.zeros((count, runs)), np.empty(runs)
    tied = np.empty(longest(bounds[:-1], bounds[1:]), np.int32)
    for run in range(runs):
        ranks, own = min_ranks[bounds[run] : bounds[run + 1]], levels[bounds[run] : bounds[run + 1]]
        for row in range(ranks.size):
            tied[row] = 0
        for row in range(ranks.size):
            tied[np.uint32(ranks[row])] += 1
        tie_sum = 0.0
        for row in range(ranks.size):
            level, t = np.uint32(own[row]), float(tied[np.uint32(ranks[row])])
            sizes[level, run] += 1
            sums[level, run] += ranks[row] + (t - ranks.size) / 2
            tie_sum += t * t - 1
        tie_sums[run] = tie_sum
    return sizes, sums, tie_sums
