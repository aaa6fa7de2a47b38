"""How format_2.pickle was written: by release 0.2.0, on the oldest pandas and xarray.

Never write it again. It holds a fit for each key that format 2 added, beside what was read from it.
"""

import pickle
import sys

import numpy as np
import pandas as pd
import xarray as xr

import nrstats_accessors as nr

X = np.arange(1.0, 25)


def read(stored):
    """Numbers that need each part of a stored object: its arrays, its model and its data."""
    if isinstance(stored, nr.Fit):
        parts = stored.params, stored.stderr, stored.residuals, stored.conf_int()["high"]
    elif isinstance(stored, nr.Result):
        parts = (stored,)
    else:
        parts = (stored(X, *range(1, len(stored.names) + 1)),)
    return [np.asarray(part, float).ravel().tolist() for part in parts]


def objects():
    noise = np.sin(np.arange(48.0) ** 2).reshape(2, 24) / 10
    days = pd.date_range("2020-01-01", periods=24, name="time")
    table = pd.DataFrame({"x": X, "y": 1 + 2 * X + noise[0], "key": [*"abc"] * 8}, days)
    peak = nr.models.gaussians(1) + nr.models.polynomial(1)
    table["peak"] = peak(X, 9, 12, 3, 1, 0.1) + noise[1]
    table["count"], table["hit"] = (10 * table.peak).round(), noise[0] > 0
    table["left"], table["right"] = X - 0.5, X + 0.5
    decays = nr.models.exponential(X, 3, 4, 1) + noise
    grid = xr.DataArray(decays, {"cell": [10, 20], "time": days}, attrs={"units": "K"}, name="sst")
    fits = table.nr
    return {
        "weights": fits.fit_line("x", "y", weights="x"),
        "autocorrelation": grid.nr.fit_line("time", unit="week", autocorrelation="ar1"),
        "hc3": fits.fit_poly("x", "y", degree=2, cov_type="hc3"),
        "clusters": fits.fit_line("x", "y", cluster="key"),
        "categories": fits.fit_linear(["x", "key"], "y"),
        "log link": fits.fit_line("x", "count", noise="poisson", link="log"),
        "logit link": fits.fit_line("x", "hit", noise="binomial", link="logit"),
        "own loss": fits.fit_line("x", "y", loss=np.tanh),
        "origin": fits.fit_line("x", "y", origin=10),
        "sum": fits.fit_curve(peak, "x", "peak"),
        "bins": fits.fit_curve(peak, y="count", bins=("left", "right"), noise="poisson"),
        "shared": grid.nr.fit_curve(nr.models.exponential, "time", shared=["tau"]),
        "periods": fits.resample("8D").fit_line("x", "y"),
        "stepped windows": fits.rolling(6, step=3, closed="both").fit_line("x", "y"),
        "expanding windows": fits.expanding(4).fit_line("x", "y"),
        "model": nr.models.voigts(1) + nr.models.hill,
        "result": fits.anova("y", between="key"),
    }


if __name__ == "__main__":
    with open(sys.argv[1], "wb") as file:
        pickle.dump({name: (pickle.dumps(o), read(o)) for name, o in objects().items()}, file)
