"""The inverse-variance weighted mean, and the χ² about it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from nrstats_accessors.engine.derived_summaries import DerivedSummary
from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.runs import Columns
from nrstats_accessors.engine.statistic import COUNT, INFINITE, TOO_FEW, Answer, Field
from nrstats_accessors.engine.summaries import COMOMENTS, mean_of
from nrstats_accessors.kernels.runtime import Array


def _with_y(columns: Columns) -> Columns:
    x = columns["x"]
    return {**columns, "y": np.ones((*[1] * (x.ndim - 1), x.shape[-1]))}


class _AgainstOnes(DerivedSummary):
    """The comoments of "x" with a constant, which unlike moments take a "sigma" of any size."""

    copies = False

    def __init__(self) -> None:
        super().__init__(COMOMENTS, _with_y)

    def of_piece(self, block: BlockInPlace) -> Array:
        return COMOMENTS.of_piece(replace(block, columns=_with_y(block.columns)))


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
