"""Sandwich errors for independent points whose scatter differs."""

import functools
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.causes import FEW_FOR_HC1, FEW_FOR_HC3
from nrstats_accessors.fitting.covariance.sandwich import CANCELLED, Meat, Parts, Sandwich, root_of
from nrstats_accessors.fitting.covariance.support import effective_count
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last, is_broadcast, project
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.factorisations import QR, registers_for
from nrstats_accessors.kernels.fitting.householder import FULL_LEVERAGE, factor_hc3_scores
from nrstats_accessors.kernels.runtime import Bools, Floats, contiguous

_HARMLESS_LEVERAGE = 0.04  # Below it, every error rests on 25 points or more.


class Influences:
    """Each point's `leverage`, and its `shares` in the variance of each parameter."""

    def __init__(self, recipe: Recipe, points: Points, parts: Parts) -> None:
        basis = parts.basis()
        self.directions = parts.directions(recipe, points)
        self.shares = np.square(self.directions @ basis)
        self.leverage = np.square(basis).sum(axis=1)

    @property
    def unknown(self) -> Bools:
        """The parameters that depend on a point of leverage 1, which has no residual."""
        is_full = self.leverage[:, None] >= FULL_LEVERAGE
        return any_along_last(is_full & (self.shares > CANCELLED**2))

    @functools.cached_property
    def count(self) -> Floats:
        """How many points each error rests on."""
        left = np.where(self.leverage >= FULL_LEVERAGE, 1, 1 - self.leverage)
        return effective_count(self.shares / left[:, None])

    @property
    def shrinkage(self) -> Floats:
        """The share of each variance that the residuals show, since the fit follows its points."""
        return project(self.shares, 1 - self.leverage)


@dataclass(frozen=True)
class HC1(Sandwich):
    """The squared residuals as they are, and then a factor n/(n - rank)."""

    note = "Errors are HC1 sandwich errors."
    unsupported = FEW_FOR_HC1

    def meat(self, recipe: Recipe, points: Points, parts: Parts) -> Meat:
        error_dof = (points.sizes - parts.rank).astype(np.float64)
        correction = (points.sizes / error_dof)[:, None]
        root = root_of(parts.scores()) * np.sqrt(correction)[..., None]
        influences = Influences(recipe, points, parts)
        bias, count = correction * influences.shrinkage, influences.count
        if recipe.noise.of_counts:  # Rare events carry the error, however many points there are.
            events = np.sum(parts.weights**-2, axis=1, where=points.used)
            count = np.minimum(count, (events / parts.rank)[:, None])
        return Meat(root, error_dof, count - 1, bias, influences.unknown)


@dataclass(frozen=True)
class HC3(Sandwich):
    """Each residual is divided by 1 less its leverage."""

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
            alike = is_broadcast(points.sigma) and not recipe.noise.follows_fit
            if alike and is_broadcast(parts.gradient) and points.used.all():
                examples = examples[:1]  # One design speaks for all.
            own = Parts._make(values[examples] for values in parts)
            influences = Influences(recipe, points.take(examples), own)
            unknown[uneven], count[uneven] = influences.unknown, influences.count
        error_dof = (points.sizes - parts.rank).astype(np.float64)
        return Meat(QR.unpacked(factors).design.mT, error_dof, count - 1, unknown=unknown)
