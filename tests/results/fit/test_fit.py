"""The members of a Fit: labels, selection, printing and pickling."""

import pickle
import pickletools
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr
from nrstats_accessors.results.fit.report import rounded_together
from tests.methods import example_frame

FRAME = example_frame()[["value", "count", "other", "position", "sigma", "key"]]
GRID = xr.DataArray(
    np.random.default_rng(0).normal(size=(48, 2, 3)) + np.arange(48)[:, None, None] / 10,
    {"time": FRAME.index, "lat": [10, 20], "lon": [1.0, 2.0, 3.0]},
    name="sst",
    attrs={"units": "K"},
)


def growth(x, height, rate):
    return height * np.exp(rate * x)


def test_labels_on_pandas():
    one = FRAME.nr.fit_line("other", "value")
    assert isinstance(one.summary(), nr.Result) and isinstance(one.n, int) and one.converged is True
    assert one.cov.shape == one.corr.shape == (2, 2)
    assert not one.cov_systematic.any(axis=None) and one.cov_random.equals(one.cov)
    pd.testing.assert_series_equal(one.residuals, FRAME.value - one.fitted)
    pd.testing.assert_series_equal(one.predict(FRAME.other), one.fitted)

    columns = FRAME[["value", "count"]].nr.fit_line()
    assert list(columns.params.index) == ["value", "count"]
    pd.testing.assert_frame_equal(columns.predict(FRAME.index), columns.fitted)
    pd.testing.assert_frame_equal(columns.band(FRAME.index), columns.band())
    pd.testing.assert_frame_equal(columns.cov.loc["count"], FRAME["count"].nr.fit_line().cov)


@pytest.mark.parametrize("options", [{}, {"sigma": "sigma"}, {"loss": "huber"}], ids=str)
def test_each_group_is_its_own_fit(options):
    def fit_of(accessor):
        return accessor.fit_curve(growth, "other", "value", **options)

    fits = fit_of(FRAME.nr.groupby("key"))
    for key, rows in FRAME.groupby("key"):
        alone = fit_of(rows.nr)
        for fit in (fits.sel(key), fits.sel(key=key), fits.isel(key)):
            assert repr(fit) == repr(alone)
            pd.testing.assert_series_equal(fit.pulls, alone.pulls, atol=1e-5)
        assert_allclose(fits.pulls[rows.index], alone.pulls, atol=1e-5)
        assert_allclose(fits.predict([0, 1]).loc[key], alone.predict([0, 1]), rtol=1e-6)
        assert_allclose(fits.band([0, 1]).loc[key], alone.band([0, 1]), rtol=1e-5)
        assert_allclose(fits.band(1).loc[key], alone.band(1), rtol=1e-5)


def test_selecting_a_column_in_a_group():
    fits = FRAME[["value", "count", "key"]].nr.groupby("key").fit_line()
    assert_allclose(fits.sel((1, "count")).params, fits.params.loc[1, "count"])
    assert fits.sel((1, "count")).residuals.name == "count"
    with pytest.raises(KeyError, match="one problem, not 2"):
        fits.sel(1)
    with pytest.raises(TypeError, match="single problem"):
        fits.isel(0).sel(0)


def test_rows_of_windows_and_resamples():
    y = FRAME["position"]
    rolling = y.nr.rolling(9, center=True).fit_poly(degree=2)
    assert_allclose(rolling.fitted[4:-4], y.nr.savgol(9, 2)[4:-4])
    assert rolling.fitted[:4].isna().all()
    resampled = y.nr.bootstrap(5, seed=1).fit_line()
    with pytest.raises(TypeError, match="many bootstrap samples"):
        _ = resampled.fitted
    assert (resampled.sel(3).residuals ** 2).sum() == pytest.approx(resampled.chi2[3])


def test_labels_on_xarray(tmp_path):
    fit = GRID.nr.fit_line("time", unit="year")
    assert fit.params.dims == ("lat", "lon", "param") and fit.cov.dims[2:] == ("param", "param2")
    summary = fit.summary()
    assert (summary.slope.units, summary.unit) == ("K/year", "year")
    summary.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_allclose(fit.predict(GRID.time), fit.fitted)
    xr.testing.assert_allclose(fit.fitted + fit.residuals, GRID)
    xr.testing.assert_allclose(fit.band(["2020-01-03"]), fit.band().isel(time=[2]))
    assert_allclose(fit.predict("2020-01-03"), fit.fitted[2])

    cell, alone = fit.sel(lat=19, lon=2, method="nearest"), GRID[:, 1, 1].nr.fit_line(unit="year")
    xr.testing.assert_allclose(cell.summary(), alone.summary())
    xr.testing.assert_allclose(cell.residuals, alone.residuals)
    with pytest.raises(KeyError, match="Also choose along 'lon'"):
        fit.sel(lat=10)


def test_x_may_differ_between_cells():
    x = GRID.shift(time=1)
    fit = GRID.nr.fit_line(x, dim="time")
    xr.testing.assert_allclose(fit.predict(x), fit.fitted)


def test_views_on_xarray():
    monthly = GRID.nr.groupby("time.month").fit_line()
    february = GRID[31:, 0, 0].nr.fit_line(origin="2020-01-01")
    assert_allclose(monthly.sel(month=2, lat=10, lon=1).residuals, february.residuals)
    assert_allclose(monthly.residuals[31:, 0, 0], february.residuals)
    rolling = GRID.nr.rolling(time=17).fit_line()
    assert_allclose(rolling.fitted[-1, 0, 0], february.fitted[-1])
    xr.testing.assert_allclose(rolling.predict(GRID.time), rolling.fitted)
    assert rolling.predict(["2021-01-01"]).dims == ("new_time", "time", "lat", "lon")


def test_settings_per_problem():
    x = np.linspace(0, 100, 200)
    centers = xr.DataArray([20.0, 50, 80], {"cell": list("abc")})
    y = np.exp(-((xr.DataArray(x, {"x": x}) - centers) ** 2))

    def peak(x, center, width=1.5):
        return np.exp(-(((x - center) / width) ** 2))

    fit = y.nr.fit_curve(peak, "x", p0={"center": centers[::-1] + 0.5})
    assert_allclose(fit.params, np.c_[centers, np.ones(3)])
    assert_allclose(y.nr.fit_curve(peak, "x", p0=fit).params, fit.params)
    table = y.to_pandas().nr.fit_curve(peak, fixed={"center": centers.to_series()})
    assert_allclose(table.params, fit.params)


def test_a_parameter_named_like_a_field():
    summary = FRAME.nr.fit_curve(lambda x, n, q: n + q * x, "other", "value").summary()
    assert {"param_n", "param_q_stderr", "n", "q"} <= set(summary.index)


def test_a_fit_is_immutable():
    frame, grid = FRAME.copy(), GRID.copy()
    for fit in (frame.nr.fit_line("other", "value"), grid.nr.fit_line("time")):
        before = np.array(fit.residuals), np.array(fit.params)
        frame.iloc[:, 0], grid[:] = 0, 0
        params = fit.params
        params[:] = 0
        assert_allclose(fit.residuals, before[0])
        assert_allclose(fit.params, before[1])
        with pytest.raises(AttributeError, match="cannot be changed"):
            fit.params = 1


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((1.23456, 0.0996), ["1.23", "0.10"]),
        ((12345.6, 234), ["12350", "230"]),
        ((-1e-4, 0.5), ["0.00", "0.50"]),
        ((6.02214e23, 1.2e20), ["6.0221e+23", "0.0012e+23"]),
        ((2.0, np.inf), ["2", "inf"]),
        ((np.nan, np.nan), ["NaN", "NaN"]),
    ],
)
def test_values_are_rounded_to_their_errors(numbers, text):
    assert rounded_together(*numbers) == text


def test_the_report_says_when_q_is_suspect():
    assert "understated" in repr(FRAME.nr.fit_line("other", "value", sigma=0.1))
    assert "overstated" in repr(FRAME.nr.fit_line("other", "value", sigma=10))
    assert "Warning" not in repr(FRAME.nr.fit_line("other", "value", sigma=1))


FITS = {
    "line": lambda: FRAME.nr.fit_line(y="value", sigma=1),
    "groups": lambda: FRAME.nr.groupby("key").fit_curve(growth, "other", "value", loss="huber"),
    "windows": lambda: GRID.nr.rolling(time=20).fit_poly(degree=2, prior={"c2": (0, 1)}),
    "resamples": lambda: FRAME.nr.bootstrap(3).fit_poly(
        "other", "value", degree=1, basis="legendre"
    ),
    "harmonics": lambda: GRID.nr.fit_linear("time", basis=nr.harmonics(7, 2)),
    "ready": lambda: FRAME.nr.fit_curve(nr.models.power_law, "position", "position", sigma=1),
    "lambda": lambda: FRAME.nr.fit_curve(lambda x, a: a * x, "other", "value"),
    "calibrated": lambda: FRAME.nr.fit_line(
        "other", "count", transform=np.log, calibration=nr.Calibration(np.add, [1], [[0.1]])
    ),
}


@pytest.mark.parametrize("make", FITS.values(), ids=FITS)
def test_pickles(make):
    fit = make()
    stored = pickle.dumps(fit)
    again = pickle.loads(pickle.dumps(pickle.loads(stored)))
    x = FRAME.index[:2] if fit.unit else [0.5, 1]
    assert repr(again) == repr(fit)
    assert again.summary().equals(fit.summary()) and again.band(x).equals(fit.band(x))
    texts = {text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)}
    assert {text for text in texts if "nrstats" in text} == {"nrstats_accessors"}


def test_a_lambda_without_cloudpickle_keeps_its_numbers(monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    fit = FITS["lambda"]()
    with pytest.warns(nr.DataWarning, match="without the function"):
        again = pickle.loads(pickle.dumps(fit))
    assert again.summary().equals(fit.summary())
    with pytest.raises(RuntimeError, match="cloudpickle"):
        again.predict(1)


def test_format_1_still_opens():
    """The file was written under the oldest supported pandas and xarray. Never write it again."""
    fits = pickle.loads((Path(__file__).parents[1] / "stored" / "format_1.pickle").read_bytes())
    assert_allclose(fits["groups"].predict(10), [21, -5])
    assert_allclose(fits["groups"].sel(1).residuals, 0, atol=1e-12)
    assert_allclose(fits["grid"].predict("2020-01-11"), 3 * np.exp(-5) + 1)
    with pytest.warns(nr.DataWarning, match="poorly known"):
        assert_allclose(fits["grid"].conf_int().to_dataarray().mean("variable"), [[3, 2, 1]])


def test_a_newer_format_is_refused():
    state = FITS["line"]().__getstate__()
    assert state["format"] == 4
    with pytest.raises(ValueError, match=r"format 5.*Upgrade"):
        nr.Fit.__new__(nr.Fit).__setstate__(state | {"format": 5})


def test_a_grid_is_fitted_in_blocks_whatever_the_threads():
    t = np.linspace(0, 1, 100)
    noise = np.random.default_rng(0).normal(0, 0.1, (100, 30_000))
    grid = xr.DataArray(noise + growth(t, 2, 1)[:, None], {"t": t}, ["t", "cell"])
    with nr.set_options(threads=2):
        some = grid[:, :2000].nr.fit_curve(growth, "t")
    with nr.set_options(threads=1):
        assert grid[:, :2000].nr.fit_curve(growth, "t").params.equals(some.params)
        tracemalloc.start()
        fit = grid.nr.fit_curve(growth, "t")
        result, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert fit.converged.all() and peak - result < 0.5 * grid.nbytes
