"""Sandwich errors, which take the variance of the data from the residuals themselves."""

import functools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.errors import listing
from nrstats_accessors.fitting.causes import NEGATIVE_VARIANCE, NO_SANDWICH, naming
from nrstats_accessors.fitting.covariance.correction import (
    DEFICIT,
    SUPPORT,
    UNKNOWN_ERRORS,
    Correction,
)
from nrstats_accessors.fitting.covariance.factors import determined, net_errors
from nrstats_accessors.fitting.covariance.support import is_unsupported
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last, any_in_problem, norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.rounding import is_exact
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints

CANCELLED = 1e-7  # An error this far below the classical one is what rounding left of zero.
NO_REFITS = (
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

    def basis(self) -> Floats:
        """Orthonormal rows that span the weighted gradient."""
        return (self.bread @ self.gradient) * self.weights[:, None]

    def scores(self) -> Floats:
        """Each point's pull along each row of the basis."""
        return self.basis() * self.residuals[:, None]

    def directions(self, recipe: Recipe, points: Points) -> Floats:
        """How a unit along each row of the basis moves each parameter, in its standard errors."""
        directions = recipe.model.to_params(points.centre, self.bread).mT
        return directions / norm(directions)[..., None]


def parts_of(recipe: Recipe, points: Points, fit: Mapping[str, Array]) -> Parts:
    model, best, scale = recipe.model, points.start, fit["scale"][:, None]
    bread = np.where(determined(fit["cov_factor"], fit["rank"]), fit["cov_factor"], 0)
    expected, gradient = model.values(points, best), model.gradient(points, best)
    sigma = recipe.noise.sigma(model, points, best, expected)
    weights = points.used / (sigma * np.where(scale > 0, scale, 1))
    if recipe.fixed:  # They have no error, even where their derivative is not finite.
        gradient = np.where(np.isin(range(bread.shape[1]), recipe.fixed)[:, None], 0, gradient)
    return Parts(gradient, bread, weights, (points.y - expected) * weights, fit["rank"])


def root_of(scores: Floats) -> Floats:
    """A square R such that RᵀR sums the products of these independent scores."""
    return QR.of(scores, scores[:, 0], 0.0).design.mT


class Meat(NamedTuple):
    """The covariance of the scores is RᵀR - DᵀD, for its `root` R and any `deficit` D.

    For each parameter, the variance of the scores has about `real_dof`, and is expected to
    be `bias` times the true one. It is `unknown` if they say nothing of it.
    """

    root: Floats
    error_dof: Floats
    real_dof: Floats
    bias: Floats | float = 1.0
    unknown: Bools | bool = False
    deficit: Floats | None = None


@dataclass(frozen=True)
class Sandwich(Correction):
    """Replaces the factor F of a least-squares covariance by R·F, where RᵀR is the meat."""

    unsupported: ClassVar[str]  # The cause, for parameters whose errors rest on too little.

    fields = {
        **Correction.fields,
        UNKNOWN_ERRORS: Field("1 for a NaN error", axes=("param",)),
        SUPPORT: Field("degrees of freedom that each error really has", axes=("param",)),
    }
    refusals = {
        "profile": "A profile of χ² would ignore the sandwich errors. Use conf_int().",
        "monte_carlo": NO_REFITS,
    }

    def correct(self, recipe: Recipe, points: Points, fit: Mapping[str, Array]) -> Answer:
        seen, parts = determined(fit["cov_factor"], fit["rank"]), parts_of(recipe, points, fit)
        bread, meat, fields = parts.bread, self.meat(recipe, points, parts), {}
        factor = np.where(any_along_last(bread.mT)[:, None], meat.root @ bread, 0)
        stderr = norm(recipe.model.to_params(points.centre, factor).mT)
        judged = np.isfinite(fit["stderr"]) & (fit["stderr"] > 0) & ~is_exact(recipe, fit)[:, None]
        negative = np.zeros(judged.shape, np.bool_)
        if meat.deficit is not None:
            fields[DEFICIT] = meat.deficit @ bread
            net = net_errors(stderr, recipe.model.to_params(points.centre, fields[DEFICIT]))
            negative, stderr = judged & np.isnan(net) & ~np.isnan(stderr), net
        # The scores cancel where the fit has a term for each cluster that a parameter rests on.
        unknown = judged & (meat.unknown | ~(stderr > CANCELLED * fit["stderr"]))
        factor[(unknown == judged).all(axis=1) & unknown.any(axis=1)] = np.nan
        fields |= {
            "cov_factor": np.where(seen, factor, fit["cov_factor"]),
            "error_dof": meat.error_dof,
            UNKNOWN_ERRORS: unknown.astype(np.float64),
            SUPPORT: np.fmin(meat.real_dof, meat.error_dof[:, None]),
        }
        weak = is_unsupported(fit["params"] / stderr, meat.error_dof, meat.real_dof, meat.bias)
        weak &= judged & ~unknown
        is_negative = any_along_last(negative)
        has_nan = any_along_last(unknown) | any_in_problem(np.isnan(factor))
        troubles = {
            NEGATIVE_VARIANCE: is_negative,
            NO_SANDWICH: (fit["dof"] > 0) & has_nan,
            self.unsupported: any_along_last(weak),
        }
        # A problem is reported under one cause, which must then tell of both.
        for also, chosen in (("", ~is_negative), (f"{NEGATIVE_VARIANCE}; ", is_negative)):
            message = functools.partial(self._unsupported_message, also)
            troubles |= naming(message, recipe.model.names, weak & chosen[:, None])
        return Answer(fields, troubles)

    def _unsupported_message(self, also: str, names: Sequence[str]) -> str:
        return f"{also}for {listing(names)}, {self.unsupported}"

    @abstractmethod
    def meat(self, recipe: Recipe, points: Points, parts: Parts) -> Meat: ...
