"""Inputs that recent versions of NumPy, pandas and xarray make."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors.dask  # noqa: F401
from tests.methods import example_frame

FRAME = example_frame().dropna()


def test_numpy_strings_as_keys_and_levels():
    runs = [xr.DataArray(FRAME[name]) for name in ("value", "other")]
    both = xr.concat(runs, pd.Index(["hist", "ssp"], name="run"))
    assert_allclose(both.nr.groupby("run").moments(...)["mean"], both.mean("time"))
    assert_allclose(both.nr.ttest(..., between="run").pvalue, runs[0].nr.ttest(runs[1]).pvalue)
    names = FRAME.arm.map(dict(enumerate("abc")))
    strings = np.array(names.tolist(), np.dtypes.StringDType())
    assert_allclose(FRAME.value.nr.anova(between=strings), FRAME.value.nr.anova(between=names))
    on_xarray = xr.DataArray(strings, dims="time")
    assert_allclose(
        runs[0].nr.fit_linear(on_xarray).params, FRAME.value.nr.fit_linear(names).params
    )


def test_arrow_dictionaries():
    def encoded(array):
        return pd.Series(array, FRAME.index, pd.ArrowDtype(array.type))

    table = FRAME.assign(value=encoded(pa.array(FRAME.value).dictionary_encode()))
    assert_allclose(table.nr.moments(), FRAME.nr.moments())
    assert_allclose(FRAME.other.nr.spearman(table.value.array), FRAME.nr.spearman("other", "value"))
    grades = pd.Categorical.from_codes(FRAME.arm, ["low", "mid", "high"], ordered=True)
    assert_allclose(
        FRAME.value.nr.kendall(encoded(pa.array(grades))), FRAME.nr.kendall("value", "arm")
    )


@pytest.mark.skipif(not hasattr(pd, "col"), reason="pandas 2 has no column expressions")
def test_column_expressions():
    value, other, doubled = pd.col("value"), pd.col("other"), 2 * FRAME.other
    assert_allclose(FRAME.nr.covariance(value, 2 * other), FRAME.nr.covariance("value", doubled))
    assert_allclose(FRAME.nr.pearson([value, other]), FRAME.nr.pearson(["value", "other"]))
    expected = FRAME.nr.groupby(FRAME.key > 0)["value"].moments(weights=FRAME.sigma**2)
    for table in (FRAME, dd.from_pandas(FRAME, 3)):
        found = table.nr.groupby(pd.col("key") > 0)["value"].moments(weights=pd.col("sigma") ** 2)
        assert_allclose(found, expected)
    with pytest.raises(TypeError, match="needs the columns of a DataFrame"):
        FRAME.value.nr.pearson(2 * other)


def test_an_index_on_another_coordinate():
    names = {"name": ("station", [f"s{k}" for k in range(len(FRAME))])}
    a = xr.DataArray(FRAME.value.values, names, "station").set_xindex("name")
    assert_allclose(a.nr.pearson(a[::-1]).r, 1)
    assert_allclose(a.nr.pearson(a[:9:-1] ** 2).r, xr.corr(a, a[:9:-1] ** 2))
    residuals = a.nr.fit_line(2 * a[:9:-1]).residuals
    assert residuals.xindexes["name"].equals(a.xindexes["name"])
    assert_allclose(residuals, np.where(np.arange(a.size) > 9, 0, np.nan), atol=1e-12)
    lanes = a.expand_dims(time=np.arange(5.0)) * xr.DataArray([1, 3, 2, 5, 4], dims="time")
    assert_allclose(
        lanes.nr.covariance(lanes[:, ::-1], "time").covariance, lanes.var("time", ddof=1)
    )


@pytest.mark.filterwarnings("ignore:Resampling with a PeriodIndex")  # In pandas 2.
@pytest.mark.parametrize(("freq", "rule"), [("M", "D"), ("D", "12h"), ("D", "W"), ("Y", "Q")])
def test_resampled_periods(freq, rule):
    series = pd.Series(np.arange(9.0), pd.period_range("2000-01-01", periods=9, freq=freq))
    found = series.nr.resample(rule).moments(fields=["n", "mean"])
    pd.testing.assert_series_equal(found["mean"], series.resample(rule).mean(), check_names=False)
    # Upsampled, pandas 2 gives the values for their count, so add up ones.
    assert_allclose(found["n"], (0 * series + 1).resample(rule).sum().fillna(0))


@pytest.mark.parametrize("closed", ["right", "both", "left"])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize(
    ("freq", "span"), [("D", "36h"), ("D", "3D"), ("h", "150min"), ("2D", "5D")]
)
def test_windows_of_periods(freq, span, center, closed):
    series = pd.Series(np.arange(20.0), pd.period_range("2000-01-01", periods=20, freq=freq))
    series, options = series.drop(series.index[7]), {"center": center, "closed": closed}
    found = series.nr.rolling(span, **options).moments(fields="mean")["mean"]
    assert_allclose(found, series.rolling(span, **options).mean())


@pytest.mark.parametrize(
    "dtypes",
    [
        (bool, object),
        (int, object),
        ("boolean", bool),
        ("M8[ns]", "M8[us]"),
        ("M8[s]", object),
        ("m8[ns]", "m8[s]"),
    ],
    ids=str,
)
def test_keys_whose_dtype_differs_between_partitions(dtypes):
    keys = FRAME.label.astype(bool)
    if dtypes[0] in ("M8[ns]", "M8[s]", "m8[ns]"):
        keys = FRAME.label.astype(dtypes[0][:2] + "[s]")
    table = FRAME[["value", "other"]].assign(key=keys)
    parts = [
        table[k::4].astype({"key": dtypes[0]}).astype({"key": dtypes[k % 2]}) for k in range(4)
    ]
    with dask.config.set({"dataframe.convert-string": False}):
        lazy = dd.from_map(lambda part: part, parts, meta=parts[0][:0], enforce_metadata=False)
    for method in ("spearman", "pearson"):
        found = getattr(lazy.nr.groupby("key"), method)("value", "other").compute()
        assert_allclose(found, getattr(table.nr.groupby("key"), method)("value", "other"))


def test_booleans_that_a_left_merge_made_objects():
    table = FRAME[["value", "other"]].assign(
        site=np.where(np.arange(len(FRAME)) == 3, 9, FRAME.key)
    )
    sites = pd.DataFrame({"site": [0, 1, 2], "coastal": [True, False, True]})
    merged = dd.from_pandas(table, 4).merge(sites, how="left", on="site")
    found = merged.nr.groupby("coastal").spearman("value", "other").compute()
    assert found["n"].tolist() == table.merge(sites).groupby("coastal").value.count().tolist()
