"""Kalman filters and smoothers for a drifting level, or a level with a drifting slope.

Both work with information, the inverse of a covariance, so the diffuse start is exactly zero.
Smoothing adds what a second, backward filter knows, which gives the same answer as the
Rauch–Tung–Striebel recursion and needs no special case before the first points.
`out` holds value, stderr and, with a slope, slope and its stderr.
"""

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, Ints, kernel

# The information matrix (ll, ls, ss) and vector (l, s) of level and slope. Then the matrix's
# determinant, and that times the level and the slope: carried along, because working
# them out afresh would cancel.
Information = tuple[float, float, float, float, float, float, float, float]


@kernel
def _reference(y: Floats, sigma: Floats) -> tuple[float, float]:
    """The first usable point, against which values and errors are measured."""
    for row in range(y.size):
        if not np.isnan(y[row]) and sigma[row] < np.inf:
            return y[row], sigma[row]
    return 0.0, 1.0


@kernel
def _observation(y: float, sigma: float, anchor: float, unit: float) -> tuple[float, float]:
    """A point's weight and weighted value, both zero if it is missing."""
    if np.isnan(y) or not sigma < np.inf:
        return 0.0, 0.0
    weight = (unit / sigma) ** 2
    return weight, weight * (y - anchor) / unit


@kernel
def track_level(
    y: Floats, x: Floats, sigma: Floats, bounds: Ints, drift: float, smooth: bool, out: Floats
) -> None:
    for run in range(bounds.size - 1):
        first, last = bounds[run], bounds[run + 1]
        anchor, unit = _reference(y[first:last], sigma[first:last])
        noise = (drift / unit) ** 2
        weight = total = 0.0
        for row in range(first, last):
            kept = 1 / (1 + weight * noise * abs(x[row] - x[max(row - 1, first)]))
            own_weight, own_total = _observation(y[row], sigma[row], anchor, unit)
            weight, total = weight * kept + own_weight, total * kept + own_total
            out[0, row], out[1, row] = total, weight
        weight = total = 0.0
        for row in range(last - 1, first - 1, -1):
            kept = 1 / (1 + weight * noise * abs(x[row] - x[min(row + 1, last - 1)]))
            weight, total = weight * kept, total * kept
            information = out[1, row] + weight
            out[0, row] = anchor + unit * (out[0, row] + total) / information
            out[1, row] = unit / np.sqrt(information) if information > 0 else np.nan
            if smooth:
                own_weight, own_total = _observation(y[row], sigma[row], anchor, unit)
                weight, total = weight + own_weight, total + own_total


@kernel
def _predict(information: Information, step: float, noise: float) -> Information:
    """Carry knowledge a step along x, either way, while the slope drifts."""
    ll, ls, ss, vl, vs, det, level, slope = information
    ls, ss = ls - step * ll, ss - step * (2 * ls - step * ll)
    vs, level = vs - step * vl, level + step * slope
    q_ss = noise * abs(step)
    q_ls, q_ll = q_ss * step / 2, q_ss * step * step / 3
    kept = 1 / (1 + ll * q_ll + 2 * ls * q_ls + ss * q_ss + det * q_ll * q_ss / 4)
    return (
        (ll + det * q_ss) * kept,
        (ls - det * q_ls) * kept,
        (ss + det * q_ll) * kept,
        (vl + q_ss * level - q_ls * slope) * kept,
        (vs - q_ls * level + q_ll * slope) * kept,
        det * kept,
        level * kept,
        slope * kept,
    )


@kernel
def _fuse(a: Information, b: Information) -> Information:
    """What two independent sources know."""
    return (
        a[0] + b[0],
        a[1] + b[1],
        a[2] + b[2],
        a[3] + b[3],
        a[4] + b[4],
        a[5] + b[5] + a[0] * b[2] + a[2] * b[0] - 2 * a[1] * b[1],
        a[6] + b[6] + a[2] * b[3] - a[1] * b[4] + b[2] * a[3] - b[1] * a[4],
        a[7] + b[7] + a[0] * b[4] - a[1] * b[3] + b[0] * a[4] - b[1] * a[3],
    )


@kernel
def _update(
    information: Information, y: float, sigma: float, anchor: float, unit: float
) -> Information:
    weight, total = _observation(y, sigma, anchor, unit)
    return _fuse(information, (weight, 0.0, 0.0, total, 0.0, 0.0, 0.0, 0.0))


@kernel
def track_trend(
    y: Floats, x: Floats, sigma: Floats, bounds: Ints, drift: float, smooth: bool, out: Floats
) -> None:
    diffuse = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    past = np.empty((y.size, 8))
    for run in range(bounds.size - 1):
        first, last = bounds[run], bounds[run + 1]
        anchor, unit = _reference(y[first:last], sigma[first:last])
        noise = (drift / unit) ** 2
        information = diffuse
        for row in range(first, last):
            information = _predict(information, x[row] - x[max(row - 1, first)], noise)
            information = _update(information, y[row], sigma[row], anchor, unit)
            for k in range(8):
                past[row, k] = information[k]
        future = diffuse
        for row in range(last - 1, first - 1, -1):
            future = _predict(future, x[row] - x[min(row + 1, last - 1)], noise)
            p = past[row]
            both = _fuse((p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7]), future)
            ll, _, ss, vl, _, det, level, slope = both
            for k in range(4):
                out[k, row] = np.nan
            if det > 0:
                out[0, row], out[1, row] = anchor + unit * level / det, unit * np.sqrt(ss / det)
                out[2, row], out[3, row] = unit * slope / det, unit * np.sqrt(ll / det)
            elif ll > 0 and ss == 0:  # A lone point fixes the level where it stands.
                out[0, row], out[1, row] = anchor + unit * vl / ll, unit / np.sqrt(ll)
            if smooth:
                future = _update(future, y[row], sigma[row], anchor, unit)
