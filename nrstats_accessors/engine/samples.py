"""What the tests of one sample and of two independent samples have in common."""

import numpy as np

from nrstats_accessors.engine.ranks import sort_runs
from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.engine.statistic import COUNT, Field
from nrstats_accessors.engine.summaries import MOMENTS, mean_of
from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import thread_map

TWO_COUNTS = {
    "n": COUNT,
    "n1": Field("size of the first sample", dtype=COUNT.dtype),
    "n2": Field("size of the second sample", dtype=COUNT.dtype),
}

_LEAST_VALUES_PER_THREAD = 2**15


def two_counts(n1: Array, n2: Array) -> dict[str, Array]:
    return {"n": n1 + n2, "n1": n1, "n2": n2}


def effective_size(n1: Ints, n2: Ints) -> Floats:
    """The size of one sample whose CDF is as uncertain as the difference of these two."""
    return np.divide(n1 * n2, n1 + n2)


def sorted_runs(runs: Runs) -> Runs:
    return Runs({"x": sort_runs(runs["x"], runs.bounds)}, runs.bounds)


def sorted_samples(*samples: Runs) -> list[Runs]:
    """Each sample with its runs in rising order; long samples get a thread each."""
    if min(runs.bounds[-1] for runs in samples) < _LEAST_VALUES_PER_THREAD:
        return [sorted_runs(runs) for runs in samples]
    return thread_map(sorted_runs, samples)


def pooled_column(first: Runs, second: Runs, name: str) -> Floats:
    """Each problem's values in the first sample, followed by those in the second."""
    sizes = np.column_stack([first.sizes, second.sizes]).ravel()
    in_first = np.repeat(np.tile([True, False], len(first)), sizes)
    column = np.empty(in_first.size)
    column[in_first], column[~in_first] = first[name], second[name]
    return as_column(column)


def pooled(first: Runs, second: Runs) -> Runs:
    names = first.columns.keys() & second.columns.keys()
    columns = {name: pooled_column(first, second, name) for name in names}
    return Runs(columns, first.bounds + second.bounds)


def shifted(runs: Runs, origin: Floats | float) -> Runs:
    return Runs({"x": as_column(runs["x"] - origin)}, runs.bounds)


def centered(runs: Runs) -> Runs:
    """Each run less its own mean."""
    return shifted(runs, np.repeat(mean_of(MOMENTS.of_runs(runs)), runs.sizes))
