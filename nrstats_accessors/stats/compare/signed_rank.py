"""Wilcoxon's signed-rank test of one sample, or of pairs."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import Runs, as_column, run_sums
from nrstats_accessors.engine.statistic import (
    COUNT,
    INFINITE,
    PVALUE,
    Answer,
    Field,
    Statistic,
)
from nrstats_accessors.errors import check_number
from nrstats_accessors.kernels.compare.signed_rank import exact_tails, join_near_ties
from nrstats_accessors.kernels.runtime import EPSILON, Floats
from nrstats_accessors.stats.pvalues.resampling import AUTO, PValueMethod
from nrstats_accessors.stats.pvalues.tails import check_alternative, normal_pvalue, pvalue_of_tails

ALL_ZERO = "no difference other than zero"

# As in SciPy, except that zeros do not count.
_MOST_FOR_EXACT = 50
_MOST_FOR_EXACT_WITH_TIES = 13
_ROUNDING = EPSILON  # Of the numbers whose difference is taken.


@dataclass(frozen=True)
class SignedRank(Statistic):
    """Of column "x", less any column "y", less `mu`. Differences of zero get no rank."""

    mu: float = 0.0
    alternative: str = "two-sided"
    pvalue_method: PValueMethod = AUTO

    title = "Signed-rank test (Wilcoxon)"
    name_separator = "−"
    fields = {
        "statistic": Field("sum of the positive ranks or, if two-sided, the smaller sum"),
        "pvalue": PVALUE,
        "n": COUNT,
        "zscore": Field("standard score of the sum of the positive ranks"),
    }

    def __post_init__(self) -> None:
        check_number("mu", self.mu)
        check_alternative(self.alternative)
        self.pvalue_method.allow("signedrank", "nr", "permutation")

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        x, y = runs["x"], runs.columns.get("y", 0.0)
        differences = x - y - self.mu
        rounding = _ROUNDING * np.nan_to_num(np.abs(x) + np.abs(y) + abs(self.mu), posinf=0)
        undefined = run_sums(np.isnan(differences), runs.bounds) > 0
        differences[np.abs(differences) <= rounding] = np.nan
        columns = {"x": as_column(differences), "rounding": as_column(rounding)}
        nonzero = Runs(columns, runs.bounds).without_missing()
        ranks, tie_sums = _by_magnitude(nonzero).midranks()
        signed = Runs({"x": as_column(np.copysign(ranks, nonzero["x"]))}, nonzero.bounds)

        zscore = np.where(undefined, np.nan, _zscore(signed))
        half = signed.sizes * (signed.sizes + 1) / 4
        excess = run_sums(signed["x"], signed.bounds) / 2
        statistic = half - np.abs(excess) if self.alternative == "two-sided" else half + excess
        if self.pvalue_method.resamples:
            pvalue = self.pvalue_method.permute_signs(_zscore, signed, self.alternative)
        else:
            pvalue = normal_pvalue(zscore, self.alternative)
        if self.pvalue_method.method == "auto":
            most = np.where(tie_sums == 0, _MOST_FOR_EXACT, _MOST_FOR_EXACT_WITH_TIES)
            exact = signed.sizes <= most
            rows = np.flatnonzero(exact)
            rows = rows[np.argsort(signed.sizes[rows], kind="stable")]
            ranges = signed.bounds[rows], signed.bounds[rows + 1]
            tails = exact_tails(signed["x"], *ranges, tie_sums[rows] == 0, _MOST_FOR_EXACT)
            pvalue[rows] = pvalue_of_tails(*tails, self.alternative)
        unanswered = np.isnan(zscore)
        fields = {
            "statistic": np.where(unanswered, np.nan, statistic),
            "pvalue": np.where(unanswered, np.nan, pvalue),
            "n": runs.sizes,
            "zscore": zscore,
        }
        return Answer(fields, {INFINITE: undefined, ALL_ZERO: unanswered})


def _by_magnitude(differences: Runs) -> Ordering:
    """Those that only rounding separates are ties."""
    magnitudes = np.abs(differences["x"])
    ordering = Ordering.of(magnitudes, differences.bounds)
    join_near_ties(
        magnitudes, differences["rounding"], ordering.order, ordering.bounds, ordering.tied
    )
    return ordering


def _zscore(signed: Runs) -> Floats:
    ranks, bounds = signed["x"], signed.bounds
    return run_sums(ranks, bounds) / np.sqrt(run_sums(ranks**2, bounds))
