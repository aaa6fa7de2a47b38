"""Fitting as a statistic, so that it runs on every container and in every view."""

import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import (
    COUNT,
    INFINITE,
    TOO_FEW,
    Answer,
    Field,
    Statistic,
)
from nrstats_accessors.fitting.causes import (
    BAD_BOUNDS,
    BAD_START,
    HIGH_DEGREE,
    NO_CONVERSION,
    NO_PRIOR,
    TREND,
    first_cause,
    in_precedence,
    undetermined_causes,
)
from nrstats_accessors.fitting.description import describe
from nrstats_accessors.fitting.estimation import Estimate, estimate
from nrstats_accessors.fitting.models.linear import Legendre, Linear, Powers
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.preparing import check_values, prepare
from nrstats_accessors.fitting.problem_arrays import any_along_last, linear_combination
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Array, Bools, Ints

_VECTOR, _MATRIX = ("param",), ("param", "param2")
GOODNESS = {
    "n": COUNT,
    "dof": Field("degrees of freedom", dtype=np.int64),
    "chi2": Field("chi-square"),
    "reduced_chi2": Field("chi-square per degree of freedom"),
    "q": Field("probability of a larger chi-square"),
    "r2": Field("coefficient of determination"),
    "residual_std": Field("standard deviation of the residuals", {"y": 1}),
    "abs_dev": Field("mean absolute residual", {"y": 1}),
    "rank": Field("number of parameters that the data determine", dtype=np.int64),
    "converged": Field("whether a minimum was found", dtype=np.bool_),
}
ERROR_DOF = Field("degrees of freedom of the errors")
_FIELDS = {
    "params": Field("fitted parameters", axes=_VECTOR),
    "stderr": Field("standard errors", axes=_VECTOR),
    "pvalues": Field("p-values against zero", axes=_VECTOR),
    "cov": Field("covariance of the parameters", axes=_MATRIX),
    **GOODNESS,
    "scale": Field("factor on the stated errors"),
    "trouble": Field("first cause of trouble", dtype=np.int8),
    "cov_factor": Field("factor of the coefficients' covariance", axes=_MATRIX),
}


@dataclass(frozen=True)
class Fitting(Statistic):
    """Columns are "y", "x" (then "x1", ...), and those of errors, trials, clusters and rows."""

    recipe: Recipe

    @property
    def title(self) -> str:
        return self.recipe.model.title

    @functools.cached_property
    def fields(self) -> Mapping[str, Field]:
        fields = dict(_FIELDS)
        if isinstance(self.recipe.model, Linear):
            fields["coefficients"] = Field("coefficients about the centre", axes=_VECTOR)
            fields["centre"] = Field("centre of the terms", axes=_VECTOR)
        if self.recipe.sandwich or self.recipe.shared:
            fields["error_dof"] = ERROR_DOF
        if self.recipe.calibration is not None:
            fields["cov_random"] = Field("covariance from the readings", axes=_MATRIX)
            fields["cov_systematic"] = Field("covariance from the calibration", axes=_MATRIX)
            fields["systematic_shifts"] = Field(
                "shifts from the calibration's errors", axes=("source", "param")
            )
        return fields

    @functools.cached_property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        names, calibration = self.recipe.model.names, self.recipe.calibration
        sources = range(0 if calibration is None else len(calibration.cov_factor))
        return {"param": names, "param2": names, "source": sources}

    @property
    def block_values(self) -> int:
        # A search makes many small calls for each block, so it gets as much as memory allows.
        room = 2**18 if isinstance(self.recipe.model, Linear) else 3 * 2**17
        return room // max(len(self.recipe.model.names) + 1, 4)

    def compute(self, *samples: Runs) -> Answer:
        block = FitBlock(self, *samples)
        for problems, recipe, points in block.fittable():
            block.record(problems, recipe, points, estimate(recipe, points))
        return block.answer()


class FitBlock:
    """Hands out the problems of a block that can be fitted, and collects their outcomes."""

    def __init__(self, fitting: Fitting, runs: Runs) -> None:
        check_values(fitting.recipe, runs.columns)
        self._fitting, self._runs = fitting, runs
        self._fields: dict[str, Array] = {}
        self._causes: dict[str, Bools] = {}
        self._undetermined = np.zeros((len(runs), len(fitting.recipe.model.names)), np.bool_)

    def fittable(self) -> Iterator[tuple[Ints, Recipe, Points]]:
        runs, common = self._runs, self._fitting.recipe
        too_few = runs.sizes < max(len({*common.own} - {*common.priors}), 1)
        wanted = self._note({TOO_FEW: too_few, INFINITE: _has_infinity(runs)}, np.arange(len(runs)))
        for problems, recipe, points in prepare(common, runs, wanted):
            usable = self._note(dict(_unfittable(recipe, points)), problems)
            if np.count_nonzero(usable):
                yield problems[usable], recipe, points.take(usable)

    def record(self, problems: Ints, recipe: Recipe, points: Points, fit: Estimate) -> None:
        found, troubles, lost = describe(recipe, points, fit)
        self._note(troubles, problems)
        solved = found["converged"]
        self._undetermined[problems] = lost & solved[:, None]
        if np.count_nonzero(solved) == len(self._runs):
            self._fields = found
            return
        self._fields = self._fields or blank_fields(self._fitting, len(self._runs))
        for name, values in found.items():
            self._fields[name][problems[solved]] = values[solved]

    def answer(self) -> Answer:
        count, causes = len(self._runs), in_precedence(self._causes)
        fields = self._fields or blank_fields(self._fitting, count)
        fields |= {"n": self._runs.sizes, "trouble": first_cause(causes, count)}
        # Right fits to correlated data leave a trend too, so only the report speaks of it.
        causes.pop(TREND, None)
        names = self._fitting.recipe.model.names
        return Answer(fields, undetermined_causes(names, self._undetermined) | causes)

    def _note(self, troubles: Mapping[str, Bools], problems: Ints) -> Bools:
        """Record the causes that occur, and return the problems that none of them troubled."""
        untroubled = np.ones(problems.size, np.bool_)
        for cause, troubled in troubles.items():
            if np.count_nonzero(troubled):
                flags = self._causes.setdefault(cause, np.zeros(len(self._runs), np.bool_))
                flags[problems] |= troubled
                untroubled &= ~troubled
        return untroubled


def blank_fields(statistic: Statistic, count: int) -> dict[str, Array]:
    return {
        name: np.full(
            (count, *statistic.shape_of(name)),
            np.nan if field.dtype == np.float64 else 0,
            field.dtype,
        )
        for name, field in statistic.fields.items()
    }


def _has_infinity(runs: Runs) -> Bools:
    troubled = np.zeros(len(runs), np.bool_)
    for column in runs.columns.values():
        if np.count_nonzero(infinite := np.isinf(column)):
            troubled[np.searchsorted(runs.bounds, np.flatnonzero(infinite), "right") - 1] = True
    return troubled


def _unfittable(recipe: Recipe, points: Points) -> Iterator[tuple[str, Bools]]:
    if recipe.converts_y:
        sigma_x = 0 if points.sigma_x is None else points.sigma_x.max(axis=1)
        residual_sigma = np.hypot(points.sigma, sigma_x)
        yield (
            NO_CONVERSION,
            any_along_last(~np.isfinite(points.y + residual_sigma) | (residual_sigma == 0)),
        )
    if points.prior is not None:
        yield NO_PRIOR, any_along_last(~np.isfinite(points.prior.target))
        if recipe.estimates_scale:
            yield TOO_FEW, points.sizes <= len(recipe.own) - bool(recipe.shared)
    if isinstance(recipe.model, Linear):
        design = recipe.model.design(points)
        overflows = any_along_last(~np.isfinite(linear_combination(design, points.start)))
        polynomial = isinstance(recipe.model, Powers | Legendre)
        too_high = overflows & polynomial & np.isfinite(points.start).all(axis=1)
        yield HIGH_DEGREE, too_high
        yield INFINITE, overflows & ~too_high
    elif points.bounded:
        low, high, start = (v[:, recipe.free] for v in (points.low, points.high, points.start))
        yield BAD_BOUNDS, any_along_last(~(low < high))
        outside = (start < low) | (start > high)
        if points.other_starts is not None:
            others = points.other_starts[..., recipe.free]
            outside |= ((others < low[:, None]) | (others > high[:, None])).any(axis=1)
        yield BAD_START, any_along_last(outside)
