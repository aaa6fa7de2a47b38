"""The general route, which accepts every recipe."""

import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import INFINITE, TOO_FEW, Answer, Field, Statistic
from nrstats_accessors.fitting import causes
from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.judging import judge
from nrstats_accessors.fitting.models.linear import Legendre, Linear, Powers
from nrstats_accessors.fitting.noise.counts import impossible_counts
from nrstats_accessors.fitting.outputs import kept_fields
from nrstats_accessors.fitting.points import Points, predictor_names
from nrstats_accessors.fitting.preparing import check_values, prepare
from nrstats_accessors.fitting.problem_arrays import any_along_last, linear_combination
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.second_attempts import estimate_to_edges
from nrstats_accessors.kernels.runtime import Array, Bools, Ints


@dataclass(frozen=True)
class Fitting(Statistic):
    """Columns are "y", "x" (then "x1", ...), and those of errors, trials and rows."""

    recipe: Recipe

    @staticmethod
    def accepts(recipe: Recipe) -> bool:
        return True

    @property
    def title(self) -> str:
        return self.recipe.model.title

    @functools.cached_property
    def fields(self) -> Mapping[str, Field]:
        return kept_fields(self.recipe)

    @functools.cached_property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        return dict.fromkeys(("param", "param2"), self.recipe.model.names)

    @property
    def block_values(self) -> int:
        # A search makes many small calls for each block, so it gets as much as memory allows.
        room = 2**18 if isinstance(self.recipe.model, Linear) else 3 * 2**17
        return room // max(len(self.recipe.model.names) + 1, 4)

    def compute(self, *samples: Runs) -> Answer:
        block = FitBlock(self, *samples)
        for problems, recipe, points in block.fittable():
            block.record(problems, recipe, points, estimate_to_edges(recipe, points))
        return block.answer()

    def refit(self, points: Points) -> Mapping[str, Array]:
        """At least "params", "chi2", "rank" and "converged", for prepared points of one size."""
        fit = estimate_to_edges(self.recipe, points)
        if self.recipe.noise.of_counts:
            fit.converged &= ~impossible_counts(points, fit.expected)
        return vars(fit)


class FitBlock:
    """Hands out the problems of a block that can be fitted, and collects their outcomes."""

    def __init__(self, fitting: Fitting, runs: Runs) -> None:
        check_values(fitting.recipe, runs.columns)
        self._fitting, self.runs = fitting, runs
        self._fields: dict[str, Array] = {}
        self._troubles: causes.Troubles = {}

    def fittable(self) -> Iterator[tuple[Ints, Recipe, Points]]:
        runs, common = self.runs, self._fitting.recipe
        too_few = runs.sizes < max(len({*common.own} - {*common.priors}), 1)
        wanted = self._note({TOO_FEW: too_few, **_infinities(runs)}, np.arange(len(runs)))
        for problems, recipe, points in prepare(common, runs, wanted):
            if troubles := dict(_unfittable(recipe, points)):
                usable = self._note(troubles, problems)
                problems, points = problems[usable], points.take(usable)
            if problems.size:
                yield problems, recipe, points

    def record(self, problems: Ints, recipe: Recipe, points: Points, fit: PointsEstimate) -> None:
        found, troubles = judge(recipe, points, fit)
        self._note(troubles, problems)
        solved = found["converged"]
        if np.count_nonzero(solved) == len(self.runs):
            self._fields = found
            return
        self._fields = self._fields or blank_fields(self._fitting, len(self.runs))
        for name in found.keys() & self._fields:
            self._fields[name][problems[solved]] = found[name][solved]

    def answer(self) -> Answer:
        fields = self._fields or blank_fields(self._fitting, len(self.runs))
        return causes.with_troubles(fields | {"n": self.runs.sizes}, self._troubles)

    def _note(self, troubles: Mapping[str, Bools], problems: Ints) -> Bools:
        """Record the causes that occur, and return the problems that none of them troubled."""
        troubled = np.zeros(problems.size, np.bool_)
        for cause, flags in troubles.items():
            if np.count_nonzero(flags):
                self._troubles.setdefault(cause, np.zeros(len(self.runs), np.bool_))[problems] |= (
                    flags
                )
                troubled |= flags
        return ~troubled


def blank_fields(statistic: Statistic, count: int) -> dict[str, Array]:
    return {
        name: np.full(
            (count, *statistic.shape_of(name)),
            np.nan if field.dtype == np.float64 else 0,
            field.dtype,
        )
        for name, field in statistic.fields.items()
    }


def runs_of(recipe: Recipe, points: Points) -> Runs:
    """Points of one size, for a route that starts from runs."""
    names = predictor_names(points.x.shape[1])
    tables = dict(zip(names, points.x.swapaxes(0, 1), strict=True), y=points.y)
    if points.trials is not None:
        tables["trials"] = points.trials
    if recipe.noise.is_stated and not recipe.noise.of_counts:
        tables["sigma"] = points.sigma
    runs = Runs.of_rows(**tables)
    runs.per_problem = (
        {"start": points.start * np.isin(range(points.start.shape[1]), recipe.fixed)}
        if recipe.fixed
        else {}
    )
    return runs


def _infinities(runs: Runs) -> causes.Troubles:
    rows = [np.isinf(column).nonzero()[0] for column in runs.columns.values()]
    if not any(map(len, rows)):
        return {}
    problems = np.searchsorted(runs.bounds, np.concatenate(rows), "right") - 1
    return {INFINITE: np.bincount(problems, minlength=len(runs)) > 0}


def _unfittable(recipe: Recipe, points: Points) -> Iterator[tuple[str, Bools]]:
    if recipe.calibration or recipe.transform:
        sigma_x = 0 if points.sigma_x is None else points.sigma_x.max(axis=1)
        sigma = np.hypot(points.sigma, sigma_x)
        yield (
            causes.NO_CONVERSION,
            any_along_last(~np.isfinite(points.y + sigma) | (sigma == 0)),
        )
    if points.prior is not None:
        yield causes.NO_PRIOR, any_along_last(~np.isfinite(points.prior.target))
        if recipe.noise.estimates_scale:
            yield TOO_FEW, points.sizes <= len(recipe.own) - bool(recipe.shared)
    if isinstance(recipe.model, Linear):
        design = recipe.model.design(points)
        overflows = any_along_last(~np.isfinite(linear_combination(design, points.start)))
        polynomial = isinstance(recipe.model, Powers | Legendre)
        too_high = overflows & polynomial & np.isfinite(points.start).all(axis=1)
        yield causes.HIGH_DEGREE, too_high
        yield INFINITE, overflows & ~too_high
    elif points.bounded:
        low, high, start = (v[:, recipe.free] for v in (points.low, points.high, points.start))
        yield causes.BAD_BOUNDS, any_along_last(~(low < high))
        outside = (start < low) | (start > high)
        if points.other_starts is not None:
            others = points.other_starts[..., recipe.free]
            outside |= ((others < low[:, None]) | (others > high[:, None])).any(axis=1)
        yield causes.BAD_START, any_along_last(outside)
