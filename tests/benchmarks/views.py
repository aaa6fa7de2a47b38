"""Quantiles, exponential windows, and the way in from pandas' own groupby."""

import numpy as np
import xarray as xr

from tests.benchmarks import data
from tests.benchmarks.tables import Row
from tests.benchmarks.timing import Race

_TAILS = [0.1, 0.9]


def grid_quantiles(**options):
    grid = xr.DataArray(data.normal((3650, 2400), **options), dims=["time", "cell"])
    return Race(
        lambda: grid.nr.quantile(_TAILS, "time"),
        lambda: grid.quantile(_TAILS, "time"),
        lambda ours, theirs: [(ours.value.T, theirs)],
    )


def grouped_quantiles():
    frame = data.grouped(10**6, 10**4)
    return Race(
        lambda: frame.nr.groupby("key").quantile(_TAILS, "x"),
        lambda: frame.groupby("key").x.quantile(_TAILS),
        lambda ours, theirs: [(ours.value, theirs)],
    )


def exponential_correlation():
    frame = data.pairs(10**6)
    return Race(
        lambda: frame.nr.ewm(span=100).pearson("x", "y", fields="r"),
        lambda: frame.x.ewm(span=100).corr(frame.y),
        lambda ours, theirs: [(ours.r, theirs)],
    )


def exponential_moments():
    series = data.pairs(10**6).x
    return Race(
        lambda: series.nr.ewm(span=100).moments(fields=["mean", "std"]),
        lambda: [series.ewm(span=100).mean(), series.ewm(span=100).std()],
        lambda ours, theirs: [(ours.T, theirs)],
    )


def from_pandas_groupby():
    frame = data.grouped(10**6, 10**4)
    return Race(
        lambda: frame.groupby("key").nr.spearman("x", "y"),
        lambda: frame.nr.groupby("key").spearman("x", "y"),
        lambda ours, theirs: [(ours, theirs)],
    )


VIEWS = [
    Row("`quantile([0.1, 0.9])`, 3650 × 2400 grid", "xarray", grid_quantiles, 2, 5),
    Row("The same, float32", "xarray", grid_quantiles, 2, 5, {"dtype": np.float32}),
    Row("The same, 10⁶ rows in 10⁴ groups", "pandas", grouped_quantiles, 2, 5),
    Row("`ewm.pearson`, 10⁶ rows: r", "pandas", exponential_correlation, 2, 4),
    Row("`ewm.moments`, the same: mean and std", "pandas", exponential_moments),
    Row("`df.groupby(k).nr.spearman`, 10⁴ keys", "Our own view", from_pandas_groupby, 1 / 1.3, 1),
]
