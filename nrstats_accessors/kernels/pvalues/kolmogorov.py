"""The exact distributions of the Kolmogorov–Smirnov statistics, for samples without ties."""

import math

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, Ints, kernel, work

_NEGLIGIBLE = 1e-305  # Beyond it lie the subnormal numbers, which are very slow.
_MOST_IN_A_CELL = 24  # The chance of more points in one n-th of the range is below 1e-24.


@kernel
def _stirling_error(n: float) -> float:
    """log(n!) less Stirling's formula for it."""
    if n < 30:
        return math.lgamma(n + 1) - (n + 0.5) * math.log(n) + n - 0.5 * math.log(2 * math.pi)
    s = 1 / (n * n)
    return (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680))) / n


@work(lambda sizes: 5 * sizes.sum())
@kernel
def one_sided_tails(distances: Floats, sizes: Floats) -> Floats:
    """P(D+ >= gap) for one sample, by Birnbaum and Tingey's sum of binomial terms.

    In a large sample the terms change so smoothly that a thousand or so, evenly spaced,
    give the sum to rounding error.
    """
    tails = np.empty(distances.size)
    for i in range(distances.size):
        d, n = distances[i], sizes[i]
        if not 0 < d < 1:
            tails[i] = 1.0 if d <= 0 else 0.0
            continue
        shift = n * d
        stride = max(int(min(shift * shift / 2000, math.sqrt(n) / (32 * d))), 1)
        total, whole = math.exp(n * math.log1p(-d)), _stirling_error(n)
        for step in range(stride, int(n), stride):
            j = float(step)
            if j + shift >= n:
                break
            exponent = j * math.log1p(shift / j) + (n - j) * math.log1p(-shift / (n - j))
            exponent += whole - _stirling_error(j) - _stirling_error(n - j)
            binomial = math.exp(exponent) * math.sqrt(n / (2 * math.pi * j * (n - j)))
            total += stride * binomial * shift / (shift + j)
        tails[i] = min(total, 1.0)
    return tails


@work(lambda distances, sizes: 10 * (sizes**2 * distances).sum())
@kernel
def two_sided_cdfs(distances: Floats, sizes: Floats) -> Floats:
    """P(D < gap) for one sample, by applying Durbin's banded matrix n times to a vector."""
    cdfs = np.zeros(distances.size)
    per_factorial = np.ones(_MOST_IN_A_CELL + 1)
    for k in range(1, per_factorial.size):
        per_factorial[k] = per_factorial[k - 1] / k
    for i in range(distances.size):
        n, shift = int(sizes[i]), sizes[i] * distances[i]
        if shift <= 0.5:
            continue
        middle = math.ceil(shift) - 1
        states, overhang = 2 * middle + 1, middle + 1 - shift
        # The weight of a jump of k points from or to an edge of the band, and from edge to edge.
        edge = np.zeros(_MOST_IN_A_CELL + 1)
        for k in range(edge.size):
            edge[k] = (1 - overhang ** float(k)) * per_factorial[k]
        corner = 1 - 2 * overhang ** float(states) + max(2 * overhang - 1, 0.0) ** float(states)
        corner *= per_factorial[min(states, _MOST_IN_A_CELL)]
        old, new = np.zeros(states), np.zeros(states)
        old[middle] = 1.0
        # The factors k / n of n! / n**n are used in whichever order keeps the vector in range.
        smallest, largest = 1, n
        for _ in range(n):
            if old[middle] > 1:
                factor, smallest = smallest / n, smallest + 1
            else:
                factor, largest = largest / n, largest - 1
            for row in range(states):
                last = row == states - 1
                weights, total = edge if last else per_factorial, 0.0
                if row < _MOST_IN_A_CELL:
                    total = (corner if last else edge[row + 1]) * old[0]
                for column in range(max(row + 1 - _MOST_IN_A_CELL, 1), min(row + 2, states)):
                    total += weights[row + 1 - column] * old[column]
                new[row] = total * factor
            old, new = new, old
        cdfs[i] = old[middle]
    return cdfs


@kernel
def _tail_of_equal_sizes(steps: int, n: int, two_sided: bool) -> float:
    """By reflection, a difference of k has the chance C(2n, n - k) / C(2n, n)."""
    tail, ratio, sign = 0.0, 1.0, 2.0
    for k in range(1, n + 1):
        ratio *= (n - k + 1) / (n + k)
        if ratio < _NEGLIGIBLE:
            break
        if k % steps == 0:
            if not two_sided:
                return ratio
            tail, sign = tail + sign * ratio, -sign
    return tail


@kernel
def _tail_of_walk(difference: int, n1: int, n2: int, two_sided: bool) -> float:
    """Deal the pooled points out one by one, and add up the chance that reaches the difference.

    ``chance[i + 1]`` belongs to the deals that gave i points to the first sample and have
    not reached it yet. Nothing is subtracted, so a tiny tail keeps its digits.
    """
    n = n1 + n2
    chance, updated = np.zeros(n1 + 3), np.zeros(n1 + 3)
    chance[1] = 1.0
    tail = 0.0
    low = high = 0
    for dealt in range(n):
        chance[low] = chance[high + 2] = 0.0
        high = min(high + 1, n1)
        per_left = 1 / (n - dealt)
        source, target = chance[low : high + 2], updated[low + 1 : high + 2]
        left1, left2 = float(n1 - low + 1), float(n2 - dealt + low)
        for k in range(target.size):
            target[k] = (source[k] * (left1 - k) + source[k + 1] * (left2 + k)) * per_left
        chance, updated = updated, chance
        even = (dealt + 1) * n1
        while low <= high and (high * n - even >= difference or chance[high + 1] < _NEGLIGIBLE):
            tail += chance[high + 1] if high * n - even >= difference else 0.0
            high -= 1
        while low <= high:
            reached = two_sided and even - low * n >= difference
            if not reached and chance[low + 1] >= _NEGLIGIBLE:
                break
            tail += chance[low + 1] if reached else 0.0
            low += 1
        if low > high:
            break
    return tail


@work(lambda sizes1, sizes2: (sizes1 + sizes2) @ np.where(sizes1 == sizes2, 1, sizes1) / 2)
@kernel
def two_sample_tails(differences: Ints, sizes1: Ints, sizes2: Ints, two_sided: bool) -> Floats:
    """P(D >= difference / (n1 * n2)) for two samples, neither of them empty."""
    tails = np.ones(differences.size)
    for i in range(differences.size):
        difference, n1, n2 = differences[i], sizes1[i], sizes2[i]
        if difference > 0 and n1 == n2:
            tails[i] = min(_tail_of_equal_sizes(difference // n1, n1, two_sided), 1.0)
        elif difference > 0:
            tails[i] = min(_tail_of_walk(difference, n1, n2, two_sided), 1.0)
    return tails
