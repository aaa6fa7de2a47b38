"""Confidence limits of a correlation whose atanh is nearly normal."""

import numpy as np
import scipy

from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.stats.pvalues.tails import interval, interval_probability


def fisher_limits(
    z: Floats, variance: Floats | float, spare_points: Floats, level: float, alternative: str
) -> dict[str, Floats]:
    """The variance of z is ``variance / spare_points``. With none to spare, any r is possible."""
    any_r = (spare_points <= 0) & ~np.isnan(z)
    stderr = np.where(any_r, np.inf, np.sqrt(variance / spare_points))
    quantile = scipy.special.ndtri(interval_probability(level, alternative))
    low, high = interval(np.where(any_r, 0, z), quantile * stderr, alternative)
    return {"ci_low": np.tanh(low), "ci_high": np.tanh(high)}
