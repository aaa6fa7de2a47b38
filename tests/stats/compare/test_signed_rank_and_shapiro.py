import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nrstats_accessors as nr

TEST = ["statistic", "pvalue"]


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize(
    ("size", "digits"), [(4, 9), (50, 9), (51, 9), (7, 0), (14, 0), (300, 0), (40, 1)]
)
def test_signed_rank_against_scipy(size, digits, alternative):
    x, y = np.random.default_rng(size).normal(0, 2, (2, size)).round(digits)
    got = pd.Series([*x, np.nan]).nr.signedrank([*y, 1], mu=-1, alternative=alternative)
    differences = (x - y + 1).round(digits)
    assert_allclose(got[TEST], stats.wilcoxon(differences, alternative=alternative), 1e-11)
    normal = stats.wilcoxon(differences, alternative="greater", method="asymptotic")
    assert_allclose(got[["n", "zscore"]], [size, normal.zstatistic], 1e-11)


def test_zeros_do_not_count_towards_the_exact_limit():
    assert pd.Series([0] * 11 + [1] * 4).nr.signedrank().pvalue == 0.125
    values = np.random.default_rng(0).normal(size=40)
    assert_allclose(pd.Series([0] * 99 + [*values]).nr.signedrank()[TEST], stats.wilcoxon(values))


@pytest.mark.parametrize("offset", [0, 1e6])
def test_differences_that_only_rounding_separates_are_ties(offset):
    before = pd.Series([5.4, 7.1, 6.7, 6.0, 8.4, 7.7, 8.2, 8.1, 7.3, 6.0]) + offset
    after = pd.Series([5.2, 7.3, 6.9, 6.0, 8.6, 7.7, 8.4, 8.7, 7.5, 6.3]) + offset
    assert before.nr.signedrank(after).pvalue == 7 / 128


def test_signed_rank_is_exact_with_ties_and_zeros_up_to_thirteen_points():
    values = np.random.default_rng(0).integers(-3, 6, (13, 30)).astype(float)
    values[:, ::3] += np.linspace(0.1, 0.2, 13)[:, None]
    table = pd.DataFrame(values).where(lambda t: t != 1)
    assert_allclose(table.nr.signedrank(), table.nr.signedrank(method="permutation"), 1e-12)
    normal = stats.wilcoxon(table[1].dropna(), method="asymptotic")
    assert_allclose(table[1].nr.signedrank(method="nr")[TEST], normal)


@pytest.mark.parametrize("size", [3, 4, 5, 6, 11, 12, 41, 5000])
def test_shapiro_against_scipy(size):
    x = np.random.default_rng(size).standard_t(12, size).round(2)
    got, expected = pd.Series([np.nan, *x]).nr.shapiro(), stats.shapiro(x)
    # SciPy's normal scores have seven digits, and the p-value magnifies the error of W.
    assert_allclose(got[["statistic", "n"]], [expected.statistic, size], 1e-8)
    assert_allclose(got.pvalue, expected.pvalue, 1e-5)


def test_shapiro_by_simulation_is_near_the_approximation():
    x = pd.Series(np.random.default_rng(0).exponential(size=12))
    simulated = x.nr.shapiro(method="simulation", seed=0).pvalue
    assert simulated == pytest.approx(x.nr.shapiro().pvalue, abs=0.005)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pd.Series([1, 2]).nr.signedrank([1, 2]), "no difference other than zero"),
        (lambda: pd.Series([1, np.inf]).nr.signedrank([3, np.inf]), "infinite"),
        (lambda: pd.Series([1, 2]).nr.shapiro(), "too few"),
        (lambda: pd.Series([0.1] * 5).nr.shapiro(), "no variation"),
        (lambda: pd.Series([1, 2, -np.inf]).nr.shapiro(), "infinite"),
    ],
)
def test_data_that_cannot_answer(call, cause):
    with pytest.warns(nr.DataWarning, match=cause):
        assert call()[TEST].isna().all()


def test_shapiro_beyond_the_range_of_its_approximation():
    with pytest.warns(nr.DataWarning, match="more than 5000 points.*simulation"):
        assert pd.Series(range(5001)).nr.shapiro().pvalue < 1e-9
