"""Giving a constant series back exactly.

A smoother's weights add up to 1 only within rounding. The error varies along the series, and a
test that knows no scale would take it for a trend.
"""

import numpy as np

from nrstats_accessors.kernels.runtime import Array, Ints, allocation_free_kernel

# Row t of lane c is ``values[t * step + offsets[c]]``.
Lanes = tuple[Array, int, Ints]


@allocation_free_kernel
def keep_constants(given: Lanes, sizes: Ints, is_derivative: bool, smoothed: Lanes) -> None:
    """Where a lane's values are all equal, make its result that value, or zero. Gaps stay."""
    (values, step, offsets), (out, out_step, out_offsets) = given, smoothed
    for lane in range(sizes.size):
        level = np.nan
        for row in range(sizes[lane]):
            value = np.float64(values[offsets[lane] + row * step])
            if np.isnan(level):
                level = value
            # Nearly every lane leaves here at once. Zeros need no help.
            if level == 0 or abs(value - level) > 0:
                level = np.nan
                break
        if not np.isnan(level):
            for row in range(sizes[lane]):
                place = out_offsets[lane] + row * out_step
                if not np.isnan(out[place]):
                    out[place] = 0.0 if is_derivative else level
