"""What a new process pays: the import, and a first call with and without the disk cache."""

import os
import subprocess
import sys
import tempfile

from tests.benchmarks.timing import median_times, seconds_for

BASELINE = "import pandas, xarray"
IMPORT = "import nrstats_accessors"
PREAMBLE = f"""{IMPORT} as nr, numpy as np, pandas as pd, xarray as xr
rng = np.random.default_rng(0)
df = pd.DataFrame({{"x": rng.random(600), "y": rng.random(600), "k": np.arange(600) % 2}})
df.loc[7, "y"] = np.nan
grid = xr.DataArray(rng.random((60, 40)), {{"t": np.arange(60)}}, ("t", "cell"))
grid[7, 0] = np.nan
"""
FIRST_CALLS = [
    'df.nr.moments("x")',
    'df.nr.robust_summary("x")',
    'df.nr.groupby("k").spearman("x", "y")',
    "df.nr.kendall()",
    "df.nr.pearson()",
    'df.nr.rolling(30).pearson("x", "y")',
    'df.nr.ttest("x", between="k")',
    'df.nr.kstest("x", "y")',
    'df.nr.ks2d("x", "y", between="k")',
    'df.nr.contingency("k", df.x > 0.5)',
    'grid.nr.savgol(7, dim="t")',
    'grid.nr.kalman(sigma=1, drift=1, order=1, dim="t")',
    'grid.nr.fit_line("t")',
    'df.nr.fit_poly("x", "y", degree=2, loss="huber")',
    'grid.nr.fit_curve(lambda t, a, b: a * np.exp(b * t), "t", p0=[1, 0])',
]


def _runner(code, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    return lambda: subprocess.run([sys.executable, "-c", code], env=environment, check=True)


def import_times():
    with tempfile.TemporaryDirectory() as cache:
        return median_times(_runner(BASELINE, cache), _runner(IMPORT, cache))


def first_call_times(call):
    """With no cache, and then with the one that the first process left."""
    with tempfile.TemporaryDirectory() as cache:
        run = _runner(PREAMBLE + call, cache)
        return seconds_for(run), min(seconds_for(run) for _ in range(2))
