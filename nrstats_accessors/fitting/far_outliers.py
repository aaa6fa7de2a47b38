"""Second opinions on a robust fit that an outlier may have misled.

The other readings can vanish in a far outlier's rounding, and a curve can be drawn to a spike. An
outlier has the same pull wherever it lies, for as long as ψ is the same there. So such points are
pulled in for another fit. They may be signal after all, so the fit that explains more is kept.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.losses import OUTLIER, capped_misfits
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.parameters import complete_start
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last, changed
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Bools, Floats

Part = tuple[Recipe, Points]
FitParts = Callable[[Sequence[Part]], list[PointsEstimate]]

# In interquartile ranges of y: what is too far from the median, and a spike above its neighbours.
_TOO_FAR, _SPIKE = 1e6, 10.0
_FIRST_REACH = 10.0  # How far a pulled-in point is let out at first, in the same unit.
_MOST_ADDED_MISFIT = 0.5  # A point that a fit leaves as an outlier adds 1.
_NEIGHBOURS = np.arange(-2, 3)
_SAME_PULL = 1e-4
_LARGEST_Z = 1e100


class _Suspects(NamedTuple):
    """Points that are to be pulled towards an `anchor`, to within some number of `spread`."""

    flags: Bools
    anchor: Floats
    spread: Floats


def resisting_far_outliers(fit: FitParts, parts: Sequence[Part]) -> list[PointsEstimate]:
    best = fit(parts)
    found = [_suspects(*part, first) for part, first in zip(parts, best, strict=True)]
    for suspects in zip(*found, strict=True):
        if any(np.count_nonzero(each.flags) for each in suspects):
            best = _better(parts, best, _fit_pulled_in(fit, parts, suspects), suspects)
    return best


def _suspects(recipe: Recipe, points: Points, fit: PointsEstimate) -> tuple[_Suspects, _Suspects]:
    """The points that are too far from the median, and the spikes that may have misled the fit."""
    ordered = np.sort(np.where(points.used, points.y, np.inf), axis=1)
    places = (points.sizes[:, None] - 1) * np.arange(1, 4) // 4
    low, median, high = np.take_along_axis(ordered, places, axis=1).T[..., None]
    spread = np.where(high > low, high - low, np.abs(median))
    distances = np.where(points.used & (spread > 0), np.abs(points.y - median) / spread, 0)
    far, local = distances > _TOO_FAR, median
    spikes = (distances > _SPIKE) & (isinstance(recipe.model, Curve) and recipe.model.is_along_x)
    if np.count_nonzero(spikes):
        local = _running_median(points)
        heights = np.abs(points.y - local)
        spikes &= heights > _SPIKE * spread
        ignored = (np.abs(fit.expected - local) < heights / 2) & fit.converged[:, None]
        if not points.unstarted:  # A search can be led astray by a spike that it then ignores.
            spikes &= any_along_last(spikes & (far | ~ignored))[:, None]
    return _Suspects(far, median, spread), _Suspects(spikes, local, spread)


def _running_median(points: Points) -> Floats:
    order = np.argsort(np.where(points.used, points.x[:, 0], np.inf), axis=1, kind="stable")
    ranks, last = np.argsort(order, axis=1), points.sizes[:, None] - 1
    in_order = np.take_along_axis(points.y, order, axis=1)
    mirrored = (np.maximum(last - np.abs(last - np.abs(ranks + k)), 0) for k in _NEIGHBOURS)
    return np.median([np.take_along_axis(in_order, each, axis=1) for each in mirrored], axis=0)


def _fit_pulled_in(
    fit: FitParts, parts: Sequence[Part], suspects: Sequence[_Suspects]
) -> list[PointsEstimate]:
    """Fit with the suspects at their anchors, and then ever further out.

    It ends when each has the same ψ where it stands as at its true place.
    """
    reaches = [np.zeros(len(points)) for _, points in parts]
    fits: Sequence[PointsEstimate | None] = [None] * len(parts)
    while True:
        pulled = list(map(_pulled_in, parts, suspects, reaches, fits))
        fits, settled = fit(pulled), True
        for (recipe, points), (_, near), found, reach in zip(
            parts, pulled, fits, reaches, strict=True
        ):
            assert recipe.loss is not None
            sigma = recipe.noise.sigma(recipe.model, points, found.coefficients, found.expected)
            residuals = (np.array([near.y, points.y]) - found.expected) / sigma
            moved = near.y != points.y
            found.chi2 = found.chi2 + np.sum(residuals[1] ** 2 - residuals[0] ** 2, 1, where=moved)
            z = np.clip(residuals / found.scale[:, None], -_LARGEST_Z, _LARGEST_Z)
            pulls = z * recipe.loss.weight(z)
            alike = (np.abs(pulls[1] - pulls[0]) < _SAME_PULL) & (np.abs(z[0]) > OUTLIER)
            let_out = any_along_last(moved & ~(alike & found.converged[:, None]))
            reach[let_out] = np.maximum(reach[let_out] ** 2, _FIRST_REACH)
            settled &= not let_out.any()
        if settled:
            return fits


def _pulled_in(part: Part, suspects: _Suspects, reach: Floats, last: PointsEstimate | None) -> Part:
    """A curve starts from the `last` fit, or else from guesses that see the new points."""
    recipe, points = part
    distance, offsets = reach[:, None] * suspects.spread, points.y - suspects.anchor
    moved = suspects.flags & (np.abs(offsets) > distance)
    y = np.where(moved, suspects.anchor + np.copysign(distance, offsets), points.y)
    near = changed(points, y=y)
    if isinstance(recipe.model, Curve) and last is not None:
        near.start = np.where(last.converged[:, None], last.coefficients, points.start)
        near.unstarted, near.other_starts = (), None
    elif isinstance(recipe.model, Curve) and points.unstarted:
        complete_start(recipe.model, near)
    return recipe, near


def _better(
    parts: Sequence[Part],
    old: list[PointsEstimate],
    new: list[PointsEstimate],
    suspects: Sequence[_Suspects],
) -> list[PointsEstimate]:
    """The new fits, unless they explain fewer points. A joint fit is judged as a whole."""
    added = []
    for (recipe, points), *both in zip(parts, old, new, strict=True):
        sigma = recipe.noise.first_sigma(points)
        expected = [np.where(fit.converged[:, None], fit.expected, np.nan) for fit in both]
        before, after = capped_misfits(points.y / sigma, expected / sigma, points)
        added.append(after - before)
    if parts[0][0].shared:
        return new if sum(map(np.sum, added)) < _MOST_ADDED_MISFIT else old
    as_good = (added[0] < _MOST_ADDED_MISFIT) & new[0].converged
    replaced = as_good & any_along_last(suspects[0].flags)
    return [old[0].merged(replaced, new[0].take(replaced))]
