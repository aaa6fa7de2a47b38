"""Taking a level or a line off each range of rows in many lanes, where they lie.

The lanes, the ranges and the order of the problems are as in the engine's `Points`.
"""

from typing import NamedTuple

import numpy as np

from nrstats_accessors.kernels.runtime import Array, Floats, Ints, allocation_free_kernel

# The values, and their stride.
Slab = tuple[Array, int]


class Lines(NamedTuple):
    """Each problem's is ``center + (offset + slope * (x - x_center))``.

    The parts are taken off in turn, so a large center costs no digits. If there is no `offset`,
    the center is all there is. If there is no `x`, there is no slope.
    """

    center: Floats
    offset: Floats
    slope: Floats
    x_center: Floats
    x: Floats


@allocation_free_kernel
def subtract_across(
    given: Slab, lanes: int, rows: Ints, starts: Ints, stops: Ints, lines: Lines, out: Slab
) -> None:
    for i in range(starts.size):
        own = slice(i * lanes, (i + 1) * lanes)
        center, offset = lines.center[own], lines.offset[own]
        slope, x_center = lines.slope[own], lines.x_center[own]
        for row in rows[starts[i] : stops[i]]:
            values, residuals = given[0][row * given[1] :], out[0][row * out[1] :]
            if lines.x.size:
                x = lines.x[row]
                for j in range(lanes):
                    line = offset[j] + slope[j] * (x - x_center[j])
                    residuals[j] = (np.float64(values[j]) - center[j]) - line
            elif offset.size:
                for j in range(lanes):
                    residuals[j] = (np.float64(values[j]) - center[j]) - offset[j]
            else:
                for j in range(lanes):
                    residuals[j] = np.float64(values[j]) - center[j]


@allocation_free_kernel
def subtract_along(given: Slab, lanes: int, rows: int, lines: Lines, out: Slab) -> None:
    """Of whole lanes, whose lines have offsets."""
    for j in range(lanes):
        values, residuals = given[0][j * given[1] :], out[0][j * out[1] :]
        center, offset = lines.center[j], lines.offset[j]
        slope, x_center = (lines.slope[j], lines.x_center[j]) if lines.x.size else (0.0, 0.0)
        for row in range(rows):
            line = offset + slope * (lines.x[row] - x_center) if lines.x.size else offset
            residuals[row] = (np.float64(values[row]) - center) - line
