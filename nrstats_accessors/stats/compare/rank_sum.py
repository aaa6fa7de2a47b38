"""The rank-sum test of Wilcoxon, Mann and Whitney."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.samples import TWO_COUNTS, pooled, sorted_samples, two_counts
from nrstats_accessors.engine.statistic import (
    NO_VARIATION,
    PVALUE,
    TOO_FEW,
    Answer,
    Field,
    Statistic,
)
from nrstats_accessors.kernels.compare import rank_sum
from nrstats_accessors.kernels.pvalues.rank_tables import LEAST_HARMLESS_PVALUE, excess_skewness
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints
from nrstats_accessors.stats.pvalues.rank_tables import MANY_TIES, TiePatterns, refined_pvalues
from nrstats_accessors.stats.pvalues.resampling import AUTO, PValueMethod
from nrstats_accessors.stats.pvalues.tails import check_alternative, normal_pvalue, pvalue_of_tails

_MOST_FOR_EXACT = 8  # In the smaller sample, as in SciPy.


class _UStatistic(NamedTuple):
    """U, its distance from its mean and its standard deviation under the null hypothesis."""

    u: Floats
    excess: Floats
    std: Floats
    untied: Bools
    rank_squares: Floats


@dataclass(frozen=True)
class RankSum(Statistic):
    alternative: str = "two-sided"
    pvalue_method: PValueMethod = AUTO

    title = "Rank-sum test (Mann–Whitney U)"
    name_separator = "against"
    fields = {
        "statistic": Field("Mann-Whitney U of the first sample"),
        "pvalue": PVALUE,
        **TWO_COUNTS,
        "zscore": Field("standard score of U"),
    }

    def __post_init__(self) -> None:
        check_alternative(self.alternative)
        self.pvalue_method.allow("ranksum", "nr", "permutation")

    def compute(self, *samples: Runs) -> Answer:
        first, second = samples
        n1, n2 = first.sizes, second.sizes
        u_statistic = _u_statistic(first, second)
        zscore = u_statistic.excess / u_statistic.std
        troubles = {TOO_FEW: np.isnan(u_statistic.u), NO_VARIATION: np.isnan(zscore)}
        if self.pvalue_method.resamples:
            pvalue = self.pvalue_method.permute_labels(_zscore, first, second, self.alternative)
        elif self.pvalue_method.method != "auto":
            pvalue = normal_pvalue(zscore, self.alternative)
        else:
            pvalue = pvalue_of_tails(*_tails(u_statistic, n1, n2), self.alternative)
            troubles |= self._refine_if_skewed(pvalue, u_statistic, first, second)
        fields = {
            "statistic": u_statistic.u,
            "pvalue": pvalue,
            **two_counts(n1, n2),
            "zscore": zscore,
        }
        return Answer(fields, troubles)

    def _refine_if_skewed(
        self, pvalue: Floats, u_statistic: _UStatistic, first: Runs, second: Runs
    ) -> dict[str, Bools]:
        """U is a correlation of the ranks with the samples' labels, which are two large ties."""
        candidates = ~u_statistic.untied & (pvalue < LEAST_HARMLESS_PVALUE)
        if not candidates.any():
            return {}
        n = (first.sizes + second.sizes).astype(np.float64)
        label_squares = n * first.sizes * second.sizes / 4
        doubtful = candidates & (excess_skewness(n, u_statistic.rank_squares, label_squares) > 0)
        if (skewed := np.flatnonzero(doubtful)).size:
            both = pooled(first.select(skewed), second.select(skewed))
            labels = Runs.of_rows(x=np.column_stack([second.sizes, first.sizes])[skewed])
            pvalue[skewed], doubtful[skewed] = refined_pvalues(
                pvalue[skewed],
                (2 * n * u_statistic.excess)[skewed],
                TiePatterns.of_values(both["x"], both.bounds),
                TiePatterns.of_totals(labels),
                self.alternative,
            )
        return self.pvalue_method.out_of_range(pvalue, doubtful, MANY_TIES, "permutation")


def _u_statistic(first: Runs, second: Runs) -> _UStatistic:
    a, b = sorted_samples(first, second)
    u, tie_sum = rank_sum.mann_whitney_u(a["x"], a.bounds, b["x"], b.bounds)
    n = (first.sizes + second.sizes).astype(np.float64)
    pairs = first.sizes * second.sizes
    u[pairs == 0] = np.nan
    squares = ((n * n * n - n) - tie_sum) / 12
    variance = pairs * squares / (n * (n - 1))
    std = np.sqrt(np.where(variance > 0, variance, np.nan))
    return _UStatistic(u, u - pairs / 2, std, tie_sum == 0, squares)


def _zscore(first: Runs, second: Runs) -> Floats:
    u_statistic = _u_statistic(first, second)
    return u_statistic.excess / u_statistic.std


def _tails(u_statistic: _UStatistic, n1: Ints, n2: Ints) -> tuple[Floats, Floats]:
    """Exact for a small sample without ties; otherwise normal, with a continuity correction."""
    lower = normal_pvalue((u_statistic.excess + 0.5) / u_statistic.std, "less")
    upper = normal_pvalue((u_statistic.excess - 0.5) / u_statistic.std, "greater")
    fewer, more = np.minimum(n1, n2), np.maximum(n1, n2)
    exact = np.flatnonzero(u_statistic.untied & (fewer > 0) & (fewer <= _MOST_FOR_EXACT))
    if exact.size:
        mirrored = np.minimum(u_statistic.u, n1 * n2 - u_statistic.u)[exact].astype(np.int64)
        near, far = rank_sum.exact_tails(mirrored, fewer[exact], more[exact])
        below_mean = u_statistic.excess[exact] <= 0
        lower[exact], upper[exact] = np.where(below_mean, [near, far], [far, near])
    return lower, upper
