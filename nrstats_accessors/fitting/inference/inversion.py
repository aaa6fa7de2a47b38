"""Inverse prediction: the x at which a fitted curve gives a new reading."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nrstats_accessors.engine.filters import Filter
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.fitting.inference.intervals import critical_value
from nrstats_accessors.fitting.inference.post_fit import PostFitStatistic
from nrstats_accessors.fitting.inference.prediction import curve_error
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.outputs import error_dof
from nrstats_accessors.fitting.points import Abscissae, Points, padded_blocks
from nrstats_accessors.fitting.preparing import observed_points
from nrstats_accessors.fitting.problem_arrays import any_along_last, norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.routes.general import blank_fields
from nrstats_accessors.fitting.solvers.root_finding import bracketed_root
from nrstats_accessors.kernels.runtime import EPSILON, Array, Bools, Floats

INVERSE = {
    "value": Field("x that gives the reading", {"x": 1}),
    "stderr": Field("standard error", {"x": 1}),
    "low": Field("lower limit", {"x": 1}),
    "high": Field("upper limit", {"x": 1}),
}
NO_ROOT = "the curve does not reach a reading within or near the range of the data"
MANY_ROOTS = "the curve gives a reading at several x"
_MARGIN = 0.25  # How far beyond the data to look, as a share of their range.
_STEPS = 200


@dataclass(frozen=True)
class Extent(PostFitStatistic):
    title = "Range of x"
    fields = {name: Field(name) for name in ("least", "least_positive", "greatest")}

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        fields = blank_fields(self, len(runs))
        for problems, tables in padded_blocks(runs, runs.per_problem["converged"]):
            x = tables["x"]
            fields["least"][problems] = x.min(axis=1)
            fields["greatest"][problems] = x.max(axis=1)
            fields["least_positive"][problems] = np.where(x > 0, x, np.inf).min(axis=1)
        return Answer(fields)


@dataclass(frozen=True)
class Inversion(Filter):
    """Column "y" holds the readings. The settings are the fit's fields and those of `Extent`.

    An `absolute` column of sigma is not rescaled as the data's errors were.
    """

    recipe: Recipe
    replicates: int
    level: float
    absolute: bool

    title = "Inverse prediction"
    fields = INVERSE

    def dtype_for(self, values: Array) -> type:
        return np.float64

    def apply(self, runs: Runs) -> Answer:
        results = {
            name: np.full((len(runs), runs.sizes.max(initial=0)), np.nan) for name in INVERSE
        }
        troubles = {cause: np.zeros(len(runs), np.bool_) for cause in (NO_ROOT, MANY_ROOTS)}
        for problems, tables in padded_blocks(
            runs, runs.per_problem["converged"] & (runs.sizes > 0)
        ):
            fit = {name: values[problems] for name, values in runs.per_problem.items()}
            points = observed_points(
                self.recipe, tables | {"x": tables["y"]}, runs.sizes[problems], fit
            )
            grid = _grid(fit)
            model = self.recipe.model.confirmed_at(_at(grid, points), points.start)
            roots, count = _roots(model, points, grid, fit)
            for name, values in self._with_errors(model, points, roots, fit).items():
                results[name][problems] = values
            troubles[NO_ROOT][problems] = any_along_last(np.isnan(roots) & ~np.isnan(tables["y"]))
            troubles[MANY_ROOTS][problems] = any_along_last(count > 1)
        troubles[NO_ROOT] &= ~troubles[MANY_ROOTS]
        return Answer({name: values.ravel() for name, values in results.items()}, troubles)

    def _with_errors(
        self, model: Model, points: Points, roots: Floats, fit: Mapping[str, Array]
    ) -> dict[str, Floats]:
        x, coefficients = np.where(np.isnan(roots), fit["greatest"][:, None], roots), points.start
        # The ends of the data tell the differences what a small step is.
        ends = np.stack([fit["least"], fit["greatest"]], axis=1)
        slope = model.slope(_at(np.hstack([x, ends]), points), coefficients)[:, : x.shape[1]]
        points = replace(points, x=x[:, None])
        gradient = model.gradient(points, coefficients)
        reading = self.recipe.noise.y_sigma(points, model.values(points, coefficients))
        reading = reading * (1 if self.absolute else fit["scale"][:, None]) / self.replicates**0.5
        random = {name: values for name, values in fit.items() if name != "systematic_shifts"}
        error = np.hypot(reading, curve_error(gradient, random))
        if points.shifts is not None:  # A calibration moves the reading along with the curve.
            error = np.hypot(error, norm((points.shifts - fit["systematic_shifts"] @ gradient).mT))
        stderr = error / np.abs(slope) + 0 * roots
        margin = critical_value(self.recipe, error_dof(fit), self.level)[:, None] * stderr
        return {"value": roots, "stderr": stderr, "low": roots - margin, "high": roots + margin}


def _grid(fit: Mapping[str, Array]) -> Floats:
    """Rising x in even steps and, since doses span decades, in even ratios too."""
    least, greatest = fit["least"][:, None], fit["greatest"][:, None]
    shares = np.linspace(-_MARGIN, 1 + _MARGIN, round(_STEPS * (1 + 2 * _MARGIN)) + 1)
    even = least + shares * (greatest - least)
    first = np.minimum(fit["least_positive"][:, None], greatest)
    geometric = np.where(greatest > 0, first * (greatest / first) ** shares, even)
    return np.sort(np.hstack([even, np.minimum(geometric, even[:, -1:]), least, greatest]), axis=1)


def _at(x: Floats, points: Points) -> Abscissae:
    return Abscissae(x[:, None], np.full(len(x), x.shape[1]), points.centre)


def _roots(
    model: Model, points: Points, grid: Floats, fit: Mapping[str, Array]
) -> tuple[Floats, Array]:
    """Each reading's only root among the data or, failing any there, beside them; and how many."""
    curve = model.values(_at(grid, points), points.start)
    alone = (
        model.values(_at(grid[:, ::-7], points), points.start) if model.may_use_whole_x() else None
    )
    if alone is not None and not np.allclose(alone, curve[:, ::-7], 1e-9, 0, equal_nan=True):
        raise TypeError("invert needs a model whose value at one x does not depend on the others.")
    within = (grid[:, :-1] >= fit["least"][:, None]) & (grid[:, 1:] <= fit["greatest"][:, None])
    counts, cells = np.zeros((2, 2, *points.y.shape), np.int64)
    before = curve[:, :1] - points.y
    for k in range(grid.shape[1] - 1):
        after = curve[:, k + 1, None] - points.y
        crosses = ((before < 0) & (after >= 0)) | ((before > 0) & (after <= 0))
        if np.count_nonzero(crosses):
            for side, here in enumerate((within[:, k, None], ~within[:, k, None])):
                counts[side] += crosses & here
                cells[side][crosses & here] = k
        before = after
    count, cell = (np.where(counts[0] > 0, *found) for found in (counts, cells))
    left, right, first, second = (
        np.take_along_axis(table, cell + k, axis=1) for table in (grid, curve) for k in (0, 1)
    )
    missed, x = (np.where(count == 1, first - points.y, np.nan), second - points.y), left.copy()

    def excess(which: Bools, trial: Floats) -> Floats:
        x[which] = trial
        return (model.values(_at(x, points), points.start) - points.y)[which]

    roots = bracketed_root(excess, (left, right), missed, 4 * EPSILON * np.hypot(left, right))
    found = ~np.isnan(roots)
    # A pole or a jump changes the sign too.
    allowed = 0.01 * np.abs(missed[0] - missed[1]) + 1e3 * EPSILON * np.abs(points.y)
    found[found] = np.abs(excess(found, roots[found])) <= allowed[found]
    return np.where(found, roots, np.nan), count
