"""Parameters of a model of counts that cannot fall below zero, although nothing bounds them."""

from dataclasses import replace

import numpy as np

from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.noise.counts import NEGLIGIBLE_COUNT
from nrstats_accessors.fitting.parameters import with_floors
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last, norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Bools, Floats

_SLIGHT = 0.1  # A parameter's effect on one point, as a share of its largest.
_UNSEEN_COUNTS = 3  # One draw in twenty about this mean is zero.
_STRAIGHT = 1e-3  # A bend, as a share of the change.


def may_reach_zero(recipe: Recipe) -> bool:
    """Whether the model is of counts, with no link to keep them above zero."""
    return recipe.noise.of_counts and recipe.model.link is None


def recentred(model: Model, points: Points, centre: Floats) -> Points:
    prior = points.prior
    if prior is not None and isinstance(model, Linear):
        prior = replace(prior, columns=model.conversion(centre - points.centre).mT @ prior.columns)
    return replace(points, centre=centre, prior=prior)


def about_origin(model: Model, points: Points, params: Floats) -> Points:
    """The same points, started at these parameters, which there are the coefficients too."""
    return replace(recentred(model, points, 0 * points.centre), start=params)


def background_slopes(recipe: Recipe, points: Points) -> Floats:
    """The counts that one unit of each background adds to a point, and NaN for other parameters.

    A background adds about the same to every point. Somewhere it is all that the model expects,
    to within a few counts in the whole problem, and no other parameter could make up for it. So
    it cannot be negative. The points must be `about_origin`.
    """
    model, params = recipe.model.forgiving(), points.start
    gradient = model.gradient(points, params)
    gradient = np.where(np.isin(range(params.shape[1]), recipe.free)[:, None], gradient, 0)
    largest = np.abs(gradient).max(axis=2)
    alone = np.count_nonzero(np.abs(gradient) > _SLIGHT * largest[..., None], axis=1) == 1
    found = gradient.min(axis=2) > _SLIGHT * largest
    for j in np.flatnonzero(found.any(axis=0)):
        rest = model.values(points, np.where(np.arange(params.shape[1]) == j, 0, params))
        added = params[:, j, None] * gradient[:, j]
        bend = norm(model.values(points, params) - rest - added)
        found[:, j] &= bend <= _STRAIGHT * norm(added) + NEGLIGIBLE_COUNT
        found[:, j] &= any_along_last(alone & is_nearly_empty(points, np.abs(rest)))
    return np.where(found, largest, np.nan)


def is_nearly_empty(points: Points, expected: Floats) -> Bools:
    """Whether as much at every point could well give no count at all."""
    return expected * points.sizes[:, None] < _UNSEEN_COUNTS


def with_every_bound(recipe: Recipe, points: Points, params: Floats) -> Points:
    """The points of a finished fit, about the origin, with any floors among their bounds."""
    points = about_origin(recipe.model, points, params)
    if not may_reach_zero(recipe):
        return points
    points = with_floors(points, recipe.model.nonnegative, params == 0)
    levels = background_slopes(recipe, points) * params
    # Where the solver had no floor, it leaves a background that has run out a little off zero.
    floors = np.where(levels < NEGLIGIBLE_COUNT, params, 0)
    low = np.where(np.isnan(levels), points.low, np.maximum(points.low, floors))
    return replace(points, low=low)
