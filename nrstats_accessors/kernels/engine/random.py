"""Random numbers that depend only on a key, never on the thread or chunk that draws them.

The generator is SplitMix64: a counter with a fixed odd step, passed through a bit mixer.
"""

import numpy as np

from nrstats_accessors.kernels.runtime import STEPS_PER_VALUE, Array, Ints, kernel, work

_STEP = np.uint64(0x9E3779B97F4A7C15)


@kernel
def mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def substream(key: np.uint64, number: int) -> np.uint64:
    """The key of an independent stream."""
    return mix(mix(np.uint64(key)) + np.uint64(number + 1) * _STEP)


@kernel
def uniform(stream: np.uint64, draw: int) -> float:
    """A stream's numbered draw, strictly between 0 and 1."""
    bits = mix(stream + np.uint64(draw + 1) * _STEP)
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def below(stream: np.uint64, draw: int, limit: int) -> int:
    """A stream's numbered draw, as an integer from 0 to limit - 1."""
    return int(uniform(stream, draw) * limit)


@work(lambda bounds: STEPS_PER_VALUE * bounds[-1])
@kernel
def resample_rows(
    group_bounds: Ints, keys: Array, per_group: int, block: int, first: int, bounds: Ints
) -> Ints:
    """Draw consecutive resamples, each from its own group's rows.

    Blocks wrap around the group's end, so that every row is equally likely.
    """
    rows = np.empty(bounds[-1], np.int64)
    for i in range(bounds.size - 1):
        group, resample = divmod(first + i, per_group)
        stream = substream(keys[group], resample)
        base = group_bounds[group]
        drawn = rows[bounds[i] : bounds[i + 1]]
        size = drawn.size
        if block == 1:
            for k in range(size):
                drawn[k] = base + below(stream, k, size)
            continue
        for start in range(0, size, block):
            origin = below(stream, start, size)
            for k in range(min(block, size - start)):
                drawn[start + k] = base + (origin + k) % size
    return rows
