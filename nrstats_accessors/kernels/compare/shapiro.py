"""How far sorted samples lie from a straight line through Shapiro and Wilk's coefficients."""

import numpy as np

from nrstats_accessors.kernels.engine.moments import unit_near
from nrstats_accessors.kernels.runtime import Floats, Ints, kernel


@kernel
def one_minus_w(ordered: Floats, starts: Ints, coefficients: Floats) -> Floats:
    """1 - W of the runs at these starts, as residual over total squares, which cannot cancel."""
    size, shares = coefficients.size, np.empty(starts.size)
    deviations = np.empty(size)
    for i in range(starts.size):
        values = ordered[starts[i] : starts[i] + size]
        per_unit = 1 / unit_near(max(abs(values[0]), abs(values[-1])))
        middle, mean, slope = values[size // 2] * per_unit, 0.0, 0.0
        for k in range(size):
            deviations[k] = values[k] * per_unit - middle
            mean += deviations[k]
            slope += deviations[k] * coefficients[k]
        mean /= size
        residual = total = 0.0
        for k in range(size):
            total += (deviations[k] - mean) ** 2
            residual += (deviations[k] - mean - slope * coefficients[k]) ** 2
        shares[i] = residual / total
    return shares
