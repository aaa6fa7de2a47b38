"""Mann and Whitney's U, and its exact distribution."""

import numpy as np

from .runtime import Floats, Ints, kernel


@kernel
def _count_wins(a: Floats, b: Floats) -> tuple[float, float]:
    """The pairs in which a is larger, a tie counting half; and the sum of t**3 - t over ties."""
    wins = tie_sum = 0.0
    i = j = 0
    while i < a.size or j < b.size:
        value = a[i] if j == b.size or (i < a.size and a[i] < b[j]) else b[j]
        first_i, first_j = i, j
        while i < a.size and a[i] == value:
            i += 1
        while j < b.size and b[j] == value:
            j += 1
        wins += (i - first_i) * (first_j + j) / 2
        tied = float(i - first_i + j - first_j)
        tie_sum += tied * tied * tied - tied
    return wins, tie_sum


@kernel
def count_wins(a: Floats, bounds1: Ints, b: Floats, bounds2: Ints) -> tuple[Floats, Floats]:
    """U and the tie sum of each pair of sorted runs."""
    wins, tie_sums = np.empty(bounds1.size - 1), np.empty(bounds1.size - 1)
    for i in range(wins.size):
        first, second = a[bounds1[i] : bounds1[i + 1]], b[bounds2[i] : bounds2[i + 1]]
        wins[i], tie_sums[i] = _count_wins(first, second)
    return wins, tie_sums


@kernel
def exact_tails(wins: Ints, fewer: Ints, more: Ints) -> tuple[Floats, Floats]:
    """P(U <= wins) and P(U >= wins) without ties, for wins at or below the mean.

    The orderings with U = u number the coefficient of q**u in the product over k up to
    `fewer` of (1 - q**(more + k)) / (1 - q**k). For a small `fewer` that takes linear time.
    """
    lower, upper = np.empty(wins.size), np.empty(wins.size)
    for i in range(wins.size):
        ways = np.zeros(wins[i] + 1)
        ways[0] = orderings = 1.0
        for k in range(1, fewer[i] + 1):
            for u in range(wins[i], more[i] + k - 1, -1):
                ways[u] -= ways[u - more[i] - k]
            for u in range(k, ways.size):
                ways[u] += ways[u - k]
            orderings = orderings * (more[i] + k) / k
        smaller = 0.0
        for u in range(wins[i]):
            smaller += ways[u]
        lower[i], upper[i] = (smaller + ways[-1]) / orderings, 1 - smaller / orderings
    return lower, upper
