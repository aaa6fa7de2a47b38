"""How far the empirical CDF of each sorted run lies from another CDF."""

import math

import numpy as np

from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, kernel

BUCKET_RECORD = np.dtype([("count", np.int64), ("low", np.float64), ("high", np.float64)])


@kernel
def _max_difference(a: Floats, b: Floats, n1: int, n2: int, before: int, best: int) -> int:
    """Raise `best` to the largest difference F1 - F2, times both sizes, in a sorted stretch.

    It is `before` where the stretch begins. A count of b that is out of date overstates it, so
    the count is brought up to date only for a new maximum. Inside a tie of a, it is understated.
    """
    counted = 0
    for i in range(a.size):
        if before + (i + 1) * n2 - counted * n1 > best:
            while counted < b.size and b[counted] <= a[i]:
                counted += 1
            best = max(best, before + (i + 1) * n2 - counted * n1)
    return best


@kernel
def max_ecdf_differences(a: Floats, bounds1: Ints, b: Floats, bounds2: Ints, totals: Ints) -> Ints:
    """The largest difference F1 - F2 in each pair of sorted stretches, and at least zero.

    Each has a column of `totals`: the sizes of the two whole samples, and F1 - F2 so far.
    """
    differences = np.zeros(bounds1.size - 1, np.int64)
    for i in range(differences.size):
        first, second = a[bounds1[i] : bounds1[i + 1]], b[bounds2[i] : bounds2[i + 1]]
        differences[i] = _max_difference(
            first, second, totals[0, i], totals[1, i], totals[2, i], differences[i]
        )
    return differences


@kernel
def bucket_codes(values: Floats, center: float, scale: float, half: int) -> Array:
    """Squeeze the whole line into 2 * half + 1 buckets, by steps that all keep the order."""
    codes = np.empty(values.size, np.uint16)
    for i in range(values.size):
        outward = half * (1 - scale / (scale + abs(values[i] - center)))
        codes[i] = np.int32(half + math.copysign(outward, values[i] - center))
    return codes


@kernel
def fill_buckets(values: Floats, codes: Array, buckets: Array) -> None:
    for bucket in buckets:
        bucket["count"], bucket["low"], bucket["high"] = 0, np.inf, -np.inf
    for i in range(values.size):
        value, bucket = values[i], buckets[codes[i]]
        bucket["count"] += 1
        bucket["low"] = value if value < bucket["low"] else bucket["low"]
        bucket["high"] = value if value > bucket["high"] else bucket["high"]


@kernel
def values_in_buckets(values: Floats, codes: Array, chosen: Bools, count: int) -> Floats:
    kept, found = np.empty(count), 0
    for i in range(values.size):
        if chosen[codes[i]]:
            kept[found] = values[i]
            found += 1
    return kept


@kernel
def max_model_differences(cdf: Floats, bounds: Ints) -> tuple[Floats, Floats]:
    """How far each empirical CDF rises above the model's, and how far it falls below."""
    above, below = np.zeros(bounds.size - 1), np.zeros(bounds.size - 1)
    for i in range(above.size):
        model = cdf[bounds[i] : bounds[i + 1]]
        d_plus = d_minus = 0.0
        for k in range(model.size):
            d_plus = max(d_plus, (k + 1) / model.size - model[k])
            d_minus = max(d_minus, model[k] - k / model.size)
        above[i], below[i] = d_plus, d_minus
    return above, below


@kernel
def anderson_a2(log_cdf: Floats, log_sf: Floats, bounds: Ints) -> Floats:
    statistics = np.empty(bounds.size - 1)
    for i in range(statistics.size):
        start, n = bounds[i], bounds[i + 1] - bounds[i]
        total = 0.0
        for k in range(n):
            total -= 1 + (2 * k + 1) / n * (log_cdf[start + k] + log_sf[start + n - 1 - k])
        statistics[i] = total
    return statistics


@kernel
def anderson_sup(log_cdf: Floats, log_sf: Floats, bounds: Ints) -> Floats:
    """The largest |S - P| / sqrt(P (1 - P)), which is reached on one side of a step of S."""
    statistics = np.empty(bounds.size - 1)
    for i in range(statistics.size):
        start, n = bounds[i], bounds[i + 1] - bounds[i]
        largest = 0.0
        for k in range(n):
            # With odds = P / (1 - P), the ratio is S / sqrt(odds) - (1 - S) * sqrt(odds).
            root = math.exp((log_cdf[start + k] - log_sf[start + k]) / 2)
            above = ((k + 1) / root - (n - k - 1) * root) / n
            below = ((n - k) * root - k / root) / n
            largest = max(largest, above, below) if 0 < root < np.inf else np.inf
        statistics[i] = largest
    return statistics


@kernel
def _signed_area(height: float, angle: float) -> float:
    """The integral of (height - P) / sqrt(P (1 - P)) from 0 to P = sin(angle)**2."""
    return (2 * height - 1) * angle + math.sin(2 * angle) / 2


@kernel
def anderson_area(log_cdf: Floats, log_sf: Floats, bounds: Ints) -> Floats:
    """The integral of |S - P| / sqrt(P (1 - P)), in closed form on each step of S."""
    statistics = np.empty(bounds.size - 1)
    for i in range(statistics.size):
        start, n = bounds[i], bounds[i + 1] - bounds[i]
        total = left = 0.0
        for k in range(n + 1):
            right = math.pi / 2
            if k < n:
                right = math.atan(math.exp((log_cdf[start + k] - log_sf[start + k]) / 2))
            height = k / max(n, 1)
            crossing = min(max(math.asin(math.sqrt(height)), left), right)
            total += 2 * _signed_area(height, crossing)
            total -= _signed_area(height, left) + _signed_area(height, right)
            left = right
        statistics[i] = total
    return statistics
