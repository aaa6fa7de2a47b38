"""Descriptions of one variable beyond its moments."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from ..errors import check_integer
from ..kernels import descriptions
from ..kernels.runtime import Array
from .derived import DerivedSummary
from .ranks import sort_runs
from .runs import Columns, Runs
from .statistic import COUNT, INFINITE, TOO_FEW, Answer, Field, Statistic
from .summaries import COMOMENTS, MOMENTS, mean_of
from .summarised import Summarised

_HIGHEST_ORDER = 20


@dataclass(frozen=True)
class Cumulants(Statistic):
    order: int = 6

    title = "Cumulants"

    def __post_init__(self) -> None:
        if check_integer("order", self.order, minimum=1) > _HIGHEST_ORDER:
            raise ValueError(f"order must be at most {_HIGHEST_ORDER}, not {self.order}.")

    @property
    def fields(self) -> Mapping[str, Field]:
        orders = range(1, self.order + 1)
        return {"n": COUNT} | {f"k{k}": Field(f"cumulant of order {k}", {"x": k}) for k in orders}

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        summary = MOMENTS.of_runs(runs)
        moments = np.zeros((len(runs), self.order + 1))
        descriptions.central_moments(runs["x"], runs.bounds, summary, moments)
        exponent = np.frexp(summary["unit"])[1] - 1
        fields = {"n": runs.sizes, "k1": mean_of(summary)}
        cumulants: dict[int, Array] = {}
        for k in range(2, self.order + 1):
            cumulants[k] = moments[:, k] - sum(
                math.comb(k - 1, j - 1) * cumulants[j] * moments[:, k - j] for j in range(2, k - 1)
            )
            fields[f"k{k}"] = np.ldexp(cumulants[k], k * exponent)
        return Answer(fields, {INFINITE: np.isnan(summary["m2"])})


@dataclass(frozen=True)
class RobustSummary(Statistic):
    title = "Robust summary"
    fields = {
        "n": COUNT,
        "median": Field("median", {"x": 1}),
        "q1": Field("lower quartile", {"x": 1}),
        "q3": Field("upper quartile", {"x": 1}),
        "trimean": Field("trimean", {"x": 1}),
        "mode": Field("half-sample mode", {"x": 1}),
        "mad": Field("median absolute deviation", {"x": 1}),
        "adev": Field("mean absolute deviation about the median", {"x": 1}),
    }

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        summary = np.full(len(runs), np.nan, descriptions.ROBUST_RECORD)
        descriptions.robust_summaries(sort_runs(runs["x"], runs.bounds), runs.bounds, summary)
        values = {name: summary[name] for name in descriptions.ROBUST_RECORD.names or ()}
        values["trimean"] = summary["median"] / 2 + (summary["q1"] / 4 + summary["q3"] / 4)
        fields = {name: np.where(np.isfinite(v), v, np.nan) for name, v in values.items()}
        return Answer({"n": runs.sizes, **fields}, {INFINITE: np.isnan(fields["adev"])})


def _against_itself(columns: Columns) -> Columns:
    return {**columns, "y": columns["x"]}


@dataclass(frozen=True)
class WeightedMean(Summarised):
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
