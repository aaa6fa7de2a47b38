"""The limits of `invert` where the curve is weak, and roots far from the data."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import nrstats_accessors as nr

ADDITIONS = pd.Series([0.31, 0.432, 0.549, 0.671, 0.79])
DOSES = np.array([0.5, 1, 2, 4, 8, 16, 32])


def saturating(x, top, half):
    return top * x / (half + x)


def fieller(x, y, reading):
    """The roots of the quadratic whose sign says whether an x can give the reading."""
    (slope, intercept), cov = np.polyfit(x, y, 1, cov=True)
    variance = np.sum((y - intercept - slope * x) ** 2) / (x.size - 2)
    gap = np.poly1d([slope, intercept - reading])
    error = np.poly1d([cov[0, 0], 2 * cov[0, 1], cov[1, 1] + variance])
    return np.sort((gap**2 - error * stats.t.ppf(0.975, x.size - 2) ** 2).roots)


def test_a_line_has_its_root_anywhere():
    slope, intercept = np.polyfit(ADDITIONS.index, ADDITIONS, 1)
    for fit in (ADDITIONS.nr.fit_line(), ADDITIONS.nr.fit_poly(degree=1)):
        found = fit.invert([0, 1e6], sigma=0).value
        assert_allclose(found, (found.index - intercept) / slope, 1e-12)
        assert round(found.iloc[0], 2) == -2.59
    through_zero = ADDITIONS.nr.fit_linear(np.arange(5.0), intercept=False)
    assert through_zero.invert(-9).value == pytest.approx(-9 / through_zero.params.iloc[0])


def test_a_slope_that_may_be_zero_bounds_nothing():
    found = pd.Series([2, 6, 3, 9, 4.0], range(1, 6)).nr.fit_line().invert([5, 500, np.nan])
    assert found[["low", "high"]].iloc[:2].to_numpy().tolist() == [[-np.inf, np.inf]] * 2
    assert found.iloc[2].isna().all()
    with pytest.warns(nr.DataWarning, match="does not reach"):
        level = pd.Series([1.0, 2, 2, 1]).nr.fit_line().invert(5)
    assert np.isnan(level.value) and (level.low, level.high) == (-np.inf, np.inf)


@pytest.mark.parametrize(("sign", "origin"), [(1, 0), (-1, 1e9)])
def test_a_weak_line_has_fiellers_limits(sign, origin):
    x, y = np.arange(6.0), sign * np.array([0.3, 0.4, 2.9, 2.4, 4.8, 4.5])
    readings = sign * np.array([-20, 0.5, 6])
    found = pd.Series(y, x + origin).nr.fit_line().invert(readings)[["low", "high"]]
    assert_allclose(found - origin, [fieller(x, y, reading) for reading in readings], 1e-6)


def test_ample_data_keep_symmetric_limits():
    y = np.random.default_rng(0).normal(saturating(DOSES, 10, 4), 0.03)
    found = pd.Series(y, DOSES).nr.fit_curve(saturating, p0=[9, 3]).invert([3, 5])
    margin = stats.t.ppf(0.975, 5) * found.stderr
    assert_allclose([found.value - found.low, found.high - found.value], [margin] * 2, 1e-12)


def test_limits_near_a_plateau_are_where_the_prediction_band_meets_the_reading():
    y = np.random.default_rng(0).normal(saturating(DOSES, 10, 4), 0.5)
    fit = pd.Series(y, DOSES).nr.fit_curve(saturating, p0=[9, 3], sigma=0.5)

    def meeting(side, reading, start, stop):
        return optimize.brentq(lambda x: fit.band(x, prediction=True)[side] - reading, start, stop)

    closed, unclosed = fit.invert(7), fit.invert(fit.predict(38))
    assert closed.low == pytest.approx(meeting("high", 7, 1, closed.value))
    assert closed.high == pytest.approx(meeting("low", 7, closed.value, 100))
    assert unclosed.low == pytest.approx(meeting("high", fit.predict(38), 1, 38))
    assert unclosed.high == np.inf


def test_a_pole_beside_the_data_is_no_root_and_hides_those_behind_it():
    fit = pd.Series(saturating(DOSES, 10, 0.7), DOSES).nr.fit_curve(
        saturating, p0=[9, 1], sigma=0.1
    )
    assert_allclose(fit.invert(saturating(np.array([0.1, 36]), 10, 0.7)).value, [0.1, 36])
    with pytest.warns(nr.DataWarning, match="does not reach"):
        assert fit.invert(12).isna().all()


def test_a_search_beyond_the_models_domain_is_quiet():
    def root(x, gain):
        return gain * np.array([math.sqrt(value) for value in x])

    x = np.arange(10.0, 20)
    fit = pd.Series(np.sqrt(x), x).nr.fit_curve(root, sigma=2)
    found = fit.invert(3.5)
    assert found.low == -np.inf
    assert fit.band(found.high, prediction=True).low == pytest.approx(3.5)


def coverage(found, truth):
    answered = found.dropna("cell")
    return float(((answered.low <= truth) & (truth <= answered.high)).mean())


@pytest.mark.parametrize("points", [3, 5, 20])
@pytest.mark.parametrize("slope_in_errors", [1, 3, 8])
def test_coverage_on_weak_lines(points, slope_in_errors):
    rng, x = np.random.default_rng(points), np.linspace(0, 1, points)
    slope = slope_in_errors / (x.std() * points**0.5)
    fit = xr.DataArray(
        rng.normal(slope * x, 1, (2000, points)), {"x": x}, ("cell", "x")
    ).nr.fit_line("x")
    for truth in (0.5, 2):
        found = fit.invert(xr.DataArray(rng.normal(slope * truth, 1, 2000), dims="cell"))
        assert coverage(found, truth) > 0.92


@pytest.mark.filterwarnings("ignore:.*does not reach")
def test_coverage_on_a_saturating_curve():
    rng = np.random.default_rng(0)
    y = rng.normal(saturating(DOSES, 10, 4), 0.6, (1500, DOSES.size))
    grid = xr.DataArray(y, {"x": DOSES}, ("cell", "x"))
    fit = grid.nr.fit_curve(saturating, "x", p0=[9, 3], sigma=0.6)
    for truth in (1, 8, 20):
        readings = xr.DataArray(rng.normal(saturating(truth, 10, 4), 0.6, len(y)), dims="cell")
        assert coverage(fit.invert(readings), truth) > 0.92
