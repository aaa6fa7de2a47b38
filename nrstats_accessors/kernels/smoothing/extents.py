"""What a smoother's input and output span, in each run of each column of a table."""

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, Ints, kernel


@kernel
def extents(y: Floats, bounds: Ints) -> Floats:
    """The count, the lowest and the highest of the values present, as (3, runs, columns)."""
    found = np.empty((3, bounds.size - 1, y.shape[1]))
    for run in range(bounds.size - 1):
        count, low, high = found[0, run], found[1, run], found[2, run]
        for lane in range(y.shape[1]):
            count[lane], low[lane], high[lane] = 0.0, np.inf, -np.inf
        for row in range(bounds[run], bounds[run + 1]):
            for lane in range(y.shape[1]):
                value, lowest, highest = y[row, lane], low[lane], high[lane]
                count[lane] += 0.0 if np.isnan(value) else 1.0
                low[lane] = value if value < lowest else lowest
                high[lane] = value if value > highest else highest
    return found


@kernel
def distinct_positions(y: Floats, x: Floats, bounds: Ints) -> Floats:
    """At how many of the ordered positions `x` each run of each column has a value."""
    counts = np.zeros((bounds.size - 1, y.shape[1]))
    for run in range(bounds.size - 1):
        for lane in range(y.shape[1]):
            previous = np.nan
            for row in range(bounds[run], bounds[run + 1]):
                if not np.isnan(y[row, lane]):
                    counts[run, lane] += x[row] != previous
                    previous = x[row]
    return counts


@kernel
def copy_gaps(y: Floats, out: Floats) -> None:
    """Make `out` missing wherever `y` is."""
    for i in range(y.size):
        value = out[i]
        out[i] = np.nan if np.isnan(y[i]) else value
