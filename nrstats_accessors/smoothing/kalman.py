"""Tracking a slowly changing level, or level and slope."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.checks import check_sigma
from nrstats_accessors.engine.filters import Filter, any_in_run
from nrstats_accessors.engine.positions import check_positions
from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.engine.statistic import INFINITE, TOO_FEW, Answer, Field
from nrstats_accessors.errors import check_integer, check_number
from nrstats_accessors.kernels.engine.rows import count_kept
from nrstats_accessors.kernels.smoothing.kalman import track_level, track_trend

_FIELDS = {
    "value": Field("estimated level", {"y": 1}),
    "stderr": Field("standard error of the level", {"y": 1}),
    "slope": Field("estimated slope", {"y": 1, "x": -1}),
    "slope_stderr": Field("standard error of the slope", {"y": 1, "x": -1}),
}


@dataclass(frozen=True)
class Kalman(Filter):
    """Without a column "x", rows lie `step` apart."""

    drift: float
    order: int = 0
    smooth: bool = True
    step: float = 1.0

    title = "Kalman filter"

    def __post_init__(self) -> None:
        if check_number("drift", self.drift) < 0:
            raise ValueError(f"drift must not be negative, but it is {self.drift}.")
        if check_integer("order", self.order) > 1:
            raise ValueError(f"order must be 0 (a level) or 1 (level and slope), not {self.order}.")

    @property
    def fields(self) -> Mapping[str, Field]:
        return dict(list(_FIELDS.items())[: 2 * self.order + 2])

    def apply(self, runs: Runs) -> Answer:
        check_sigma(runs["sigma"])
        if "x" in runs.columns:
            x = runs["x"]
            check_positions(x, runs.bounds)
        else:  # Counting within each run keeps its rounding the same wherever it lies.
            x = (np.arange(runs.bounds[-1]) - np.repeat(runs.bounds[:-1], runs.sizes)) * self.step
        placed = ~np.isnan(x)
        kept = slice(None) if placed.all() else placed
        y, x, sigma = (as_column(values[kept]) for values in (runs["y"], x, runs["sigma"]))
        bounds = runs.bounds if y.size == placed.size else count_kept(~placed)[runs.bounds]
        out = tracked = np.empty((len(self.fields), y.size))
        track = track_trend if self.order else track_level
        track(y, x, sigma, bounds, float(self.drift), bool(self.smooth), tracked)
        troubles = {
            INFINITE: any_in_run(np.isinf(y), bounds),
            TOO_FEW: ~any_in_run(~np.isnan(tracked[-1]), bounds),
        }
        tracked[:, ~np.isfinite(tracked[0])] = np.nan
        if y.size < placed.size:
            out = np.full((len(self.fields), placed.size), np.nan)
            out[:, placed] = tracked
        return Answer(dict(zip(self.fields, out, strict=True)), troubles)
