"""A start for the shared parameters, from separate fits of a few of the problems."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nrstats_accessors.fitting.covariance.classical import Classical
from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.estimation import estimate
from nrstats_accessors.fitting.far_outliers import Part
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.noise.errors_in_x import ErrorsInX
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import changed, norm, power_of_two
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Floats

_MOST_PARTS, _SAMPLED, _CANDIDATES = 4, 16, 6


def shared_start(parts: Sequence[Part], low: Floats, high: Floats) -> Floats:
    """What was given or else, of the separate fits and their median, the best for all of them.

    The median alone would fail where separate fits differ in sign, or in the order of terms.
    """
    recipe, first = parts[0]
    starts = np.concatenate([points.start[:, recipe.shared] for _, points in parts])
    usual = np.clip(np.nanquantile(starts, 0.5, axis=0, method="lower"), low, high)
    unknown = np.isin(recipe.shared, first.unstarted) | (recipe.starts not in (None, 1))
    unknown |= first.other_starts is not None and not first.unstarted
    if isinstance(recipe.model, Linear):  # Only errors in x make its start matter.
        unknown[:] = isinstance(recipe.noise, ErrorsInX)
    if not unknown.any():
        return usual
    spaced = [parts[k] for k in _spaced(len(parts), _MOST_PARTS)]
    sample = [(r, p.take(_spaced(len(p), _SAMPLED // len(spaced)))) for r, p in spaced]
    fits = [estimate(replace(r, shared=()), points) for r, points in sample]
    found = np.concatenate([fit.coefficients[fit.converged][:, recipe.shared] for fit in fits])
    if not len(found):
        return usual
    candidates = [np.median(found, axis=0), *found[_spaced(len(found), _CANDIDATES)]]
    trials = np.clip(np.where(unknown, candidates, usual), low, high)
    if (np.abs(found - trials[0])[:, unknown] < 0.2 * np.abs(trials[0, unknown])).all():
        return trials[0]
    misfit, unit = np.zeros(len(trials)), common_unit(sample)
    for own, points in sample:
        copies = points.take(np.tile(np.arange(len(points)), len(trials)))
        fit = with_shared_held(own, copies, np.repeat(trials, len(points), axis=0))
        residuals = (copies.y - fit.expected) * copies.used / own.noise.first_sigma(copies)
        chi2 = np.where(fit.converged, norm(residuals / unit) ** 2, np.nan).reshape(len(trials), -1)
        worst = np.nan_to_num(np.fmax.reduce(chi2, axis=0))
        misfit += np.where(np.isnan(chi2), 2 * worst, chi2).sum(axis=1)
    return trials[misfit.argmin()]


def common_unit(parts: Sequence[Part]) -> float:
    """About the size of the largest y in standard deviations, which keeps squares in range."""
    return max(power_of_two(p.y / recipe.noise.first_sigma(p)).max() for recipe, p in parts)


def with_shared_held(recipe: Recipe, points: Points, values: Floats) -> PointsEstimate:
    """The separate fits, from their usual starts, with the shared parameters at these values."""
    start = np.array(points.start)
    start[:, recipe.shared] = values
    # Priors and losses need a scale, for which one problem alone may have too few points.
    held = replace(recipe.with_shared_fixed(), loss=None, covariance=Classical(), priors=())
    return estimate(held, changed(points, start=start, prior=None))


def _spaced(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, most).round().astype(np.int64))
