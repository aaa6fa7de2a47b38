"""A straight line and its errors, from comoments."""

import math
from typing import NamedTuple

import numpy as np

from nrstats_accessors.kernels.runtime import Array, Floats, allocation_free_kernel

# What became of a problem.
SOLVED, HAS_TOO_FEW, HAS_INFINITY, HAS_NO_VARIATION = range(4)


class LineDetails(NamedTuple):
    """What a fit keeps besides its parameters. Those that are not wanted have no problems."""

    coefficients: Floats
    centre: Floats
    cov_factor: Floats
    chi2: Floats
    rms_residual: Floats
    rms_deviation: Floats
    abs_dev: Floats


@allocation_free_kernel
def lines(
    summaries: Array, rescale: bool, status: Array, params: Floats, scale: Floats, out: LineDetails
) -> None:
    for p in range(summaries.size):
        sums = summaries[p]
        n, weight, sxx, syy, rss = sums["n"], sums["weight"], sums["sxx"], sums["syy"], sums["rss"]
        if n <= 1:  # With weights, n is not whole.
            status[p] = HAS_TOO_FEW
        elif not np.isfinite(sxx + syy + weight):
            status[p] = HAS_INFINITY
        else:
            status[p] = HAS_NO_VARIATION if sxx == 0 else SOLVED
        blank = 1.0 if status[p] == SOLVED else np.nan
        x_unit, y_unit = sums["x_unit"] * blank, sums["y_unit"] * blank
        x_mean = (sums["x_center"] + sums["x_offset"]) * x_unit
        y_mean = (sums["y_center"] + sums["y_offset"]) * y_unit
        slope = sums["sxy"] / sxx * (y_unit / x_unit)
        scatter = math.sqrt(rss / (n - 2)) * y_unit if n > 2 and rss >= 0 else np.nan
        sigma = scatter if rescale else sums["sigma_unit"] * blank  # Of a point of unit weight.
        params[p, 0], params[p, 1] = y_mean - slope * x_mean, slope
        scale[p] = sigma / sums["sigma_unit"]
        if not out.chi2.size:
            continue
        out.coefficients[p, 0], out.coefficients[p, 1] = y_mean, slope
        out.centre[p, 0], out.centre[p, 1] = 0 * blank, x_mean
        out.cov_factor[p, 0, 0] = sigma / math.sqrt(weight)
        out.cov_factor[p, 1, 1] = sigma / math.sqrt(sxx) / x_unit
        out.cov_factor[p, 0, 1] = out.cov_factor[p, 1, 0] = 0 * blank
        out.chi2[p] = rss * (y_unit / sums["sigma_unit"]) ** 2
        out.rms_residual[p] = math.sqrt(rss / weight) * y_unit
        out.rms_deviation[p] = math.sqrt(syy / weight) * y_unit
        out.abs_dev[p] = sums["absolute"] / n * y_unit
