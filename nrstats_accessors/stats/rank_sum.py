"""The rank-sum test of Wilcoxon, Mann and Whitney."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels import rank_sum
from ..kernels.runtime import Bools, Floats, Ints
from .runs import Runs
from .samples import TWO_COUNTS, sorted_samples, two_counts
from .significance import AUTO, Significance
from .statistic import NO_VARIATION, PVALUE, TOO_FEW, Answer, Field, Statistic
from .tails import check_alternative, normal_pvalue, pvalue_of_tails

_MOST_FOR_EXACT = 8  # In the smaller sample, as in SciPy.


class _Wins(NamedTuple):
    """U, its distance from its mean and its standard deviation under the null hypothesis."""

    u: Floats
    excess: Floats
    std: Floats
    untied: Bools


@dataclass(frozen=True)
class RankSum(Statistic):
    alternative: str = "two-sided"
    significance: Significance = AUTO

    title = "Rank-sum test (Mann–Whitney U)"
    fields = {
        "statistic": Field("Mann-Whitney U of the first sample"),
        "pvalue": PVALUE,
        **TWO_COUNTS,
        "zscore": Field("standard score of U"),
    }

    def __post_init__(self) -> None:
        check_alternative(self.alternative)
        self.significance.allow("ranksum", "nr", "permutation")

    def compute(self, *samples: Runs) -> Answer:
        first, second = samples
        n1, n2 = first.sizes, second.sizes
        wins = _wins(first, second)
        zscore = wins.excess / wins.std
        if self.significance.resamples:
            pvalue = self.significance.by_relabelling(_zscore, first, second, self.alternative)
        elif self.significance.method == "nr":
            pvalue = normal_pvalue(zscore, self.alternative)
        else:
            pvalue = pvalue_of_tails(*_tails(wins, n1, n2), self.alternative)
        fields = {"statistic": wins.u, "pvalue": pvalue, **two_counts(n1, n2), "zscore": zscore}
        return Answer(fields, {TOO_FEW: np.isnan(wins.u), NO_VARIATION: np.isnan(zscore)})


def _wins(first: Runs, second: Runs) -> _Wins:
    a, b = sorted_samples(first, second)
    u, tie_sum = rank_sum.count_wins(a["x"], a.bounds, b["x"], b.bounds)
    n = (first.sizes + second.sizes).astype(np.float64)
    pairs = first.sizes * second.sizes
    u[pairs == 0] = np.nan
    variance = pairs / 12 * ((n * n * n - n) - tie_sum) / (n * (n - 1))
    return _Wins(u, u - pairs / 2, np.sqrt(np.where(variance > 0, variance, np.nan)), tie_sum == 0)


def _zscore(first: Runs, second: Runs) -> Floats:
    wins = _wins(first, second)
    return wins.excess / wins.std


def _tails(wins: _Wins, n1: Ints, n2: Ints) -> tuple[Floats, Floats]:
    """Exact for a small sample without ties; otherwise normal, with a continuity correction."""
    lower = normal_pvalue((wins.excess + 0.5) / wins.std, "less")
    upper = normal_pvalue((wins.excess - 0.5) / wins.std, "greater")
    fewer, more = np.minimum(n1, n2), np.maximum(n1, n2)
    exact = np.flatnonzero(wins.untied & (fewer > 0) & (fewer <= _MOST_FOR_EXACT))
    if exact.size:
        mirrored = np.minimum(wins.u, n1 * n2 - wins.u)[exact].astype(np.int64)
        near, far = rank_sum.exact_tails(mirrored, fewer[exact], more[exact])
        below_mean = wins.excess[exact] <= 0
        lower[exact], upper[exact] = np.where(below_mean, [near, far], [far, near])
    return lower, upper
