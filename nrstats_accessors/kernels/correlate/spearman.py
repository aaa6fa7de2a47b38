"""The sums behind Spearman's correlation, from each value's count of smaller ones.

Each problem's sums are n; sxx, syy and sxy of the centred midranks; and d, the sum of the
squared rank differences. They fill one column of a (5, problems) table.
"""

import numpy as np

from nrstats_accessors.kernels.engine.rows import shared_rows
from nrstats_accessors.kernels.engine.windows import WORK_PER_CALL, Checkpoint
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, kernel, summing_kernel, work

SUMS = 5


@kernel
def is_untied(lowest: Array) -> bool:
    """Any tie makes the lowest ranks sum to less than those of distinct values."""
    total = 0
    for i in range(lowest.size):
        total += lowest[i]
    return total == lowest.size * (lowest.size - 1) // 2


@kernel
def _centred_midranks(lowest: Array, counts: Array, table: Floats) -> None:
    """Tabulate the centred midrank of each lowest rank, of which `lowest` may be any selection."""
    for level in range(counts.size):
        counts[level] = 0
    for i in range(lowest.size):
        counts[np.uint32(lowest[i])] += 1
    below_middle = -lowest.size
    for level in range(counts.size):
        table[level] = (below_middle + counts[level]) / 2
        below_middle += 2 * counts[level]


@summing_kernel
def _tabulated_sums(x: Array, y: Array, counts: Array, tables: Floats, sums: Floats) -> None:
    x_table, y_table = tables[0], tables[1]
    _centred_midranks(x, counts, x_table)
    _centred_midranks(y, counts, y_table)
    sxx = syy = sxy = d = 0.0
    for i in range(x.size):
        rx, ry = x_table[np.uint32(x[i])], y_table[np.uint32(y[i])]
        sxx += rx * rx
        syy += ry * ry
        sxy += rx * ry
        d += (rx - ry) * (rx - ry)
    sums[0], sums[1], sums[2], sums[3], sums[4] = x.size, sxx, syy, sxy, d


@summing_kernel
def spearman_of_runs(x: Array, y: Array, bounds: Ints, longest: int, sums: Floats) -> None:
    counts, tables = np.empty(longest, np.int32), np.empty((2, longest))
    for run in range(bounds.size - 1):
        xs, ys = x[bounds[run] : bounds[run + 1]], y[bounds[run] : bounds[run + 1]]
        if not (is_untied(xs) and is_untied(ys)):
            _tabulated_sums(xs, ys, counts[: xs.size], tables, sums[:, run])
            continue
        n, d = float(xs.size), 0.0
        for i in range(xs.size):
            difference = float(xs[i] - ys[i])
            d += difference * difference
        squares = n * (n * n - 1) / 12
        sums[0, run], sums[1, run], sums[2, run] = n, squares, squares
        sums[3, run], sums[4, run] = squares - d / 2, d


@work(lambda lowest, firsts: 5 * firsts.size * lowest.shape[1])
@kernel
def spearman_of_pairs(lowest: Array, firsts: Ints, seconds: Ints, sums: Floats) -> None:
    """Rank afresh within each pair's shared rows. Missing values have a negative rank."""
    rows = lowest.shape[1]
    x, y = np.empty(rows + 1, np.int32), np.empty(rows + 1, np.int32)
    counts, tables = np.empty(rows, np.int32), np.empty((2, rows))
    for pair in range(firsts.size):
        n = shared_rows(lowest[firsts[pair]], lowest[seconds[pair]], x, y)
        _tabulated_sums(x[:n], y[:n], counts, tables, sums[:, pair])


@kernel
def spearman_scores(sums: Floats) -> Floats:
    """For each problem: r, its Student's t and degrees of freedom, d, and d's standard score."""
    scores = np.empty((5, sums.shape[1]))
    for i in range(sums.shape[1]):
        n, r = sums[0, i], sums[3, i] / np.sqrt(sums[1, i] * sums[2, i])
        r = 1.0 if r > 1 else -1.0 if r < -1 else r
        scores[0, i] = r
        scores[1, i], scores[2, i] = r * np.sqrt((n - 2) / ((1 - r) * (1 + r))), n - 2
        # d is sxx + syy - 2 sxy, so its standard score is that of r with the sign changed.
        scores[3, i], scores[4, i] = sums[4, i] + 0 * r, 0 - r * np.sqrt(n - 1)
    return scores


@kernel
def sign(first: float, second: float) -> float:
    """The sign of first - second, also for infinities."""
    return (1.0 if first > second else 0.0) - (1.0 if first < second else 0.0)


@summing_kernel
def _update_sums(values: Floats, scores: Floats, value: float, direction: float) -> float:
    """Let a value arrive (1) or leave (-1); return its score against the others."""
    score = 0.0
    for i in range(values.size):
        above = sign(values[i], value)
        scores[i] += direction * above
        score -= above
    return score


@work(lambda x, starts, stops: 3 * x.size * (stops - starts).max(initial=0))
@summing_kernel
def spearman_of_windows(
    x: Floats,
    y: Floats,
    starts: Ints,
    stops: Ints,
    sums: Floats,
    checkpoint: Checkpoint,
    scores: Floats,
) -> Checkpoint:
    """A value's score, the count below it less the count above, is twice its centred midrank.

    Scores are whole numbers, so updating them never rounds.
    """
    x_scores, y_scores = scores[: x.size], scores[x.size :]
    window, start, stop = checkpoint
    work = 0
    while window < starts.size and work < WORK_PER_CALL:
        work += stop - start
        if starts[window] >= stop:
            start = stop = starts[window]
        if start < starts[window]:
            start += 1
            _update_sums(x[start:stop], x_scores[start:stop], x[start - 1], -1.0)
            _update_sums(y[start:stop], y_scores[start:stop], y[start - 1], -1.0)
        elif stop < stops[window]:
            x_scores[stop] = _update_sums(x[start:stop], x_scores[start:stop], x[stop], 1.0)
            y_scores[stop] = _update_sums(y[start:stop], y_scores[start:stop], y[stop], 1.0)
            stop += 1
        else:
            xs, ys = x_scores[start:stop], y_scores[start:stop]
            sxx = syy = sxy = d = 0.0
            for i in range(xs.size):
                sxx += xs[i] * xs[i]
                syy += ys[i] * ys[i]
                sxy += xs[i] * ys[i]
                d += (xs[i] - ys[i]) * (xs[i] - ys[i])
            sums[0, window], sums[1, window], sums[2, window] = xs.size, sxx / 4, syy / 4
            sums[3, window], sums[4, window] = sxy / 4, d / 4
            window += 1
    return window, start, stop
