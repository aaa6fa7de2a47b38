import math

import cftime
import mpmath
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

import nrstats_accessors as nr


def polyfit_each_window(y, x, sigma, left, right, order, deriv=0, fill=False):
    out = np.full(y.size, np.nan)
    for row in range(y.size):
        start = (
            max(row - left, 0) if right == 0 else np.clip(row - left, 0, y.size - left - right - 1)
        )
        window = np.arange(start, row + 1 if right == 0 else start + left + right + 1)
        window = window[~np.isnan(y[window])]
        if window.size > order and (fill or not np.isnan(y[row])):
            fit = np.polyfit(x[window] - x[row], y[window], order, w=1 / sigma[window])
            out[row] = fit[order - deriv] * math.factorial(deriv)
    return out


@pytest.mark.parametrize(("edges", "mode"), [("fit", "interp"), ("mirror",) * 2, ("wrap",) * 2])
@pytest.mark.parametrize(
    ("window", "order", "deriv"), [(1, 0, 0), (5, 0, 0), (9, 3, 1), (33, 4, 2)]
)
@pytest.mark.parametrize("shape", [(1500,), (70, 40), (2, 70, 3, 20), (5, 70)])
def test_equals_scipy_on_clean_even_data(edges, mode, window, order, deriv, shape):
    axis = int(np.argmax(shape))
    array = xr.DataArray(np.random.default_rng(0).normal(size=shape))
    dim = array.dims[axis]
    expected = signal.savgol_filter(array.values, window, order, deriv, 0.1, axis, mode)
    options = {"deriv": deriv, "edges": edges, "dim": dim}
    assert_allclose(array.nr.savgol(window, order, spacing=0.1, **options), expected, atol=1e-9)
    array[dim] = 0.1 * np.arange(shape[axis])
    assert_allclose(array.nr.savgol(window, order, **options), expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("sides", [(6, 6), (9, 2), (10, 0), (0, 10)])
@pytest.mark.parametrize("positions", ["even", "irregular", "descending", "one hole"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("deriv", "fill"), [(0, False), (0, True), (1, True), (2, False)])
def test_equals_polyfit_in_each_window(sides, positions, weighted, deriv, fill):
    rng = np.random.default_rng(1)
    steps = {
        "even": np.full(80, 0.5),
        "irregular": rng.uniform(0.2, 1, 80),
        "descending": -rng.uniform(0.2, 1, 80),
        "one hole": np.where(np.arange(80) == 30, 2, 0.5),
    }
    x = np.cumsum(steps[positions])
    sigma = rng.uniform(0.5, 2, 80) if weighted else np.ones(80)
    values = rng.normal(size=(80, 300))
    values[:, 1] = np.nan
    values[rng.random(80) < 0.1, 2] = values[rng.random(80) < 0.5, 3] = np.nan
    grid = xr.DataArray(values, {"x": x}, ("x", "cell"))
    options = {"deriv": deriv, "fill": fill, "sigma": sigma if weighted else None, "dim": "x"}
    smooth = grid.nr.savgol(sides, 3, **options)
    for cell in (0, 1, 2, 3, 299):
        expected = polyfit_each_window(values[:, cell], x, sigma, *sides, 3, deriv, fill)
        assert_allclose(smooth[:, cell], expected, rtol=1e-9, atol=1e-10)
        assert_allclose(grid[:, cell].nr.savgol(sides, 3, **options), expected, 1e-9, 1e-10)


@pytest.mark.parametrize(("window", "order"), [(11, 10), (501, 6), (30_001, 10)])
@pytest.mark.parametrize("even", [True, False])
def test_reproduces_polynomials(window, order, even):
    rng = np.random.default_rng(2)
    x = np.linspace(-1, 1, window + 60)
    x += 0 if even else rng.uniform(0, 1 / x.size, x.size)
    polynomial = np.polynomial.Legendre(rng.normal(size=order + 1))
    series = pd.Series(polynomial(x), x)
    assert_allclose(series.nr.savgol(window, order), series, atol=1e-9)
    assert_allclose(series.nr.savgol(window, order, deriv=1), polynomial.deriv()(x), atol=1e-9)


def test_keeps_its_digits_across_a_long_outage():
    x = np.r_[np.arange(14.0), 1e4]
    y = np.random.default_rng(3).normal(size=15)
    with mpmath.workdps(100):
        design = mpmath.matrix([[mpmath.mpf(v) ** k for k in range(7)] for v in x])
        expected = [float(v) for v in design * mpmath.lu_solve(design, mpmath.matrix(y))]
    assert_allclose(pd.Series(y, x).nr.savgol(15, 6), expected, atol=1e-10)


@pytest.mark.parametrize("cells", [1, 40])
@pytest.mark.parametrize("later", [5.0, np.nan, np.inf])
@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
def test_causal_window_ignores_later_points(cells, later):
    grid = xr.DataArray(np.random.default_rng(4).normal(size=(60, cells)), dims=("t", "cell"))
    before = grid.nr.savgol((20, 0), dim="t")
    assert before[:2].isnull().all()
    for row in (5, 40):
        after = grid.where(grid.t < row, later).nr.savgol((20, 0), dim="t")
        assert_allclose(after[:row], before[:row], atol=1e-13)


def test_nan_edges():
    for cells in (1, 40):
        smooth = xr.DataArray(np.ones((9, cells))).nr.savgol((3, 1), edges="nan", dim="dim_0")
        assert_allclose(smooth[:, 0], [np.nan] * 3 + [1] * 5 + [np.nan])


def test_infinity_spoils_only_its_windows():
    series = pd.Series(np.where(np.arange(20) == 10, np.inf, 1))
    with pytest.warns(nr.DataWarning, match="infinite"):
        smooth = series.nr.savgol(5)
    assert_allclose(smooth, np.where(abs(np.arange(20) - 10) <= 2, np.nan, 1))


def test_missing_positions_and_repeated_ones():
    x = np.array([0, 1, 1, np.nan, 2, 3, 3, 3, 3, 3])
    with pytest.warns(nr.DataWarning, match="too few points in a window"):
        smooth = pd.Series(np.nan_to_num(2 * x)).nr.savgol(5, 1, x=x, fill=True)
    assert_allclose(smooth, [0, 2, 2, np.nan, 4, 6, 6, np.nan, np.nan, np.nan], atol=1e-14)


@pytest.mark.parametrize(
    ("time", "days_per_year"),
    [
        (pd.date_range("2020-02-25", periods=9), 365.25),
        ([cftime.Datetime360Day(2020, 2, 22 + day) for day in range(9)], 360),
    ],
)
def test_derivatives_are_in_real_units(time, days_per_year):
    array = xr.DataArray(2.0 * np.arange(9), {"time": time}, attrs={"units": "K", "source": "buoy"})
    rate = array.nr.savgol(5, deriv=1, unit="year")
    assert_allclose(rate, 2 * days_per_year)
    assert rate.attrs == {"units": "K/year", "source": "buoy"}
    assert array.nr.savgol(5, deriv=2, spacing=2).attrs["units"] == "K/day^2"


def test_result_is_like_the_input():
    values = np.arange(9.0)
    frame = pd.DataFrame({"a": values.astype("f4"), "note": "text", "b": values.astype(int)})
    frame.index, frame.attrs = [8, 3, 5, 1, 0, 2, 4, 7, 6], {"source": "buoy"}
    smooth = frame.nr.savgol(5)
    pd.testing.assert_frame_equal(smooth, frame.astype({"b": float}), atol=1e-6)
    assert smooth.attrs == frame.attrs
    pd.testing.assert_series_equal(frame.a.nr.savgol(5), frame.a, atol=1e-6)

    grid = xr.DataArray(np.ones((9, 20), "f4"), {"t": values}, ("t", "cell"), "g", {"units": "K"})
    dataset = xr.Dataset({"g": grid, "area": ("cell", np.arange(20))}, attrs={"source": "buoy"})
    smooth = dataset.nr.savgol(5, dim="t")
    xr.testing.assert_identical(smooth, dataset)
    assert smooth.g.dtype == np.float32


def test_a_short_group_gives_nan_and_one_warning():
    frame = pd.DataFrame({"key": [0, 1] * 3 + [0, 0, None], "y": np.arange(9.0)})
    with pytest.warns(nr.DataWarning, match="fewer rows than the window in 1 of 2") as caught:
        smooth = frame.nr.groupby("key").savgol(5, 4)
    assert len(caught) == 1
    pd.testing.assert_frame_equal(smooth, frame[["y"]].where(frame.key == 0), atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((4, 1), {}, ValueError, r"\(left, right\)"),
        ((3, 3), {}, ValueError, "cannot hold order=3"),
        ((11,), {}, ValueError, "only 9"),
        ((5.0,), {}, TypeError, "window must be an integer"),
        ((5,), {"deriv": 3}, ValueError, "deriv=3"),
        ((5,), {"x": [0, 1, 2, 4, 3, 5, 6, 7, 8]}, ValueError, "out of order"),
        ((5,), {"x": range(9), "spacing": 1}, TypeError, "not both"),
        ((5,), {"sigma": [0] * 9}, ValueError, "sigma must be positive"),
        ((5,), {"unit": "year"}, TypeError, "needs dates"),
        (((4, 0),), {"edges": "wrap"}, ValueError, "causal"),
        (((4, 0),), {"edges": "mirror"}, ValueError, "causal"),
    ],
)
def test_wrong_calls(arguments, options, error, message):
    with pytest.raises(error, match=message):
        pd.Series(np.arange(9.0)).nr.savgol(*arguments, **options)


class TestKnownCases:
    @pytest.mark.parametrize(
        ("sides", "weights"),
        [
            ((2, 2), [-0.086, 0.343, 0.486, 0.343, -0.086]),
            ((3, 1), [-0.143, 0.171, 0.343, 0.371, 0.257]),
            ((4, 0), [0.086, -0.143, -0.086, 0.257, 0.886]),
        ],
    )
    def test_weights(self, sides, weights):
        coefficients = nr.savgol_coefficients(sides, 2)
        assert_allclose(coefficients, weights, atol=5e-4)
        assert coefficients.index.tolist() == list(range(-sides[0], sides[1] + 1))

    def test_wide_windows(self):
        assert nr.savgol_coefficients(501, 6).sum() == pytest.approx(1, abs=1e-13)

    def test_gap_near_the_edge(self):
        line = pd.Series(np.arange(9.0))
        gappy = line.mask(line == 1)
        assert_allclose(gappy.nr.savgol(5, 2), gappy, atol=1e-13)
        assert_allclose(gappy.nr.savgol(5, 2, fill=True), line, atol=1e-13)

    def test_irregular_positions(self):
        x = np.array([0, 1, 2, 3, 5, 8, 12])
        assert_allclose(pd.Series(2 * x).nr.savgol(5, 2, deriv=1, x=x), 2, 1e-13)


@pytest.mark.parametrize("deriv", [0, 1])
@pytest.mark.parametrize("padding", [0, 200])
def test_filling_that_magnifies_the_noise(deriv, padding):
    values = np.pad([0.2] * 6 + [np.nan] * 8 + [0.6, 0.3] + [0.7] * 6, padding)
    for data in (pd.Series(values), xr.DataArray(np.c_[values, values], dims=("t", "cell"))):
        options = {"deriv": deriv} | ({"dim": "t"} if data.ndim > 1 else {})
        with pytest.warns(nr.DataWarning, match="magnify the noise"):
            data.nr.savgol(11, 2, fill=True, **options)
        assert np.isfinite(data.nr.savgol(21, 1, fill=True, **options)).all()


def test_counting_rows_of_an_index_that_looks_like_positions():
    spectrum = pd.Series(np.arange(9.0), range(400, 490, 10))
    with pytest.warns(nr.DataWarning, match="has no name, so rows were counted"):
        np.testing.assert_allclose(spectrum.nr.savgol(5, 2, deriv=1), 1)
    with pytest.warns(nr.DataWarning, match="rows were counted"):
        spectrum.to_frame().nr.kalman(sigma=1, drift=1, order=1)
    np.testing.assert_allclose(spectrum.rename_axis("nm").nr.savgol(5, 2, deriv=1), 0.1)
    for quiet in (spectrum.nr.savgol(5, 2), spectrum.nr.savgol(5, 2, deriv=1, spacing=1)):
        assert quiet.notna().all()


def test_a_point_of_no_weight_is_left_out():
    values, sigma = pd.Series([1.0, 2, 3, 50]), [1, 1, 1, np.inf]
    assert values.nr.weighted_mean(sigma=sigma)[["n", "mean"]].tolist() == [3, 2]
    assert values.nr.rolling(3, min_periods=2).weighted_mean(sigma=sigma)["mean"][3] == 2.5
    missing = values.where(values < 9).nr.kalman(sigma=1, drift=1)
    pd.testing.assert_frame_equal(values.nr.kalman(sigma=sigma, drift=1), missing)


@pytest.mark.parametrize("edges", ["fit", "nan", "mirror", "wrap"])
@pytest.mark.filterwarnings("ignore:.*filled values that magnify")
def test_min_periods_blanks_sparse_windows_silently(edges):
    rng = np.random.default_rng(0)
    series = pd.Series(rng.normal(size=200)).where(rng.random(200) > 0.5)
    mode = "wrap" if edges == "wrap" else "reflect"
    counts = np.convolve(np.pad(series.notna(), 3, mode), np.ones(7), "valid")
    if edges == "fit":
        counts = np.pad(counts[3:-3], 3, "edge")
    with pytest.warns(nr.DataWarning, match="too few points in a window"):
        unlimited = series.nr.savgol(7, 2, fill=True, edges=edges)
    limited = series.nr.savgol(7, 2, fill=True, edges=edges, min_periods=5)
    pd.testing.assert_series_equal(limited, unlimited.where(counts >= 5))


def test_min_periods_on_a_grid_counts_what_a_series_does():
    grid = xr.DataArray(np.random.default_rng(0).normal(size=(30, 16)), dims=("t", "cell"))
    grid[12, 0] = np.nan
    sigma = np.where(np.arange(30) == 20, np.inf, 1.0)
    usable = (grid.notnull() & (sigma < np.inf)[:, None]).to_pandas()
    smooth = grid.nr.savgol((4, 0), 1, sigma=sigma, min_periods=5, dim="t")
    unlimited = grid.nr.savgol((4, 0), 1, sigma=sigma, dim="t")
    np.testing.assert_allclose(smooth, unlimited.where(usable.rolling(5).sum().values == 5))
    with pytest.raises(ValueError, match="more than the window's 5"):
        grid.nr.savgol(5, min_periods=6, dim="t")
