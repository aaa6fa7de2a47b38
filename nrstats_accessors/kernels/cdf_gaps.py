"""How far the empirical CDF of each sorted run lies from another CDF."""

import math

import numpy as np

from .runtime import Floats, Ints, kernel

_COARSE_STRIDE = 512


@kernel
def _largest_lead(a: Floats, b: Floats, stride: int, best: int) -> int:
    """Raise `best` to the largest lead of a's CDF over b's, times both sizes.

    A count of b that is out of date overstates the lead, so only a lead that would be a
    record needs the count brought up to date. Inside a tie of a the lead is understated.
    """
    counted = 0
    for i in range(stride - 1, a.size, stride):
        if (i + 1) * b.size - counted * a.size > best:
            value = a[i]
            while counted + 32 <= b.size and b[counted + 31] <= value:
                counted += 32
            while counted < b.size and b[counted] <= value:
                counted += 1
            best = max(best, (i + 1) * b.size - counted * a.size)
    return best


@kernel
def largest_leads(a: Floats, bounds1: Ints, b: Floats, bounds2: Ints) -> Ints:
    """For each pair of runs, the largest lead of the first CDF, times both sizes."""
    leads = np.zeros(bounds1.size - 1, np.int64)
    for i in range(leads.size):
        first, second = a[bounds1[i] : bounds1[i + 1]], b[bounds2[i] : bounds2[i + 1]]
        # A coarse pass sets a record that lets the full one skip nearly everything.
        for stride in (_COARSE_STRIDE, 1):
            leads[i] = _largest_lead(first, second, stride, leads[i])
    return leads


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
