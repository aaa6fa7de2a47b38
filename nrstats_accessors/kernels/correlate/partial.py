"""What a linear fit on some variables leaves of two others, by Gram and Schmidt's method."""

import math

import numpy as np

from nrstats_accessors.kernels.engine.moments import unit_near
from nrstats_accessors.kernels.runtime import Floats, Ints, kernel, summing_kernel, work

# A variable is wholly explained if what is left is this share of its spread, or of its size.
_OF_SPREAD = 1e-11
_OF_SIZE = 2.0**-52


@summing_kernel
def _inner_product(first: Floats, second: Floats, weights: Floats) -> float:
    total = 0.0
    for i in range(first.size):
        total += weights[i] * first[i] * second[i]
    return total


@kernel
def _project_out(values: Floats, direction: Floats, weights: Floats, square: float) -> None:
    share = _inner_product(values, direction, weights) / square
    for i in range(values.size):
        values[i] -= share * direction[i]


@kernel
def _remove_level_means(values: Floats, codes: Floats, weights: Floats, sums: Floats) -> int:
    """Project out an indicator for each level, and count the levels. `sums` is room for each."""
    for k in range(len(sums)):
        sums[k, 0] = sums[k, 1] = 0
    present = 0
    for i in range(values.size):
        level = np.uint64(codes[i])
        present += sums[level, 1] == 0 and weights[i] > 0
        sums[level, 0] += weights[i] * values[i]
        sums[level, 1] += weights[i]
    for i in range(values.size):
        level = np.uint64(codes[i])
        values[i] -= sums[level, 0] / sums[level, 1] if weights[i] > 0 else 0.0
    return present


@kernel
def _rescale(values: Floats) -> float:
    """Divide by a power of two near the largest, and return it; or NaN if that is infinite."""
    largest = 0.0
    for i in range(values.size):
        largest = max(largest, abs(values[i]))
    unit = unit_near(largest)
    for i in range(values.size):
        values[i] /= unit
    return unit if largest < np.inf else np.nan


@work(lambda table: 2 * table.size * len(table))
@kernel
def partial_residuals(
    table: Floats, weights: Floats, codes: Floats, levels: int, bounds: Ints
) -> Floats:
    """Replace the last two rows of each run by their residuals on the rows before them.

    The first row is all ones. If there are `levels`, the `codes` stand for an indicator of each.
    Returns how many independent variables there are besides the ones, or NaN for a run with an
    infinite value, whose residuals are zero. The rest of `table` and `weights` is spoiled.
    """
    count = table.shape[0]
    ranks, squares = np.zeros(bounds.size - 1), np.empty(count)
    sums = np.empty((levels, 2))
    for run in range(ranks.size):
        start, stop = bounds[run], bounds[run + 1]
        if start == stop:
            continue
        w, ones = weights[start:stop], table[0, start:stop]
        _rescale(w)
        squares[0] = _inner_product(ones, ones, w)
        present = 1
        for j in range(1, count):
            values = table[j, start:stop]
            unit = _rescale(values)
            size = _inner_product(values, values, w)
            _project_out(values, ones, w, squares[0])
            spread = _inner_product(values, values, w)
            for _ in range(2):  # The second pass removes what rounding left of the first.
                if levels:
                    present = _remove_level_means(values, codes[start:stop], w, sums)
                for k in range(min(j, count - 2)):
                    if squares[k] > 0:
                        _project_out(values, table[k, start:stop], w, squares[k])
            squares[j] = _inner_product(values, values, w)
            if math.isnan(unit):
                ranks[run] = np.nan
            if math.isnan(ranks[run]) or squares[j] <= _OF_SPREAD**2 * spread + _OF_SIZE**2 * size:
                squares[j] = 0
            if j < count - 2:
                ranks[run] += squares[j] > 0
                continue
            for i in range(values.size):
                values[i] = values[i] * unit if squares[j] > 0 else 0.0
        ranks[run] += present - 1
    return ranks
