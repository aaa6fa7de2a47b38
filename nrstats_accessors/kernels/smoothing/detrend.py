"""Removing a least-squares polynomial from each run.

An empty `x` means even steps, and an empty `w` equal weights.
"""

import numpy as np

from nrstats_accessors.kernels.runtime import (
    EPSILON,
    Array,
    Floats,
    Ints,
    kernel,
    summing_kernel,
)

# What became of a run.
DONE, TOO_SPARSE, HAS_INFINITY = range(3)

# A polynomial that keeps less of its square than this, once made orthogonal, is rounding error.
_LEAST_NEW_SHARE = 1e-24
# Rounding, as a share of the range of y: that of the fit itself, and the most that is put down
# to positions far from zero. They may well be exact, and then finer scatter is real.
_ROUNDING_OF_FIT = 32 * EPSILON
_MOST_ROUNDING_FROM_X = 1e-9


@kernel
def _position(x: Floats, row: int) -> float:
    return x[row] if x.size else float(row)


@summing_kernel
def _mean(values: Floats, w: Floats) -> tuple[float, float]:
    """The total weight and the mean of the values present."""
    weight = total = 0.0
    for i in range(values.size):
        own = w[i] if w.size else 1.0
        weight += 0.0 if np.isnan(values[i]) else own
        total += 0.0 if np.isnan(values[i]) else own * values[i]
    return weight, total / weight


@summing_kernel
def _inner(first: Floats, second: Floats, w: Floats) -> float:
    """The inner product over the rows present."""
    total = 0.0
    for i in range(first.size):
        product = first[i] * second[i] * (w[i] if w.size else 1.0)
        total += 0.0 if np.isnan(product) else product
    return total


@kernel
def _first_present(values: Floats) -> int:
    first = 0
    while np.isnan(values[first]):
        first += 1
    return first


@kernel
def _shift(values: Floats, amount: float) -> None:
    for i in range(values.size):
        values[i] -= amount


@kernel
def _remove(values: Floats, unit_vector: Floats, w: Floats) -> None:
    projection = _inner(values, unit_vector, w)
    for i in range(values.size):
        values[i] -= projection * unit_vector[i]


@kernel
def _scale(values: Floats, factor: float) -> None:
    for i in range(values.size):
        values[i] *= factor


@summing_kernel
def _absolute_sum(values: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += 0.0 if np.isnan(values[i]) else abs(values[i])
    return total


@kernel
def remove_means(
    y: Floats, x: Floats, w: Floats, bounds: Ints, out: Floats, status: Array
) -> Floats:
    """Write each run less its mean, missing where y or x is, and return the means."""
    means = np.empty(bounds.size - 1)
    for run in range(bounds.size - 1):
        rows = slice(bounds[run], bounds[run + 1])
        values, positions, residuals = y[rows], x[rows], out[rows]
        if positions.size:
            for i in range(values.size):
                value = values[i]
                residuals[i] = np.nan if np.isnan(positions[i]) else value
            count, mean = _mean(residuals, w[rows])
            _shift(residuals, mean)
        else:
            count, mean = _mean(values, w[rows])
            for i in range(values.size):
                residuals[i] = values[i] - mean
        rounding = _mean(residuals, w[rows])[1]
        _shift(residuals, rounding)
        means[run] = mean + rounding
        status[run] = DONE if np.isfinite(means[run]) else HAS_INFINITY if count else TOO_SPARSE
    return means


@kernel
def remove_degree(
    x: Floats, w: Floats, bounds: Ints, degree: int, basis: Floats, out: Floats, status: Array
) -> None:
    """Remove one more degree from residuals that lack all lower ones.

    ``basis[k]`` holds the polynomial of degree k + 1 that is orthonormal on the run's own points:
    the last one times the position, less its projections on all before.
    """
    for run in range(bounds.size - 1):
        if status[run] != DONE:
            continue
        rows = slice(bounds[run], bounds[run + 1])
        positions, residuals, new = x[rows], out[rows], basis[degree - 1][rows]
        if degree == 1:
            origin = _position(positions, _first_present(residuals))
            for i in range(new.size):
                offset = _position(positions, i) - origin
                new[i] = np.nan if np.isnan(residuals[i]) else offset
            _scale(new, 1 / _absolute_sum(new))  # Or its squares might overflow.
        else:
            line, last = basis[0][rows], basis[degree - 2][rows]
            for i in range(new.size):
                new[i] = line[i] * last[i]
        before = _inner(new, new, w[rows])
        for _ in range(2):  # A second pass restores what cancellation lost.
            _shift(new, _mean(new, w[rows])[1])
            for k in range(degree - 1):
                _remove(new, basis[k][rows], w[rows])
        square = _inner(new, new, w[rows])
        if square > _LEAST_NEW_SHARE * before:
            _scale(new, square**-0.5)
            _remove(residuals, new, w[rows])
        else:
            status[run] = TOO_SPARSE


@kernel
def _is_rounding(y: Floats, x: Floats, residuals: Floats, degree: int, rounding: float) -> bool:
    """Whether a polynomial would leave such residuals, if y has this relative `rounding`."""
    lowest = first = np.inf
    highest = last = -np.inf
    largest = 0.0
    for i in range(y.size):
        if not np.isnan(residuals[i]):
            lowest, highest = min(lowest, y[i]), max(highest, y[i])
            first, last = min(first, _position(x, i)), max(last, _position(x, i))
            largest = max(largest, abs(residuals[i]))
    # Far from zero, as in years, a polynomial's terms are much larger than their sum.
    cancellation = max(max(-first, last) / (last - first), 1.0) ** degree
    share = min(_ROUNDING_OF_FIT * cancellation, _MOST_ROUNDING_FROM_X)
    return largest <= rounding * max(-lowest, highest) + (share * highest - share * lowest)


@kernel
def clear_rounding(
    y: Floats, x: Floats, bounds: Ints, degree: int, rounding: float, out: Floats, status: Array
) -> None:
    """Set the residuals of an exact polynomial to zero, or a test would find a trend in them."""
    for run in range(bounds.size - 1):
        if status[run] != DONE:
            continue
        rows = slice(bounds[run], bounds[run + 1])
        values, residuals = y[rows], out[rows]
        # No value exceeds the sum of all, so this quick test spares ordinary data the exact one.
        ceiling = (rounding + 2 * _MOST_ROUNDING_FROM_X) * _absolute_sum(values)
        may_be_exact = abs(residuals[_first_present(residuals)]) <= ceiling
        if may_be_exact and _is_rounding(values, x[rows], residuals, degree, rounding):
            for i in range(residuals.size):
                residuals[i] = np.nan if np.isnan(residuals[i]) else 0.0
