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


@kernel
def present_shares(y: Floats, x: Floats, step: float, bounds: Ints, longest: float) -> Floats:
    """How the values present lie, as (2, runs, columns). An empty `x` means rows `step` apart.

    First the share of the rows that hold one, outside gaps of more than `longest`; then the
    shortest distance between two.
    """
    lanes = y.shape[1]
    found = np.empty((2, bounds.size - 1, lanes))
    last_row, last_x, spanned = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    for run in range(bounds.size - 1):
        counts, shortest = found[0, run], found[1, run]
        for lane in range(lanes):
            counts[lane], shortest[lane], spanned[lane] = 0.0, np.inf, 0.0
            last_row[lane] = last_x[lane] = np.nan
        for row in range(bounds[run], bounds[run + 1]):
            position = x[row] if x.size else (row - bounds[run]) * step
            for lane in range(lanes):
                present = not np.isnan(y[row, lane])
                before, nearest = last_row[lane], shortest[lane]
                was_at = last_x[lane]
                distance = abs(position - was_at)
                near = present & (distance <= longest)
                counts[lane] += 1.0 if near else 0.0
                spanned[lane] += row - before if near else 0.0
                shortest[lane] = distance if present & (0 < distance < nearest) else nearest
                last_row[lane] = float(row) if present else before
                last_x[lane] = position if present else was_at
        for lane in range(lanes):
            counts[lane] = counts[lane] / spanned[lane] if spanned[lane] else 1.0
    return found
