"""The sums that describe a finished fit's residuals."""

import math

from nrstats_accessors.kernels.runtime import Floats, Ints, kernel, summing_kernel


@summing_kernel
def residual_sums(
    y: Floats, expected: Floats, weights: Floats, units: Floats, sizes: Ints, out: Floats
) -> None:
    """Write Σw², the lengths of w·residuals and of w·(y - its mean), and Σ|residuals|.

    The last row of `out` gets the correlation between neighbouring weighted residuals. `weights`
    may have one row for all problems. Working in each problem's unit keeps squares in range.
    """
    for p in range(y.shape[0]):
        readings, model, w = y[p], expected[p], weights[p if weights.shape[0] > 1 else 0]
        size, per_unit, first = sizes[p], 1 / units[p], readings[0]
        total = level = unexplained = absolute = whole = lagged = 0.0
        for i in range(size):
            residual = _less(readings[i], model[i], per_unit)
            total += w[i] * w[i]
            level += w[i] * w[i] * _less(readings[i], first, per_unit)
            unexplained += (w[i] * residual) * (w[i] * residual)
            absolute += abs(residual)
        level /= total
        for i in range(size):
            deviation = _less(_less(readings[i], first, per_unit), level, w[i])
            whole += deviation * deviation
        for i in range(size - 1):
            before = _less(readings[i], model[i], per_unit * w[i])
            lagged += before * _less(readings[i + 1], model[i + 1], per_unit * w[i + 1])
        out[0, p], out[1, p] = total, math.sqrt(unexplained) * units[p]
        out[2, p], out[3, p] = math.sqrt(whole) * units[p], absolute * units[p]
        out[4, p] = lagged / unexplained


@kernel
def _less(a: float, b: float, factor: float) -> float:
    """A scaled difference, which the compiler may not regroup with the sums around it."""
    return (a - b) * factor
