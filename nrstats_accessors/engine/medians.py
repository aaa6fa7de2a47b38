"""The median of each run of a block."""

import numpy as np

from nrstats_accessors.engine.ranks import sort_runs
from nrstats_accessors.kernels.runtime import Floats, Ints


def run_medians(values: Floats, bounds: Ints) -> Floats:
    """NaN for an empty run. No value may be NaN."""
    sizes = np.diff(bounds)
    if not values.size:
        return np.full(sizes.size, np.nan)
    if (sizes == sizes[0]).all():  # Selection needs neither the time nor the memory of a sort.
        middle = sizes[0] // 2
        table = np.partition(values.reshape(sizes.size, -1), middle)
        upper = table[:, middle]
        lower = upper if sizes[0] % 2 else table[:, :middle].max(axis=1)
    else:
        ordered = sort_runs(values, bounds)
        lower, upper = (ordered.take(bounds[:-1] + n // 2, mode="clip") for n in (sizes - 1, sizes))
    return np.where(sizes > 0, lower / 2 + upper / 2, np.nan)
