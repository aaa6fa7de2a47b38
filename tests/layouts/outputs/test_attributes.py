"""What filters keep, what derivatives drop, and what bounds variables are."""

import warnings

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors  # noqa: F401

KELVIN = {
    "units": "K",
    "standard_name": "air_temperature",
    "valid_range": [200.0, 350.0],
    "actual_range": [270.0, 290.0],
    "source": "model",
}


@pytest.fixture
def climate():
    rng, lat = np.random.default_rng(0), np.arange(5.0)
    coords = {"time": pd.date_range("2030", periods=12), "lat": ("lat", lat, {"bounds": "edges"})}
    return xr.Dataset(
        {
            "tas": (("time", "lat"), 280 + rng.normal(size=(12, 5)), KELVIN),
            "pr": (("time", "lat"), rng.random((12, 5)), {"units": "mm"}),
            "edges": (("lat", "nv"), np.c_[lat**2, (lat + 1) ** 2]),
            "time_bnds": (("time", "nv"), rng.random((12, 2))),
        },
        coords,
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda d: d.nr.pearson(),
        lambda d: d.nr.moments(...),
        lambda d: d.nr.rolling(lat=3).ttest(),
        lambda d: d.nr.fit_line("lat").summary(),
        lambda d: d.nr.kalman(sigma=1, drift=1, dim="time"),
    ],
)
def test_bounds_are_not_data(climate, call):
    xr.testing.assert_identical(call(climate), call(climate[["tas", "pr"]]))


def test_filters_pass_bounds_through(climate):
    xr.testing.assert_identical(climate.nr.savgol(3, 0, dim="lat").edges, climate.edges)
    assert climate.nr.moments("edges").n == 10


def test_a_filter_keeps_what_stays_true(climate):
    kept = {name: value for name, value in KELVIN.items() if name != "actual_range"}
    assert climate.tas.nr.savgol(5, dim="time").attrs == kept
    climate.tas.encoding["scale_factor"] = 0.01
    assert "valid_range" not in climate.nr.savgol(5, dim="time").tas.attrs
    assert climate.tas.attrs == KELVIN


def test_detrended_values_keep_what_stays_true(climate, tmp_path):
    anomalies = climate.nr.detrend("time")
    assert anomalies.tas.attrs == {
        "units": "K",
        "source": "model",
        "long_name": "anomaly of air_temperature",
    }
    anomalies.to_netcdf(tmp_path / "anomalies.nc")
    with netCDF4.Dataset(tmp_path / "anomalies.nc") as stored:
        assert_allclose(stored["tas"][:].filled(np.nan), anomalies.tas)
    same_level = climate.tas.nr.detrend("time", keep_mean=True)
    assert same_level.attrs.keys() == {"units", "standard_name", "source"}
    assert climate.tas.attrs == KELVIN


def test_a_derivative_is_read_back_whole(climate, tmp_path):
    slopes = climate.nr.savgol(5, deriv=1, dim="time")
    assert slopes.tas.attrs == {
        "source": "model",
        "long_name": "derivative of air_temperature",
        "units": "K/day",
    }
    slopes.to_netcdf(tmp_path / "slopes.nc")
    with netCDF4.Dataset(tmp_path / "slopes.nc") as stored:
        assert_allclose(stored["tas"][:].filled(np.nan), slopes.tas)


@pytest.mark.parametrize(("units", "read"), [(1, "1"), (np.float32(0.001), "0.001"), (b"K", "K")])
def test_units_of_any_type(climate, units, read):
    tas = climate.tas.assign_attrs(units=units)
    assert tas.nr.moments()["mean"].units == read
    assert tas.nr.fit_line("time").summary().slope.units.endswith("/day")
    assert tas.to_dataset().nr.savgol(5, deriv=1, dim="time").tas.units.endswith("/day")


def test_a_table_may_map_its_columns_to_units():
    table = pd.DataFrame({"v": [1.0, 2, 4, 9], "w": 1.0}, pd.date_range("2030", periods=4))
    table.attrs["units"] = {"v": "m"}
    assert table.nr.savgol(3, 1).attrs == table.attrs
    assert table.nr.savgol(3, 1, deriv=1).attrs == {"units": {"v": "m/day"}}
    assert table.v.nr.savgol(3, 1, deriv=1).attrs == {"units": {"v": "m/day"}}
    assert table.v.nr.fit_line().n == 4


def test_variables_keep_their_own_units(climate):
    for result in (climate.nr.moments("time"), climate.nr.fit_line("time").summary()):
        assert result.variable_units.values.tolist() == ["K", "mm"]
        assert not any("units" in field.attrs for field in result.values())
    assert "variable_units" not in climate[["tas"]].nr.moments("time").coords


def test_a_grid_mapping_and_averaged_bounds_change_nothing(climate):
    mapped = climate[["tas"]].assign(crs=0)
    assert mapped.nr.fit_line("time").summary().slope.units == "K/day"
    averaged = climate.rename(edges="bounds_lat").mean("lat")
    assert averaged.nr.moments()["variable"].values.tolist() == ["tas", "pr"]


@pytest.mark.parametrize(
    ("ours", "theirs", "differ"),
    [
        ("K", "degC", True),
        ("K", "mK", True),
        ("hPa", "Pa", True),
        ("mm day-1", "m day-1", True),
        ("K", "kelvin", False),
        ("degrees_C", "°C", False),
        ("m s-1", "m/s", False),
        ("min", "minutes", False),
    ],
)
def test_samples_in_different_units(climate, ours, theirs, differ):
    first, second = climate.tas.assign_attrs(units=ours), climate.pr.assign_attrs(units=theirs)
    for call in (lambda: first.nr.ttest(second), lambda: first.nr.weighted_mean(sigma=second)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            call()
        assert ["nothing was converted" in str(w.message) for w in caught] == [True] * differ


@pytest.mark.parametrize(("spacing", "units"), [(5, "K/m"), (1, None)])
def test_a_spacing_has_the_coordinates_units_only_if_it_is_their_step(spacing, units):
    depth = xr.Variable("depth", 5.0 * np.arange(20), {"units": "m"})
    profile = xr.DataArray(np.arange(20.0), {"depth": depth}, "depth", attrs={"units": "K"})
    assert profile.nr.savgol(5, 2, deriv=1, spacing=spacing).attrs.get("units") == units


def test_adjusted_pvalues_say_so():
    grid = xr.DataArray(np.random.default_rng(0).normal(size=(20, 3)), dims=("time", "site"))
    pvalues = grid.nr.ttest(dim="time").pvalue
    assert pvalues.nr.adjust_pvalues().long_name == "adjusted p-value"
    assert pvalues.long_name == "p-value"


@pytest.mark.parametrize(
    "call",
    [
        lambda data: data.nr.savgol(3, 1),
        lambda data: data.nr.detrend(),
        lambda data: data.nr.adjust_pvalues(),
    ],
)
def test_nested_attributes_are_not_shared_with_the_input(call):
    series = pd.Series([0.1, 0.3, 0.2, 0.4], name="p").rename_axis("t")
    array = xr.DataArray(series)
    for data in (series, series.to_frame(), array, array.to_dataset()):
        owners = [data, *([data.t] if hasattr(data, "coords") else [])]
        for owner in owners:
            owner.attrs["history"] = {"steps": ["read"]}
        result = call(data)
        for owner in (result, *([result.t] if hasattr(data, "coords") else [])):
            owner.attrs["history"]["steps"].append("changed")
        assert all(owner.attrs["history"] == {"steps": ["read"]} for owner in owners)
