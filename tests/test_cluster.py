"""Worker processes on loopback, which have never imported the package."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import nrstats_accessors.dask  # noqa: F401


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", processes=True, **options) as cluster, Client(cluster) as c:
        yield c


def test_a_statistic_a_smooth_and_a_fit(client):
    t = np.linspace(0, 5, 60)
    noise = np.random.default_rng(0).normal(0, 0.01, (60, 8))
    decays = xr.DataArray(2 * np.exp(-t[:, None]) + noise, {"t": t}, ("t", "cell"))

    def analyse(array):
        fit = array.nr.fit_curve(lambda t, a, tau: a * np.exp(-t / tau), "t", p0=[1, 2])
        return array.nr.moments("t"), array.nr.savgol(7, dim="t"), fit.summary()

    for lazy, expected in zip(analyse(decays.chunk(t=25, cell=3)), analyse(decays), strict=True):
        xr.testing.assert_allclose(client.compute(lazy).result(), expected, rtol=1e-9)


def test_a_table_by_merging_and_by_shuffling(client):
    frame = pd.DataFrame(np.random.default_rng(1).normal(size=(200, 2)), columns=["a", "b"])
    frame["key"] = np.arange(200) % 7

    def analyse(table):
        grouped = table.nr.groupby("key")
        return grouped.fit_line("a", "b").summary(), grouped.spearman("a", "b"), grouped.savgol(5)

    persisted = dd.from_pandas(frame, npartitions=4).persist()
    for lazy, expected in zip(analyse(persisted), analyse(frame), strict=True):
        pd.testing.assert_frame_equal(lazy.compute(), expected, rtol=1e-9)
