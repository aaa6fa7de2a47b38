"""Noticing that a smoother has filled a gap with values that the data do not support."""

import numpy as np

from nrstats_accessors.kernels.runtime import Bools, Floats

WILD_FILL = (
    "filled values far outside the range of the data (leave long gaps and the ends unfilled)"
)

# As a share of the range. A smooth curve overshoots a sharp peak or step by less.
_MOST_OVERSHOOT = 0.25
_ROUNDING = 1e-9


def is_wild(data: Floats, smoothed: Floats) -> Bools:
    """Whether the smoothed `extents` pass those of the data by more than smoothing would."""
    (count, low, high), (filled_count, lowest, highest) = data, smoothed
    margin = _MOST_OVERSHOOT * (high - low) + _ROUNDING * np.maximum(abs(low), abs(high))
    return (filled_count > count) & ((lowest < low - margin) | (highest > high + margin))
