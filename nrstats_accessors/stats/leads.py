"""How far each of two empirical CDFs ever leads the other, times both sizes."""

import numpy as np

from ..kernels import cdf_gaps
from ..kernels.runtime import Array, Floats, Ints, read_only
from ..kernels.threads import thread_map
from .runs import Runs, bounds_of
from .samples import sorted_samples

_LEAST_FOR_BUCKETS = 2**15
_VALUES_PER_BUCKET = 32
_MOST_BUCKETS = 2**15  # They must stay in the cache, and their numbers fit 16 bits.
_SCOUTS = 256


def largest_leads(first: Runs, second: Runs) -> tuple[Ints, Ints]:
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
        cdf_gaps.largest_leads(*a, *b, np.array(np.broadcast_arrays(n1, n2, before))),
        cdf_gaps.largest_leads(*b, *a, np.array(np.broadcast_arrays(n2, n1, -before))),
    )


def _by_buckets(a: Floats, b: Floats) -> tuple[int, int]:
    """Count long samples into buckets, and sort only the few in which a record could be set."""
    n1, n2 = a.size, b.size
    center, scale = _center_and_scale(a if n1 > n2 else b)
    half = min((n1 + n2) // _VALUES_PER_BUCKET, _MOST_BUCKETS) // 2

    def count(values: Floats) -> tuple[Array, Array]:
        codes = cdf_gaps.bucket_codes(values, center, scale, half)
        buckets = np.empty(2 * half + 1, cdf_gaps.BUCKET_RECORD)
        cdf_gaps.fill_buckets(values, codes, buckets)
        return codes, buckets

    (codes1, first), (codes2, second) = thread_map(count, [a, b])
    rises, falls = first["count"] * n2, second["count"] * n1
    lead = bounds_of(rises - falls)
    before, above, below = lead[:-1], lead.max(), -lead.min()
    one_tie = np.minimum(first["low"], second["low"]) >= np.maximum(first["high"], second["high"])
    doubtful = ((before + rises > above) | (falls - before > below)) & ~one_tie

    def gather(sample: tuple[Floats, Array, Array]) -> Runs:
        values, codes, buckets = sample
        bounds = bounds_of(buckets["count"][doubtful])
        kept = cdf_gaps.values_in_buckets(values, codes, doubtful, bounds[-1])
        kept.sort()  # Which also puts each value in its own bucket's run.
        return Runs({"x": read_only(kept)}, bounds)

    stretches1, stretches2 = thread_map(gather, [(a, codes1, first), (b, codes2, second)])
    ahead, behind = _of_sorted(stretches1, stretches2, n1, n2, before[doubtful])
    return ahead.max(initial=above), behind.max(initial=below)


def _center_and_scale(values: Floats) -> tuple[float, float]:
    """Any finite pair gives the right answer; a good one spreads the values evenly."""
    scouts = np.sort(np.clip(values[:: values.size // _SCOUTS], -1e300, 1e300))
    q1, median, q3 = scouts[np.arange(1, 4) * scouts.size // 4]
    return median, (q3 - q1) or (scouts[-1] - scouts[0]) or 1.0
