"""Summaries under weights that decay from row to row.

Each row merges one point into the summary of all the rows before it, whose weight has first
decayed. The sums are held per unit of weight, so only the two shares matter, and nothing is
subtracted from a sum of squares. Means and units are held as in `moments`. Each row's summary is
written as that of n_eff equal points.

The kernels take lanes end to end, which share their `decays`. A decay of NaN starts a new series.
Each lane has a row of `CARRIED` numbers, which start at zero and go from one call to the next.
Empty `weights` are all 1.
"""

import math

import numpy as np

from nrstats_accessors.kernels.engine.moments import SMALLEST_UNIT, unit_near
from nrstats_accessors.kernels.runtime import (
    Array,
    Floats,
    Ints,
    Record,
    allocation_free_kernel,
    inner_step,
    kernel,
    work,
)

# The count of points, their total weight, and the sum of the squares of their shares of it.
Totals = tuple[float, float, float]
# The unit and its reciprocal, and the center and offset in that unit.
Mean = tuple[float, float, float, float]

CARRIED = 16

_NO_TOTALS = (0.0, 0.0, 0.0)
_NO_MEAN = (SMALLEST_UNIT, 1 / SMALLEST_UNIT, 0.0, 0.0)

# A weight or a variance this small counts as zero, before products of two such would underflow.
_NEGLIGIBLE = 1e-140
_SQUARES_IN_RANGE = 2.0**60
_LARGEST = 1e280


@inner_step
def _weighed_in(totals: Totals, fading: float, weight: float) -> tuple[Totals, float, float]:
    """The totals with a new point, and the shares of the old points and of the new one."""
    count, total, squares = totals
    per_total = 1 / (total * fading + weight)
    old, new = total * fading * per_total, weight * per_total
    if fading == 0:
        old, new = 0.0, 1.0
    return (count + 1, total * fading + weight, squares * old * old + new * new), old, new


@inner_step
def _faded(fading: float, decay: float) -> float:
    return fading * decay if fading * decay > _NEGLIGIBLE else 0.0


@inner_step
def _moved(mean: Mean, value: float, old: float, new: float) -> tuple[Mean, float]:
    """The mean with a new value, and that value's distance from the former mean."""
    unit, per_unit, center, offset = mean
    distance = (value * per_unit - center) - offset
    if new > old:
        return (unit, per_unit, value * per_unit, -old * distance), distance
    step = offset + new * distance
    moved = center + step
    return (unit, per_unit, moved, step - (moved - center)), distance


@inner_step
def _suits_unit(mean: Mean, value: float, variance: float) -> bool:
    _, per_unit, center, _ = mean
    size = (value * per_unit) ** 2 + center * center + variance
    return 1 / _SQUARES_IN_RANGE < size < _SQUARES_IN_RANGE


@allocation_free_kernel
def _in_new_unit(mean: Mean, value: float, variance: float) -> tuple[Mean, float]:
    """The mean in a unit that suits the data now, and the factor from the former unit."""
    unit, _, center, offset = mean
    new_unit = unit_near(max(abs(value), max(abs(center), math.sqrt(variance)) * unit))
    factor = min(unit / new_unit, _LARGEST)
    return (new_unit, 1 / new_unit, center * factor, offset * factor), factor


@inner_step
def _without_offset(mean: Mean) -> Mean:
    return mean[0], mean[1], mean[2], 0.0


@inner_step
def _put_totals(summary: Record, totals: Totals) -> float:
    """Return n_eff."""
    count, _, squares = totals
    n_eff = 1 / squares if count else 0.0
    summary["count"], summary["n"], summary["absolute"] = count, n_eff, np.nan
    return n_eff


@allocation_free_kernel
def decayed_moments(
    x: Floats, weights: Floats, decays: Floats, carried: Floats, summaries: Array
) -> None:
    for lane in range(len(carried)):
        kept = carried[lane]
        faded, totals = kept[0], (kept[1], kept[2], kept[3])
        mean, m2, m3, m4 = (kept[4], kept[5], kept[6], kept[7]), kept[8], kept[9], kept[10]
        for row in range(decays.size):
            i = np.uint64(lane * decays.size + row)
            value, weight = x[i], weights[i] if weights.size else 1.0
            faded = _faded(faded, decays[row])
            is_usable, is_first = not (np.isnan(value) or np.isnan(weight)), np.isnan(decays[row])
            if is_first or (is_usable and faded == 0):
                totals, mean = _NO_TOTALS if is_first else totals, _NO_MEAN
                m2 = m3 = m4 = 0.0
            if is_usable:
                if not _suits_unit(mean, value, m2):
                    mean, factor = _in_new_unit(mean, value, m2)
                    m2 = m2 * factor * factor
                    # As the last variation fades, the kurtosis grows without limit.
                    m3 = max(min(m3 * factor * factor * factor, _LARGEST), -_LARGEST)
                    m4 = min(m4 * factor * factor * factor * factor, _LARGEST)
                totals, old, new = _weighed_in(totals, faded, weight)
                mean, d = _moved(mean, value, old, new)
                shift, faded = new * d, 1.0
                m4 += shift * (6 * shift * m2 - 4 * m3 + (1 - 3 * old * new) * d * d * d)
                m3 += shift * ((old - new) * d * d - 3 * m2)
                m2, m3, m4 = old * (m2 + shift * d), old * m3, old * m4
                if m2 < _NEGLIGIBLE:
                    mean, m2, m3, m4 = _without_offset(mean), 0.0, 0.0, 0.0
            summary = summaries[i]
            n_eff = _put_totals(summary, totals)
            summary["unit"], _, summary["center"], summary["offset"] = mean
            summary["m2"], summary["m3"], summary["m4"] = n_eff * m2, n_eff * m3, n_eff * m4
        for k, number in enumerate((faded, *totals, *mean, m2, m3, m4)):
            kept[k] = number


@allocation_free_kernel
def decayed_comoments(
    x: Floats,
    y: Floats,
    weights: Floats,
    decays: Floats,
    carried: Floats,
    summaries: Array,
) -> None:
    for lane in range(len(carried)):
        kept = carried[lane]
        faded, totals = kept[0], (kept[1], kept[2], kept[3])
        x_mean, y_mean = (
            (kept[4], kept[5], kept[6], kept[7]),
            (kept[8], kept[9], kept[10], kept[11]),
        )
        sxx, sxy, syy, rss = kept[12], kept[13], kept[14], kept[15]
        for row in range(decays.size):
            i = np.uint64(lane * decays.size + row)
            weight = weights[i] if weights.size else 1.0
            faded = _faded(faded, decays[row])
            is_usable = not (np.isnan(x[i]) or np.isnan(y[i]) or np.isnan(weight))
            is_first = np.isnan(decays[row])
            if is_first or (is_usable and faded == 0):
                totals, x_mean, y_mean = _NO_TOTALS if is_first else totals, _NO_MEAN, _NO_MEAN
                sxx = sxy = syy = rss = 0.0
            if is_usable:
                if not _suits_unit(x_mean, x[i], sxx):
                    x_mean, factor = _in_new_unit(x_mean, x[i], sxx)
                    sxx, sxy = sxx * factor * factor, sxy * factor
                if not _suits_unit(y_mean, y[i], syy):
                    y_mean, factor = _in_new_unit(y_mean, y[i], syy)
                    sxy, syy, rss = sxy * factor, syy * factor * factor, rss * factor * factor
                totals, old, new = _weighed_in(totals, faded, weight)
                x_mean, dx = _moved(x_mean, x[i], old, new)
                y_mean, dy = _moved(y_mean, y[i], old, new)
                rss, faded = old * (rss + new * _squared_miss(sxx, sxy, dx, dy, new)), 1.0
                sxx, syy = old * (sxx + new * dx * dx), old * (syy + new * dy * dy)
                sxy = old * (sxy + new * dx * dy)
                if sxx < _NEGLIGIBLE:
                    x_mean, sxx, sxy, rss = _without_offset(x_mean), 0.0, 0.0, syy
                if syy < _NEGLIGIBLE:
                    y_mean, syy, sxy, rss = _without_offset(y_mean), 0.0, 0.0, 0.0
            summary = summaries[i]
            n_eff = _put_totals(summary, totals)
            summary["weight"], summary["sigma_unit"] = n_eff, 1.0
            summary["x_unit"], _, summary["x_center"], summary["x_offset"] = x_mean
            summary["y_unit"], _, summary["y_center"], summary["y_offset"] = y_mean
            summary["sxx"], summary["sxy"] = n_eff * sxx, n_eff * sxy
            summary["syy"], summary["rss"] = n_eff * syy, n_eff * rss
        for k, number in enumerate((faded, *totals, *x_mean, *y_mean, sxx, sxy, syy, rss)):
            kept[k] = number


@inner_step
def _squared_miss(sxx: float, sxy: float, dx: float, dy: float, share: float) -> float:
    """A new point's squared residual from the former line, less what turning the line absorbs."""
    if sxx == 0:
        return dy * dy if dx == 0 else 0.0
    miss = dy - sxy / sxx * dx
    return miss * miss * (sxx / (sxx + share * dx * dx))


@work(lambda x: 50 * x.size)
@kernel
def running_mean_deviations(x: Floats, weights: Floats, order: Ints, bounds: Ints) -> Floats:
    """At each row of each run, the weighted mean distance of the rows so far from their mean.

    It is twice the sum of the distances below the mean. A Fenwick tree over the run's `order`
    holds each node's weight, and its weighted distance below the node's highest value.
    """
    deviations = np.empty(x.size)
    for run in range(bounds.size - 1):
        first, size = bounds[run], bounds[run + 1] - bounds[run]
        ranks, ordered, tree = np.empty(size, np.int64), np.empty(size), np.zeros((size, 2))
        for rank in range(size):
            ranks[order[first + rank]], ordered[rank] = rank, x[first + order[first + rank]]
        totals, mean, top = _NO_TOTALS, (1.0, 1.0, 0.0, 0.0), 1
        while 2 * top <= size:
            top *= 2
        for row in range(size):
            value, weight, node = x[first + row], weights[first + row], ranks[row]
            while node < size:
                tree[node, 0] += weight
                tree[node, 1] += weight * (ordered[node] - value)
                node |= node + 1
            totals, old, new = _weighed_in(totals, 1.0 if row else 0.0, weight)
            mean, _ = _moved(mean, value, old, new)
            below, passed, span = 0.0, 0, top
            while span:
                node = min(passed + span, size) - 1
                gap = (mean[2] - ordered[node]) + mean[3]
                is_below = (passed + span <= size) & (gap > 0)
                below += (tree[node, 1] + tree[node, 0] * gap) * is_below
                passed, span = passed + span * is_below, span // 2
            deviations[first + row] = 2 * below / totals[1]
    return deviations
