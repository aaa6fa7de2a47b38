import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose
from scipy import signal

import nrstats_accessors as nr
from tests.laziness import lazily


def residuals(y, x, degree):
    known = ~np.isnan(y + x)
    return y - Chebyshev.fit(x[known], y[known], degree)(x)


def monthly_grid(dtype=np.float64):
    values = np.random.default_rng(0).normal(280, 1, (60, 3, 7)).astype(dtype)
    time = pd.date_range("2000", periods=60, freq="MS")
    return xr.DataArray(values, {"time": time}, ("time", "lat", "lon"))


@pytest.mark.parametrize(("degree", "kind"), [(0, "constant"), (1, "linear")])
@pytest.mark.parametrize("dim", ["time", "lat", "lon"])
def test_against_scipy(dim, degree, kind):
    grid = monthly_grid().drop_vars("time")
    expected = signal.detrend(grid.values, grid.get_axis_num(dim), kind)
    assert_allclose(grid.nr.detrend(dim, degree=degree), expected, atol=1e-11)
    kept = grid.nr.detrend(degree=degree, keep_mean=True, dim=dim)
    assert_allclose(kept - grid.mean(dim), expected, atol=1e-11)


@pytest.mark.parametrize("degree", [0, 1, 2, 5, 30])
def test_positions_in_any_order_with_gaps(degree):
    rng = np.random.default_rng(degree)
    x, y = rng.integers(1000, size=300) * 1.0, rng.integers(-99, 99, 300) * 1.0
    x[7], y[[0, 20]] = np.nan, np.nan
    expected = residuals(y, x, degree)
    for frame in (
        pd.DataFrame({"x": x, "y": y}),
        pd.DataFrame({"x": 1e15 + x, "y": 1e14 + y}),
        pd.DataFrame({"x": 1e200 * x, "y": y}),
        pd.DataFrame({"x": pd.Timestamp("2000") + pd.to_timedelta(x, "s"), "y": y}),
    ):
        result = frame.nr.detrend("x", degree=degree)
        assert_allclose(result.y, expected, atol=1e-8)
        pd.testing.assert_series_equal(result.x, frame.x)


@pytest.mark.parametrize(("dtype", "atol"), [(np.float64, 1e-10), (np.float32, 1e-6)])
@pytest.mark.parametrize("time_last", [False, True])
def test_each_cell_of_a_gappy_grid(time_last, dtype, atol):
    grid = monthly_grid(dtype)
    grid = grid.where(np.random.default_rng(1).random(grid.shape) > 0.3)
    grid[:, 0, :4] = np.nan
    grid[5, 0, 1], grid[:3, 0, 2], grid[-3:, 0, 3] = 1, [1, np.inf, 2], [1, 5, 2]
    if time_last:
        grid = grid.T.copy(data=grid.values.T.copy())
    with pytest.warns(
        nr.DataWarning, match="infinite values in 1 of 21.*too few points in 1 of 21"
    ):
        result = grid.nr.detrend("time")
    assert result.dims == grid.dims and result.dtype == dtype
    days = (grid.time - grid.time[0]).dt.days.values
    for lat, lon in np.ndindex(3, 7):
        y, got = (array.isel(lat=lat, lon=lon).values.astype(float) for array in (grid, result))
        assert_allclose(got, np.nan if lat == 0 and lon < 3 else residuals(y, days, 1), atol=atol)


def test_anomalies():
    grid = monthly_grid().where(lambda values: values < 281.5)
    months = grid.groupby("time.month")
    expected = (months - months.mean()).drop_vars("month")
    xr.testing.assert_allclose(
        grid.nr.groupby("time.month").detrend(degree=0), expected, atol=1e-11
    )
    lazy = grid.chunk(time=7, lon=3).nr.groupby("time.month")
    assert_allclose(lazily(lambda: lazy.detrend(degree=0)), expected, atol=1e-11)
    about_the_map = grid.nr.detrend(degree=0, dim=["lat", "lon"])
    assert_allclose(about_the_map, grid - grid.mean(["lat", "lon"]), atol=1e-11)
    with pytest.raises(ValueError, match="No one coordinate"):
        grid.nr.detrend(dim=["lat", "lon"])


def test_anomalies_need_no_positions():
    frame = pd.DataFrame({"y": [1.0, 5, 3, 8, 2], "key": ["a", "b", "a", None, "c"]})
    levels = pd.MultiIndex.from_arrays([[*"vwxyz"], [3, 1, 2, 9, 4]])
    for index in (pd.Index([*"vwxyz"]), pd.Index([0, 1, 5, 7, 20]), levels):
        labelled = frame.set_axis(index)
        assert_allclose(labelled.nr.groupby("key").detrend(degree=0).y, [-1, 0, 1, np.nan, 0])
        assert_allclose(labelled.y.nr.detrend(degree=0), frame.y - 3.8)
    stations = xr.DataArray(frame.y.values, {"station": [*"vwxyz"]})
    assert_allclose(stations.nr.detrend("station", degree=0), frame.y - 3.8)


@pytest.mark.parametrize(
    ("x", "degree"), [([0.1], 1), ([0.1] * 5, 1), ([0.1, 0.7] * 3, 2), ([1, 2, 3], 3)]
)
def test_too_few_distinct_positions(x, degree):
    with pytest.warns(nr.DataWarning, match="too few points"):
        assert pd.Series(np.arange(len(x))).nr.detrend(x, degree=degree).isna().all()


def test_an_unnamed_index_is_remarked_on_only_if_uneven():
    series = pd.Series([1.0, 4, 2, 8, 5], [0, 10, 20, 30, 40])
    assert_allclose(series.nr.detrend(), signal.detrend(series))
    with pytest.warns(nr.DataWarning, match="rows were counted.*reset it"):
        series.drop(10).nr.detrend()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"degree": -1}, ValueError, "at least 0"),
        ({"degree": 10**6}, ValueError, "its limit"),
        ({"keep_mean": "yes"}, TypeError, "True or False"),
        ({"type": "constant"}, TypeError, "Use degree="),
        ({"x": [1, 2, np.inf]}, ValueError, "infinite positions"),
        ({}, TypeError, "neither numbers nor dates.*pass x=.$"),
    ],
)
def test_wrong_calls(arguments, error, message):
    with pytest.raises(error, match=message):
        pd.Series([1, 2, 4], [*"abc"]).nr.detrend(**arguments)
