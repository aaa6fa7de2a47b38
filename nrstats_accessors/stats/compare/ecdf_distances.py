"""The largest differences each way between two empirical CDFs, times both sizes."""

import numpy as np

from nrstats_accessors.engine.runs import Runs, bounds_of
from nrstats_accessors.engine.samples import sorted_samples
from nrstats_accessors.kernels.compare import ecdf_distances
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import thread_map

_LEAST_FOR_BUCKETS = 2**15
_VALUES_PER_BUCKET = 32
_MOST_BUCKETS = 2**15  # They must stay in the cache, and their numbers fit 16 bits.
_SUBSAMPLE_SIZE = 256


def max_ecdf_differences(first: Runs, second: Runs) -> tuple[Ints, Ints]:
    n1, n2 = first.sizes, second.sizes
    if not len(first) or (n1 + n2).min() < _LEAST_FOR_BUCKETS:
        ordered1, ordered2 = sorted_samples(first, second)
        return _of_sorted(ordered1, ordered2, n1, n2, np.zeros_like(n1))
    problems = zip(*(np.split(r["x"], r.bounds[1:-1]) for r in (first, second)), strict=True)
    above, below = np.array([_by_buckets(a, b) for a, b in problems]).T
    return above, below


def _of_sorted(
    first: Runs, second: Runs, n1: Ints | int, n2: Ints | int, before: Ints
) -> tuple[Ints, Ints]:
    a, b = (first["x"], first.bounds), (second["x"], second.bounds)
    return (
        ecdf_distances.max_ecdf_differences(*a, *b, np.array(np.broadcast_arrays(n1, n2, before))),
        ecdf_distances.max_ecdf_differences(*b, *a, np.array(np.broadcast_arrays(n2, n1, -before))),
    )


def _by_buckets(a: Floats, b: Floats) -> tuple[int, int]:
    """Count long samples into buckets, and sort only the few that could hold a maximum."""
    n1, n2 = a.size, b.size
    center, scale = _center_and_scale(a if n1 > n2 else b)
    half = min((n1 + n2) // _VALUES_PER_BUCKET, _MOST_BUCKETS) // 2

    def count(values: Floats) -> tuple[Array, Array]:
        codes = ecdf_distances.bucket_codes(values, center, scale, half)
        buckets = np.empty(2 * half + 1, ecdf_distances.BUCKET_RECORD)
        ecdf_distances.fill_buckets(values, codes, buckets)
        return codes, buckets

    (codes1, first), (codes2, second) = thread_map(count, [a, b])
    rises, falls = first["count"] * n2, second["count"] * n1
    difference = bounds_of(rises - falls)
    before, above, below = difference[:-1], difference.max(), -difference.min()
    one_tie = np.minimum(first["low"], second["low"]) >= np.maximum(first["high"], second["high"])
    doubtful = ((before + rises > above) | (falls - before > below)) & ~one_tie

    def gather(sample: tuple[Floats, Array, Array]) -> Runs:
        values, codes, buckets = sample
        bounds = bounds_of(buckets["count"][doubtful])
        kept = ecdf_distances.values_in_buckets(values, codes, doubtful, bounds[-1])
        kept.sort()  # Which also puts each value in its own bucket's run.
        return Runs({"x": read_only(kept)}, bounds)

    stretches1, stretches2 = thread_map(gather, [(a, codes1, first), (b, codes2, second)])
    ahead, behind = _of_sorted(stretches1, stretches2, n1, n2, before[doubtful])
    return int(ahead.max(initial=above)), int(behind.max(initial=below))


def _center_and_scale(values: Floats) -> tuple[float, float]:
    """Any finite pair gives the right answer; a good one spreads the values evenly."""
    subsample = np.sort(np.clip(values[:: values.size // _SUBSAMPLE_SIZE], -1e300, 1e300))
    q1, median, q3 = subsample[np.arange(1, 4) * subsample.size // 4]
    return median, (q3 - q1) or (subsample[-1] - subsample[0]) or 1.0
