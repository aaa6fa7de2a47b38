"""The F-test of two variances."""

from dataclasses import dataclass

import numpy as np
import scipy

from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.samples import TWO_COUNTS, centered, two_counts
from nrstats_accessors.engine.statistic import (
    INFINITE,
    NO_VARIATION,
    PVALUE,
    TOO_FEW,
    Answer,
    Field,
)
from nrstats_accessors.engine.summaries import VARIANCES
from nrstats_accessors.errors import check_interval_level
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.stats.pvalues.resampling import AUTO, PValueMethod
from nrstats_accessors.stats.pvalues.tails import (
    check_alternative,
    interval_probability,
    pvalue_of_tails,
)


@dataclass(frozen=True)
class FTest(MergeableStatistic):
    alternative: str = "two-sided"
    level: float = 0.95
    pvalue_method: PValueMethod = AUTO

    title = "F-test of two variances"
    name_separator = "/"
    summary = VARIANCES
    fields = {
        "statistic": Field("ratio of variances"),
        "pvalue": PVALUE,
        **TWO_COUNTS,
        "dof1": Field("degrees of freedom of the first sample", dtype=np.int64),
        "dof2": Field("degrees of freedom of the second sample", dtype=np.int64),
        "ci_low": Field("lower confidence limit of the ratio"),
        "ci_high": Field("upper confidence limit of the ratio"),
    }

    def __post_init__(self) -> None:
        check_alternative(self.alternative)
        check_interval_level(self.level)
        self.pvalue_method.allow("ftest", "nr", "permutation")

    @property
    def needs_rows(self) -> bool:
        return self.pvalue_method.resamples

    def compute(self, *samples: Runs) -> Answer:
        answer = super().compute(*samples)
        if self.needs_rows:
            # Left in, a difference of means would pass for variance in every resample.
            first, second = map(centered, samples)
            pvalue = self.pvalue_method.permute_labels(_log_ratio, first, second, self.alternative)
            answer.fields["pvalue"] = np.where(np.isnan(answer.fields["statistic"]), np.nan, pvalue)
        return answer

    def finish(self, *summaries: Array) -> Answer:
        first, second = summaries
        dof1, dof2 = np.maximum(first["n"] - 1, 0), np.maximum(second["n"] - 1, 0)
        constant = (first["m2"] == 0) | (second["m2"] == 0)
        ratio = np.where(constant, np.nan, _ratio(first, second))
        fields = {
            "statistic": ratio,
            **two_counts(first["n"], second["n"]),
            "dof1": dof1.astype(np.int64),
            "dof2": dof2.astype(np.int64),
        }
        if self.wants("pvalue"):
            tails = scipy.special.fdtr(dof1, dof2, ratio), scipy.special.fdtrc(dof1, dof2, ratio)
            fields["pvalue"] = pvalue_of_tails(*tails, self.alternative)
        probability = interval_probability(self.level, self.alternative)
        if self.wants("ci_low"):
            below = 1.0 if self.alternative == "less" else probability
            fields["ci_low"] = ratio / _quantile(below, dof1, dof2)
        if self.wants("ci_high"):
            below = 1.0 if self.alternative == "greater" else probability
            fields["ci_high"] = ratio * _quantile(below, dof2, dof1)
        troubles = {
            INFINITE: np.isnan(first["m2"] + second["m2"]),
            TOO_FEW: np.minimum(dof1, dof2) == 0,
            NO_VARIATION: constant,
        }
        return Answer(fields, troubles)


def _ratio(first: Array, second: Array) -> Floats:
    units = first["unit"] / second["unit"]
    return first["m2"] / second["m2"] * (second["n"] - 1) / (first["n"] - 1) * units * units


def _log_ratio(first: Runs, second: Runs) -> Floats:
    return np.log(_ratio(VARIANCES.of_runs(first), VARIANCES.of_runs(second)))


def _quantile(probability: float, dof1: Floats, dof2: Floats) -> Floats:
    """Quantiles are slow, so each distinct pair of degrees of freedom is done once."""
    if probability == 1:
        return np.full(dof1.size, np.inf)
    distinct, position = np.unique(dof1 + 1j * dof2, return_inverse=True)
    return scipy.special.fdtri(distinct.real, distinct.imag, probability)[position]
