"""A finished fit, evaluated row by row: its curve, band, residuals and pulls."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nrstats_accessors.engine.cuts import Windows
from nrstats_accessors.engine.filters import Filter
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.fitting.covariance.factors import determined
from nrstats_accessors.fitting.inference.intervals import critical_value
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.models.links import LINKS
from nrstats_accessors.fitting.noise.counts import count_quantile
from nrstats_accessors.fitting.outputs import error_dof
from nrstats_accessors.fitting.points import Points, padded_blocks
from nrstats_accessors.fitting.preparing import observed_points
from nrstats_accessors.fitting.problem_arrays import any_along_last, norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.x_as_given import whole_runs
from nrstats_accessors.kernels.runtime import Array, Floats

_NEARLY_NORMAL = 10  # The variance of a count.
ROW_FIELDS = {
    "value": Field("fitted value", {"y": 1}),
    "stderr": Field("standard error", {"y": 1}),
    "low": Field("lower limit", {"y": 1}),
    "high": Field("upper limit", {"y": 1}),
    "y": Field("value that was fitted", {"y": 1}),
    "sigma": Field("standard deviation of the residual", {"y": 1}),
    "residuals": Field("residual", {"y": 1}),
    "pulls": Field("residual in standard deviations"),
}


@dataclass(frozen=True)
class Prediction(Filter):
    """Gives `outputs` from each row's columns and the fields of the fit that it belongs to.

    With `windows`, each row is a problem of its own, whose fit is that of its window.
    An `absolute` column of sigma is not rescaled as the data's errors were.
    """

    recipe: Recipe
    outputs: tuple[str, ...]
    level: float = 0.95
    prediction: bool = False
    windows: Windows | None = None
    absolute: bool = False

    @property
    def title(self) -> str:
        return self.recipe.model.title

    @property
    def fields(self) -> Mapping[str, Field]:
        return {name: ROW_FIELDS[name] for name in self.outputs}

    @property
    def overlap_depth(self) -> int | None:
        return None if self.recipe.model.may_use_whole_x() else 0

    def dtype_for(self, values: Array) -> type:
        return np.float64

    def apply(self, runs: Runs) -> Answer:
        results = {name: np.full(runs.bounds[-1], np.nan) for name in self.outputs}
        wanted = runs.per_problem["converged"] & (runs.sizes > 0)
        whole = whole_runs(runs, self.recipe.model, self.windows)
        for problems, tables in padded_blocks(runs, wanted):
            fields = {name: values[problems] for name, values in runs.per_problem.items()}
            points = observed_points(self.recipe, tables, runs.sizes[problems], fields)
            points.whole = None if whole is None else whole.of(problems)
            found, used = self._at(points, fields), points.used
            rows = (runs.bounds[problems, None] + np.arange(used.shape[1]))[used]
            for name, values in results.items():
                values[rows] = np.broadcast_to(found[name], used.shape)[used]
        return Answer(results)

    def _at(self, points: Points, fields: Mapping[str, Array]) -> dict[str, Floats]:
        coefficients = points.start
        recipe = replace(self.recipe, model=self.recipe.model.confirmed_at(points, coefficients))
        value = recipe.model.values(points, coefficients)
        value = np.where(np.isnan(points.x).any(axis=1), np.nan, value)
        found = {"value": value, "y": points.y, "residuals": points.y - value}
        if self.prediction or {"sigma", "pulls"} & set(self.outputs):
            scale = 1 if self.absolute else fields["scale"][:, None]
            found["sigma"] = (
                np.abs(recipe.noise.sigma(recipe.model, points, coefficients, value)) * scale
            )
            found["pulls"] = found["residuals"] / found["sigma"]
        if "stderr" in self.outputs:
            stderr = curve_error(recipe.model.gradient(points, coefficients), fields) + 0 * value
            stderr = np.hypot(stderr, found["sigma"]) if self.prediction else stderr
            margin = critical_value(recipe, error_dof(fields), self.level)[:, None] * stderr
            found |= {"stderr": stderr, "low": value - margin, "high": value + margin}
            if recipe.model.link and not self.prediction:
                found |= self._limits_through_link(recipe, points, fields, value)
            elif self.prediction and (recipe.model.link or recipe.noise.of_counts):
                found |= self._limits_of_counts(points, found)
        return found

    def _limits_of_counts(self, points: Points, normal: Mapping[str, Floats]) -> dict[str, Floats]:
        """The normal limits, within the possible counts and out to the quantiles of a small one."""
        noise, most = self.recipe.noise, np.inf if points.trials is None else points.trials
        low, high = normal["low"], normal["high"]
        if noise.of_counts and not noise.estimates_scale:
            expected, tail = np.clip(normal["value"], 0, most), (1 - self.level) / 2
            small = np.where(normal["sigma"] ** 2 < _NEARLY_NORMAL, expected, np.nan)
            lowest, highest = (count_quantile(p, small, points.trials) for p in (tail, 1 - tail))
            low, high = np.where(lowest < low, lowest, low), np.where(highest > high, highest, high)
        return {"low": np.clip(low, 0, most), "high": np.clip(high, 0, most)}

    def _limits_through_link(
        self, recipe: Recipe, points: Points, fields: Mapping[str, Array], value: Floats
    ) -> dict[str, Floats]:
        """Taken for the sum of the terms, they cannot hold an impossible count."""
        model = recipe.model
        assert isinstance(model, Linear) and model.link is not None
        total = model.unlinked().values(points, points.start) + 0 * value
        critical = critical_value(recipe, error_dof(fields), self.level)[:, None]
        margin = critical * curve_error(model.design(points), fields)
        inverse, trials = LINKS[model.link].inverse, 1 if points.trials is None else points.trials
        return {"low": trials * inverse(total - margin), "high": trials * inverse(total + margin)}


def curve_error(gradient: Floats, fields: Mapping[str, Array]) -> Floats:
    """The curve's error, which is infinite only where it depends on the null space."""
    cov_factor = fields["cov_factor"]
    seen, factor = determined(cov_factor, fields["rank"]), cov_factor @ gradient
    unknown = (~seen & (np.abs(factor) > 1e-6 * (np.abs(cov_factor) @ np.abs(gradient)))).any(
        axis=1
    )
    factor = np.where(seen, factor, 0)
    if "systematic_shifts" in fields:
        factor = np.concatenate([factor, fields["systematic_shifts"] @ gradient], axis=1)
    unbounded = any_along_last(any_along_last(np.isinf(cov_factor)))
    return np.where(unknown | unbounded[:, None], np.inf, norm(factor.mT))
