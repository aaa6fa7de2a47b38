"""Trends, on a grid and on one long series."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from tests.benchmarks import data
from tests.benchmarks.tables import Row
from tests.benchmarks.timing import Race


def grid(size=1, **options):
    values = data.normal((120, int(size * 10**4)), **options)
    array = xr.DataArray(values, dims=("time", "cell"))
    return Race(
        lambda: array.nr.mann_kendall(dim="time"),
        lambda: stats.theilslopes(values, axis=0),
        lambda ours, theirs: zip(
            (ours.slope, ours.intercept, ours.ci_low, ours.ci_high), theirs, strict=True
        ),
        values.nbytes,
    )


def long_series(size=1, **options):
    rows = int(size * 10**6)
    frame = pd.DataFrame({"x": np.arange(rows, dtype=float), "y": data.normal(rows, **options)})
    return Race(
        lambda: frame.nr.mann_kendall("x", "y"),
        lambda: frame.nr.kendall("x", "y"),
        lambda ours, theirs: [(ours.tau, theirs.tau)],
        frame.to_numpy().nbytes,
    )


def autocorrelated_line(size=1, **options):
    array = data.grid(int(size * 10**4), **options)
    return Race(
        lambda: array.nr.fit_line("time", autocorrelation="auto").params,
        lambda: array.nr.fit_line("time").params,
        lambda ours, theirs: [(ours, theirs)],
        array.nbytes,
    )


TRENDS = [
    Row(
        '`fit_line(autocorrelation="auto")`, 1000 × 100 × 100 grid',
        "Our plain `fit_line`",
        autocorrelated_line,
        0.4,
        0.67,
    ),
    Row("`mann_kendall`, 10⁴ cells of 120 steps", "SciPy `theilslopes`", grid, 20, 50),
    Row("`mann_kendall`, one series of 10⁶", "Our `kendall`", long_series, 1 / 60, 0.067),
]
