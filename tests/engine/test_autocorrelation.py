import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import nrstats_accessors as nr
from tests.red_noise import TESTS, red_noise, rejected

NOISE = red_noise(np.random.default_rng(0), 0.6, 120, 2, missing=0.15).to_pandas()
NOISE = NOISE.set_axis(pd.date_range("2000", periods=120, freq="MS", name="time"))
A, B = NOISE[0], NOISE[1] * 2 + 0.3
both = pytest.mark.parametrize("method", ["auto", "ar1"])


def paired_share(series, method):
    return (series + series.shift()).count() / (series.count() - 1) if method == "auto" else 1


def worth(series, method, paired=1):
    """lag1 and n_eff of a mean, by pandas."""
    n, rho = series.count(), series.autocorr()
    rho = (n * rho + 1) / (n - 3) if method == "auto" else rho
    return rho, n / (1 + 2 * paired * rho / (1 - rho))


@both
def test_a_mean(method):
    lag1, n_eff = worth(A, method)
    sem = A.sem() * np.sqrt((A.count() - 1) / (n_eff - 1))
    moments, plain = A.nr.moments(autocorrelation=method), A.nr.moments()
    assert_allclose(moments[["lag1", "n_eff", "sem"]], [lag1, n_eff, sem])
    assert_allclose(moments[["n", "mean", "std", "skew"]], plain[["n", "mean", "std", "skew"]])
    test = A.nr.ttest(mu=0.1, alternative="less", autocorrelation=method)
    t = stats.t(n_eff - 1, A.mean() - 0.1, sem)
    assert_allclose(test[["pvalue", "dof", "ci_high"]], [t.sf(0), n_eff - 1, t.ppf(0.95)])
    paired = A.nr.ttest(B, paired=True, autocorrelation=method)
    expected = (A - B).nr.ttest(autocorrelation=method)
    assert_allclose(paired[expected.index], expected)


@both
@pytest.mark.parametrize("equal_var", [True, False])
def test_each_sample_has_its_own_size(method, equal_var):
    described = []
    for series in (A, B):
        n_eff = worth(series, method, paired_share(series, method))[1]
        described += [series.mean(), series.std(ddof=0) * np.sqrt(n_eff / (n_eff - 1)), n_eff]
    options = {"equal_var": equal_var, "autocorrelation": method}
    ours = A.nr.ttest(B.shift(500, "MS"), **options)
    assert_allclose(
        ours[["statistic", "pvalue"]], stats.ttest_ind_from_stats(*described, equal_var)
    )
    assert_allclose(ours.n_eff, described[2] + described[5])
    long = (
        pd.concat({"a": A, "b": B}, axis=1).rename_axis(columns="arm").unstack().sort_index(level=1)
    )
    assert_allclose(long.nr.ttest(between="arm", **options), ours)


@both
@pytest.mark.parametrize("name", ["pearson", "spearman"])
def test_a_correlation(name, method):
    pairs = NOISE.where(NOISE.notna().all(axis=1))
    pairs = pairs.rank() if name == "spearman" else pairs
    rho, r = pairs[0].autocorr() * pairs[1].autocorr(), pairs[0].corr(pairs[1])
    n_eff = pairs[0].count() / (1 + 2 * paired_share(pairs[0], method) * rho / (1 - rho))
    pvalue = 2 * stats.t.sf(abs(r) * np.sqrt((n_eff - 2) / (1 - r * r)), n_eff - 2)
    ours = getattr(A.nr, name)(B, autocorrelation=method)
    assert_allclose(ours[["r", "n_eff", "pvalue"]], [r, n_eff, pvalue])
    assert_allclose(getattr(NOISE.nr, name)(autocorrelation=method)["pvalue"][0][1], pvalue)
    if name == "pearson":
        assert_allclose(ours.ci_high, np.tanh(np.arctanh(r) + 1.959964 / np.sqrt(n_eff - 3)), 1e-6)


@pytest.mark.parametrize(
    "changed",
    [
        lambda s: s.dropna(),
        lambda s: s[::-1],
        lambda s: s.dropna().sample(frac=1, random_state=0),
        lambda s: s.reset_index(drop=True).dropna(),
        lambda s: s.set_axis(np.random.default_rng(0).permutation(120)),
        lambda s: s.set_axis([f"row {k}" for k in range(120)]),
        lambda s: s.to_period("M").dropna(),
        lambda s: xr.DataArray(s.dropna()).convert_calendar("noleap"),
        lambda s: xr.DataArray(s).chunk(7),
    ],
)
def test_gaps_are_never_closed_up(changed):
    assert_allclose(changed(A).nr.moments(autocorrelation="ar1")["lag1"], A.autocorr())


@pytest.mark.filterwarnings("ignore:.*fewer than 25 times")
def test_neighbours_within_groups():
    winter = A.index.month.isin([12, 1, 2])
    by_season = A.nr.groupby(winter).moments(autocorrelation="ar1")
    assert_allclose(by_season.lag1, [A.mask(winter).autocorr(), A.where(winter).autocorr()])
    by_month = xr.DataArray(A.fillna(0)).nr.groupby("time.month").moments(autocorrelation="ar1")
    assert_allclose(by_month.lag1[3], A.fillna(0)[3::12].autocorr())


def test_negative_autocorrelation_gains_nothing():
    zigzag = A * (-1) ** np.arange(120)
    result = zigzag.nr.ttest(autocorrelation="auto")
    assert result.lag1 < 0
    assert_allclose(result[:-2], zigzag.nr.ttest())


def test_a_series_that_is_worth_no_points():
    line = pd.Series(np.arange(30.0))
    result = line.nr.ttest(autocorrelation="auto")
    assert result[["pvalue", "stderr", "ci_low", "ci_high"]].tolist() == [
        1,
        np.inf,
        -np.inf,
        np.inf,
    ]
    assert line.nr.ttest(line + 99, autocorrelation="auto").pvalue == 1
    assert line.nr.moments(autocorrelation="ar1")["sem"] == np.inf
    assert line.nr.pearson(line**2, autocorrelation="auto")[["pvalue", "ci_low"]].tolist() == [
        1,
        -1,
    ]
    assert line.nr.spearman(line**2, autocorrelation="auto").pvalue == 1


def test_too_few_neighbours():
    for series in (A[:3].fillna(0), A.fillna(0).set_axis(A.index[:3].repeat(40))):
        with pytest.warns(nr.DataWarning, match="too few neighbouring points"):
            result = series.nr.ttest(autocorrelation="auto")
        assert result[["pvalue", "stderr", "n_eff"]].isna().all()
        assert result.difference == pytest.approx(series.mean())


def test_the_step_is_that_of_the_points_present():
    every_other = A.fillna(0).where(np.arange(120) % 2 == 0)
    assert_allclose(every_other.nr.ttest(autocorrelation="ar1").lag1, every_other.autocorr(2))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: A.nr.moments(autocorrelation=True), ValueError, "one of 'auto', 'ar1'"),
        (
            lambda: A.nr.ttest(autocorrelation="auto", method="permutation"),
            ValueError,
            "independent",
        ),
        (lambda: A.nr.bootstrap().moments(autocorrelation="auto"), TypeError, "breaks up"),
        (lambda: xr.DataArray(NOISE).nr.moments(autocorrelation="auto"), ValueError, "with dim="),
    ],
)
def test_wrong_calls(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("missing", [0, 0.2])
def test_auto_holds_its_level(test, missing):
    for points in (40, 100):
        for rho in (0, 0.5, 0.8):
            assert 2.5 <= rejected(test, rho, points, missing) <= 7, (points, rho)


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("missing", [0.5, 0.7])
def test_auto_holds_its_level_if_most_points_are_missing(test, missing):
    assert rejected(test, 0.8, 200, missing, series=3000) <= 7


@pytest.mark.parametrize("distort", [lambda y: np.exp(2 * y), lambda y: y.where(y.time != 50, 50)])
def test_mann_kendall_holds_its_level_on_skewed_data_and_outliers(distort):
    y = distort(red_noise(np.random.default_rng(0), 0.6, 100, 2000))
    assert 0.025 < (y.nr.mann_kendall("time", autocorrelation="auto").pvalue < 0.05).mean() < 0.07


def test_a_column_of_dates_out_of_order():
    table = pd.DataFrame({"when": pd.date_range("2001", periods=30), "y": np.sin(np.arange(30))})
    shuffled = table.sample(frac=1, random_state=0)
    shuffled.nr.fit_line("when", "y", autocorrelation="auto")
    with pytest.warns(nr.DataWarning, match="'when' is out of order"):
        shuffled.nr.ttest("y", autocorrelation="auto")
