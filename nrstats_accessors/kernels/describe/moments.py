"""The mean, variance, skewness and kurtosis, from central sums."""

import math

import numpy as np

from nrstats_accessors.kernels.runtime import Array, Floats, allocation_free_kernel

NO_SHAPE, NR, PANDAS, SCIPY = range(4)


@allocation_free_kernel
def describe_moments(summaries: Array, convention: int, out: Floats) -> None:
    """Write the count, the mean, the variance, and the same in the summary's unit; and then the
    skewness and the kurtosis by a convention.
    """
    for i in range(summaries.size):
        summary = summaries[i]
        n, unit, m2 = summary["n"], summary["unit"], summary["m2"]
        scaled = m2 / (n - 1) if n > 1 else np.nan
        out[0, i], out[2, i], out[3, i] = n, scaled * unit * unit, scaled
        out[1, i] = (summary["center"] + summary["offset"]) * unit if n > 0 else np.nan
        if convention == NO_SHAPE:
            continue
        variance = scaled if convention == NR else m2 / n
        skew = summary["m3"] / (n * variance * math.sqrt(variance))
        kurt = summary["m4"] / (n * variance * variance) - 3
        if convention == PANDAS:
            skew = skew * math.sqrt(n * (n - 1)) / (n - 2) if n > 2 else np.nan
            kurt = ((n + 1) * kurt + 6) * (n - 1) / ((n - 2) * (n - 3)) if n > 3 else np.nan
        out[4, i], out[5, i] = skew, kurt
