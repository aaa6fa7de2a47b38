import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from statsmodels.tsa.stattools import acf

import nrstats_accessors as nr

LAGS = [2, -3, 0]
RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(RANDOM.normal(size=(60, 2)).round(1), columns=["a", "b"]).rename_axis("t")
TABLE = TABLE.mask(RANDOM.random((60, 2)) < 0.1)
KEY = pd.Series(RANDOM.integers(2, size=60), TABLE.index, name="key")
VIEWS = {
    "whole": lambda a: a.nr,
    "rolling": lambda a: a.nr.rolling(20, min_periods=9),
    "bootstrap": lambda a: a.nr.bootstrap(3, seed=0),
    "groups": lambda a: a.nr.groupby(KEY.to_numpy()),
    "windows in groups": lambda a: a.nr.groupby(KEY.to_numpy()).rolling(20, min_periods=9),
}
CONTAINERS = {
    "pandas": lambda s: s,
    "xarray": xr.DataArray,
    "dask": lambda s: xr.DataArray(s).chunk(17),
}


def at_lag(result, lag):
    if isinstance(result, xr.Dataset):
        return result.sel(lag=lag, drop=True)
    return result.xs(lag, level="lag") if result.index.nlevels > 1 else result.loc[lag]


def test_known_values():
    first, second = pd.Series([1, 3, 2, 5, 4, 6, 8, 7]), [3, 2, 5, 4, 6, 8, 7, 1]
    assert_allclose(first.nr.pearson(second, lags=[-1, 0, 1]).r, [0.007707, 0.285714, 1], atol=1e-6)


@pytest.mark.parametrize("of", CONTAINERS.values(), ids=CONTAINERS)
@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("method", ["pearson", "spearman", "kendall", "covariance"])
def test_each_lag_is_the_call_on_a_shifted_second(method, view, of):
    call = getattr(VIEWS[view](of(TABLE.a)), method)
    lagged = call(of(TABLE.b), lags=LAGS)
    for lag in LAGS[:2]:
        expected = call(of((TABLE.b.groupby(KEY) if "groups" in view else TABLE.b).shift(lag)))
        for field in expected.keys():  # noqa: SIM118
            assert_allclose(at_lag(lagged, lag)[field], expected[field])


@pytest.mark.parametrize("of", CONTAINERS.values(), ids=CONTAINERS)
def test_a_longer_second_series_is_shifted_before_the_join(of):
    full = TABLE.fillna(0)
    result = of(full.a[10:40]).nr.pearson(of(full.b), lags=LAGS, weights=of(full.b**2 + 1))
    assert_allclose(result["n"], 30)
    expected = full.a[10:40].nr.pearson(full.b.shift(2), weights=full.b**2 + 1)
    assert_allclose(at_lag(result, 2)["r"], expected.r)


def test_with_no_second_operand_it_is_the_autocorrelation_function():
    expected = np.array([[TABLE[name].autocorr(lag) for lag in range(4)] for name in "ab"])
    assert_allclose(TABLE.a.nr.pearson(lags=range(4)).r, expected[0])
    assert_allclose(TABLE.nr.pearson(lags=range(4)).r.unstack(), expected)
    assert_allclose(xr.Dataset(TABLE).nr.pearson(lags=range(4)).r, expected)
    grid = xr.DataArray(TABLE).astype("f4")
    assert_allclose(grid.nr.pearson(lags=range(4), dim="t").r, expected, atol=1e-6)
    walk = pd.Series(np.convolve(RANDOM.normal(size=20_000), np.ones(5)))
    assert_allclose(walk.nr.pearson(lags=range(7)).r, acf(walk, nlags=6), atol=1e-3)


def test_columns_against_one_and_with_autocorrelation():
    options = {"autocorrelation": "auto"}
    expected = TABLE.a.nr.spearman(TABLE.b.shift(2), **options)
    assert_allclose(TABLE.nr.spearman("b", lags=LAGS, **options).loc["a", 2], expected)
    found = xr.Dataset(TABLE).nr.spearman("a", ["b"], lags=LAGS, **options)
    assert_allclose(found.sel(variable="b", lag=2).pvalue, expected.pvalue)


@pytest.mark.parametrize(
    ("lags", "error", "message"),
    [
        ([0, -60], ValueError, "A lag of 60 leaves nothing of a series of 60 rows"),
        (3, TypeError, "must list the shifts"),
        ([0.5], TypeError, "must be an integer"),
        ([1, 1], ValueError, "must be different"),
        ([], ValueError, "from one shift"),
        (range(10**12), ValueError, "limit"),
    ],
)
def test_wrong_lags(lags, error, message):
    with pytest.raises(error, match=message):
        TABLE.a.nr.pearson(lags=lags)


def test_lags_that_leave_too_little():
    with pytest.warns(nr.DataWarning, match="too few points in 1 of 2 problems"):
        TABLE.a.fillna(0).nr.kendall(lags=[1, 59])
    with pytest.warns(nr.DataWarning, match="no longer than a lag"):
        assert TABLE.a.nr.groupby(KEY).pearson(lags=[45]).r.isna().all()
    with pytest.raises(ValueError, match="Name one with dim="):
        xr.DataArray(TABLE).nr.pearson(lags=[1])


@pytest.mark.parametrize("container", [lambda s: s, xr.DataArray])
@pytest.mark.parametrize(
    ("rows", "fault"), [(slice(None, None, -1), "do not rise"), (np.r_[:20, 25:60], "have gaps")]
)
def test_dates_that_rows_do_not_count(container, rows, fault):
    dated = TABLE.set_axis(pd.date_range("2001", periods=60, freq="MS", name="t"))
    container(dated.a).nr.pearson(container(dated.b), lags=LAGS)
    with pytest.warns(nr.DataWarning, match=f"A lag counts rows, but the dates {fault}"):
        container(dated.a).nr.pearson(container(dated.b.iloc[rows]), lags=LAGS)


def test_business_days_have_no_gaps():
    dated = TABLE.a.set_axis(pd.bdate_range("2001", periods=60))
    assert_allclose(dated.nr.pearson(lags=[1])["r"], dated.autocorr())
