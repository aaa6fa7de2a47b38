import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.tseries.holiday import USFederalHolidayCalendar

import nrstats_accessors as nr

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "date": pd.date_range("2000", periods=400),
        "v": np.arange(400) / 100 + RANDOM.normal(size=400),
        "w": RANDOM.normal(size=400),
        "station": np.arange(400) % 2,
    }
)
NEWEST_FIRST = TABLE[::-1].reset_index(drop=True)
TRENDS = ["mann_kendall", "fit_line", "fit_linear"]


@pytest.mark.parametrize("method", TRENDS)
def test_a_leftover_index(method):
    ordered = NEWEST_FIRST.sort_values("date")
    for own in (ordered.v.nr, ordered.v.nr.rolling(50), ordered.nr.groupby("station")["v"]):
        with pytest.warns(nr.DataWarning, match="The index was taken as x"):
            getattr(own, method)()
    for series in (
        ordered.v.reset_index(drop=True),
        ordered.v.rename_axis("depth"),
        TABLE.v[TABLE.w > 0],
        pd.Series([3.0, 5, 4, 8], [2010, 2009, 2007, 2006]),
    ):
        getattr(series.nr, method)()
    getattr(TABLE.sort_values(["station", "date"]).nr.groupby("station")["v"], method)()


@pytest.mark.parametrize("container", [pd.DataFrame, lambda t: xr.Dataset(t).set_coords("date")])
def test_dates_that_contradict_the_order_of_the_rows(container):
    def made(table):
        data = container(table[["date", "v"]].reset_index(drop=True))
        return (data.drop_vars("dim_0") if isinstance(data, xr.Dataset) else data).nr

    shuffled, stacked = (
        made(TABLE.sample(frac=1, random_state=0)),
        made(TABLE.loc[np.arange(400) // 4]),
    )
    for call, fault in [
        (lambda: made(NEWEST_FIRST).mann_kendall(y="v"), "runs backwards"),
        (lambda: made(NEWEST_FIRST).savgol(5, deriv=1), "runs backwards"),
        (lambda: shuffled.detrend(), "is out of order"),
        (lambda: shuffled.whittaker(5), "is out of order"),
        (lambda: stacked.moments("v", autocorrelation="auto"), "repeats"),
    ]:
        with pytest.warns(nr.DataWarning, match=f"'date' {fault}"):
            call()
    made(NEWEST_FIRST).savgol(5)
    made(NEWEST_FIRST).moments("v", autocorrelation="auto")
    shuffled.detrend(degree=0)


def test_a_filter_that_looks_back_on_times_that_fall():
    for table in (NEWEST_FIRST, NEWEST_FIRST.drop(7)):
        series = table.set_index("date").v
        with pytest.warns(nr.DataWarning, match="lie in its future"):
            series.nr.savgol((5, 0), 0)
        with pytest.warns(nr.DataWarning, match="lie in its future"):
            series.nr.kalman(sigma=1, drift=1, smooth=False)
        series.nr.kalman(sigma=1, drift=1)


def test_lags_across_gaps_in_groups():
    dated, kept = TABLE.set_index("date"), RANDOM.random(400) > 0.3
    monthly = xr.DataArray(TABLE.w, {"time": pd.date_range("1980", periods=400, freq="MS")}, "time")
    for call in (
        lambda: monthly.nr.groupby("time.season").pearson(lags=[3]),
        lambda: dated[kept].nr.groupby("station").pearson("v", "w", lags=[1]),
        lambda: TABLE[kept].nr.groupby("station").kendall("v", "w", lags=[1]),
        lambda: dated[kept].nr.groupby("station").rolling(30).spearman("v", "w", lags=[1]),
        lambda: TABLE.w.rename_axis("year")[kept].nr.covariance(lags=[1]),
    ):
        with pytest.warns(nr.DataWarning, match="A lag counts rows, but the dates have gaps"):
            call()
    monthly.nr.groupby("time.month").pearson(lags=[3])
    monthly.nr.groupby("time.year").pearson(lags=[1])
    dated.nr.groupby("station").pearson("v", "w", lags=[1])
    TABLE.nr.groupby("station").pearson("v", "w", lags=[1])


@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_trading_days_have_no_gaps(week, zone):
    holidays = USFederalHolidayCalendar().holidays("2001", "2003").tolist()
    days = pd.bdate_range("2001", periods=400, freq="C", weekmask=week, holidays=holidays, tz=zone)
    returns = TABLE.w.set_axis(pd.DatetimeIndex(days, freq=None))
    returns.nr.pearson(lags=[1, 5])
    returns.nr.groupby(days.year).pearson(lags=[1])
    with pytest.warns(nr.DataWarning, match="have gaps"):
        returns[RANDOM.random(400) > 0.3].nr.pearson(lags=[1])


def test_counted_rows_have_one_wording():
    keys = RANDOM.integers(5, size=400)
    with warnings.catch_warnings(record=True, action="always") as caught:
        TABLE.v.groupby(keys).transform(lambda series: series.nr.detrend())
    assert len({str(warning.message) for warning in caught}) == 1


def test_years_and_date_objects_are_times_too():
    yearly = NEWEST_FIRST[["v"]].assign(year=2000 - np.arange(400))
    for table in (yearly, NEWEST_FIRST[["v"]].assign(day=NEWEST_FIRST.date.dt.date)):
        with pytest.warns(nr.DataWarning, match="runs backwards"):
            table.nr.fit_line(y="v")
    monthly = TABLE[["v"]].assign(year=np.arange(400) // 12, time=RANDOM.exponential(size=400))
    monthly.nr.pearson("v", "time", lags=[1], autocorrelation="auto")


def test_keywords_that_go_by_rows_on_unsorted_times():
    series = TABLE.set_index("date").v
    shuffled = series.sample(frac=1, random_state=0)
    for data in (shuffled, xr.DataArray(shuffled)):
        with pytest.warns(nr.DataWarning, match="spacing takes the rows in their order"):
            data.nr.whittaker(period=9, spacing=1)
        with pytest.warns(nr.DataWarning, match="block takes the rows in their order"):
            data.nr.bootstrap(9, block=10).moments()
    with pytest.warns(nr.DataWarning, match="runs backwards"):
        series[::-1].nr.savgol(5, deriv=1, spacing=1)
    series[::-1].nr.savgol(5, deriv=1, spacing=-1)
    series[::-1].nr.bootstrap(9, block=10).moments()


def test_a_cycle_is_not_a_repeated_time():
    by_month = TABLE.v.set_axis(pd.Index(np.arange(400) % 12, name="month"))
    assert by_month.nr.moments(autocorrelation="ar1").lag1 == pytest.approx(TABLE.v.autocorr())
    fit = by_month.nr.fit_line(autocorrelation="ar1")
    assert fit.lag1 == pytest.approx(pd.Series(fit.residuals.values).autocorr())


def test_dates_of_any_kind_beside_the_rows():
    calendar = xr.date_range("2000", periods=400, calendar="noleap", use_cftime=True)
    for dates in (calendar, pd.period_range("2000", periods=400, freq="D")):
        table = TABLE[["v"]].assign(when=dates[::-1])
        for data in (table, xr.Dataset({"v": ("row", table.v)}, {"when": ("row", dates[::-1])})):
            with pytest.warns(nr.DataWarning, match="'when' runs backwards"):
                data.nr.fit_line(y="v")
