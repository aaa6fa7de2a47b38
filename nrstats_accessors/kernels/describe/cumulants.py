"""The central moments of each run, to any order."""

import numpy as np

from nrstats_accessors.kernels.engine.moments import deviation
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, kernel, summing_kernel

_CHUNK = 512


@summing_kernel
def _raise_and_add(powers: Floats, deviations: Floats) -> float:
    total = 0.0
    for i in range(powers.size):
        powers[i] *= deviations[i]
        total += powers[i]
    return total


@kernel
def central_moments(x: Floats, bounds: Ints, summaries: Array, moments: Floats) -> None:
    """Add to ``moments[i, k]`` the mean k-th power of run i's deviations, in its summary's unit."""
    deviations, powers = np.empty(_CHUNK), np.empty(_CHUNK)
    for i in range(bounds.size - 1):
        summary = summaries[i]
        per_unit, center, offset = 1 / summary["unit"], summary["center"], summary["offset"]
        for start in range(bounds[i], bounds[i + 1], _CHUNK):
            values = x[start : min(start + _CHUNK, bounds[i + 1])]
            for j in range(values.size):
                deviations[j], powers[j] = deviation(values[j], per_unit, center) - offset, 1.0
            for k in range(1, moments.shape[1]):
                moments[i, k] += _raise_and_add(powers[: values.size], deviations)
        for k in range(moments.shape[1]):
            moments[i, k] /= summary["n"]
