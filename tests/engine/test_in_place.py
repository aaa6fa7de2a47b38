"""Lanes that are read where they lie get the answers of the two-pass definition."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from nrstats_accessors.engine.mergeable import MergeableStatistic
from tests.awkward import as_grid, awkward_table

pytestmark = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")

CALLS = {
    "moments": lambda own, x, w, **dim: own.moments(**dim),
    "weighted moments": lambda own, x, w, **dim: own.moments(weights=1e-200 * w, **dim),
    "weighted mean": lambda own, x, w, **dim: own.weighted_mean(sigma=w, **dim),
    "two samples": lambda own, x, w, **dim: own.ttest(x, fields=["statistic", "n"], **dim),
    "pearson": lambda own, x, w, **dim: own.pearson(x, fields=["r", "n"], **dim),
    "weighted": lambda own, x, w, **dim: own.covariance(x, weights=w, **dim),
    "line": lambda own, x, w, **dim: own.fit_line(x, **dim).summary(),
    "line with errors": lambda own, x, w, **dim: own.fit_line(x, sigma=w, **dim).summary(),
}


def assert_equals_definition(call, data, monkeypatch):
    rng, rows = np.random.default_rng(1), data.sizes["time"]
    x, w = (xr.DataArray(rng.uniform(low, low + 2, rows), dims="time") for low in (1e4, 0.1))
    x[5], w[8] = np.nan, np.nan
    found = call(data.nr, x, w, dim="time")
    monkeypatch.setattr(MergeableStatistic, "fast_path", lambda *_: None)
    for name, wanted in call(data.nr, x, w, dim="time").items():
        noise = 1e-9 * (name in ("skew", "kurt", "r2") or name.endswith("pvalue"))
        np.testing.assert_allclose(found[name], wanted, 1e-9, noise, err_msg=name)


@pytest.mark.parametrize("time_last", [False, True])
@pytest.mark.parametrize("rows", [41, 9001])
@pytest.mark.parametrize("name", CALLS)
def test_many_lanes(name, rows, time_last, monkeypatch):
    assert_equals_definition(CALLS[name], as_grid(awkward_table(rows), time_last), monkeypatch)


@pytest.mark.parametrize("name", CALLS)
def test_long_lanes(name, monkeypatch):
    table = awkward_table(300_000)[["offset", "step", "late", "empty"]]
    assert_equals_definition(CALLS[name], as_grid(table, time_last=True), monkeypatch)


@pytest.mark.parametrize("time_last", [False, True])
def test_float32_and_strided_views(time_last, monkeypatch):
    table = pd.concat([awkward_table(50, seed) for seed in range(3)], axis=1)
    grid = as_grid(table, time_last, np.float32).isel(cell=slice(1, None, 1 + time_last))
    assert_equals_definition(CALLS["moments"], grid, monkeypatch)


def test_bad_weights_are_still_refused():
    grid, weights = as_grid(awkward_table(20)), xr.DataArray(np.arange(20.0) - 1, dims="time")
    with pytest.raises(ValueError, match="cannot be negative"):
        grid.nr.moments("time", weights=weights)
    with pytest.raises(ValueError, match="must be positive"):
        grid.nr.fit_line("time", sigma=weights)


@pytest.mark.parametrize("method", ["pearson", "covariance"])
@pytest.mark.parametrize("columns", [slice("plain", "steep"), slice("plain", "zero"), slice(None)])
def test_all_pairs_equal_each_pair(method, columns):
    table = awkward_table(60).loc[:, columns].assign(twin=lambda t: 3 - 2 * t.plain)
    call = getattr(table.nr, method)
    name = call("plain", "offset").index[0]
    wanted = [call(y=other, x=list(table))[name].reindex(table.columns) for other in table]
    for found in (call(fields=[name, "n"]), call()):
        matrix = found[name].to_numpy()
        np.testing.assert_array_equal(matrix, matrix.T)
        np.fill_diagonal(pairs := np.array(wanted), [call(c, c)[name] for c in table])
        np.testing.assert_allclose(matrix, pairs, rtol=1e-10)
        np.testing.assert_array_equal(found["n"], table.notna().T @ (table.notna() + 0))
