"""Sandwich errors, which take the variance of each point or cluster from its own residuals."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.statistic import Answer
from nrstats_accessors.fitting.causes import NO_SANDWICH
from nrstats_accessors.fitting.covariance.correction import Correction
from nrstats_accessors.fitting.covariance.factors import determined
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last, any_in_problem
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.kernels.runtime import Array, Floats, Ints

_FULL_LEVERAGE = 1 - 1e-10
_NO_REFITS = (
    "These refits would take the points as alike and independent, which the sandwich errors do "
    "not. Use the covariance, or pass monte_carlo a function as noise."
)


@dataclass(frozen=True)
class Sandwich(Correction):
    """Replaces the factor F of a least-squares covariance by R·F, where RᵀR is the meat."""

    refusals = {
        "profile": "A profile of χ² would ignore the sandwich errors. Use conf_int().",
        "monte_carlo": _NO_REFITS,
    }

    def correct(self, recipe: Recipe, points: Points, fit: Mapping[str, Array]) -> Answer:
        seen, scale = determined(fit["cov_factor"], fit["rank"]), fit["scale"][:, None]
        bread = np.where(seen, fit["cov_factor"], 0)
        weights = points.used / (points.sigma * np.where(scale > 0, scale, 1))
        basis = (
            bread[..., recipe.free] @ recipe.model.gradient(points, points.start)[:, recipe.free]
        )
        basis *= weights[:, None]  # Its rows are now orthonormal.
        residuals = (points.y - recipe.model.values(points, points.start)) * weights
        scores, error_dof = self.scores(points, basis, residuals, fit["rank"])
        meat = QR.of(scores, scores[:, 0], 0.0)
        factor = np.where(any_along_last(bread.mT)[:, None], meat.design.mT @ bread, 0)
        fields = {"cov_factor": np.where(seen, factor, fit["cov_factor"]), "error_dof": error_dof}
        return Answer(fields, {NO_SANDWICH: (fit["dof"] > 0) & any_in_problem(np.isnan(factor))})

    @abstractmethod
    def scores(
        self, points: Points, basis: Floats, residuals: Floats, rank: Ints
    ) -> tuple[Floats, Floats]:
        """Independent columns whose outer products add up to the meat, and the errors' freedom."""


@dataclass(frozen=True)
class HC3(Sandwich):
    """The errors are NaN if a point has leverage 1."""

    note = "Errors are HC3 sandwich errors."

    def scores(
        self, points: Points, basis: Floats, residuals: Floats, rank: Ints
    ) -> tuple[Floats, Floats]:
        leverage = np.einsum("pkn,pkn->pn", basis, basis)
        leverage[leverage >= _FULL_LEVERAGE] = np.nan
        basis *= (residuals / (1 - leverage))[:, None]
        return basis, (points.sizes - rank).astype(np.float64)


@dataclass(frozen=True)
class Clustered(Sandwich):
    """The errors are NaN if there is one cluster."""

    note = "Errors are cluster sandwich errors."
    refusals = {**Sandwich.refusals, "bootstrap": _NO_REFITS}
    columns = ("cluster",)

    def scores(
        self, points: Points, basis: Floats, residuals: Floats, rank: Ints
    ) -> tuple[Floats, Floats]:
        cluster = points.others["cluster"]
        order = np.argsort(cluster, axis=1)
        changes = np.diff(np.take_along_axis(cluster, order, axis=1), prepend=np.nan) != 0
        numbers = np.empty(cluster.shape, np.int64)
        np.put_along_axis(numbers, order, np.cumsum(changes, axis=1) - 1, axis=1)
        counts = np.count_nonzero(changes, axis=1)
        shape = counts.size, counts.max()
        places = (numbers + np.arange(shape[0])[:, None] * shape[1]).ravel()
        totals = [
            np.bincount(places, (row * residuals).ravel(), np.prod(shape)).reshape(shape)
            for row in basis.swapaxes(0, 1)
        ]
        error_dof = np.where(counts > 1, counts - 1, np.nan)
        correction = counts / error_dof * (points.sizes - 1) / (points.sizes - rank)
        return np.stack(totals, axis=1) * np.sqrt(correction)[:, None, None], error_dof
