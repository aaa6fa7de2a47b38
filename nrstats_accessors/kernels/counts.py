"""Sums over the occupied cells of tables of counts, and random counts."""

import math

import numpy as np

from .runtime import Array, Bools, Floats, Ints, Record, kernel
from .sorting import end_of_tie

TABLE_RECORD = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("n", "rows", "columns", "chi2", "information"),
            *("h_x", "h_y", "h_y_given_x", "h_x_given_y"),
        )
    ]
)


@kernel
def _summarise_table(
    x_order: Ints, x_tied: Bools, y_ranks: Array, counts: Floats, work: Floats, table: Record
) -> None:
    """Visit the table a row at a time. Entropies are left multiplied by the total."""
    column_totals, cells = work[: counts.size], work[counts.size :]
    n = 0.0
    for point in range(counts.size):
        column_totals[y_ranks[point]] += counts[point]
        n += counts[point]
    table["n"] = n
    for column_total in column_totals:
        if column_total > 0:
            table["columns"] += 1
            table["h_y"] += column_total * math.log(n / column_total)
    start = 0
    while start < counts.size:
        points = x_order[start : end_of_tie(x_tied, start)]
        start += points.size
        row_total, unoccupied = 0.0, n
        for point in points:
            cells[y_ranks[point]] += counts[point]
            row_total += counts[point]
        if row_total == 0:
            continue
        for point in points:
            count, column_total = cells[y_ranks[point]], column_totals[y_ranks[point]]
            if count > 0:
                cells[y_ranks[point]] = 0
                expected = row_total * column_total / n
                unoccupied -= column_total
                table["chi2"] += (count - expected) * (count - expected) / expected
                table["information"] += count * math.log1p((count - expected) / expected)
                table["h_y_given_x"] += count * math.log(row_total / count)
                table["h_x_given_y"] += count * math.log(column_total / count)
        # An empty cell adds just its expected count, so a row's empty cells add up at once.
        table["chi2"] += row_total * max(unoccupied, 0.0) / n
        table["rows"] += 1
        table["h_x"] += row_total * math.log(n / row_total)


@kernel
def summarise_tables(
    x_order: Ints, x_tied: Bools, y_ranks: Array, counts: Floats, bounds: Ints, tables: Array
) -> None:
    """Fill in a zeroed record for each run of points, of which several may share a cell."""
    work = np.zeros(2 * counts.size)
    for i in range(bounds.size - 1):
        a, b = bounds[i], bounds[i + 1]
        _summarise_table(
            x_order[a:b], x_tied[a:b], y_ranks[a:b], counts[a:b], work[2 * a : 2 * b], tables[i]
        )


@kernel
def _from_the_mode(uniform: float, mode: float, at_mode: float, a: float, b: float) -> float:
    """Draw a count whose chances obey P(k + 1) = P(k) (a - b k) / (k + 1), likeliest first."""
    low = high = mode
    at_low = at_high = at_mode
    uniform -= at_mode
    while uniform > 0 and max(at_low, at_high) > 1e-20:
        at_high *= max(a - b * high, 0.0) / (high + 1)
        high += 1
        uniform -= at_high
        if uniform <= 0:
            return high
        at_low *= low / (a - b * (low - 1))
        low -= 1
        uniform -= at_low
        if uniform <= 0:
            return low
    return mode


@kernel
def poisson_counts(means: Floats, uniforms: Floats) -> Floats:
    counts = np.zeros(means.size)
    for i in range(means.size):
        if means[i] > 0:
            mode = np.floor(means[i])
            at_mode = math.exp(mode * math.log(means[i]) - means[i] - math.lgamma(mode + 1))
            counts[i] = _from_the_mode(uniforms[i], mode, at_mode, means[i], 0.0)
    return counts


@kernel
def multinomial_counts(means: Floats, uniforms: Floats, bounds: Ints) -> Floats:
    """Share out each run's total, a binomial draw for each bin from what is left."""
    counts = np.zeros(means.size)
    for run in range(bounds.size - 1):
        later = 0.0
        for i in range(bounds[run + 1] - 1, bounds[run] - 1, -1):
            counts[i] = later  # Until its own draw, a bin holds the mean of those after it.
            later += means[i]
        left = np.rint(later)
        for i in range(bounds[run], bounds[run + 1]):
            odds = means[i] / counts[i]
            if 0 < odds < np.inf and left > 0:
                mode = min(np.floor((left + 1) * odds / (1 + odds)), left)
                ways = math.lgamma(left + 1) - math.lgamma(mode + 1) - math.lgamma(left - mode + 1)
                at_mode = math.exp(ways + mode * math.log(odds) - left * math.log1p(odds))
                counts[i] = _from_the_mode(uniforms[i], mode, at_mode, left * odds, odds)
            else:
                counts[i] = left if odds == np.inf else 0.0
            left -= counts[i]
    return counts
