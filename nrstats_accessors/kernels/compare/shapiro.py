"""How far sorted samples lie from a straight line through Shapiro and Wilk's coefficients."""

import numpy as np

from nrstats_accessors.kernels.engine.moments import deviation, unit_near
from nrstats_accessors.kernels.runtime import Floats, Ints, summing_kernel


@summing_kernel
def one_minus_w(ordered: Floats, starts: Ints, size: int, coefficients: Floats) -> Floats:
    """1 - W of the runs at these starts, as residual over total squares, which cannot cancel.

    The `coefficients` are those of the lower half. Any middle value has none, and is the origin.
    """
    shares = np.empty(starts.size)
    for i in range(starts.size):
        values = ordered[starts[i] : starts[i] + size]
        per_unit = 1 / unit_near(max(abs(values[0]), abs(values[-1])))
        middle, mean, slope = values[size // 2] * per_unit, 0.0, 0.0
        for k in range(coefficients.size):
            low = deviation(values[k], per_unit, middle)
            high = deviation(values[np.uint64(size - 1 - k)], per_unit, middle)
            mean += low + high
            slope += (low - high) * coefficients[k]
        mean /= size
        residual = total = size % 2 * mean**2
        for k in range(coefficients.size):
            low = deviation(values[k], per_unit, middle) - mean
            high = deviation(values[np.uint64(size - 1 - k)], per_unit, middle) - mean
            total += low**2 + high**2
            residual += (low - slope * coefficients[k]) ** 2 + (high + slope * coefficients[k]) ** 2
        shares[i] = residual / total
    return shares
