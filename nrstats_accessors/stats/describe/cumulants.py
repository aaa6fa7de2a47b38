"""The cumulants of a sample, from its central moments."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors import limits
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import COUNT, INFINITE, Answer, Field, Statistic
from nrstats_accessors.engine.summaries import MOMENTS, mean_of
from nrstats_accessors.errors import check_integer
from nrstats_accessors.kernels.describe.cumulants import central_moments
from nrstats_accessors.kernels.runtime import Array


@dataclass(frozen=True)
class Cumulants(Statistic):
    order: int = 6

    title = "Cumulants"

    def __post_init__(self) -> None:
        check_integer("order", self.order, 1, limits.CUMULANT_ORDER)

    @property
    def fields(self) -> Mapping[str, Field]:
        orders = range(1, self.order + 1)
        return {"n": COUNT} | {f"k{k}": Field(f"cumulant of order {k}", {"x": k}) for k in orders}

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        summary = MOMENTS.of_runs(runs)
        order = max((k for k in range(1, self.order + 1) if self.wants(f"k{k}")), default=1)
        moments = np.zeros((len(runs), order + 1))
        central_moments(runs["x"], runs.bounds, summary, moments)
        exponent = np.frexp(summary["unit"])[1] - 1
        fields = {"n": runs.sizes, "k1": mean_of(summary)}
        cumulants: dict[int, Array] = {}
        for k in range(2, order + 1):
            cumulants[k] = moments[:, k] - sum(
                math.comb(k - 1, j - 1) * cumulants[j] * moments[:, k - j] for j in range(2, k - 1)
            )
            fields[f"k{k}"] = np.ldexp(cumulants[k], k * exponent)
        return Answer(fields, {INFINITE: np.isnan(summary["m2"])})
