"""Weighted means and cross-products of two variables, safe at any scale and offset.

Units and means are held as in `moments`. A point's weight is ``(sigma_unit / sigma)**2``,
or one without `sigma`. ``rss`` is the weighted sum of squares about the least-squares line
of y on x, kept in its own right because ``syy - sxy**2 / sxx`` cancels when the line is good.
"""

import numpy as np

from nrstats_accessors.kernels.engine.moments import (
    NEEDS_TWO_PASSES,
    deviation,
    is_accurate,
    mean_magnitude,
    unit_near,
    work_in_ranges,
)
from nrstats_accessors.kernels.runtime import (
    Array,
    Floats,
    Ints,
    Record,
    allocation_free_kernel,
    inner_step,
    kernel,
    summing_kernel,
    work,
)

COMOMENTS_RECORD = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("n", "weight", "sigma_unit"),
            *("x_unit", "x_center", "x_offset"),
            *("y_unit", "y_center", "y_offset"),
            *("sxx", "sxy", "syy", "rss", "absolute"),
        )
    ]
)

# The weighted sums of 1, dx, dy, dx², dx·dy and dy².
Sums = tuple[float, float, float, float, float, float]
# One over the unit, and the center, of x and then of y.
Scaling = tuple[float, float, float, float]

MOST_CANCELLATION = 1e3


@allocation_free_kernel
def weight_at(sigma: Floats | None, row: int, sigma_unit: float) -> float:
    if sigma is None:
        return 1.0
    ratio = sigma_unit / sigma[row]
    return ratio * ratio


@kernel
def _part(sigma: Floats | None, start: int, stop: int) -> Floats | None:
    if sigma is None:
        return None
    return sigma[start:stop]


@kernel
def _sigma_unit(sigma: Floats | None) -> float:
    if sigma is None:
        return 1.0
    magnitude = mean_magnitude(sigma)
    return np.nan if magnitude == np.inf else unit_near(magnitude)


@summing_kernel
def _cross_sums(
    x: Floats, y: Floats, sigma: Floats | None, sigma_unit: float, scaling: Scaling
) -> Sums:
    sw = sx = sy = sxx = sxy = syy = 0.0
    for i in range(x.size):
        w = weight_at(sigma, i, sigma_unit)
        dx = deviation(x[i], scaling[0], scaling[1])
        dy = deviation(y[i], scaling[2], scaling[3])
        sw += w
        sx += w * dx
        sy += w * dy
        sxx += w * dx * dx
        sxy += w * dx * dy
        syy += w * dy * dy
    return sw, sx, sy, sxx, sxy, syy


@inner_step
def centre_sums(summary: Record, n: float, sigma_unit: float, scaling: Scaling, sums: Sums) -> None:
    """Turn sums about the frame's centers into sums about the means."""
    sw, sx, sy, sxx, sxy, syy = sums
    x_offset, y_offset = (sx / sw, sy / sw) if n else (0.0, 0.0)
    summary["n"] = n
    summary["weight"] = sw
    summary["sigma_unit"] = sigma_unit
    summary["x_unit"], summary["x_center"], summary["x_offset"] = (
        1 / scaling[0],
        scaling[1],
        x_offset,
    )
    summary["y_unit"], summary["y_center"], summary["y_offset"] = (
        1 / scaling[2],
        scaling[3],
        y_offset,
    )
    summary["sxx"] = sxx - x_offset * sx
    summary["sxy"] = sxy - x_offset * sy
    summary["syy"] = syy - y_offset * sy
    summary["rss"] = summary["syy"] - slope_of(summary) * summary["sxy"]
    summary["absolute"] = np.nan


@inner_step
def centre_one_pass_sums(
    summary: Record, n: float, x_anchor: float, y_anchor: float, sums: Sums, y_is_x: bool
) -> None:
    """Centre unscaled sums about anchors, or decline if that would cost digits.

    If `y_is_x`, as on the diagonal of all pairs, an ``rss`` of zero is exact.
    """
    centre_sums(summary, n, 1.0, (1.0, x_anchor, 1.0, y_anchor), sums)
    if not (
        1e-100 < sums[0] < 1e100
        and is_accurate(summary["sxx"], sums[3], x_anchor, MOST_CANCELLATION)
        and (y_is_x or is_accurate(summary["rss"], sums[5], y_anchor, MOST_CANCELLATION))
    ):
        summary["n"] = NEEDS_TWO_PASSES


@allocation_free_kernel
def slope_of(summary: Record) -> float:
    return summary["sxy"] / summary["sxx"] if summary["sxx"] > 0 else 0.0


@allocation_free_kernel
def line_of(summary: Record) -> tuple[Scaling, float, float]:
    """A summary's frame, and its line's slope and height there."""
    scaling = 1 / summary["x_unit"], summary["x_center"], 1 / summary["y_unit"], summary["y_center"]
    slope = slope_of(summary)
    return scaling, slope, summary["y_offset"] - slope * summary["x_offset"]


@allocation_free_kernel
def residual(x: float, y: float, scaling: Scaling, slope: float, height: float) -> float:
    return (
        deviation(y, scaling[2], scaling[3]) - slope * deviation(x, scaling[0], scaling[1]) - height
    )


@summing_kernel
def _residual_squares(x: Floats, y: Floats, sigma: Floats | None, summary: Record) -> float:
    scaling, slope, height = line_of(summary)
    sigma_unit = summary["sigma_unit"]
    total = 0.0
    for i in range(x.size):
        r = residual(x[i], y[i], scaling, slope, height)
        total += weight_at(sigma, i, sigma_unit) * r * r
    return total


@work(work_in_ranges)
@kernel
def comoments_of_ranges(
    x: Floats, y: Floats, sigma: Floats | None, starts: Ints, stops: Ints, summaries: Array
) -> None:
    """The corrected two-pass algorithm on each range of rows."""
    for i in range(starts.size):
        xs, ys = x[starts[i] : stops[i]], y[starts[i] : stops[i]]
        sigmas = _part(sigma, starts[i], stops[i])
        summary = summaries[i]
        n = float(xs.size)
        if n == 0:
            per_unit = 1 / unit_near(0.0)
            zeros = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            centre_sums(summary, n, 1.0, (per_unit, 0.0, per_unit, 0.0), zeros)
            continue
        sigma_unit = _sigma_unit(sigmas)
        per_x, per_y = 1 / unit_near(mean_magnitude(xs)), 1 / unit_near(mean_magnitude(ys))
        scaling = per_x, xs[0] * per_x, per_y, ys[0] * per_y
        sums = _cross_sums(xs, ys, sigmas, sigma_unit, scaling)
        scaling = per_x, scaling[1] + sums[1] / sums[0], per_y, scaling[3] + sums[2] / sums[0]
        centre_sums(
            summary, n, sigma_unit, scaling, _cross_sums(xs, ys, sigmas, sigma_unit, scaling)
        )
        if summary["rss"] * MOST_CANCELLATION < summary["syy"]:
            summary["rss"] = _residual_squares(xs, ys, sigmas, summary)


@work(work_in_ranges)
@summing_kernel
def absolute_residuals(x: Floats, y: Floats, starts: Ints, stops: Ints, summaries: Array) -> Floats:
    """The unweighted sum of |y - line| over each range, in its summary's y unit."""
    totals = np.empty(starts.size)
    for i in range(starts.size):
        xs, ys = x[starts[i] : stops[i]], y[starts[i] : stops[i]]
        scaling, slope, height = line_of(summaries[i])
        total = 0.0
        for k in range(xs.size):
            total += abs(residual(xs[k], ys[k], scaling, slope, height))
        totals[i] = total
    return totals
