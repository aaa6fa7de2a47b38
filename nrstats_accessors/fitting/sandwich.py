"""Sandwich errors, which take the variance of each point or cluster from its own residuals."""

import numpy as np

from nrstats_accessors.fitting.covariance import determined
from nrstats_accessors.fitting.estimation import Estimate
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import inner
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Floats

_FULL_LEVERAGE = 1 - 1e-10


def make_sandwich(recipe: Recipe, points: Points, fit: Estimate) -> None:
    """Replace the factor F of a least-squares covariance by R·F, where RᵀR is the meat.

    The errors are NaN if there is one cluster, or if HC3 meets a point of leverage 1.
    """
    seen = determined(fit.cov_factor, fit.rank)
    bread = np.where(seen, fit.cov_factor, 0)
    weights = points.used / points.sigma / np.where(fit.scale > 0, fit.scale, 1)[:, None]
    gradient = recipe.model.gradient(points, fit.coefficients)
    gradient[:, recipe.fixed] = 0
    basis = bread @ gradient * weights[:, None]  # Its rows are orthonormal.
    scores = basis * ((points.y - fit.expected) * weights)[:, None]
    if points.cluster is None:
        leverage = inner(basis.mT, basis.mT)
        scores /= np.where(leverage < _FULL_LEVERAGE, 1 - leverage, np.nan)[:, None]
        fit.error_dof = (points.sizes - fit.rank).astype(np.float64)
    else:
        scores, clusters = _by_cluster(scores, points.cluster)
        fit.error_dof = np.where(clusters > 1, clusters - 1, np.nan)
        correction = clusters / fit.error_dof * (points.sizes - 1) / (points.sizes - fit.rank)
        scores *= np.sqrt(correction)[:, None, None]
    usable = np.isfinite(scores).all(axis=(1, 2), keepdims=True)
    meat = np.asarray(np.linalg.qr(np.where(usable, scores, 0).mT, mode="r"))
    meat = np.pad(meat, ((0, 0), (0, bread.shape[1] - meat.shape[1]), (0, 0)))
    factor = np.where(usable | (bread == 0), meat @ bread, np.nan)
    fit.cov_factor = np.where(seen, factor, fit.cov_factor)


def _by_cluster(scores: Floats, cluster: Floats) -> tuple[Floats, Floats]:
    """The total score of each cluster, padded with zeros, and the number of clusters."""
    order = np.argsort(cluster, axis=1)
    changes = np.diff(np.take_along_axis(cluster, order, axis=1), prepend=np.nan) != 0
    numbers = np.empty(cluster.shape, np.int64)
    np.put_along_axis(numbers, order, np.cumsum(changes, axis=1) - 1, axis=1)
    counts = np.count_nonzero(changes, axis=1)
    places = (numbers + np.arange(len(counts))[:, None] * counts.max()).ravel()
    totals = [
        np.bincount(places, row.ravel(), counts.size * counts.max()).reshape(counts.size, -1)
        for row in scores.swapaxes(0, 1)
    ]
    return np.stack(totals, axis=1), counts.astype(np.float64)
