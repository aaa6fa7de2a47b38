"""Pearson's r and the covariance from comoments, and those of pairs from a matrix product."""

import math

import numpy as np

from nrstats_accessors.kernels.engine.comoments import centre_one_pass_sums
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, allocation_free_kernel

# Nearer to ±1 than this, r is better found from the scatter about the line.
_NEARLY_PERFECT = 1e-6


@allocation_free_kernel
def coefficients(summaries: Array, with_unexplained: bool, out: Floats) -> None:
    """Write r and 1 - r², each from the sums that give it most exactly; then n and Σ dx·dy."""
    for i in range(summaries.size):
        summary = summaries[i]
        sxx, sxy, syy = summary["sxx"], summary["sxy"], summary["syy"]
        rss = 0.0 if summary["rss"] < 0 else summary["rss"]
        if not (sxx > 0 and syy > 0):
            out[0, i] = np.nan
        elif rss < _NEARLY_PERFECT * syy:
            out[0, i] = math.copysign(math.sqrt(1 - rss / syy), sxy)
        else:
            out[0, i] = sxy / math.sqrt(sxx * syy)
        if with_unexplained:
            out[1, i] = rss / syy
        out[2, i], out[3, i] = summary["n"], sxy


@allocation_free_kernel
def covariances(summaries: Array, ddof: float, covariance: Floats, n: Floats) -> None:
    for i in range(summaries.size):
        summary = summaries[i]
        n[i] = summary["n"]
        scaled = summary["sxy"] / (n[i] - ddof) * summary["x_unit"] * summary["y_unit"]
        covariance[i] = scaled if n[i] > ddof else np.nan


@allocation_free_kernel
def comoments_of_pairs(
    products: Floats, sums: Floats, frames: Floats, firsts: Ints, seconds: Ints, summaries: Array
) -> None:
    """Summarise pairs of columns, or decline them.

    ``sums[:, i, j]`` are the count, sum and sum of squares of column i over the rows that column
    j has too; without gaps there is only one j. `frames` holds each column's unit and center.
    """
    step = int(sums.shape[2] > 1)
    for k in range(summaries.size):
        i, j, summary = firsts[k], seconds[k], summaries[k]
        n, sx, sxx = sums[0, i, j * step], sums[1, i, j * step], sums[2, i, j * step]
        sy, syy = sums[1, j, i * step], sums[2, j, i * step]
        totals = n, sx, sy, sxx, sxx if i == j else products[i, j], syy
        centre_one_pass_sums(summary, n, frames[1, i], frames[1, j], totals, i == j)
        summary["x_unit"], summary["y_unit"] = frames[0, i], frames[0, j]


@allocation_free_kernel
def rescale_products(products: Floats, scales: Floats, factor: float, largest: float) -> None:
    """Multiply each by the factor and by both its columns' scales, which keeps the symmetry."""
    for i in range(scales.size):
        row, own = products[i], scales[i]
        for j in range(scales.size):
            value = row[j] * (own * scales[j] * factor)
            row[j] = largest if value > largest else -largest if value < -largest else value
