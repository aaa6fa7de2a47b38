"""The Savitzky–Golay filter where a fixed convolution will not do: edges, gaps, uneven steps.

An empty `x` means unit steps, and an empty `sigma` equal weights.
"""

import numpy as np

from nrstats_accessors.kernels.fitting.least_squares import dot
from nrstats_accessors.kernels.runtime import (
    EPSILON,
    Array,
    Bools,
    Floats,
    Ints,
    allocation_free_kernel,
    kernel,
    work,
)
from nrstats_accessors.kernels.smoothing.local_fit import basis_at, orthonormalise

# left, right, order, deriv
WindowSpec = tuple[int, int, int, int]

# What became of a row.
PENDING, DONE, TOO_SPARSE, HAS_INFINITY, NOISY_FILL = range(5)

_MOST_UNEVENNESS = 1e-7
_MOST_GAPS = 8
_LEAST_PIVOT = 1e-2
MOST_NOISE_GAIN = 6.0
# A filled value's variance is at most 1 / det(I - H) - 1 times a point's.
_LEAST_FILLING_DETERMINANT = 1 / (1 + MOST_NOISE_GAIN**2)


def work_of_fits(rows: Ints, spec: WindowSpec) -> float:
    """Of a kernel that fits the window of each row."""
    left, right, order, _ = spec
    return rows.size * (left + right + 1) * (order + 2) ** 2


@allocation_free_kernel
def window_of(row: int, first: int, last: int, left: int, right: int) -> tuple[int, int]:
    """The nearest full window within the run; a causal one is cut short instead."""
    if right == 0:
        return max(row - left, first), row + 1
    start = min(max(row - left, first), last - left - right - 1)
    return start, start + left + right + 1


@kernel
def sparse_windows(missing: Bools, bounds: Ints, left: int, right: int, least: int) -> Bools:
    """The rows whose window has fewer than `least` points, in runs that all hold a window."""
    sparse = np.empty(missing.size, np.bool_)
    for run in range(bounds.size - 1):
        oldest = newest = bounds[run]
        count = 0
        for row in range(bounds[run], bounds[run + 1]):
            start, stop = window_of(row, bounds[run], bounds[run + 1], left, right)
            while newest < stop:
                count, newest = count + (not missing[newest]), newest + 1
            while oldest < start:
                count, oldest = count - (not missing[oldest]), oldest + 1
            sparse[row] = count < least
    return sparse


@kernel
def accept_even_windows(
    x: Floats, left: int, right: int, deriv: int, first: int, out: Floats, status: Array
) -> None:
    """Of the convolved rows from `first`, rescale those with even steps and reopen the rest."""
    last_change = -1
    for end in range(first - left, first + out.size + right):
        if end >= first - left + 2:
            step = x[end] - x[end - 1]
            rounding = 4 * EPSILON * max(abs(x[end]), abs(x[end - 2]))
            change = abs(step - (x[end - 1] - x[end - 2]))
            if not change <= min(rounding, _MOST_UNEVENNESS * abs(step)):
                last_change = end - 2
        row = end - right
        if row >= first:
            span = x[end] - x[row - left]
            if last_change >= row - left or not abs(span) > 0:
                status[row - first] = PENDING
            elif deriv:
                out[row - first] *= ((left + right) / span) ** deriv


@work(lambda out, fits: 20 * out.size * len(fits))
@kernel
def downdate_gaps(
    values: Floats,
    fits: Floats,
    evaluation: Floats,
    table: Floats,
    left: int,
    fill: bool,
    out: Floats,
) -> None:
    """Mend convolved windows that have a few gaps, without fitting afresh.

    Leaving points out equals filling them with the fit's own values z, which solve
    ``(I - H) z = H y`` over the gaps. `fits` holds each window's coefficients with its gaps as
    zeros. `evaluation` turns those into the fit at each offset and then the output, and `table`
    does the same from the values: it is the hat matrix H, and then the weights.
    Windows that this would serve badly stay NaN, as do missing rows, at `left`, without `fill`.
    """
    width = table.shape[1]
    gaps, count = np.empty(values.size + 1, np.int64), 0
    for row in range(values.size):
        gaps[count] = row
        count += np.isnan(values[row])
    gaps[count] = values.size + width
    system = np.empty((_MOST_GAPS + 1, _MOST_GAPS + 1))
    oldest = newest = 0
    for start in range(out.size):
        oldest += gaps[oldest] < start
        while gaps[newest] < start + width:
            newest += 1
        size = newest - oldest
        filling = np.isnan(values[start + left])
        if size == 0 or size > _MOST_GAPS or (filling and not fill):
            continue
        least = _LEAST_FILLING_DETERMINANT if filling else 0.0
        if size <= 2:  # The usual case, written out. A lone gap has an uncoupled twin.
            g, h, coupled = gaps[oldest] - start, gaps[newest - 1] - start, size - 1
            gg, gh, hh = 1 - table[g, g], coupled * table[g, h], 1 - table[h, h]
            at_g = at_h = output = 0.0
            for k in range(fits.shape[0]):
                at_g += evaluation[g, k] * fits[k, start]
                at_h += evaluation[h, k] * fits[k, start]
                output += evaluation[width, k] * fits[k, start]
            determinant = gg * hh - gh * gh
            if determinant > max(least, _LEAST_PIVOT):
                filled = table[width, g] * (hh * at_g + gh * at_h)
                filled += table[width, h] * (gg * at_h + gh * at_g) * coupled
                out[start] = output + filled / determinant
            continue
        # The last row is the output's; eliminating the gaps leaves the answer in its corner.
        for i in range(size + 1):
            source = gaps[oldest + i] - start if i < size else width
            for j in range(size):
                system[i, j] = (i == j) - table[source, gaps[oldest + j] - start]
            fitted = 0.0
            for k in range(fits.shape[0]):
                fitted += evaluation[source, k] * fits[k, start]
            system[i, size] = fitted
        determinant = 1.0
        for k in range(size):
            determinant *= system[k, k]
            sound = system[k, k] > _LEAST_PIVOT and determinant > least
            per_pivot = 1 / system[k, k] if sound else np.nan
            for i in range(k + 1, size + 1):
                factor = system[i, k] * per_pivot
                for j in range(k + 1, size + 1):
                    system[i, j] -= factor * system[k, j]
        out[start] = system[size, size]


@kernel
def _is_usable(y: Floats, x: Floats, sigma: Floats, row: int) -> bool:
    return not (
        np.isnan(y[row])
        or (x.size > 0 and np.isnan(x[row]))
        or (sigma.size > 0 and not sigma[row] < np.inf)
    )


@allocation_free_kernel
def gather_window(
    y: Floats, x: Floats, sigma: Floats, start: int, stop: int, points: Floats, order: int
) -> tuple[int, float, float]:
    """Gather a window's usable points: scaled position, root weight, value and row.

    Returns their count, or 0 if too few are distinct, and the positions' center and scale.
    """
    size = distinct = 0
    least_sigma = np.inf
    for row in range(start, stop):
        if _is_usable(y, x, sigma, row):
            position = x[row] if x.size else float(row)
            distinct += size == 0 or position != points[0, size - 1]
            points[0, size], points[2, size], points[3, size] = position, y[row], row
            points[1, size] = sigma[row] if sigma.size else 1.0
            least_sigma = min(least_sigma, points[1, size])
            size += 1
    if distinct <= order:
        return 0, 0.0, 1.0
    center = (points[0, 0] + points[0, size - 1]) / 2
    scale = 2 / (points[0, size - 1] - points[0, 0]) if distinct > 1 else 1.0
    for i in range(size):
        points[0, i] = (points[0, i] - center) * scale
        points[1, i] = least_sigma / points[1, i]
    return size, center, scale


@kernel
def _evaluate_basis(
    row: int, u: float, size: int, points: Floats, basis: Floats, recurrence: Floats, values: Floats
) -> None:
    """The basis, or its derivative, at a row: in the last line of `values`."""
    if values.shape[0] == 1:
        # At one of the points the basis is at hand, and more exact than its recurrence.
        low, high = 0, size - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if points[3, middle] < row else (low, middle)
        if points[3, low] == row and points[1, low] > 1e-3:
            for k in range(basis.shape[0]):
                values[0, k] = basis[k, low] / points[1, low]
            return
    basis_at(u, recurrence, values)


@work(work_of_fits)
@kernel
def fit_windows(
    y: Floats,
    x: Floats,
    sigma: Floats,
    bounds: Ints,
    rows: Ints,
    spec: WindowSpec,
    out: Floats,
    status: Array,
    weights: Floats,
) -> None:
    """Make the true local fit for each of the rising `rows`.

    If `weights` has lines, also write there what each row takes from each of its window's.
    """
    left, right, order, deriv = spec
    width = left + right + 1
    points, basis = np.empty((4, width)), np.empty((order + 1, width))
    recurrence, values = np.empty((order + 1, order + 1)), np.empty((deriv + 1, order + 1))
    coefficients = np.empty(order + 1)
    run = size = 0
    fitted = (-1, -1)
    center = scale = anchor = 0.0
    for place in range(rows.size):
        row = rows[place]
        while row >= bounds[run + 1]:
            run += 1
        start, stop = window_of(row, bounds[run], bounds[run + 1], left, right)
        if (start, stop) != fitted:  # The rows at an edge share one fit.
            fitted = start, stop
            size, center, scale = gather_window(y, x, sigma, start, stop, points, order)
            if size:
                orthonormalise(points[0], points[1], size, basis, recurrence)
                anchor = points[2, size // 2]
                for i in range(size):
                    points[2, i] = (points[2, i] - anchor) * points[1, i]
                for k in range(order + 1):
                    coefficients[k] = dot(points[2][:size], basis[k])
        if size == 0:
            # A causal window that has not filled yet is no fault of the data.
            out[row], status[row] = np.nan, TOO_SPARSE if stop - start == width else DONE
            continue
        u = ((x[row] if x.size else row) - center) * scale
        _evaluate_basis(row, u, size, points, basis, recurrence, values)
        value = dot(coefficients, values[deriv]) * scale**deriv
        value += 0.0 if deriv else anchor
        out[row], status[row] = (value, DONE) if np.isfinite(value) else (np.nan, HAS_INFINITY)
        if status[row] == DONE and not _is_usable(y, x, sigma, row):
            # In an orthonormal basis, the sum of squares is the variance of the fitted value.
            variance = dot(values[0], values[0]) * recurrence[0, 0] ** 2 / size
            status[row] = NOISY_FILL if variance > MOST_NOISE_GAIN**2 else DONE
        if weights.shape[0]:
            for j in range(width):
                weights[place, j] = 0.0
            for i in range(size):
                weight = 0.0
                for k in range(order + 1):
                    weight += values[deriv, k] * basis[k, i]
                weights[place, int(points[3, i]) - start] = weight * points[1, i] * scale**deriv
