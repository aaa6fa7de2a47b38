"""Stepwise adjustments of sorted runs of p-values, in place."""

from nrstats_accessors.kernels.runtime import Floats, Ints, kernel


@kernel
def step_down(ordered: Floats, bounds: Ints) -> None:
    """Holm's: each times the number of tests still left, and never below the one before."""
    for run in range(bounds.size - 1):
        pvalues, floor = ordered[bounds[run] : bounds[run + 1]], 0.0
        for k in range(pvalues.size):
            pvalues[k] = floor = max(floor, pvalues[k] * (pvalues.size - k))


@kernel
def step_up(ordered: Floats, bounds: Ints) -> None:
    """Benjamini and Hochberg's: each over its relative rank, and never above the one after."""
    for run in range(bounds.size - 1):
        pvalues, ceiling = ordered[bounds[run] : bounds[run + 1]], 1.0
        for k in range(pvalues.size - 1, -1, -1):
            pvalues[k] = ceiling = min(ceiling, pvalues[k] * pvalues.size / (k + 1))
