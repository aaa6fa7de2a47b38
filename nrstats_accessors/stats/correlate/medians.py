"""The median of every run of a block."""

import numpy as np

from nrstats_accessors.engine.ranks import sort_runs
from nrstats_accessors.kernels.runtime import Floats, Ints


def run_medians(values: Floats, bounds: Ints) -> Floats:
    """NaN for a run that is empty, or whose differences are not all finite."""
    if not values.size:
        return np.full(bounds.size - 1, np.nan)
    starts, lasts = bounds[:-1], bounds[1:] - 1
    places = [starts, (starts + lasts) // 2, (starts + lasts + 1) // 2, lasts]
    lowest, lower, upper, highest = sort_runs(values, bounds).take(places, mode="clip")
    return np.where(
        np.isfinite(highest - lowest) & (lasts >= starts), lower / 2 + upper / 2, np.nan
    )
