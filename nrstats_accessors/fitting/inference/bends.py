"""How far a profile of χ² is from its parabola, judged without any refit.

Along the line on which the profile sets out, the model's bend and the skewness of any counts say
how far χ² has really risen.
"""

from collections.abc import Sequence

import numpy as np

from nrstats_accessors.fitting.covariance.factors import determined
from nrstats_accessors.fitting.noise.counts import skewness
from nrstats_accessors.fitting.outputs import Outputs
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import inner, linear_combination, norm, project
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import EPSILON, Floats

_LEAST_CHANGE = 1e4 * EPSILON  # Of the model. Below it, rounding would pass for a bend.
# Flattening is noise, which makes limits too wide as often as too narrow. In simulations of weak
# peaks, counting this share of it keeps the misses to 8% and spares the strong ones.
_SHARE_OF_FLATTENING = 0.3


class Bends:
    """The model about its best fit. In the coordinates of a move, the covariance is one."""

    def __init__(self, recipe: Recipe, points: Points, fit: Outputs) -> None:
        model, noise, best = recipe.model.forgiving(), recipe.noise, points.start
        expected, scale = model.values(points, best), fit["scale"][:, None]
        sigma = noise.sigma(model, points, best, expected)
        self.recipe, self.fit = recipe, fit
        self._objective = noise.least_squares(model, points, recipe.free, sigma, 1 / scale)
        self._best = self._objective.among_free(best)
        self._values = self._objective.values(self._best)
        # A robust fit's outliers have no such say in its χ².
        self._residuals = (self._objective.target - self._values) * (recipe.loss is None)
        self._slopes = self._objective.derivatives(self._best, self._values).columns
        factor = np.where(determined(fit["cov_factor"], fit["rank"]), fit["cov_factor"], 0)
        self._factor = factor[..., recipe.free]
        self._of_params = model.to_params(points.centre, factor)
        self._skews = np.zeros(self._values.shape)
        if noise.of_counts:
            self._skews[:, : expected.shape[1]] = scale * skewness(expected, points.trials)

    def direction_of(self, j: int, given: Sequence[int] = ()) -> Floats:
        """The move of unit length that changes a parameter most, and not those that are `given`."""
        column = self._of_params[..., j]
        if given:
            basis = np.linalg.qr(np.nan_to_num(self._of_params[..., given])).Q.mT
            column = column - linear_combination(basis, project(basis, column))
        return column / norm(column)[:, None]

    def skewness(self) -> Floats:
        """That of each parameter's estimate, as far as it comes from skewed counts."""
        directions = self._of_params.mT / norm(self._of_params.mT)[..., None]
        straight = directions @ self._factor @ self._slopes
        squares = straight * straight
        return project(squares * straight, self._skews) / squares.sum(axis=2)

    def distance(self, move: Floats, held: Floats) -> Floats:
        """The root of the profile's rise in χ², where the covariance gives the move's length.

        `held` projects on the moves of the parameters whose profile it is.
        """
        length, straight = norm(move), self._straight(move)
        # This is one, unless the errors are not the curvature's, or other problems share in them.
        information = (inner(straight, straight) / length**2)[:, None]

        def as_move(change: Floats) -> Floats:
            return project(self._factor, project(self._slopes, change)) / information

        # The other parameters first make up for what they can of the bend.
        shift = as_move(self._bend(move))
        bend = self._bend(move - shift + linear_combination(held, shift))
        # A count's variance grows with its mean, which slows the rise on one side.
        shift = linear_combination(held, as_move(bend - self._skews * straight**2 / 3))
        along = inner(shift, move) / length**2
        # A bend across a region moves the truth out of it too.
        stretch = (1 + along) / np.hypot(1, norm(shift - along[:, None] * move) / length)
        # A bend towards the residuals flattens χ², which the covariance does not see.
        flattening = (
            _SHARE_OF_FLATTENING * 2 * inner(self._residuals, bend) / inner(straight, straight)
        )
        stretch = np.sqrt(np.maximum(stretch * np.abs(stretch) - flattening, 0))
        # Where the model is not defined, nothing speaks for the limit.
        stretch = np.where(np.isfinite(stretch), stretch, 0)
        return length * np.where(norm(straight) > _LEAST_CHANGE * norm(self._values), stretch, 1)

    def _straight(self, move: Floats) -> Floats:
        return linear_combination(self._slopes, linear_combination(self._factor, move))

    def _bend(self, move: Floats) -> Floats:
        """How far the whitened model is from its tangent, after as much of a move as is allowed."""
        step = np.nan_to_num(linear_combination(self._factor, move), posinf=0, neginf=0)
        moved = self._objective.within_limits(self._best + step)
        tangent = self._values + linear_combination(self._slopes, moved - self._best)
        return self._objective.values(moved) - tangent
