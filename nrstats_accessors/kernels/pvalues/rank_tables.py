"""The distribution of a rank statistic over all the pairings of x with y, ties included.

A pairing is a table. Its rows are the ties of x and its columns those of y, each in rising order,
and the totals are their sizes. The statistic is four times the sum of the products of the centred
midranks or, with `concordance`, Kendall's S. Both are whole numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, Ints, inner_step, kernel, work

MOST_POINTS_COUNTED = 9  # With more, only ties leave few enough arrangements.
FEW_ARRANGEMENTS = 10_000
LONGEST_WITH_FEW = 50
LEAST_HARMLESS_PVALUE = 0.1

_MOST_SKEWNESS = 0.2
_LEAST_OVERLAP = 6
_MOST_OVERLAP_FOR_FLOOR = 100
_ABOVE_EVERY_FLOOR = 1e-6  # Of ten untied points or more.
# For hashing, without a product that overflows.
_PRIME = 2**31 - 1
_SCATTER = 1_540_483_477


class Partials(NamedTuple):
    """Tables that are filled to some row: what is left in their columns, their sums and chances.

    What is left is one number, with a digit for each column.
    """

    codes: Ints
    sums: Ints
    chances: Floats


@kernel
def largest_tie(n: float, squares: float) -> float:
    """At least the size of the largest tie, from the sum of squares of the centred midranks."""
    return np.floor(np.cbrt(max(n * n * n - n - 12 * squares, 1.0)) + 0.5)


@kernel
def skewness_bound(n: float, x_tie: float, y_tie: float) -> float:
    """About the most that ties of these sizes can skew the statistic."""
    skewness = 1 / math.sqrt(n)
    for tie in (x_tie, y_tie):
        skewness *= max(2 * tie - n, 0.0) / np.sqrt(tie * max(n - tie, 1.0))
    return skewness


@kernel
def excess_skewness(n: Floats, x_squares: Floats, y_squares: Floats) -> Floats:
    """Each problem's `skewness_bound`, or zero if a symmetric approximation can bear it."""
    skewness = np.zeros(n.size)
    for i in range(n.size):
        if x_squares[i] > 0 and y_squares[i] > 0:
            x_tie, y_tie = largest_tie(n[i], x_squares[i]), largest_tie(n[i], y_squares[i])
            bound = skewness_bound(n[i], x_tie, y_tie)
            skewness[i] = bound if bound > _MOST_SKEWNESS else 0.0
    return skewness


@kernel
def are_crowded(n: float, x_tie: float, y_tie: float) -> bool:
    """Whether both variables are mostly one value, so that a few rows decide the statistic."""
    if 2 * min(x_tie, y_tie) <= n:
        return False
    overlap = (n - x_tie) * (n - y_tie) / n
    return overlap < _LEAST_OVERLAP or skewness_bound(n, x_tie, y_tie) > _MOST_SKEWNESS


@kernel
def crowded_problems(n: Floats, x_squares: Floats, y_squares: Floats, pvalues: Floats) -> Ints:
    """List those that are crowded, and whose p-values are small enough to mislead."""
    chosen, count = np.empty(n.size, np.int64), 0
    for i in range(n.size):
        if pvalues[i] < LEAST_HARMLESS_PVALUE and are_crowded(
            n[i], largest_tie(n[i], x_squares[i]), largest_tie(n[i], y_squares[i])
        ):
            chosen[count], count = i, count + 1
    return chosen[:count]


@kernel
def _needs_ties(n: float, x_tie: float, y_tie: float, pvalue: float) -> bool:
    tie = max(x_tie, y_tie)
    if n <= LONGEST_WITH_FEW:
        log_fewest = math.lgamma(n + 1) - n / tie * math.lgamma(tie + 1)
        if log_fewest <= math.log(FEW_ARRANGEMENTS):
            return True
    if pvalue < LEAST_HARMLESS_PVALUE and are_crowded(n, x_tie, y_tie):
        return True
    # No extreme table is likelier than exp(-overlap).
    overlap = (n - x_tie) * (n - y_tie) / n
    return overlap < _MOST_OVERLAP_FOR_FLOOR and pvalue < 2 * math.exp(-overlap)


@kernel
def problems_to_count(
    n: Floats, x_squares: Floats, y_squares: Floats, sides: int, pvalues: Floats
) -> Ints:
    """List those that are small, crowded or near their floor. Raise untied others to theirs."""
    chosen, count = np.empty(n.size, np.int64), 0
    for i in range(n.size):
        if np.isnan(pvalues[i]):
            continue
        needed = n[i] <= MOST_POINTS_COUNTED
        if not needed and 12 * min(x_squares[i], y_squares[i]) < n[i] * (n[i] * n[i] - 1):
            x_tie, y_tie = largest_tie(n[i], x_squares[i]), largest_tie(n[i], y_squares[i])
            needed = _needs_ties(n[i], x_tie, y_tie, pvalues[i])
        if needed:
            chosen[count], count = i, count + 1
        elif pvalues[i] < _ABOVE_EVERY_FLOOR:
            pvalues[i] = max(pvalues[i], sides * math.exp(-math.lgamma(n[i] + 1)))
    return chosen[:count]


@kernel
def _scores(sizes: Ints) -> Ints:
    """Twice the centred midrank of each tie."""
    scores, below, total = np.empty(sizes.size, np.int64), 0, 0
    for size in sizes:
        total += size
    for j in range(sizes.size):
        scores[j] = 2 * below + sizes[j] - total
        below += sizes[j]
    return scores


@kernel
def rising_table(rows: Ints, columns: Ints, concordance: bool) -> tuple[int, float]:
    """The statistic and the chance of the table in which y never falls as x rises."""
    row_scores, column_scores = _scores(rows), _scores(columns)
    i = j = above = left = statistic = 0
    row_end, column_end, placed, log_chance = rows[0], columns[0], 0, 0.0
    while i < rows.size:
        count = min(row_end, column_end) - placed
        # Each earlier point is concordant, unless it shares the row or the column.
        statistic += count * (min(above, left) if concordance else row_scores[i] * column_scores[j])
        log_chance -= math.lgamma(count + 1.0)
        placed += count
        if placed == column_end:
            log_chance += math.lgamma(columns[j] + 1.0)
            j, left = j + 1, placed
            column_end += columns[j] if j < columns.size else 0
        if placed == row_end:
            log_chance += math.lgamma(rows[i] + 1.0)
            i, above = i + 1, placed
            row_end += rows[i] if i < rows.size else 0
    return statistic, math.exp(log_chance - math.lgamma(placed + 1.0))


@inner_step
def _deal(count: int, first: int, left: Ints, dealt: Ints) -> None:
    """Take so many from the columns from `first` on, the earliest first."""
    for j in range(first, left.size):
        dealt[j] = min(count, left[j])
        count -= dealt[j]


@inner_step
def _deal_next(left: Ints, dealt: Ints) -> bool:
    """Go on to the next way to deal as many. False if there is none."""
    later = room = 0
    for j in range(left.size - 1, -1, -1):
        if dealt[j] and room > later:
            dealt[j] -= 1
            _deal(later + 1, j + 1, left, dealt)
            return True
        later, room = later + dealt[j], room + left[j]
    return False


@kernel
def _merged(tables: Partials, count: int) -> Partials:
    """The first `count`, with those that agree in code and sum added up."""
    codes, sums, chances = tables
    size, kept = 2 * count + 1, 0
    slots = np.full(size, -1)
    for k in range(count):
        mixed = (codes[k] % _PRIME * _SCATTER + sums[k]) % _PRIME * _SCATTER % _PRIME
        slot = mixed * size // _PRIME
        while slots[slot] >= 0 and (codes[slots[slot]] != codes[k] or sums[slots[slot]] != sums[k]):
            slot = slot + 1 if slot + 1 < size else 0
        if slots[slot] >= 0:
            chances[slots[slot]] += chances[k]
        else:
            codes[kept], sums[kept], chances[kept] = codes[k], sums[k], chances[k]
            slots[slot], kept = kept, kept + 1
    return Partials(codes[:kept], sums[:kept], chances[:kept])


@work(lambda rows, columns, budget: 60 * min(budget, rows.size**3 * np.prod(columns + 1.0) / 4))
@kernel
def distribution(
    rows: Ints, columns: Ints, concordance: bool, log_factorials: Floats, budget: int
) -> tuple[Ints, Floats]:
    """Each value of the statistic and its chance; or none, if that takes over `budget` steps.

    The table is filled row by row, each a hypergeometric draw from what is left in the columns.
    """
    row_scores, column_scores = _scores(rows), _scores(columns)
    shifts, code, unplaced = np.zeros(columns.size + 1, np.int64), 0, 0
    for j in range(columns.size):
        shifts[j + 1] = shifts[j] + math.frexp(float(columns[j]))[1]
        code, unplaced = code + (columns[j] << shifts[j]), unplaced + columns[j]
    tables = Partials(np.full(1, code), np.zeros(1, np.int64), np.ones(1))
    left, dealt = np.empty(columns.size, np.int64), np.empty(columns.size, np.int64)
    codes, sums = np.empty((2, budget), np.int64), np.empty((2, budget), np.int64)
    chances, placed = np.empty((2, budget)), 0
    for i in range(rows.size):
        longer, count = Partials(codes[i % 2], sums[i % 2], chances[i % 2]), 0
        log_draws = log_factorials[unplaced] - log_factorials[rows[i]]
        log_draws -= log_factorials[unplaced - rows[i]]
        for k in range(tables.codes.size):
            for j in range(columns.size):
                left[j] = (tables.codes[k] & ((1 << shifts[j + 1]) - 1)) >> shifts[j]
            _deal(rows[i], 0, left, dealt)
            while True:
                if count == budget:
                    return np.empty(0, np.int64), np.empty(0)
                code, total, log_ways, lower = tables.codes[k], tables.sums[k], 0.0, 0
                for j in range(columns.size):
                    used = columns[j] - left[j]
                    if dealt[j]:
                        code -= dealt[j] << shifts[j]
                        net = 2 * lower + used - placed  # Earlier points below, less those above.
                        total += dealt[j] * (
                            net if concordance else row_scores[i] * column_scores[j]
                        )
                        log_ways += log_factorials[left[j]] - log_factorials[dealt[j]]
                        log_ways -= log_factorials[left[j] - dealt[j]]
                    lower += used
                longer.codes[count], longer.sums[count] = code, total
                longer.chances[count] = tables.chances[k] * math.exp(log_ways - log_draws)
                count += 1
                if not _deal_next(left, dealt):
                    break
        tables, budget = _merged(longer, count), budget - count
        placed, unplaced = placed + rows[i], unplaced - rows[i]
    return tables.sums.copy(), tables.chances.copy()
