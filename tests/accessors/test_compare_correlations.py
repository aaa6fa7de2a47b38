import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nrstats_accessors as nr

RNG = np.random.default_rng(0)
A, B = (pd.DataFrame(RNG.normal(size=(n, 3)).cumsum(1), columns=list("uvw")) for n in (30, 50))


def zscore(x, y):
    gap = np.arctanh(A[x].corr(A[y])) - np.arctanh(B[x].corr(B[y]))
    return gap / np.sqrt(1 / 27 + 1 / 47)


def test_one_pair():
    first, second, z = A.nr.pearson("u", "v"), B.nr.pearson("u", "v"), zscore("u", "v")
    tails = {"two-sided": 2 * stats.norm.sf(abs(z)), "less": stats.norm.cdf(z)}
    for alternative, pvalue in tails.items():
        got = nr.compare_correlations(first, second, alternative=alternative)
        assert isinstance(got, nr.Result)
        assert_allclose(got, [z, pvalue], rtol=1e-10)


def test_tables_are_joined_on_their_labels():
    expected = [zscore("u", "v"), zscore("u", "w")]
    backwards = B[["w", "v", "u"]]
    for first, second in [(A, backwards), (A.to_xarray(), backwards.to_xarray())]:
        got = nr.compare_correlations(first.nr.pearson("u"), second.nr.pearson("u"))
        assert_allclose(got["statistic"], expected, rtol=1e-10)
        matrix = nr.compare_correlations(first.nr.pearson(), second.nr.pearson())["statistic"]
        assert_allclose(np.asarray(matrix)[0], [np.nan, *expected], rtol=1e-10)
    against_one = nr.compare_correlations(A.nr.pearson("u"), B.nr.pearson("u").loc["w"])
    assert against_one.loc["w", "statistic"] == pytest.approx(expected[1])


@pytest.mark.parametrize("first", [A[:3].nr.pearson("u", "v"), A.nr.pearson("u", "u")])
def test_data_that_cannot_answer(first):
    with pytest.warns(nr.DataWarning, match="too few points or a perfect correlation"):
        assert nr.compare_correlations(first, B.nr.pearson("u", "v")).isna().all()


@pytest.mark.parametrize("second", [0.5, B.nr.kendall("u", "v"), B.nr.spearman("u", "v")])
def test_only_pearson_results_are_taken(second):
    with pytest.raises(TypeError, match="second must be a result of pearson"):
        nr.compare_correlations(A.nr.pearson("u", "v"), second)


def test_matrices_of_rank_correlations_are_refused():
    with pytest.raises(TypeError, match="first must be a result of pearson"):
        nr.compare_correlations(A.nr.spearman(), B.nr.pearson())


@pytest.mark.parametrize("options", [{"weights": np.arange(1, 51)}, {"autocorrelation": "ar1"}])
def test_the_effective_size_takes_the_place_of_n(options):
    walk = B.rolling(3, min_periods=1).mean()
    first, second = walk.nr.pearson("u", "v", **options), {"r": 0.2, "n": 30}
    assert first["n_eff"] < 0.8 * first["n"]
    z = (np.arctanh(first["r"]) - np.arctanh(0.2)) / np.sqrt(1 / (first["n_eff"] - 3) + 1 / 27)
    assert nr.compare_correlations(first, second)["statistic"] == pytest.approx(z)
    table = nr.compare_correlations(walk.nr.pearson("u", **options), second)
    assert table.loc["v", "statistic"] == pytest.approx(z)
