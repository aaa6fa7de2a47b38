"""Errors in the predictors, which add (∂f/∂x)²σx² to the variance of each residual."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nrstats_accessors.engine.checks import check_sigma
from nrstats_accessors.engine.runs import Columns
from nrstats_accessors.engine.statistic import NO_VARIATION
from nrstats_accessors.fitting.causes import BIASED, UNBOUNDED, Troubles
from nrstats_accessors.fitting.covariance.factors import determined
from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.losses import OUTLIER
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.noise.base import Noise, UnitNoise
from nrstats_accessors.fitting.noise.gaussian import Gaussian
from nrstats_accessors.fitting.points import Points, x_error_names
from nrstats_accessors.fitting.problem_arrays import (
    any_along_last,
    any_in_problem,
    changed,
    linear_combination,
    norm,
    project,
)
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.kernels.runtime import Bools, Floats

_STRAIGHT = 1e-9  # A bend, as a share of the rise over the same step, that is only rounding.
_MOST_BIAS = 0.5  # In standard errors.
_MOST_SHIFT = 0.3  # As a share of the spread of x. It shrinks a slope's error by 4%.


@dataclass(frozen=True)
class ErrorsInX(Noise):
    """On top of the noise `of_y`. χ² is minimised exactly if the model is `straight` in x."""

    of_y: Noise = Gaussian()
    straight: bool = False

    follows_fit = True

    @property
    def distribution(self) -> str:
        return self.of_y.distribution

    @property
    def needs_reweighting(self) -> bool:
        return not self.straight

    @property
    def refusals(self) -> Mapping[str, str]:
        reason = "A fit of counts with errors in x follows no known distribution"
        return {**self.of_y.refusals, **({"likelihood": reason} if self.of_counts else {})}

    def check(self, columns: Columns) -> None:
        errors = [name for name in columns if name.startswith("sigma")]
        for name in errors:
            check_sigma(columns[name][columns[name] != 0], name[: len("sigma_x")])
        if self.of_y.follows_fit:
            self.of_y.check(columns)
        elif np.all([columns[name] == 0 for name in errors], axis=0).any():
            raise ValueError(
                "sigma_x is zero at a point where y has no error either. Give it a positive "
                "sigma or sigma_x, or make it NaN to leave it out."
            )

    def complete(self, points: Points, tables: Mapping[str, Floats]) -> None:
        each = [tables[name] for name in x_error_names(tables)]
        points.sigma_x = np.stack(each, axis=1) if each else np.zeros(points.x.shape)
        if "sigma" not in tables:
            points.sigma = np.zeros(points.y.shape)

    def suited_to(self, model: Model, points: Points, coefficients: Floats) -> Self:
        if self.of_y.follows_fit or model.may_use_whole_x():
            return self
        if model.has_constant_slopes:
            return replace(self, straight=True)
        model, step = (
            model.forgiving(),
            _long_steps(points) * any_along_last(_sigma_x(points))[..., None],
        )
        behind, middle, ahead = (
            model.values(_moved(points, side * step), coefficients) for side in (-1, 0, 1)
        )
        bend = norm(ahead + behind - 2 * middle)
        straight = bend <= _STRAIGHT * (norm(ahead - behind) + 1e-5 * norm(middle))
        return replace(self, straight=bool(straight[np.isfinite(norm(middle))].all()))

    def first_sigma(self, points: Points) -> Floats:
        if self.of_y.follows_fit:
            return self.of_y.first_sigma(points)
        slopes = np.ptp(points.y, axis=1)[:, None] / np.ptp(points.x, axis=2)
        slopes = np.where((slopes > 0) & (slopes < np.inf), slopes, 1)
        return _added(points.sigma, slopes[..., None] * _sigma_x(points))

    def y_sigma(self, points: Points, expected: Floats) -> Floats:
        return self.of_y.y_sigma(points, expected)

    def sigma(self, model: Model, points: Points, every: Floats, expected: Floats) -> Floats:
        spreads = _spreads(model, points, every, expected if self.straight else None)
        return _added(self.of_y.sigma(model, points, every, expected), spreads)

    def least_squares(
        self, model: Model, points: Points, free: tuple[int, ...], sigma: Floats, weights: Floats
    ) -> Objective:
        held = Objective.of(model, points, free, sigma, weights)
        return (
            _EffectiveVariance(model, points, free, held.weights, sigma) if self.straight else held
        )

    def draw_y(
        self, rng: np.random.Generator, points: Points, truth: Floats, unit_noise: UnitNoise
    ) -> Floats:
        return self.of_y.draw_y(rng, points, truth, unit_noise)

    def draw_x(self, points: Points, unit_noise: UnitNoise) -> Points:
        shifts = np.stack([unit_noise() for _ in range(points.x.shape[1])], axis=1)
        points = changed(points, x=points.x + _sigma_x(points) * shifts)
        if (whole := points.whole) is not None:
            points.whole = replace(whole, x=whole.x.copy())
            np.put_along_axis(points.whole.x, whole.places[:, None], points.x, axis=-1)
        return points

    def troubles(
        self, model: Model, points: Points, free: tuple[int, ...], fit: PointsEstimate
    ) -> Troubles:
        found = self.of_y.troubles(model, points, free, fit)
        if model.is_straight_line and not self.of_y.follows_fit:
            unbounded = any_in_problem(np.isinf(fit.cov_factor))
            return found | {NO_VARIATION: fit.rank < len(free), UNBOUNDED: unbounded}
        if self.suited_to(model, points, fit.coefficients).straight:
            return found
        return found | {BIASED: self._is_biased(model.forgiving(), points, fit)}

    def gives_outliers_leverage(self, model: Model, points: Points, fit: PointsEstimate) -> Bools:
        spreads = _spreads(model, points, fit.coefficients, None)
        residuals, sigma = points.y - fit.expected, _added(points.sigma, spreads)
        outliers = (np.abs(residuals) > OUTLIER * sigma * fit.scale[:, None]) & points.used
        shifts = _likely_shifts(points, residuals * outliers, sigma, spreads)
        used = points.used[:, None]
        deviations = (points.x - points.x.mean(axis=2, keepdims=True, where=used)) * used
        far = any_along_last(norm(shifts) > _MOST_SHIFT * norm(deviations))
        return far & fit.converged & self.suited_to(model, points, fit.coefficients).straight

    def _is_biased(self, model: Model, points: Points, fit: PointsEstimate) -> Bools:
        """Reweighting sets Σ J·r/σ² to zero, but errors in x give that sum a mean of its own.

        To second order each point adds σx²·(J·f″·(2ρ - ½) - J′·f′)/σ², where ρ is the share of
        its variance that comes from x. Differences over ±σx give those products.
        """
        sigma_x, best = _sigma_x(points) * fit.scale[:, None, None], fit.coefficients
        pull, from_x, gradient = np.zeros(best.shape), [], model.gradient(points, best)
        for k in np.flatnonzero(sigma_x.any(axis=(0, 2))):
            step = sigma_x * (np.arange(sigma_x.shape[1]) == k)[:, None]
            ahead, behind = _moved(points, step), _moved(points, -step)
            above, below = model.values(ahead, best), model.values(behind, best)
            turn = (model.gradient(ahead, best) - model.gradient(behind, best)) / 2
            from_x.append(((above - below) / 2, above + below - 2 * fit.expected, turn))
        sigma = self.y_sigma(points, fit.expected) * fit.scale[:, None]
        sigma = np.hypot.reduce([sigma, *(rise for rise, _, _ in from_x)])
        for rise, bend, turn in from_x:
            curved = bend / sigma * (2 * (rise / sigma) ** 2 - 0.5)
            each = gradient * curved[:, None] - turn * (rise / sigma)[:, None]
            pull += np.nansum(each * (points.used / sigma)[:, None], axis=2)
        factor = fit.cov_factor * determined(fit.cov_factor, fit.rank)
        in_params = model.to_params(fit.centre, factor)
        bias = linear_combination(in_params, project(factor, pull))
        return any_along_last(np.abs(bias) > _MOST_BIAS * norm(in_params.mT))


@dataclass
class _EffectiveVariance(Objective):
    """χ² of a model that is straight in x, with weights that follow its slopes as they move.

    `weights` belong to `reference_sigma`. Holding them there would flatten the fit.
    """

    reference_sigma: Floats

    is_linear = runs_on_tape = False

    def _at_points(self, every: Floats) -> Floats:
        residuals, sigma, _ = self._misfit(every)
        return self.whiten(self.points.y - residuals * self.reference_sigma / sigma)

    def _gradient(self, every: Floats) -> Floats:
        """The model's own, at the place on it from which each point most likely came."""
        residuals, sigma, spreads = self._misfit(every)
        shift = _likely_shifts(self.points, residuals, sigma, spreads)
        gradient = self.model.gradient(_moved(self.points, shift), every)
        return gradient * (self.reference_sigma / sigma)[:, None]

    def _misfit(self, every: Floats) -> tuple[Floats, Floats, Floats]:
        expected = self.model.values(self.points, every)
        spreads = _spreads(self.model, self.points, every, expected)
        return self.points.y - expected, _added(self.points.sigma, spreads), spreads


def _likely_shifts(points: Points, residuals: Floats, sigma: Floats, spreads: Floats) -> Floats:
    """From each x to the place on a straight model from which its point most likely came."""
    return spreads / sigma[:, None] * _sigma_x(points) * (residuals / sigma)[:, None]


def _spreads(model: Model, points: Points, every: Floats, straight: Floats | None) -> Floats:
    """σx·∂f/∂x for each predictor. Given a `straight` model's values, one long step is exact."""
    sigma_x = _sigma_x(points)
    spreads = np.zeros(sigma_x.shape)
    for k in np.flatnonzero(sigma_x.any(axis=(0, 2))):
        if straight is None or model.has_constant_slopes:
            slope = model.slope(points, every, int(k))
        else:
            steps = _long_steps(points)
            ahead = _moved(points, steps * (np.arange(steps.shape[1]) == k)[:, None])
            slope = (model.values(ahead, every) - straight) / steps[:, k]
        spreads[:, k] = slope * sigma_x[:, k]
    return spreads


def _long_steps(points: Points) -> Floats:
    """Unlike shares of each predictor's range, which no period or symmetry is likely to match."""
    span = np.ptp(points.x, axis=2, keepdims=True)
    return np.where(span > 0, span, 1) * np.linspace(0.37, 0.61, span.shape[1])[:, None]


def _added(sigma: Floats, spreads: Floats) -> Floats:
    return np.hypot(sigma, np.hypot.reduce(spreads, axis=1))


def _moved(points: Points, shift: Floats) -> Points:
    return changed(points, x=points.x + shift, whole=None)


def _sigma_x(points: Points) -> Floats:
    assert points.sigma_x is not None
    return points.sigma_x
