"""The rank-sum, Kolmogorov–Smirnov, Kuiper and two-dimensional tests of two samples."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import nrstats_accessors as nr

ALTERNATIVES = ["two-sided", "less", "greater"]
TEST = ["statistic", "pvalue"]


def samples(n1, n2, shift=0.3, decimals=12):
    rng = np.random.default_rng(n1 * n2)
    return pd.Series(rng.normal(shift, 1, n1).round(decimals)), rng.normal(size=n2).round(decimals)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("decimals", [0, 12])
@pytest.mark.parametrize("sizes", [(1, 4), (5, 5), (8, 300), (40, 3), (9, 9), (900, 700)], ids=str)
def test_ranksum_agrees_with_scipy(sizes, decimals, alternative):
    a, b = samples(*sizes, decimals=decimals)
    expected = stats.mannwhitneyu(a, b, alternative=alternative)
    assert_allclose(a.nr.ranksum(b, alternative=alternative)[TEST], expected, rtol=1e-10)
    plain = stats.mannwhitneyu(a, b, False, alternative, method="asymptotic")
    got = a.nr.ranksum(b, alternative=alternative, method="nr")
    assert_allclose(got.pvalue, plain.pvalue, rtol=1e-10)


def test_ranksum_far_tail_and_permutation():
    a, b = samples(700, 700, shift=3)
    assert 0 < a.nr.ranksum(b).pvalue < 1e-200
    assert_allclose(a.nr.ranksum(b)[TEST], stats.mannwhitneyu(a, b), rtol=1e-10)
    a, b = samples(6, 7, decimals=0)
    expected = stats.mannwhitneyu(a, b, method=stats.PermutationMethod())
    assert_allclose(a.nr.ranksum(b, method="permutation")[TEST], expected)


@pytest.mark.parametrize("test", ["ranksum", "kstest", "kuiper"])
def test_ordered_categories_and_dates_are_ranked(test):
    codes = pd.DataFrame({"a": [0, 2, 2, 1, 2], "b": [0, 0, 1, 1, 0]})
    grades = codes.apply(pd.Categorical.from_codes, categories=["low", "mid", "high"], ordered=True)
    dates = codes.apply(pd.to_datetime, unit="D")
    for frame in (grades, dates):
        assert_allclose(getattr(frame.nr, test)("a", "b"), getattr(codes.nr, test)("a", "b"))


@pytest.mark.filterwarnings("ignore:ks_2samp. Exact calculation unsuccessful")
@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("decimals", [1, 12])
@pytest.mark.parametrize(
    "sizes",
    [(1, 1), (3, 8), (20, 20), (150, 31), (3000, 3000), (10_001, 90), (40_000, 50_000)],
    ids=str,
)
def test_kstest_agrees_with_scipy(sizes, decimals, alternative):
    for shift in (0, 0.1):
        a, b = samples(*sizes, shift, decimals)
        expected = stats.ks_2samp(a, b, alternative)
        assert_allclose(a.nr.kstest(b, alternative=alternative)[TEST], expected[:2], rtol=1e-10)


@pytest.mark.parametrize(
    "shape",
    [
        lambda x: np.exp(40 * x),
        lambda x: 1e300 * x,
        lambda x: 1e-310 * x,
        lambda x: 1e15 + x,
        lambda x: np.where(abs(x) > 0.5, np.copysign(np.inf, x), x),
        lambda x: np.where(x > 2, x, 0),
        lambda x: 0 * x,
        np.sort,
    ],
)
def test_long_samples_of_any_shape_give_the_exact_gaps(shape):
    a, b = (shape(np.asarray(x)) for x in samples(30_000, 20_001, shift=0))
    for side in ("less", "greater"):
        got = pd.DataFrame({"a": a, "again": a}).nr.kstest(second=b, alternative=side)
        assert_allclose(got.statistic, stats.ks_2samp(a, b, side).statistic, rtol=1e-10)


def test_kstest_far_tails():
    for n1, n2 in [(340, 340), (300, 400)]:
        apart = pd.Series(range(n1)).nr.kstest(np.arange(n2) + 1000)
        assert_allclose(apart.pvalue, float(Fraction(2, math.comb(n1 + n2, n1))), rtol=1e-10)
    a, b = samples(2000, 1500, shift=1.3)
    assert 0 < a.nr.kstest(b).pvalue < 1e-150
    assert_allclose(a.nr.kstest(b)[TEST], stats.ks_2samp(a, b)[:2], rtol=1e-10)


def test_kstest_classic_approximation():
    a, b = samples(30, 60)
    got, root = a.nr.kstest(b, method="nr"), np.sqrt(20)
    scaled, j = (root + 0.12 + 0.11 / root) * got.statistic, np.arange(1, 50)
    assert got.pvalue == pytest.approx(2 * np.sum((-1) ** (j - 1) * np.exp(-2 * (j * scaled) ** 2)))


def test_kstest_by_permutation_respects_ties():
    got = pd.Series([0, 0, 0, 0, 1]).nr.kstest([1, 1, 1, 1, 1], method="permutation")
    assert_allclose(got[TEST], [0.8, 1 / 21])


@pytest.mark.parametrize("decimals", [1, 12])
def test_kuiper_adds_both_gaps_and_ignores_rotation(decimals):
    a, b = (np.round(sample * 10**decimals) % (3 * 10**decimals) for sample in samples(70, 45))
    got = a.nr.kuiper(b)
    gaps = [stats.ks_2samp(a, b, side).statistic for side in ("less", "greater")]
    assert got.statistic == pytest.approx(sum(gaps), rel=1e-12)
    for turn in (1, 2):
        turned_a, turned_b = ((x + turn * 10**decimals) % (3 * 10**decimals) for x in (a, b))
        assert turned_a.nr.kuiper(turned_b).tolist() == got.tolist()


@pytest.mark.parametrize("test", ["ranksum", "kstest", "kuiper"])
@pytest.mark.parametrize("method", ["auto", "nr", "permutation"])
def test_an_empty_sample_spoils_only_its_own_group(test, method):
    frame = pd.DataFrame({"key": [0, 0, 1, 1], "a": [1, 2, 3, 4], "b": [np.nan, np.nan, 1, np.inf]})
    with pytest.warns(nr.DataWarning, match="too few points in 1 of 2"):
        got = getattr(frame.nr.groupby("key"), test)("a", "b", method=method)
    assert got[TEST].isna().values.tolist() == [[True, True], [False, False]]


def test_ranksum_of_constants():
    with pytest.warns(nr.DataWarning, match="no variation"):
        assert np.isnan(pd.Series([1, 1]).nr.ranksum([1, 1, 1]).pvalue)


def quadrant_shares(origins, points):
    right, above = (points[None, :, axis] > origins[:, None, axis] for axis in (0, 1))
    return np.array([(h & v).mean(1) for h in (right, ~right) for v in (above, ~above)])


def classic_2d_pvalue(distance, size, r_squared):
    scale = 1 + np.sqrt(1 - r_squared) * (0.25 - 0.75 / np.sqrt(size))
    return special.kolmogorov(np.sqrt(size) * distance / scale)


@pytest.mark.parametrize("decimals", [0, 12])
def test_ks2d_agrees_with_a_quadratic_count(decimals):
    rng = np.random.default_rng(0)
    a, b = (rng.normal(size=(n, 2)).cumsum(1).round(decimals) for n in (120, 80))
    distance = np.mean([abs(quadrant_shares(o, a) - quadrant_shares(o, b)).max() for o in (a, b)])
    r_squared = np.mean([np.corrcoef(points.T)[0, 1] ** 2 for points in (a, b)])
    expected = [distance, classic_2d_pvalue(distance, 48, r_squared), 200, 120, 80]
    first, second = (pd.DataFrame(points, columns=["u", "v"]) for points in (a, b))
    long = pd.concat({"a": first, "b": second}, names=["sample"])
    for got in [
        first.nr.ks2d("u", "v", other=second),
        first.nr.ks2d("u", "v", other=b),
        first.u.nr.ks2d(first.v, other=(second.u, second.v)),
        long.nr.ks2d("u", "v", between="sample"),
        first.to_xarray().nr.ks2d("u", "v", other=second.to_xarray()).to_dataarray(),
    ]:
        assert_allclose(got, expected, rtol=1e-10)


@pytest.mark.parametrize("decimals", [0, 12])
def test_ks2d_against_a_distribution(decimals):
    points = np.random.default_rng(1).normal(size=(90, 2)).round(decimals)
    u, v = special.ndtr(points.T)
    model = np.array([h * w for h in (1 - u, u) for w in (1 - v, v)])
    distance = abs(quadrant_shares(points, points) - model).max()
    pvalue = classic_2d_pvalue(distance, 90, np.corrcoef(points.T)[0, 1] ** 2)
    got = pd.DataFrame(points).nr.ks2d(0, 1, dist=lambda x, y: special.ndtr(x) * special.ndtr(y))
    assert_allclose(got, [distance, pvalue, 90], rtol=1e-10)


def test_ks2d_wrong_calls():
    frame = pd.DataFrame({"x": [0.1, 0.5, 0.7], "y": [0.3, 0.2, 0.9]})
    with pytest.raises(TypeError, match="exactly one of other, between and dist"):
        frame.nr.ks2d("x", "y")
    with pytest.raises(KeyError, match="other must hold 'x' and 'y'"):
        frame.nr.ks2d("x", "y", other=frame[["x"]])
    with pytest.raises(ValueError, match="length 2"):
        frame.nr.ks2d("x", "y", other=([1, 2, 3, 4], [1, 2]))
    with pytest.raises(ValueError, match=r"at \(0.1, inf\) it gives inf.*clip it"):
        frame.nr.ks2d("x", "y", dist=lambda x, y: x * y)
    with pytest.raises(TypeError, match="joint CDF"):
        frame.nr.ks2d("x", "y", dist="norm")
