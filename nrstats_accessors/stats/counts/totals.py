"""What the tests on counts have in common."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors import limits
from nrstats_accessors.engine.runs import Runs, as_column, bounds_of, run_sums
from nrstats_accessors.engine.statistic import COUNT, Answer, Field, Wrapper
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints
from nrstats_accessors.options import check_result_size

FRACTIONAL = "counts that are not whole numbers, which the p-value assumes"
SMALL_COUNTS = "expected counts too small"

TOTAL = Field("total count", dtype=COUNT.dtype)
CHI_SQUARE = Field("chi-square")
DOF = Field("degrees of freedom", dtype=COUNT.dtype)


@dataclass(frozen=True)
class OnWideTable(Wrapper):
    """Run a statistic of cells ("x", "y" and "count") on a table that comes column by column."""

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        table = np.column_stack(list(runs.columns.values()))
        x, y = np.divmod(np.arange(table.size), table.shape[1])
        cells = {"x": as_column(x), "y": as_column(y), "count": as_column(table)}
        return self.inner.compute(Runs(cells, runs.bounds * table.shape[1]))


def check_counts(counts: Floats, argument: str = "Counts") -> None:
    if np.count_nonzero(counts < 0):
        raise ValueError(
            f"{argument} must not be negative, but one is {counts[counts < 0][0]:g}. "
            "To leave a bin out, make it NaN."
        )


def is_sparse(least_expected: Floats, mean_expected: Floats, dof: Floats) -> Bools:
    """Whether chi-square's tail fails Cochran's rule on the least count, or Roscoe and Byars's."""
    return (least_expected < np.where(dof == 1, 5, 1)) | (mean_expected < 2)


def least_positive(values: Floats, bounds: Ints) -> Floats:
    """The smallest value above zero in each run."""
    filled = bounds[1:] > bounds[:-1]
    least = np.full(filled.size, np.inf)
    least[filled] = np.minimum.reduceat(values, bounds[:-1][filled])
    if np.count_nonzero(least <= 0):
        return least_positive(np.where(values > 0, values, np.inf), bounds)
    return least


def rounded_count(total: Floats) -> Ints:
    """A total as an integer field can hold it."""
    return np.where(total < 2.0**62, np.rint(total), 0).astype(np.int64)


def any_fractional(counts: Floats, bounds: Ints) -> Bools:
    return run_sums(counts != np.rint(counts), bounds) > 0


def check_whole(counts: Floats) -> None:
    fractional = counts != np.rint(counts)
    if fractional.any():
        raise ValueError(
            f"Resampling and exact tests need whole counts, but one is {counts[fractional][0]:g}. "
            "Use method='auto' for weighted counts."
        )


def check_totals(total: Floats) -> None:
    if np.count_nonzero(beyond := np.isfinite(total) & (total > limits.TOTAL_COUNT)):
        raise ValueError(
            f"Resampling and exact tests have a limit of {limits.TOTAL_COUNT:,} on the total "
            f"count, but it is {total[beyond][0]:g}. Use method='auto'."
        )


def one_row_per_event(counts: Floats, bounds: Ints, **columns: Floats) -> Runs:
    """Repeat each row as often as it was counted. A run with an infinite count is left empty."""
    check_whole(counts)
    sizes = run_sums(counts, bounds)
    repeats = np.where(np.repeat(np.isfinite(sizes), np.diff(bounds)), counts, 0)
    check_result_size(int(repeats.sum()) * 8 * len(columns))
    repeats = repeats.astype(np.int64)
    events = {name: as_column(np.repeat(values, repeats)) for name, values in columns.items()}
    return Runs(events, bounds_of(repeats)[bounds])
