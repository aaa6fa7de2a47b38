"""The errors of a fit that a bound or an expected count of zero has stopped.

The curvature of χ² says nothing about them: χ² is still falling there, and a count that is
expected to be zero would seem to have no error at all.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Wrapper
from nrstats_accessors.fitting.causes import AT_BOUND
from nrstats_accessors.fitting.covariance.factors import cov_factor_of, determined
from nrstats_accessors.fitting.exclusions import refusal
from nrstats_accessors.fitting.floors import with_every_bound
from nrstats_accessors.fitting.inference.intervals import critical_value
from nrstats_accessors.fitting.inference.profiles import profiles
from nrstats_accessors.fitting.noise.counts import rarer_count
from nrstats_accessors.fitting.outputs import Outputs, error_dof
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.preparing import prepare
from nrstats_accessors.fitting.problem_arrays import norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.kernels.runtime import Array, Bools, Floats

_LEVEL, _NORMAL_QUANTILE = 0.95, 1.96
_PASSES = 10  # Each halves the logarithm of the factor by which the variances are too large.


@dataclass(frozen=True)
class AtBounds(Wrapper):
    """It comes after any correction, which needs the errors that the curvature gave."""

    recipe: Recipe

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        return with_errors_at_bounds(self.recipe, runs, self.inner.compute(runs))


def with_errors_at_bounds(recipe: Recipe, runs: Runs, answer: Answer) -> Answer:
    if AT_BOUND not in answer.troubles:
        return answer
    fields = answer.fields
    wanted = answer.troubles[AT_BOUND] & fields["converged"]
    runs = replace(runs, per_problem={**runs.per_problem, **fields})
    cov_factor = np.array(fields["cov_factor"])
    for problems, own, points in prepare(recipe, runs, wanted):
        fit = {name: values[problems] for name, values in fields.items()}
        if own.noise.of_counts and not (own.shared or own.covariance.reads_residuals):
            fit["cov_factor"] = _with_empty_points_raised(own, points, fit)
        cov_factor[problems] = _following_profiles(own, points, fit)
    return Answer(fields | {"cov_factor": cov_factor}, answer.troubles)


def _with_empty_points_raised(recipe: Recipe, points: Points, fit: Mapping[str, Array]) -> Floats:
    """The covariance factor if no count is taken to expect less than its own margin of error.

    As in Wilson's interval, an empty point then has the variance that it would have at its limit.
    """
    model, noise, best, scale = recipe.model, recipe.noise, points.start, fit["scale"][:, None]
    expected, gradient = model.values(points, best), model.gradient(points, best)
    sigma, rarer = noise.sigma(model, points, best, expected), rarer_count(points, expected)
    most = np.inf if points.trials is None else points.trials / 2
    margin = np.full(expected.shape, _NORMAL_QUANTILE**2)
    for _ in range(_PASSES):
        raised = noise.y_sigma(points, np.clip(margin, rarer, most))
        objective = noise.least_squares(
            model, points, recipe.free, np.maximum(sigma, raised), 1 / scale
        )
        free = objective.among_free(best)
        found = objective.derivatives(free, objective.values(free))
        qr = QR.of(found.columns, objective.target, found.errors)
        factor, rank, _ = cov_factor_of(objective, qr, recipe.rcond)
        errors = np.where(determined(factor, rank), factor, 0) @ gradient
        margin = _NORMAL_QUANTILE * norm(errors.mT) / scale
    return np.where((rank == fit["rank"])[:, None, None], factor, fit["cov_factor"])


def _following_profiles(recipe: Recipe, points: Points, fit: Mapping[str, Array]) -> Floats:
    """The covariance factor with which the 95% interval of each stopped parameter is its profile's.

    The other parameters follow those as they did before, and keep the rest of their errors.
    """
    params, factor = fit["params"], fit["cov_factor"]
    bounded, stderr = with_every_bound(recipe, points, params), Outputs(recipe, fit)["stderr"]
    sides = np.where(params == bounded.low, 1, np.where(params == bounded.high, -1, 0))
    stopped = (sides != 0) & (stderr > 0) & (stderr < np.inf)
    if refusal(recipe, "profile"):
        return np.where(stopped[:, None], np.nan, factor)
    if recipe.noise.of_counts and recipe.noise.needs_reweighting:
        return factor  # Its profile would hold the weights of the empty points too.
    growth = np.ones(params.shape)
    for j in recipe.free:
        for side in (-1, 1):
            if (chosen := stopped[:, j] & (sides[:, j] == side)).any():
                own = Outputs(recipe, {name: values[chosen] for name, values in fit.items()})
                growth[chosen, j] = _growth(recipe, points.take(chosen), own, j, side)
    stretched = _stretched(recipe, points, fit, stopped, np.where(np.isfinite(growth), growth, 1))
    return np.where(np.isfinite(growth)[:, None], stretched, growth[:, None])


def _growth(recipe: Recipe, points: Points, fit: Outputs, held: int, side: int) -> Floats:
    """How many times further the profile reaches than the symmetric interval."""
    critical = critical_value(recipe, error_dof(fit), _LEVEL)
    ((_, _, profile),) = profiles(recipe, points, fit, among=[held])
    return profile.limit(side, profile.threshold(critical, _LEVEL)) / critical / profile.stderr


def _stretched(
    recipe: Recipe, points: Points, fit: Mapping[str, Array], stopped: Bools, growth: Floats
) -> Floats:
    factor = fit["cov_factor"]
    seen = np.where(determined(factor, fit["rank"]), factor, 0)
    of_params = recipe.model.to_params(points.centre, seen)
    directions = np.where(stopped[:, None], of_params / norm(of_params.mT)[:, None], 0)
    responses = np.linalg.pinv(np.nan_to_num(directions)) @ seen
    return factor + (directions * (growth - 1)[:, None]) @ responses
