"""The mode and robust spreads of each sorted run."""

import numpy as np

from nrstats_accessors.kernels.describe.selection import between
from nrstats_accessors.kernels.engine.moments import absolute_deviation
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, kernel

ROBUST_RECORD = np.dtype([(name, np.float64) for name in ("mode", "mad", "adev")])
_FEW_VALUES = 20


@kernel
def mode_of(ordered: Floats) -> float:
    """Among a few values that repeat, such as ratings, the commonest. Else the half-sample mode."""
    mode = half_sample_mode(ordered)
    commonest, most, distinct, first = mode, 0, 0, 0
    for i in range(1, ordered.size + 1):
        if i == ordered.size or ordered[i] != ordered[first]:
            distinct += 1
            if distinct > min(_FEW_VALUES, ordered.size // 2):
                return mode
            if i - first > most or (i - first == most and ordered[first] == mode):
                commonest, most = ordered[first], i - first
            first = i
    return commonest


@kernel
def half_sample_mode(ordered: Floats) -> float:
    """Keep the shortest half, the lowest of equals, until at most three values are left."""
    start, size = 0, ordered.size
    while size > 3:
        half = (size + 1) // 2
        best, shortest = start, np.inf
        for first in range(start, start + size - half + 1):
            low, high = ordered[first], ordered[first + half - 1]
            width = 0.0 if low == high else high - low
            if width < shortest:
                best, shortest = first, width
        start, size = best, half
    low, middle, high = ordered[start], ordered[start + size // 2], ordered[start + size - 1]
    if size < 3 or middle - low < high - middle:
        return between(low, middle, 0.5)
    return between(middle, high, 0.5) if high - middle < middle - low else middle


@kernel
def _nearest_distance(ordered: Floats, center: float, count: int) -> float:
    """The distance from `center` within which `count` values lie: they are neighbours."""
    low, high = 0, ordered.size - count
    while low < high:
        first = (low + high) // 2
        if center - ordered[first] > ordered[first + count] - center:
            low = first + 1
        else:
            high = first
    return max(center - ordered[low], ordered[low + count - 1] - center)


@kernel
def robust_summaries(ordered: Floats, bounds: Ints, medians: Floats, summaries: Array) -> None:
    """Summarise each sorted run that is not empty."""
    for i in range(bounds.size - 1):
        values, summary = ordered[bounds[i] : bounds[i + 1]], summaries[i]
        if values.size == 0:
            continue
        median, summary["mode"] = medians[i], mode_of(values)
        summary["adev"] = absolute_deviation(values, 1.0, median, 0.0) / values.size
        if np.isfinite(median):
            inner = _nearest_distance(values, median, (values.size + 1) // 2)
            outer = _nearest_distance(values, median, values.size // 2 + 1)
            summary["mad"] = between(inner, outer, 0.5)
