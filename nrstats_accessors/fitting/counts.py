"""Poisson and binomial counts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrstats_accessors.fitting.models.tape import ResidualFunction
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.kernels.runtime import Bools, Floats
from nrstats_accessors.propagation.duals import Dual

NEGLIGIBLE_COUNT = 1e-6
MOST_SPARSE = 0.2  # The share of expected counts that may lie below 5.


@dataclass
class DevianceObjective(Objective):
    """Residuals whose squares add up to the deviance, so that least squares is most likely.

    Reweighting has the same fixed point, but with small counts it can circle round it for ever.
    """

    @property
    def is_linear(self) -> bool:
        return False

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


def with_floors(points: Points, places: tuple[int, ...], where: Bools) -> Points:
    """The same points with these parameters bounded at zero, `where` their bounds allow it."""
    floored = where & np.isin(range(points.low.shape[1]), places) & (points.high > 0)
    return replace(
        points, low=np.where(floored, np.maximum(points.low, 0), points.low), bounded=True
    )


def sparse_counts(points: Points, expected: Floats) -> Bools:
    """Whether so many expected counts are small that χ² does not follow its distribution."""
    return np.mean(rarer_count(points, expected) < 5, axis=1, where=points.used) > MOST_SPARSE


def rarer_count(points: Points, expected: Floats) -> Floats:
    """The expected count or, of successes and failures, the smaller."""
    return expected if points.trials is None else np.minimum(expected, points.trials - expected)


def impossible_counts(points: Points, expected: Floats) -> Bools:
    return any_along_last(rarer_count(points, expected) < -NEGLIGIBLE_COUNT)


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
