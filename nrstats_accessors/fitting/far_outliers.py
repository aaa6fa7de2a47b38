"""Pulling in readings so far out that the others would vanish in their rounding.

An outlier has the same pull on a robust fit wherever it lies, for as long as ψ is the same there.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.parameters import complete_start
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last, changed
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Floats

Part = tuple[Recipe, Points]

# From the median of y, in interquartile ranges: what is too far, and where it is put at first.
_TOO_FAR, _FIRST_REACH = 1e6, 10.0
_SAME_PULL = 1e-4
_LARGEST_Z = 1e100


def resisting_far_outliers(
    fit: Callable[[Sequence[Part]], list[PointsEstimate]], parts: Sequence[Part]
) -> list[PointsEstimate]:
    """A point that would pull otherwise from its true place is let out further, for another fit."""
    reaches = [np.full(len(points), _FIRST_REACH) for _, points in parts]
    while True:
        pulled = [_pulled_in(*part, reach) for part, reach in zip(parts, reaches, strict=True)]
        fits, settled = fit(pulled), True
        for (recipe, points), (_, near), found, reach in zip(
            parts, pulled, fits, reaches, strict=True
        ):
            if near is points:
                continue
            assert recipe.loss is not None
            sigma = recipe.noise.sigma(recipe.model, points, found.coefficients, found.expected)
            residuals = (np.array([near.y, points.y]) - found.expected) / sigma
            moved = (near.y != points.y) & points.used
            found.chi2 = found.chi2 + np.sum(residuals[1] ** 2 - residuals[0] ** 2, 1, where=moved)
            z = np.clip(residuals / found.scale[:, None], -_LARGEST_Z, _LARGEST_Z)
            pulls = z * recipe.loss.weight(z)
            alike = (np.abs(pulls[1] - pulls[0]) < _SAME_PULL) & found.converged[:, None]
            let_out = any_along_last(moved & ~alike)
            reach[let_out] **= 2
            settled &= not let_out.any()
        if settled:
            return fits


def _pulled_in(recipe: Recipe, points: Points, reach: Floats) -> Part:
    ordered = np.sort(np.where(points.used, points.y, np.inf), axis=1)
    places = (points.sizes[:, None] - 1) * np.arange(1, 4) // 4
    low, median, high = np.take_along_axis(ordered, places, axis=1).T[..., None]
    spread = np.where(high > low, high - low, np.abs(median))
    distance, offsets = reach[:, None] * spread, points.y - median
    far = (np.abs(offsets) > np.maximum(_TOO_FAR * spread, distance)) & (spread > 0)
    if not far.any():
        return recipe, points
    near = changed(points, y=np.where(far, median + np.copysign(distance, offsets), points.y))
    if isinstance(recipe.model, Curve) and points.unstarted:
        complete_start(recipe.model, near)
    return recipe, near
