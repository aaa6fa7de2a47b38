"""Inverse prediction: the x at which a fitted curve gives a new reading."""

from collections.abc import Callable, Mapping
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
from nrstats_accessors.kernels.runtime import EPSILON, Array, Bools, Floats, Ints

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
# How far symmetric limits may miss the edge of the band, as a share of its half-width.
_MOST_MISS = 0.1
# Where to look for that edge, in steps. Close at first, since a band may close and open again.
_DISTANCES = np.append(np.geomspace(1 / 4, 16, 19), np.geomspace(32, 2.0**50, 16))
_EDGE_TOLERANCE = 1e-10

# How far each reading lies outside the band at some x, in half-widths: -1 at its root.
Excess = Callable[[Floats], Floats]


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
            model = self.recipe.model
            if model.has_constant_slopes:
                roots = _roots_of_line(model, points, fit)
            else:
                grid = _grid(fit)
                model = model.confirmed_at(_at(grid, points), points.start)
                roots, count = _roots(model, points, grid, fit)
                troubles[MANY_ROOTS][problems] = any_along_last(count > 1)
            for name, values in self._with_errors(model, points, roots, fit).items():
                results[name][problems] = values
            troubles[NO_ROOT][problems] = any_along_last(np.isnan(roots) & ~np.isnan(tables["y"]))
        troubles[NO_ROOT] &= ~troubles[MANY_ROOTS]
        return Answer({name: values.ravel() for name, values in results.items()}, troubles)

    def _with_errors(
        self, model: Model, points: Points, roots: Floats, fit: Mapping[str, Array]
    ) -> dict[str, Floats]:
        def values_and_errors(model: Model, x: Floats) -> tuple[Floats, Floats]:
            at = replace(points, x=x[:, None])
            values = model.values(at, points.start)
            return values, self._error(at, values, model.gradient(at, points.start), fit)

        x = np.where(np.isnan(roots), fit["greatest"][:, None], roots)
        # The ends of the data tell the differences what a small step is.
        slope = model.slope(_at(np.hstack([x, _ends(fit)]), points), points.start)[:, : x.shape[1]]
        stderr = values_and_errors(model, x)[1] / np.abs(slope) + 0 * roots
        critical = critical_value(self.recipe, error_dof(fit), self.level)[:, None]
        forgiving = model.forgiving()  # A limit may be sought where the model is not defined.

        def excess(trial: Floats) -> Floats:
            values, errors = values_and_errors(forgiving, np.where(np.isfinite(trial), trial, x))
            return np.abs(points.y - values) / (critical * errors) - 1

        low, high = _limits(excess, roots, critical * stderr, np.diff(_ends(fit)))
        if model.has_constant_slopes:
            # If the slope might be zero, the band holds any reading far enough out on both sides.
            flat = np.abs(slope) < critical * _slope_error(model, points, fit)
            unbounded = flat & np.isfinite(points.y)
            low, high = np.where(unbounded, -np.inf, low), np.where(unbounded, np.inf, high)
        return {"value": roots, "stderr": stderr, "low": low, "high": high}

    def _error(
        self, points: Points, values: Floats, gradient: Floats, fit: Mapping[str, Array]
    ) -> Floats:
        """Of a reading less the curve, which has these values and derivatives at the points."""
        reading = self.recipe.noise.y_sigma(points, values)
        reading = reading * (1 if self.absolute else fit["scale"][:, None]) / self.replicates**0.5
        random = {name: values for name, values in fit.items() if name != "systematic_shifts"}
        error = np.hypot(reading, curve_error(gradient, random))
        if points.shifts is not None:  # A calibration moves the reading along with the curve.
            error = np.hypot(error, norm((points.shifts - fit["systematic_shifts"] @ gradient).mT))
        return error


def _limits(excess: Excess, roots: Floats, margin: Floats, span: Floats) -> tuple[Floats, Floats]:
    """Symmetric limits where those lie near the edges of the band, and otherwise the edges."""
    low, high = roots - margin, roots + margin
    adequate = (np.abs(excess(low)) <= _MOST_MISS) & (np.abs(excess(high)) <= _MOST_MISS)
    rough = ~adequate & (low < high) & np.isfinite(margin)
    if rough.any():
        step = np.where(rough, np.where(span > 0, np.minimum(margin, span), margin), np.nan)
        low = np.where(rough, _edge_of_band(excess, roots, -step), low)
        high = np.where(rough, _edge_of_band(excess, roots, step), high)
    return low, high


def _edge_of_band(excess: Excess, roots: Floats, step: Floats) -> Floats:
    """The first x, going from each root by its step, at which the reading leaves the band.

    It is infinite if the reading stays inside for as far as the model is defined.
    """
    inside, outside = roots, np.full(roots.shape, np.nan)
    at_inside, at_outside = np.full(roots.shape, -1.0), outside

    def excess_or_inf(x: Floats) -> Floats:
        return np.nan_to_num(excess(x), nan=np.inf, posinf=np.inf)

    def of_some(which: Bools, trial: Floats) -> Floats:
        x = roots.copy()
        x[which] = trial
        return excess_or_inf(x)[which]

    going = ~np.isnan(step)
    for distance in _DISTANCES:
        if not going.any():
            break
        trial = roots + distance * step
        found = excess_or_inf(trial)
        left = going & (found > 0)
        going &= ~left
        outside, at_outside = np.where(left, trial, outside), np.where(left, found, at_outside)
        inside, at_inside = np.where(going, trial, inside), np.where(going, found, at_inside)
    tolerance = _EDGE_TOLERANCE * np.abs(outside - inside) + 4 * EPSILON * np.abs(outside)
    edge = bracketed_root(of_some, (inside, outside), (at_inside, at_outside), tolerance)
    beyond = edge + np.copysign(2 * tolerance, step)
    return np.where(np.isnan(edge + excess(beyond)), np.copysign(np.inf, step), edge)


def _ends(fit: Mapping[str, Array]) -> Floats:
    return np.stack([fit["least"], fit["greatest"]], axis=1)


def _slope_error(line: Model, points: Points, fit: Mapping[str, Array]) -> Floats:
    x = _ends(fit)
    return curve_error(np.diff(line.gradient(_at(x, points), points.start)), fit) / np.diff(x)


def _roots_of_line(line: Model, points: Points, fit: Mapping[str, Array]) -> Floats:
    """One for each reading, however far from the data, unless the line is level."""
    x = _ends(fit).mean(axis=1, keepdims=True)
    at = _at(x, points)
    roots = x + (points.y - line.values(at, points.start)) / line.slope(at, points.start)
    return np.where(np.isfinite(roots), roots, np.nan)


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
    counts, firsts, lasts = np.zeros((3, 2, *points.y.shape), np.int64)
    before = curve[:, :1] - points.y
    for k in range(grid.shape[1] - 1):
        after = curve[:, k + 1, None] - points.y
        crosses = ((before < 0) & (after >= 0)) | ((before > 0) & (after <= 0))
        if np.count_nonzero(crosses):
            for side, here in enumerate((within[:, k, None], ~within[:, k, None])):
                counts[side] += crosses & here
                lasts[side][crosses & here] = k
                firsts[side][crosses & here & (counts[side] == 1)] = k
        before = after
    count, first, last = (np.where(counts[0] > 0, *found) for found in (counts, firsts, lasts))
    roots = _root_in(model, points, grid, curve, last, count == 1)
    # One of two crossings beside the data may be a pole, as a saturating curve has below zero.
    two = (count == 2) & (counts[0] == 0)
    if two.any():
        lower, upper = (_root_in(model, points, grid, curve, cell, two) for cell in (first, last))
        one = two & (np.isnan(lower) != np.isnan(upper))
        # A root behind the pole is on another branch than the data.
        pole = np.take_along_axis(grid, np.where(np.isnan(lower), first, last), axis=1)
        root, least = np.fmin(lower, upper), fit["least"][:, None]
        roots = np.where(one & ((root > pole) == (least > pole)), root, roots)
        count = np.where(one, 1, count)
    return roots, count


def _root_in(
    model: Model, points: Points, grid: Floats, curve: Floats, cell: Ints, wanted: Bools
) -> Floats:
    """The root in a cell of the grid across which the curve passes each reading, if it has one."""
    left, right, first, second = (
        np.take_along_axis(table, cell + k, axis=1) for table in (grid, curve) for k in (0, 1)
    )
    missed, x = (np.where(wanted, first - points.y, np.nan), second - points.y), left.copy()

    def excess(which: Bools, trial: Floats) -> Floats:
        x[which] = trial
        return (model.values(_at(x, points), points.start) - points.y)[which]

    roots = bracketed_root(excess, (left, right), missed, 4 * EPSILON * np.hypot(left, right))
    found = ~np.isnan(roots)
    # A pole or a jump changes the sign too.
    allowed = 0.01 * np.abs(missed[0] - missed[1]) + 1e3 * EPSILON * np.abs(points.y)
    found[found] = np.abs(excess(found, roots[found])) <= allowed[found]
    return np.where(found, roots, np.nan)
