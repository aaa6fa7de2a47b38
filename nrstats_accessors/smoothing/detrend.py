"""Removing the mean, or a least-squares polynomial in the positions."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nrstats_accessors import limits
from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.evaluate import Block
from nrstats_accessors.engine.filters import FastPath, Filter, Output
from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.in_place_plans import Plan
from nrstats_accessors.engine.positions import check_finite_positions
from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.engine.slabs import is_time_last
from nrstats_accessors.engine.statistic import INFINITE, TOO_FEW, Answer, Field
from nrstats_accessors.engine.summaries import COMOMENTS, VARIANCES
from nrstats_accessors.engine.weights import WEIGHTS
from nrstats_accessors.errors import check_flag, check_integer
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, read_only
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, thread_map
from nrstats_accessors.kernels.smoothing import detrend as kernels
from nrstats_accessors.options import check_result_size
from nrstats_accessors.smoothing.relative_weights import scaled_to_one
from nrstats_accessors.smoothing.rounding import relative_rounding, relative_rounding_of_y
from nrstats_accessors.smoothing.subtraction import lie_across, subtract

_ABSENT = read_only(np.empty(0))
# Residuals that hold less than this share of the squares may be nothing but rounding.
_LEAST_UNEXPLAINED = 1e-8


@dataclass(frozen=True)
class Detrend(Filter):
    """Column "x" may be in any order. Without it, rows are evenly spaced.

    A point with no weight has no say in the fit, but gets its residual.
    """

    degree: int = 1
    keep_mean: bool = False

    title = "Detrending"
    fields = {"value": Field("detrended value", {"y": 1})}

    @classmethod
    def of(cls, degree: object, keep_mean: object) -> Self:
        degree = check_integer("degree", degree, limit=limits.DETREND_DEGREE)
        return cls(degree, check_flag("keep_mean", keep_mean))

    @property
    def output(self) -> Output:
        return Output.DETRENDED if self.keep_mean else Output.ANOMALY

    def apply(self, runs: Runs) -> Answer:
        y, x, w = runs["y"], runs.columns.get("x", _ABSENT), _ABSENT
        if WEIGHTS in runs.columns:
            y, w = as_column(np.where(np.isnan(runs[WEIGHTS]), np.nan, y)), scaled_to_one(runs)
        check_finite_positions(x)
        check_result_size(self.degree * y.nbytes)
        out, status = np.empty(y.size), np.empty(len(runs), np.int8)
        means = kernels.remove_means(y, x, w, runs.bounds, out, status)
        basis = np.empty((self.degree, y.size))
        for degree in range(1, self.degree + 1):
            raise_if_cancelled()
            kernels.remove_degree(x, w, runs.bounds, degree, basis, out, status)
        del basis
        if self.degree:  # A constant less its mean is zero already.
            rounding = relative_rounding_of_y(runs)
            kernels.clear_rounding(y, x, runs.bounds, self.degree, rounding, out, status)
        failed = status != kernels.DONE
        if self.keep_mean or failed.any():
            out += np.repeat(np.where(failed, np.nan, means * self.keep_mean), runs.sizes)
        troubles = {INFINITE: status == kernels.HAS_INFINITY, TOO_FEW: failed}
        return Answer({"value": out}, troubles)

    def fast_path(self, batch: Batch, out: Mapping[str, Array]) -> FastPath | None:
        """Means and lines come from the summaries of the rows as they lie."""
        (sample,) = batch.samples
        grid, target, x = sample.columns["y"], out["value"], sample.columns.get("x")
        shared = x is None or (x.size == grid.shape[-1] and np.isfinite(x).all())
        if self.degree > 1 or WEIGHTS in sample.columns or not shared:
            return None
        lie_along = sample.cut.is_whole and is_time_last(grid) and target.flags.c_contiguous
        if not (lie_along or lie_across(grid, target)) or grid.shape != target.shape:
            return None
        if not Plan.pays_for(sample, batch.lanes):
            return None
        columns = {**sample.columns, "out": target}
        if self.degree and x is None:
            columns["x"] = _counted_in_groups(sample).reshape(*[1] * len(batch.lanes), -1)
        with_target = Sample(columns, sample.cut)
        plan, declined = Plan.of(sample, batch.lanes), np.zeros(batch.lanes, np.bool_)

        def remove(block: Block) -> Bools:
            own = BlockInPlace.of(with_target, *block, plan.across)
            needs_care = self._remove_lines(own) if self.degree else self._remove_means(own)
            return np.asarray(own.by_lane(needs_care).any(-1))

        for (tile, _), marked in zip(plan.blocks, thread_map(remove, plan.blocks), strict=True):
            declined[tile] |= marked
        return FastPath(declined, Counter())

    def _remove_means(self, block: BlockInPlace) -> Bools:
        """Returns the problems that need more care."""
        found = VARIANCES.of_block(replace(block, columns={"x": block.columns["y"]}))
        center, offset = found["center"] * found["unit"], found["offset"] * found["unit"]
        subtract(block, center, -center if self.keep_mean else offset)
        return ~np.isfinite(center + offset)

    def _remove_lines(self, block: BlockInPlace) -> Bools:
        """As `_remove_means`. What may be an exact line is left for `clear_rounding`."""
        y = block.columns["y"]
        found = COMOMENTS.of_block(replace(block, columns={"x": block.columns["x"], "y": y}))
        n, x_unit, y_unit = found["n"], found["x_unit"], found["y_unit"]
        slope = np.where(n > 0, found["sxy"] / found["sxx"], 0)
        center, level = found["y_center"], found["y_offset"]
        offset = (-center if self.keep_mean else level) - slope * found["x_offset"]
        slope = slope * y_unit / x_unit
        subtract(block, center * y_unit, offset * y_unit, slope, found["x_center"] * x_unit)
        rounding = _LEAST_UNEXPLAINED * found["syy"] + n * (2 * relative_rounding(y) * center) ** 2
        has_scatter = (found["rss"] > rounding) | (found["syy"] == 0)
        return (n > 0) & ~(has_scatter & np.isfinite(slope))


def _counted_in_groups(sample: Sample) -> Floats:
    """Each row's place among the grouped rows."""
    if sample.cut.is_whole:
        return np.arange(sample.rows, dtype=np.float64)
    places, groups = np.zeros(sample.rows), sample.groups
    places[groups.rows_at(slice(groups.bounds[-1]))] = np.arange(groups.bounds[-1])
    return places
