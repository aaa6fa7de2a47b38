"""The workloads of `detrend`, `whittaker` and `lowess`, beside their peers."""

import numpy as np
import pandas as pd
from scipy import signal
from statsmodels.nonparametric.smoothers_lowess import lowess as peer_lowess

from tests.benchmarks import data
from tests.benchmarks.tables import Row
from tests.benchmarks.timing import Race

CELLS = 10**4


def detrend(size=1, **options):
    array = data.grid(int(size * CELLS), **options)
    axis, clean = array.get_axis_num("time"), array.fillna(0).values

    def compared(ours, theirs):
        if "missing" not in options:
            return [(ours, theirs)]
        # SciPy cannot do this job, so hold one cell to a fit of its own.
        y = array.isel(lat=0, lon=0).values
        rows = np.flatnonzero(~np.isnan(y))
        line = np.polyval(np.polyfit(rows, y[rows], 1), np.arange(y.size))
        return [(ours.isel(lat=0, lon=0), y - line)]

    return Race(
        lambda: array.nr.detrend("time"),
        lambda: signal.detrend(clean, axis=axis),
        compared,
        array.nbytes,
    )


def whittaker(size=1, missing=0.3, **options):
    array = data.grid(int(size * CELLS), missing=missing, **options)
    clean = data.grid(int(size * CELLS), **options)

    def compared(ours, _):
        # SciPy has no such smoother, so hold one cell to its normal equations.
        y = array.isel(lat=0, lon=0).values
        differences = np.diff(np.eye(y.size), 2, axis=0)
        system = np.diag(~np.isnan(y)) + 100 * differences.T @ differences
        return [(ours.isel(lat=0, lon=0), np.linalg.solve(system, np.nan_to_num(y)))]

    return Race(
        lambda: array.nr.whittaker(100, fill=True, dim="time"),
        lambda: signal.savgol_filter(clean.values, 13, 2, axis=clean.get_axis_num("time")),
        compared,
        array.nbytes,
    )


def lowess(size=1, **options):
    x = np.sort(np.random.default_rng(7).uniform(0, 10, 1000))
    values = np.sin(x)[:, None] + data.normal((1000, int(size * 200)), **options)
    frame = pd.DataFrame(values, pd.Index(x, name="x"))
    return Race(
        lambda: frame.nr.lowess(0.1),
        lambda: [peer_lowess(y, x, 0.1, return_sorted=False) for y in values.T],
        lambda ours, theirs: [(ours.T, theirs)],
        values.nbytes,
    )


_SAVGOL = "SciPy `savgol_filter`, clean data"
_TIME_LAST = {"time_last": True}

FILTERS = [
    Row("`detrend`, 1000 × 50 × 200 grid", "SciPy", detrend, 2.5, 5),
    Row("`detrend`, the same, time last", "SciPy", detrend, options=_TIME_LAST),
    Row("`detrend`, the same, 30% missing", "SciPy, clean data", detrend, options={"missing": 0.3}),
    Row("`whittaker`, the grid, 30% missing", _SAVGOL, whittaker, 1, 2),
    Row("`whittaker`, the same, time last", _SAVGOL, whittaker, options=_TIME_LAST),
    Row("`lowess(0.1)`, 200 series of 1000", "statsmodels", lowess, 40, 100),
]
