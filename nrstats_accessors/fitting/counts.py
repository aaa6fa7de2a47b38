"""Poisson and binomial counts."""

from dataclasses import dataclass

import numpy as np

from ..kernels.runtime import Bools, Floats
from .objective import Objective
from .points import Points
from .stacks import anywhere

NEGLIGIBLE_COUNT = 1e-6


@dataclass
class DevianceObjective(Objective):
    """Residuals whose squares add up to the deviance, so that least squares is most likely.

    Reweighting has the same fixed point, but with small counts it can circle round it for ever.
    """

    @property
    def is_linear(self) -> bool:
        return False

    def _at_points(self, every: Floats) -> Floats:
        expected = self.form.values(self.points, every)
        return self.whiten(self.points.y - deviance_residuals(self.points, expected))


def deviance_residuals(points: Points, expected: Floats) -> Floats:
    """The signed root of twice each count's fall in log-likelihood; NaN if it is impossible."""
    fall = _fall(points.y, expected)
    if points.trials is not None:
        fall += _fall(points.trials - points.y, points.trials - expected)
    return np.copysign(np.sqrt(2 * fall), points.y - expected)


def rarer_count(points: Points, expected: Floats) -> Floats:
    """The expected count or, of successes and failures, the smaller."""
    return expected if points.trials is None else np.minimum(expected, points.trials - expected)


def impossible_counts(points: Points, expected: Floats) -> Bools:
    return anywhere(rarer_count(points, expected) < -NEGLIGIBLE_COUNT)


def _fall(count: Floats, expected: Floats) -> Floats:
    excess = (expected - count) / count
    log_ratio = np.where(excess > -0.5, np.log1p(excess), np.log(expected / count))
    fall = np.where(count > 0, count * (excess - log_ratio), expected)
    return np.where(expected >= 0, np.maximum(fall, 0), np.nan)
