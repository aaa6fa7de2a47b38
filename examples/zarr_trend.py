"""Find the trend in every cell of a Zarr store four times the size of the workers' memory.

    python examples/zarr_trend.py [--small]

It writes a made-up 4.8 GB archive into a temporary folder, and fits it with one worker and
then with two. Needs the [dask] extra, distributed and zarr.
"""

import argparse
import tempfile
import time

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client, LocalCluster
from distributed.diagnostics import MemorySampler

import nrstats_accessors  # noqa: F401

WORKER_MEMORY = 600_000_000
MAP = {"lat": 250, "lon": 400}
DAYS_PER_CHUNK = 500


def true_trend():
    """Warming per decade, from none at one edge of the map to 0.5 K at the other."""
    return xr.DataArray(np.linspace(0, 0.5, MAP["lat"], dtype="f4"), dims="lat")


def write_archive(store, days):
    dates = pd.date_range("1990", periods=days, name="time")
    decades = xr.DataArray(np.arange(days, dtype="f4") / 3652.5, [dates])
    shape, chunks = (days, *MAP.values()), (DAYS_PER_CHUNK, 50, 200)
    weather = da.random.default_rng(0).random(shape, dtype="f4", chunks=chunks) - 0.5
    sst = xr.DataArray(weather, {"time": dates}, ("time", *MAP)) + true_trend() * decades
    archive = sst.assign_attrs(units="K").to_dataset(name="sst")
    archive.to_zarr(store, encoding={"sst": {"compressors": None}}, consolidated=False)


def trend_of(sst):
    summary = sst.nr.fit_line("time", unit="decade").summary()
    return summary[["slope", "slope_stderr"]].compute()


def fit_with(workers, store):
    options = {
        "threads_per_worker": 1,
        "memory_limit": WORKER_MEMORY,
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster):
        sst = xr.open_zarr(store, consolidated=False).sst
        trend_of(sst[: 2 * DAYS_PER_CHUNK, :100])  # Let the workers import and load the kernels.
        memory, start = MemorySampler(), time.perf_counter()
        with memory.sample(interval=0.1):
            trend = trend_of(sst)
        seconds = time.perf_counter() - start
    peak = memory.to_pandas().max().max()
    misses = (trend.slope - true_trend()) / trend.slope_stderr
    print(
        f"{sst.nbytes / 1e9:.1f} GB on {workers} × {WORKER_MEMORY / 1e6:.0f} MB: {seconds:.1f} s, "
        f"at most {peak / 1e6:.0f} MB in all workers; "
        f"{float((abs(misses) < 1).mean()):.1%} of the trends lie within one error of the truth"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="a 0.2 GB store, and two workers only")
    small = parser.parse_args().small
    with tempfile.TemporaryDirectory() as folder:
        write_archive(folder, days=600 if small else 12_000)
        for count in (2,) if small else (1, 2):
            fit_with(count, folder)
