import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr


@pytest.fixture
def sst():
    coords = {"time": pd.date_range("2000", periods=30), "lat": [0.1, 0.2, 0.3], "depth": 5}
    values = np.random.default_rng(0).normal(size=(30, 3, 20))
    values[:, 0, 0] = np.nan
    array = xr.DataArray(values, coords, ("time", "lat", "lon"), "sst", {"units": "K"})
    return array.assign_coords(area=array.isel(time=0, drop=True) * 0 + 1)


@pytest.fixture
def index(sst):
    return sst.mean(["lat", "lon"]).rename("index").assign_attrs(units="m s-1")


def test_default_dimensions(sst, index):
    assert sst.nr.moments()["mean"] == pytest.approx(float(sst.mean()))
    xr.testing.assert_allclose(sst.nr.moments("time")["mean"], sst.mean("time"))
    xr.testing.assert_allclose(sst.nr.moments(["lon", "time"])["mean"], sst.mean(["lon", "time"]))
    for result in (sst.nr.pearson(index), index.nr.pearson(sst), sst.nr.pearson(index.to_series())):
        xr.testing.assert_allclose(result.r, xr.corr(sst, index, "time"))
    assert_allclose(sst.nr.pearson(index.values, dim="time").r, xr.corr(sst, index, "time"))
    assert sst.nr.ttest(sst[:9]).pvalue.ndim == 0
    with pytest.raises(ValueError, match="dim="):
        sst.nr.savgol(5)


def test_independent_samples_have_their_own_dimensions(sst, index):
    counts = index.nr.ttest(sst.rename(time="day"))[["n1", "n2"]]
    assert (counts.n1.item(), counts.n2.item()) == (30, 1770)
    with pytest.raises(ValueError, match="no dimension 'time'"):
        index.nr.ttest(sst.rename(time="day"), dim="time")


def test_all_pairs_run_along_what_the_variables_share(sst, index):
    pairs = xr.Dataset({"sst": sst, "index": index}).nr.pearson()
    assert_allclose(pairs.r.sel(variable="sst", variable2="index"), sst.nr.pearson(index).r)


def test_operands_are_joined_on_every_dimension(sst):
    other = (sst**3).isel(time=slice(None, 4, -1), lat=[2, 1])
    xr.testing.assert_allclose(sst.nr.pearson(other, dim="time").r, xr.corr(sst, other, "time"))
    assert sst.nr.ttest(other, dim="time").n2.values.tolist() == [[25] * 20] * 2


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda a: a.nr.moments(dim="tme"), ValueError, "Did you mean 'time'"),
        (lambda a: a.nr.moments("tme"), KeyError, "Did you mean 'time'"),
        (lambda a: a.nr.pearson(np.arange(30)), ValueError, "Pass dim="),
        (lambda a: a.nr.pearson(np.arange(9), dim="time"), ValueError, "length 9"),
        (lambda a: a.nr.pearson(a[..., :5], dim="time"), ValueError, "length 5 along 'lon'"),
        (lambda a: a.nr.pearson(xr.DataArray([1, 2], dims="z")), ValueError, "share no dimension"),
        (lambda a: a.nr.pearson(a.assign_coords(lat=a.lat.astype("f4"))), ValueError, "nearly"),
        (lambda a: a.rename(lat="r").nr.pearson("time"), ValueError, "rename"),
        (lambda a: a.rename(lon="n").nr.moments("time"), ValueError, "rename"),
    ],
)
def test_wrong_calls(sst, call, error, message):
    with pytest.raises(error, match=message):
        call(sst)


def test_attributes_survive_netcdf(sst, index, tmp_path):
    results = {
        "moments": sst.nr.groupby("time.season").moments(),
        "covariance": sst.nr.covariance(index),
        "pairs": xr.Dataset({"a": sst, "b": index}).nr.spearman(dim="time"),
        "resamples": index.nr.bootstrap(3, seed=0).histogram(),
    }
    assert results["moments"]["var"].attrs == {"long_name": "variance", "units": "K^2"}
    assert "units" not in results["moments"]["skew"].attrs
    assert results["covariance"].covariance.attrs["units"] == "K*(m s-1)"
    assert results["pairs"].r.dims == ("variable", "variable2", "lat", "lon")
    for name, result in results.items():
        result.to_netcdf(tmp_path / name)
        xr.testing.assert_identical(xr.load_dataset(tmp_path / name), result)


def test_a_dataset_stacks_variables_of_any_shape(sst, index):
    dataset = xr.Dataset({"sst": sst, "index": index, "label": ("lat", list("abc")), "w": sst.lat})
    whole = dataset.nr.moments()
    assert whole.n.to_series().to_dict() == {"sst": 1770, "index": 30, "w": 3}
    assert "units" not in whole["mean"].attrs
    along_time = dataset.nr.moments("time")
    assert along_time["variable"].values.tolist() == ["sst", "index"]
    assert along_time.n.dtype == np.int64
    assert_allclose(along_time["std"].sel(variable="index"), index.std(ddof=1))
    assert dataset.nr.pearson("index")["variable"].values.tolist() == ["sst"]


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize(
    "part",
    [{}, {"time": slice(1, None, 2)}, {"lon": slice(2, 19)}, {"time": slice(None, None, -1)}],
)
@pytest.mark.parametrize("method", ["pearson", "covariance"])
def test_the_time_first_route_equals_the_general_one(sst, index, dtype, part, method):
    sst, index = sst.astype(dtype), index.where(index.time.dt.day != 4)
    sst[:, 1, 3], sst[5, 1, 4], sst[:-2, 1, 5], sst[0, 1, 6] = 0.1, np.inf, np.nan, 1e9
    sst[:, 2, 3] += 1e6
    sst[:, 2, 4] = 3 * index + 1e-4 * sst[:, 2, 4]
    sst[:, 2, 5] *= 1e-170 if dtype == "f8" else 1e-30
    sst = sst.isel(part)
    time_last = sst.transpose(..., "time")
    time_last = time_last.copy(data=np.ascontiguousarray(time_last))
    results = []
    for grid in (sst, time_last):
        with pytest.warns(nr.DataWarning) as caught:
            results.append((getattr(grid.nr, method)(index), str(caught[0].message)))
    xr.testing.assert_allclose(results[0][0], results[1][0], rtol=1e-10, atol=0)
    assert results[0][1] == results[1][1]
