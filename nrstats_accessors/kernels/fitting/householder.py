"""QR factorisation a block of rows at a time, which keeps the work in the first-level cache.

A design is indexed (problem, column, row), so that each column is contiguous.
"""

import math

import numpy as np

from nrstats_accessors.kernels.runtime import (
    Floats,
    allocation_free_kernel,
    in_numpy,
    inner_step,
    summing_step,
    work,
)

# A linearisation has a row for each column of R, and then these, counted from the end.
PROJECTED, LENGTHS, ERRORS = -3, -2, -1

_LEAST_SQUARE, _GREATEST_SQUARE = 1e-100, 1e100  # Beyond these, a column is rescaled first.
_SMALLEST_UNIT, _SHORTEST_COLUMN = 1e-300, 1e-290
FULL_LEVERAGE = 1 - 1e-10


@in_numpy(lambda rows, j, k, count: rows[j, :count] @ rows[k, :count])
@summing_step
def row_product(rows: Floats, j: int, k: int, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += rows[j, i] * rows[k, i]
    return total


@summing_step
def _subtract_multiple(rows: Floats, j: int, k: int, share: float, count: int) -> None:
    for i in range(count):
        rows[k, i] -= share * rows[j, i]


@inner_step
def absorb(factor: Floats, block: Floats, count: int) -> None:
    """Update the R of a QR factorisation, and Qᵀ·residuals, for a further block of rows.

    One Householder reflection for each column folds it into the diagonal.
    """
    size = factor.shape[1]
    for j in range(size):
        diagonal, unit = factor[j, j], 1.0
        square = row_product(block, j, j, count)
        if not _LEAST_SQUARE < square + diagonal * diagonal < _GREATEST_SQUARE:
            unit = abs(diagonal) + _SMALLEST_UNIT
            for i in range(count):
                unit += abs(block[j, i])
            for i in range(count):
                block[j, i] /= unit
            diagonal, square = diagonal / unit, row_product(block, j, j, count)
        if square == 0:
            continue
        length = math.copysign(np.sqrt(square + diagonal * diagonal), diagonal)
        head = diagonal + length
        factor[j, j], weight = -length * unit, 1 / (length * head)
        for k in range(j + 1, size + 1):
            share = (head * factor[k, j] + row_product(block, j, k, count)) * weight
            factor[k, j] -= share * head
            if j + 1 < size:
                _subtract_multiple(block, j, k, share, count)


@inner_step
def length_of(rows: Floats, j: int, count: int) -> float:
    """Of the start of a row, even if its square is out of range."""
    square = row_product(rows, j, j, count)
    if _LEAST_SQUARE < square < _GREATEST_SQUARE:
        return np.sqrt(square)
    length = 0.0
    for i in range(count):
        length = np.hypot(length, rows[j, i])
    return length


@inner_step
def normalise(factor: Floats, error: float) -> None:
    """Scale the columns of R to unit length."""
    for j in range(factor.shape[1]):
        length = length_of(factor, j, j + 1)
        shrink = 1 / length if length > _SHORTEST_COLUMN else 0.0
        for k in range(j + 1):
            factor[j, k] *= shrink
        factor[LENGTHS, j], factor[ERRORS, j] = length if shrink else 0.0, error


@work(lambda columns: columns.size * columns.shape[1])
@allocation_free_kernel
def factor_columns(
    columns: Floats, residuals: Floats, forgiving: bool, block: Floats, factors: Floats
) -> None:
    """`factors` start as zeros. If it is `forgiving`, what is not finite counts as zero."""
    problems, size, points = columns.shape
    for p in range(problems):
        for start in range(0, points, block.shape[1]):
            count = min(block.shape[1], points - start)
            for j in range(size + 1):
                values = columns[p, j] if j < size else residuals[p]
                for i in range(count):
                    value = values[np.uint64(start + i)]
                    block[j, i] = 0.0 if forgiving and not abs(value) < np.inf else value
            absorb(factors[p], block, count)
        normalise(factors[p], 0.0)


@work(lambda residuals, bread: residuals.size * bread.shape[1] ** 2)
@allocation_free_kernel
def factor_hc3_scores(
    columns: Floats,
    bread: Floats,
    weights: Floats,
    residuals: Floats,
    block: Floats,
    out: Floats,
    largest: Floats,
) -> None:
    """Factor each point's score over one less its leverage, and write the `largest` leverage.

    A point of leverage 1 has no residual to go by, and is given one of unit size.
    The `bread` makes the weighted columns orthonormal. One design may stand for all the problems.
    """
    size, points = bread.shape[1], residuals.shape[1]
    for p in range(len(out)):
        design, leverage = columns[p if len(columns) > 1 else 0], block[size]
        for start in range(0, points, block.shape[1]):
            count = min(block.shape[1], points - start)
            own_weights, own_residuals = weights[p][start:], residuals[p][start:]
            leverage.fill(0.0)
            for j in range(size):
                basis = block[j]
                basis.fill(0.0)
                for k in range(size):
                    column, amount = design[k][start:], bread[p, j, k]
                    for i in range(count):
                        basis[i] += amount * column[i] * own_weights[i]
                for i in range(count):
                    leverage[i] += basis[i] * basis[i]
            for i in range(count):
                largest[p] = max(largest[p], leverage[i])
                is_full = leverage[i] >= FULL_LEVERAGE
                leverage[i] = 1.0 if is_full else own_residuals[i] / (1 - leverage[i])
            for j in range(size):
                for i in range(count):
                    block[j, i] *= leverage[i]
            absorb(out[p], block, count)
        normalise(out[p], 0.0)
