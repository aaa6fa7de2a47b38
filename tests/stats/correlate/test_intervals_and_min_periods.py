import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nrstats_accessors as nr
import nrstats_accessors.dask

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(RANDOM.normal(size=(50, 1)) + RANDOM.normal(size=(50, 3)), columns=[*"xyz"])
LIMITS = ["ci_low", "ci_high"]


def by_formula(r, variance, level=0.95):
    return np.tanh(stats.norm.interval(level, np.arctanh(r), np.sqrt(variance)))


def test_the_published_intervals():
    r, tau = (test(TABLE.x, TABLE.y).statistic for test in (stats.spearmanr, stats.kendalltau))
    spearman, kendall = (
        TABLE.nr.spearman("x", "y", level=0.9),
        TABLE.nr.kendall("x", "y", level=0.9),
    )
    assert_allclose(spearman[LIMITS], by_formula(r, (1 + r * r / 2) / 47, 0.9))
    assert_allclose(kendall[LIMITS], by_formula(tau, 0.437 / 46, 0.9))
    assert "90% interval" in repr(kendall)
    assert_allclose(TABLE.nr.kendall("x", "y", fields=LIMITS), by_formula(tau, 0.437 / 46))
    greater = TABLE.nr.spearman("x", "y", level=0.95, alternative="greater")
    assert_allclose(greater[LIMITS], [spearman.ci_low, 1])


def test_given_and_autocorrelation_reduce_n():
    partial = TABLE.nr.spearman("x", "y", given="z", level=0.95)
    assert_allclose(partial[LIMITS], by_formula(partial.r, (1 + partial.r**2 / 2) / 46))
    smooth = TABLE.rolling(2).mean()
    for given, spent in ((None, 3), ("z", 4)):
        red = smooth.nr.spearman("x", "y", given=given, autocorrelation="auto", level=0.95)
        assert red.n_eff < 45
        assert_allclose(red[LIMITS], by_formula(red.r, (1 + red.r**2 / 2) / (red.n_eff - spent)))


@pytest.mark.parametrize("name", ["spearman", "kendall"])
def test_intervals_come_only_when_asked_for_and_in_every_form(name):
    method = getattr(TABLE.nr, name)
    one = method("x", "z", level=0.95)
    assert list(one.index) == [*method("x", "z").index, *LIMITS]
    assert one.equals(method("x", "z", fields="all"))
    assert "ci_low" not in method() and "ci_low" not in method(long=True)
    assert method(level=0.95)["ci_low"].loc["z", "x"] == pytest.approx(one.ci_low)
    assert_allclose(method(long=True, level=0.95).loc["x", "z"], one)
    assert_allclose(method("x", "z", lags=[0], level=0.95).loc[0], one)


@pytest.mark.parametrize("name", ["spearman", "kendall"])
def test_few_points_perfect_orders_and_ties(name):
    def limits(x, y):
        return getattr(pd.Series(x).nr, name)(np.array(y), level=0.95)[LIMITS].tolist()

    assert limits([1, 2, 3], [1, 3, 2]) == [-1, 1]
    low, high = limits(range(6), range(6))
    assert high == 1 and 0 < low <= limits(range(6), [1, 0, 2, 3, 4, 5])[0] + 1e-12
    assert limits(range(6), range(6, 0, -1)) == [-1, -low]
    with pytest.warns(nr.DataWarning, match="interval may be too narrow"):
        limits(TABLE.x > 0, TABLE.x + TABLE.y / 3 > 0)


def test_ties_widen_kendalls_interval_as_they_do_its_null_distribution():
    x, y = RANDOM.integers(2, size=(2, 2000))
    found = pd.Series(x).nr.kendall(y, level=0.95)
    assert found.ci_high - found.ci_low == pytest.approx(2 * 1.96 / np.sqrt(2000), rel=0.02)


@pytest.mark.parametrize("name", ["pearson", "spearman", "kendall", "covariance"])
def test_min_periods_agrees_with_pandas_in_silence(name):
    table = TABLE.assign(y=TABLE.y[:20], z=TABLE.z[18:], key=np.arange(50) // 9)

    def expected(rows, fewest):
        rows = rows[[*"xyz"]]
        return rows.cov(min_periods=fewest) if name == "covariance" else rows.corr(name, fewest)

    found = getattr(table[[*"xyz"]].nr, name)(min_periods=21)
    assert_allclose(found.iloc[:, :3], expected(table, 21))
    assert found["n"].loc["y", "z"] == 2
    assert getattr(TABLE.nr, name)(min_periods=51, fields=found.columns[0][0]).isna().all(axis=None)
    assert getattr(table.nr, name)("y", "z", min_periods=3).drop("n").isna().all()
    by_group = [expected(rows, 5).loc["x", "y"] for _, rows in table.groupby("key")]
    for data in (table, dd.from_pandas(table, 3), table.to_xarray().chunk(index=20)):
        result = getattr(data.nr.groupby("key"), name)("x", "y", min_periods=5)
        result = result.compute() if hasattr(result, "compute") else result
        assert_allclose(result[found.columns[0][0]], by_group)
    rolled = getattr(table.nr.rolling(9, min_periods=1), name)("x", "y", min_periods=5)
    assert rolled.iloc[:, 0].notna().equals(rolled.n >= 5)


def test_min_periods_with_other_keywords():
    for keywords in ({"given": "z"}, {"weights": TABLE.z**2}, {"autocorrelation": "ar1"}):
        assert np.isnan(TABLE.nr.pearson("x", "y", min_periods=51, **keywords).r)
        assert TABLE.nr.pearson("x", "y", min_periods=50, **keywords).r > 0
    lagged = TABLE.nr.pearson("x", "y", lags=[0, 1], min_periods=50)
    assert lagged.r.isna().tolist() == [False, True]


def test_min_periods_cannot_lower_a_windows_own():
    with pytest.warns(nr.DataWarning, match="Pass it to the window"):
        TABLE.nr.rolling(20).pearson("x", "y", min_periods=5)
    raised = TABLE.nr.rolling(20, min_periods=5).pearson("x", "y", min_periods=10)
    assert_allclose(raised.r, TABLE.x.rolling(20, min_periods=10).corr(TABLE.y))
