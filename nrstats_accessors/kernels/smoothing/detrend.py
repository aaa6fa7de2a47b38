"""Removing a least-squares polynomial from each run, or a line from a grid's cells.

An empty `x` means even steps.
"""

import numpy as np

from nrstats_accessors.kernels.engine.lane_sums import first_present
from nrstats_accessors.kernels.engine.moments import deviation as deviation_from
from nrstats_accessors.kernels.runtime import (
    EPSILON,
    Array,
    Bools,
    Floats,
    Ints,
    kernel,
    summing_kernel,
)

# The count, and the sums of d, u, u², u·d and d², for deviations d at positions u.
LineSums = tuple[float, float, float, float, float, float]

# What became of a run.
DONE, TOO_SPARSE, HAS_INFINITY = range(3)

# A polynomial that keeps less of its square than this, once made orthogonal, is rounding error.
_LEAST_NEW_SHARE = 1e-24
# One pass over a grid loses as many digits as the spread of a cell's x falls short of its squares.
_LEAST_SPREAD = 1e-3
# Nor can it tell residuals from rounding, if they hold less than this share of the squares.
_LEAST_UNEXPLAINED = 1e-8
# Rounding, as a share of the range of y: that of the fit itself, and the most that is put down
# to positions far from zero. They may well be exact, and then finer scatter is real.
_ROUNDING_OF_FIT = 32 * EPSILON
_MOST_ROUNDING_FROM_X = 1e-9


@kernel
def _position(x: Floats, row: int) -> float:
    return x[row] if x.size else float(row)


@summing_kernel
def _mean(values: Floats) -> tuple[float, float]:
    """The count and the mean of the values present."""
    count = total = 0.0
    for i in range(values.size):
        count += 0.0 if np.isnan(values[i]) else 1.0
        total += 0.0 if np.isnan(values[i]) else values[i]
    return count, total / count


@summing_kernel
def _inner(first: Floats, second: Floats) -> float:
    """The inner product over the rows present."""
    total = 0.0
    for i in range(first.size):
        product = first[i] * second[i]
        total += 0.0 if np.isnan(product) else product
    return total


@kernel
def _shift(values: Floats, amount: float) -> None:
    for i in range(values.size):
        values[i] -= amount


@kernel
def _remove(values: Floats, unit_vector: Floats) -> None:
    projection = _inner(values, unit_vector)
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
def remove_means(y: Floats, x: Floats, bounds: Ints, out: Floats, status: Array) -> Floats:
    """Write each run less its mean, missing where y or x is, and return the means."""
    means = np.empty(bounds.size - 1)
    for run in range(bounds.size - 1):
        rows = slice(bounds[run], bounds[run + 1])
        values, positions, residuals = y[rows], x[rows], out[rows]
        if positions.size:
            for i in range(values.size):
                value = values[i]
                residuals[i] = np.nan if np.isnan(positions[i]) else value
            count, mean = _mean(residuals)
            _shift(residuals, mean)
        else:
            count, mean = _mean(values)
            for i in range(values.size):
                residuals[i] = values[i] - mean
        rounding = _mean(residuals)[1]
        _shift(residuals, rounding)
        means[run] = mean + rounding
        status[run] = DONE if np.isfinite(means[run]) else HAS_INFINITY if count else TOO_SPARSE
    return means


@kernel
def remove_degree(
    x: Floats, bounds: Ints, degree: int, basis: Floats, out: Floats, status: Array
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
            first = 0
            while np.isnan(residuals[first]):
                first += 1
            origin = _position(positions, first)
            for i in range(new.size):
                offset = _position(positions, i) - origin
                new[i] = np.nan if np.isnan(residuals[i]) else offset
            _scale(new, 1 / _absolute_sum(new))  # Or its squares might overflow.
        else:
            line, last = basis[0][rows], basis[degree - 2][rows]
            for i in range(new.size):
                new[i] = line[i] * last[i]
        before = _inner(new, new)
        for _ in range(2):  # A second pass restores what cancellation lost.
            _shift(new, _mean(new)[1])
            for k in range(degree - 1):
                _remove(new, basis[k][rows])
        square = _inner(new, new)
        if square > _LEAST_NEW_SHARE * before:
            _scale(new, square**-0.5)
            _remove(residuals, new)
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
        may_be_exact = abs(first_present(residuals)) <= ceiling
        if may_be_exact and _is_rounding(values, x[rows], residuals, degree, rounding):
            for i in range(residuals.size):
                residuals[i] = np.nan if np.isnan(residuals[i]) else 0.0


@kernel
def _line(
    sums: LineSums, anchor: float, sloped: bool, keep_mean: bool, rounding: float
) -> tuple[float, float, bool]:
    """The level and slope to take from the deviations, and whether they need more care."""
    count, sum_y, sum_u, sum_uu, sum_uy, sum_yy = sums
    mean_u, mean_y = sum_u / count, sum_y / count
    spread = sum_uu - sum_u * mean_u
    slope = (sum_uy - sum_u * mean_y) / spread if sloped else 0.0
    in_range = not sloped or 1e-100 < spread < 1e100
    sound = np.isfinite(mean_y + slope) and spread >= _LEAST_SPREAD * sum_uu and in_range
    if sloped and (sum_yy > 0 or slope != 0):  # What may be exact is left for `clear_rounding`.
        unexplained = sum_yy - sum_y * mean_y - slope * slope * spread
        sound &= unexplained > _LEAST_UNEXPLAINED * sum_yy + count * (2 * rounding * anchor) ** 2
    return (-anchor if keep_mean else mean_y) - slope * mean_u, slope, count > 0 and not sound


@kernel
def remove_lines(
    slab: Array,
    sources: Ints,
    u: Floats,
    bounds: Ints,
    keep_mean: bool,
    rounding: float,
    out: Array,
    targets: Ints,
    declined: Bools,
) -> None:
    """Detrend neighbouring cells, whose row i starts at ``slab[sources[i]]``, run by run.

    `u` holds the positions, centred in each run; if empty, only means are removed. Cells that
    need more care than one pass gives are marked as `declined`.
    """
    cells = declined.size
    anchor, count, sum_y = np.empty(cells), np.empty(cells), np.empty(cells)
    sum_u, sum_uu, sum_uy = np.empty(cells), np.empty(cells), np.empty(cells)
    sum_yy, level, slope = np.empty(cells), np.empty(cells), np.empty(cells)
    for run in range(bounds.size - 1):
        for c in range(cells):
            anchor[c] = count[c] = sum_y[c] = sum_u[c] = sum_uu[c] = sum_uy[c] = sum_yy[c] = 0.0
        for row in range(bounds[run], bounds[run + 1]):
            values = slab[sources[row] : sources[row] + cells]
            # Summing about a cell's first value keeps a large offset from costing digits.
            for c in range(cells):
                value, first = np.float64(values[c]), anchor[c]
                first = value if count[c] == 0 else first
                anchor[c] = first
                count[c] += 0.0 if np.isnan(value) else 1.0
                sum_y[c] += 0.0 if np.isnan(value) else value - first
            if u.size:
                position = u[row]
                for c in range(cells):
                    deviation = values[c] - anchor[c]
                    present = 0.0 if np.isnan(deviation) else position
                    sum_u[c] += present
                    sum_uu[c] += present * position
                    sum_uy[c] += 0.0 if np.isnan(deviation) else deviation * position
                    sum_yy[c] += 0.0 if np.isnan(deviation) else deviation * deviation
        for c in range(cells):
            sums = count[c], sum_y[c], sum_u[c], sum_uu[c], sum_uy[c], sum_yy[c]
            level[c], slope[c], unsound = _line(sums, anchor[c], u.size > 0, keep_mean, rounding)
            declined[c] |= unsound
        for row in range(bounds[run], bounds[run + 1]):
            values = slab[sources[row] : sources[row] + cells]
            residuals = out[targets[row] : targets[row] + cells]
            position = u[row] if u.size else 0.0
            for c in range(cells):
                residuals[c] = (values[c] - anchor[c]) - (level[c] + slope[c] * position)


@summing_kernel
def _line_sums(values: Array, anchor: float, x: Floats, centre: float | None) -> LineSums:
    count = sum_y = sum_u = sum_uu = sum_uy = sum_yy = 0.0
    for i in range(values.size):
        present = not np.isnan(values[i])
        d = deviation_from(np.float64(values[i]), 1.0, anchor) if present else 0.0
        count += 1.0 if present else 0.0
        sum_y += d
        if centre is not None:
            u = deviation_from(_position(x, i), 1.0, centre) if present else 0.0
            sum_u, sum_uu, sum_uy = sum_u + u, sum_uu + u * u, sum_uy + u * d
            sum_yy += d * d
    return count, sum_y, sum_u, sum_uu, sum_uy, sum_yy


@kernel
def remove_lines_along(
    lanes: tuple[Array, int],
    rows: int,
    x: Floats,
    centre: float | None,
    keep_mean: bool,
    rounding: float,
    out: tuple[Array, int],
    declined: Bools,
) -> None:
    """As `remove_lines`, for whole time-last lanes that lie a stride apart.

    `centre` lies amid the positions. Without it, only means are removed.
    """
    for lane in range(declined.size):
        values, residuals = lanes[0][lane * lanes[1] :][:rows], out[0][lane * out[1] :][:rows]
        anchor = first_present(values)
        sums = _line_sums(values, anchor, x, centre)
        level, slope, declined[lane] = _line(sums, anchor, centre is not None, keep_mean, rounding)
        for i in range(values.size):
            line = level if centre is None else level + slope * (_position(x, i) - centre)
            residuals[i] = (values[i] - anchor) - line
