"""Weighted counts of the points around each point of a run."""

from ..kernels import quadrants
from ..kernels.runtime import Floats, Ints, read_only
from .ranks import Ordering


def corner_sums(
    x: Floats, y: Floats, weights: Floats, bounds: Ints
) -> tuple[Floats, Floats, Floats]:
    """The weight left of each point, under it, and both; its own and its ties' included."""
    y_ranks = Ordering.of(y, bounds).lowest_ranks()
    by_x = Ordering.of(x, bounds)
    return quadrants.corner_sums(by_x.order, by_x.tied, y_ranks, read_only(weights), bounds)
