"""Location and spread from order statistics."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.ranks import sort_runs
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import COUNT, INFINITE, Answer, Field, Statistic
from nrstats_accessors.kernels.describe.order_statistics import ROBUST_RECORD, robust_summaries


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
        summary = np.full(len(runs), np.nan, ROBUST_RECORD)
        robust_summaries(sort_runs(runs["x"], runs.bounds), runs.bounds, summary)
        values = {name: summary[name] for name in ROBUST_RECORD.names or ()}
        values["trimean"] = summary["median"] / 2 + (summary["q1"] / 4 + summary["q3"] / 4)
        fields = {name: np.where(np.isfinite(v), v, np.nan) for name, v in values.items()}
        return Answer({"n": runs.sizes, **fields}, {INFINITE: np.isnan(fields["adev"])})
