import math
from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.datasets import nile
from statsmodels.tsa.filters.hp_filter import hpfilter

import nrstats_accessors as nr

NILE = nile.load_pandas().data.set_index("year")["volume"]


def exact(y, smoothing, order=2, x=None, w=1.0):
    """The banded normal equations, in 100 digits."""
    size = len(y)
    x = np.arange(size) if x is None else x
    step, w = np.median(abs(np.diff(x))), np.where(np.isnan(y), 0.0, w)
    with localcontext(prec=100):
        x = [Decimal(float(position)) / Decimal(step) for position in x]
        matrix = np.full((size, size), Decimal(0))
        matrix[np.diag_indices(size)] = list(map(Decimal, w))
        z = np.array(list(map(Decimal, np.nan_to_num(y)))) * matrix.diagonal()
        for first in range(size - order):
            span = slice(first, first + order + 1)
            products = [math.prod(a - b for b in x[span] if b != a) for a in x[span]]
            difference = math.factorial(order) / np.array(products)
            matrix[span, span] += Decimal(smoothing) * np.outer(difference, difference)
        for i in range(size):
            for j in range(i + 1, min(i + order + 1, size)):
                factor = matrix[j, i] / matrix[i, i]
                matrix[j, i : i + order + 1] -= factor * matrix[i, i : i + order + 1]
                z[j] -= factor * z[i]
        for i in reversed(range(size)):
            later = slice(i + 1, i + order + 1)
            z[i] = (z[i] - sum(matrix[i, later] * z[later])) / matrix[i, i]
    return z.astype(float)


def test_the_nile():
    smooth = NILE.nr.whittaker(100)
    assert_allclose(smooth.iloc[[0, 28, 99]], [1122.403808, 970.007287, 743.938691], atol=5e-7)
    pd.testing.assert_series_equal(smooth, hpfilter(NILE, 100)[1].rename("volume"), rtol=1e-11)


@pytest.mark.filterwarnings("ignore:.*filled values far outside")
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("smoothing", [1e-9, 1, 1e4, 1e12, 1e24])
def test_no_digits_are_lost_to_the_penalty_or_to_gaps(order, smoothing):
    rng = np.random.default_rng(order)
    y, sigma = 100 + rng.normal(size=400), rng.uniform(0.2, 3, 400)
    y[:20] = y[100:250] = y[390:] = y[rng.random(400) < 0.2] = np.nan
    x = -np.cumsum(rng.exponential(size=400) ** 2)  # Falling, by steps of very different sizes.
    for given, expected in [
        ({}, exact(y, smoothing, order)),
        ({"x": x, "sigma": sigma}, exact(y, smoothing, order, x, sigma**-2.0)),
    ]:
        smooth = pd.Series(y).nr.whittaker(smoothing, order=order, fill=True, **given)
        assert_allclose(smooth, expected, rtol=1e-8, atol=1e-11 * abs(expected).max())


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_cycle_of_the_period_is_halved(order):
    times = pd.date_range("2000", periods=3000, freq="6h")
    wave = pd.Series(np.sin(2 * np.pi * np.arange(3000) / 56), times)
    for smooth in (
        wave.nr.whittaker(period=14, order=order),
        wave.nr.whittaker(period=2, unit="week", order=order),
        wave.nr.whittaker(period=14, order=order, x=times),
        wave.nr.whittaker(period=28, order=order, spacing=0.5),
        wave.nr.whittaker(period=14, order=order, sigma=30),
    ):
        assert_allclose(smooth.iloc[1000:2000], wave.iloc[1000:2000] / 2, atol=1e-9)


def test_sigma_weighs_against_smoothing():
    assert_allclose(NILE.nr.whittaker(25, sigma=2), NILE.nr.whittaker(100), rtol=1e-12)
    sigma = np.ones(100)
    sigma[[3, 50]] = np.inf, np.nan
    expected = NILE.where(sigma == 1).nr.whittaker(100, fill=True).where(~np.isnan(sigma))
    assert_allclose(NILE.nr.whittaker(100, sigma=sigma), expected, rtol=1e-12)


def test_repeated_and_missing_positions():
    y = np.random.default_rng(0).normal(size=9)
    x = np.array([0, 0, 2, 4, 4, 6, np.nan, 8, 10])
    smooth = pd.Series(y).nr.whittaker(3, x=x, fill=True)
    placed, apart = ~np.isnan(x), x + 1e-10 * np.arange(9)
    assert_allclose(smooth[placed], exact(y[placed], 3, x=apart[placed]), atol=1e-8)
    assert smooth[0] == smooth[1] and np.isnan(smooth[6])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("time_axis", [0, 1, 2])
def test_cells_side_by_side_equal_each_alone(time_axis, dtype):
    rng = np.random.default_rng(0)
    values, sigma = rng.normal(size=(3, 7, 30)).astype(dtype), rng.uniform(1, 2, (3, 7, 30))
    values[rng.random(values.shape) < 0.3] = values[0, 0] = np.nan
    values[1, 1, 1:], values[1, 1, 0], values[2, 2, 5] = np.nan, 1, np.inf
    time = pd.Timestamp("2000") + pd.to_timedelta(np.cumsum(rng.integers(1, 9, 30)), "D")
    dims = ["lat", "lon"]
    dims.insert(time_axis, "time")
    grid = xr.DataArray(np.moveaxis(values, -1, time_axis).copy(), {"time": time}, dims)
    errors = xr.DataArray(sigma, dims=("lat", "lon", "time"))
    with pytest.warns(
        nr.DataWarning, match="infinite values in 1 of 21.*too few points in 1 of 21"
    ):
        smooth = grid.nr.whittaker(4, sigma=errors, dim="time")
    assert smooth.dims == grid.dims and smooth.dtype == dtype
    smooth = smooth.transpose(..., "time")
    for cell in np.ndindex(3, 7):
        if cell in [(0, 0), (1, 1), (2, 2)]:
            assert smooth[cell].isnull().all()
        else:
            alone = pd.Series(values[cell], time).nr.whittaker(4, sigma=sigma[cell])
            assert_allclose(smooth[cell], alone, rtol=1e-12, atol=1e-14)


def test_each_cell_may_have_positions_of_its_own():
    rng = np.random.default_rng(0)
    y, x = xr.DataArray(rng.normal(size=(3, 20))), xr.DataArray(rng.random((3, 20)).cumsum(1))
    expected = [exact(*pair[:1], 5, x=pair[1]) for pair in zip(y.values, x.values, strict=True)]
    assert_allclose(y.nr.whittaker(5, x=x, dim="dim_1"), expected, atol=1e-12)


def test_a_vegetation_index_under_cloud_stays_in_range():
    rng, noise, cells = np.random.default_rng(0), 0.03, 200
    time = pd.date_range("2015", periods=230, freq="8D")
    season = 0.5 - 0.3 * np.cos(2 * np.pi * time.day_of_year.values / 365.25)
    cloudy = np.zeros((time.size, cells), bool)
    for row in range(1, time.size):  # Runs of cloud last three images on average.
        cloudy[row] = rng.random(cells) < np.where(cloudy[row - 1], 2 / 3, 3 / 11)
    assert cloudy.mean() == pytest.approx(0.45, abs=0.01)
    values = np.where(cloudy, np.nan, season[:, None] + rng.normal(0, noise, cloudy.shape))
    index = xr.DataArray(values, {"time": time}, ("time", "cell"))

    def excess(smooth):
        return np.maximum(smooth - index.max("time"), index.min("time") - smooth).values

    # Past a cell's last clear image the curve goes on as a line, and some cells warn of that.
    with pytest.warns(nr.DataWarning, match="far outside the range"):
        smooth = index.nr.whittaker(period=120, fill=True, dim="time")
    bridged = np.logical_or.accumulate(~cloudy[::-1])[::-1]
    assert excess(smooth)[bridged].max() < 2 * noise
    assert np.sqrt(np.mean((smooth.values - season[:, None])[cloudy & bridged] ** 2)) < noise
    assert excess(index.nr.whittaker(period=120, order=1, fill=True, dim="time")).max() <= 0


def test_a_wild_fill_warns():
    series = pd.Series([0.2] * 6 + [0.3, 0.7] + [np.nan] * 20)
    with pytest.warns(nr.DataWarning, match="far outside the range"):
        assert series.nr.whittaker(0.1, fill=True).max() > 5
    assert series.nr.whittaker(0.1).max() < 0.7
    assert_array_equal((series * 0 + 0.1).nr.whittaker(3, fill=True).round(12), 0.1)


def test_groups_that_cannot_answer():
    frame = pd.DataFrame(
        {"y": [1, 2, 1, 3, 1, 4, 2, 2, 5, 3], "t": [0, 0, 0, 0, 9, 18, 0, 1, 2, 3]}
    ).assign(key=[*"abbcccdddd"])
    causes = "too few points in 2 of 4 problems; a period shorter than two steps in 1 of 4"
    with pytest.warns(nr.DataWarning, match=causes):
        smooth = frame.nr.groupby("key").whittaker(period=4, x="t")
    assert_allclose(smooth.y, [*[np.nan] * 6, *exact(frame.y[6:].values * 1.0, 0.25)])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, TypeError, "either smoothing"),
        ({"smoothing": 1, "period": 5}, TypeError, "not both"),
        ({"smoothing": 0}, ValueError, "above 0"),
        ({"period": [5]}, TypeError, "must be a number"),
        ({"period": 1.5}, ValueError, "shorter than two steps of 1"),
        ({"period": 12, "x": pd.date_range("2000", periods=100, freq="MS")}, ValueError, "of 31"),
        ({"smoothing": 1, "order": 0}, ValueError, "at least 1"),
        ({"smoothing": 1, "order": 10**6}, ValueError, "its limit"),
        ({"smoothing": 1, "sigma": -1}, ValueError, "must be positive"),
        ({"smoothing": 1, "x": np.arange(100) % 7}, ValueError, "out of order"),
    ],
)
def test_wrong_calls(arguments, error, message):
    with pytest.raises(error, match=message):
        NILE.nr.whittaker(**arguments)


def test_an_unnamed_index_is_remarked_on_only_if_it_matters():
    series = pd.Series(NILE.values, np.arange(100) * 10)
    assert_allclose(series.nr.whittaker(100), NILE.nr.whittaker(100))
    with pytest.warns(nr.DataWarning, match="rows were counted"):
        series.nr.whittaker(period=50)
    with pytest.warns(nr.DataWarning, match="rows were counted"):
        series.drop(50).nr.whittaker(100)
