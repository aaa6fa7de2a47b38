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
from nrstats_accessors.kernels.compare.signed_rank import exact_tails
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.stats.pvalues.resampling import AUTO, PValueMethod
from nrstats_accessors.stats.pvalues.tails import check_alternative, normal_pvalue, pvalue_of_tails

ALL_ZERO = "no difference other than zero"

# As in SciPy. Both count the zeros, which are a kind of tie.
_MOST_FOR_EXACT = 50
_MOST_FOR_EXACT_WITH_TIES = 13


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
        differences = runs["x"] - runs.columns.get("y", 0.0) - self.mu
        undefined = run_sums(np.isnan(differences), runs.bounds) > 0
        differences[differences == 0] = np.nan
        nonzero = Runs({"x": as_column(differences)}, runs.bounds).without_missing()
        ranks, tie_sums = Ordering.of(np.abs(nonzero["x"]), nonzero.bounds).midranks()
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
            untied = (tie_sums == 0) & (signed.sizes == runs.sizes)
            exact = runs.sizes <= np.where(untied, _MOST_FOR_EXACT, _MOST_FOR_EXACT_WITH_TIES)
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


def _zscore(signed: Runs) -> Floats:
    ranks, bounds = signed["x"], signed.bounds
    return run_sums(ranks, bounds) / np.sqrt(run_sums(ranks**2, bounds))
