"""McNemar's test of two proportions in the same subjects."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.derived_summaries import DerivedSummary, JointSummary, moments_of
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.runs import Columns
from nrstats_accessors.engine.statistic import PVALUE, TOO_FEW, Answer, Field
from nrstats_accessors.engine.summaries import VARIANCES
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.stats.counts.exact import binomial_pvalue
from nrstats_accessors.stats.counts.proportions import check_outcomes, total_of
from nrstats_accessors.stats.pvalues.resampling import AUTO, PValueMethod
from nrstats_accessors.stats.pvalues.tails import check_alternative, normal_pvalue


def _both(columns: Columns) -> Columns:
    return {"x": check_outcomes(columns["x"]) * check_outcomes(columns["y"])}


@dataclass(frozen=True)
class McNemar(MergeableStatistic):
    """Only the pairs that differ bear on it. Exchanging those gives the exact binomial test."""

    alternative: str = "two-sided"
    pvalue_method: PValueMethod = AUTO

    title = "McNemar's test of paired proportions"
    name_separator = "−"
    summary = JointSummary(
        both=DerivedSummary(VARIANCES, _both), first=moments_of("x"), second=moments_of("y")
    )
    fields = {
        "statistic": Field("standard score"),
        "pvalue": PVALUE,
        "n": Field("number of pairs", dtype=np.int64),
        "p1": Field("proportion in the first sample"),
        "p2": Field("proportion in the second sample"),
        "difference": Field("difference of proportions"),
    }

    def __post_init__(self) -> None:
        check_alternative(self.alternative)
        self.pvalue_method.allow("paired proportions", "nr", "exact", "permutation")

    def finish(self, *summaries: Array) -> Answer:
        (summary,) = summaries
        n = summary["both"]["n"]
        both, first, second = (total_of(summary[part]) for part in ("both", "first", "second"))
        discordant = first + second - 2 * both
        z = (first - second) / np.sqrt(np.maximum(discordant, 1))
        if self.pvalue_method.method == "nr":
            pvalue = normal_pvalue(z, self.alternative)
        else:
            pvalue = binomial_pvalue(first - both, np.nan_to_num(discordant), 0.5, self.alternative)
        fields = {"statistic": z, "pvalue": np.where(discordant == 0, 1, pvalue), "n": n}
        fields |= {"p1": first / n, "p2": second / n, "difference": (first - second) / n}
        return Answer(fields, {TOO_FEW: n == 0})
