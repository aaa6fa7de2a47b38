"""Worker processes on loopback, which have never imported the package."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import nrstats_accessors as nr
import nrstats_accessors.dask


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


def test_results_combine_with_a_table_whose_index_repeats(client):
    frame = pd.DataFrame({"a": np.sin(np.arange(60)), "key": np.arange(60) % 2}, np.arange(60) % 7)

    def analyse(table):
        by_group = table.a.nr.groupby(table.key).savgol(5, spacing=1)
        return table.assign(by_group=by_group, whole=table.a.nr.savgol(5, spacing=1))

    lazy = analyse(dd.from_pandas(frame, npartitions=4, sort=False))
    pd.testing.assert_frame_equal(lazy.compute(), analyse(frame), rtol=1e-9)


@pytest.mark.parametrize(
    "call",
    [
        lambda t: t.a.nr.savgol(5),
        lambda t: t.nr.propagate(lambda a: a, sigma={"a": 1}),
        lambda t: t.nr.groupby("key").moments("a"),
        lambda t: t.nr.groupby("key").robust_summary("a"),
        lambda t: t.compute().a.to_xarray().chunk(200).nr.savgol(5),
        lambda t: t.compute().a.to_xarray().chunk(200).nr.rolling(index=3).moments(),
    ],
)
def test_the_limit_on_results_reaches_workers(client, call):
    frame = pd.DataFrame({"a": np.sin(np.arange(400)), "key": np.arange(400) // 4})
    table = dd.from_pandas(frame, npartitions=2)
    with nr.set_options(max_result_bytes=1000):
        limited = call(table)
    with pytest.raises(ValueError, match="max_result_bytes is 1 kB"):
        limited.compute()
    with nr.set_options(max_result_bytes=10**6):
        assert len(call(table).compute())


def test_a_lazy_result_takes_the_choice_to_compile_first_to_its_workers(client):
    def seconds_as_python():
        from nrstats_accessors.kernels.runtime.decorators import Kernel

        return Kernel._seconds_of_all

    grid = xr.DataArray(np.arange(24.0).reshape(12, 2), dims=("t", "cell")).chunk(cell=1)
    before = client.run(seconds_as_python)
    with nr.set_options(compile="always"):
        lazy = grid.nr.robust_summary("t")
    client.compute(lazy).result()
    assert client.run(seconds_as_python) == before
