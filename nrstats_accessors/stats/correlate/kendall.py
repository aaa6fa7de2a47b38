"""Kendall's correlation, from the pairs of points that are in the same order."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from nrstats_accessors.engine.statistic import (
    COUNT,
    LIMITS,
    NO_VARIATION,
    PVALUE,
    TOO_FEW,
    Answer,
    Field,
)
from nrstats_accessors.kernels.correlate import kendall
from nrstats_accessors.kernels.pvalues.rank_tables import crowded_problems
from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.stats.correlate.fisher_limits import (
    NARROW_LIMITS,
    are_narrowed_by_ties,
    rank_limits,
    step_among_ties,
    tied_share,
)
from nrstats_accessors.stats.correlate.rank_correlation import (
    RankCorrelation,
)
from nrstats_accessors.stats.pvalues.tails import (
    normal_pvalue,
    pvalue_of_tails,
)

_LARGEST_EXACT_KENDALL = 33
_VARIANCE_OF_Z = 0.437  # Fieller, Hartley and Pearson's, for data without ties.
_HARMLESS_INFLATION = 1.1
# In simulation, an order that is nearer to perfect than this gets too narrow an interval.
_POINTS_PER_SWAP = 2.5


@dataclass(frozen=True)
class Kendall(RankCorrelation):
    title = "Kendall rank correlation"
    fields = {
        "tau": Field("Kendall's tau-b"),
        "pvalue": PVALUE,
        "n": COUNT,
        "zscore": Field("standard score of tau"),
        "ci_low": Field("lower confidence limit of tau"),
        "ci_high": Field("upper confidence limit of tau"),
    }
    counts_concordance = True
    sum_count = kendall.SUMS
    of_runs = kendall.kendall_of_runs
    of_pairs = kendall.kendall_of_pairs
    of_windows = kendall.kendall_of_windows

    def coefficient(self, sums: Floats) -> Floats:
        n, score, x_pairs, _, y_pairs, _ = sums
        pairs = n * (n - 1) / 2
        return score / np.sqrt((pairs - x_pairs) * (pairs - y_pairs))

    def rank_squares(self, sums: Floats) -> tuple[Floats, Floats]:
        return rank_squares_of_kendall(sums)

    def to_count(self, sums: Floats, pvalue: Floats) -> Ints:
        return crowded_problems(sums[0], *self.rank_squares(sums), pvalue)

    def whole_statistic(self, sums: Floats) -> Floats:
        return sums[1]

    def approximate(self, sums: Floats) -> Answer:
        n, score, x_pairs, _, y_pairs, _ = sums
        tau = self.coefficient(sums)
        if self.pvalue_method.method == "nr":
            zscore = tau / np.sqrt((4 * n + 10) / (9 * n * (n - 1)))
        else:
            zscore = score / np.sqrt(kendall_variance(sums))
        fields = {"tau": tau, "n": n, "zscore": zscore}
        if self.wants("pvalue"):
            fields["pvalue"] = pvalue = normal_pvalue(zscore, self.alternative)
            if self.pvalue_method.method == "auto":
                self._make_exact(pvalue, n, score, untied=(x_pairs + y_pairs == 0) & (n > 1))
        troubles = {TOO_FEW: n < 2, NO_VARIATION: np.isnan(tau)}
        if self.wants(*LIMITS):
            swap, tied = 4 / (n * (n - 1)), tied_share(n, *self.rank_squares(sums))
            step, variance = swap + step_among_ties(n, tied), _VARIANCE_OF_Z * _tie_inflation(sums)
            fields |= rank_limits(tau, step, variance, n - 4, self.level, self.alternative)
            swaps = np.rint((1 - np.abs(tau)) / swap)
            nearly_perfect = (swaps > 0) & (swaps <= (n - 4) / _POINTS_PER_SWAP)
            troubles[NARROW_LIMITS] = (are_narrowed_by_ties(tau, tied) & (n > 4)) | nearly_perfect
        return Answer(fields, troubles)

    def _make_exact(self, pvalue: Floats, n: Floats, score: Floats, untied: Array) -> None:
        """Count permutations for small samples, and for those at most one swap from perfect."""
        fewer = (n * (n - 1) / 2 - np.abs(score)) / 2  # The concordant or the discordant pairs.
        exact = np.flatnonzero(untied & ((n <= _LARGEST_EXACT_KENDALL) | (fewer <= 1)))
        if exact.size:
            n, fewer, rising = n[exact], fewer[exact], score[exact] > 0
            near, far = _inversion_cdf(n, fewer), 1 - _inversion_cdf(n, fewer - 1)
            lower, upper = np.where(rising, far, near), np.where(rising, near, far)
            pvalue[exact] = pvalue_of_tails(lower, upper, self.alternative)


def rank_squares_of_kendall(sums: Floats) -> tuple[Floats, Floats]:
    n, _, x_pairs, x_triples, y_pairs, y_triples = sums
    untied = n * (n * n - 1)
    return (untied - x_triples - 6 * x_pairs) / 12, (untied - y_triples - 6 * y_pairs) / 12


def kendall_variance(sums: Floats) -> Floats:
    """The null variance of S, as a sum of positive terms, which heavy ties cannot make cancel."""
    n, _, x_pairs, x_triples, y_pairs, y_triples = sums
    pairs, triples = n * (n - 1) / 2, n * (n - 1) * (n - 2)
    variance = (pairs - x_pairs) * (pairs - y_pairs) / pairs
    return variance + (triples - x_triples) * (triples - y_triples) / (9 * np.maximum(triples, 1))


def _tie_inflation(sums: Floats) -> Floats:
    """The factor by which ties raise the null variance of tau-b, if that matters; else 1."""
    n, _, x_pairs, _, y_pairs, _ = sums
    pairs = n * (n - 1) / 2
    variance = kendall_variance(sums) / ((pairs - x_pairs) * (pairs - y_pairs))
    inflation = variance / ((4 * n + 10) / (9 * n * (n - 1)))
    return np.where(inflation > _HARMLESS_INFLATION, inflation, 1)


def _inversion_cdf(n: Floats, inversions: Floats) -> Floats:
    """The share of permutations of n with at most these inversions; beyond the table, 0 or 1."""
    tabulated = np.minimum(n, _LARGEST_EXACT_KENDALL).astype(np.int64)
    small = _inversion_table()[tabulated, inversions.astype(np.int64)]
    large = np.where(inversions == 1, n, 1) * scipy.special.rgamma(n + 1)
    return np.where(inversions < 0, 0, np.where(n <= _LARGEST_EXACT_KENDALL, small, large))


@functools.cache
def _inversion_table() -> Floats:
    most = _LARGEST_EXACT_KENDALL
    table = np.ones((most + 1, most * (most - 1) // 2 + 1))
    shares = np.ones(1)
    for n in range(2, most + 1):  # The nth item adds from 0 to n - 1 inversions, equally often.
        shares = np.convolve(shares, np.full(n, 1 / n))
        table[n, : shares.size] = np.cumsum(shares)
    return table
