"""The sums of a one-way analysis of variance, from a (problem, level) table of moments."""

import numpy as np

from nrstats_accessors.kernels.runtime import Array, Floats, kernel


@kernel
def on_common_scale(summaries: Array) -> tuple[Floats, Floats, Floats, Floats]:
    """The sizes, means and sums of squares by level and problem, and each problem's unit.

    The means are measured from one level's, so that a large common offset costs no digits.
    """
    problems, count = summaries.shape
    sizes, means = np.empty((count, problems)), np.empty((count, problems))
    squares, units = np.empty((count, problems)), np.empty(problems)
    for i in range(problems):
        unit, largest = 0.0, 0
        for level in range(count):
            unit = max(unit, summaries[i, level]["unit"])
            if summaries[i, level]["n"] > summaries[i, largest]["n"]:
                largest = level
        units[i], per_unit = unit, 1 / unit
        origin = summaries[i, largest]["center"] * (summaries[i, largest]["unit"] * per_unit)
        for level in range(count):
            summary = summaries[i, level]
            ratio = summary["unit"] * per_unit
            mean = (summary["center"] * ratio - origin) + summary["offset"] * ratio
            sizes[level, i] = summary["n"]
            means[level, i] = mean if summary["n"] else 0.0
            squares[level, i] = summary["m2"] * ratio * ratio
    return sizes, means, squares, units


@kernel
def in_own_units(summaries: Array) -> tuple[Floats, Floats, Floats, Floats]:
    """By level and problem: the sizes, the means' two parts, and the root mean square deviations.

    A level with no data has zeros.
    """
    problems, count = summaries.shape
    sizes, centers = np.zeros((count, problems)), np.zeros((count, problems))
    offsets, spreads = np.zeros((count, problems)), np.zeros((count, problems))
    for i in range(problems):
        for level in range(count):
            summary = summaries[i, level]
            if summary["n"]:
                sizes[level, i] = summary["n"]
                centers[level, i] = summary["center"] * summary["unit"]
                offsets[level, i] = summary["offset"] * summary["unit"]
                spreads[level, i] = np.sqrt(summary["m2"] / summary["n"]) * summary["unit"]
    return sizes, centers, offsets, spreads
