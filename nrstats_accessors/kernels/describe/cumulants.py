"""The central moments of each run, to any order."""

from nrstats_accessors.kernels.engine.moments import deviation
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, kernel


@kernel
def central_moments(x: Floats, bounds: Ints, summaries: Array, moments: Floats) -> None:
    """Add to ``moments[i, k]`` the mean k-th power of run i's deviations, in its summary's unit."""
    for i in range(bounds.size - 1):
        summary, sums = summaries[i], moments[i]
        per_unit, center, offset = 1 / summary["unit"], summary["center"], summary["offset"]
        for value in x[bounds[i] : bounds[i + 1]]:
            d, power = deviation(value, per_unit, center) - offset, 1.0
            for k in range(sums.size):
                sums[k] += power
                power *= d
        for k in range(sums.size):
            sums[k] /= summary["n"]
