"""The Mann–Kendall test and Sen's slope, against SciPy, brute force and simulation."""

import itertools
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from statsmodels.datasets import nile
from xarray.groupers import UniqueGrouper

import nrstats_accessors as nr
import nrstats_accessors.dask
from tests.laziness import lazily
from tests.red_noise import red_noise

NILE = nile.load_pandas().data.set_index("year")["volume"]
LINE = ["slope", "intercept", "ci_low", "ci_high"]
MONTHS = pd.date_range("2001-01-01", periods=96, freq="MS", name="time")
CYCLE = 10 * np.sin(MONTHS.month.to_numpy())
MONTHLY = pd.Series(CYCLE + np.arange(96) / 60 + np.random.default_rng(0).normal(size=96), MONTHS)


def same(ours, theirs, rtol=1e-12):
    np.testing.assert_allclose(np.asarray(ours, float), np.asarray(theirs, float), rtol, 1e-300)


def score(x, y, season=0):
    together = np.equal.outer(season, season)
    return (np.sign(np.subtract.outer(x, x) * np.subtract.outer(y, y)) * together).sum() / 2


def untied_variance(y):
    n, t = len(y), np.unique(y, return_counts=True)[1]
    return (n * (n - 1) * (2 * n + 5) - np.sum(t * (t - 1) * (2 * t + 5))) / 18


def test_the_nile():
    result = NILE.nr.mann_kendall()
    wanted = [-1387, -4.128067, 3.658263e-5, -2.6, -3.627907, -1.428571]
    same(result[["statistic", "zscore", "pvalue", "slope", "ci_low", "ci_high"]], wanted, 4e-7)
    same(NILE.nr.mann_kendall(autocorrelation="hamed-rao").pvalue, 0.00480268, 1e-6)
    same(NILE.drop(NILE.index[30:60]).nr.mann_kendall().slope, -2.84375)


@pytest.mark.parametrize("size", [3, 4, 9, 60, 1100])
@pytest.mark.parametrize(("x_digits", "y_digits"), [(9, 9), (9, 0), (1, 9), (1, 1)])
def test_against_scipy(size, x_digits, y_digits):
    rng = np.random.default_rng(size)
    x = rng.normal(size=size).round(x_digits)
    y = (x + 3 * rng.normal(size=size)).round(y_digits)
    result = pd.Series([*y, np.nan, 1]).nr.mann_kendall([*x, 1, np.nan], level=0.9)
    line = list(stats.theilslopes(y, x, alpha=0.9))
    if size == 3:  # SciPy's extreme slopes hold the truth two times in three.
        line[2:] = -np.inf, np.inf
    same(result[LINE], line)
    kendall, s = stats.kendalltau(x, y, method="asymptotic"), score(x, y)
    same(result[["tau", "statistic", "n"]], [kendall.statistic, s, size])
    zscore = stats.norm.isf(kendall.pvalue / 2) * (s - np.sign(s)) / max(abs(s), 1)
    same(result[["zscore", "pvalue"]], [zscore, 2 * stats.norm.sf(abs(zscore))], 1e-9)


def test_one_sided():
    both = NILE.nr.mann_kendall(level=0.9)
    less, greater = (NILE.nr.mann_kendall(alternative=side) for side in ("less", "greater"))
    same([less.pvalue, greater.pvalue], [both.pvalue / 2, 1 - both.pvalue / 2])
    same([less.ci_low, less.ci_high], [-np.inf, both.ci_high])
    same([greater.ci_low, greater.ci_high], [both.ci_low, np.inf])


def test_the_interval_survives_ties_that_make_scipys_variance_negative():
    x, y = np.repeat([0, 1], [88, 12]), np.r_[np.zeros(80), -4:4, np.zeros(3), 1:10]
    slopes = np.sort(np.subtract.outer(y[88:], y[:88]), axis=None)
    sigma = score(x, y) / stats.norm.isf(stats.kendalltau(x, y).pvalue / 2)
    reach = stats.norm.ppf(0.975) * sigma
    wanted = slopes[[round((slopes.size - reach) / 2) - 1, round((slopes.size + reach) / 2)]]
    same(pd.Series(y).nr.mann_kendall(x, fields=["ci_low", "ci_high"]), wanted)
    assert wanted[0] < wanted[1]


def test_seasons():
    y = MONTHLY.round(1).drop(MONTHS[[3, 15, 40]]).sample(frac=1, random_state=0)
    days, month = (y.index - MONTHS[0]).days.to_numpy(), y.index.month.to_numpy()
    dx, dy = np.subtract.outer(days, days), np.subtract.outer(y.values, y.values)
    paired = (dx > 0) & np.equal.outer(month, month)
    slopes, s = np.sort(dy[paired] / dx[paired]), score(days, y.values, month)
    sigma = np.sqrt(y.groupby(month).apply(untied_variance).sum())
    reach = stats.norm.ppf(0.975) * sigma
    low, high = round((slopes.size - reach) / 2) - 1, round((slopes.size + reach) / 2)
    slope = np.median(slopes)
    wanted = [slope, y.median() - slope * np.median(days), slopes[low], slopes[high]]
    tau = s / np.sqrt(slopes.size * np.count_nonzero(slopes))
    wanted += [tau, s, (s - 1) / sigma, 2 * stats.norm.sf((s - 1) / sigma), 93]

    table = y.to_frame("y").assign(month=month)
    for result in [
        y.nr.mann_kendall(season=month),
        y.nr.mann_kendall(season="time.month"),
        y.nr.mann_kendall(season=pd.Series(MONTHS.month_name(), MONTHS)),
        y.nr.mann_kendall(season=pd.Categorical(month)),
        y.nr.mann_kendall(season=lambda date: date.month),
        table.nr.mann_kendall(season="month").squeeze(),
        table.assign(month=month % 3, q=month // 3).nr.mann_kendall(season=["month", "q"]),
        xr.DataArray(y).nr.mann_kendall(season=["time.month", "time.quarter"]).to_dataarray(),
        table.to_xarray().nr.mann_kendall(season={"month": UniqueGrouper()}).to_dataarray("field"),
        table[["y"]].reset_index().nr.mann_kendall("time", season="time.month").squeeze(),
        xr.DataArray(y).expand_dims(cell=1).nr.mann_kendall(season="time.month").to_dataarray(),
        table.to_xarray().nr.mann_kendall(season="month").to_dataarray("field"),
    ]:
        same(np.ravel(result), wanted)


def test_a_row_with_no_season_is_left_out():
    season = ["wet", "dry"] * 47 + [None] * 2
    same(MONTHLY.nr.mann_kendall(season=season), MONTHLY[:94].nr.mann_kendall(season=season[:94]))


@pytest.mark.parametrize("season", [[0] * 6, [0, 1, 0, 0, 1, 1]])
def test_permutations_stay_within_seasons(season):
    x, y, season = np.array([4, 1, 2, 2, 5, 7]), np.array([3, 1, 1, 2, 9, 4]), np.array(season)
    orders = [list(p) for p in itertools.permutations(range(6)) if all(season[list(p)] == season)]
    wanted = np.mean([score(x, y[p], season) >= score(x, y, season) for p in orders])
    options = {"method": "permutation", "alternative": "greater"}
    table = pd.DataFrame({"a": y, "b": 2 * y})
    same(
        table.nr.mann_kendall(x, season=season if season.any() else None, **options).pvalue, wanted
    )


@pytest.mark.parametrize("calendar", [None, "360_day"])
def test_dates_and_units(calendar):
    time = xr.date_range("2001", periods=96, freq="MS", calendar=calendar or "standard")
    array = xr.DataArray(MONTHLY.values, {"time": time}, attrs={"units": "K"})
    result = array.nr.mann_kendall(unit="year", origin="2000-01-01")
    years = 1 + np.arange(96) / 12 if calendar else (MONTHS - pd.Timestamp("2000")).days / 365.25
    same(result[LINE].to_dataarray(), stats.theilslopes(array.values, np.asarray(years)), 1e-10)
    assert [result[name].units for name in LINE] == ["K/year", "K", "K/year", "K/year"]
    assert result.attrs["origin"].startswith("2000-01-01")
    assert "units" not in result.tau.attrs


def test_lazy_grids_and_tables():
    options = {"season": "time.month", "unit": "year", "autocorrelation": "auto"}
    grid = xr.DataArray(MONTHLY) * xr.DataArray([1, -2, 3], dims="cell")
    lazy = lazily(lambda: grid.chunk(time=30, cell=2).nr.mann_kendall(**options))
    xr.testing.assert_identical(lazy, grid.nr.mann_kendall(**options))

    table = MONTHLY.reset_index(name="y").assign(site=np.arange(96) // 48, wet=CYCLE > 0)
    parts = dd.from_pandas(table, npartitions=5)
    for ours, theirs in [("time.month",) * 2, ("wet",) * 2, (parts.time.dt.month, MONTHS.month)]:
        result = parts.nr.groupby("site").mann_kendall("time", "y", **options | {"season": ours})
        wanted = table.nr.groupby("site").mann_kendall("time", "y", **options | {"season": theirs})
        same(result.compute(), wanted)


@pytest.mark.parametrize(
    ("x", "y", "options", "cause", "known"),
    [
        ([], [], {}, "too few", ""),
        ([1], [1], {}, "too few", ""),
        ([1, 2], [1, 3], {}, "too few", "slope intercept tau statistic"),
        ([1, 2, 3], [1, 3, 2], {"season": [*"abc"]}, "too few", ""),
        ([1, 1, 1], [1, 3, 2], {}, "no variation", ""),
        ([1, 2, 3], [4, 4, 4], {}, "no variation", "slope intercept ci_low ci_high statistic"),
        ([1, 2, 3], [1, 2, np.inf], {}, "infinite", "tau statistic zscore pvalue"),
        (
            [1, 2, 3],
            [1, 3, 2],
            {"autocorrelation": "ar1"},
            "neighbour",
            "slope intercept tau statistic",
        ),
    ],
)
def test_data_that_cannot_answer(x, y, options, cause, known):
    with pytest.warns(nr.DataWarning, match=cause):
        result = pd.Series(y, x, float).nr.mann_kendall(**options)
    assert list(result.dropna().index) == [*known.split(), "n"]


@pytest.mark.parametrize("autocorrelation", [None, "auto", "hamed-rao"])
@pytest.mark.parametrize("season", [None, "time.quarter"])
def test_a_bad_cell_spoils_no_other(autocorrelation, season):
    options = {"autocorrelation": autocorrelation, "season": season}
    y, first = MONTHLY - CYCLE, np.arange(96) == 0
    table = pd.DataFrame(
        {"empty": y * np.nan, "inf": y.mask(first, np.inf), "one": y[:1], "y": y, "last": np.nan}
    )
    with pytest.warns(nr.DataWarning, match="too few points in 1 of 5 .* infinite values in 1 of"):
        result = table.nr.mann_kendall(**options)
    same(result.loc["y"], y.nr.mann_kendall(**options))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"autocorrelation": "yue"}, ValueError, "hamed-rao"),
        ({"autocorrelation": "auto", "method": "permutation"}, ValueError, "independent"),
        ({"method": "nr"}, ValueError, "no meaning"),
        ({"season": "time.moon"}, KeyError, "no part called 'moon'"),
        ({"season": "date.month"}, KeyError, "no column or index level"),
        ({"season": 12}, TypeError, "season must be"),
        ({"season": [1, 2]}, ValueError, "length"),
        ({"x": np.arange(96), "unit": "year"}, TypeError, "plain numbers"),
    ],
)
def test_wrong_calls(options, error, message):
    with pytest.raises(error, match=message):
        MONTHLY.nr.mann_kendall(**options)


@pytest.mark.parametrize("method", ["ar1", "auto"])
def test_the_effective_size_comes_from_the_residuals_of_real_neighbours(method):
    y = NILE.drop(NILE.index[[5, 6, 7, 40, 71]])
    plain = y.nr.mann_kendall()
    residuals = (y - plain.slope * y.index).reindex(NILE.index)
    rho, n = residuals.corr(residuals.shift()), len(y)
    rho = (n * rho + 2) / (n - 4) if method == "auto" else rho
    n_eff = n * (1 - rho) / (1 + rho)
    growth = np.sqrt((n - 2) / (n_eff - 2))
    wider = y.nr.mann_kendall(level=1 - 2 * stats.norm.sf(growth * stats.norm.ppf(0.975)))
    shuffled = y.reset_index().sample(frac=1, random_state=0).reset_index(drop=True)
    for result in [
        y.nr.mann_kendall(autocorrelation=method),
        y.reindex(NILE.index).nr.mann_kendall(autocorrelation=method),
        shuffled.nr.mann_kendall("year", "volume", autocorrelation=method),
    ]:
        same(result[["lag1", "n_eff", "zscore"]], [rho, n_eff, plain.zscore / growth])
        same(result[LINE], wider[LINE])


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_a_series_worth_two_points_says_nothing(alternative):
    result = pd.Series(np.arange(30.0) ** 2).nr.mann_kendall(
        autocorrelation="auto", alternative=alternative
    )
    same(result[["slope", "ci_low", "ci_high", "pvalue"]], [29, -np.inf, np.inf, 1])


@pytest.mark.parametrize("method", ["auto", "hamed-rao"])
def test_rounding_is_not_autocorrelation(method):
    line = pd.Series(0.1 * np.arange(200) + 273.15)
    bias = 2 / 196 if method == "auto" else 0
    same(line.nr.mann_kendall(autocorrelation=method).lag1, bias)
    y = (MONTHLY - CYCLE)[:95]  # An odd count of pairs, so that two residuals tie.
    pvalues = [y.nr.mann_kendall(autocorrelation=method, unit=u).pvalue for u in ("day", "year")]
    same(*pvalues, 1e-9)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_hamed_rao_by_its_formula(missing):
    grid = red_noise(np.random.default_rng(1), 0.6, 64, 12, missing)
    result = grid.nr.mann_kendall(dim="time", autocorrelation="hamed-rao")
    for k, y in grid.to_pandas().items():
        y = y.loc[y.first_valid_index() : y.last_valid_index()]
        ranks = (y - float(result.slope[k]) * y.index).round(10).rank()
        d, n = (ranks - ranks.mean()).fillna(0).to_numpy(), len(y)
        rho = {lag: d[lag:] @ d[:-lag] / (d @ d) for lag in range(1, n)}
        kept = [lag for lag in rho if abs(rho[lag]) > stats.norm.ppf(0.975) / np.sqrt(n)]
        total = sum((n - lag) * (n - lag - 1) * (n - lag - 2) * rho[lag] for lag in kept)
        same(result.n_eff[k], y.count() / (1 + 2 * total / (n * (n - 1) * (n - 2))))
        same(y.dropna().nr.mann_kendall(autocorrelation="hamed-rao").n_eff, result.n_eff[k])


def test_hamed_rao_can_turn_negative():
    with pytest.warns(nr.DataWarning, match="negative variance"):
        result = pd.Series([5, 4, 9, 1, 9, 0, 6, 5, 8, 2]).nr.mann_kendall(
            autocorrelation="hamed-rao"
        )
    assert result[["ci_low", "ci_high", "zscore", "pvalue", "n_eff"]].isna().all()
    assert np.isfinite(result.slope)


@pytest.mark.parametrize(
    ("rho", "points", "missing", "seasons"),
    [(0, 40, 0.2, 0), (0.5, 40, 0, 0), (0.8, 40, 0.2, 0), (0.8, 100, 0, 0), (0.5, 120, 0, 12)],
)
def test_auto_holds_its_level_on_red_noise(rho, points, missing, seasons):
    noise = red_noise(np.random.default_rng(0), rho, points, 4000, missing)
    season = noise.time % seasons if seasons else None
    noise = noise + 5 * np.sin(season) if seasons else noise
    with warnings.catch_warnings(action="ignore", category=nr.DataWarning):
        result = noise.nr.mann_kendall(dim="time", season=season, autocorrelation="auto")
    assert 0.025 < (result.pvalue < 0.05).mean() < 0.07
    assert 0.025 < ((result.ci_low > 0) | (result.ci_high < 0)).mean() < 0.07
