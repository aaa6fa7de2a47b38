"""The search for a start, and `starts=`."""

import math
import warnings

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
    table = (
        pd.DataFrame({"two": TWO_PEAKS, "one": PEAK})
        .rename_axis("x")
        .sample(frac=1, random_state=0)
    )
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


def misses(model, x, y, truth, **options):
    """How many rows of y end above the minimum that is reached from their true parameters."""
    table = pd.DataFrame(y.T, x)
    with warnings.catch_warnings(action="ignore"):  # Even from there, a peak can be undetermined.
        told = table.nr.fit_curve(model, p0=[pd.Series(values) for values in truth.T], **options)
    return np.count_nonzero(~(table.nr.fit_curve(model, **options).chi2 <= told.chi2 * (1 + 1e-6)))


def overlapping_peaks(rng, count, peaks):
    """Amplitudes, centers and widths. Neighbours are 0.8 to 1.8 of their mean width apart."""
    amplitudes, widths, gaps = rng.uniform((15, 0.7, 0.8), (80, 2, 1.8), (peaks, count, 3)).T
    centers = np.cumsum(gaps * (widths + np.roll(widths, 1, axis=1)) / 2, axis=1)
    centers -= (centers[:, :1] + centers[:, -1:]) / 2
    return np.stack([amplitudes, centers, widths], axis=-1).reshape(count, -1)


def test_three_overlapping_peaks_under_any_noise():
    model, x = nr.models.gaussians(3), np.linspace(-6, 8, 90)
    truth = np.tile([20, -1.5, 2, 18, 1, 1, 75, 3.5, 1.6], (20, 1))
    y = model(x, *truth[0]) + [np.random.default_rng(seed).normal(0, 1, 90) for seed in range(20)]
    assert pd.Series(y[0], x).nr.fit_curve(model).chi2 == pytest.approx(72.7, abs=0.05)
    assert misses(model, x, y, truth) == 0


def test_200_spectra_of_overlapping_peaks():
    rng, x, missed = np.random.default_rng(0), np.linspace(-8, 8, 90), 0
    for peaks, count in [(2, 67), (3, 67), (4, 66)]:
        model, truth = nr.models.gaussians(peaks), overlapping_peaks(rng, count, peaks)
        missed += misses(model, x, rng.normal(model(x, *truth.T[..., None])), truth)
    assert missed <= 4


def own_peaks(x, c1, c2, c3, w1, w2, w3, a1, a2, a3):
    return peak(x, a1, c1, w1, 0) + peak(x, a2, c2, w2, 0) + peak(x, a3, c3, w3, 0)


@pytest.mark.parametrize(("route", "count"), [(recorded, 20), (called, 3)])
def test_a_users_own_overlapping_peaks(route, count):
    rng, x = np.random.default_rng(0), np.linspace(-8, 8, 90)
    truth = (overlapping_peaks(rng, count, 3) * np.tile([1, 1, 0.5**0.5], 3))[
        :, [1, 4, 7, 2, 5, 8, 0, 3, 6]
    ]
    y = rng.normal(own_peaks(x, *truth.T[..., None]))
    assert misses(route(own_peaks), x, y, truth) <= 0.05 * count


def test_overlapping_peaks_on_a_partly_fixed_background():
    rng, x = np.random.default_rng(0), np.linspace(-8, 8, 90)
    model = nr.models.polynomial(1) + nr.models.gaussians(3)
    truth = np.hstack([np.tile([10, 0.5], (20, 1)), overlapping_peaks(rng, 20, 3)])
    y = rng.normal(model(x, *truth.T[..., None]))
    assert misses(model, x, y, truth, fixed={"c0": 10}) <= 1


T = np.linspace(0, 10, 81)
TURN = 2 * np.pi


def sine(x, a, omega, phase):
    return a * np.sin(omega * x + phase)


def in_degrees(x, a, omega, phase):
    return sine(x, a, omega, np.radians(phase))


def delayed(x, a, omega, phase):
    return sine(x - phase, a, omega, 0)


def with_overtone(x, a, omega, phase):
    return sine(x, a, omega, phase) + sine(x, 0.8 * a, 2 * omega, 2 * phase)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("model", "period"),
    [(sine, TURN), (in_degrees, 360), (delayed, TURN / 3), (with_overtone, TURN)],
)
def test_whole_periods_are_taken_off(model, period, route, noise):
    def far_out(x, a=2.0, omega=3.0, phase=1000.4 * period):
        return model(x, a, omega, phase)

    y = model(T, 2, 3, 0.4 * period) + np.random.default_rng(0).normal(0, noise, T.size)
    fit, told = (
        pd.Series(y, T).nr.fit_curve(route(far_out), p0=p) for p in (None, [2, 3, 0.4 * period])
    )
    assert abs(fit.params["phase"]) <= period / 2
    assert_allclose(fit.fitted, told.fitted, atol=1e-6)


def test_searched_sines_end_with_the_phase_nearest_zero():
    rng = np.random.default_rng(0)
    y = rng.normal(sine(T, *rng.uniform((1, 0.5, -3), (3, 6, 3), (60, 3)).T[..., None]), 0.05)
    assert (pd.DataFrame(y.T, T).nr.fit_curve(sine).params["phase"].abs() <= np.pi).all()


@pytest.mark.parametrize(
    ("options", "turns"),
    [
        ({}, 0),
        ({"loss": "huber"}, 0),
        ({"p0": {"phase": 32}}, 5),
        ({"bounds": {"phase": (10, None)}}, 2),
        ({"prior": {"phase": (32, 10)}}, 5),
    ],
    ids=str,
)
def test_a_phase_keeps_to_what_was_given(options, turns):
    def far_out(x, a=2.0, omega=3.0, phase=32.0):
        return sine(x, a, omega, phase)

    fit = pd.Series(sine(T, 2, 3, 1) + NOISE[:81], T).nr.fit_curve(far_out, **options)
    assert fit.params["phase"] == pytest.approx(1 + turns * TURN, abs=0.1)
