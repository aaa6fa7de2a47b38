"""A straight line and its errors, from comoments."""

import math

import numpy as np

from nrstats_accessors.kernels.runtime import Array, Floats, allocation_free_kernel

# What became of a problem.
SOLVED, HAS_TOO_FEW, HAS_INFINITY, HAS_NO_VARIATION = range(4)


@allocation_free_kernel
def lines(
    summaries: Array,
    rescale: bool,
    status: Array,
    vectors: Floats,
    matrices: Floats,
    numbers: Floats,
) -> None:
    """Fit each problem's line. With no room in `matrices`, write only the parameters and the scale.

    The `vectors` are the parameters, errors, coefficients and centre; the `matrices` the covariance
    and its factor; and the `numbers` χ², r², the scatter, the mean absolute residual and the scale.
    """
    for p in range(summaries.size):
        sums = summaries[p]
        n, weight, sxx, syy, rss = sums["n"], sums["weight"], sums["sxx"], sums["syy"], sums["rss"]
        status[p] = (
            HAS_TOO_FEW
            if n < 2
            else HAS_INFINITY
            if not np.isfinite(sxx + syy + weight)
            else HAS_NO_VARIATION
            if sxx == 0
            else SOLVED
        )
        blank = 1.0 if status[p] == SOLVED else np.nan
        x_unit, y_unit, sigma_unit = (
            sums["x_unit"] * blank,
            sums["y_unit"] * blank,
            sums["sigma_unit"],
        )
        x_mean = (sums["x_center"] + sums["x_offset"]) * x_unit
        y_mean = (sums["y_center"] + sums["y_offset"]) * y_unit
        slope = sums["sxy"] / sxx * (y_unit / x_unit)
        scatter = math.sqrt(rss / (n - 2)) * y_unit if n > 2 and rss >= 0 else np.nan
        sigma = scatter if rescale else sigma_unit * blank  # Of a point whose weight is one.
        vectors[0, p, 0], vectors[0, p, 1], numbers[4, p] = (
            y_mean - slope * x_mean,
            slope,
            sigma / sigma_unit,
        )
        if not matrices.size:
            continue
        height_error, slope_error = sigma / math.sqrt(weight), sigma / math.sqrt(sxx) / x_unit
        lever, zero = -x_mean * slope_error, 0 * blank
        intercept_error = math.hypot(height_error, lever)
        vectors[1, p, 0], vectors[1, p, 1] = intercept_error, slope_error
        vectors[2, p, 0], vectors[2, p, 1] = y_mean, slope
        vectors[3, p, 0], vectors[3, p, 1] = zero, x_mean
        matrices[0, p, 0, 0], matrices[0, p, 1, 1] = intercept_error**2, slope_error**2
        matrices[0, p, 0, 1] = matrices[0, p, 1, 0] = lever * slope_error
        matrices[1, p, 0, 0], matrices[1, p, 1, 1] = height_error, slope_error
        matrices[1, p, 0, 1] = matrices[1, p, 1, 0] = zero
        numbers[0, p] = rss * (y_unit / sigma_unit) ** 2
        numbers[1, p] = (1 - rss / syy) * blank if syy > 0 else np.nan
        numbers[2, p] = scatter * math.sqrt(n / weight)
        numbers[3, p] = sums["absolute"] / n * y_unit
