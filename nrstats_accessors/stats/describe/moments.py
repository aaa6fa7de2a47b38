"""Mean, spread, skewness and kurtosis."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.autocorrelation import Correctable, EffectiveSize
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.statistic import COUNT, INFINITE, NO_VARIATION, TOO_FEW, Answer, Field
from nrstats_accessors.engine.summaries import MOMENTS, mean_of
from nrstats_accessors.errors import check_choice
from nrstats_accessors.kernels.runtime import Array, Floats

# The fewest points that give a kurtosis under each convention.
_FEWEST_POINTS = {"nr": 2, "pandas": 4, "scipy": 2}


@dataclass(frozen=True)
class Moments(MergeableStatistic, Correctable):
    convention: str = "nr"

    title = "Moments"
    summary = MOMENTS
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
    }

    def __post_init__(self) -> None:
        check_choice("convention", self.convention, _FEWEST_POINTS)

    def finish(self, *summaries: Array) -> Answer:
        (summary,) = summaries
        n, unit, m2 = summary["n"], summary["unit"], summary["m2"]
        fields = {"n": n}
        if self.wants("mean"):
            fields["mean"] = mean_of(summary)
        if self.wants("adev"):
            fields["adev"] = summary["absolute"] / n * unit
        if self.wants("std", "var", "sem"):
            variance = np.where(n > 1, m2 / (n - 1), np.nan)
            fields["var"] = variance * unit * unit
        if self.wants("std", "sem"):
            fields["std"] = np.sqrt(variance) * unit
            fields["sem"] = fields["std"] / np.sqrt(n)
        if self.wants("skew", "kurt", "skew_stderr", "kurt_stderr"):
            fields["skew"], fields["kurt"] = self._shape(summary)
        for name, spread in (("skew", 6), ("kurt", 24)):
            if self.wants(f"{name}_stderr"):
                stderr = np.sqrt(spread / n)
                fields[f"{name}_stderr"] = np.where(np.isnan(fields[name]), np.nan, stderr)
        too_few = n <= _FEWEST_POINTS[self.convention] - 1  # With weights, n is not whole.
        return Answer(fields, {INFINITE: np.isnan(m2), TOO_FEW: too_few, NO_VARIATION: m2 == 0})

    def corrected(self, fields: Mapping[str, Array], *sizes: EffectiveSize) -> dict[str, Array]:
        (size,) = sizes
        corrected = {"sem": np.where(fields["sem"] == 0, 0, fields["sem"] * size.inflation(1))}
        # The variance of a normal series' k-th moment grows as the sum of ρᵏ over all lags.
        for name, k in (("skew_stderr", 3), ("kurt_stderr", 4)):
            power = np.maximum(size.lag1, 0) ** k
            corrected[name] = fields[name] * np.sqrt((1 + power) / (1 - power))
        return corrected

    def _shape(self, summary: Array) -> tuple[Floats, Floats]:
        n = summary["n"]
        variance = summary["m2"] / (n - 1 if self.convention == "nr" else n)
        skew = summary["m3"] / (n * variance * np.sqrt(variance))
        kurt = summary["m4"] / (n * variance * variance) - 3
        if self.convention == "pandas":
            skew = np.where(n > 2, skew * np.sqrt(n * (n - 1)) / (n - 2), np.nan)
            kurt = np.where(n > 3, ((n + 1) * kurt + 6) * (n - 1) / ((n - 2) * (n - 3)), np.nan)
        return skew, kurt
