"""The search for a start, and `starts=`."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr
from tests.fitting.random_curves import KINDS, Case, damped_sine, peak
from tests.fitting.routes import ROUTES, called, recorded

X = np.arange(100.0)
NOISE = np.random.default_rng(0).normal(0, 0.1, 100)
PEAK = pd.Series(peak(X, 5, 60, 4, 2) + NOISE)
TWO_PEAKS = PEAK + peak(X, 3, 20, 4, 0)
AT_20, AT_60 = [3, 21, 3, 2], [3, 59, 3, 2]


@pytest.mark.parametrize(("route", "count"), [(recorded, 20), (called, 3)])
@pytest.mark.parametrize("model", KINDS)
def test_everyday_curves_need_no_start(model, route, count):
    cases = [Case.drawn(model, seed) for seed in range(count)]
    assert np.mean([case.is_true_minimum(case.fit(route).chi2) for case in cases]) >= 0.95


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("options", [{}, {"p0": {"base": 2}}, {"loss": "biweight"}], ids=str)
def test_a_peak_on_a_background(route, options):
    fit = PEAK.nr.fit_curve(route(peak), **options)
    assert_allclose(fit.params, [5, 60, 4, 2], atol=0.15)
    assert fit.params.equals(PEAK.nr.fit_curve(route(peak), **options).params)
    assert "trend" not in repr(fit)


def test_a_search_is_not_drawn_to_an_outlier():
    spoilt = PEAK.mask(X == 30, 40)
    assert_allclose(spoilt.nr.fit_curve(peak, loss="huber").params, [5, 60, 4, 2], atol=0.15)


def test_each_cell_is_searched_as_if_alone():
    centers = xr.DataArray([15.0, 40, 85], dims="cell")
    grid = peak(xr.DataArray(X, {"x": X}), 5, centers, 3, 2) + NOISE[:, None]
    grid[:7, 1] = np.nan
    fit = grid.nr.fit_curve(peak, "x")
    assert_allclose(fit.params.sel(param="center"), centers, atol=0.1)
    assert_allclose(fit.params[1], grid[:, 1].nr.fit_curve(peak, "x").params, rtol=1e-7)


@pytest.mark.parametrize("route", ROUTES)
def test_a_long_series_is_searched_on_a_sample(route):
    x, truth = np.linspace(0, 50, 20_000), [2, 30, 40, 1, 0.5]
    y = damped_sine(x, *truth) + np.random.default_rng(1).normal(0, 0.2, x.size)
    fit, told = (pd.Series(y, x).nr.fit_curve(route(damped_sine), p0=p) for p in (None, truth))
    assert fit.chi2 == pytest.approx(told.chi2)


def test_the_search_keeps_within_bounds_and_leaves_fixed_values_alone():
    fit = TWO_PEAKS.nr.fit_curve(
        peak, bounds={"center": (0, 40), "sigma": (1, 9)}, fixed={"base": 2}
    )
    assert_allclose(fit.params, [3, 20, 4, 2], atol=0.2)


def test_the_search_forgives_a_model_that_refuses_its_trials():
    def model(x, height, center, sigma, base):
        return peak(x, height, center, math.sqrt(sigma) ** 2 if center > 1.5 else 1, base)

    assert_allclose(PEAK.nr.fit_curve(model).params, [5, 60, 4, 2], atol=0.15)


def test_a_default_start_at_which_the_model_is_not_finite():
    y = pd.Series(np.log(X + 3))
    assert_allclose(y.nr.fit_curve(lambda x, a: np.log(x - a)).params, -3)


def test_on_a_tie_the_default_start_wins():
    def model(x, height, width=-2.0):
        return height * np.exp(-((x / width) ** 2))

    y = pd.Series(model(X[:8], 3, 4) + NOISE[:8])
    assert y.nr.fit_curve(model).params["width"] == pytest.approx(-4, abs=0.3)


def test_a_given_start_is_respected_and_the_report_suspects_it():
    fit = TWO_PEAKS.nr.fit_curve(peak, p0=AT_20)
    assert fit.params["center"] == pytest.approx(20, abs=0.5)
    assert "residuals show a trend" in repr(fit)
    table = pd.DataFrame({"two": TWO_PEAKS, "one": PEAK}).sample(frac=1, random_state=0)
    assert "or a wrong model (1 of 2)" in repr(table.nr.fit_curve(peak, p0=AT_60))


def test_good_fits_show_no_trend():
    noise = np.random.default_rng(1).normal(0, 0.1, (100, 300))
    table = pd.DataFrame(peak(X, 5, 60, 4, 2)[:, None] + noise)
    assert "trend" not in repr(table.nr.fit_curve(peak, p0=AT_60))


@pytest.mark.parametrize(
    "options",
    [
        {"starts": [AT_20, AT_60]},
        {"starts": np.array([AT_60, AT_20])},
        {"starts": [{"center": 20, "sigma": 3}, {"center": 60, "sigma": 3}]},
        {"starts": pd.DataFrame({"center": [20, 60], "sigma": 3})},
        {"starts": [{"center": 60}], "p0": AT_20},
        {"starts": 10, "p0": AT_20},
        {"starts": 70},
    ],
)
@pytest.mark.parametrize("route", ROUTES)
def test_the_best_of_several_starts_wins(route, options):
    best = TWO_PEAKS.nr.fit_curve(peak, p0=AT_60)
    assert_allclose(TWO_PEAKS.nr.fit_curve(route(peak), **options).params, best.params, rtol=1e-6)


def test_starts_for_each_problem():
    table = pd.DataFrame({"a": PEAK, "b": PEAK.to_numpy()[::-1]})
    starts = [{"center": 5, "sigma": 3}, {"center": pd.Series({"b": 39, "a": 60})}]
    assert_allclose(table.nr.fit_curve(peak, starts=starts).params["center"], [60, 39], atol=0.1)


def test_one_start_turns_the_search_off():
    assert TWO_PEAKS.nr.fit_curve(peak, p0={"center": 20}, starts=1).params["center"] < 21
    calls = []

    def counted(x, a, k):
        calls.append(1)
        return a * np.exp(-k * np.asarray(x) / 100)

    PEAK.nr.fit_curve(counted, starts=1)
    assert len(calls) < 80


def test_starts_for_a_model_that_is_all_linear():
    fit = PEAK.nr.fit_curve(lambda x, a, b: a + b * x, starts=5)
    assert_allclose(fit.params, PEAK.nr.fit_line().params)


@pytest.mark.parametrize(
    ("error", "words", "options"),
    [
        (ValueError, "at most 10,000, which is its limit", {"starts": 10**9}),
        (ValueError, "at least 1", {"starts": 0}),
        (ValueError, "at least 1", {"starts": []}),
        (TypeError, "must be an integer", {"starts": 2.5}),
        (TypeError, "For one, use p0", {"starts": {"center": 3}}),
        (KeyError, "starts names 'centre'", {"starts": [AT_20, {"centre": 3}]}),
        (ValueError, "outside its bounds", {"starts": [AT_20, AT_60], "bounds": (0, 50)}),
    ],
)
def test_wrong_starts(error, words, options):
    with pytest.raises(error, match=words):
        PEAK.nr.fit_curve(peak, **options)


def test_a_ready_model_is_searched_if_its_guess_fails():
    truth = [1, 20, 2, 6, 50, 9, 5, 62, 3]
    y = pd.Series(nr.models.gaussians(3)(X, *truth) + NOISE / 3)
    fit, told = (y.nr.fit_curve(nr.models.gaussians(3), p0=p) for p in (None, truth))
    assert fit.chi2 == pytest.approx(told.chi2)
