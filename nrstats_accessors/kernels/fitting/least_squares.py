"""Linear algebra for many small least-squares problems.

A design is indexed (problem, column, row), so that each column is contiguous.
"""

import math

import numpy as np

from nrstats_accessors.kernels.runtime import (
    EPSILON,
    Floats,
    allocation_free_kernel,
    in_numpy,
    kernel,
    summing_kernel,
    work,
)

_MOST_SWEEPS = 60
_SPLITTER = 2.0**27 + 1


@in_numpy(lambda a, b: a @ b[: a.size])
@summing_kernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@work(lambda columns: columns.size * columns.shape[1])
@kernel
def invert_triangles(columns: Floats, inverses: Floats, norms: Floats) -> None:
    """Write each R⁻¹, indexed like R by column and row, and the sum of its entries' sizes."""
    for p in range(columns.shape[0]):
        total = 0.0
        for k in range(columns.shape[1]):
            for i in range(k, -1, -1):
                rest = 1.0 if i == k else 0.0
                for j in range(i + 1, k + 1):
                    rest -= columns[p, j, i] * inverses[p, k, j]
                inverses[p, k, i] = rest / columns[p, i, i]
                total += abs(inverses[p, k, i])
        norms[p] = total


@work(lambda matrices: 10 * matrices.size * matrices.shape[1])
@kernel
def jacobi_svd(matrices: Floats, directions: Floats) -> None:
    """Rotate pairs of columns until all are orthogonal: the one-sided Jacobi SVD.

    Column k ends as sₖuₖ, and ``directions[p, k]``, which starts as zeros, as vₖ. Small
    singular values keep their relative accuracy however the columns are scaled.
    """
    problems, size, _ = matrices.shape
    for p in range(problems):
        for j in range(size):
            directions[p, j, j] = 1.0
        for _ in range(_MOST_SWEEPS):
            converged = True
            for j in range(size):
                for k in range(j):
                    first = second = cross = 0.0
                    for i in range(size):
                        first += matrices[p, j, i] * matrices[p, j, i]
                        second += matrices[p, k, i] * matrices[p, k, i]
                        cross += matrices[p, j, i] * matrices[p, k, i]
                    if not cross * cross > 16 * EPSILON * EPSILON * first * second + 1e-300:
                        continue
                    converged = False
                    gap = (second - first) / 2
                    reach = math.sqrt(gap * gap + cross * cross)
                    tangent = cross / (gap + reach if gap >= 0 else gap - reach)
                    cos = 1 / math.sqrt(1 + tangent * tangent)
                    sin = cos * tangent
                    for i in range(size):
                        a, b = matrices[p, j, i], matrices[p, k, i]
                        matrices[p, j, i], matrices[p, k, i] = cos * a - sin * b, sin * a + cos * b
                        a, b = directions[p, j, i], directions[p, k, i]
                        directions[p, j, i] = cos * a - sin * b
                        directions[p, k, i] = sin * a + cos * b
            if converged:
                break


@allocation_free_kernel
def add_product(high: float, low: float, a: float, b: float) -> tuple[float, float]:
    """Add a·b to the unevaluated sum high + low, keeping both rounding errors in `low`."""
    a_high = a * _SPLITTER - (a * _SPLITTER - a)
    b_high = b * _SPLITTER - (b * _SPLITTER - b)
    a_low, b_low = a - a_high, b - b_high
    product = a * b
    product_error = a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low
    total = high + product
    taken = total - high
    return total, low + (product_error + ((high - (total - taken)) + (product - taken)))


@kernel
def precise_residuals(
    design: Floats, target: Floats, solution: Floats, residuals: Floats, gradient: Floats
) -> None:
    """Write r = target - design·solution and designᵀ·r, both worked in twice the precision."""
    problems, columns, rows = design.shape
    lows = np.empty(rows)
    for p in range(problems):
        highs = residuals[p]
        for i in range(rows):
            highs[i], lows[i] = target[p, i], 0.0
        for j in range(columns):
            factor = -solution[p, j]
            for i in range(rows):
                highs[i], lows[i] = add_product(highs[i], lows[i], design[p, j, i], factor)
        for j in range(columns):
            high = low = 0.0
            for i in range(rows):
                entry = design[p, j, i]
                high, low = add_product(high, low + entry * lows[i], entry, highs[i])
            gradient[p, j] = high + low
        for i in range(rows):
            highs[i] += lows[i]
