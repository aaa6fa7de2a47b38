"""Hamed and Rao's (1998) factor for the variance of S, from the autocorrelation of ranks.

It is 1 + 2 Σ (N - k)(N - k - 1)(N - k - 2) ρₖ / (N (N - 1)(N - 2)), over the lags k whose ρₖ is
significant at 5%. Gaps keep their length and hold the mean rank, and N counts them too: that
shrinks each ρₖ by the share of the pairs that are missing, as it does their part in the variance.
"""

import numpy as np
import scipy

from nrstats_accessors.engine.positions import Positions
from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import concatenated_ranges, run_sums
from nrstats_accessors.kernels.runtime import Array, Floats, Ints

_CRITICAL_Z = 1.959963984540054
_MOST_STEPS_PER_POINT = 20


def hamed_rao_factor(ranks: Floats, positions: Positions) -> tuple[Floats, Floats]:
    """Each run's factor and its ρ₁; NaN if it has hardly any neighbouring points."""
    n, sizes = np.diff(positions.bounds), positions.instant_counts
    ranks = ranks - np.repeat((n + 1) / 2, n)
    # Rows at one instant stand together, as their mean, and may vary less or more than chance.
    between = positions.squares_between(ranks) / run_sums(ranks**2, positions.bounds)
    crowding = np.where(n > sizes, np.nan_to_num(between * (n - 1) / (sizes - 1), nan=1), 1)
    ranks, bounds = positions.means(ranks), positions.instants.bounds
    steps = _whole_steps(positions.instants)
    spans = np.bincount(np.repeat(np.arange(sizes.size), sizes), steps, sizes.size) + 1
    usable = (sizes > 2) & (spans <= _MOST_STEPS_PER_POINT * sizes)
    places = np.cumsum(np.where(np.repeat(usable, sizes), steps, 0).astype(np.int64))
    # Series whose lengths round up to the same power of two are transformed together.
    lengths = np.where(usable, 2 ** np.ceil(np.log2(spans)), 0).astype(np.int64)
    factor, lag1 = np.full((2, sizes.size), np.nan)
    for length in np.unique(lengths[usable]):
        chosen = np.flatnonzero(lengths == length)
        rows, _ = concatenated_ranges(bounds[chosen], bounds[chosen + 1])
        series = np.repeat(np.arange(chosen.size), sizes[chosen])
        table = np.zeros((chosen.size, length))
        table[series, places[rows] - places[bounds[chosen]][series]] = ranks[rows]
        factor[chosen], lag1[chosen] = _of_table(table, spans[chosen, None])
    return factor * crowding, lag1


def residual_ranks(residuals: Floats, rounding: Floats, bounds: Ints) -> Floats:
    """The two points that give the median slope tie, whichever way rounding has parted them."""
    ordering = Ordering.of(residuals, bounds)
    ordering.tied |= np.abs(np.diff(residuals[ordering.rows], prepend=np.inf)) <= rounding
    return ordering.midranks()[0]


def _whole_steps(instants: Positions) -> Floats:
    """How many steps each instant lies after the one before: at least one, but for the first."""
    steps = np.maximum(np.rint(np.nan_to_num(instants.intervals, posinf=1)), 1)
    steps[instants.bounds[:-1][np.diff(instants.bounds) > 0]] = 0
    return steps


def _of_table(table: Floats, n: Array) -> tuple[Floats, Floats]:
    length = table.shape[1]
    power = np.abs(scipy.fft.rfft(table, 2 * length)) ** 2
    products = scipy.fft.irfft(power)[:, :length]
    rho = products[:, 1:] / np.where(products[:, :1] > 0, products[:, :1], 1)
    left = np.maximum(n - np.arange(1, length), 0)
    weights = left * (left - 1) * (left - 2) / (n * (n - 1) * (n - 2))
    significant = np.abs(rho) > _CRITICAL_Z / np.sqrt(n)
    return 1 + 2 * np.sum(weights * rho, axis=1, where=significant), rho[:, 0]
