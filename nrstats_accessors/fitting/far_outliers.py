"""Pulling in readings so far out that the others would vanish in their rounding.

A far point has the same pull on a robust fit wherever it lies, for as long as it stays far.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import changed
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Floats

Part = tuple[Recipe, Points]

_FIRST_REACH = 1e6  # From the median of y, in interquartile ranges.
_FAR = 1e3  # From the fit, in standard deviations.


def resisting_far_outliers(
    fit: Callable[[Sequence[Part]], list[PointsEstimate]], parts: Sequence[Part]
) -> list[PointsEstimate]:
    """A point that the fit comes near to was no outlier, so it is let out further."""
    reaches = [np.full(len(points), _FIRST_REACH) for _, points in parts]
    while True:
        near = [
            _pulled_in(points, reach) for (_, points), reach in zip(parts, reaches, strict=True)
        ]
        fits = fit([(recipe, changed(p, y=y)) for (recipe, p), y in zip(parts, near, strict=True)])
        settled = True
        for (recipe, points), y, found, reach in zip(parts, near, fits, reaches, strict=True):
            if not (moved := (y != points.y) & points.used).any():
                continue
            sigma = recipe.noise.sigma(recipe.model, points, found.coefficients, found.expected)
            left, whole = ((each - found.expected) / np.abs(sigma) for each in (y, points.y))
            found.chi2 = found.chi2 + np.sum(whole**2 - left**2, axis=1, where=moved)
            far = left * np.sign(points.y - y) > _FAR * found.scale[:, None]
            reached = (moved & ~(far & found.converged[:, None])).any(axis=1)
            reach[reached] **= 2
            settled &= not reached.any()
        if settled:
            return fits


def _pulled_in(points: Points, reach: Floats) -> Floats:
    ordered = np.sort(np.where(points.used, points.y, np.inf), axis=1)
    places = (points.sizes[:, None] - 1) * np.arange(1, 4) // 4
    low, median, high = np.take_along_axis(ordered, places, axis=1).T
    distance = reach * np.where(high > low, high - low, np.abs(median))
    distance[~(distance > 0)] = np.inf
    return np.clip(points.y, (median - distance)[:, None], (median + distance)[:, None])
