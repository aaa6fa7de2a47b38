"""The penalty at which the Whittaker smoother halves a period, however the rows and points lie.

The textbook's λ holds where each point meets one evenly spaced difference. Empty rows add
differences but no points, and repeated or scattered rows make the differences easier to satisfy.
"""

import numpy as np

from nrstats_accessors.engine.positions import Positions
from nrstats_accessors.engine.runs import run_sums
from nrstats_accessors.kernels.runtime import Floats

# Up to this the gain is a half to within 0.025, and the textbook's λ stands.
_NEARLY_EVEN = 1.1
# A share of the period. It keeps rows a whole period apart off the ends of the stretches.
_PHASE = 0.382


def even_penalties(period: float, order: int, steps: Floats) -> Floats:
    return (2 * np.sin(np.pi * np.nan_to_num(steps) / period)) ** (-2.0 * order)


def unevenness(period: float, order: int, x: Floats, positions: Positions) -> Floats:
    """By how much each run's penalty must grow because its differences span unequal lengths.

    That is the lengths' mean square over their squared mean, in each stretch of one period. So a
    mere change of step does not count, and nor does a gap longer than the period.
    """
    x, bounds = positions.ordered(x), positions.bounds
    sizes, ones = np.diff(bounds), np.ones(bounds.size - 1)
    intervals = positions.intervals
    if ((abs(intervals - 1) < _NEARLY_EVEN - 1) | (intervals == np.inf)).all():
        return ones
    breaks = np.cumsum(~(intervals * np.repeat(positions.strides, sizes) <= period))
    rows = np.flatnonzero(breaks[order:] == breaks[:-order])
    lengths = (x[rows + order] - x[rows]) / period
    run = np.repeat(np.arange(sizes.size), sizes)[rows]
    stretch = np.floor((x[rows] - x[bounds[run]]) / period + _PHASE)
    is_first = (np.diff(stretch, prepend=np.nan) != 0) | (np.diff(run, prepend=-1) != 0)
    stretches = np.append(np.flatnonzero(is_first), rows.size)
    total, squares = run_sums(lengths, stretches), run_sums(lengths**2, stretches)
    weighted = np.nan_to_num(np.diff(stretches) * squares / total)
    of_run = np.searchsorted(run[is_first], np.arange(sizes.size + 1))
    factors = run_sums(weighted, of_run) / run_sums(total, of_run)
    return np.where(factors > _NEARLY_EVEN, factors, ones)
