"""Local lines with tricube weights, through points in rising order of x.

A line needs five weighted sums over its neighbourhood. A small one is summed directly. On either
side of the target the tricube is a polynomial, so for a large one the sums follow from running
sums of powers of x, at a cost that does not depend on its size. Where either way would lose
digits, the line is fitted about its own weighted mean instead.
"""

import math

import numpy as np

from nrstats_accessors.kernels.engine.windows import WORK_PER_CALL
from nrstats_accessors.kernels.runtime import Floats, Ints, kernel, summing_kernel, work

# Of the weights w, with u the distance from the target in radii: w, w u, w u², w y and w u y.
Sums = tuple[float, float, float, float, float]

MOST_SUMMED_DIRECTLY = 384
_POWERS = 12  # The tricube has degree 9, and a line needs two more.
_BELOW, _ABOVE = 0, 2 * _POWERS
_BINOMIALS = np.array([[math.comb(n, k) for k in range(10)] for n in range(10)], np.float64)
_FURTHEST_FROM_ORIGIN = 0.25  # In radii. Further out, the powers would cancel.
_LEAST_DETERMINANT = 1e-5
_LEAST_SHARE_LEFT = 1e-3
_LEAST_WEIGHT = 1e-12
_UNROLLED = 32
_RESIDUAL_ROUNDING = 1e-12


@kernel
def _tricube(u: float) -> float:
    rest = 1 - abs(u) * u * u
    return rest * rest * rest if rest > 0 else 0.0


@summing_kernel
def _direct_sums(
    x: Floats, y: Floats, w: Floats, start: int, stop: int, target: float, per_radius: float
) -> Sums:
    s = su = suu = sy = suy = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        u = (x[i] - target) * per_radius
        weight = _tricube(u) * w[i]
        moment = weight * u
        s += weight
        su += moment
        suu += moment * u
        sy += weight * y[i]
        suy += moment * y[i]
    return s, su, suu, sy, suy


@kernel
def _add_point(powers: Floats, side: int, t: float, w: float, y: float) -> None:
    square, wy = t * t, w * y
    even = 1.0
    for half in range(_POWERS // 2):
        k, odd = side + 2 * half, even * t
        powers[k] += w * even
        powers[k + 1] += w * odd
        powers[k + _POWERS] += wy * even
        powers[k + _POWERS + 1] += wy * odd
        even *= square


@summing_kernel
def _sums_from_powers(powers: Floats, scale: float, shift: float) -> Sums:
    """The sums, from those of w tᵏ and w y tᵏ below and above the target; u = scale t + shift."""
    s = st = stt = sy = sty = 0.0
    b, factor = shift, 1.0
    shifts = 1.0, b, b**2, b**3, b**4, b**5, b**6, b**7, b**8, b**9
    for k in range(10):
        # The tricube is 1 + 3u⁶ ± (3u³ + u⁹), with the plus below the target.
        even = (1.0 if k == 0 else 0.0) + 3 * _BINOMIALS[6, k] * shifts[max(6 - k, 0)]
        odd = 3 * _BINOMIALS[3, k] * shifts[max(3 - k, 0)] + _BINOMIALS[9, k] * shifts[9 - k]
        below, above = factor * (even + odd), factor * (even - odd)
        factor *= scale
        s += below * powers[_BELOW + k] + above * powers[_ABOVE + k]
        st += below * powers[_BELOW + k + 1] + above * powers[_ABOVE + k + 1]
        stt += below * powers[_BELOW + k + 2] + above * powers[_ABOVE + k + 2]
        j = _POWERS + k
        sy += below * powers[_BELOW + j] + above * powers[_ABOVE + j]
        sty += below * powers[_BELOW + j + 1] + above * powers[_ABOVE + j + 1]
    su = scale * st + shift * s
    return s, su, scale * (scale * stt + shift * st) + shift * su, sy, scale * sty + shift * sy


@kernel
def _intercept(sums: Sums, total_weight: float) -> float:
    """The line at the target, or NaN if the sums' rounding, set by `total_weight`, would show."""
    s, su, suu, sy, suy = sums
    determinant = s * suu - su * su
    sound = s > _LEAST_DETERMINANT and determinant > _LEAST_DETERMINANT * s * total_weight
    return (suu * sy - su * suy) / determinant if sound else np.nan


@summing_kernel
def _careful_fit(x: Floats, y: Floats, w: Floats, target: float, radius: float) -> float:
    """The line at the target, in two passes.

    Points that share one position give their mean. With fewer than two that have weight, the
    data at the target stand, if there are any.
    """
    per_radius, first = 1 / radius if radius > 0 else 0.0, 0
    while first < x.size - 1 and _tricube((x[first] - target) * per_radius) * w[first] == 0:
        first += 1
    origin = x[first]
    count = ties = s = sx = sy = tied_sum = 0.0
    for i in range(x.size):
        weight = _tricube((x[i] - target) * per_radius) * w[i]
        count += 1.0 if weight > _LEAST_WEIGHT else 0.0
        s += weight
        sx += weight * (x[i] - origin) * per_radius
        sy += weight * y[i]
        tied = 1.0 if x[i] == target else 0.0
        ties += tied
        tied_sum += tied * y[i]
    if count < 2:
        return tied_sum / ties if ties else np.nan
    center, mean, sxx, sxy = sx / s, sy / s, 0.0, 0.0
    for i in range(x.size):
        weight = _tricube((x[i] - target) * per_radius) * w[i]
        deviation = (x[i] - origin) * per_radius - center
        sxx += weight * deviation * deviation
        sxy += weight * deviation * (y[i] - mean)
    return mean + ((target - origin) * per_radius - center) * sxy / sxx if sxx > 0 else mean


@kernel
def _first_neighbour(x: Floats, size: int, target: float) -> int:
    low, high = 0, x.size - size
    while low < high:
        middle = (low + high) // 2
        further = target - x[middle] > x[middle + size] - target
        low, high = (middle + 1, high) if further else (low, middle)
    return low


@kernel
def _fit_run(
    x: Floats, y: Floats, w: Floats, size: int, targets: Floats, out: Floats, budget: int
) -> tuple[int, int]:
    """Fit a line to the `size` points nearest each of the rising targets.

    Return how many targets are done, and what is left of the budget of values to visit.
    """
    start, powers = _first_neighbour(x, size, targets[0]), np.empty(4 * _POWERS)
    # Running sums hold the points first:middle, below the target, and middle:last.
    first = middle = last = 0
    origin, per_unit, removed_w, removed_y, held_y = np.nan, 1.0, 0.0, 0.0, 0.0
    for place in range(targets.size):
        target = targets[place]
        if place and target == targets[place - 1]:
            out[place] = out[place - 1]
            continue
        if budget <= 0:
            return place, budget
        while start + size < x.size and target - x[start] > x[start + size] - target:
            start += 1
        stop = start + size
        radius = max(target - x[start], x[stop - 1] - target)
        value = np.nan
        if radius == 0:  # More points than a neighbourhood holds may share the position.
            while stop < x.size and x[stop] == target:
                stop += 1
        elif size <= MOST_SUMMED_DIRECTLY:
            # Points beyond the radius have no weight, and spare the vector loop its remainder.
            padded = min(-(-size // _UNROLLED) * _UNROLLED, x.size)
            low = min(start, x.size - padded)
            sums = _direct_sums(x, y, w, low, low + padded, target, 1 / radius)
            value = _intercept(sums, sums[0])
        else:
            afresh = start >= middle or not abs(target - origin) * per_unit <= _FURTHEST_FROM_ORIGIN
            while not afresh and first < start:
                _add_point(powers, _BELOW, (x[first] - origin) * per_unit, -w[first], y[first])
                removed_w, removed_y = removed_w + w[first], removed_y + abs(w[first] * y[first])
                first += 1
            # A huge value leaves its rounding error behind in sums that it has left.
            if afresh or held_y - removed_y < _LEAST_SHARE_LEFT * removed_y:
                for k in range(powers.size):
                    powers[k] = 0.0
                first = middle = last = start
                origin, per_unit = target + 0.8 * _FURTHEST_FROM_ORIGIN * radius, 1 / radius
                removed_w = removed_y = held_y = 0.0
                budget -= _POWERS * size
            while middle < last and x[middle] < target:
                _add_point(powers, _ABOVE, (x[middle] - origin) * per_unit, -w[middle], y[middle])
                _add_point(powers, _BELOW, (x[middle] - origin) * per_unit, w[middle], y[middle])
                middle += 1
            while last < stop:
                above = x[last] >= target
                _add_point(powers, _ABOVE * above, (x[last] - origin) * per_unit, w[last], y[last])
                held_y += abs(w[last] * y[last])
                middle, last = middle + (not above), last + 1
            sums = _sums_from_powers(powers, 1 / (per_unit * radius), (origin - target) / radius)
            value = _intercept(sums, powers[_BELOW] + powers[_ABOVE] + removed_w)
        if np.isnan(value):
            value = _careful_fit(x[start:stop], y[start:stop], w[start:stop], target, radius)
            budget -= 2 * (stop - start)
        out[place] = value
    return targets.size, budget


@work(lambda begin, end, sizes: 2 * (end - begin) * sizes.max(initial=0))
@kernel
def fit_lines(
    x: Floats,
    y: Floats,
    w: Floats,
    bounds: Ints,
    sizes: Ints,
    targets: Floats,
    target_bounds: Ints,
    begin: int,
    end: int,
    out: Floats,
) -> int:
    """Fit the targets ``begin:end``, each in its own run, whose neighbourhoods have `sizes`.

    Clustered points make a fit visit its whole neighbourhood, so this may pause. It returns the
    target to resume from, or `end`.
    """
    budget = WORK_PER_CALL
    for run in range(bounds.size - 1):
        rows = slice(bounds[run], bounds[run + 1])
        first, last = max(target_bounds[run], begin), min(target_bounds[run + 1], end)
        if first < last:
            places = slice(first, last)
            done, budget = _fit_run(
                x[rows], y[rows], w[rows], sizes[run], targets[places], out[places], budget
            )
            if first + done < last:
                return first + done
    return end


@kernel
def absolute_residuals(y: Floats, roundings: Floats, fitted: Floats) -> None:
    """Turn fitted values into these, in place. Those that are only rounding count as zero."""
    for i in range(y.size):
        residual = abs(y[i] - fitted[i])
        fitted[i] = residual if residual > roundings[i] + _RESIDUAL_ROUNDING * abs(y[i]) else 0.0


@kernel
def bisquare(residuals: Floats, bounds: Ints, cutoffs: Floats, w: Floats) -> None:
    """Weigh points by their residuals. A run with no scatter to judge by keeps its weights."""
    for run in range(bounds.size - 1):
        rows, cutoff = slice(bounds[run], bounds[run + 1]), cutoffs[run]
        values, weights = residuals[rows], w[rows]
        if cutoff > 0:
            for i in range(values.size):
                rest = 1 - (values[i] / cutoff) ** 2
                weights[i] = rest * rest if rest > 0 else 0.0
