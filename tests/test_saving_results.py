"""Every kind of result can be written to netCDF, Zarr and Parquet, and opened again."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nrstats_accessors.dask  # noqa: F401
from tests.methods import METHODS, example_frame

pytestmark = pytest.mark.filterwarnings(
    "ignore::nrstats_accessors.DataWarning", "ignore:.*(Zarr|zarr|Consolidated)"
)

FRAME = example_frame()
ONE_OF_EACH = list({method.name: method for method in reversed(METHODS)}.values())
UNDECODED = {"units": "months since 1960-01-01", "calendar": "360_day"}


def grid_of(column, undecoded=False):
    grid = xr.DataArray(FRAME[column], attrs={"units": "K"})
    return grid.assign_coords(time=("time", np.arange(48.0), UNDECODED)) if undecoded else grid


def assert_reopens(result, folder):
    result = result.to_dataset(name="value") if isinstance(result, xr.DataArray) else result
    result.to_netcdf(folder / "result.nc", mode="w")
    result.to_zarr(folder / "result.zarr", mode="w", consolidated=False)
    computed = result.compute()
    for opened in (
        xr.load_dataset(folder / "result.nc"),
        xr.load_dataset(folder / "result.zarr", engine="zarr", consolidated=False),
    ):
        for name, variable in computed.data_vars.items():
            np.testing.assert_array_equal(opened[name], variable)
            assert opened[name].attrs.get("units") == variable.attrs.get("units")


@pytest.mark.parametrize("method", ONE_OF_EACH, ids=str)
def test_lazy_grids_with_undecoded_times(method, tmp_path):
    undecoded = method.name != "anomalies"  # It needs a calendar.
    grid = grid_of(method.column, undecoded).expand_dims(site=["a", "b", "c"], axis=1)
    own = grid.chunk(time=9, site=2).nr
    own = own if method.per_row or method.has_subjects else own.rolling(time=7, min_periods=5)
    assert_reopens(method.call(own, lambda name: grid_of(name, True), dim="time"), tmp_path)


@pytest.mark.parametrize("method", ONE_OF_EACH, ids=str)
def test_tables(method, tmp_path):
    table = FRAME.assign(arm=FRAME.arm.map(dict(enumerate("abc"))), key=FRAME.key.astype(str))
    lazy = dd.from_pandas(table, npartitions=3)
    expected = method.call(table.nr.groupby("key")[method.column], table.get)
    found = method.result(lazy.nr.groupby("key")[method.column], lambda name: lazy[name])
    found = found.summary().compute() if method.is_fit else found
    for k, result in enumerate((expected, found)):
        (result.to_frame() if result.ndim == 1 else result).to_parquet(tmp_path / str(k))
        np.testing.assert_allclose(
            pd.read_parquet(tmp_path / str(k)).astype(float),
            pd.DataFrame(expected, dtype=float),
            1e-6,
        )


def test_what_a_fit_gives_on_undecoded_times(tmp_path):
    grid = grid_of("position", undecoded=True).expand_dims(site=["a", "b"])
    fit = grid.nr.fit_line("time")
    assert fit.summary().slope.units == "K/months"
    for result in (
        *(fit.summary(), fit.params, fit.cov, fit.conf_int(), fit.residuals, fit.band()),
        fit.invert(2.0),
        grid.nr.mann_kendall("time"),
        grid.nr.savgol(5, deriv=1, dim="time"),
        grid.nr.covariance("time"),
        grid.time.nr.moments(),
    ):
        assert_reopens(result, tmp_path)


@pytest.mark.parametrize("levels", [[1, 2, 3], [0.5, 1.5, 2.5], pd.Categorical(list("xyz"))])
def test_levels_of_any_type_label_a_lazy_table(levels, tmp_path):
    table = FRAME.assign(arm=pd.Series(levels).take(FRAME.arm).array)
    dd.from_pandas(table, 3).nr.groupby("label").posthoc("value", between="arm").to_parquet(
        tmp_path
    )
    expected = table.nr.groupby("label").posthoc("value", between="arm")
    # Dask writes the levels of an index in any order.
    found = pd.read_parquet(tmp_path).reorder_levels(expected.index.names)
    assert found.index.tolist() == expected.index.tolist()


def test_results_keep_the_chunks_of_their_rows():
    days = xr.DataArray(np.arange(3653.0), dims="time").chunk(365)
    assert days.nr.savgol(31).chunks == days.chunks
    assert days.nr.rolling(time=31).moments()["mean"].chunks == days.chunks
