"""Poisson and binomial counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from nrstats_accessors.engine.checks import check_sigma
from nrstats_accessors.engine.runs import Columns
from nrstats_accessors.engine.statistic import NO_VARIATION
from nrstats_accessors.fitting.causes import (
    AT_BOUND,
    FEW_COUNTS,
    IMPOSSIBLE_COUNTS,
    SEPARATED,
    Troubles,
)
from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.tape import ResidualFunction
from nrstats_accessors.fitting.noise.base import Noise, UnitNoise
from nrstats_accessors.fitting.noise.pearson import PearsonCumulants
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import (
    any_along_last,
    inner,
    linear_combination,
    project,
)
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints
from nrstats_accessors.propagation.duals import Dual

NEGLIGIBLE_COUNT = 1e-6
LEAST_VARIANCE = 1e-16
SMALL_COUNT = 5
MOST_SPARSE = 0.2  # The share of a regression's expected counts that may be small.
_DECISIVE_LEVERAGE = 0.1  # Of the points that expect nothing, if they are what stops a fit.
_DESIGN_ERROR = 1e-12


@dataclass(frozen=True)
class Poisson(Noise):
    distribution = "poisson"
    follows_fit = may_be_overdispersed = True

    def check(self, columns: Columns) -> None:
        if np.any(columns["y"] < 0):
            raise ValueError(
                f"With noise={self.distribution!r}, y must hold counts, but it holds "
                f"{columns['y'].min():g}. Fit the raw counts, with any background as part of the "
                "model."
            )

    def first_sigma(self, points: Points) -> Floats:
        return np.sqrt(points.y + 1)

    def y_sigma(self, points: Points, expected: Floats) -> Floats:
        return _deviation(expected, None)

    def objective(
        self, model: Model, points: Points, free: tuple[int, ...], sigma: Floats, weights: Floats
    ) -> Objective:
        return _Deviance(model, points, free, points.used * weights)

    def likelihood(self, points: Points, expected: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        return deviance_residuals(points, np.maximum(expected, 0)), _best_loglik(points.y)

    def draw_y(
        self, rng: np.random.Generator, points: Points, truth: Floats, unit_noise: UnitNoise
    ) -> Floats:
        return rng.poisson(np.maximum(truth, 0)).astype(np.float64)

    def troubles(
        self, model: Model, points: Points, free: tuple[int, ...], fit: PointsEstimate
    ) -> Troubles:
        negligible = np.abs(rarer_count(points, fit.expected)) < NEGLIGIBLE_COUNT
        found = {IMPOSSIBLE_COUNTS: fit.converged & impossible_counts(points, fit.expected)}
        if model.link:
            # All zeros send the intercept to infinity; so may a separation.
            found[NO_VARIATION] = ~fit.converged & (np.ptp(points.y, axis=1) == 0)
            if model.link == "log":
                # A probability of 1 needs no infinite parameter here, so only zeros can separate.
                negligible = fit.expected < NEGLIGIBLE_COUNT
            return found | {SEPARATED: ~fit.converged & any_along_last(negligible)}
        found[NO_VARIATION] = ~any_along_last(~negligible)
        if (sparse := _has_small_count(points, fit.expected) & fit.converged).any():
            found[AT_BOUND], found[FEW_COUNTS] = np.zeros((2, len(points)), np.bool_)
            some, fit = points.take(sparse), fit.take(sparse)
            basis = _basis(model, some, free, fit.coefficients, fit.expected)
            leverage = inner(basis, basis * negligible[sparse, None]).sum(axis=1)
            found[AT_BOUND][sparse] = leverage > _DECISIVE_LEVERAGE
            if not self.estimates_scale:
                q = scipy.special.chdtrc(fit.dof, fit.chi2)
                cumulants = _cumulants(some, basis, fit.expected, fit.dof)
                found[FEW_COUNTS][sparse] = cumulants.misleads(q)
        return found


@dataclass(frozen=True)
class Binomial(Poisson):
    """Successes among ``points.trials``."""

    distribution = "binomial"

    def check(self, columns: Columns) -> None:
        super().check(columns)
        check_sigma(columns["trials"], "trials")
        if np.any(columns["y"] > columns["trials"]):
            raise ValueError(
                "y must count successes, but somewhere it is more than trials. Pass the number "
                "of trials behind each count as trials=."
            )

    def y_sigma(self, points: Points, expected: Floats) -> Floats:
        return _deviation(expected, _trials(points))

    def likelihood(self, points: Points, expected: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        trials = _trials(points)
        best = _best_loglik(points.y) + _best_loglik(trials - points.y) - _best_loglik(trials)
        return deviance_residuals(points, np.clip(expected, 0, trials)), best

    def draw_y(
        self, rng: np.random.Generator, points: Points, truth: Floats, unit_noise: UnitNoise
    ) -> Floats:
        trials = _trials(points)
        chances = np.clip(truth / trials, 0, 1)
        return rng.binomial(np.rint(trials).astype(np.int64), chances).astype(np.float64)


@dataclass
class _Deviance(Objective):
    """Residuals whose squares add up to the deviance, so that least squares is most likely.

    Reweighting has the same fixed point, but with small counts it can circle round it for ever.
    """

    is_linear = False

    @property
    def unweighted(self) -> ResidualFunction:
        return _poisson_residuals if self.points.trials is None else _binomial_residuals

    def _at_points(self, every: Floats) -> Floats:
        expected = self.model.values(self.points, every)
        return self.whiten(self.points.y - deviance_residuals(self.points, expected))

    def _gradient(self, every: Floats) -> Floats:
        points = self.points
        expected = Dual(self.model.values(points, every), {"expected": 1.0})
        slope = self.unweighted(expected, Dual(points.y), Dual(points.trials)).slopes["expected"]
        return -slope[:, None] * self.model.gradient(points, every)


def deviance_residuals(points: Points, expected: Floats) -> Floats:
    """The signed root of twice each count's fall in log-likelihood; NaN if it is impossible."""
    residuals = _poisson_residuals if points.trials is None else _binomial_residuals
    return residuals(expected, points.y, points.trials)


def skewness(expected: Floats, trials: Floats | None) -> Floats:
    """That of each count."""
    return (1 if trials is None else 1 - 2 * expected / trials) / _deviation(expected, trials)


def count_quantile(share: float, expected: Floats, trials: Floats | None) -> Floats:
    """The least count that is not exceeded in at least this share of draws."""
    if trials is None:
        return np.ceil(scipy.special.pdtrik(share, expected))
    return np.ceil(scipy.special.bdtrik(share, trials, expected / trials))


def sparse_counts(points: Points, expected: Floats) -> Bools:
    """A rule for regressions, which is stricter than `q_misleads` but needs no further fit."""
    small = rarer_count(points, expected) < SMALL_COUNT
    return np.count_nonzero(small & points.used, axis=1) > MOST_SPARSE * points.sizes


def q_misleads(
    model: Model,
    points: Points,
    free: tuple[int, ...],
    coefficients: Floats,
    dof: Ints,
    q: Floats,
) -> Bools:
    """Whether the counts are too small for this q to be trusted."""
    expected = model.values(points, coefficients)
    if not (sparse := _has_small_count(points, expected)).any():
        return sparse
    basis = _basis(model, points, free, coefficients, expected)
    return sparse & _cumulants(points, basis, expected, dof).misleads(q)


def impossible_counts(points: Points, expected: Floats) -> Bools:
    return any_along_last(rarer_count(points, expected) < -NEGLIGIBLE_COUNT)


def rarer_count(points: Points, expected: Floats) -> Floats:
    """The expected count or, of successes and failures, the smaller."""
    return expected if points.trials is None else np.minimum(expected, points.trials - expected)


def _has_small_count(points: Points, expected: Floats) -> Bools:
    return any_along_last(rarer_count(points, expected) < SMALL_COUNT)


def _deviation(expected: Floats, trials: Floats | None) -> Floats:
    variance = np.abs(expected if trials is None else expected * (1 - expected / trials))
    return np.sqrt(np.maximum(variance, LEAST_VARIANCE, out=variance), out=variance)


def _basis(
    model: Model, points: Points, free: tuple[int, ...], coefficients: Floats, expected: Floats
) -> Floats:
    """Orthonormal rows that span the changes which the parameters can make to the pulls."""
    weights = points.used / _deviation(expected, points.trials)
    columns = model.forgiving().gradient(points, coefficients)[:, free] * weights[:, None]
    return QR.of(columns, weights, _DESIGN_ERROR).svd().cov_factor @ columns if free else columns


def _cumulants(points: Points, basis: Floats, expected: Floats, dof: Ints) -> PearsonCumulants:
    skews, used = skewness(expected, points.trials), points.used
    unexplained = skews - linear_combination(basis, project(basis, skews))
    trials = None if points.trials is None else points.trials[used]
    return PearsonCumulants.of(skews[used], unexplained[used], trials, points.bounds, dof)


def _trials(points: Points) -> Floats:
    assert points.trials is not None
    return points.trials


def _best_loglik(count: Floats) -> Floats:
    return scipy.special.xlogy(count, count) - count - scipy.special.gammaln(count + 1)


def _poisson_residuals(expected: Any, y: Any, trials: Any) -> Any:
    return (y - expected) * np.sqrt(_deviance_per_square(y, expected))


def _binomial_residuals(expected: Any, y: Any, trials: Any) -> Any:
    failures = _deviance_per_square(trials - y, trials - expected)
    return (y - expected) * np.sqrt(_deviance_per_square(y, expected) + failures)


def _deviance_per_square(count: Any, expected: Any) -> Any:
    """A Poisson deviance over (count - expected)², which is smooth where the two meet."""
    ratio = expected / np.where(count > 0, count, 1.0)
    excess = ratio - 1
    series = 1 - excess * (2 / 3 - excess / 2)
    shape = np.where(abs(excess) < 1e-4, series, 2 * (excess - np.log(ratio)) / excess / excess)
    return np.where(count > 0, shape / count, 2 / np.where(abs(expected) < 1e-250, 1.0, expected))
