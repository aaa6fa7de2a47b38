"""Rounding must not turn a constant, or an exact polynomial, into something with a trend."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose, assert_array_equal

ROWS, CELLS = 60, 20
YEARS = 1990 + np.arange(ROWS) / 12
UNEVEN = xr.DataArray(np.random.default_rng(0).uniform(0.5, 1.5, ROWS), dims="time")


def grid_of(values, dtype):
    """With whole cells, gappy ones, and an empty one."""
    values = np.broadcast_to(values, (ROWS, CELLS)).astype(dtype, order="C")
    values[::7, 1::2] = values[:, 4] = np.nan
    return xr.DataArray(values, {"time": YEARS}, ("time", "cell"))


def on_every_route(grid, method, **options):
    """Each result, with the part of the grid that it is of."""
    time_last = grid.T.copy(data=grid.values.T.copy())
    halves = xr.DataArray(np.arange(ROWS) // 30, dims="time", name="half")
    for part in (grid, time_last, grid[:, 0], grid[:, 1], grid[:, :3], grid.chunk(time=30)):
        yield part, getattr(part.nr, method)(dim="time", **options)
    for part in (grid, time_last):
        yield part, getattr(part.nr.groupby(halves), method)(**options)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("savgol", {"window": 9}),
        ("savgol", {"window": 9, "fill": True, "edges": "mirror", "spacing": 1}),
        ("savgol", {"window": 9, "deriv": 1}),
        ("savgol", {"window": 11, "order": 3, "deriv": 2, "x": UNEVEN.cumsum(), "fill": True}),
        ("savgol", {"window": 9, "sigma": UNEVEN}),
        ("whittaker", {"smoothing": 100}),
        ("whittaker", {"period": 9, "x": UNEVEN.cumsum(), "sigma": UNEVEN, "fill": True}),
        ("lowess", {"fill": True}),
        ("kalman", {"sigma": UNEVEN, "drift": 0.3}),
        ("kalman", {"sigma": UNEVEN, "drift": 0.3, "order": 1}),
    ],
)
def test_a_constant_comes_back_exactly(method, options, dtype):
    grid = grid_of(np.random.default_rng(0).normal(0, 300, CELLS), dtype)
    for part, result in on_every_route(grid, method, **options):
        level = part.compute().max("time").broadcast_like(part)
        if method == "kalman":
            assert_array_equal(result.get("slope", 0 * level), 0 * level)
            result = result["value"]
        elif not options.get("fill"):
            level = part
        assert_array_equal(result, 0 * level if options.get("deriv") else level)


@pytest.mark.parametrize(("method", "argument"), [("savgol", 9), ("whittaker", 100)])
def test_a_series_that_is_constant_but_for_one_value_is_smoothed(method, argument):
    spikes = np.eye(ROWS)[:, -CELLS:]
    smooth = getattr(grid_of(1e9 + spikes, float).nr, method)(argument, dim="time")
    expected = getattr(grid_of(spikes, float).nr, method)(argument, dim="time")
    assert_allclose(smooth - 1e9, expected, atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("keep_mean", [False, True])
@pytest.mark.parametrize("degree", range(4))
def test_an_exact_polynomial_leaves_nothing(degree, keep_mean, dtype):
    rng = np.random.default_rng(degree)
    offsets = np.resize([0, 280, -1e9], CELLS)
    cells = [Polynomial(rng.normal(size=degree + 1), [1990, 1995]) + c for c in offsets]
    if degree == 1:  # In powers of the year itself, whose terms cancel.
        cells = [cell.convert() for cell in cells]
    grid = grid_of(np.transpose([cell(YEARS) for cell in cells]), dtype)
    for part, result in on_every_route(grid, "detrend", degree=degree, keep_mean=keep_mean):
        if keep_mean:
            half = result.compute().isel(time=slice(30))
            assert_array_equal(half.min("time"), half.max("time"))
        else:
            assert_array_equal(result, 0 * part)


def test_a_long_line_and_a_parabola_in_powers_of_the_year():
    line = pd.Series(0.1 * np.arange(200_000) - 7)
    assert not line.nr.detrend().any()
    assert (
        not pd.Series(np.polyval([0.01, -39.85, 39700.7], YEARS), YEARS).nr.detrend(degree=2).any()
    )


@pytest.mark.parametrize(
    ("offset", "size", "dtype"),
    [(1e9, 1e-5, np.float64), (0, 1e-9, np.float64), (280, 1e-3, np.float32)],
)
def test_small_scatter_survives(offset, size, dtype):
    noise = np.random.default_rng(0).normal(0, size, (ROWS, CELLS))
    grid = grid_of(offset + 0.3 * (YEARS[:, None] - 1990) + noise, dtype)
    for _, result in on_every_route(grid, "detrend"):
        assert_allclose(np.nanstd(result), size, rtol=0.3)
