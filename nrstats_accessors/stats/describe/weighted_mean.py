"""The inverse-variance weighted mean, and the χ² about it."""

from dataclasses import dataclass

import numpy as np
import scipy

from nrstats_accessors.engine.derived_summaries import DerivedSummary
from nrstats_accessors.engine.in_place import LanesInPlace, SharedWeights
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.runs import Columns
from nrstats_accessors.engine.statistic import COUNT, INFINITE, TOO_FEW, Answer, Field
from nrstats_accessors.engine.summaries import COMOMENTS, mean_of
from nrstats_accessors.kernels.engine import lane_sums
from nrstats_accessors.kernels.runtime import Array, Floats, read_only


def _with_y(columns: Columns) -> Columns:
    return {**columns, "y": read_only(np.ones(columns["x"].size))}


class _AgainstOnes(DerivedSummary):
    """The comoments of "x" with a constant, which unlike moments take a "sigma" of any size."""

    def __init__(self) -> None:
        super().__init__(COMOMENTS, _with_y)

    def lanes_in_place(self, columns: Columns, absolute: bool) -> LanesInPlace | None:
        weights = SharedWeights.of(columns["sigma"], -2)
        return LanesInPlace.of(columns["x"], None, weights) if weights else None

    def of_lane_sums(self, sums: Floats, lanes: LanesInPlace, columns: Columns) -> Array:
        # The lanes were summed in the place of y.
        sums[5:7], sums[lane_sums.X_ANCHOR] = sums[3:5], sums[lane_sums.ANCHOR]
        sums[3:5], sums[7], sums[lane_sums.ANCHOR] = 0, 0, 1
        return COMOMENTS.of_lane_sums(sums, lanes, {"y": lanes.y})


@dataclass(frozen=True)
class WeightedMean(MergeableStatistic):
    title = "Weighted mean"
    summary = _AgainstOnes()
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
        n, sigma_unit, sxx = summary["n"].copy(), summary["sigma_unit"], summary["sxx"]
        fields, infinite = {"n": n, "mean": mean_of(summary, "x_")}, np.isnan(sxx)
        if self.wants("stderr", "chi2", "dof", "q"):
            chi2 = (np.sqrt(sxx) * (summary["x_unit"] / sigma_unit)) ** 2
            fields["chi2"] = chi2 = np.where(n > 0, np.where(sxx <= 0, 0, chi2), np.nan)
            stderr = sigma_unit / np.sqrt(summary["weight"])
            fields["stderr"] = np.where(np.isnan(chi2), np.nan, stderr)
            fields["dof"] = np.maximum(n - 1, 0).astype(np.int64)
        if self.wants("q"):
            fields["q"] = np.where(n > 1, scipy.special.chdtrc(n - 1, chi2), np.nan)
        return Answer(fields, {INFINITE: infinite, TOO_FEW: n < 2})
