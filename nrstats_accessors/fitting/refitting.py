"""Repeating a fit on resampled rows, or on new data drawn about the best fit."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..kernels.runtime import Array, Floats
from ..kernels.threads import spans, thread_map
from ..stats.runs import Runs
from ..stats.statistic import Answer, Field
from .counts import impossible_counts
from .estimation import estimate, parameters
from .intervals import LIMITS, Afterwards
from .points import Points
from .recipe import Recipe
from .stacks import combine
from .statistic import blank_fields

Sampler = Callable[[np.random.Generator, Floats, Floats], Any]
NOISES = ("gaussian", "uniform", "poisson", "binomial")

_VALUES_PER_PIECE = 2**15


@dataclass(frozen=True)
class Refits(Afterwards):
    """Each problem's `count` refits or, with a `level`, their central percentiles.

    `noise` None resamples the rows. A problem's random numbers follow from `key` and from its
    ``per_problem["number"]`` alone. `alone` says that the call has just one problem.
    """

    count: int
    key: int
    noise: str | Sampler | None
    level: float | None
    alone: bool

    @property
    def title(self) -> str:
        return "Bootstrap refits" if self.noise is None else "Monte Carlo refits"

    @property
    def fields(self) -> Mapping[str, Field]:
        if self.level is not None:
            return LIMITS
        return {
            "params": Field("refitted parameters", axes=("resample", "param")),
            "chi2": Field("chi-square", axes=("resample",)),
        }

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        return {"resample": range(self.count), **super().axes}

    @property
    def block_values(self) -> int:
        return max(_VALUES_PER_PIECE // self.count, 1)

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        fields = blank_fields(self, len(runs))
        failed = np.zeros(len(runs), np.int64)
        for problems, recipe, points, fits in self.fitted(runs):
            for i, problem in enumerate(problems):
                fit = {name: values[i] for name, values in fits.items()}
                params, chi2 = self._all_refits(recipe, _alone(points, i), fit)
                solved = ~np.isnan(chi2)
                failed[problem] = self.count - solved.sum()
                if self.level is None:
                    fields["params"][problem], fields["chi2"][problem] = params, chi2
                elif solved.any():
                    shares = (1 - self.level) / 2, (1 + self.level) / 2
                    low, high = np.quantile(params[solved], shares, axis=0)
                    known = ~np.isinf(fit["stderr"])
                    fields["low"][problem] = np.where(known, low, -np.inf)
                    fields["high"][problem] = np.where(known, high, np.inf)
        share = f"{failed.sum()} of {self.count}" if self.alone else "some"
        fate = "are NaN" if self.level is None else "were left out"
        return Answer(fields, {f"{share} refits failed and {fate}": failed > 0})

    def _all_refits(
        self, recipe: Recipe, points: Points, fit: Mapping[str, Array]
    ) -> tuple[Floats, Floats]:
        def piece(part: slice) -> tuple[Floats, Floats]:
            rng = np.random.default_rng([self.key, int(fit["number"]), part.start])
            copies = _copies(points, part.stop - part.start)
            if self.noise is None:
                copies = _resampled(copies, rng)
            else:
                copies = _simulated(recipe, copies, fit["scale"], self.noise, rng)
            if copies.prior is not None:  # A prior is a measurement too.
                target = copies.prior.target
                copies.prior = replace(copies.prior, target=rng.normal(target))
            return _refit(recipe, copies, fit, rng)

        pieces = thread_map(piece, spans(self.count, _VALUES_PER_PIECE // points.y.shape[1]))
        params, chi2 = zip(*pieces, strict=True)
        return np.concatenate(params), np.concatenate(chi2)


_ALONG_POINTS = ("x", "y", "sigma", "sigma_x", "trials")


def _alone(points: Points, problem: int) -> Points:
    """One problem, without its padding."""
    one = points.take(np.array([problem]))
    present = [name for name in _ALONG_POINTS if getattr(one, name) is not None]
    trimmed = {name: getattr(one, name)[..., : one.sizes[0]] for name in present}
    return replace(one, shifts=None, **trimmed)


def _copies(points: Points, count: int) -> Points:
    copies = points.take(np.zeros(count, np.int64))
    copies.x = np.broadcast_to(points.x, copies.x.shape)
    return copies


def _resampled(points: Points, rng: np.random.Generator) -> Points:
    rows = rng.integers(points.y.shape[1], size=points.y.shape)
    present = [name for name in _ALONG_POINTS if getattr(points, name) is not None]
    drawn = {name: np.moveaxis(getattr(points, name)[0][..., rows], -2, 0) for name in present}
    return replace(points, **drawn)


def _simulated(
    recipe: Recipe, points: Points, scale: Array, noise: str | Sampler, rng: np.random.Generator
) -> Points:
    first = points.take(np.array([0]))
    truth = np.broadcast_to(recipe.form.values(first, first.start), points.y.shape)
    sigma = scale * (recipe.spread(first, first.start) if recipe.counts else first.sigma)

    def unit_noise() -> Floats:
        if noise == "uniform":
            return rng.uniform(-np.sqrt(3), np.sqrt(3), truth.shape)
        return rng.standard_normal(truth.shape)

    if callable(noise):
        y = np.asarray(noise(rng, truth, np.broadcast_to(np.abs(sigma), truth.shape)), np.float64)
        if y.shape != truth.shape:
            raise ValueError(
                f"noise must return new data in the shape of its arguments, {truth.shape}, "
                f"but it returned shape {y.shape}."
            )
    elif noise == "poisson":
        y = rng.poisson(np.maximum(truth, 0)).astype(np.float64)
    elif noise == "binomial":
        assert points.trials is not None
        trials = np.rint(points.trials).astype(np.int64)
        y = rng.binomial(trials, np.clip(truth / points.trials, 0, 1)).astype(np.float64)
    elif points.correlation is not None:
        y = truth + sigma * (unit_noise() @ points.correlation.factor.T)
    else:
        y = truth + sigma * unit_noise()
    points = replace(points, y=y)
    if points.sigma_x is not None:
        points.x = points.x + (scale * points.sigma_x * unit_noise())[:, None]
    if points.prior is not None:
        points.prior = replace(points.prior, target=combine(points.prior.columns, points.start))
    return points


def _refit(
    recipe: Recipe, points: Points, fit: Mapping[str, Array], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    refit = estimate(recipe, points)
    solved = refit.converged & (refit.rank >= fit["rank"])
    if recipe.counts:
        solved &= ~impossible_counts(points, recipe.form.values(points, refit.coefficients))
    if "drifts" in fit:
        refit.coefficients += rng.standard_normal((len(points), len(fit["drifts"]))) @ fit["drifts"]
    params = np.where(solved[:, None], parameters(recipe, points, refit), np.nan)
    return params, np.where(solved, refit.chi2, np.nan)
