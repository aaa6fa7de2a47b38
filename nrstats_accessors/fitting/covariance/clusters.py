"""Sandwich errors for points that may be correlated within clusters."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.fitting.causes import FEW_CLUSTERS
from nrstats_accessors.fitting.covariance.correction import DEFICIT
from nrstats_accessors.fitting.covariance.sandwich import (
    CANCELLED,
    NO_REFITS,
    Meat,
    Parts,
    Sandwich,
    root_of,
)
from nrstats_accessors.fitting.covariance.support import effective_count
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last, norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.fitting.householder import FULL_LEVERAGE
from nrstats_accessors.kernels.runtime import Array, Floats

# Satterthwaite's count is itself noisy. In simulations, twice it spares large panels a false alarm.
_LEEWAY = 2
_NO_REFITS = f"{NO_REFITS} To draw whole clusters, fit on .nr.bootstrap(cluster=...)."


class _Clusters:
    """Each problem's clusters, which have `numbers` from 0."""

    def __init__(self, labels: Array, points: Points, parts: Parts) -> None:
        order = np.argsort(labels, axis=1)
        changes = np.diff(np.take_along_axis(labels, order, axis=1), prepend=np.nan) != 0
        self.numbers = np.empty(labels.shape, np.int64)
        np.put_along_axis(self.numbers, order, np.cumsum(changes, axis=1) - 1, axis=1)
        counts = np.count_nonzero(changes, axis=1)
        self.dof = np.where(counts > 1, counts - 1, np.nan)
        self._correction = counts / self.dof * (points.sizes - 1) / (points.sizes - parts.rank)
        self._shape, self._points, self._parts = (counts.size, counts.max()), points, parts
        self._places = (self.numbers + np.arange(counts.size)[:, None] * counts.max()).ravel()

    def totals(self, table: Floats) -> Floats:
        """From (problem, parameter, point) to (problem, parameter, cluster)."""
        size, rows = np.prod(self._shape), table.swapaxes(0, 1)
        sums = [np.bincount(self._places, row.ravel(), size).reshape(self._shape) for row in rows]
        return np.stack(sums, axis=1)

    def root(self) -> Floats:
        parts = self._parts
        pulls = self.totals(parts.gradient * (parts.weights * parts.residuals)[:, None])
        return root_of(parts.bread @ pulls * np.sqrt(self._correction)[:, None, None])

    def meat(self, recipe: Recipe) -> Meat:
        # Half of the variance is taken to be the clusters' own, and half the points'.
        parts, totals = self._parts, self.totals
        directions, basis = parts.directions(recipe, self._points), parts.basis()
        influences = directions @ basis
        count = effective_count(totals(influences) ** 2 + totals(influences**2))
        bias = self._correction[:, None] * (1 - 1 / count)

        # The residuals show nothing of the shift of a cluster that has a term of its own.
        shift = parts.weights * recipe.model.link_slope(self._points, self._points.start)
        shift = (shift / shift.max(axis=1, keepdims=True))[:, None]
        fitted = totals(basis * shift)
        is_hidden = np.square(fitted).sum(axis=1, keepdims=True) >= FULL_LEVERAGE * totals(shift**2)
        moved = np.abs(directions @ fitted) > CANCELLED
        bias[any_along_last(moved) & ~any_along_last(moved & ~is_hidden)] = 0
        return Meat(self.root(), self.dof, count - 1, bias)


@dataclass(frozen=True)
class Clustered(Sandwich):
    """The errors are NaN if there is one cluster."""

    note = "Errors are cluster sandwich errors."
    unsupported = FEW_CLUSTERS
    refusals = {**Sandwich.refusals, "bootstrap": _NO_REFITS}
    columns: ClassVar[tuple[str, ...]] = ("cluster",)

    def meat(self, recipe: Recipe, points: Points, parts: Parts) -> Meat:
        return _Clusters(points.others["cluster"], points, parts).meat(recipe)


@dataclass(frozen=True)
class TwoWayClustered(Clustered):
    """The sum of two cluster covariances, less that of the clusters which they have in common.

    That need not be positive definite, so its negative part is kept apart.
    """

    note = "Errors are two-way cluster sandwich errors."
    fields = {
        **Sandwich.fields,
        DEFICIT: Field("factor of the covariance's negative part", axes=("param", "param2")),
    }
    columns = ("cluster", "cluster1")

    def meat(self, recipe: Recipe, points: Points, parts: Parts) -> Meat:
        first, second = (_Clusters(points.others[name], points, parts) for name in self.columns)
        both = _Clusters(first.numbers * points.y.shape[1] + second.numbers, points, parts)
        one, other, common = first.meat(recipe), second.meat(recipe), both.root()
        total = one.root.mT @ one.root + other.root.mT @ other.root - common.mT @ common
        blank = np.where(np.isfinite(total).all(axis=(1, 2)), 1, np.nan)[:, None, None]
        values, vectors = np.linalg.eigh(np.nan_to_num(total * blank))
        # The largest come first, so that they lie within the rank.
        values, rows = values[:, ::-1, None], vectors.mT[:, ::-1] * blank
        # Where the three nearly cancel, what is left is noisier than any of them.
        directions = parts.directions(recipe, points)
        sizes = [np.square(norm(directions @ root.mT)) for root in (one.root, other.root, common)]
        noise = sizes[0] ** 2 / first.dof[:, None] + sizes[1] ** 2 / second.dof[:, None]
        left_dof = _LEEWAY * (sizes[0] + sizes[1] - sizes[2]) ** 2 / noise
        return Meat(
            root=np.sqrt(np.maximum(values, 0)) * rows,
            error_dof=np.minimum(one.error_dof, other.error_dof),
            real_dof=np.fmin(np.minimum(one.real_dof, other.real_dof), left_dof),
            bias=np.minimum(one.bias, other.bias),
            deficit=np.sqrt(np.maximum(-values, 0)) * rows,
        )
