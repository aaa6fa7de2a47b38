"""Profiles of χ², and the confidence limits that they give."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.fitting.covariance.factors import determined, total_cov_factor
from nrstats_accessors.fitting.floors import may_reach_zero, with_every_bound
from nrstats_accessors.fitting.inference.intervals import LIMITS, critical_value
from nrstats_accessors.fitting.inference.post_fit import PostFitStatistic
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.ties import untied_sources, with_tied_values
from nrstats_accessors.fitting.noise.counts import rarer_count
from nrstats_accessors.fitting.outputs import error_dof
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import (
    any_along_last,
    changed,
    inner,
    linear_combination,
    norm,
    pick,
    project,
)
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.routes.general import blank_fields
from nrstats_accessors.fitting.solvers.confirmation import confirm
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.fitting.solvers.reweighting import solve
from nrstats_accessors.fitting.solvers.root_finding import bracketed_root
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints

OPEN = "an interval never closes, so it is infinite on that side"
DEEPER = "the profile found a lower χ² than the fit's, so fit again from another start"
SIDE_POINTS, OUTER_LEVEL = 20, 0.9973
OPEN_REACH = 5  # How far to follow a profile that never closes, in the covariance's limits.
_NO_PROFILE_OF_TIE = (
    "a parameter that is tied to several has no profile, so its limits are NaN (use "
    'method="covariance" or "bootstrap")'
)
_POINTS_ALONG_TIE = 33
# The walk outwards stops at these multiples of the covariance's limit. Models often have a pole
# at zero with another valley behind it, so it also stops at these shares of the way there.
_MULTIPLES = np.array([0.6, 1.1, 1.6, 2.5, 5, 12, 40, 200, 1e4, 1e6])
_TOWARDS_ZERO = np.array([0.5, 0.8, 0.95, 0.999])
_MOST_LIFTS = 3
_NOTICEABLE_COUNT = 0.5  # What one standard error adds to all the empty points together.


@dataclass(frozen=True)
class ProfileLimits(PostFitStatistic):
    level: float
    title = "Profile intervals"
    fields = LIMITS

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        limits = blank_fields(self, len(runs))
        deeper = np.zeros(len(runs), np.bool_)
        for problems, recipe, points, fit in self.fitted(runs):
            critical = critical_value(recipe, error_dof(fit), self.level)
            for name, side in (("low", -1), ("high", 1)):
                margins = critical[:, None] * fit["stderr"]
                for j, which, profile in profiles(recipe, points, fit):
                    threshold = profile.threshold(critical[which], self.level)
                    margins[which, j] = profile.limit(side, threshold)
                    deeper[problems[which]] |= profile.deeper
                    if "systematic_shifts" in fit:
                        systematic = np.sqrt(fit["cov_systematic"][which, j, j]) * critical[which]
                        margins[which, j] = np.hypot(margins[which, j], systematic)
                limits[name][problems] = fit["params"] + side * margins
            if recipe.ties:
                ends = (limits[name][problems] for name in LIMITS)
                limits["low"][problems], limits["high"][problems] = through_ties(
                    recipe, fit["params"], *ends
                )
        is_open = np.isinf(limits["low"] - limits["high"]).any(axis=1)
        lacking = any_along_last(np.isnan(limits["low"][:, self.recipe.tied]))
        lacking &= ~any_along_last(np.isnan(limits["low"][:, self.recipe.free]))
        return Answer(limits, {DEEPER: deeper, _NO_PROFILE_OF_TIE: lacking, OPEN: is_open})


def through_ties(recipe: Recipe, best: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """A parameter that follows one other ranges over what it is within that one's limits."""
    for j in recipe.tied:
        sources = [k for k in untied_sources(recipe.ties, [j]) if k in recipe.free]
        if len(sources) > 1:
            low[:, j] = high[:, j] = np.nan
        elif sources:
            (k,), params = sources, np.repeat(best[:, None], _POINTS_ALONG_TIE, axis=1)
            ends = low[:, k], high[:, k]
            between = np.linspace(*ends, _POINTS_ALONG_TIE - 3, axis=1)  # NaN if an end is open.
            params[..., k] = np.column_stack([*ends, best[:, k], between])
            values = with_tied_values(recipe.ties, params)[..., j]
            values[np.isnan(ends).any(axis=0)] = np.nan
            low[:, j], high[:, j] = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    return low, high


@dataclass(frozen=True)
class ProfileCurve(PostFitStatistic):
    """Δχ² on both sides of one parameter's best value, out to its limits at 99.7%."""

    held: int
    title = "Profile"

    @property
    def fields(self) -> Mapping[str, Field]:
        return {
            "value": Field("value of the parameter", axes=("point",)),
            "delta_chi2": Field("rise in chi-square", axes=("point",)),
            "params": Field("refitted parameters", axes=("point", "param")),
        }

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        return {"point": range(2 * SIDE_POINTS + 1), **super().axes}

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        fields, j = blank_fields(self, len(runs)), self.held
        deeper, shares = np.zeros(len(runs), np.bool_), np.linspace(-1, 1, 2 * SIDE_POINTS + 1)
        for problems, recipe, points, fit in self.fitted(runs):
            critical = critical_value(recipe, error_dof(fit), OUTER_LEVEL)
            stderr = np.sqrt(fit["cov_random"][:, j, j])
            # A parabola, unless it is profiled below.
            distances = np.where(np.isfinite(stderr), critical, np.nan)[:, None] * shares
            factor = total_cov_factor(recipe.model, fit)[:, : len(recipe.model.names)]
            tangent = linear_combination(factor, factor[..., j] / stderr[:, None])
            params = fit["params"][:, None] + distances[..., None] * tangent[:, None]
            rises = distances**2
            for _, which, profile in profiles(recipe, points, fit, among=[j]):
                for side in (-1, 1):
                    profile.restart()
                    reach = profile.limit(side, critical[which]) / profile.stderr
                    reach = np.where(np.isinf(reach), OPEN_REACH * critical[which], reach)
                    outward = side * shares > 0
                    distances[np.ix_(which, outward)] = reach[:, None] * shares[outward]
                params[which], rises[which] = profile.path(distances[which])
                deeper[problems[which]] |= profile.deeper
            fields["value"][problems] = fit["params"][:, j, None] + distances * stderr[:, None]
            fields["delta_chi2"][problems] = rises
            fields["params"][problems] = with_tied_values(recipe.ties, params)
        lacking = runs.per_problem["converged"] & np.isnan(fields["value"][:, 0])
        return Answer(fields, {DEEPER: deeper, "the parameter has no finite error": lacking})


def profiles(
    recipe: Recipe,
    points: Points,
    fit: Mapping[str, Array],
    hold_weights: bool = False,
    among: Sequence[int] | None = None,
) -> Iterator[tuple[int, Bools, "Profile"]]:
    """For each parameter whose χ² may not be a parabola, the problems that have a profile."""
    model, noise, factor = recipe.model, recipe.noise, fit["cov_factor"]
    # Unlike "params", these are finite even for a term that is not.
    best = np.where(np.isnan(fit["params"]), _as_params(model, points), fit["params"])
    factor = model.to_params(points.centre, factor)
    points = with_every_bound(recipe, points, best)
    weights = (np.sqrt(error_dof(fit) / fit["dof"]) if "error_dof" in fit else 1) / fit["scale"]
    sigma = noise.sigma(model, points, points.start, model.values(points, points.start))
    objective_of = noise.least_squares if hold_weights else noise.objective
    objective = objective_of(model, points, recipe.free, sigma, weights[:, None]).forgiving()
    if objective.is_linear:
        return
    factor = np.where(determined(factor, fit["rank"]), factor, 0)
    for j in among or recipe.free:
        which = (fit["stderr"][:, j] > 0) & np.isfinite(fit["stderr"][:, j])
        if which.any():
            yield j, which, Profile(recipe, objective.take(which), j, factor[which])


class Profile:
    """χ² with one parameter held and the others refitted, under the best fit's weights.

    The objective may be a deviance instead.

    Distances from the best fit are in standard errors.
    """

    def __init__(self, recipe: Recipe, objective: Objective, held: int, factor: Floats) -> None:
        self.recipe, self.objective, self.held = recipe, objective, held
        self.best = np.array(objective.points.start)
        self.stderr = norm(factor[..., held])
        self.tangent = np.einsum("pkm,pk->pm", factor, factor[..., held] / self.stderr[:, None])
        self.factor, self.lowest = factor, _chi2(objective, self.best)
        self.deeper = np.zeros(len(self.best), np.bool_)
        self.reached = self.best.copy()  # The parameters behind the latest rise.
        self.restart()

    def restart(self) -> None:
        """Go on from the best fit, and not from the last point that was reached."""
        self.last, self.last_distance = self.best.copy(), np.zeros(len(self.best))

    def rise(self, which: Bools, distance: Floats) -> Floats:
        """Δχ² at a signed distance; infinite where the model is undefined."""
        objective, j = self.objective.take(which), self.held
        points, last = objective.points, self.last[which]
        value = self.best[which, j] + distance * self.stderr[which]
        onward = last + (distance - self.last_distance[which])[:, None] * self.tangent[which]
        starts = np.array([onward, last, self.best[which]])
        starts[..., j] = value
        starts = np.clip(starts, points.low, points.high)
        misfits = np.array([_chi2(objective, start) for start in starts])
        start = starts[misfits.argmin(axis=0), np.arange(len(value))]
        if may_reach_zero(self.recipe) and (impossible := np.isinf(misfits.min(axis=0))).any():
            problems = np.flatnonzero(which)[impossible]
            start[impossible] = self._with_possible_counts(problems, start[impossible])

        held = objective.with_free(tuple(k for k in objective.free if k != j), start)
        solution = solve(self.recipe, held, start[:, held.free])
        squares = Objective(held.model, held.points, held.free, held.weights)
        if plain := confirm(squares, solution, same_chi2=type(held) is Objective).plain:
            self.objective = changed(self.objective, model=plain)
            self.lowest = _chi2(self.objective, self.best)
            return self.rise(which, distance)
        rise = np.fmin(solution.chi2, misfits.min(axis=0)) - self.lowest[which]
        refitted, moved = (
            held.expand(solution.coefficients),
            np.flatnonzero(which)[solution.converged],
        )
        self.reached[which] = np.where(np.isfinite(solution.chi2)[:, None], refitted, start)
        self.last[moved] = refitted[solution.converged]
        self.last_distance[moved] = distance[solution.converged]
        self.deeper[which] |= rise < -0.01
        return rise

    def path(self, distances: Floats) -> tuple[Floats, Floats]:
        """All the parameters, and Δχ², at signed distances that are indexed (problem, point)."""
        params, rises = np.repeat(self.best[:, None], distances.shape[1], axis=1), 0 * distances
        for side in (-1, 1):
            self.restart()
            for outward in np.argsort(side * distances, axis=1).T:
                distance = pick(distances, outward)
                if (which := side * distance > 0).any():
                    rises[which, outward[which]] = self.rise(which, distance[which])
                    params[which, outward[which]] = self.reached[which]
        return params, rises

    def _with_possible_counts(self, problems: Ints, start: Floats) -> Floats:
        """Move the other parameters until the most impossible count is as far on the other side."""
        model, points = self.objective.model, self.objective.points.take(problems)
        factor, tangent = self.factor[problems], self.tangent[problems]
        others_cov = factor.mT @ factor - tangent[:, None] * tangent[..., None]
        others_cov[:, self.held] = others_cov[..., self.held] = 0
        for _ in range(_MOST_LIFTS):
            expected = model.values(points, start)
            worst = rarer_count(points, expected).argmin(axis=1)
            excess = pick(expected - np.clip(expected, 0, points.trials), worst)
            gradient = pick(model.gradient(points, start), worst[:, None])
            direction = project(others_cov, gradient)
            step = -2 * direction * (excess / inner(direction, gradient))[:, None]
            start = np.clip(start + np.where(np.isfinite(step), step, 0), points.low, points.high)
        return start

    def threshold(self, critical: Floats, level: float) -> Floats:
        """The root of the Δχ² at a limit: `critical`, unless empty points hold the parameter.

        Their deviance is twice the counts that they expect, whose exact limit is further out.
        """
        if not may_reach_zero(self.recipe):
            return critical
        model, points, j = self.objective.model, self.objective.points, self.held
        gains = np.abs(model.gradient(points, self.best)[:, j]) * self.stderr[:, None]
        empty = points.used & (rarer_count(points, model.values(points, self.best)) < gains)
        stopped = (self.best[:, j] == points.low[:, j]) | (self.best[:, j] == points.high[:, j])
        stopped &= np.sum(gains, axis=1, where=empty) > _NOTICEABLE_COUNT
        exact = np.sqrt(-2 * np.log((1 - level) / 2))
        return np.where(stopped, np.maximum(critical, exact), critical)

    def limit(self, side: int, critical: Floats) -> Floats:
        """How far the parameter goes to one side before χ² has risen by `critical` squared."""

        def excess(which: Bools, distance: Floats) -> Floats:
            return np.sqrt(np.maximum(self.rise(which, side * distance), 0)) - critical[which]

        points = self.objective.points
        bound = (points.high if side > 0 else points.low)[:, self.held]
        room = np.abs(bound - self.best[:, self.held]) / self.stderr
        near, below = np.zeros(critical.size), -critical
        far, above = near.copy(), below.copy()
        to_zero = -side * self.best[:, self.held, None] / self.stderr[:, None]
        cautious = np.where(to_zero > 0, to_zero * _TOWARDS_ZERO, np.inf)
        stops = np.sort(np.concatenate([critical[:, None] * _MULTIPLES, cautious], axis=1), axis=1)
        for stop in stops.T:
            going = (above < 0) & (far < room) & (stop < np.inf)
            if going.any():
                near[going], below[going] = far[going], above[going]
                far[going] = np.minimum(stop, room)[going]
                above[going] = excess(going, far[going])
        distance = bracketed_root(excess, (near, far), (below, above), 1e-8 * far, 1e-9)
        return np.where(above < 0, room, distance) * self.stderr


def _as_params(model: Model, points: Points) -> Floats:
    return model.to_params(points.centre, points.start[:, None])[:, 0]


def _chi2(objective: Objective, coefficients: Floats) -> Floats:
    residuals = objective.target - objective.values(coefficients[:, objective.free])
    return np.nan_to_num(inner(residuals, residuals), nan=np.inf, posinf=np.inf)
