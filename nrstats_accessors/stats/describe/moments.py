"""Mean, spread, skewness and kurtosis."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.autocorrelation import Correctable, EffectiveSize
from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.passes import (
    Terms,
    write_moments,
)
from nrstats_accessors.engine.statistic import (
    COUNT,
    INFINITE,
    LIMITS,
    NO_VARIATION,
    TOO_FEW,
    Answer,
    Field,
)
from nrstats_accessors.engine.summaries import MOMENTS, VARIANCES, Summary
from nrstats_accessors.errors import check_choice, check_interval_level
from nrstats_accessors.kernels.describe.moments import NR, PANDAS, SCIPY, describe_moments
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, contiguous
from nrstats_accessors.stats.pvalues.tails import student_quantile

# The fewest points that give a kurtosis under each convention.
_FEWEST_POINTS = {"nr": 2, "pandas": 4, "scipy": 2}
_CONVENTIONS = {"nr": NR, "pandas": PANDAS, "scipy": SCIPY}
_OF_SHAPE = "skew", "kurt", "skew_stderr", "kurt_stderr"


@dataclass(frozen=True)
class Moments(MergeableStatistic, Correctable):
    convention: str = "nr"
    level: float = 0.95

    optional_fields = LIMITS
    title = "Moments"
    second_pass_fields = ("adev",)
    fields = {
        "n": COUNT,
        "mean": Field("mean", {"x": 1}),
        "adev": Field("mean absolute deviation", {"x": 1}),
        "std": Field("standard deviation", {"x": 1}),
        "var": Field("variance", {"x": 2}),
        "sem": Field("standard error of the mean", {"x": 1}),
        "skew": Field("skewness"),
        "kurt": Field("excess kurtosis"),
        "skew_stderr": Field("standard error of the skewness of normal data"),
        "kurt_stderr": Field("standard error of the kurtosis of normal data"),
        "ci_low": Field("lower confidence limit of the mean", {"x": 1}),
        "ci_high": Field("upper confidence limit of the mean", {"x": 1}),
    }

    def __post_init__(self) -> None:
        check_choice("convention", self.convention, _FEWEST_POINTS)
        check_interval_level(self.level)

    @property
    def summary(self) -> Summary:  # type: ignore[override]
        return MOMENTS if self.wants(*_OF_SHAPE) else VARIANCES

    @property
    def follows_from_sums(self) -> bool:
        return self.wanted is not None and {*self.wanted} <= {"n", "mean", "var", "std", "sem"}

    def answer_from_sums(
        self, block: BlockInPlace, terms: Terms, into: Mapping[str, Array], fewest: int
    ) -> Ints:
        counts = into.get("n", np.empty_like(into["sem"]) if "sem" in into else None)
        # The first of these holds the variance, until it is worked out from that.
        spread = next((into[name] for name in ("var", "std", "sem") if name in into), None)
        doubtful = write_moments(block, terms.y, fewest, counts, into.get("mean"), spread)
        if counts is not None and spread is not None and "sem" in into:
            np.sqrt(spread / counts, out=into["sem"])
        if spread is not None and "std" in into:
            np.sqrt(spread, out=into["std"])
        return doubtful

    def finish(self, *summaries: Array) -> Answer:
        (summary,) = summaries
        shape = self.wants(*_OF_SHAPE)
        table, convention = np.empty((6, summary.size)), _CONVENTIONS[self.convention]
        describe_moments(contiguous(summary), convention * shape, table)
        n, mean, variance, scaled, skew, kurt = table
        fields = {"n": n, "mean": mean, "var": variance, "skew": skew, "kurt": kurt}
        if self.wants("adev"):
            fields["adev"] = summary["absolute"] / n * summary["unit"]
        if self.wants("std", "sem", *LIMITS):
            fields["std"] = np.sqrt(scaled) * summary["unit"]
            fields["sem"] = fields["std"] / np.sqrt(n)
        if self.wants(*LIMITS):
            fields |= self._limits(mean, fields["sem"], n - 1)
        for name, spread in (("skew", 6), ("kurt", 24)):
            if self.wants(f"{name}_stderr"):
                stderr = np.sqrt(spread / n)
                fields[f"{name}_stderr"] = np.where(np.isnan(fields[name]), np.nan, stderr)
        too_few = n <= _FEWEST_POINTS[self.convention] - 1  # With weights, n is not whole.
        infinite = ~np.isfinite(mean) | (np.isnan(scaled) & (n > 1))
        return Answer(fields, {INFINITE: infinite, TOO_FEW: too_few, NO_VARIATION: scaled == 0})

    def corrected(self, fields: Mapping[str, Array], *sizes: EffectiveSize) -> dict[str, Array]:
        (size,) = sizes
        corrected = {"sem": np.where(fields["sem"] == 0, 0, fields["sem"] * size.inflation(1))}
        # The variance of a normal series' k-th moment grows as the sum of ρᵏ over all lags.
        for name, k in (("skew_stderr", 3), ("kurt_stderr", 4)):
            power = np.maximum(size.lag1, 0) ** k
            corrected[name] = fields[name] * np.sqrt((1 + power) / (1 - power))
        if self.wants(*LIMITS):
            corrected |= self._limits(fields["mean"], corrected["sem"], size.error_dof)
        return corrected

    def _limits(self, mean: Floats, sem: Floats, dof: Floats) -> dict[str, Floats]:
        """Student's, as `ttest` gives them: NaN for constant data."""
        margin = student_quantile((1 + self.level) / 2, dof) * sem
        margin = np.where(sem == np.inf, np.inf, np.where(sem > 0, margin, np.nan))
        return {"ci_low": mean - margin, "ci_high": mean + margin}
