"""How far the empirical CDF of each sorted run lies from another CDF."""

import math

import numpy as np

from .runtime import Array, Bools, Floats, Ints, kernel

BUCKET_RECORD = np.dtype([("count", np.int64), ("low", np.float64), ("high", np.float64)])


@kernel
def _largest_lead(a: Floats, b: Floats, n1: int, n2: int, before: int, best: int) -> int:
    """Raise `best` to the largest lead of the first CDF, times both sizes, in a sorted stretch.

    The lead is `before` where the stretch begins. A count of b that is out of date overstates
    it, so only a lead that would be a record needs the count brought up to date. Inside a tie
    of a, the lead is understated.
    """
    counted = 0
    for i in range(a.size):
        if before + (i + 1) * n2 - counted * n1 > best:
            while counted < b.size and b[counted] <= a[i]:
                counted += 1
            best = max(best, before + (i + 1) * n2 - counted * n1)
    return best


@kernel
def largest_leads(a: Floats, bounds1: Ints, b: Floats, bounds2: Ints, totals: Ints) -> Ints:
    """The largest lead of the first CDF in each pair of sorted stretches, and at least zero.

    Each has a column of `totals`: the sizes of the two whole samples, and the lead so far.
    """
    leads = np.zeros(bounds1.size - 1, np.int64)
    for i in range(leads.size):
        first, second = a[bounds1[i] : bounds1[i + 1]], b[bounds2[i] : bounds2[i + 1]]
        leads[i] = _largest_lead(first, second, totals[0, i], totals[1, i], totals[2, i], leads[i])
    return leads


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
def model_gaps(cdf: Floats, bounds: Ints) -> tuple[Floats, Floats]:
    """How far each empirical CDF rises above the model's, and how far it falls below."""
    above, below = np.zeros(bounds.size - 1), np.zeros(bounds.size - 1)
    for i in range(above.size):
        model = cdf[bounds[i] : bounds[i + 1]]
        lead = lag = 0.0
        for k in range(model.size):
            lead = max(lead, (k + 1) / model.size - model[k])
            lag = max(lag, model[k] - k / model.size)
        above[i], below[i] = lead, lag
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
            lead = ((k + 1) / root - (n - k - 1) * root) / n
            lag = ((n - k) * root - k / root) / n
            largest = max(largest, lead, lag) if 0 < root < np.inf else np.inf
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
