"""Groups and windows that are read where they lie get the answers of the two-pass definition."""

import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from nrstats_accessors.engine.mergeable import MergeableStatistic
from tests.awkward import as_grid, awkward_table
from tests.laziness import lazily

ROWS = 100
TIME = pd.date_range("2001-01-03", periods=ROWS + 20).delete(slice(40, 60))
RNG = np.random.default_rng(1)
X, W, ARM = (
    xr.DataArray(values, {"time": TIME}).where(np.arange(ROWS) != gap)
    for gap, values in enumerate(
        [RNG.uniform(1e4, 1e4 + 2, ROWS), RNG.uniform(0.1, 2, ROWS), np.arange(ROWS) % 2]
    )
)


def other(grid):
    return grid.copy(data=np.random.default_rng(2).normal(size=grid.shape)).where(
        grid.time != TIME[9]
    )


CALLS = {
    "mean": lambda own, grid: own.moments(fields=["mean"]),
    "spread": lambda own, grid: own.moments(fields=["sem", "n", "std", "mean"]),
    "shape": lambda own, grid: own.moments(fields=["skew", "kurt", "var"]),
    "adev": lambda own, grid: own.moments(fields=["adev"]),
    "weighted": lambda own, grid: own.moments(weights=W, fields=["mean", "var", "adev", "n_eff"]),
    "weighted mean": lambda own, grid: own.weighted_mean(sigma=W, fields=["mean", "stderr"]),
    "r": lambda own, grid: own.pearson(X, fields=["r", "n"], min_periods=5),
    "two grids": lambda own, grid: own.pearson(other(grid), fields=["r", "pvalue"]),
    "itself": lambda own, grid: own.covariance(grid),
    "line": lambda own, grid: own.fit_line(X, sigma=W).summary()[["n", "slope", "slope_stderr"]],
    "two samples": lambda own, grid: own.ttest(other(grid), fields=["statistic", "n"]),
    "paired": lambda own, grid: own.ttest(other(grid), paired=True, fields=["statistic", "std1"]),
    "levels": lambda own, grid: own.ttest(between=ARM, fields=["statistic", "n1"]),
}
VIEWS = {
    "groups": lambda own: own.groupby("time.dayofweek"),
    "periods": lambda own: own.resample(time="9D"),
    "rolling": lambda own: own.rolling(time=12, min_periods=4, center=True),
    "step": lambda own: own.rolling(time=12, step=5),
    "expanding": lambda own: own.expanding(dim="time"),
    "rolling in groups": lambda own: own.groupby("time.month").rolling(time=8, min_periods=5),
}


def with_warnings(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return call(), [
            sorted(str(w.message).rstrip(".").split(": ")[-1].split("; ")) for w in caught
        ]


def by_definition(call, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(MergeableStatistic, "answer_in_place", lambda *_: None)
        patch.setattr(MergeableStatistic, "can_slide", False)
        return with_warnings(call)


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("time_last", [False, True])
def test_awkward_grids(time_last, name, view, monkeypatch):
    grid = as_grid(awkward_table(ROWS).set_axis(TIME), time_last)

    def call():
        return CALLS[name](VIEWS[view](grid.nr), grid)

    (found, said), (wanted, should_say) = with_warnings(call), by_definition(call, monkeypatch)
    assert said == should_say
    for field, values in wanted.items():
        typical = (
            np.abs(values.where(np.isfinite(values))).fillna(0).max(set(values.dims) - {"cell"})
        )
        scale = np.minimum(typical, np.abs(grid).median("time").fillna(0) + 1).clip(1e-300)
        scale = 1 if field in ("skew", "kurt") else scale
        found_own, values = found[field] / scale, values / scale
        np.testing.assert_allclose(found_own, values, 1e-9, 1e-11, err_msg=field)


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("view", ["groups", "periods", "rolling"])
@pytest.mark.parametrize("dtype", [np.float32, np.int16, ">f8"])
def test_types_and_parts_of_a_grid(dtype, view, monkeypatch):
    values = np.random.default_rng(0).poisson(0.3, (ROWS, 5, 40)).astype(dtype)
    grid = xr.DataArray(values, {"time": TIME}, ("time", "lat", "lon"))
    for part in (
        grid,
        grid[:, 1:4, 3:22],
        grid[:, ::-1, ::2],
        grid.transpose("lat", "time", "lon"),
    ):

        def call(part=part):
            return VIEWS[view](part.nr).moments(fields=["mean", "var"])

        xr.testing.assert_allclose(call(), by_definition(call, monkeypatch)[0], 1e-13)


@pytest.mark.parametrize("time_last", [False, True])
def test_long_groups_are_summed_in_pieces(time_last):
    table = awkward_table(40_000).drop(columns=["infinite", "huge", "tiny", "one point"])
    table = table.assign(again=table.plain)
    key = xr.DataArray(np.arange(40_000) % 7 == 0, dims="time", name="key")
    found = as_grid(table, time_last).nr.groupby(key).moments(fields=["mean", "adev"])
    groups = table.groupby(key.values)
    np.testing.assert_allclose(found["mean"], groups.mean(), 1e-11)
    deviations = (table - groups.transform("mean")).abs().groupby(key.values).mean()
    np.testing.assert_allclose(found.adev, deviations, 1e-8, 1e-16)


@pytest.mark.parametrize("shape", ["time first", "time last", "long series"])
def test_digits_at_an_offset_and_after_a_spike(shape):
    values = 1e9 + np.random.default_rng(0).normal(size=40_000 if shape == "long series" else 200)
    values[[61, 92]] = 1e20, np.nan
    grid = as_grid(pd.DataFrame(np.tile(values[:, None], 16)), shape != "time first")
    grid = grid.isel(cell=[0]) if shape == "long series" else grid
    found = grid.nr.rolling(time=31, min_periods=2).moments(fields=["mean", "var"]).isel(cell=0)
    for row in range(1, 200):
        window = [Fraction(v) for v in values[max(row - 30, 0) : row + 1] if not np.isnan(v)]
        mean = sum(window) / len(window)
        variance = sum((v - mean) ** 2 for v in window) / (len(window) - 1)
        assert found["mean"][row] == pytest.approx(float(mean), rel=1e-14)
        assert found["var"][row] == pytest.approx(float(variance), rel=1e-13)


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("chunks", [25, 9, 4, (50, 1, 2, 47), (98, 2), (40, 0, 60)], ids=str)
@pytest.mark.parametrize("rule", ["9D", "MS", "D"])
def test_periods_of_dask_arrays(rule, chunks):
    grid = as_grid(awkward_table(ROWS).set_axis(TIME)[["plain", "offset", "many gaps"]])
    for call in [
        lambda own: own.moments(fields=["n", "mean", "adev"]),
        lambda own: own.quantile([0.2, 0.5]),
        lambda own: own.pearson(X, fields="r"),
    ]:
        lazy = call(grid.chunk(time=chunks, cell=2).nr.resample(time=rule))
        *inner, last = lazy.chunksizes["time"]
        assert len(set(inner)) <= 1 and last <= min(inner, default=last)  # As Zarr needs.
        wanted = call(grid.nr.resample(time=rule))
        xr.testing.assert_allclose(lazily(lambda lazy=lazy: lazy), wanted, 1e-9)
