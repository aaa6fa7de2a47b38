"""Fits of counts whose best parameters lie at an edge, where a plain descent cannot settle."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nrstats_accessors.fitting.covariance.factors import cov_factor_of, determined
from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.estimation import estimate
from nrstats_accessors.fitting.floors import (
    about_origin,
    background_slopes,
    is_nearly_empty,
    recentred,
)
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.noise.counts import NEGLIGIBLE_COUNT, rarer_count
from nrstats_accessors.fitting.outputs import Outputs
from nrstats_accessors.fitting.parameters import with_floors
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last, linear_combination
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.fitting.solvers.svd_least_squares import solve_linear
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints

Outcome = tuple[Bools, PointsEstimate] | None  # The problems that were tried again, and their fits.
Attempt = Callable[[Recipe, Points, PointsEstimate], Outcome]

_MOVED = 1e-6  # A change in a point's sum of terms that is more than rounding.
_CERTAIN = 40  # A further sum of terms that leaves less than rounding of an expected count.


def estimate_to_edges(recipe: Recipe, points: Points) -> PointsEstimate:
    """As `estimate`, but an expected count may stop at zero, and a term may go to infinity."""
    fit = estimate(recipe, points)
    if not recipe.noise.of_counts:
        return fit
    if recipe.model.link:
        return _retried(_without_separated_points, recipe, points, fit, ~fit.converged)
    nearly_empty = any_along_last(is_nearly_empty(points, fit.expected))
    fit = _retried(_with_backgrounds_floored, recipe, points, fit, ~fit.converged | nearly_empty)
    if isinstance(recipe.model, Linear) and recipe.model.has_centre(recipe.free):
        failed = ~fit.converged | any_along_last(fit.expected < -NEGLIGIBLE_COUNT)
        fit = _retried(_about_the_emptiest_point, recipe, points, fit, failed)
    return fit


def _retried(
    attempt: Attempt, recipe: Recipe, points: Points, fit: PointsEstimate, suspects: Bools
) -> PointsEstimate:
    if suspects.any() and (found := attempt(recipe, points.take(suspects), fit.take(suspects))):
        tried, again = found
        solved = np.flatnonzero(suspects)[tried][again.converged]
        return fit.merged(solved, again.take(again.converged))
    return fit


def _with_backgrounds_floored(recipe: Recipe, points: Points, fit: PointsEstimate) -> Outcome:
    """Empty points pull a background down to where there is no likelihood, and a descent stalls."""
    points = about_origin(recipe.model, points, fit.params)
    slopes = background_slopes(recipe, points)
    sunk = (slopes * fit.params < NEGLIGIBLE_COUNT) & (fit.params != points.low)
    floored = (sunk | ~fit.converged[:, None]) & ~np.isnan(slopes)
    if not (tried := any_along_last(floored)).any():
        return None
    points = with_floors(points, recipe.free, floored)
    one_count_each = np.clip(1 / slopes, points.low, points.high)
    points.start, points.other_starts = np.where(floored, one_count_each, fit.params), None
    return tried, estimate(recipe, points.take(tried))


def _about_the_emptiest_point(recipe: Recipe, points: Points, fit: PointsEstimate) -> Outcome:
    """About that centre, the first coefficient is the count that must not fall below zero."""
    model = recipe.model
    assert isinstance(model, Linear)
    emptiest = points.at_rows(fit.expected.argmin(axis=1)[:, None])
    points = recentred(model, points, model.centre(emptiest, recipe.free))
    points = with_floors(points, (0,), np.array(True))
    points.start = np.where(np.isin(range(len(model.names)), recipe.free), 0, points.start)
    points.start[:, 0] = np.mean(points.y, axis=1, where=points.used)
    return np.ones(len(points), np.bool_), estimate(recipe, points)


def _without_separated_points(recipe: Recipe, points: Points, fit: PointsEstimate) -> Outcome:
    """Terms that go to infinity fit some points exactly, and the others determine the rest."""
    model = recipe.model
    assert isinstance(model, Linear)
    certain = rarer_count(points, fit.expected) < NEGLIGIBLE_COUNT
    unseen, _ = null_space_of_terms(recipe, points, points.used & ~certain)
    runaway = linear_combination(np.linalg.pinv(unseen) @ unseen, fit.coefficients)
    moves = linear_combination(model.design(points), runaway)
    separated = points.used & (np.abs(moves) > _MOVED)
    # The likelihood rises for ever only if each point that moves goes towards its own outcome.
    can_rise = model.link == "logit" and points.y == points.trials
    towards = np.where(moves > 0, can_rise, points.y == 0)
    tried = any_along_last(separated) & ~any_along_last(separated & ~towards)
    tried &= any_along_last(points.used & ~separated)
    if not tried.any():
        return None
    points, separated = points.take(tried), separated[tried]
    rest = estimate(recipe, _only(points, points.used & ~separated))
    undetermined = Outputs(recipe, vars(rest)).undetermined
    rest.converged &= ~undetermined[:, recipe.free].all(axis=1)
    rest.params = np.where(undetermined, np.nan, rest.params)
    # The coefficients stay finite, so that the fit still has values.
    before = np.abs(linear_combination(model.design(points), rest.coefficients))
    reach = np.max((_CERTAIN + before) / np.abs(moves[tried]), 1, where=separated, initial=0)
    rest.coefficients = rest.coefficients + reach[:, None] * runaway[tried]
    rest.expected = model.values(points, rest.coefficients)
    return tried, rest


def null_space_of_terms(recipe: Recipe, points: Points, kept: Bools) -> tuple[Floats, Ints]:
    """Rows that span the coefficients which no kept point or prior sees, and the others' rank."""
    assert isinstance(recipe.model, Linear)
    objective = Objective(recipe.model.unlinked(), points, recipe.free, kept.astype(np.float64))
    qr = solve_linear(objective, recipe.rcond).qr
    factor, rank, _ = cov_factor_of(objective, qr, recipe.rcond)
    return np.nan_to_num(np.where(determined(factor, rank), 0, factor)), rank


def _only(points: Points, kept: Bools) -> Points:
    sizes = np.count_nonzero(kept, axis=1)
    places = np.minimum(np.arange(sizes.max()), sizes[:, None] - 1)
    rows = np.take_along_axis(np.argsort(~kept, axis=1, kind="stable"), places, axis=1)
    return replace(points.at_rows(rows), sizes=sizes)
