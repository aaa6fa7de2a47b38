"""Anomalies, against xarray's and pandas' own arithmetic on groups."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nrstats_accessors as nr
import nrstats_accessors.dask
from tests.laziness import lazily

BASE = slice("2001", "2004")


def daily(start="2000", years=7, seed=0, freq="D"):
    time = pd.date_range(start, str(int(start) + years), freq=freq, inclusive="left", name="time")
    cycle = 10 * np.cos(2 * np.pi * time.day_of_year / 365) + 3 * np.sin(time.hour / 4)
    return pd.Series(280 + cycle + np.random.default_rng(seed).normal(size=len(time)), time)


def gappy_grid(time, cells=18, time_last=False, dtype=np.float64):
    rng = np.random.default_rng(1)
    values = 280 + rng.normal(size=(len(time), cells))
    values[rng.random(values.shape) < 0.02] = np.nan
    values[:, 1] = np.nan
    grid = xr.DataArray(values.astype(dtype), {"time": time}, ("time", "cell"), "t")
    return grid.T.copy(data=grid.values.T.copy()) if time_last else grid


def by_xarray(grid, key, base=slice(None), standardize=False):
    grid = grid.astype(float).assign_coords(key=("time", np.asarray(key)))
    groups = grid.sel(time=base).groupby("key")
    found = grid.groupby("key") - groups.mean("time")
    found = found.groupby("key") / groups.std("time", ddof=1) if standardize else found
    return found.drop_vars("key").transpose(*grid.dims)


@pytest.mark.filterwarnings("ignore:Degrees of freedom")
@pytest.mark.parametrize("time_last", [False, True])
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("by", ["month", "season", "hour"])
def test_xarrays_groupby_arithmetic(by, standardize, time_last):
    grid = gappy_grid(pd.date_range("2000", "2006", freq="31h"), time_last=time_last)
    found = grid.nr.anomalies(by, base=BASE, standardize=standardize)
    wanted = by_xarray(grid, grid[f"time.{by}"], BASE, standardize)
    xr.testing.assert_allclose(found, wanted, atol=1e-11)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap"])
def test_every_day_of_a_calendar_without_leap_years_has_its_own_mean(calendar):
    time = xr.date_range("2001", periods=1900, calendar=calendar, use_cftime=True)
    grid = gappy_grid(time, 2)[:, :1].fillna(280)
    wanted = by_xarray(grid, time.dayofyear, BASE)
    xr.testing.assert_allclose(grid.nr.anomalies("dayofyear", base=BASE), wanted, atol=1e-11)


@pytest.mark.parametrize("calendar", [None, "standard", "julian", "proleptic_gregorian"])
def test_days_go_by_date_and_a_leap_day_takes_the_mean_of_its_neighbours(calendar):
    series = daily()
    date = series.index.strftime("%m-%d")
    base = series[BASE].groupby(series[BASE].index.strftime("%m-%d"))
    mean, std = base.mean(), base.std()
    for cycle in (mean, std):
        cycle["02-29"] = (cycle["02-28"] + cycle["03-01"]) / 2
    array = series.to_xarray()
    if calendar:
        array["time"] = xr.date_range("2000", periods=len(date), calendar=calendar, use_cftime=True)
    found = array.nr.anomalies("dayofyear", base=BASE, standardize=True)
    wanted = (series - mean[date].to_numpy()) / std[date].to_numpy()
    np.testing.assert_allclose(found, wanted, atol=1e-10)


def waves(phase, count):
    angles = 2 * np.pi * np.outer(phase, range(1, count + 1))
    return np.column_stack([np.ones(len(phase)), np.cos(angles), np.sin(angles)])


def test_harmonics_are_the_least_squares_fit_to_the_points_of_the_base():
    series = daily("2001", 3).mask(lambda s: np.random.default_rng(2).random(len(s)) < 0.3)
    series["2001-06":"2002-08"] = np.nan
    design, used = waves((series.index.day_of_year - 1) / 365, 3), series.notna()
    used &= series.index.year < 2003
    wanted = series - design @ np.linalg.lstsq(design[used], series[used])[0]
    found = series.nr.anomalies("dayofyear", base=slice(None, 2002), harmonics=3)
    np.testing.assert_allclose(found, wanted, atol=1e-10)


def test_harmonics_smooth_the_spread_too():
    series = daily(freq="MS", years=30)
    month = series.groupby(series.index.month)
    design = waves(np.arange(12) / 12, 2)
    mean, std = (design @ np.linalg.lstsq(design, v)[0] for v in (month.mean(), month.std()))
    wanted = (series - np.tile(mean, 30)) / np.tile(std, 30)
    np.testing.assert_allclose(series.nr.anomalies(harmonics=2, standardize=True), wanted, 1e-9)


def test_harmonics_are_not_carried_far_beyond_the_base():
    series = daily()
    with pytest.warns(nr.DataWarning, match="too little of the cycle"):
        found = series.nr.anomalies("dayofyear", base=slice("2001-01", "2001-04"), harmonics=3)
    assert found[found.index.month == 2].notna().all()
    assert found[found.index.month == 8].isna().all()


@pytest.mark.parametrize("harmonics", [None, 2])
@pytest.mark.parametrize("cells", [1, 16])
def test_a_constant_has_anomalies_of_exactly_zero(harmonics, cells):
    grid = xr.full_like(gappy_grid(daily().index)[:, :cells], 0.1)
    assert not grid.nr.anomalies("dayofyear", harmonics=harmonics).any()
    with pytest.warns(nr.DataWarning, match="no spread"):
        assert grid.nr.anomalies(harmonics=harmonics, standardize=True).isnull().all()


def test_an_empty_month_is_nan_and_warned_of_only_if_it_has_data():
    series = daily()
    is_june = series.index.month == 6
    assert series.mask(is_june).nr.anomalies(base=BASE).notna().sum() == (~is_june).sum()
    with pytest.warns(nr.DataWarning, match="a month with no data in the base"):
        found = series.mask(is_june & (series.index.year < 2005)).nr.anomalies(base=BASE)
    assert (found.isna() == is_june).all()


def test_a_base_outside_the_data():
    with pytest.raises(ValueError, match="holds none of the dates, which run from 2000"):
        daily().nr.anomalies(base=slice("1961", "1990"))
    table = pd.DataFrame({"old": daily(), "new": daily()["2005":]})
    with pytest.warns(nr.DataWarning, match="no data in the base period in 1 of 2"):
        found = table.nr.anomalies(base=BASE)
    assert found.old.notna().all() and found.new.isna().all()


def test_short_records_are_warned_of():
    part = daily()[:200]
    with pytest.warns(nr.DataWarning, match="shorter than one cycle"):
        found = part.nr.anomalies()
    np.testing.assert_allclose(found, part - part.groupby(part.index.month).transform("mean"))
    with pytest.warns(nr.DataWarning, match="alone in their calendar day"):
        daily("2001", 1).nr.anomalies("dayofyear")
    daily("2001", 1).nr.anomalies("month")


def test_a_series_that_barely_reaches_into_the_base_is_warned_of():
    table = pd.DataFrame({"old": daily("1975", 30), "new": daily("1989", 16)})
    base = slice("1961", "1990")
    with pytest.warns(nr.DataWarning, match="less than a third of the base period in 1 of 2"):
        table.nr.anomalies(base=base)
    with pytest.warns(nr.DataWarning, match="less than a third of the base period in 1 of 2"):
        table.stack(future_stack=True).dropna().nr.groupby(level=1).anomalies(base=base)


def test_a_spread_that_the_harmonics_cannot_follow_is_warned_of():
    time = daily("1961", 30).index
    size = np.array([0.2, 0.2, 0.3, 0.5, 2, 10, 14, 12, 7, 2, 0.5, 0.2])[time.month - 1]
    for seed in range(4):
        rng = np.random.default_rng(seed)
        with pytest.warns(nr.DataWarning, match="harmonics cannot follow"):
            pd.Series(rng.gamma(1, size), time).nr.anomalies(
                "dayofyear", harmonics=3, standardize=True
            )
        showers = pd.Series(rng.gamma(0.3, 5 + size), time)
        showers.nr.anomalies("dayofyear", harmonics=3, standardize=True)


@pytest.mark.parametrize("kind", [int, pd.Period, np.datetime64])
def test_a_year_is_all_of_that_year(kind):
    found = daily().nr.anomalies(base=slice(kind("2001"), kind("2004")))
    assert found.equals(daily().nr.anomalies(base=BASE))


def test_an_infinity_spoils_only_its_month():
    series = daily()
    series.iloc[3] = np.inf
    with pytest.warns(nr.DataWarning, match="infinite"):
        assert (series.nr.anomalies().isna() == (series.index.month == 1)).all()


@pytest.fixture(scope="module")
def stations():
    parts = [daily(seed=k, freq="5D")[20 * k :].to_frame("t").assign(site=k) for k in range(3)]
    table = pd.concat(parts).reset_index().sample(frac=1, random_state=0, ignore_index=True)
    table.loc[5, "time"] = pd.NaT
    means = table.t.where(table.time.dt.year.between(2001, 2004))
    return table, table.t - means.groupby([table.site, table.time.dt.month]).transform("mean")


def test_stations_in_any_order(stations):
    table, wanted = stations
    found = table.nr.groupby("site").anomalies(base=BASE, x="time")
    np.testing.assert_allclose(found.t, wanted, atol=1e-11)
    indexed = table.set_index(["site", "time"]).t.nr.groupby("site").anomalies(base=BASE)
    np.testing.assert_allclose(indexed, wanted, atol=1e-11)
    lazy = dd.from_pandas(table, npartitions=3).nr.groupby("site")
    found = lazily(lambda: lazy.anomalies(base=BASE, x="time"))
    np.testing.assert_allclose(found.t, wanted, atol=1e-11)


def test_dask_grids_and_float32():
    grid = gappy_grid(daily().index, dtype=np.float32)
    found = lazily(lambda: grid.chunk(time=365, cell=17).nr.anomalies(base=BASE))
    assert found.dtype == np.float32
    xr.testing.assert_allclose(found, by_xarray(grid, grid["time.month"], BASE), atol=1e-6)


def test_time_zones_and_periods_go_by_their_own_clock():
    series = daily(freq="7h", years=2).tz_localize("UTC").tz_convert("Australia/Sydney")
    wanted = series - series.groupby(series.index.hour).transform("mean")
    np.testing.assert_allclose(series.nr.anomalies("hour"), wanted, atol=1e-11)
    monthly = daily(freq="MS")
    found = monthly.to_period("M").nr.anomalies(base=BASE)
    np.testing.assert_array_equal(found, monthly.nr.anomalies(base=BASE))


def test_attributes():
    array = daily().to_xarray().assign_attrs(units="K", standard_name="air", source="model")
    assert array.nr.anomalies().attrs == {
        "units": "K",
        "source": "model",
        "long_name": "anomaly of air",
    }
    assert "units" not in array.nr.anomalies(standardize=True).attrs


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"by": "week"}, ValueError, "dayofyear"),
        ({"base": ("2001", "2004")}, TypeError, "slice of dates"),
        ({"base": slice("soon", "later")}, ValueError, "slice of dates"),
        ({"harmonics": 6}, ValueError, "at most 5"),
        ({"x": np.arange(84)}, TypeError, "needs dates"),
    ],
)
def test_wrong_calls(options, error, message):
    with pytest.raises(error, match=message):
        daily(freq="MS").nr.anomalies(**options)
