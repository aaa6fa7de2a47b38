"""Repeating a fit on resampled rows, or on new data drawn about the best fit."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrstats_accessors.engine.bootstrap.jackknife import MOST_SETS, acceleration
from nrstats_accessors.engine.bootstrap.limits import FELL_BACK, bootstrap_limits
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.fitting.inference.intervals import LIMITS
from nrstats_accessors.fitting.inference.post_fit import PostFitStatistic
from nrstats_accessors.fitting.models.ties import with_tied_values
from nrstats_accessors.fitting.noise.counts import Poisson
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import changed, linear_combination
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.routes.choice import route_for
from nrstats_accessors.fitting.routes.general import Fitting, blank_fields
from nrstats_accessors.kernels.runtime import Array, Bools, Floats
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map

Sampler = Callable[[np.random.Generator, Floats, Floats], Any]
NOISES = ("gaussian", "uniform", "poisson", "binomial")

_VALUES_PER_PIECE = 2**15
_PARTS_AT_ONCE = 6
_LEAST_DOF_FOR_ROWS, _LEAST_DOF_FOR_DRAWS = 23, 13
_TOO_NARROW = (
    'too few points for percentiles of refits, which cover too seldom (use method="covariance" or '
    '"profile")'
)


@dataclass(frozen=True)
class Refits(PostFitStatistic):
    """Each problem's `count` refits or, with a `level`, their central percentiles.

    `noise` None resamples the rows. A problem's random numbers follow from `key` and from its
    ``per_problem["number"]`` alone. `alone` says that the call has just one problem.
    `accelerated` turns the percentiles into BCa limits.
    """

    count: int
    key: int
    noise: str | Sampler | None
    level: float | None
    alone: bool
    accelerated: bool = False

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
        failed, fell_back = np.zeros(len(runs), np.int64), np.zeros(len(runs), np.bool_)
        for problems, recipe, points, fits in self.fitted(runs):
            route = route_for(replace(recipe, starts=None))
            for i, problem in enumerate(problems):
                fit = {name: values[i] for name, values in fits.items()}
                one = _alone(points, i)
                params, chi2 = self._all_refits(route, one, fit)
                solved = ~np.isnan(chi2)
                failed[problem] = self.count - solved.sum()
                if self.level is None:
                    fields["params"][problem], fields["chi2"][problem] = params, chi2
                elif solved.any():
                    skew = self._acceleration(route, one, fit) if self.accelerated else None
                    _, low, high, _, undefined = bootstrap_limits(
                        fit["params"], params.T, self.level, skew
                    )
                    known = ~np.isinf(fits["stderr"][i])
                    fell_back[problem] = (undefined & known).any()
                    fields["low"][problem] = np.where(known, low, -np.inf)
                    fields["high"][problem] = np.where(known, high, np.inf)
        share = f"{failed.sum()} of {self.count}" if self.alone else "some"
        fate = "are NaN" if self.level is None else "were left out"
        troubles = {f"{share} refits failed and {fate}": failed > 0}
        troubles[FELL_BACK.format("a parameter")] = fell_back
        if self.level is not None:
            troubles[_TOO_NARROW] = self._is_too_narrow(runs.per_problem)
        return Answer(fields, troubles)

    def _is_too_narrow(self, fit: Mapping[str, Array]) -> Bools:
        """Percentiles take the scatter that the fit has left for the true one."""
        if self.noise is not None and not self.recipe.noise.estimates_scale:
            return np.zeros(fit["n"].shape, np.bool_)
        few = fit["dof"] < (_LEAST_DOF_FOR_ROWS if self.noise is None else _LEAST_DOF_FOR_DRAWS)
        return fit["converged"] & few

    def _acceleration(self, route: Fitting, points: Points, fit: Mapping[str, Array]) -> Floats:
        """From refits without each row or, in a long series, without each of some random sets."""
        size = points.y.shape[1]
        each = -(-size // MOST_SETS)
        order = np.random.default_rng([self.key, int(fit["number"])]).permutation(size)
        sets = order[: size - size % each].reshape(-1, each)

        def piece(part: slice) -> Floats:
            kept = np.ones((part.stop - part.start, size), np.bool_)
            np.put_along_axis(kept, sets[part], False, axis=1)
            rows = np.nonzero(kept)[1].reshape(len(kept), -1)
            return _refit(route, points.copies(len(rows)).at_rows(rows), fit, None)[0]

        if size == 1:
            return np.full(len(route.recipe.model.names), np.nan)
        pieces = thread_map(piece, split_range(len(sets), max(_VALUES_PER_PIECE // size, 1)))
        return acceleration((np.concatenate(pieces).T, np.array([len(sets)])))[:, 0]

    def _all_refits(
        self, route: Fitting, points: Points, fit: Mapping[str, Array]
    ) -> tuple[Floats, Floats]:
        size, seed = points.y.shape[1], [self.key, int(fit["number"])]

        def piece(parts: list[slice]) -> tuple[Floats, Floats]:
            streams = [(np.random.default_rng([*seed, p.start]), p.stop - p.start) for p in parts]
            copies, rng = points.copies(parts[-1].stop - parts[0].start), streams[0][0]
            if self.noise is None:
                rows = [own.integers(size, size=(count, size)) for own, count in streams]
                copies = copies.at_rows(np.concatenate(rows))
            else:
                copies = _simulated(route.recipe, copies, fit["scale"], self.noise, rng)
            if copies.prior is not None:  # A prior is a measurement too.
                copies.prior = replace(copies.prior, target=rng.normal(copies.prior.target))
            return _refit(route, copies, fit, rng)

        # Each part has its own random stream. If only rows are drawn, several are fitted at once.
        parts = split_range(self.count, _VALUES_PER_PIECE // size)
        only_rows = self.noise is None and points.prior is None and "systematic_shifts" not in fit
        groups = split_range(len(parts), _PARTS_AT_ONCE if only_rows else 1)
        pieces = thread_map(piece, [parts[group] for group in groups])
        params, chi2 = zip(*pieces, strict=True)
        return np.concatenate(params), np.concatenate(chi2)


def _alone(points: Points, problem: int) -> Points:
    """One problem, without its padding."""
    one = points.take(np.array([problem]))
    trimmed = one.at_rows(np.arange(one.sizes[0])[None])
    return replace(trimmed, whole=None) if one.whole is None else trimmed


def _simulated(
    recipe: Recipe, points: Points, scale: Array, kind: str | Sampler, rng: np.random.Generator
) -> Points:
    first = points.take(np.array([0]))
    expected = recipe.model.values(first, first.start)
    truth = np.broadcast_to(expected, points.y.shape)

    def unit_noise() -> Floats:
        if kind == "uniform":
            return scale * rng.uniform(-np.sqrt(3), np.sqrt(3), truth.shape)
        return scale * rng.standard_normal(truth.shape)

    if callable(kind):
        sigma = np.abs(scale * recipe.noise.y_sigma(first, expected))
        y = np.asarray(kind(rng, truth, np.broadcast_to(sigma, truth.shape)), np.float64)
        if y.shape != truth.shape:
            raise ValueError(
                f"noise must return new data in the shape of its arguments, {truth.shape}, "
                f"but it returned shape {y.shape}."
            )
    else:
        y = (Poisson() if kind == "poisson" else recipe.noise).draw_y(
            rng, points, truth, unit_noise
        )
    points = recipe.noise.draw_x(changed(points, y=y), unit_noise)
    if points.prior is not None:
        target = linear_combination(points.prior.columns, points.start)
        points.prior = replace(points.prior, target=target)
    return points


def _refit(
    route: Fitting, points: Points, fit: Mapping[str, Array], rng: np.random.Generator | None
) -> tuple[Floats, Floats]:
    refit = route.refit(points)
    params, solved = refit["params"], refit["converged"] & (refit["rank"] >= fit["rank"])
    if "systematic_shifts" in fit and rng is not None:
        shifts = route.recipe.model.to_params(points.centre[:1], fit["systematic_shifts"][None])[0]
        params = params + rng.standard_normal((len(points), len(shifts))) @ shifts
    if route.recipe.ties:
        params = with_tied_values(route.recipe.ties, params)
    return np.where(solved[:, None], params, np.nan), np.where(solved, refit["chi2"], np.nan)
