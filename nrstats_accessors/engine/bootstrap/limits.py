"""From an estimate and its resamples to a standard error and confidence limits."""

from typing import NamedTuple

import numpy as np
import scipy

from nrstats_accessors.kernels.runtime import Bools, Floats, Ints

ROUNDING = 8 * np.finfo(np.float64).eps
FELL_BACK = "BCa is undefined for {}, so percentiles stand in"
FEWEST_ROWS = 25
FEW_ROWS = (
    f"fewer than {FEWEST_ROWS} rows, on which a bootstrap interval is too narrow (use the "
    "method's own interval, if it has one)"
)
# Of the resamples' spread: how near the estimate one may lie by rounding alone.
_TIE = 1e-10


class BootstrapLimits(NamedTuple):
    """`incomplete` marks where NaN resamples were left out, and `fell_back` where BCa failed."""

    stderr: Floats
    low: Floats
    high: Floats
    incomplete: Bools
    fell_back: Bools


def bootstrap_limits(
    value: Floats, resamples: Floats, level: float, acceleration: Floats | None = None
) -> BootstrapLimits:
    """Percentile limits or, with an acceleration, BCa ones. Resamples lie along the last axis."""
    ordered = np.sort(resamples, axis=-1)
    count = np.where(np.isnan(value), 0, np.count_nonzero(~np.isnan(ordered), axis=-1))
    tails = (1 - level) / 2, (1 + level) / 2
    low, high = (_quantile(ordered, count, np.array(tail)) for tail in tails)
    fell_back = np.zeros(value.shape, np.bool_)
    if acceleration is not None:
        width = np.nan_to_num(high - low, posinf=0)
        tie = np.nan_to_num(ROUNDING * np.abs(value), posinf=0) + _TIE * width
        below = np.count_nonzero(ordered < (value - tie)[..., None], axis=-1)
        not_above = np.count_nonzero(ordered <= (value + tie)[..., None], axis=-1)
        bias = scipy.special.ndtri((below + not_above) / (2 * count))
        z = np.array([bias + scipy.special.ndtri(tail) for tail in tails])
        defined = np.isfinite(bias) & (acceleration * z < 1).all(0)
        # Where the percentiles close on the estimate, as for a count of rows, nothing is lost.
        fell_back = ~defined & ((low < value - tie) | (high > value + tie))
        shares = scipy.special.ndtr(bias + z / (1 - acceleration * z))
        low, high = (
            _quantile(ordered, count, np.where(defined, share, tail))
            for share, tail in zip(shares, tails, strict=True)
        )
    incomplete = ~np.isnan(value) & (count < resamples.shape[-1])
    return BootstrapLimits(_standard_deviation(ordered, count), low, high, incomplete, fell_back)


def _quantile(ordered: Floats, count: Ints, share: Floats) -> Floats:
    """NumPy's default quantile of the first `count` values, which may be infinite."""
    last = np.maximum(count - 1, 0)
    place = share * last
    before = place.astype(np.int64)
    lower, upper = (
        np.take_along_axis(ordered, k[..., None], -1)[..., 0]
        for k in (before, np.minimum(before + 1, last))
    )
    fraction = place - before
    between = np.where(np.isinf(lower), lower, lower + fraction * (upper - lower))
    return np.where(count > 1, np.where(fraction == 0, lower, between), np.nan)


def _standard_deviation(ordered: Floats, count: Ints) -> Floats:
    least, greatest = (_quantile(ordered, count, np.array(end)) for end in (0.0, 1.0))
    spread = np.where(least == greatest, 0, greatest - least)
    scaled = (ordered - least[..., None]) / spread[..., None]
    used = ~np.isnan(scaled)
    scaled -= (scaled.sum(-1, where=used) / count)[..., None]
    deviation = np.sqrt(np.square(scaled).sum(-1, where=used) / (count - 1))
    return np.where((spread == 0) | np.isinf(spread), spread, spread * deviation)
