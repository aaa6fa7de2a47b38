"""Confidence limits of a correlation whose atanh is nearly normal."""

import numpy as np
import scipy

from nrstats_accessors.kernels.runtime import Bools, Floats
from nrstats_accessors.stats.pvalues.tails import interval, interval_probability

NARROW_LIMITS = (
    "so many ties, or so nearly perfect an order, that the interval may be too narrow (use "
    '.nr.bootstrap(interval="bca"))'
)
# In simulation, a rank correlation's interval fails where 1 - |r| is below so many tied shares.
_TIED_SHARES = 2.5


def fisher_limits(
    z: Floats, variance: Floats | float, spare_points: Floats, level: float, alternative: str
) -> dict[str, Floats]:
    """The variance of z is ``variance / spare_points``. With none to spare, any r is possible."""
    any_r = (spare_points <= 0) & ~np.isnan(z)
    stderr = np.where(any_r, np.inf, np.sqrt(variance / spare_points))
    quantile = scipy.special.ndtri(interval_probability(level, alternative))
    low, high = interval(np.where(any_r, 0, z), quantile * stderr, alternative)
    return {"ci_low": np.tanh(low), "ci_high": np.tanh(high)}


def rank_limits(
    r: Floats, step: Floats, variance: Floats, spare_points: Floats, level: float, alternative: str
) -> dict[str, Floats]:
    """A perfect order can come by chance, so its inner limit is that of the next `step` down."""
    perfect = np.abs(r) >= 1
    z = np.arctanh(np.where(perfect, r * np.maximum(1 - step, 0), r))
    limits = fisher_limits(z, variance, spare_points, level, alternative)
    limits["ci_low"][perfect & (r < 0)], limits["ci_high"][perfect & (r > 0)] = -1, 1
    return limits


def tied_share(n: Floats, x_squares: Floats, y_squares: Floats) -> Floats:
    """How much of the variance of its ranks the less tied variable has lost to ties."""
    return np.maximum(1 - 12 * np.maximum(x_squares, y_squares) / (n * (n * n - 1)), 0)


def step_among_ties(n: Floats, tied: Floats) -> Floats:
    """About how far r falls when one point moves to the next of the tied values."""
    return 4 * np.sqrt(tied) / n


def are_narrowed_by_ties(r: Floats, tied: Floats) -> Bools:
    """With ties in both variables, a strong correlation varies more than the formulas allow."""
    reach = _TIED_SHARES * tied
    return (1 - np.abs(r) < reach) & ((np.abs(r) < 1) | (reach > 1))
