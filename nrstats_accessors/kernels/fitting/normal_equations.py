"""Linear least squares by Cholesky's factor, with the design made anew for each chunk of rows.

So no more than a chunk of a long problem's design ever exists. Empty weights are ones.
"""

import math
from typing import NamedTuple

import numpy as np

from nrstats_accessors.kernels.fitting.least_squares import dot
from nrstats_accessors.kernels.runtime import Bools, Floats, allocation_free_kernel

# The terms as they are; a constant and each less its centre; or the powers of the one term.
PLAIN, CENTRED, POWERS = range(3)
CHUNK = 256

# Of the sum of the variance inflation factors, by which the normal equations magnify rounding.
MOST_FOR_ONE_PASS, _MOST_FOR_TWO_PASSES = 1e3, 1e11
_SAFE_RANGE = 1e100


class Design(NamedTuple):
    """One problem's rows of the terms, which are indexed (term, row), and room for a chunk."""

    terms: Floats
    kind: int
    first: int
    last: int
    centre: Floats
    fixed: Bools
    chunk: Floats


@allocation_free_kernel
def fill_chunk(design: Design, start: int) -> int:
    """Write the columns from this row on, and return how many rows that is."""
    terms, kind, _, last, centre, _, chunk = design
    size, constant = min(CHUNK, last - start), int(kind != PLAIN)
    for j in range(centre.size):
        column, middle = chunk[j], centre[j]
        if j < constant:
            for i in range(size):
                column[i] = 1.0
        elif kind == POWERS:
            term, lower = terms[0][start:], chunk[j - 1]
            for i in range(size):
                column[i] = lower[i] * (term[i] - middle)
        else:
            term = terms[j - constant][start:]
            for i in range(size):
                column[i] = term[i] - middle
    return size


@allocation_free_kernel
def add_multiple(total: Floats, factor: float, values: Floats) -> None:
    for i in range(total.size):
        total[i] += factor * values[i]


@allocation_free_kernel
def add_columns(design: Design, amounts: Floats, sign: float, total: Floats) -> None:
    """Add or take the columns, in these amounts, to or from the problem's rows of a total."""
    for start in range(design.first, design.last, CHUNK):
        size = fill_chunk(design, start)
        for j in range(amounts.size):
            add_multiple(total[start : start + size], sign * amounts[j], design.chunk[j])


@allocation_free_kernel
def _accumulate(
    design: Design, weights: Floats, target: Floats, factor: Floats, transform: bool, gram: Floats
) -> None:
    """The lower triangle of DᵀWD and, as a last row, DᵀW·target. D may be times a factor."""
    columns, chunk = design.centre.size, design.chunk
    for j in range(columns + 1):
        for k in range(columns):
            gram[j, k] = 0.0
    for start in range(design.first, design.last, CHUNK):
        size = fill_chunk(design, start)
        if transform:
            for j in range(columns - 1, -1, -1):
                column = chunk[j][:size]
                for i in range(size):
                    column[i] *= factor[j, j]
                for k in range(j):
                    add_multiple(column, factor[j, k], chunk[k])
        for j in range(columns):
            weighted = chunk[j][:size]
            if weights.size:
                column, own, weighted = weighted, weights[start:], chunk[columns][:size]
                for i in range(size):
                    weighted[i] = own[i] * column[i]
            for k in range(j + 1):
                gram[j, k] += dot(weighted, chunk[k])
            gram[columns, j] += dot(weighted, target[start:])


@allocation_free_kernel
def set_aside(fixed: Bools, gram: Floats) -> None:
    """Make each fixed column a unit vector that is orthogonal to the others."""
    for j in range(fixed.size):
        if fixed[j]:
            for k in range(fixed.size):
                gram[j, k] = gram[k, j] = 0.0
            gram[j, j] = 1.0


@allocation_free_kernel
def inverse_factor(gram: Floats, inverse: Floats, of_unit_columns: bool) -> float:
    """Write the lower triangle F with FᵀF = gram⁻¹, and return the sum of the inflation factors.

    That is NaN if there is no such F. The lower triangle of `gram` is used up.
    """
    size, inflation = inverse.shape[0], 0.0
    for j in range(size):
        if not 1 / _SAFE_RANGE < gram[j, j] < _SAFE_RANGE:
            return np.nan
        square = gram[j, j]
        for k in range(j):
            for i in range(k):
                gram[j, k] -= gram[j, i] * gram[k, i]
            gram[j, k] *= inverse[k, k]
            square -= gram[j, k] * gram[j, k]
        if not square > 0:
            return np.nan
        inverse[j, j] = 1 / math.sqrt(square)
        for k in range(j):
            total = 0.0
            for i in range(k, j):
                total += gram[j, i] * inverse[i, k]
            inverse[j, k], inverse[k, j] = -total * inverse[j, j], 0.0
        for k in range(j + 1):
            inflation += inverse[j, k] ** 2 * (1.0 if of_unit_columns else gram[k, k])
    return inflation


@allocation_free_kernel
def multiply_triangles(left: Floats, right: Floats, product: Floats) -> None:
    """Of lower triangles. The product may take the place of `right`."""
    for j in range(left.shape[0] - 1, -1, -1):
        for k in range(left.shape[0]):
            total = 0.0
            for i in range(k, j + 1):
                total += left[j, i] * right[i, k]
            product[j, k] = total


@allocation_free_kernel
def solve(inner: Floats, outer: Floats, gradient: Floats, step: Floats) -> float:
    """Write outerᵀ·inner·gradient, and return the square by which that step moves the model."""
    moved = 0.0
    for k in range(step.size):
        step[k] = 0.0
    for j in range(step.size):
        projected = 0.0
        for k in range(j + 1):
            projected += inner[j, k] * gradient[k]
        for k in range(j + 1):
            step[k] += projected * outer[j, k]
        moved += projected * projected
    return moved


@allocation_free_kernel
def least_squares_step(
    design: Design, weights: Floats, target: Floats, work: Floats, factor: Floats, step: Floats
) -> float:
    """Fit the target, write the covariance factor, and return the weighted square of the fit.

    That is NaN if the design is too near to singular. One that is merely ill conditioned is
    factorised again once the first factor has made it nearly orthonormal, which is as good as QR.
    `work` has at least twice as many rows as there are columns, and one more.
    """
    size = step.size
    gram, second = work[: size + 1], work[size + 1 : 2 * size + 1]
    for again in range(2):
        _accumulate(design, weights, target, factor, again > 0, gram)
        set_aside(design.fixed, gram)
        latest = second if again else factor
        inflation = inverse_factor(gram, latest, False)
        if again:
            multiply_triangles(second, factor, factor)
        if inflation < MOST_FOR_ONE_PASS + size:
            for j in range(size):
                if design.fixed[j]:
                    factor[j, j] = gram[size, j] = 0.0
            return solve(latest, factor, gram[size], step)
        if not inflation < _MOST_FOR_TWO_PASSES:
            break
    return np.nan
