"""Lags that are spans of time, against pandas' ``shift(freq=)``."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nrstats_accessors as nr
import nrstats_accessors.dask
from tests.laziness import lazily

LAGS = ["-2D", "0D", "1D", "7D"]


def gappy(seed, freq="D"):
    rng = np.random.default_rng(seed)
    red = pd.Series(np.random.default_rng(9).normal(size=300)).rolling(5, min_periods=1).mean()
    days = pd.date_range("2020", periods=300, freq=freq, name="time")
    return (red + 0.2 * rng.normal(size=300)).set_axis(days).sample(frac=0.7, random_state=seed)


def by_pandas(x, y, method="pearson"):
    return [x.corr(y.shift(freq=lag), method) for lag in LAGS]


@pytest.mark.parametrize("method", ["pearson", "spearman", "kendall"])
def test_series_with_gaps_of_their_own_in_any_order(method):
    x, y = gappy(0), gappy(1)
    found = getattr(x.nr, method)(y, lags=LAGS)
    np.testing.assert_allclose(found.iloc[:, 0], by_pandas(x, y, method))
    assert found.index.equals(pd.to_timedelta(LAGS))


def test_each_column_against_itself():
    table = pd.DataFrame({"a": gappy(0), "b": gappy(1)})
    found = table.nr.pearson(lags=LAGS).r
    np.testing.assert_allclose(found["b"], by_pandas(table.b, table.b))


@pytest.mark.parametrize("calendar", [None, "noleap"])
def test_grids(calendar):
    x, y = (gappy(seed).sort_index()["2020-03":] for seed in range(2))
    grid, series = y.to_xarray() * xr.DataArray([1, -2], dims="cell"), x.to_xarray()
    if calendar:
        grid, series = grid.convert_calendar(calendar), series.convert_calendar(calendar)
    found = lazily(lambda: series.nr.pearson(grid.chunk(time=50), lags=LAGS, dim="time"))
    np.testing.assert_allclose(-found.r.isel(cell=1), by_pandas(x, y))
    assert found.lag.dtype.kind == "m"


def test_groups():
    parts = {site: pd.DataFrame({"x": gappy(site), "y": gappy(site + 5)}) for site in range(3)}
    table = pd.concat(parts, names=["site"]).sample(frac=0.9, random_state=0)
    found = table.nr.groupby("site").pearson("x", "y", lags=LAGS).r
    for site in parts:
        np.testing.assert_allclose(found[site], by_pandas(table.x[site], table.y[site]))
    lazy = dd.from_pandas(table.reset_index("site"), npartitions=6).nr.groupby("site")
    np.testing.assert_allclose(lazily(lambda: lazy.pearson("x", "y", lags=LAGS)).r, found)
    with pytest.raises(ValueError, match="group them"):
        table.nr.pearson("x", "y", lags=LAGS)


def test_neither_changing_clocks_nor_rounding_loses_a_pair():
    x = gappy(0).sort_index()
    wanted = x.nr.pearson(lags=LAGS)
    pd.testing.assert_frame_equal(x.tz_localize("Europe/Oslo").nr.pearson(lags=LAGS), wanted)
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-99, 99, len(x)), "us")
    pd.testing.assert_frame_equal(x.set_axis(x.index + jitter).nr.pearson(lags=LAGS), wanted)


def test_wrong_lags():
    x = gappy(0)
    with pytest.warns(nr.DataWarning, match="no pairs"):
        assert x.nr.pearson(lags=["36h"]).n.item() == 0
    with pytest.warns(nr.DataWarning, match="as months do"):
        gappy(0, "MS").nr.pearson(lags=["30D"])
    with pytest.raises(TypeError, match="all count rows or all span time"):
        x.nr.pearson(lags=[1, "2D"])
    with pytest.raises(TypeError, match="must list"):
        x.nr.pearson(lags="2D")
    with pytest.raises(TypeError, match="needs an index or coordinate of dates"):
        x.reset_index(drop=True).nr.pearson(lags=LAGS)
