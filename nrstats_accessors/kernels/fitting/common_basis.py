"""Least squares for lanes that share one design, and differ only in their values and gaps.

The basis is orthonormal under the weights, so a lane's Gram matrix is the identity less the
products at its gaps. Two passes read the lanes where they lie, a few rows at a time, and every
loop runs across them. `table` has a row for each row in use: the basis, a one, and the weight.
"""

import numpy as np

from nrstats_accessors.kernels.fitting import linear
from nrstats_accessors.kernels.fitting.normal_equations import (
    CHUNK,
    MOST_FOR_ONE_PASS,
    add_multiple,
    fill_chunk,
    inverse_factor,
    multiply_triangles,
    solve,
)
from nrstats_accessors.kernels.runtime import (
    Array,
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

# Lane c of the t-th row in use is ``values[starts[t] + c * step]``, and there are so many lanes.
Lanes = tuple[Array, Ints, int, int]

ROWS_AT_ONCE = 8


@allocation_free_kernel
def write_design(designs: linear.Designs, columns: Floats) -> None:
    """Add the whole design of the only problem to zeros."""
    design = linear.design_of(designs, 0)
    for start in range(0, columns.shape[1], CHUNK):
        size = fill_chunk(design, start)
        for j in range(columns.shape[0]):
            add_multiple(columns[j][start : start + size], 1.0, design[5][j])


@allocation_free_kernel
def _read(grid: Lanes, row: int, anchors: Floats, distances: Floats) -> int:
    """Write each lane's distance from its anchor, and count those that are missing."""
    values, step, missing = grid[0][grid[1][row] :], grid[2], 0
    if step == 1:
        for c in range(grid[3]):
            distances[c] = values[c] - anchors[c]
    else:
        for c in range(grid[3]):
            distances[c] = values[np.uint64(c * step)] - anchors[c]
    for c in range(grid[3]):
        missing += np.isnan(distances[c])
    return missing


@work(lambda grid, products: grid[3] * products.size / 4)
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
    for t in range(0, table.shape[0] * anchored, max(table.shape[0] // 16, 1)):
        _read(grid, t, state[0], rows[0])
        for c in range(grid[3]):
            anchors[c] = rows[0, c] if np.isfinite(rows[0, c]) else anchors[c]
    for first in range(0, table.shape[0], ROWS_AT_ONCE):
        count = min(ROWS_AT_ONCE, table.shape[0] - first)
        for i in range(count):
            row, found = rows[i], 0
            for c in range(grid[3] if _read(grid, first + i, anchors, row) else 0):
                gaps[np.uint64(found)] = c
                found += np.isnan(row[c])
            for c in gaps[:found]:
                row[c] = 0.0
                add_multiple(lost[c], 1.0, products[first + i])
        for j in range(size):
            for lane in range(0, grid[3], VECTOR_WIDTH):
                total = load(state[j], lane)
                for i in range(count):
                    factor = table[first + i, j] * table[first + i, size]
                    total = vectors.add_multiple(total, factor, load(rows[i], lane))
                store(state[j], lane, total)


@work(lambda factor, sums: 5 * sums.shape[1] * len(factor) ** 3)
@allocation_free_kernel
def solve_lanes(
    factor: Floats,
    whole: Floats,
    lost: Floats,
    state: Floats,
    work: Floats,
    solutions: tuple[Floats, Floats],
    sums: Floats,
) -> None:
    """Replace the products in `state` by each lane's coefficients in the basis, and its mean.

    The basis is the `factor` times the design. `whole` is the sum of the products over all rows:
    the lower triangle of the Gram matrix, the weight and the count.
    """
    size = factor.shape[0]
    gram, gradient, inner, step = work[:size], work[size], work[size + 1 : -1], work[-1]
    for c in range(sums.shape[1]):
        sums[linear.WEIGHT, c], sums[linear.COUNT, c] = (
            whole[-2] - lost[c, -2],
            whole[-1] - lost[c, -1],
        )
        for j in range(size):
            gradient[j] = state[j, c]
            for k in range(j + 1):
                gram[j, k] = (j == k) - lost[c, j * (j + 1) // 2 + k]
        sound = (
            sums[linear.COUNT, c] > size and sums[linear.WEIGHT, c] * MOST_FOR_ONE_PASS > whole[-2]
        )
        if not (sound and inverse_factor(gram, inner, True) < MOST_FOR_ONE_PASS + size):
            solutions[0][c, 0] = np.nan
            continue
        multiply_triangles(inner, factor, solutions[1][c])
        solve(inner, solutions[1][c], gradient, solutions[0][c])
        solve(inner, inner, gradient, step)
        for j in range(size):
            state[j, c] = step[j]
        state[size, c] /= sums[linear.WEIGHT, c]


@allocation_free_kernel
def add_up_residuals(grid: Lanes, table: Floats, rows: Floats, state: Floats, sums: Floats) -> None:
    """Add to each lane's Σw·r², Σw·(y - ȳ)² and Σ|r|."""
    size = table.shape[1] - 2
    for first in range(0, table.shape[0], ROWS_AT_ONCE):
        count = min(ROWS_AT_ONCE, table.shape[0] - first)
        for i in range(count):
            _read(grid, first + i, state[-1], rows[i])
        for lane in range(0, grid[3], VECTOR_WIDTH):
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
