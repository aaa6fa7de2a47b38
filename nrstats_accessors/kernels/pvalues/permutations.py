"""Rearrangements of runs, for permutation tests, and uniform draws, for simulations.

Output run i is rearrangement ``numbers[i]`` of the run at ``starts[i]``. Where ``totals[i]``
is not zero, that run has that many rearrangements and the number picks one exactly;
otherwise the number picks a random stream. Nothing depends on a problem's place in the block.
"""

import numpy as np

from nrstats_accessors.kernels.engine.random import below, substream, uniform
from nrstats_accessors.kernels.runtime import STEPS_PER_VALUE, Floats, Ints, kernel, work


@work(lambda bounds: STEPS_PER_VALUE * bounds[-1])
@kernel
def shuffled_rows(starts: Ints, bounds: Ints, numbers: Ints, totals: Ints, key: int) -> Ints:
    """The rows from each start in a new order, by Fisher and Yates's shuffle."""
    rows = np.empty(bounds[-1], np.int64)
    for i in range(numbers.size):
        run = rows[bounds[i] : bounds[i + 1]]
        stream, digits = substream(np.uint64(key), numbers[i]), numbers[i]
        for k in range(run.size):
            if totals[i]:
                digits, place = divmod(digits, k + 1)
            else:
                place = below(stream, k, k + 1)
            run[k] = run[place]
            run[place] = starts[i] + k
    return rows


@work(lambda bounds1, bounds2: STEPS_PER_VALUE * (bounds1[-1] + bounds2[-1]))
@kernel
def split_rows(
    starts: Ints, bounds1: Ints, bounds2: Ints, numbers: Ints, totals: Ints, key: int
) -> tuple[Ints, Ints]:
    """The rows from each start, dealt in order into two samples of the given sizes."""
    rows1, rows2 = np.empty(bounds1[-1] + 1, np.int64), np.empty(bounds2[-1] + 1, np.int64)
    for i in range(numbers.size):
        stream, number, ways = substream(np.uint64(key), numbers[i]), numbers[i], totals[i]
        next1, next2 = bounds1[i], bounds2[i]
        size = bounds1[i + 1] - next1 + bounds2[i + 1] - next2
        for k in range(size):
            wanted, left = bounds1[i + 1] - next1, size - k
            if totals[i]:
                ways_if_taken = ways * wanted // left
                taken = number < ways_if_taken
                number -= 0 if taken else ways_if_taken
                ways = ways_if_taken if taken else ways - ways_if_taken
            else:
                taken = below(stream, k, left) < wanted
            # Writing to both sides spares a branch that no processor could predict.
            rows1[next1] = rows2[next2] = starts[i] + k
            next1 += taken
            next2 += not taken
    return rows1[:-1], rows2[:-1]


@kernel
def dealt_levels(
    levels: Floats, bounds: Ints, count: int, numbers: Ints, totals: Ints, key: int
) -> Floats:
    """Each run's levels, which are numbered below `count`, in a new order."""
    dealt, left = np.empty(levels.size), np.zeros(count, np.int64)
    for i in range(numbers.size):
        own, run = levels[bounds[i] : bounds[i + 1]], dealt[bounds[i] : bounds[i + 1]]
        stream, number, ways = substream(np.uint64(key), numbers[i]), numbers[i], totals[i]
        if not ways:
            for k in range(run.size):
                place = below(stream, k, k + 1)
                run[k] = run[place]
                run[place] = own[k]
            continue
        for k in range(run.size):
            left[int(own[k])] += 1
        for k in range(run.size):
            for level in range(count):
                ways_if_taken = ways * left[level] // (run.size - k)
                if number < ways_if_taken:
                    run[k], ways = level, ways_if_taken
                    left[level] -= 1
                    break
                number -= ways_if_taken
    return dealt


@work(lambda bounds: STEPS_PER_VALUE * bounds[-1])
@kernel
def flipped_signs(
    values: Floats, starts: Ints, bounds: Ints, numbers: Ints, totals: Ints, key: int
) -> Floats:
    """The values from each start, some with their signs changed."""
    flipped = np.empty(bounds[-1])
    for i in range(numbers.size):
        stream = substream(np.uint64(key), numbers[i])
        for k in range(bounds[i + 1] - bounds[i]):
            flip = (numbers[i] >> k) & 1 if totals[i] else below(stream, k, 2)
            flipped[bounds[i] + k] = values[starts[i] + k] * (1 - 2 * flip)
    return flipped


@work(lambda bounds: STEPS_PER_VALUE * bounds[-1])
@kernel
def uniform_runs(bounds: Ints, numbers: Ints, key: int) -> Floats:
    """Independent draws strictly between 0 and 1."""
    draws = np.empty(bounds[-1])
    for i in range(numbers.size):
        stream = substream(np.uint64(key), numbers[i])
        for k in range(bounds[i + 1] - bounds[i]):
            draws[bounds[i] + k] = uniform(stream, k)
    return draws
