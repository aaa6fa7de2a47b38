"""The inverse-variance weighted mean, and the χ² about it."""

from dataclasses import dataclass

import numpy as np
import scipy

from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.runs import Columns
from nrstats_accessors.engine.statistic import COUNT, INFINITE, TOO_FEW, Answer, Field
from nrstats_accessors.engine.summaries import COMOMENTS, DerivedSummary, mean_of
from nrstats_accessors.kernels.runtime import Array


def _against_itself(columns: Columns) -> Columns:
    return {**columns, "y": columns["x"]}


@dataclass(frozen=True)
class WeightedMean(MergeableStatistic):
    title = "Weighted mean"
    summary = DerivedSummary(COMOMENTS, _against_itself)
    fields = {
        "n": COUNT,
        "mean": Field("weighted mean", {"x": 1}),
        "stderr": Field("standard error of the weighted mean", {"x": 1}),
        "chi2": Field("chi-square about the weighted mean"),
        "dof": Field("degrees of freedom", dtype=np.int64),
        "q": Field("probability of a larger chi-square"),
    }

    def finish(self, *summaries: Array) -> Answer:
        (summary,) = summaries
        n, sigma_unit = summary["n"], summary["sigma_unit"]
        infinite = np.isnan(summary["sxx"])
        chi2 = (np.sqrt(summary["sxx"]) * (summary["x_unit"] / sigma_unit)) ** 2
        chi2 = np.where(n > 0, np.where(summary["sxx"] <= 0, 0, chi2), np.nan)
        fields = {
            "n": n,
            "mean": mean_of(summary, "x_"),
            "stderr": np.where(np.isnan(chi2), np.nan, sigma_unit / np.sqrt(summary["weight"])),
            "chi2": chi2,
            "dof": np.maximum(n - 1, 0).astype(np.int64),
            "q": np.where(n > 1, scipy.special.chdtrc(n - 1, chi2), np.nan),
        }
        return Answer(fields, {INFINITE: infinite, TOO_FEW: n < 2})
