"""Whole linear fits of many runs: least squares, and the numbers that any such fit reports.

A problem that a kernel cannot vouch for gets a NaN for its first coefficient.
"""

import math

import numpy as np

from nrstats_accessors.kernels.engine.moments import deviation
from nrstats_accessors.kernels.fitting.least_squares import add_product
from nrstats_accessors.kernels.fitting.normal_equations import (
    CENTRED,
    CHUNK,
    PLAIN,
    POWERS,
    Design,
    add_columns,
    fill_chunk,
    least_squares_step,
    solve,
)
from nrstats_accessors.kernels.runtime import (
    EPSILON,
    Floats,
    Ints,
    allocation_free_kernel,
    summing_kernel,
    work,
)

# The terms and their kind, the runs' bounds, each run's centre, and room for a chunk and a Gram.
Designs = tuple[Floats, int, Ints, Floats, Floats, Floats]
# The coefficients, what rounding left of them, and the covariance factors.
Solutions = tuple[Floats, Floats, Floats]

# The rows of the table of sums: n, Σw, Σw·r², Σw·(y - ȳ)² and Σ|r|.
COUNT, WEIGHT, UNEXPLAINED, WHOLE, ABSOLUTE, SUMS = range(6)

SAFE_RANGE = 1e40
_MOST_ROUNDING = 1e-13  # Of a parameter that is found without refinement.


@allocation_free_kernel
def design_of(designs: Designs, problem: int) -> Design:
    terms, kind, bounds, centres, chunk, _ = designs
    return terms, kind, bounds[problem], bounds[problem + 1], centres[problem], chunk


@summing_kernel
def _mean(values: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total / values.size


@allocation_free_kernel
def find_centres(designs: Designs) -> None:
    """Each term's value nearest its mean: unlike the mean, it subtracts exactly from its like."""
    terms, kind, bounds, centres, _, _ = designs
    for p in range(bounds.size - 1 if kind != PLAIN else 0):
        for j in range(terms.shape[0]):
            values = terms[j][bounds[p] : bounds[p + 1]]
            mean, nearest, least = _mean(values), 0.0, np.inf
            for i in range(values.size):
                if abs(values[i] - mean) < least:
                    nearest, least = values[i], abs(values[i] - mean)
            for k in range(0 if kind == POWERS else j + 1, centres.shape[1]):
                centres[p, k] = nearest


@allocation_free_kernel
def _precise_gradient(
    design: Design, weights: Floats, solution: Floats, residuals: Floats, sums: Floats
) -> None:
    """Take the fit from the residuals, and write DᵀW·r after the chunk's columns.

    Both are worked in twice the precision. Each place in a chunk has a sum of its own, high part
    and low, so that they run as vectors.
    """
    columns, chunk = solution.size, design[5]
    lows, weighted, widest = chunk[columns], chunk[columns + 1], min(CHUNK, design[3] - design[2])
    for j in range(2 * columns):
        for i in range(widest):
            sums[j, i] = 0.0
    for start in range(design[2], design[3], CHUNK):
        size = fill_chunk(design, start)
        highs = residuals[start:]
        for i in range(size):
            lows[i] = 0.0
        for j in range(columns):
            column, factor = chunk[j], -solution[j]
            for i in range(size):
                highs[i], lows[i] = add_product(highs[i], lows[i], column[i], factor)
        for i in range(size):
            weight = weights[start + i] if weights.size else 1.0
            high, low = highs[i], lows[i]
            highs[i] = high + low
            weighted[i], lows[i] = add_product(0.0, weight * low, weight, high)
        for j in range(columns):
            column, high_sums, low_sums = chunk[j], sums[j], sums[columns + j]
            for i in range(size):
                low = low_sums[i] + column[i] * lows[i]
                high_sums[i], low_sums[i] = add_product(high_sums[i], low, column[i], weighted[i])
    for j in range(columns):
        high = low = 0.0
        for i in range(widest):
            total = high + sums[j, i]
            taken = total - high
            low += sums[columns + j, i] + ((high - (total - taken)) + (sums[j, i] - taken))
            high = total
        lows[j] = high + low


@allocation_free_kernel
def _is_constant(values: Floats) -> bool:
    place = 1
    while place < values.size and values[place] == values[0]:
        place += 1
    return place == values.size


@work(lambda target, out: target.size * out[0].shape[1] ** 2)
@allocation_free_kernel
def least_squares(designs: Designs, target: Floats, weights: Floats, out: Solutions) -> None:
    """Solve each run. Its first remainder gets the weighted square of its fit."""
    coefficients, remainders, factors = out
    for p in range(coefficients.shape[0]):
        design, own, square = design_of(designs, p), coefficients[p], np.nan
        if design[3] - design[2] > own.size:
            square = least_squares_step(design, weights, target, designs[5], factors[p], own)
        if design[1] != PLAIN and _is_constant(target[design[2] : design[3]]):
            for j in range(own.size):
                own[j] = 0.0 if j else target[design[2]]
        own[0], remainders[p, 0] = own[0] if square < np.inf else np.nan, square


@work(lambda residuals, out: 5 * residuals.size * out[0].shape[1])
@allocation_free_kernel
def refine(
    designs: Designs, weights: Floats, sums: Floats, residuals: Floats, out: Solutions
) -> None:
    """Go on from `least_squares` in twice the precision, and turn its target into the residuals."""
    coefficients, remainders, factors = out
    for p in range(coefficients.shape[0]):
        design, first, rest = design_of(designs, p), coefficients[p], remainders[p]
        square = rest[0]
        if np.isnan(first[0]):
            continue
        _precise_gradient(design, weights, first, residuals, sums)
        solve(factors[p], factors[p], design[5][first.size], rest)
        add_columns(design, rest, -1.0, residuals)
        for j in range(first.size):
            total = first[j] + rest[j]
            first[j], rest[j] = total, rest[j] - (total - first[j])
            # What refinement leaves of an exact zero would otherwise pass for a significant term.
            if total * total < EPSILON**3 * square * factors[p, j, j] ** 2:
                first[j] = rest[j] = 0.0


@allocation_free_kernel
def take_steps(designs: Designs, steps: Floats, residuals: Floats) -> None:
    for p in range(steps.shape[0]):
        add_columns(design_of(designs, p), steps[p], -1.0, residuals)


@summing_kernel
def add_up_runs(y: Floats, residuals: Floats, weights: Floats, bounds: Ints, sums: Floats) -> None:
    """Fill in the table of sums."""
    for p in range(bounds.size - 1):
        values, rest, own = (
            y[bounds[p] : bounds[p + 1]],
            residuals[bounds[p] :],
            weights[bounds[p] :],
        )
        anchor = values[0] if values.size else 0.0
        total = unexplained = absolute = level = size = whole = 0.0
        for i in range(values.size):
            weight = own[i] if own.size else 1.0
            total += weight
            unexplained += weight * rest[i] * rest[i]
            absolute += abs(rest[i])
            level += weight * deviation(values[i], 1.0, anchor)
            size += abs(values[i])
        level /= total
        for i in range(values.size):
            distance = deviation(deviation(values[i], 1.0, anchor), 1.0, level)
            whole += (own[i] if own.size else 1.0) * distance * distance
        if unexplained < EPSILON**3 * (whole + total * (anchor + level) ** 2):
            unexplained = absolute = 0.0
        in_range = size == 0 or 1 / SAFE_RANGE < size < SAFE_RANGE
        in_range &= 1 / SAFE_RANGE < math.sqrt(total) < SAFE_RANGE
        sums[COUNT, p], sums[WEIGHT, p] = values.size, total if in_range else np.nan
        sums[UNEXPLAINED, p], sums[WHOLE, p], sums[ABSOLUTE, p] = unexplained, whole, absolute


@allocation_free_kernel
def _convert(kind: int, centre: Floats, highs: Floats, lows: Floats) -> None:
    """Turn coefficients about the centre into parameters, in twice the precision."""
    size = highs.size
    for lowest in range(size - 1 if kind == POWERS else int(kind == CENTRED)):
        for j in range(size - 1, lowest, -1):
            to = j - 1 if kind == POWERS else 0
            low = lows[to] - centre[j] * lows[j]
            highs[to], lows[to] = add_product(highs[to], low, highs[j], -centre[j])
    for j in range(size):
        highs[j], lows[j] = highs[j] + lows[j], 0.0


@work(lambda solutions: 5 * solutions[2].size * solutions[2].shape[1])
@allocation_free_kernel
def report(
    kind: int,
    centres: Floats,
    solutions: Solutions,
    sums: Floats,
    errors: Floats,
    rounding: float,
    out: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    """Write the parameters, their errors and covariance, and r², the scatter and mean |r|.

    The covariance factors are multiplied by the `errors` of a point whose weight is one. Unrefined
    coefficients may be out by the `rounding` of the data, and are declined if a parameter shows it.
    """
    coefficients, remainders, factors = solutions
    params, stderr, cov, scatter, converted = out
    size = coefficients.shape[1]
    for p in range(coefficients.shape[0]):
        if np.isnan(coefficients[p, 0]):
            continue
        n, total, unexplained, whole = (
            sums[COUNT, p],
            sums[WEIGHT, p],
            sums[UNEXPLAINED, p],
            sums[WHOLE, p],
        )
        for j in range(size):
            params[p, j] = coefficients[p, j]
        _convert(kind, centres[p], params[p], remainders[p])
        for j in range(size):
            for k in range(size):
                converted[j, k] = factors[p, j, k]
                factors[p, j, k] *= errors[p]
            _convert(kind, centres[p], converted[j], remainders[p])
        sound, slack = not np.isnan(total), rounding * math.sqrt(whole / n)
        for j in range(size):
            for k in range(j + 1):
                product = 0.0
                for i in range(size):
                    product += converted[i, j] * converted[i, k]
                cov[p, j, k] = cov[p, k, j] = product * errors[p] * errors[p]
            spread = math.sqrt(product)
            stderr[p, j] = spread * errors[p]
            sound &= np.isfinite(params[p, j] + cov[p, j, j])
            sound &= slack * spread <= _MOST_ROUNDING * abs(params[p, j])
        sound &= rounding * math.sqrt(whole) <= 100 * _MOST_ROUNDING * math.sqrt(unexplained)
        scatter[0, p] = 1 - unexplained / whole if whole > 0 else np.nan
        scatter[1, p] = math.sqrt(unexplained / total * n / (n - size))
        scatter[2, p] = sums[ABSOLUTE, p] / n
        if not sound:
            coefficients[p, 0] = np.nan
