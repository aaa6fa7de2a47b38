"""What must not change the answer of a method that uses time or order."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr
from tests.red_noise import red_noise

AUTO = {"autocorrelation": "auto"}
ORIGIN = {"origin": "2000"}
# Each takes an accessor and a second series.
STATISTICS = {
    "moments": lambda own, _: own.moments(**AUTO),
    "ttest": lambda own, _: own.ttest(**AUTO),
    "paired": lambda own, other: own.ttest(other, paired=True, **AUTO),
    "pearson": lambda own, other: own.pearson(other, **AUTO),
    "spearman": lambda own, other: own.spearman(other, **AUTO),
    "mann_kendall": lambda own, _: own.mann_kendall(**ORIGIN, **AUTO),
    "hamed-rao": lambda own, _: own.mann_kendall(**ORIGIN, autocorrelation="hamed-rao"),
    "fit_line": lambda own, _: own.fit_line(**ORIGIN, **AUTO).summary(),
    "fit_poly": lambda own, _: own.fit_poly(degree=2, **ORIGIN, **AUTO).summary(),
}
FILTERS = {
    "savgol": lambda own, _: own.savgol(21, deriv=1),
    "whittaker": lambda own, _: own.whittaker(30),
    "period": lambda own, _: own.whittaker(period=120),
    "kalman": lambda own, _: own.kalman(sigma=1, drift=0.01, order=1),
    "lowess": lambda own, _: own.lowess(0.4),
    "detrend": lambda own, _: own.detrend(degree=2),
}
METHODS = STATISTICS | FILTERS
seeded = pytest.mark.parametrize("seed", range(3))


def pair(seed, days, members=1):
    """Two series of AR(1) noise on these days, with a row for each member."""
    rng, dates = np.random.default_rng(seed), pd.Timestamp("2000") + pd.to_timedelta(days, "D")
    index = dates.repeat(members).rename("time")
    return [pd.Series(red_noise(rng, 0.6, len(days), members).values.ravel(), index) for _ in "ab"]


def gappy_days(seed, count=150):
    return 5 * np.sort(np.random.default_rng(seed).choice(count + 30, count, replace=False))


@seeded
@pytest.mark.parametrize("name", METHODS)
def test_the_order_of_rows_that_have_times(name, seed):
    a, b = pair(seed, gappy_days(seed))
    a.iloc[[4, 50]] = np.nan
    expected = METHODS[name](a.nr, b)
    for rows in (np.random.default_rng(seed).permutation(len(a)), np.arange(len(a))[::-1]):
        found = METHODS[name](a.iloc[rows].nr, b.iloc[rows])
        assert_allclose(found, expected.iloc[rows] if name in FILTERS else expected, 1e-7, 1e-12)


@pytest.mark.parametrize("name", FILTERS)
def test_shuffled_times_in_groups_grids_and_chunks(name):
    a, _ = pair(0, gappy_days(0))
    rows, keys = np.random.default_rng(0).permutation(len(a)), np.arange(len(a)) // 75
    expected = FILTERS[name](a.nr.groupby(keys), None).iloc[rows]
    assert_allclose(FILTERS[name](a.iloc[rows].nr.groupby(keys[rows]), None), expected, 1e-7)
    expected = pd.DataFrame(FILTERS[name](a.nr, None)).iloc[rows, 0]
    for array in (xr.DataArray(a.iloc[rows]), xr.DataArray(a.iloc[rows]).chunk(40)):
        found = FILTERS[name](array.nr, None)
        assert_allclose(found["value"] if name == "kalman" else found, expected, 1e-7)


@seeded
@pytest.mark.parametrize("labels", ["dates", "years"])
@pytest.mark.parametrize("name", STATISTICS)
def test_the_order_of_an_ensemble(name, labels, seed):
    a, b = pair(seed, 5 * np.arange(60), members=4)
    call = STATISTICS[name]
    if labels == "years":
        a.index = b.index = pd.Index(1960 + np.arange(60).repeat(4), name="year")
        if name not in ("moments", "ttest", "paired", "pearson", "spearman"):
            method = "fit_line" if name.startswith("fit") else "mann_kendall"
            call = lambda own, _: numbers(getattr(own, method)(**AUTO))  # noqa: E731
    rows = np.random.default_rng(seed).permutation(len(a))
    assert_allclose(call(a.iloc[rows].nr, b.iloc[rows]), call(a.nr, b), 1e-7)


def numbers(result):
    return result.summary() if isinstance(result, nr.Fit) else result


@seeded
@pytest.mark.parametrize("name", [*STATISTICS, "kalman", "lowess", "detrend"])
def test_empty_rows(name, seed):
    """A window, and the differences of the Whittaker smoother, go by rows."""
    a, b = pair(seed, gappy_days(seed))
    daily = pd.date_range("1999-12-01", "2002-08-01", name="time")
    found, expected = METHODS[name](a.reindex(daily).nr, b.reindex(daily)), METHODS[name](a.nr, b)
    if name in FILTERS:
        found = found.loc[a.index]
    assert_allclose(found, expected, 1e-7, atol=1e-9)


@seeded
@pytest.mark.parametrize("members", [2, 5])
@pytest.mark.parametrize("name", METHODS)
def test_repeated_stamps_moved_apart_by_seconds(name, members, seed):
    a, b = pair(seed, 5 * np.arange(80), members)
    seconds = np.sort(np.random.default_rng(seed).uniform(0, 30, (80, members))).ravel()
    apart = (a.index + pd.to_timedelta(seconds, "s")).rename("time")
    found, expected = METHODS[name](a.set_axis(apart).nr, b.set_axis(apart)), METHODS[name](a.nr, b)
    if name in ("mann_kendall", "hamed-rao"):  # Pairs that tied in time now count in S.
        assert_allclose(found[["n_eff", "lag1"]], expected[["n_eff", "lag1"]], 0.03)
        assert_allclose(found.zscore, expected.zscore, atol=0.05)
    else:
        assert_allclose(found, expected, 2e-3, atol=2e-3)


@pytest.mark.filterwarnings("ignore:.*negative variance")
@pytest.mark.parametrize("name", STATISTICS)
def test_a_window_or_a_group_is_the_plain_call(name):
    a, b = pair(0, np.r_[:90, 90 + 7 * np.arange(50)])  # Daily, and then weekly.
    windows = STATISTICS[name](a.nr.rolling(40, step=11), b)
    for row in range(44, len(a), 11):
        own = slice(row - 39, row + 1)
        expected = STATISTICS[name](a.iloc[own].nr, b.iloc[own])
        assert np.isfinite(expected.n_eff) or name == "hamed-rao"
        assert_allclose(windows.loc[a.index[row]].astype(float), expected, 1e-7)
    keys = np.arange(len(a)) // 70
    groups = STATISTICS[name](a.nr.groupby(keys), b)
    for key in (0, 1):
        expected = STATISTICS[name](a[keys == key].nr, b[keys == key])
        assert_allclose(groups.loc[key].astype(float), expected, 1e-7)


@pytest.mark.parametrize("name", FILTERS)
def test_a_group_is_the_plain_filter(name):
    a, _ = pair(0, np.r_[:90, 90 + 7 * np.arange(50)])
    a.iloc[:90:2], keys = np.nan, np.arange(len(a)) >= 90
    each = [FILTERS[name](a[keys == key].nr, None) for key in (False, True)]
    assert_allclose(FILTERS[name](a.nr.groupby(keys), None), pd.concat(each), 1e-7, 1e-12)


def test_cells_of_a_grid_have_their_own_steps():
    grid = red_noise(np.random.default_rng(0), 0.8, 200, 40)
    grid = grid.where(np.random.default_rng(1).random(grid.shape) > np.linspace(0, 0.8, 40))
    grid[:, 1] = grid[:, 1].where(grid.time % 4 == 0)
    found = grid.nr.fit_line("time", **AUTO).n_eff
    alone = [cell.to_series().dropna().nr.fit_line(**AUTO).n_eff for cell in grid.T]
    assert_allclose(found, alone)


def ensembles(shared, series=2000, times=60, members=5):
    """Each cell holds an ensemble whose members have a share of their variance in common."""
    rng = np.random.default_rng(0)
    common = red_noise(rng, 0.7, times, series).values[:, None]
    own = red_noise(rng, 0.7, times, members * series).values.reshape(times, members, series)
    values = shared**0.5 * common + (1 - shared) ** 0.5 * own
    grid = xr.DataArray(values, {"time": np.arange(times)}, ("time", "member", "cell"))
    return grid.stack(row=["time", "member"])


@pytest.mark.parametrize("shared", [0, 0.5, 1])
def test_ensembles_hold_their_level(shared):
    grid = ensembles(shared)
    other = grid.copy(data=np.roll(grid.values, 1, axis=0))
    for pvalues in (
        grid.nr.fit_line("time", **AUTO).pvalues.sel(param="slope"),
        grid[:600].nr.mann_kendall("time", **AUTO, fields="pvalue").pvalue,
        grid.nr.ttest("row", **AUTO).pvalue,
        grid.nr.ttest(other, "row", **AUTO).pvalue,
        grid.nr.pearson(other, "row", **AUTO).pvalue,
    ):
        assert 0.02 < (pvalues < 0.05).mean() < 0.07


def test_an_ensemble_has_the_errors_of_its_means():
    a, _ = pair(0, np.arange(60), members=5)
    fields = ["slope", "slope_stderr", "slope_pvalue", "lag1"]
    expected = a.groupby("time").mean().nr.fit_line(**AUTO).summary()[fields]
    assert_allclose(a.nr.fit_line(**AUTO).summary()[fields], expected)
    table = a.rename("y").reset_index().assign(member=pd.Categorical(np.arange(300) % 5))
    table["y"] += 3.0 * table.member.cat.codes
    with_terms = table.nr.fit_linear(["time", "member"], "y", **AUTO)
    assert_allclose([with_terms.stderr["time"], with_terms.lag1], expected.iloc[[1, 3]])


def test_an_x_that_is_no_clock_leaves_the_rows_in_their_order():
    rng = np.random.default_rng(0)
    y = pd.Series(red_noise(rng, 0.7, 200, 1).values[:, 0])
    for x in (np.arange(200) >= 100, rng.normal(0, 4, 200).round(), np.arange(200) % 4):
        fit = y.nr.fit_line(x, autocorrelation="ar1")
        assert_allclose(fit.lag1, fit.residuals.autocorr())


def test_a_row_with_no_time_counts_but_has_no_neighbour():
    a, _ = pair(0, np.arange(50))
    found = a.set_axis(a.index.where(np.arange(50) != 20)).nr.moments(autocorrelation="ar1")
    assert found["n"] == 50
    assert_allclose(found.lag1, a.where(np.arange(50) != 20).autocorr())


def gain(smooth, wave):
    middle = wave.dropna().index[len(wave.dropna()) // 5 : -len(wave.dropna()) // 5]
    return np.polyfit(wave.loc[middle], smooth.loc[middle], 1)[0]


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_period_is_halved_however_the_rows_lie(order):
    days = pd.date_range("2000", periods=6000, name="time")
    wave = pd.Series(np.sin(2 * np.pi * np.arange(6000) / 90), days)
    kept = np.random.default_rng(0).random(6000) < 0.25
    for series in (
        wave[::16],
        wave[::16].reindex(days),
        wave.where(kept),
        wave[kept],
        wave[::5].repeat(5),
        wave[::5].repeat(2).set_axis(days[::5].repeat(2) + pd.to_timedelta([0, 14] * 1200, "s")),
        wave.iloc[np.r_[:3000, 3000:6000:7]],
    ):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*filled values far outside")
            smooth = series.nr.whittaker(period=90, order=order, fill=True)
        assert gain(smooth, series) == pytest.approx(0.5, abs=0.04)


def test_empty_rows_between_even_ones_hardly_change_the_curve():
    a, _ = pair(0, 5 * np.arange(150))
    found = a.asfreq("D").nr.whittaker(period=120).dropna()
    assert_allclose(found, a.nr.whittaker(period=120), atol=0.01)


def test_a_long_gap_does_not_change_the_period_elsewhere():
    wave = pd.Series(np.sin(2 * np.pi * np.arange(3000) / 50))
    wave[1000:2500] = np.nan
    assert_allclose(wave.nr.whittaker(period=50)[300:700], wave[300:700] / 2, atol=1e-6)


def test_points_too_sparse_for_the_period():
    with pytest.warns(nr.DataWarning, match="over half a period apart"):
        pd.Series(np.arange(200.0)).where(np.arange(200) % 16 == 0).nr.whittaker(period=10)


@pytest.mark.parametrize("name", ["savgol", "whittaker", "kalman"])
def test_times_that_start_again_are_refused(name):
    with pytest.raises(ValueError, match="several series, group them"):
        FILTERS[name](pd.concat(pair(0, np.arange(40))).nr, None)


def test_stamps_out_of_order_within_an_instant_are_sorted():
    a, _ = pair(0, 5 * np.arange(40), members=2)
    apart = a.set_axis(a.index + pd.to_timedelta([14, 0] * 40, "s"))
    assert_allclose(apart.nr.whittaker(10), a.nr.whittaker(10), atol=1e-3)
    with pytest.warns(nr.DataWarning, match="so many times nearly repeat"):
        apart.nr.savgol(3, 2)


def test_a_period_within_bursts():
    minutes = np.add.outer(1440 * np.arange(40), np.arange(5)).ravel()
    series = pd.Series(np.tile([0.0, 3, 1, 4, 2], 40), pd.to_timedelta(minutes, "min"))
    found = series.nr.whittaker(period=4, unit="minute", order=1)
    assert_allclose(found[:5], series[:5].nr.whittaker(period=4, unit="minute", order=1), atol=1e-4)
