"""Kruskal and Wallis's test: the analysis of variance of ranks."""

from dataclasses import dataclass

import numpy as np
import scipy

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import COUNT, NO_VARIATION, PVALUE, Answer, Field
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.stats.compare.several_levels import LevelRanks, OfLevels, level_troubles
from nrstats_accessors.stats.pvalues.rank_tables import MANY_TIES, may_mislead
from nrstats_accessors.stats.pvalues.resampling import AUTO, PValueMethod


@dataclass(frozen=True)
class Kruskal(OfLevels):
    pvalue_method: PValueMethod = AUTO

    title = "Kruskal–Wallis test"
    fields = {
        "statistic": Field("Kruskal-Wallis H"),
        "pvalue": PVALUE,
        "n": COUNT,
        "dof": Field("degrees of freedom", dtype=np.int64),
    }

    def __post_init__(self) -> None:
        self.pvalue_method.allow("kruskal", "nr", "permutation")

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        ranks = LevelRanks.of(runs, self.count_in(runs))
        levels = np.count_nonzero(ranks.sizes, axis=0)
        h, dof = np.where(levels > 1, _h(ranks), np.nan), np.maximum(levels - 1, 0)
        if self.pvalue_method.resamples:
            pvalue = self.pvalue_method.permute_levels(self._h_of, runs)
            pvalue = np.where(np.isnan(h), np.nan, pvalue)
        else:
            pvalue = scipy.special.chdtrc(dof, h)
        skewed = may_mislead(pvalue, ranks.skewness)
        doubts = self.pvalue_method.out_of_range(pvalue, skewed, MANY_TIES, "permutation")
        return Answer(
            {"statistic": h, "pvalue": pvalue, "n": runs.sizes, "dof": dof},
            {**level_troubles(runs.sizes, levels), NO_VARIATION: np.isnan(h), **doubts},
        )

    def _h_of(self, runs: Runs) -> Floats:
        return _h(LevelRanks.of(runs, self.count_in(runs)))


def _h(ranks: LevelRanks) -> Floats:
    return (ranks.sums**2 / np.maximum(ranks.sizes, 1)).sum(0) / ranks.variance
