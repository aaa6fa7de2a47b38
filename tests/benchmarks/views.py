"""Views on grids and on long tables, anomalies, and the frequency filters."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

from tests.benchmarks import data
from tests.benchmarks.tables import Row
from tests.benchmarks.timing import Race

_TAILS = [0.1, 0.9]
_DAYS, _CELLS, _ROWS = 3650, 2400, 400_000


def daily_grid(time_last=False, **options):
    time = pd.date_range("2001", periods=_DAYS)
    grid = xr.DataArray(data.normal((_DAYS, _CELLS), **options), {"time": time}, ("time", "cell"))
    return grid.T.copy(data=grid.values.T.copy()) if time_last else grid


def on_grid(view, field="mean", lazy=False, **options):
    """`view` takes our accessor or the array itself, which spell their views alike."""
    grid = daily_grid(**options)
    grid = grid.chunk(time=365) if lazy else grid
    ddof = {"ddof": 1} if field == "var" else {}
    return Race(
        lambda: view(grid.nr).moments(fields=field)[field].compute(),
        lambda: getattr(view(grid), field)(**ddof).compute(),
        lambda ours, theirs: [(ours.transpose(*theirs.dims), theirs)],
    )


def by_month(own):
    return own.groupby("time.month")


def monthly(own):
    return own.resample(time="MS")


def weekly(own):
    return own.resample(time="W")


def rolling(own):
    return own.rolling(time=31)


def anomalies(**options):
    # Without leap days, xarray's day of the year is the calendar date.
    time = xr.date_range("2001", periods=_DAYS + 2)
    grid = daily_grid(**options).assign_coords(time=time[(time.month != 2) | (time.day != 29)])
    grid["day"] = "time", np.arange(_DAYS) % 365
    return Race(
        lambda: grid.nr.anomalies("dayofyear"),
        lambda: grid.groupby("day") - grid.groupby("day").mean(),
        lambda ours, theirs: [(ours, theirs)],
    )


def lowpass(method, **options):
    grid, period, inner = daily_grid(**options), 30, slice(600, -600)
    sections = signal.butter(4, 2 / period, output="sos")
    window = {"window": 61} if method == "lanczos" else {}

    def compared(ours, _):
        # SciPy's filter is another, so hold one cell to the gain that ours should have.
        cell, frequencies = grid.values[:, 0].astype(float), np.fft.rfftfreq(_DAYS)
        if window:
            lags = np.arange(-30, 31)
            weights = np.sinc(2 * lags / period) * np.sinc(lags / 31)
            wanted = np.convolve(cell, weights / weights.sum(), "same")
        else:
            gain = 1 / (1 + (np.sin(np.pi * frequencies) / np.sin(np.pi / period)) ** 8)
            wanted = np.fft.irfft(gain * np.fft.rfft(cell))
        return [(ours[inner, 0], wanted[inner])]

    return Race(
        lambda: grid.nr.lowpass(period, method=method, dim="time", **window),
        lambda: signal.sosfiltfilt(sections, grid.values, axis=0),
        compared,
    )


def on_long_series(view, fields):
    minutes = np.cumsum(np.random.default_rng(5).integers(1, 4, _ROWS))
    series = pd.Series(data.normal(_ROWS), pd.Timestamp("2001") + pd.to_timedelta(minutes, "min"))
    return Race(
        lambda: view(series.nr).moments(fields=fields),
        lambda: [getattr(windows, field)() for windows in [view(series)] for field in fields],
        lambda ours, theirs: [(ours.T, theirs)],
    )


def median_by_two_keys():
    frame = data.grouped(_ROWS, 1000)
    return Race(
        lambda: frame.nr.groupby(["key", "side"]).robust_summary("x", fields="median"),
        lambda: frame.groupby(["key", "side"]).x.median(),
        lambda ours, theirs: [(ours["median"], theirs)],
    )


def grouped_demeaning():
    frame = data.grouped(_ROWS, 2000)
    return Race(
        lambda: frame.nr.groupby("key").x.detrend(degree=0),
        lambda: frame.x - frame.groupby("key").x.transform("mean"),
        lambda ours, theirs: [(ours, theirs)],
    )


def grid_quantiles(**options):
    grid = daily_grid(**options)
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


def in_both_types(workload, peer, race, must, goal=None, **options):
    return [
        Row(workload, peer, race, must, goal, options),
        Row("The same, float32", peer, race, must, goal, options | {"dtype": np.float32}),
    ]


def _long(workload, view, *fields):
    return Row(workload, "pandas", on_long_series, 1, 2, {"view": view, "fields": list(fields)})


_FLOX, _SOSFILTFILT = "xarray with flox", "SciPy `sosfiltfilt`"
_PERIODS = [("by month", by_month, 2.5), ("monthly", monthly, 1.5), ("weekly", weekly, 1.5)]

VIEWS = [
    *(
        row
        for lazy in (False, True)
        for name, view, must in _PERIODS
        for field in ("mean", "var")
        for row in in_both_types(
            f"`{field}` {name}, 3650 × 2400 grid" + " in yearly Dask chunks" * lazy,
            _FLOX,
            on_grid,
            *((1, 2) if lazy else (must, None)),
            view=view,
            field=field,
            lazy=lazy,
        )
    ),
    *in_both_types("Rolling mean of 31, the grid", "xarray", on_grid, 0.7, 1.5, view=rolling),
    *in_both_types('`anomalies("dayofyear")`, the grid', _FLOX, anomalies, 3),
    *in_both_types("`lowpass`, the grid", _SOSFILTFILT, lowpass, 2, 5, method="whittaker"),
    *in_both_types("`lowpass` by Lanczos", _SOSFILTFILT, lowpass, 2, 5, method="lanczos"),
    _long("`expanding` std, 400,000 rows", lambda own: own.expanding(), "std"),
    _long("Rolling mean over an hour, the same", lambda own: own.rolling("1h"), "mean"),
    _long("Hourly mean and std, the same", lambda own: own.resample("h"), "mean", "std"),
    Row("Median by two keys, 400,000 rows", "pandas", median_by_two_keys, 1, 2),
    Row("`detrend(degree=0)` in 2000 groups, the same", "pandas", grouped_demeaning, 1, 2),
    *in_both_types("`quantile([0.1, 0.9])`, the grid", "xarray", grid_quantiles, 2, 5),
    Row("The same, 10⁶ rows in 10⁴ groups", "pandas", grouped_quantiles, 2, 5),
    Row("`ewm.pearson`, 10⁶ rows: r", "pandas", exponential_correlation, 2, 4),
    Row("`ewm.moments`, the same: mean and std", "pandas", exponential_moments),
    Row("`df.groupby(k).nr.spearman`, 10⁴ keys", "Our own view", from_pandas_groupby, 1 / 1.3, 1),
]
