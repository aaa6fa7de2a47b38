"""Least squares for many runs, and the conversion of their coefficients into parameters.

A problem that a kernel cannot vouch for gets a NaN for its first coefficient.
"""

from typing import NamedTuple

import numpy as np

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
    Bools,
    Floats,
    Ints,
    allocation_free_kernel,
    summing_kernel,
    work,
)


class Designs(NamedTuple):
    """The `Design` of each run, and room for a Gram matrix and its factors."""

    terms: Floats
    kind: int
    bounds: Ints
    centres: Floats
    fixed: Bools
    chunk: Floats
    work: Floats


class Solutions(NamedTuple):
    """The coefficients, what rounding left of them, and the covariance factors."""

    coefficients: Floats
    remainders: Floats
    factors: Floats


@allocation_free_kernel
def design_of(designs: Designs, problem: int) -> Design:
    terms, kind, bounds, centres, fixed, chunk, _ = designs
    return Design(terms, kind, bounds[problem], bounds[problem + 1], centres[problem], fixed, chunk)


@summing_kernel
def _mean(values: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total / values.size


@allocation_free_kernel
def find_centres(designs: Designs) -> None:
    """Each term's value nearest its mean: unlike the mean, it subtracts exactly from its like."""
    terms, kind, bounds, centres = designs[:4]
    for p in range(bounds.size - 1):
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
    columns, chunk = solution.size, design.chunk
    lows, weighted, widest = (
        chunk[columns],
        chunk[columns + 1],
        min(CHUNK, design.last - design.first),
    )
    for j in range(2 * columns):
        for i in range(widest):
            sums[j, i] = 0.0
    for start in range(design.first, design.last, CHUNK):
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


@work(lambda target, out: target.size * out.coefficients.shape[1] ** 2)
@allocation_free_kernel
def least_squares(designs: Designs, target: Floats, weights: Floats, out: Solutions) -> None:
    """Solve each run. Its first remainder gets the weighted square of its fit."""
    coefficients, remainders, factors = out
    for p in range(coefficients.shape[0]):
        design, own, square = design_of(designs, p), coefficients[p], np.nan
        if design.last - design.first > own.size:
            square = least_squares_step(design, weights, target, designs.work, factors[p], own)
        if (
            design.kind != PLAIN
            and not design.fixed[0]
            and _is_constant(target[design.first : design.last])
        ):
            own[:] = 0.0
            own[0] = target[design.first]
        own[0], remainders[p, 0] = own[0] if square < np.inf else np.nan, square


@work(lambda residuals, out: 5 * residuals.size * out.coefficients.shape[1])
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
        solve(factors[p], factors[p], design.chunk[first.size], rest)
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


@work(lambda values: 5 * values.size * values.shape[2])
@allocation_free_kernel
def convert(kind: int, centres: Floats, remainders: Floats, values: Floats) -> None:
    """Turn rows of coefficients about each centre into parameters, in twice the precision.

    `values` are indexed (problem, row, coefficient). The first rows use up the `remainders`.
    """
    size = values.shape[2]
    for p in range(values.shape[0]):
        centre, lows = centres[p], remainders[p]
        for row in range(values.shape[1]):
            highs = values[p, row]
            for lowest in range(size - 1 if kind == POWERS else int(kind == CENTRED)):
                for j in range(size - 1, lowest, -1):
                    to = j - 1 if kind == POWERS else 0
                    low = lows[to] - centre[j] * lows[j]
                    highs[to], lows[to] = add_product(highs[to], low, highs[j], -centre[j])
            for j in range(size):
                highs[j], lows[j] = highs[j] + lows[j], 0.0
