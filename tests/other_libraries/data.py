"""The variables that docs/other-libraries.md names."""

import numpy as np
import pandas as pd
import xarray as xr

import nrstats_accessors  # noqa: F401

TEST = ["statistic", "pvalue"]

random = np.random.default_rng(0)
a, b = (pd.Series(values) for values in random.normal(size=(2, 40)))
x = pd.Series(np.linspace(0.1, 4, 40), name="x")
s = pd.Series(random.uniform(0.1, 0.3, 40))
y = 3 * np.exp(-x / 2) + 0.1 * a
arm = pd.Series(np.arange(40) % 3, name="arm")
who = pd.Series(np.arange(40) // 3, name="who")
df = pd.DataFrame({"a": a, "b": b.mask(b > 1), "y": y})
counts, expected = pd.Series([18, 25, 31, 26]), np.array([20, 25, 30, 25])
table = pd.DataFrame([[12, 5], [7, 14]])
days = pd.date_range("2030-01-01", periods=40)
da = xr.DataArray(random.normal(size=(40, 3)), {"time": days}, ("time", "site"))
index = xr.DataArray(a.to_numpy(), {"time": days})


def f(x, height=1.0, tau=1.0):
    return height * np.exp(-x / tau)


def same(ours, theirs, rtol=1e-9):
    np.testing.assert_allclose(np.asarray(ours, float), np.asarray(theirs, float), rtol, 1e-13)
