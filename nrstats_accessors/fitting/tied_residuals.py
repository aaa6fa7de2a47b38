"""Noticing a robust fit that has settled on a value which many of the points share.

Its errors are read from the residuals nearest zero. If those are all zero, as they are for counts
or rainfall that are mostly zero, the errors would be rounding and every term would seem certain.
"""

import numpy as np

from nrstats_accessors.engine.medians import run_medians
from nrstats_accessors.engine.runs import as_column, bounds_of
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.kernels.runtime import Bools, Floats

MOST_TIED = 0.1  # As a share of the points.
_ON_FIT = 1e-6  # Of the distance from the shared value to the others.


def rests_on_ties(points: Points, expected: Floats, free: int) -> Bools:
    used, most = points.used, np.maximum(MOST_TIED * points.sizes, free + 1)
    distances = np.abs(points.y - run_medians(points.y[used], points.bounds)[:, None])
    at_median, others = used & (distances == 0), used & (distances > 0)
    if not (at_median.sum(axis=1) > most).any():
        return np.zeros(len(points), np.bool_)
    typical = run_medians(as_column(distances[others]), bounds_of(others.sum(axis=1)))
    on_fit = np.abs(points.y - expected) <= _ON_FIT * typical[:, None]
    return (at_median & on_fit).sum(axis=1) > most
