"""The inner loops of nonlinear fitting."""

import math

import numpy as np

from .runtime import Floats, Ints, kernel, summing_kernel


@summing_kernel
def difference(
    middle: Floats,
    first: Floats,
    second: Floats,
    offsets: Floats,
    column: int,
    derivatives: Floats,
    changes: Floats,
) -> None:
    """Differentiate the parabola through the values at 0 and at two offsets from it.

    `changes` gets the lengths of its linear and quadratic terms at the first offset. An infinite
    second offset makes it a one-sided difference.
    """
    for p in range(middle.shape[0]):
        per_step, ratio = 1 / offsets[p, 0], offsets[p, 0] / offsets[p, 1]
        share = 1 / (1 - ratio)
        linear_square = bend_square = 0.0
        for i in range(middle.shape[1]):
            rise = first[p, i] - middle[p, i]
            linear = (rise - (second[p, i] - middle[p, i]) * ratio * ratio) * share
            derivatives[p, column, i] = linear * per_step
            linear_square += linear * linear
            bend_square += (rise - linear) * (rise - linear)
        changes[p, 0], changes[p, 1] = math.sqrt(linear_square), math.sqrt(bend_square)


@summing_kernel
def normal_step(
    design: Floats, values: Floats, target: Floats, steps: Floats, lengths: Floats, out: Floats
) -> None:
    """Write the Gauss-Newton step, by Cholesky's method, and the lengths of the columns.

    `out` gets χ², the length of the residuals that the step removes, that of the values, and the
    least share of a column's square that the columns before it leave unexplained.
    """
    problems, size, rows = design.shape
    factor = np.empty((size, size))
    for p in range(problems):
        chi2 = height = removed = 0.0
        least = 1.0
        for i in range(rows):
            chi2 += (target[p, i] - values[p, i]) * (target[p, i] - values[p, i])
            height += values[p, i] * values[p, i]
        for j in range(size):
            square = pull = 0.0
            for i in range(rows):
                square += design[p, j, i] * design[p, j, i]
                pull += design[p, j, i] * (target[p, i] - values[p, i])
            rest = square
            for k in range(j):
                cross = 0.0
                for i in range(rows):
                    cross += design[p, j, i] * design[p, k, i]
                for m in range(k):
                    cross -= factor[j, m] * factor[k, m]
                factor[j, k] = cross / factor[k, k]
                rest -= factor[j, k] * factor[j, k]
                pull -= factor[j, k] * steps[p, k]
            if not rest >= least * square:
                least = rest / square
            lengths[p, j], factor[j, j] = math.sqrt(square), math.sqrt(abs(rest))
            steps[p, j] = pull / factor[j, j]
            removed += steps[p, j] * steps[p, j]
        for j in range(size - 1, -1, -1):
            for k in range(j + 1, size):
                steps[p, j] -= factor[k, j] * steps[p, k]
            steps[p, j] /= factor[j, j]
        out[0, p], out[1, p] = chi2, math.sqrt(removed)
        out[2, p], out[3, p] = math.sqrt(height), least


@kernel
def damp(singular: Floats, projected: Floats, radius: Floats, gains: Floats) -> None:
    """Write s/(s² + λ), with the least λ ≥ 0 that keeps each step within about its radius.

    The reciprocal of the step's length is nearly linear in λ, so Newton's method is quick.
    """
    for p in range(singular.shape[0]):
        damping = 0.0
        for _ in range(50):
            square = decline = 0.0
            for k in range(singular.shape[1]):
                s = singular[p, k]
                gains[p, k] = 0.0
                if s > 0:
                    gains[p, k] = s / (s * s + damping)
                    part = gains[p, k] * projected[p, k] / radius[p]
                    square += part * part
                    decline += part * part / (s * s + damping)
            if not square > 1.1:
                break
            damping += (math.sqrt(square) - 1) * square / decline


@summing_kernel
def line_at_angle(
    x: Floats, y: Floats, x_var: Floats, y_var: Floats, sizes: Ints, angles: Floats, out: Floats
) -> None:
    """For the best line y·cos θ - x·sin θ = offset, write χ², dχ²/dθ, the offset and Σw."""
    for p in range(sizes.size):
        cos, sin = math.cos(angles[p]), math.sin(angles[p])
        weight = offset = 0.0
        for i in range(sizes[p]):
            w = 1 / (y_var[p, i] * cos * cos + x_var[p, i] * sin * sin + 1e-200)
            weight += w
            offset += w * (y[p, i] * cos - x[p, i] * sin)
        offset /= weight
        chi2 = turn = 0.0
        for i in range(sizes[p]):
            w = 1 / (y_var[p, i] * cos * cos + x_var[p, i] * sin * sin + 1e-200)
            miss = y[p, i] * cos - x[p, i] * sin - offset
            chi2 += w * miss * miss
            widening = w * miss * (x_var[p, i] - y_var[p, i]) * sin * cos
            turn -= 2 * w * miss * (y[p, i] * sin + x[p, i] * cos + widening)
        out[0, p], out[1, p], out[2, p], out[3, p] = chi2, turn, offset, weight
