"""Least squares for lanes that share one design, and differ only in their values and gaps.

The basis is orthonormal under the weights, so a lane's Gram matrix is the identity less the
products at its gaps. Two passes read the lanes where they lie, a few rows at a time, and every
loop runs across them. `table` has a row for each row in use: the basis, a one, and the weight.
A term whose coefficient is fixed stands in the basis as it is.
"""

from typing import NamedTuple

import numpy as np

from nrstats_accessors.kernels.fitting import linear_fits
from nrstats_accessors.kernels.fitting.normal_equations import (
    CHUNK,
    MOST_FOR_ONE_PASS,
    add_multiple,
    fill_chunk,
    inverse_factor,
    multiply_triangles,
    set_aside,
    solve,
)
from nrstats_accessors.kernels.runtime import (
    Array,
    Bools,
    Floats,
    Ints,
    allocation_free_kernel,
    vectors,
    work,
)
from nrstats_accessors.kernels.runtime.vectors import (
    VECTOR_WIDTH,
    load,
    magnitude,
    store,
    zero_where_nan,
)

ROWS_AT_ONCE = 8
# The rows of the table of sums: n, Σw, Σw·r², Σw·(y - ȳ)² and Σ|r|.
COUNT, WEIGHT, UNEXPLAINED, WHOLE, ABSOLUTE, SUMS = range(6)


class Lanes(NamedTuple):
    """Lane c of the t-th row in use is ``values[starts[t] + c * step]``."""

    values: Array
    starts: Ints
    step: int
    lanes: int


@allocation_free_kernel
def write_design(designs: linear_fits.Designs, columns: Floats) -> None:
    """Add the whole design of the only problem to zeros."""
    design = linear_fits.design_of(designs, 0)
    for start in range(0, columns.shape[1], CHUNK):
        size = fill_chunk(design, start)
        for j in range(columns.shape[0]):
            add_multiple(columns[j][start : start + size], 1.0, design.chunk[j])


@allocation_free_kernel
def _read(grid: Lanes, row: int, anchors: Floats, distances: Floats) -> int:
    """Write each lane's distance from its anchor, and count those that are missing."""
    values, step, missing = grid.values[grid.starts[row] :], grid.step, 0
    if step == 1:
        for c in range(grid.lanes):
            distances[c] = values[c] - anchors[c]
    else:
        for c in range(grid.lanes):
            distances[c] = values[np.uint64(c * step)] - anchors[c]
    for c in range(grid.lanes):
        missing += np.isnan(distances[c])
    return missing


@work(lambda grid, products: grid.lanes * products.size / 4)
@allocation_free_kernel
def project_lanes(
    grid: Lanes,
    table: Floats,
    products: Floats,
    anchored: bool,
    room: tuple[Floats, Ints],
    state: Floats,
    lost: Floats,
) -> None:
    """Add up each lane's product with every column of the table but the last.

    The last row of `state` gets any anchors, and ``lost[c]`` the `products` of lane c's gaps.
    """
    (rows, gaps), anchors, size = room, state[-1], table.shape[1] - 1
    if anchored:
        for t in range(0, table.shape[0], max(table.shape[0] // 16, 1)):
            _read(grid, t, state[0], rows[0])
            for c in range(grid.lanes):
                anchors[c] = rows[0, c] if np.isfinite(rows[0, c]) else anchors[c]
    for first in range(0, table.shape[0], ROWS_AT_ONCE):
        count = min(ROWS_AT_ONCE, table.shape[0] - first)
        for i in range(count):
            row, found = rows[i], 0
            if not _read(grid, first + i, anchors, row):
                continue
            for c in range(grid.lanes):
                gaps[np.uint64(found)] = c
                found += np.isnan(row[c])
            for c in gaps[:found]:
                row[c] = 0.0
                add_multiple(lost[c], 1.0, products[first + i])
        for j in range(size):
            for lane in range(0, grid.lanes, VECTOR_WIDTH):
                total = load(state[j], lane)
                for i in range(count):
                    factor = table[first + i, j] * table[first + i, size]
                    total = vectors.add_multiple(total, factor, load(rows[i], lane))
                store(state[j], lane, total)


@work(lambda factor, sums: 5 * sums.shape[1] * len(factor) ** 3)
@allocation_free_kernel
def solve_lanes(
    factor: Floats,
    fixed: Bools,
    whole: Floats,
    lost: Floats,
    state: Floats,
    work: Floats,
    solutions: linear_fits.Solutions,
    sums: Floats,
) -> None:
    """Replace the products in `state` by each lane's coefficients in the basis, and its mean.

    The basis is the `factor` times the design. `whole` is the sum of the products over all rows:
    the lower triangle of the Gram matrix, the weight and the count. The coefficients come in
    with the values of those that are fixed.
    """
    size = factor.shape[0]
    gram, gradient, inner, step = work[:size], work[size], work[size + 1 : -1], work[-1]
    for c in range(sums.shape[1]):
        sums[WEIGHT, c], sums[COUNT, c] = whole[-2] - lost[c, -2], whole[-1] - lost[c, -1]
        coefficients = solutions.coefficients[c]
        for j in range(size):
            gradient[j] = coefficients[j] if fixed[j] else state[j, c]
            for k in range(size):
                place = max(j, k) * (max(j, k) + 1) // 2 + min(j, k)
                gram[j, k] = (j == k) - lost[c, place]
                if fixed[k] and not fixed[j]:
                    gradient[j] -= coefficients[k] * (whole[place] - lost[c, place])
        set_aside(fixed, gram)
        sound = sums[COUNT, c] > size and sums[WEIGHT, c] * MOST_FOR_ONE_PASS > whole[-2]
        if not (sound and inverse_factor(gram, inner, True) < MOST_FOR_ONE_PASS + size):
            coefficients[0] = np.nan
            continue
        multiply_triangles(inner, factor, solutions.factors[c])
        solve(inner, solutions.factors[c], gradient, coefficients)
        solve(inner, inner, gradient, step)
        for j in range(size):
            state[j, c] = step[j]
        state[size, c] /= sums[WEIGHT, c]


@allocation_free_kernel
def add_up_residuals(grid: Lanes, table: Floats, rows: Floats, state: Floats, sums: Floats) -> None:
    """Add to each lane's Σw·r², Σw·(y - ȳ)² and Σ|r|."""
    size = table.shape[1] - 2
    for first in range(0, table.shape[0], ROWS_AT_ONCE):
        count = min(ROWS_AT_ONCE, table.shape[0] - first)
        for i in range(count):
            _read(grid, first + i, state[-1], rows[i])
        for lane in range(0, grid.lanes, VECTOR_WIDTH):
            whole = load(sums[1], lane)
            for i in range(count):
                distance = load(rows[i], lane)
                spread = zero_where_nan(distance, distance - load(state[size], lane))
                whole = vectors.add_multiple(whole, table[first + i, size + 1], spread * spread)
            store(sums[1], lane, whole)
            unexplained, absolute = load(sums[0], lane), load(sums[2], lane)
            for i in range(count):
                rest = load(rows[i], lane)
                for j in range(size):
                    rest = vectors.add_multiple(rest, -table[first + i, j], load(state[j], lane))
                rest = zero_where_nan(rest, rest)
                unexplained = vectors.add_multiple(
                    unexplained, table[first + i, size + 1], rest * rest
                )
                absolute = absolute + magnitude(rest)
            store(sums[0], lane, unexplained)
            store(sums[2], lane, absolute)
