"""The plain straight line, in closed form from a mergeable summary."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.statistic import INFINITE, NO_VARIATION, TOO_FEW, Answer
from nrstats_accessors.engine.summaries import COMOMENTS, mean_of
from nrstats_accessors.fitting.causes import first_cause
from nrstats_accessors.fitting.description import goodness_of_fit
from nrstats_accessors.fitting.statistic import Fitting
from nrstats_accessors.kernels.runtime import Array


@dataclass(frozen=True)
class LineFitting(MergeableStatistic, Fitting):
    """`Fitting`'s answer for a line with at most `sigma` and `scale_errors`."""

    summary = COMOMENTS
    second_pass_fields = ("abs_dev",)

    @property
    def block_values(self) -> int:
        return 2**17

    def finish(self, *summaries: Array) -> Answer:
        (sums,) = summaries
        n, weight, sxx, syy, rss = (sums[name] for name in ("n", "weight", "sxx", "syy", "rss"))
        failures = {
            TOO_FEW: n < 2,
            INFINITE: ~np.isfinite(sxx + syy + weight),
            NO_VARIATION: sxx == 0,
        }
        solved = ~np.logical_or.reduce(list(failures.values()))
        blank = np.where(solved, 1, np.nan)
        x_unit, y_unit = sums["x_unit"] * blank, sums["y_unit"] * blank
        x_mean, y_mean = mean_of(sums, "x_") * blank, mean_of(sums, "y_") * blank
        slope = sums["sxy"] / sxx * (y_unit / x_unit)
        scatter = np.sqrt(rss / np.where(n > 2, n - 2, np.nan)) * y_unit
        # The error of a point whose weight is one.
        sigma = scatter if self.recipe.estimates_scale else sums["sigma_unit"] * blank
        height_error, slope_error = sigma / np.sqrt(weight), sigma / np.sqrt(sxx) / x_unit
        lever = -x_mean * slope_error
        intercept_error, cross, zero = np.hypot(height_error, lever), lever * slope_error, 0 * blank

        def stacked(*columns: Array) -> Array:
            table = np.stack(columns, axis=1)
            return table if len(columns) == 2 else table.reshape(-1, 2, 2)

        fields = {
            "params": stacked(y_mean - slope * x_mean, slope),
            "stderr": stacked(intercept_error, slope_error),
            "cov": stacked(intercept_error**2, cross, cross, slope_error**2),
            "n": n,
            "dof": (n.astype(np.int64) - 2) * solved,
            "chi2": rss * (y_unit / sums["sigma_unit"]) ** 2,
            "r2": np.where(syy > 0, 1 - rss / syy, np.nan) * blank,
            "residual_std": scatter * np.sqrt(n / weight),
            "abs_dev": sums["absolute"] / n * y_unit,
            "rank": 2 * solved,
            "converged": solved,
            "scale": sigma / sums["sigma_unit"],
            "cov_factor": stacked(height_error, zero, zero, slope_error),
            "coefficients": stacked(y_mean, slope),
            "centre": stacked(zero, x_mean),
        }
        goodness, cautions = goodness_of_fit(self.recipe, fields)
        troubles = failures | cautions
        return Answer(fields | goodness | {"trouble": first_cause(troubles, n.size)}, troubles)
