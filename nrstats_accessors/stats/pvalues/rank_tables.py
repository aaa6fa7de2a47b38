"""Exact p-values of the rank statistics of two variables, where an approximation would fail.

The null distribution depends only on the sizes of the ties, so problems that agree in those share
it. Where it is too costly, its two ends are still known, and no p-value lies below theirs.
"""

import functools
import math
from typing import NamedTuple, Self

import numpy as np
import scipy

from nrstats_accessors.engine.ranks import min_ranks
from nrstats_accessors.engine.runs import Runs, bounds_of
from nrstats_accessors.kernels.pvalues import rank_tables as kernels
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled
from nrstats_accessors.stats.pvalues.tails import pvalue_of_tails

MANY_TIES = "too many ties"

# How many values share each rank, in rising order.
Ties = tuple[int, ...]

_STEPS_IF_FEW, _STEPS_IF_CROWDED = 2**19, 2**13
_LONGEST_COUNTED = 100_000  # Beyond this, float64 does not hold the statistic exactly.
_LONGEST_SHORT = 16
_BITS_FOR_COLUMNS = 62
_MOST_FOR_WHOLE_COUNTS = 13
# Beyond these, a symmetric approximation rejects three times too often at 0.1%.
_MOST_SKEWNESS, _MOST_KURTOSIS = 0.25, 0.5
# Past both of these the true p-value is below about 10⁻⁶, and no verdict would change.
_CERTAIN_PVALUE, _CERTAIN_EXCESS = 1e-12, 15
_TINY = 1e-300


class TiePatterns(NamedTuple):
    """One variable's `distinct` patterns, and the place among them of each problem's."""

    distinct: list[Ties]
    places: Ints

    @classmethod
    def of_values(cls, values: Floats, bounds: Ints) -> Self:
        sizes = np.diff(bounds)
        begins_tie = np.zeros(values.size, np.bool_)
        begins_tie[np.repeat(bounds[:-1], sizes) + min_ranks(values, bounds, sizes.max())] = True
        distinct: list[Ties] = []
        places = np.empty(sizes.size, np.int64)
        for n in np.unique(sizes).tolist():
            alike = np.flatnonzero(sizes == n)
            flags = begins_tie[bounds[alike, None] + np.arange(n)]
            packed = np.packbits(flags, axis=1)
            keys = packed.view(f"V{packed.shape[1]}")[:, 0]
            _, examples, inverse = np.unique(keys, return_index=True, return_inverse=True)
            places[alike] = len(distinct) + inverse
            distinct += [_ties_of(flags[example].tobytes()) for example in examples]
        return cls(distinct, places)

    @classmethod
    def of_totals(cls, totals: Runs) -> Self:
        """From the size of each tie."""
        each = np.split(totals["x"].astype(np.int64), totals.bounds[1:-1])
        return cls([tuple(ties.tolist()) for ties in each], np.arange(len(totals)))

    @classmethod
    def untied(cls, sizes: Floats) -> Self:
        distinct, places = np.unique(sizes, return_inverse=True)
        return cls([(1,) * int(n) for n in distinct], places)


class _Null(NamedTuple):
    """Rising values, with the chances of at most and at least each, as a (3, values) table.

    If only the ends are known, and an approximation fails between them, it has a `skewness`.
    """

    table: Floats
    skewness: float = 0.0


def refined_pvalues(
    approximate: Floats,
    statistic: Floats,
    x: TiePatterns,
    y: TiePatterns,
    alternative: str,
    concordance: bool = False,
) -> tuple[Floats, Bools]:
    """The exact p-values where they can be had, and where the approximate ones are in doubt.

    The `statistic` is the one that the kernels describe.
    """
    # Reversing a variable only changes the sign, and exchanging the two changes nothing.
    numbers: dict[Ties, int] = {}
    sides, signs = [], np.ones(statistic.size)
    for distinct, places in (x, y):
        own = [numbers.setdefault(min(ties, ties[::-1]), len(numbers)) for ties in distinct]
        sides.append(np.array(own)[places])
        signs *= np.array([1 if ties <= ties[::-1] else -1 for ties in distinct])[places]
    patterns, count = list(numbers), len(numbers)
    pairs, places = np.unique(np.minimum(*sides) * count + np.maximum(*sides), return_inverse=True)
    nulls = [_null(patterns[k // count], patterns[k % count], concordance) for k in pairs.tolist()]

    values, at_most, at_least = np.concatenate([null.table for null in nulls], axis=1)
    bounds = bounds_of(np.array([null.table.shape[1] for null in nulls]))
    # Complex numbers sort by their real parts first.
    keys = np.repeat(np.arange(len(nulls)), np.diff(bounds)) + 1j * values
    first, last, observed = bounds[places], bounds[places + 1] - 1, signs * statistic
    found = np.minimum(np.searchsorted(keys, places + 1j * observed), last)
    is_known = values[found] == observed

    def pvalue_at(rows: Ints) -> Floats:
        tails = at_most[rows], at_least[rows]
        lower, upper = np.where(signs > 0, tails, tails[::-1])
        return pvalue_of_tails(lower, upper, alternative)

    direction = {"two-sided": observed, "greater": signs, "less": -signs}[alternative]
    floor = pvalue_at(np.where(direction > 0, last, first))
    pvalue = np.where(is_known, pvalue_at(found), np.maximum(approximate, floor))
    skewness = np.array([null.skewness for null in nulls])[places]
    return pvalue, ~is_known & may_mislead(approximate, skewness)


def may_mislead(pvalue: Floats, skewness: Floats) -> Bools:
    """Whether a skewed statistic's normal p-value is small, and its true one may not be.

    Ties skew it as a Poisson count is skewed, whose excess over its mean is z / skewness.
    """
    z = np.sqrt(-2 * np.log(np.maximum(pvalue, _TINY)))
    is_certain = (pvalue < _CERTAIN_PVALUE) & (z > _CERTAIN_EXCESS * skewness)
    return (skewness > 0) & (pvalue < kernels.LEAST_HARMLESS_PVALUE) & ~is_certain


def _ties_of(begins_tie: bytes) -> Ties:
    return tuple(len(rest) + 1 for rest in begins_tie.split(b"\1")[1:])


def _null(first: Ties, second: Ties, concordance: bool) -> _Null:
    remembered = _short_null if sum(first) <= _LONGEST_SHORT else _long_null
    return remembered(min(first, second), max(first, second), concordance)


def _work_out(first: Ties, second: Ties, concordance: bool) -> _Null:
    raise_if_cancelled()
    # The work follows the number of ways in which the columns can be partly used.
    columns, rows = sorted(map(np.array, (first, second)), key=lambda ties: np.log1p(ties).sum())
    n, budget = sum(first), _budget(first, second)
    if budget and np.frexp(columns)[1].sum() <= _BITS_FOR_COLUMNS:
        logs = _log_factorials(n)
        values, chances = kernels.distribution(rows, columns, concordance, logs, budget)
        if values.size:
            order = np.argsort(values)
            return _Null(np.array([values[order], *_tails(chances[order], n)]))
    highest, rising = kernels.rising_table(rows, columns, concordance)
    reversed_highest, falling = kernels.rising_table(rows, columns[::-1].copy(), concordance)
    ends = np.array([[-reversed_highest, highest], [falling, 1], [1, rising]])
    return _Null(ends, _excess_skewness(rows, columns))


# Short problems have many patterns, but each has a small table.
_short_null = functools.lru_cache(2**15)(_work_out)
_long_null = functools.lru_cache(2**9)(_work_out)


def _budget(first: Ties, second: Ties) -> int:
    n = sum(first)
    if n <= kernels.MOST_POINTS_COUNTED:
        return _STEPS_IF_FEW
    if n <= kernels.LONGEST_WITH_FEW:
        alike = max(math.prod(map(math.factorial, ties)) for ties in (first, second))
        if math.factorial(n) <= kernels.FEW_ARRANGEMENTS * alike:
            return _STEPS_IF_FEW
    if n > _LONGEST_COUNTED:
        return 0
    largest = (kernels.largest_tie(float(n), _squares(ties)) for ties in (first, second))
    return _STEPS_IF_CROWDED if kernels.are_crowded(float(n), *largest) else 0


def _squares(ties: Ties) -> float:
    """The sum of squares of the centred midranks."""
    return (sum(ties) ** 3 - sum(size**3 for size in ties)) / 12


@functools.lru_cache(2**4)
def _log_factorials(n: int) -> Floats:
    return scipy.special.gammaln(np.arange(1.0, n + 2))


def _tails(chances: Floats, n: int) -> tuple[Floats, Floats]:
    if n <= _MOST_FOR_WHOLE_COUNTS:  # So that 1 in 20 is not a rounding error away from 0.05.
        chances = np.rint(chances * math.factorial(n))
    at_most, at_least = np.cumsum(chances), np.cumsum(chances[::-1])[::-1]
    return at_most / at_most[-1], at_least / at_least[0]


def _excess_skewness(rows: Ints, columns: Ints) -> float:
    """The statistic's skewness and excess kurtosis are about the variables' own, multiplied."""
    n = float(rows.sum())
    skewness, kurtosis = n**-0.5, 1 / n
    for ties in (rows, columns):
        ranks, shares = np.cumsum(ties) - (ties + n) / 2, ties / n
        scores = ranks / np.sqrt(shares @ ranks**2)
        skewness *= float(shares @ scores**3)
        kurtosis *= float(shares @ scores**4) - 3
    if abs(skewness) <= _MOST_SKEWNESS and kurtosis <= _MOST_KURTOSIS:
        return 0.0
    return float(max(abs(skewness), np.sqrt(abs(kurtosis))))
