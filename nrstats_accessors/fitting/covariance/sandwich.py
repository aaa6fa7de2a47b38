"""Sandwich errors, which take the variance of each point or cluster from its own residuals."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.errors import listing
from nrstats_accessors.fitting.causes import FEW_CLUSTERS, FEW_FOR_HC3, NO_SANDWICH, naming
from nrstats_accessors.fitting.covariance.correction import UNKNOWN_ERRORS, Correction
from nrstats_accessors.fitting.covariance.factors import determined
from nrstats_accessors.fitting.covariance.support import effective_count, is_unsupported
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import (
    any_along_last,
    any_in_problem,
    is_broadcast,
    norm,
)
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.rounding import is_exact
from nrstats_accessors.fitting.solvers.factorisations import QR, registers_for
from nrstats_accessors.kernels.fitting.householder import FULL_LEVERAGE, factor_hc3_scores
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, contiguous

_CANCELLED = 1e-7  # An error this far below the classical one is what rounding left of zero.
_HARMLESS_LEVERAGE = 0.04  # Below it, every error rests on 25 points or more.
_NO_REFITS = (
    "These refits would take the points as alike and independent, which the sandwich errors do "
    "not. Use the covariance, or pass monte_carlo a function as noise."
)
_NO_REFITS_OF_CLUSTERS = f"{_NO_REFITS} To draw whole clusters, fit on .nr.bootstrap(cluster=...)."


class Parts(NamedTuple):
    """The `bread` makes the weighted gradient orthonormal. The residuals are weighted already."""

    gradient: Floats
    bread: Floats
    weights: Floats
    residuals: Floats
    rank: Ints

    def basis(self) -> Floats:
        """Orthonormal rows that span the weighted gradient."""
        return (self.bread @ self.gradient) * self.weights[:, None]


def parts_of(recipe: Recipe, points: Points, fit: Mapping[str, Array]) -> Parts:
    bread = np.where(determined(fit["cov_factor"], fit["rank"]), fit["cov_factor"], 0)
    scale = fit["scale"][:, None]
    weights = points.used / (points.sigma * np.where(scale > 0, scale, 1))
    residuals = (points.y - recipe.model.values(points, points.start)) * weights
    gradient = recipe.model.gradient(points, points.start)
    if recipe.fixed:  # They have no error, even where their derivative is not finite.
        gradient = np.where(np.isin(range(bread.shape[1]), recipe.fixed)[:, None], 0, gradient)
    return Parts(gradient, bread, weights, residuals, fit["rank"])


def _directions(recipe: Recipe, points: Points, parts: Parts) -> Floats:
    """How a unit along each row of the basis moves each parameter, in its standard errors."""
    directions = recipe.model.to_params(points.centre, parts.bread).mT
    return directions / norm(directions)[..., None]


class Meat(NamedTuple):
    """The factorisation of the independent `scores`, and the errors' degrees of freedom.

    For each parameter, the variance of the scores has about `real_dof`, and is expected to
    be `bias` times the true one. It is `unknown` if they say nothing of it.
    """

    scores: QR
    error_dof: Floats
    real_dof: Floats
    bias: Floats | float
    unknown: Bools


@dataclass(frozen=True)
class Sandwich(Correction):
    """Replaces the factor F of a least-squares covariance by R·F, where RᵀR is the meat."""

    unsupported: ClassVar[str]  # The cause, for parameters whose errors rest on too little.

    fields = {**Correction.fields, UNKNOWN_ERRORS: Field("1 for a NaN error", axes=("param",))}
    refusals = {
        "profile": "A profile of χ² would ignore the sandwich errors. Use conf_int().",
        "monte_carlo": _NO_REFITS,
    }

    def correct(self, recipe: Recipe, points: Points, fit: Mapping[str, Array]) -> Answer:
        seen, parts = determined(fit["cov_factor"], fit["rank"]), parts_of(recipe, points, fit)
        bread, meat = parts.bread, self.meat(recipe, points, parts)
        factor = np.where(any_along_last(bread.mT)[:, None], meat.scores.design.mT @ bread, 0)
        stderr = norm(recipe.model.to_params(points.centre, factor).mT)
        judged = np.isfinite(fit["stderr"]) & (fit["stderr"] > 0) & ~is_exact(recipe, fit)[:, None]
        # The scores cancel where the fit has a term for each cluster that a parameter rests on.
        unknown = judged & (meat.unknown | ~(stderr > _CANCELLED * fit["stderr"]))
        factor[(unknown == judged).all(axis=1) & unknown.any(axis=1)] = np.nan
        fields = {
            "cov_factor": np.where(seen, factor, fit["cov_factor"]),
            "error_dof": meat.error_dof,
            UNKNOWN_ERRORS: unknown.astype(np.float64),
        }
        weak = is_unsupported(fit["params"] / stderr, meat.error_dof, meat.real_dof, meat.bias)
        weak &= judged & ~unknown
        has_nan = any_along_last(unknown) | any_in_problem(np.isnan(factor))
        troubles = {NO_SANDWICH: (fit["dof"] > 0) & has_nan, self.unsupported: any_along_last(weak)}
        troubles |= naming(self._unsupported_message, recipe.model.names, weak)
        return Answer(fields, troubles)

    def _unsupported_message(self, names: Sequence[str]) -> str:
        return f"for {listing(names)}, {self.unsupported}"

    @abstractmethod
    def meat(self, recipe: Recipe, points: Points, parts: Parts) -> Meat: ...


@dataclass(frozen=True)
class HC3(Sandwich):
    """An error is NaN if its parameter depends on a point of leverage 1."""

    note = "Errors are HC3 sandwich errors."
    unsupported = FEW_FOR_HC3

    def meat(self, recipe: Recipe, points: Points, parts: Parts) -> Meat:
        problems, size, width = parts.gradient.shape
        columns = contiguous(parts.gradient[:1] if is_broadcast(parts.gradient) else parts.gradient)
        factors, block = np.zeros((problems, size + 3, size)), registers_for(size + 1, width)
        bread, weights, residuals = map(contiguous, (parts.bread, parts.weights, parts.residuals))
        largest = np.zeros(problems)
        factor_hc3_scores(columns, bread, weights, residuals, block, factors, largest)

        count = np.full((problems, size), np.inf)
        unknown = np.zeros((problems, size), np.bool_)
        if (uneven := largest > _HARMLESS_LEVERAGE).any():
            examples = np.flatnonzero(uneven)
            if is_broadcast(parts.gradient) and is_broadcast(points.sigma) and points.used.all():
                examples = examples[:1]  # One design speaks for all.
            own = Parts._make(values[examples] for values in parts)
            basis = own.basis()
            squares = np.square(_directions(recipe, points.take(examples), own) @ basis)
            leverage = np.square(basis).sum(axis=1)
            is_full = leverage[:, None] >= FULL_LEVERAGE
            unknown[uneven] = any_along_last(is_full & (squares > _CANCELLED**2))
            count[uneven] = effective_count(squares / np.where(is_full, 1, 1 - leverage[:, None]))
        error_dof = (points.sizes - parts.rank).astype(np.float64)
        return Meat(QR.unpacked(factors), error_dof, count - 1, 1.0, unknown)


@dataclass(frozen=True)
class Clustered(Sandwich):
    """The errors are NaN if there is one cluster."""

    note = "Errors are cluster sandwich errors."
    unsupported = FEW_CLUSTERS
    refusals = {**Sandwich.refusals, "bootstrap": _NO_REFITS_OF_CLUSTERS}
    columns = ("cluster",)

    def meat(self, recipe: Recipe, points: Points, parts: Parts) -> Meat:
        cluster = points.others["cluster"]
        order = np.argsort(cluster, axis=1)
        changes = np.diff(np.take_along_axis(cluster, order, axis=1), prepend=np.nan) != 0
        numbers = np.empty(cluster.shape, np.int64)
        np.put_along_axis(numbers, order, np.cumsum(changes, axis=1) - 1, axis=1)
        counts = np.count_nonzero(changes, axis=1)
        shape = counts.size, counts.max()
        places = (numbers + np.arange(shape[0])[:, None] * shape[1]).ravel()

        def totals(table: Floats) -> Floats:
            """From (problem, parameter, point) to (problem, parameter, cluster)."""
            rows = table.swapaxes(0, 1)
            sums = [np.bincount(places, row.ravel(), np.prod(shape)).reshape(shape) for row in rows]
            return np.stack(sums, axis=1)

        error_dof = np.where(counts > 1, counts - 1, np.nan)
        correction = counts / error_dof * (points.sizes - 1) / (points.sizes - parts.rank)
        scores = parts.bread @ totals(parts.gradient * (parts.weights * parts.residuals)[:, None])
        scores *= np.sqrt(correction)[:, None, None]

        # Half of the variance is taken to be the clusters' own, and half the points'.
        directions, basis = _directions(recipe, points, parts), parts.basis()
        influences = directions @ basis
        count = effective_count(totals(influences) ** 2 + totals(influences**2))
        bias = correction[:, None] * (1 - 1 / count)

        # The residuals show nothing of the shift of a cluster that has a term of its own.
        shift = (parts.weights / parts.weights.max(axis=1, keepdims=True))[:, None]
        fitted = totals(basis * shift)
        is_hidden = np.square(fitted).sum(axis=1, keepdims=True) >= FULL_LEVERAGE * totals(shift**2)
        moved = np.abs(directions @ fitted) > _CANCELLED
        bias[any_along_last(moved) & ~any_along_last(moved & ~is_hidden)] = 0
        unknown = np.zeros(count.shape, np.bool_)
        return Meat(QR.of(scores, scores[:, 0], 0.0), error_dof, count - 1, bias, unknown)
