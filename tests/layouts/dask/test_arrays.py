"""Dask-backed xarray. The walk over every method and view is in `test_every_method`."""

import pickle

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nrstats_accessors as nr
from tests.laziness import lazily

quietly = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")


def example(rows=24):
    rng = np.random.default_rng(0)
    coords = {
        "time": pd.date_range("2020", periods=rows),
        "side": ("time", ["a", "b"] * (rows // 2)),
    }
    values = np.where(rng.random((rows, 3, 2)) < 0.1, np.nan, rng.normal(size=(rows, 3, 2)))
    values[:, 0, 0] = np.nan
    return xr.DataArray(values, coords, ("time", "y", "x"), "v", {"units": "K"})


def chunkings(length):
    cuts = st.sets(st.integers(1, length - 1), max_size=5)
    return cuts.map(lambda inner: tuple(np.diff([0, *sorted(inner), length]).tolist()))


def line(array, **options):
    return array.nr.fit_line("time", **options)


CALLS = {
    "moments": lambda a: (a + 1e9).nr.moments("time"),
    "moments of all": lambda a: (a * 1e-170).nr.moments(),
    "grouped": lambda a: a.nr.groupby("time.dayofweek").moments(),
    "pearson": lambda a: a.nr.pearson(a.isel(y=1, x=1, drop=True) ** 2),
    "all pairs": lambda a: xr.Dataset({"a": a, "b": a**2}).nr.pearson(dim="time"),
    "all rank pairs": lambda a: xr.Dataset({"a": a, "b": a**2}).nr.kendall(),
    "ttest": lambda a: a.nr.ttest(a[:9] + 1, dim="time"),
    "between": lambda a: a.nr.ftest(between="side"),
    "between given": lambda a: a.nr.ranksum(between="side", groups=("b", "a")),
    "weighted": lambda a: a.nr.weighted_mean("time", sigma=1 + a**2),
    "histogram": lambda a: a.nr.histogram("time", bins=3),
    "contingency": lambda a: (a > 0).nr.contingency("side"),
    "line": lambda a: line(a, sigma=1 + a**2).summary(),
    "rolling": lambda a: a.nr.rolling(time=7, center=True, min_periods=3).spearman("time"),
    "savgol": lambda a: a.astype("f4").nr.savgol((2, 4), deriv=1, fill=True, dim="time"),
    "causal": lambda a: a.nr.savgol((5, 0), dim="time"),
    "mirror": lambda a: a.nr.savgol(5, edges="mirror", dim="time"),
    "wrap": lambda a: a.nr.savgol(5, edges="wrap", dim="time"),
    "adjusted": lambda a: a.nr.ttest("time").pvalue.nr.adjust_pvalues(),
    "compared": lambda a: nr.compare_correlations(a.nr.pearson("time"), (a**3).nr.pearson("time")),
}


def assert_same(ours, expected):
    xr.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-12)
    xr.testing.assert_identical(ours.isnull(), expected.isnull())
    assert ours.attrs == expected.attrs


@quietly
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@settings(max_examples=4, derandomize=True, deadline=None, database=None)
@given(time=chunkings(24), y=chunkings(3))
def test_any_chunking_gives_the_answer_in_memory(call, time, y):
    assert_same(lazily(lambda: call(example().chunk(time=time, y=y))), call(example()))


@quietly
@pytest.mark.parametrize(
    "member",
    [
        lambda fit: fit.params,
        lambda fit: fit.cov,
        lambda fit: fit.corr,
        lambda fit: fit.pulls,
        lambda fit: fit.predict(["2021-01-01", "2022-01-01"]),
        lambda fit: fit.band(),
        lambda fit: fit.conf_int(),
        lambda fit: fit.conf_int(method="profile"),
        lambda fit: fit.monte_carlo(5, seed=1),
        lambda fit: fit.bootstrap(5, seed=1),
        lambda fit: fit.sel(y=1, x=1).params,
        lambda fit: pickle.loads(pickle.dumps(fit)).residuals,
    ],
)
def test_a_fit_stays_lazy(member):
    lazy = example().chunk(time=10, y=2)
    assert "not yet computed" in repr(line(lazy))
    assert_same(lazily(lambda: member(line(lazy))), member(line(example())))


@quietly
def test_window_longer_than_a_chunk():
    ramp = xr.DataArray(np.arange(8.0), dims="t")
    assert_allclose(lazily(lambda: ramp.chunk(1).nr.savgol(5, 2)), ramp, atol=1e-13)
    assert_same(
        lazily(lambda: ramp.chunk(1).nr.rolling(t=5).moments()), ramp.nr.rolling(t=5).moments()
    )


def test_split_rows_are_merged_or_overlapped_without_rechunking():
    huge = xr.DataArray(da.zeros((10**5, 10**4), chunks=(10**3, -1)), dims=("t", "cell"))
    assert huge.nr.savgol(11, dim="t").chunks == huge.chunks
    for result in (huge.nr.moments("t")["var"], huge.nr.fit_line("t").params):
        assert not any("rechunk" in name for name in result.data.dask.layers)


def test_rechunking_stays_within_the_chunk_size():
    huge = xr.DataArray(da.zeros((10**4, 10**4), chunks=(100, -1)), dims=("t", "cell"))
    with dask.config.set({"array.chunk-size": "16MiB"}):
        cells = max(huge.nr.robust_summary("t")["median"].chunksizes["cell"])
    assert 2**22 < cells * 10**4 * 8 <= 2**24


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_warnings_come_when_computed_and_once_a_chunk(method):
    flat = xr.DataArray(np.ones((6, 4)), dims=("t", "cell")).where(lambda a: a.t < 1).chunk(2)
    result = getattr(flat.nr, method)("t")
    with pytest.warns(nr.DataWarning, match="too few points in 2 of 2") as caught:
        result.compute(scheduler="synchronous")
    assert len(caught) == 2
