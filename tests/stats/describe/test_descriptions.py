import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import nrstats_accessors as nr

X = np.random.default_rng(0).gamma(2, size=101)


def test_cumulants_follow_from_the_central_moments():
    m2, m3, m4, m5, m6 = stats.moment(X, range(2, 7))
    k6 = m6 - 15 * m2 * m4 - 10 * m3**2 + 30 * m2**3
    expected = [101, X.mean(), m2, m3, m4 - 3 * m2**2, m5 - 10 * m2 * m3, k6]
    assert_allclose(pd.Series(X).nr.cumulants(), expected, rtol=1e-10)


def test_cumulants_of_a_fair_coin_at_any_offset():
    got = pd.Series([1e15 - 1, 1e15 + 1]).nr.cumulants(order=8)
    assert got.tolist() == [2, 1e15, 1, 0, -2, 0, 16, 0, -272]


def half_sample_mode(x):
    if len(x) < 3:
        return np.mean(x)
    if len(x) == 3 and x[1] - x[0] == x[2] - x[1]:
        return x[1]
    half = (len(x) + 1) // 2
    start = np.argmin(x[half - 1 :] - x[: len(x) - half + 1])
    return half_sample_mode(x[start : start + half])


@pytest.mark.parametrize("decimals", [0, 8])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 6, 7, 100, 101])
def test_robust_summary(n, decimals):
    x = X[:n].round(decimals)
    q1, median, q3 = np.percentile(x, [25, 50, 75])
    trimean, mode = (q1 + 2 * median + q3) / 4, half_sample_mode(np.sort(x))
    spread = [stats.median_abs_deviation(x), np.abs(x - median).mean()]
    expected = [n, median, q1, q3, trimean, mode, *spread]
    assert_allclose(pd.Series(x).nr.robust_summary(), expected, rtol=1e-12)


def test_an_infinity_spoils_only_what_it_must():
    x = pd.Series([1, 2, 3, 4, np.inf])
    with pytest.warns(nr.DataWarning, match="infinite"):
        got = x.nr.robust_summary()
    assert_array_equal(got[["median", "q3", "mad", "adev"]], [3, 4, 1, np.nan])
    with pytest.warns(nr.DataWarning, match="infinite"):
        assert x.nr.cumulants().iloc[1:].isna().all()
    with pytest.warns(nr.DataWarning, match="infinite"):
        assert x.nr.weighted_mean(sigma=1)[["mean", "stderr", "q"]].isna().all()


@pytest.mark.parametrize("scale", [1e-170, 1, 1e170])
def test_weighted_mean_known_values(scale):
    got = (pd.Series([1.20, 1.24, 1.19]) * scale).nr.weighted_mean(sigma=0.02 * scale)
    assert_allclose(got, [3, 1.21 * scale, 0.011547 * scale, 3.5, 2, 0.173774], rtol=1e-6)


def test_weighted_mean_leaves_out_points_with_no_sigma():
    frame = pd.DataFrame({"y": X[:20], "s": [np.nan, *X[20:39]]})
    y, w = X[1:20], X[20:39] ** -2
    chi2 = w @ (y - np.average(y, weights=w)) ** 2
    expected = [19, np.average(y, weights=w), w.sum() ** -0.5, chi2, 18, stats.chi2.sf(chi2, 18)]
    assert_allclose(frame.nr.weighted_mean("y", sigma="s"), expected, rtol=1e-10)


def test_weighted_mean_of_one_point():
    with pytest.warns(nr.DataWarning, match="too few"):
        got = pd.Series([0.1]).nr.weighted_mean(sigma=0.3)
    assert_allclose(got, [1, 0.1, 0.3, 0, 0, np.nan])


@pytest.mark.parametrize("bins", [1, 7, 30, [0.5, 1, 1.1, 4], [-np.inf, 1, 2, np.inf]], ids=str)
@pytest.mark.parametrize("x", [X, X.round(1), np.full(5, 2.0)], ids=["plain", "tied", "constant"])
def test_histogram_agrees_with_numpy(x, bins):
    count, edges = np.histogram(x, bins)
    got = pd.Series([np.nan, *x]).nr.histogram(bins=bins)
    assert_array_equal(got["count"], count)
    assert_array_equal([got.bin_left, got.bin_right], [edges[:-1], edges[1:]])
    assert_allclose(got.probability, count / x.size)
    assert_allclose(got.stderr, stats.binom.std(x.size, count / x.size), atol=1e-14)


def test_all_problems_share_the_edges_of_the_finite_data():
    frame = pd.DataFrame({"a": [0, 1, np.inf, 1], "b": [7, 8, 8, 8]})
    assert frame.nr.histogram(bins=2)["count"].tolist() == [3, 0, 0, 4]
    assert frame.to_xarray().nr.histogram(bins=2)["count"].values.tolist() == [[3, 0], [0, 4]]
    grouped = frame.nr.groupby([0, 0, 1, 1]).histogram("b", bins=2)
    assert grouped.bin_left.tolist() == [7, 7.5, 7, 7.5]
    long = xr.DataArray(np.arange(300_000).reshape(3, -1))
    assert long.nr.histogram(bins=3)["count"].values.tolist() == [100_000] * 3


def test_wrong_calls():
    x = pd.Series(X)
    with pytest.raises(ValueError, match="order must be at least 1"):
        x.nr.cumulants(order=0)
    with pytest.raises(ValueError, match="sigma must be positive"):
        x.nr.weighted_mean(sigma=0)
    with pytest.raises(ValueError, match="rising order"):
        x.nr.histogram(bins=[2, 1])
    with pytest.raises(TypeError, match="number of bins or a list of edges"):
        x.nr.histogram(bins="auto")
    with pytest.raises(ValueError, match="too narrow"):
        pd.Series([1, 1 + 1e-15]).nr.histogram(bins=100)


@pytest.mark.parametrize("seed", range(10))
def test_the_mode_of_few_values_is_the_commonest(seed):
    rng = np.random.default_rng(seed)
    ratings = pd.Series(rng.choice(7, 200, p=rng.dirichlet(np.full(7, 5))))
    assert ratings.nr.robust_summary()["mode"] in ratings.mode().values
    assert ratings.nr.rolling(50).robust_summary()["mode"][199] in ratings[150:].mode().values


def test_the_mode_of_a_rating_with_two_peaks():
    ratings = pd.Series(np.repeat(range(1, 7), [504, 567, 348, 614, 466, 285]))
    assert ratings.nr.robust_summary()["mode"] == 4
