"""The sums behind Kendall's tau, in O(N log N), from each value's count of smaller ones.

Each problem's sums are n; the score, concordant less discordant pairs; and for x and then y,
the number of tied pairs and the sum of t(t - 1)(t - 2) over the ties. They fill one column
of a (6, problems) table.
"""

import numpy as np

from nrstats_accessors.kernels.correlate.spearman import is_untied, sign
from nrstats_accessors.kernels.engine.rows import shared_rows
from nrstats_accessors.kernels.engine.windows import WORK_PER_CALL, Checkpoint
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, kernel, summing_kernel, work

SUMS = 6

_ONE = np.uint64(1)


@kernel
def _set_bits(bits: np.uint64) -> int:
    """The compiler knows this loop, and emits one instruction for it."""
    count = 0
    while bits:
        bits &= bits - _ONE
        count += 1
    return count


@kernel
def _inversions(ranks: Array, levels: int, seen: Array, tree: Array) -> int:
    """Count the pairs out of order among distinct ranks below `levels`.

    One bit marks each rank seen. Over the words of bits stands a binary tree whose nodes
    count their right halves, and whose fixed depth leaves no branch to mispredict.
    """
    leaves, depth = 1, 0
    while leaves * 64 < levels:
        leaves, depth = 2 * leaves, depth + 1
    for word in range(leaves):
        seen[word] = tree[word] = 0
    inversions = 0
    for i in range(ranks.size):
        leaf, bit = np.uint64(ranks[i] >> 6), np.uint64(ranks[i] & 63)
        inversions += _set_bits(seen[leaf] >> bit)
        seen[leaf] |= _ONE << bit
        node = leaf + np.uint64(leaves)
        for _ in range(depth):
            is_right = np.int64(node & _ONE)
            node >>= _ONE
            inversions += tree[node] & (is_right - 1)
            tree[node] += is_right
    return inversions


@kernel
def _tie_starts(lowest: Array, starts: Array) -> tuple[float, float]:
    """Find where each rank's rows begin once sorted; return the tied pairs and triples."""
    for level in range(starts.size):
        starts[level] = 0
    for i in range(lowest.size):
        starts[np.uint32(lowest[i])] += 1
    pairs = triples = 0.0
    below = 0
    for level in range(starts.size):
        tied = starts[level]
        if tied > 1:
            pairs += tied * (tied - 1.0) / 2
            triples += tied * (tied - 1.0) * (tied - 2.0)
        starts[level] = below
        below += tied
    return pairs, triples


@kernel
def _tied_sums(x: Array, y: Array, levels: int, scratch: Array, seen: Array, sums: Floats) -> None:
    n = x.size
    x_places, y_places = scratch[0, :levels], scratch[1, :levels]
    x_by_y, y_by_y, y_by_x, x_by_x = scratch[2], scratch[3], scratch[4], scratch[5]
    x_pairs, x_triples = _tie_starts(x, x_places)
    y_pairs, y_triples = _tie_starts(y, y_places)
    # Two counting sorts order the rows by x and then y.
    for i in range(n):
        level = np.uint32(y[i])
        place = np.uint32(y_places[level])
        y_places[level] += 1
        x_by_y[place], y_by_y[place] = x[i], y[i]
    for i in range(n):
        level = np.uint32(x_by_y[i])
        place = np.uint32(x_places[level])
        x_places[level] += 1
        x_by_x[place], y_by_x[place] = level, y_by_y[i]
    both_pairs = streak = 0
    for i in range(1, n):
        same = (x_by_x[i] == x_by_x[i - 1]) & (y_by_x[i] == y_by_x[i - 1])
        streak = streak + 1 if same else 0
        both_pairs += streak
    # Numbering tied y in the order met makes the ranks distinct, and adds no inversion.
    for i in range(n - 1, -1, -1):
        level = np.uint32(y_by_x[i])
        y_places[level] -= 1
        y_by_x[i] = y_places[level]
    discordant = _inversions(y_by_x[:n], n, seen, scratch[0])
    untied = n * (n - 1) // 2 - x_pairs - y_pairs + both_pairs
    sums[0], sums[1] = n, untied - 2 * discordant
    sums[2], sums[3], sums[4], sums[5] = x_pairs, x_triples, y_pairs, y_triples


@kernel
def kendall_of_runs(x: Array, y: Array, bounds: Ints, longest: int, sums: Floats) -> None:
    scratch, seen = np.empty((6, longest + 1), np.int32), np.empty(longest // 32 + 1, np.uint64)
    for run in range(bounds.size - 1):
        xs, ys = x[bounds[run] : bounds[run + 1]], y[bounds[run] : bounds[run + 1]]
        n = xs.size
        if not (is_untied(xs) and is_untied(ys)):
            _tied_sums(xs, ys, n, scratch, seen, sums[:, run])
            continue
        y_by_x = scratch[1, :n]
        for i in range(n):
            y_by_x[np.uint32(xs[i])] = ys[i]
        sums[0, run] = n
        sums[1, run] = n * (n - 1) // 2 - 2 * _inversions(y_by_x, n, seen, scratch[0])
        sums[2, run] = sums[3, run] = sums[4, run] = sums[5, run] = 0.0


@work(lambda lowest, firsts: 15 * firsts.size * lowest.shape[1])
@kernel
def kendall_of_pairs(lowest: Array, firsts: Ints, seconds: Ints, sums: Floats) -> None:
    """Use each pair's shared rows. Missing values have a negative rank."""
    rows = lowest.shape[1]
    x, y = np.empty(rows + 1, np.int32), np.empty(rows + 1, np.int32)
    scratch, seen = np.empty((6, rows + 1), np.int32), np.empty(rows // 32 + 1, np.uint64)
    for pair in range(firsts.size):
        n = shared_rows(lowest[firsts[pair]], lowest[seconds[pair]], x, y)
        _tied_sums(x[:n], y[:n], rows, scratch, seen, sums[:, pair])


@summing_kernel
def _update_sums(
    xs: Floats, ys: Floats, x: float, y: float, direction: float, sums: Floats
) -> None:
    """Let a point arrive (1) among the others, or leave (-1) them."""
    score = x_ties = y_ties = 0.0
    for i in range(xs.size):
        x_sign, y_sign = sign(xs[i], x), sign(ys[i], y)
        score += x_sign * y_sign
        x_ties += 1 - abs(x_sign)
        y_ties += 1 - abs(y_sign)
    sums[0] += direction
    sums[1] += direction * score
    sums[2] += direction * x_ties
    sums[3] += direction * 3 * x_ties * (x_ties - 1)
    sums[4] += direction * y_ties
    sums[5] += direction * 3 * y_ties * (y_ties - 1)


@work(lambda x, starts, stops: 3 * x.size * (stops - starts).max(initial=0))
@kernel
def kendall_of_windows(
    x: Floats,
    y: Floats,
    starts: Ints,
    stops: Ints,
    sums: Floats,
    checkpoint: Checkpoint,
    running: Floats,
) -> Checkpoint:
    """The sums are whole numbers, so updating them never rounds."""
    window, start, stop = checkpoint
    work = 0
    while window < starts.size and work < WORK_PER_CALL:
        work += stop - start
        if starts[window] >= stop:
            start = stop = starts[window]
            for k in range(SUMS):
                running[k] = 0.0
        if start < starts[window]:
            start += 1
            _update_sums(x[start:stop], y[start:stop], x[start - 1], y[start - 1], -1.0, running)
        elif stop < stops[window]:
            _update_sums(x[start:stop], y[start:stop], x[stop], y[stop], 1.0, running)
            stop += 1
        else:
            for k in range(SUMS):
                sums[k, window] = running[k]
            window += 1
    return window, start, stop
