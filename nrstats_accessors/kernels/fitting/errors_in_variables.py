"""χ² of a line through points with errors in both coordinates."""

import math

from nrstats_accessors.kernels.runtime import Floats, Ints, summing_kernel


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
