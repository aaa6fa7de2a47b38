"""Least squares for lanes that share one design, and differ only in their values and gaps."""

import numpy as np

from nrstats_accessors.kernels.fitting.least_squares import dot
from nrstats_accessors.kernels.fitting.linear import COUNT, Designs, add_up, design_of
from nrstats_accessors.kernels.fitting.normal_equations import (
    CHUNK,
    MOST_FOR_ONE_PASS,
    add_multiple,
    fill_chunk,
    inverse_factor,
    multiply_triangles,
    solve,
)
from nrstats_accessors.kernels.runtime import Floats, Ints, allocation_free_kernel, summing_kernel


@allocation_free_kernel
def write_design(designs: Designs, columns: Floats) -> None:
    """Add the whole design of the only problem to zeros."""
    design = design_of(designs, 0)
    for start in range(0, columns.shape[1], CHUNK):
        size = fill_chunk(design, start)
        for j in range(columns.shape[0]):
            add_multiple(columns[j][start : start + size], 1.0, design[5][j])


@allocation_free_kernel
def fit_lanes(
    lanes: Floats,
    basis: Floats,
    weights: Floats,
    factor: Floats,
    has_constant: bool,
    room: tuple[Floats, Floats, Ints],
    first: int,
    coefficients: Floats,
    factors: Floats,
    sums: Floats,
) -> None:
    """Fit each lane, gaps and all, in one `basis` that is orthonormal under the weights.

    It is the `factor` times the design. Gaps take their own products out of its Gram matrix.
    The lanes are the problems from `first` on.
    """
    (residuals, weighted), work, gaps = (room[0][0], room[0][1]), room[1], room[2]
    size = factor.shape[0]
    gram, gradient, inner = work[:size], work[size], work[size + 1 :]
    for p in range(first, first + lanes.shape[0]):
        y, own, anchor, missing = lanes[p - first], coefficients[p], 0.0, 0
        for i in range(y.size if has_constant else 0):
            if not np.isnan(y[i]):
                anchor = y[i]
                break
        for i in range(y.size):
            residuals[i] = distance = 0.0 if np.isnan(y[i]) else y[i] - anchor
            weighted[i] = distance * weights[i] if weights.size else distance
            missing += np.isnan(y[i])
        found = 0
        for i in range(y.size if missing else 0):
            gaps[np.uint64(found)] = i
            found += np.isnan(y[i])
        for j in range(size):
            gradient[j] = dot(basis[j], weighted)
            for k in range(j + 1):
                gram[j, k] = (j == k) - _dot_at(basis[j], basis[k], weights, gaps[:missing])
        inflation = inverse_factor(gram, inner, True)
        if not (inflation < MOST_FOR_ONE_PASS + size and y.size - missing > size):
            own[0], sums[COUNT, p] = np.nan, y.size - missing
            continue
        solve(inner, inner, gradient, own)
        for j in range(size):
            add_multiple(residuals, -own[j], basis[j])
        multiply_triangles(inner, factor, factors[p])
        solve(inner, factors[p], gradient, own)
        own[0] += anchor
        add_up(y, residuals, weights, sums, p)


@summing_kernel
def _dot_at(a: Floats, b: Floats, weights: Floats, rows: Ints) -> float:
    total = 0.0
    for k in range(rows.size):
        i = np.uint64(rows[k])
        total += a[i] * b[i] * (weights[i] if weights.size else 1.0)
    return total
