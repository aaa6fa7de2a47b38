"""The column of relative weights, as the smoothers take it."""

import numpy as np

from nrstats_accessors.engine.runs import Runs, missing_rows
from nrstats_accessors.engine.weights import WEIGHTS, check_weights
from nrstats_accessors.kernels.runtime import Array, Floats, read_only
from nrstats_accessors.kernels.smoothing.extents import extents


def scaled_to_one(runs: Runs) -> Floats:
    """The largest of each run is 1, unless all are 0. A row that is missing gets 0."""
    check_weights(runs[WEIGHTS])
    weights = read_only(np.where(missing_rows(runs.columns), 0, runs[WEIGHTS]))
    largest = extents(weights[:, None], runs.bounds)[2, :, 0]
    return read_only(weights / np.repeat(np.where(largest > 0, largest, 1), runs.sizes))


def as_sigma(weights: Array) -> Array:
    """Standard deviations that give these weights. No weight is an infinite one."""
    check_weights(weights)
    with np.errstate(divide="ignore"):
        return np.abs(weights, dtype=np.float64) ** -0.5
