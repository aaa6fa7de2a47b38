"""Check an installed copy that has no extras: a correlation, a grouped analysis and a smooth."""

import importlib.util
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal, stats

import nrstats_accessors as nr

package = Path(nr.__file__).parent
assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy"
assert (package / "py.typed").exists()
for extra in ("dask", "matplotlib", "tqdm"):
    assert importlib.util.find_spec(extra) is None, f"{extra} is installed"


def do_the_main_jobs():
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(90, 2)), columns=["x", "y"]).assign(key=[*"abc"] * 30)
    assert_allclose(table.nr.spearman("x", "y")[["r", "pvalue"]], stats.spearmanr(table.x, table.y))

    assert_allclose(
        table.nr.groupby("key").spearman("x", "y")[["r", "pvalue"]],
        [stats.spearmanr(group.x, group.y) for _, group in table.groupby("key")],
    )

    terms = table.nr.fit_linear("y ~ key").anova()
    samples = (group.y for _, group in table.groupby("key"))
    assert_allclose(terms.loc["key", ["statistic", "pvalue"]], stats.f_oneway(*samples))

    days = pd.date_range("2030-01-01", periods=40)
    grid = xr.DataArray(random.normal(size=(40, 3)), {"time": days}, ("time", "site"))
    assert_allclose(grid.nr.savgol(7, 2, dim="time"), signal.savgol_filter(grid, 7, 2, axis=0))
    slopes = grid.nr.fit_line("time").params.sel(param="slope")
    assert_allclose(slopes, np.polyfit(np.arange(40), grid, 1)[0])


do_the_main_jobs()  # As Python, since the data are few.
with nr.set_options(compile="always"):
    do_the_main_jobs()

print(f"nrstats-accessors {nr.__version__} does the main jobs on Python {sys.version.split()[0]}.")
