"""Sandwich errors, which take the variance of each point or cluster from its own residuals."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrstats_accessors.engine.statistic import Answer
from nrstats_accessors.fitting.causes import NO_SANDWICH
from nrstats_accessors.fitting.covariance.correction import Correction
from nrstats_accessors.fitting.covariance.factors import determined
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last, any_in_problem, is_broadcast
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.factorisations import QR, registers_for
from nrstats_accessors.kernels.fitting.householder import factor_hc3_scores
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, contiguous

_NO_REFITS = (
    "These refits would take the points as alike and independent, which the sandwich errors do "
    "not. Use the covariance, or pass monte_carlo a function as noise."
)


class Parts(NamedTuple):
    """The `bread` makes the weighted gradient orthonormal. The residuals are weighted already."""

    gradient: Floats
    bread: Floats
    weights: Floats
    residuals: Floats
    rank: Ints


def parts_of(recipe: Recipe, points: Points, fit: Mapping[str, Array]) -> Parts:
    bread = np.where(determined(fit["cov_factor"], fit["rank"]), fit["cov_factor"], 0)
    scale = fit["scale"][:, None]
    weights = points.used / (points.sigma * np.where(scale > 0, scale, 1))
    residuals = (points.y - recipe.model.values(points, points.start)) * weights
    gradient = recipe.model.gradient(points, points.start)
    if recipe.fixed:  # They have no error, even where their derivative is not finite.
        gradient = np.where(np.isin(range(bread.shape[1]), recipe.fixed)[:, None], 0, gradient)
    return Parts(gradient, bread, weights, residuals, fit["rank"])


@dataclass(frozen=True)
class Sandwich(Correction):
    """Replaces the factor F of a least-squares covariance by R·F, where RᵀR is the meat."""

    refusals = {
        "profile": "A profile of χ² would ignore the sandwich errors. Use conf_int().",
        "monte_carlo": _NO_REFITS,
    }

    def correct(self, recipe: Recipe, points: Points, fit: Mapping[str, Array]) -> Answer:
        seen, parts = determined(fit["cov_factor"], fit["rank"]), parts_of(recipe, points, fit)
        bread, (meat, error_dof) = parts.bread, self.meat(points, parts)
        factor = np.where(any_along_last(bread.mT)[:, None], meat.design.mT @ bread, 0)
        fields = {"cov_factor": np.where(seen, factor, fit["cov_factor"]), "error_dof": error_dof}
        return Answer(fields, {NO_SANDWICH: (fit["dof"] > 0) & any_in_problem(np.isnan(factor))})

    @abstractmethod
    def meat(self, points: Points, parts: Parts) -> tuple[QR, Floats]:
        """The factorisation of the independent scores, and the errors' degrees of freedom."""


@dataclass(frozen=True)
class HC3(Sandwich):
    """The errors are NaN if a point has leverage 1."""

    note = "Errors are HC3 sandwich errors."

    def meat(self, points: Points, parts: Parts) -> tuple[QR, Floats]:
        count, size, width = parts.gradient.shape
        columns = contiguous(parts.gradient[:1] if is_broadcast(parts.gradient) else parts.gradient)
        factors, block = np.zeros((count, size + 3, size)), registers_for(size + 1, width)
        bread, weights, residuals = map(contiguous, (parts.bread, parts.weights, parts.residuals))
        factor_hc3_scores(columns, bread, weights, residuals, block, factors)
        return QR.unpacked(factors), (points.sizes - parts.rank).astype(np.float64)


@dataclass(frozen=True)
class Clustered(Sandwich):
    """The errors are NaN if there is one cluster."""

    note = "Errors are cluster sandwich errors."
    refusals = {**Sandwich.refusals, "bootstrap": _NO_REFITS}
    columns = ("cluster",)

    def meat(self, points: Points, parts: Parts) -> tuple[QR, Floats]:
        cluster = points.others["cluster"]
        order = np.argsort(cluster, axis=1)
        changes = np.diff(np.take_along_axis(cluster, order, axis=1), prepend=np.nan) != 0
        numbers = np.empty(cluster.shape, np.int64)
        np.put_along_axis(numbers, order, np.cumsum(changes, axis=1) - 1, axis=1)
        counts = np.count_nonzero(changes, axis=1)
        shape = counts.size, counts.max()
        places = (numbers + np.arange(shape[0])[:, None] * shape[1]).ravel()
        totals = [
            np.bincount(
                places, (row * parts.weights * parts.residuals).ravel(), np.prod(shape)
            ).reshape(shape)
            for row in parts.gradient.swapaxes(0, 1)
        ]
        error_dof = np.where(counts > 1, counts - 1, np.nan)
        correction = counts / error_dof * (points.sizes - 1) / (points.sizes - parts.rank)
        scores = parts.bread @ np.stack(totals, axis=1) * np.sqrt(correction)[:, None, None]
        return QR.of(scores, scores[:, 0], 0.0), error_dof
