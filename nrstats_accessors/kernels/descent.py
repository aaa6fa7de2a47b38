"""The inner loops of nonlinear fitting."""

import math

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
