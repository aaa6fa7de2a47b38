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

# A weight or a variance this small counts as zero, before products of such could underflow.
_NEGLIGIBLE = 1e-70
# Squares within this factor of 1 suit their unit.
_SQUARES_IN_RANGE = 2.0**100
_LARGEST = 1e280


@inner_step
def _is_routine(mean: Mean, value: float, variance: float) -> bool:
    """Whether a value is there, and the center and the unit can stay as they are."""
    _, per_unit, _, offset = mean
    in_range = ((value * per_unit) ** 2 < _SQUARES_IN_RANGE) & (variance > 1 / _SQUARES_IN_RANGE)
    return in_range & (offset * offset <= variance)


@allocation_free_kernel
def _made_ready(mean: Mean, value: float, variance: float, outweighs: bool) -> tuple[Mean, float]:
    """The mean in a unit and about a center that suit the next value, and the change of unit."""
    unit, per_unit, center, offset = mean
    size, factor = max(abs(value), max(abs(center + offset), math.sqrt(variance)) * unit), 1.0
    if not _SQUARES_IN_RANGE**-0.25 < size * per_unit < _SQUARES_IN_RANGE**0.25:
        factor, unit = min(unit / unit_near(size), _LARGEST), unit_near(size)
        per_unit, center, offset = 1 / unit, center * factor, offset * factor
    return _recentred((unit, per_unit, center, offset), value, outweighs), factor


@inner_step
def _recentred(mean: Mean, value: float, outweighs: bool) -> Mean:
    """About the mean itself or, if it `outweighs` all the others, about the next value."""
    unit, per_unit, center, offset = mean
    new_center = value * per_unit if outweighs else center + offset
    return unit, per_unit, new_center, offset - (new_center - center)


@inner_step
def _weighed_in(totals: Totals, fading: float, weight: float) -> tuple[Totals, float, float]:
    """The totals with a new point, and the shares of the old points and of the new one."""
    count, total, squares = totals
    total = total * fading
    per_total = 1 / (total + weight)
    old, new = total * per_total, weight * per_total if total else 1.0
    return (count + 1, total + weight, squares * old * old + new * new), old, new


@inner_step
def _moved(mean: Mean, value: float, old: float, new: float) -> tuple[Mean, float]:
    """The mean with a new value, and that value's distance from the former mean."""
    unit, per_unit, center, offset = mean
    from_center = value * per_unit - center
    return (unit, per_unit, center, old * offset + new * from_center), from_center - offset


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
        fading, totals = kept[0], (kept[1], kept[2], kept[3])
        mean, m2, m3, m4 = (kept[4], kept[5], kept[6], kept[7]), kept[8], kept[9], kept[10]
        for row in range(decays.size):
            i = np.uint64(lane * decays.size + row)
            value, weight, is_usable = x[i], weights[i] if weights.size else 1.0, True
            fading *= decays[row]
            if not (_is_routine(mean, value, m2) & (weight < totals[1] * fading)):
                is_usable = not (np.isnan(value) or np.isnan(weight))
                totals = _NO_TOTALS if np.isnan(fading) else totals
                fading = fading if fading > _NEGLIGIBLE else 0.0
                if not totals[0] or (is_usable and not fading):
                    mean, m2, m3, m4 = _NO_MEAN, 0.0, 0.0, 0.0
                if is_usable:
                    mean, factor = _made_ready(mean, value, m2, weight > totals[1] * fading)
                    m2 = m2 * factor * factor
                    # As the last variation fades, the kurtosis grows without limit.
                    m3 = max(min(m3 * factor * factor * factor, _LARGEST), -_LARGEST)
                    m4 = min(m4 * factor * factor * factor * factor, _LARGEST)
                    if m2 < _NEGLIGIBLE:
                        mean, m2, m3, m4 = _settled(mean), 0.0, 0.0, 0.0
            if is_usable:
                totals, old, new = _weighed_in(totals, fading, weight)
                mean, d = _moved(mean, value, old, new)
                shift, fading = new * d, 1.0
                m4 += shift * (6 * shift * m2 - 4 * m3 + (1 - 3 * old * new) * d * d * d)
                m3 += shift * ((old - new) * d * d - 3 * m2)
                m2, m3, m4 = old * (m2 + shift * d), old * m3, old * m4
            summary = summaries[i]
            n_eff = _put_totals(summary, totals)
            summary["unit"], _, summary["center"], summary["offset"] = mean
            summary["m2"], summary["m3"], summary["m4"] = n_eff * m2, n_eff * m3, n_eff * m4
        for k, number in enumerate((fading, *totals, *mean, m2, m3, m4)):
            kept[k] = number


@allocation_free_kernel
def decayed_comoments(
    x: Floats, y: Floats, weights: Floats, decays: Floats, carried: Floats, summaries: Array
) -> None:
    for lane in range(len(carried)):
        kept = carried[lane]
        fading, totals = kept[0], (kept[1], kept[2], kept[3])
        x_mean = kept[4], kept[5], kept[6], kept[7]
        y_mean = kept[8], kept[9], kept[10], kept[11]
        sxx, sxy, syy, rss = kept[12], kept[13], kept[14], kept[15]
        for row in range(decays.size):
            i = np.uint64(lane * decays.size + row)
            weight, is_usable = weights[i] if weights.size else 1.0, True
            fading *= decays[row]
            both_routine = _is_routine(x_mean, x[i], sxx) & _is_routine(y_mean, y[i], syy)
            if not (both_routine & (weight < totals[1] * fading)):
                is_usable = not (np.isnan(x[i]) or np.isnan(y[i]) or np.isnan(weight))
                totals = _NO_TOTALS if np.isnan(fading) else totals
                fading = fading if fading > _NEGLIGIBLE else 0.0
                if not totals[0] or (is_usable and not fading):
                    x_mean, y_mean, sxx, sxy, syy, rss = _NO_MEAN, _NO_MEAN, 0.0, 0.0, 0.0, 0.0
                if is_usable:
                    outweighs = weight > totals[1] * fading
                    x_mean, x_factor = _made_ready(x_mean, x[i], sxx, outweighs)
                    y_mean, y_factor = _made_ready(y_mean, y[i], syy, outweighs)
                    sxx, sxy = sxx * x_factor * x_factor, sxy * x_factor * y_factor
                    syy, rss = syy * y_factor * y_factor, rss * y_factor * y_factor
                    if sxx < _NEGLIGIBLE:
                        x_mean, sxx, sxy, rss = _settled(x_mean), 0.0, 0.0, syy
                    if syy < _NEGLIGIBLE:
                        y_mean, syy, sxy, rss = _settled(y_mean), 0.0, 0.0, 0.0
            if is_usable:
                totals, old, new = _weighed_in(totals, fading, weight)
                x_mean, dx = _moved(x_mean, x[i], old, new)
                y_mean, dy = _moved(y_mean, y[i], old, new)
                rss, fading = old * (rss + new * _squared_miss(sxx, sxy, dx, dy, new)), 1.0
                sxx, syy = old * (sxx + new * dx * dx), old * (syy + new * dy * dy)
                sxy = old * (sxy + new * dx * dy)
            summary = summaries[i]
            n_eff = _put_totals(summary, totals)
            summary["weight"], summary["sigma_unit"] = n_eff, 1.0
            summary["x_unit"], _, summary["x_center"], summary["x_offset"] = x_mean
            summary["y_unit"], _, summary["y_center"], summary["y_offset"] = y_mean
            summary["sxx"], summary["sxy"] = n_eff * sxx, n_eff * sxy
            summary["syy"], summary["rss"] = n_eff * syy, n_eff * rss
        for k, number in enumerate((fading, *totals, *x_mean, *y_mean, sxx, sxy, syy, rss)):
            kept[k] = number


@inner_step
def _settled(mean: Mean) -> Mean:
    """Without an offset that is all that remains of some faded variation."""
    unit, per_unit, center, offset = mean
    return unit, per_unit, center, offset if abs(offset) > _NEGLIGIBLE**0.5 else 0.0


@inner_step
def _squared_miss(sxx: float, sxy: float, dx: float, dy: float, share: float) -> float:
    """A new point's squared residual from the former line, less what turning the line absorbs."""
    if sxx == 0:
        return dy * dy if dx == 0 else 0.0
    return (dy * sxx - sxy * dx) ** 2 / (sxx * (sxx + share * dx * dx))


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
            mean = _recentred(mean, value, weight > totals[1])
            totals, old, new = _weighed_in(totals, 1.0, weight)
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
