import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nrstats_accessors as nr
from tests import nist

ALTERNATIVES = ["two-sided", "less", "greater"]
RNG = np.random.default_rng(0)
A, B = pd.Series(RNG.normal(1, 2, 40).round(1)), pd.Series(RNG.normal(0, 1, 40).round(1))
A[[3, 9]], B[[9, 20, 21]] = np.nan, np.nan
TEST = ["statistic", "pvalue", "dof", "ci_low", "ci_high"]


def scipy_fields(result, origin=0):
    low, high = result.confidence_interval(0.9)
    return [result.statistic, result.pvalue, result.df, low - origin, high - origin]


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_four_forms_agree_with_scipy(alternative):
    ours = {"alternative": alternative, "level": 0.9}
    theirs = {"alternative": alternative, "nan_policy": "omit"}
    for got, expected in [
        (A.nr.ttest(mu=0.5, **ours), scipy_fields(stats.ttest_1samp(A, 0.5, **theirs), 0.5)),
        (A.nr.ttest(B, paired=True, **ours), scipy_fields(stats.ttest_rel(A, B, **theirs))),
        (A.nr.ttest(B, **ours), scipy_fields(stats.ttest_ind(A, B, **theirs))),
        (
            A.nr.ttest(B, equal_var=False, **ours),
            scipy_fields(stats.ttest_ind(A, B, equal_var=False, **theirs)),
        ),
    ]:
        assert_allclose(got[TEST], expected, rtol=1e-10)


@pytest.mark.parametrize("options", [{}, {"paired": True}, {"equal_var": False}], ids=str)
def test_mu_moves_the_hypothesis_but_not_the_difference(options):
    got, moved = A.nr.ttest(B, mu=0.7, **options), (A - 0.7).nr.ttest(B, **options)
    assert_allclose(got[["statistic", "cohen_d"]], moved[["statistic", "cohen_d"]])
    assert_allclose(got[["difference", "ci_low"]], moved[["difference", "ci_low"]] + 0.7)


def test_counts_and_effect_sizes():
    pooled = np.sqrt((37 * A.var() + 36 * B.var()) / 73)
    got = A.nr.ttest(B)
    assert got[["n", "n1", "n2"]].tolist() == [75, 38, 37]
    assert got.cohen_d == pytest.approx((A.mean() - B.mean()) / pooled)
    paired = A.nr.ttest(B, paired=True)
    assert paired[["n", "n1", "n2"]].tolist() == [36, 36, 36]
    assert paired.cohen_d == pytest.approx((A - B).mean() / (A - B).std())


def test_nist_atomic_weight_of_silver():
    header, data = nist.read("anova", "AtmWtAg")
    between = next(line for line in header if line.startswith("Between Instrument"))
    got = pd.DataFrame(data, columns=["instrument", "weight"]).nr.ttest(
        "weight", between="instrument"
    )
    assert nist.digits(got.statistic**2, float(between.split()[-1])) >= 10


@pytest.mark.parametrize("scale", [1e-170, 1, 1e170])
def test_any_scale(scale):
    a, b = pd.Series([1, 2, 6]) * scale, pd.Series([4, 9, 7, 8]) * scale
    assert a.nr.ttest().pvalue == pytest.approx(0.188497, abs=1e-6)
    welch = stats.ttest_ind([1, 2, 6], [4, 9, 7, 8], equal_var=False)
    assert a.nr.ttest(b, equal_var=False).pvalue == pytest.approx(welch.pvalue, rel=1e-12)
    assert a.nr.ftest(b).statistic == pytest.approx(1.5, rel=1e-12)


def test_a_large_offset_costs_no_digits():
    a, b = pd.Series([1, 2, 7]), pd.Series([4, 9, 7, 8])
    far = (a + 2.0**50).nr.ttest(b + 2.0**50)
    assert_allclose(far[TEST], a.nr.ttest(b)[TEST], rtol=1e-12)


def test_long_samples_are_merged_from_pieces():
    a, b = np.random.default_rng(1).normal(size=(2, 300_000))
    got = pd.Series(a).nr.ttest(b, paired=True, level=0.9)
    assert_allclose(got[TEST], scipy_fields(stats.ttest_rel(a, b)), rtol=1e-10)


def test_far_tails_keep_their_digits():
    x = pd.Series(np.random.default_rng(2).normal(size=200))
    t, f = x.nr.ttest(mu=-9), (x * 20).nr.ftest(x, alternative="greater")
    with mpmath.workdps(50):
        expected = [
            mpmath.betainc(99.5, 0.5, 0, 199 / (199 + t.statistic**2), regularized=True),
            mpmath.betainc(99.5, 99.5, 0, 1 / (1 + f.statistic), regularized=True),
        ]
    assert max(t.pvalue, f.pvalue) < 1e-190
    assert_allclose([t.pvalue, f.pvalue], np.array(expected, float), rtol=1e-10)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_permutations_agree_with_scipy(alternative):
    a, b = A[10:17], B[10:17]
    options = {"alternative": alternative, "method": "permutation"}
    welch = stats.ttest_ind(
        a, b[:5], equal_var=False, alternative=alternative, method=stats.PermutationMethod()
    )
    assert a.nr.ttest(b[:5], equal_var=False, **options).pvalue == pytest.approx(welch.pvalue)
    tenths = np.rint(10 * (a - b))
    flips = stats.permutation_test(
        [tenths], np.sum, permutation_type="samples", alternative=alternative
    )
    assert a.nr.ttest(b, paired=True, **options).pvalue == pytest.approx(flips.pvalue)


@pytest.mark.parametrize("method", ["auto", "permutation"])
@pytest.mark.parametrize("test", ["ttest", "ftest"])
@pytest.mark.parametrize(
    ("a", "b", "cause"),
    [
        ([0.1, 0.1, 0.1], [0.7, 0.7, 0.7], "no variation"),
        ([1], [2], "too few points"),
        ([1, 2, 3], [np.nan], "too few points"),
        ([1, 2, np.inf], [1, 2, 3], "infinite values"),
    ],
)
def test_data_that_cannot_answer(a, b, cause, test, method):
    with pytest.warns(nr.DataWarning, match=cause):
        got = getattr(pd.Series(a).nr, test)(b, method=method)
    assert got[["statistic", "pvalue", "ci_low", "ci_high"]].isna().all()


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_ftest_follows_the_f_distribution(alternative):
    got = A.nr.ftest(B, alternative=alternative, level=0.9)
    ratio, f = A.var() / B.var(), stats.f(37, 36)
    expected = {
        "two-sided": [2 * f.sf(ratio), ratio / f.ppf(0.95), ratio / f.ppf(0.05)],
        "less": [f.cdf(ratio), 0, ratio / f.ppf(0.1)],
        "greater": [f.sf(ratio), ratio / f.ppf(0.9), np.inf],
    }[alternative]
    assert_allclose(got[["statistic", "dof1", "dof2"]], [ratio, 37, 36], rtol=1e-12)
    assert_allclose(got[["pvalue", "ci_low", "ci_high"]], expected, rtol=1e-10)


def test_wrong_calls():
    frame = pd.DataFrame({"v": range(6), "three": list("abcabc"), "two": list("ababab"), "one": 0})
    with pytest.raises(ValueError, match="has 3: 'a', 'b', 'c'"):
        frame.nr.ttest("v", between="three")
    with pytest.warns(nr.DataWarning, match="has 1: 0"):
        assert np.isnan(frame.nr.ranksum("v", between="one").pvalue)
    with pytest.raises(TypeError, match="Pivot"):
        frame.nr.ttest("v", between="two", paired=True)
    with pytest.raises(ValueError, match="length 2"):
        A.nr.ttest([1, 2], paired=True)
    with pytest.raises(TypeError, match="ftest needs a second sample"):
        A.nr.ftest()
    with pytest.raises(ValueError, match="'simulation' has no meaning"):
        A.nr.ttest(B, method="simulation")
    with pytest.raises(TypeError, match="equal_var must be True or False"):
        A.nr.ttest(B, equal_var="no")
