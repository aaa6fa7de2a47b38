"""Low-pass, high-pass and band-pass filters: each one's gain is measured against its formula."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nrstats_accessors as nr
import nrstats_accessors.dask
from tests.awkward import as_grid, awkward_table
from tests.laziness import lazily

METHODS = ["whittaker", "lanczos"]


def wave(period, rows):
    days = pd.date_range("1900", periods=rows, name="time", unit="s")
    return pd.Series(np.cos(2 * np.pi * np.arange(rows) / period + 1), days)


def gain(filtered, given):
    """By least squares, in the middle third."""
    inner = slice(len(given) // 3, -len(given) // 3)
    used = filtered[inner].notna() & given[inner].notna()
    return filtered[inner][used] @ given[inner][used] / (given[inner][used] ** 2).sum()


def butterworth(period, cutoff, order=4):
    return 1 / (1 + (np.sin(np.pi / period) / np.sin(np.pi / cutoff)) ** (2 * order))


def duchon(cutoff, window):
    k = np.arange(1, window // 2 + 1)
    n = k[-1] + 1
    side = np.sin(2 * np.pi * k / cutoff) / (np.pi * k) * np.sin(np.pi * k / n) / (np.pi * k / n)
    weights = np.concatenate([side[::-1], [2 / cutoff], side])
    return weights / weights.sum()


def lanczos(period, cutoff, window):
    return duchon(cutoff, window) @ np.cos(2 * np.pi * (np.arange(window) - window // 2) / period)


@pytest.mark.parametrize("order", [1, 2, 4, 6])
@pytest.mark.parametrize("cutoff", [2.5, 30, 3650])
@pytest.mark.parametrize("ratio", [0.85, 1, 2])
def test_whittakers_gain(ratio, cutoff, order):
    given = wave(ratio * cutoff, int(40 * max(cutoff, 10)))
    found = gain(given.nr.lowpass(cutoff, order=order, spacing=1), given)
    assert found == pytest.approx(butterworth(ratio * cutoff, cutoff, order), abs=1e-6)


@pytest.mark.parametrize("cutoff", [30, 3650])
@pytest.mark.parametrize("ratio", [0.6, 1, 2])
def test_lanczos_gain(ratio, cutoff):
    given, window = wave(ratio * cutoff, 7 * cutoff), 2 * cutoff + 1
    found = gain(given.nr.lowpass(cutoff, method="lanczos"), given)
    assert found == pytest.approx(lanczos(ratio * cutoff, cutoff, window), abs=1e-12)
    assert ratio != 1 or found == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize("period", [12, 20, 45, 100, 300])
def test_high_and_band_pass_gains(period):
    given = wave(period, 6000)
    for options, low in [
        ({}, lambda cutoff: butterworth(period, cutoff)),
        ({"method": "lanczos", "window": 301}, lambda cutoff: lanczos(period, cutoff, 301)),
    ]:
        assert gain(given.nr.highpass("20D", **options), given) == pytest.approx(
            1 - low(20), abs=1e-9
        )
        found = given.nr.bandpass(("20D", pd.Timedelta(days=100)), **options)
        assert gain(found, given) == pytest.approx(low(20) - low(100), abs=1e-9)


@pytest.mark.parametrize("cutoff", [90, 3650])
@pytest.mark.parametrize("ratio", [0.8, 1, 1.5])
@pytest.mark.parametrize("dropped", [False, True])
def test_whittakers_gain_with_gaps(dropped, ratio, cutoff):
    given = wave(ratio * cutoff, 24 * cutoff)
    given = given.mask(np.random.default_rng(0).random(len(given)) < 0.4)
    given = given.dropna() if dropped else given
    found = gain(given.nr.lowpass(cutoff), given)
    # Random gaps scatter a wave over all periods, and 2 / cutoff of those get through.
    leak = 0.4 / 0.6 * 2 / cutoff
    assert found == pytest.approx(butterworth(ratio * cutoff, cutoff), abs=0.02 + leak)


def test_lanczos_is_nan_without_a_full_window_whether_a_gap_has_rows_or_not():
    given = wave(17, 300)
    given.iloc[[100, 220, 221]] = np.nan
    wanted = np.r_[[np.nan] * 10, np.convolve(given, duchon(8, 21), "valid"), [np.nan] * 10]
    options = {"method": "lanczos", "window": 21}
    np.testing.assert_allclose(given.nr.lowpass(8, **options), wanted, atol=1e-14)
    found = given.dropna().nr.lowpass(8, **options)
    np.testing.assert_allclose(found, wanted[given.notna()], atol=1e-14)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_months_in_any_calendar(calendar, method):
    given = wave(60, 1500)
    time = xr.date_range("1850", periods=1500, freq="MS", calendar=calendar, use_cftime=True)
    found = xr.DataArray(given.values, {"time": time}).nr.lowpass(5, unit="years", method=method)
    assert gain(pd.Series(found.values, given.index), given) == pytest.approx(0.5, abs=0.01)


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("time_last", [False, True])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("clean", [False, True])
def test_grids_equal_their_series(clean, method, time_last):
    table = awkward_table(90)
    if clean:  # Such lanes share their rotations.
        table = pd.concat([table.dropna(axis=1), table.dropna(axis=1), table["empty"]], axis=1)
    found = as_grid(table, time_last).nr.bandpass((4, 12), method=method, dim="time")
    for cell, (name, series) in enumerate(table.items()):
        wanted = series.nr.bandpass((4, 12), method=method)
        noise = 1e-13 * np.nan_to_num(series.abs().max(), posinf=0)
        np.testing.assert_allclose(found.isel(cell=cell), wanted, 1e-9, noise, err_msg=name)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cells", [1, 20])
def test_a_constant_is_exact(cells, method):
    grid = xr.DataArray(np.full((60, cells), 0.1), dims=("time", "cell"))
    options = {"method": method, "dim": "time"}
    assert (grid.nr.lowpass(7, **options)[10:-10] == 0.1).all()
    assert (grid.nr.highpass(7, **options)[10:-10] == 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_stations_with_steps_of_their_own(method):
    parts = [wave(40, 400)[::step].to_frame("v").assign(site=step) for step in (1, 2, 3)]
    table = pd.concat(parts).reset_index()
    wanted = pd.concat([part.v.nr.lowpass("30D", method=method) for part in parts])
    options = {"x": "time", "method": method}
    np.testing.assert_allclose(table.nr.groupby("site").lowpass("30D", **options).v, wanted)
    lazy = dd.from_pandas(table, npartitions=2).nr.groupby("site")
    np.testing.assert_allclose(lazily(lambda: lazy.lowpass("30D", **options)).v, wanted)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("freq", ["D", "MS"])
def test_chunks_change_nothing(freq, method):
    grid = as_grid(awkward_table(200)[["plain", "offset"]])
    grid["time"] = pd.date_range("2000", periods=200, freq=freq)
    options = {"method": method, "dim": "time", "unit": "day" if freq == "D" else "month"}
    found = lazily(lambda: grid.chunk(time=30).nr.highpass(9, **options))
    xr.testing.assert_allclose(found, grid.nr.highpass(9, **options), atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_dates_in_any_order(method):
    given = wave(17, 200)
    found = given.sample(frac=1, random_state=0).nr.lowpass("9D", method=method)
    np.testing.assert_allclose(found.sort_index(), given.nr.lowpass("9D", method=method))


def test_fill():
    given = wave(40, 400)
    gappy = given.mask(np.arange(400) % 10 == 5)
    np.testing.assert_allclose(gappy.nr.lowpass(8, fill=True), given, atol=1e-3)
    assert gappy.nr.bandpass((8, 100), fill=True).notna().all()
    for found in (gappy.nr.lowpass(8), gappy.nr.highpass(8, fill=True)):
        assert found.isna().equals(gappy.isna())


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (wave(9, 400), {"period": 100, "window": 21}, "too short to halve"),
        (wave(9, 400).loc[lambda s: s.index.day_of_week < 5], {"period": 9}, "no window without"),
        (pd.Series(1.0, pd.Index(np.r_[:50, 49.5, 50:99], name="t")), {"period": 4}, "uneven"),
        (wave(9, 99).mask(np.arange(99) == 40, np.inf), {"period": 4}, "infinite"),
    ],
)
def test_lanczos_warnings(given, options, message):
    with pytest.warns(nr.DataWarning, match=message):
        given.nr.lowpass(method="lanczos", **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "period", "error", "message"),
    [
        ("lowpass", 1.5, ValueError, "shorter than two steps"),
        ("highpass", "36h", ValueError, "shorter than two steps"),
        ("bandpass", (0.01, 0.05), ValueError, "shorter than two steps"),
        ("bandpass", ("100D", "20D"), ValueError, r"\(shortest, longest\)"),
        ("bandpass", 20, TypeError, "two periods"),
        ("lowpass", (20, 100), TypeError, "must be a number"),
        ("lowpass", "10YS", ValueError, "vary in length"),
        ("lowpass", "30", ValueError, "fixed time span"),
    ],
)
def test_wrong_periods(name, period, error, message, method):
    with pytest.raises(error, match=message):
        getattr(wave(9, 400).nr, name)(period, method=method)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"window": 21}, TypeError, 'window is for method="lanczos"'),
        ({"method": "lanczos", "order": 2}, TypeError, "order is for"),
        ({"method": "lanczos", "fill": True}, TypeError, "fill is for"),
        ({"method": "lanczos", "weights": np.ones(400)}, TypeError, "weights is for"),
        ({"method": "lanczos", "window": 20}, ValueError, "odd"),
        ({"method": "lanczos", "window": 401}, ValueError, "only 400"),
        ({"x": np.arange(400)}, TypeError, "needs dates"),
    ],
)
def test_wrong_options(options, error, message):
    with pytest.raises(error, match=message):
        wave(9, 400).nr.lowpass("9D", **options)


def test_a_span_is_not_taken_for_rows():
    monthly = wave(9, 400).set_axis(pd.date_range("2000", periods=400, freq="MS"))
    with pytest.raises(TypeError, match="spacing with its unit"):
        monthly.nr.lowpass("730D", spacing=1)
    found = monthly.nr.lowpass("730.5D", spacing=1, unit="month")
    np.testing.assert_allclose(found, monthly.nr.lowpass(24, spacing=1))


@pytest.mark.parametrize("span", ["14D", "2W", "14 days", "336h", np.timedelta64(14, "D")])
def test_spellings_of_a_span(span):
    given = wave(9, 100)
    np.testing.assert_allclose(given.nr.whittaker(period=span), given.nr.whittaker(period=14))
