"""The sums that describe a finished fit's residuals."""

import math

from nrstats_accessors.kernels.engine.moments import deviation
from nrstats_accessors.kernels.runtime import EPSILON, Floats, Ints, summing_kernel

ROUNDING = 4 * EPSILON  # Residuals below this share of y are not scatter, and count as zero.

# The rows that `measure_scatter` writes.
RMS_RESIDUAL, RMS_DEVIATION, MEAN_ABSOLUTE, TOTAL_WEIGHT, LAG_CORRELATION, MEASURES = range(6)


@summing_kernel
def measure_scatter(
    y: Floats, residuals: Floats, weights: Floats, starts: Ints, sizes: Ints, out: Floats
) -> None:
    """The weighted scatter of each run about its fit, and about its mean. Empty weights are ones.

    Working in each problem's own unit keeps squares in range.
    """
    for p in range(sizes.size):
        values = y[starts[p] : starts[p] + sizes[p]]
        rest, own = residuals[starts[p] :], weights[starts[p] :]
        unit = absolute = 0.0
        for i in range(values.size):
            unit += abs(values[i])
            absolute += abs(rest[i])
        unit = unit + absolute if unit + absolute > 1e-300 else 1.0
        per_unit = 1 / unit
        anchor = values[0] * per_unit if values.size else 0.0
        total = level = unexplained = whole = lagged = 0.0
        for i in range(values.size):
            weight, residual = own[i] if own.size else 1.0, deviation(rest[i], per_unit, 0.0)
            total += weight
            level += weight * deviation(deviation(values[i], 1.0, values[0]), per_unit, 0.0)
            unexplained += weight * residual * residual
        level /= total
        for i in range(values.size):
            distance = deviation(deviation(values[i], 1.0, values[0]), per_unit, level)
            whole += (own[i] if own.size else 1.0) * distance * distance
        for i in range(values.size - 1):
            product = deviation(rest[i], per_unit, 0.0) * deviation(rest[i + 1], per_unit, 0.0)
            lagged += product * math.sqrt(own[i] * own[i + 1]) if own.size else product
        if unexplained < ROUNDING**2 * (whole + total * (anchor + level) ** 2):
            unexplained = absolute = 0.0
        out[RMS_RESIDUAL, p] = math.sqrt(unexplained / total) * unit
        out[RMS_DEVIATION, p] = math.sqrt(whole / total) * unit
        out[MEAN_ABSOLUTE, p], out[TOTAL_WEIGHT, p] = absolute / values.size, total
        out[LAG_CORRELATION, p] = lagged / unexplained
