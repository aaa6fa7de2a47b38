"""A finished fit, evaluated row by row: its curve, band, residuals and pulls."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.runtime import Array, Floats
from ..stats.filters import Filter
from ..stats.runs import Runs
from ..stats.statistic import Answer, Field
from .estimation import determined
from .intervals import multiplier
from .points import Points, rectangles
from .preparing import observed_points
from .recipe import Recipe
from .stacks import anywhere, length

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
class Rowwise(Filter):
    """Gives `outputs` from each row's columns and the fields of the fit that it belongs to."""

    recipe: Recipe
    outputs: tuple[str, ...]
    level: float = 0.95
    prediction: bool = False

    @property
    def title(self) -> str:
        return self.recipe.form.title

    @property
    def fields(self) -> Mapping[str, Field]:
        return {name: ROW_FIELDS[name] for name in self.outputs}

    @property
    def reach(self) -> int:
        return 0

    def dtype_for(self, values: Array) -> type:
        return np.float64

    def apply(self, runs: Runs) -> Answer:
        results = {name: np.full(runs.bounds[-1], np.nan) for name in self.outputs}
        wanted = runs.per_problem["converged"] & (runs.sizes > 0)
        for problems, tables in rectangles(runs, wanted):
            fields = {name: values[problems] for name, values in runs.per_problem.items()}
            points = observed_points(self.recipe, tables, runs.sizes[problems], fields)
            found, used = self._at(points, fields), points.used
            rows = (runs.bounds[problems, None] + np.arange(used.shape[1]))[used]
            for name, values in results.items():
                values[rows] = np.broadcast_to(found[name], used.shape)[used]
        return Answer(results)

    def _at(self, points: Points, fields: Mapping[str, Array]) -> dict[str, Floats]:
        coefficients = points.start
        recipe = replace(self.recipe, form=self.recipe.form.suited_to(points, coefficients))
        value = recipe.form.values(points, coefficients)
        value = np.where(np.isnan(points.x).any(axis=1), np.nan, value)
        found = {"value": value, "y": points.y, "residuals": points.y - value}
        if self.prediction or {"sigma", "pulls"} & set(self.outputs):
            found["sigma"] = np.abs(recipe.spread(points, coefficients)) * fields["scale"][:, None]
            found["pulls"] = found["residuals"] / found["sigma"]
        if "stderr" in self.outputs:
            stderr = _curve_error(recipe.form.gradient(points, coefficients), fields) + 0 * value
            stderr = np.hypot(stderr, found["sigma"]) if self.prediction else stderr
            margin = multiplier(recipe, fields["dof"], self.level)[:, None] * stderr
            found |= {"stderr": stderr, "low": value - margin, "high": value + margin}
        return found


def _curve_error(gradient: Floats, fields: Mapping[str, Array]) -> Floats:
    """The curve's error, which is infinite only where a move that the data cannot see shows."""
    root = fields["root"]
    seen, moves = determined(root, fields["rank"]), root @ gradient
    unknown = (~seen & (np.abs(moves) > 1e-6 * (np.abs(root) @ np.abs(gradient)))).any(axis=1)
    moves = np.where(seen, moves, 0)
    if "drifts" in fields:
        moves = np.concatenate([moves, fields["drifts"] @ gradient], axis=1)
    unbounded = anywhere(anywhere(np.isinf(root)))
    return np.where(unknown | unbounded[:, None], np.inf, length(moves.mT))
