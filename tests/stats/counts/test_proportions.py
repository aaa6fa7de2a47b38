import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats import proportion

import nrstats_accessors as nr
import nrstats_accessors.dask

ALTERNATIVES = ["two-sided", "less", "greater"]
LIMITS = {
    "diff": ("newcomb", ["ci_low", "ci_high"]),
    "ratio": ("log", ["risk_ratio_low", "risk_ratio_high"]),
    "odds-ratio": ("logit", ["odds_ratio_low", "odds_ratio_high"]),
}


def outcomes(successes, n):
    return pd.Series(np.arange(n) < successes)


def test_known_values():
    first, second = outcomes(30, 200), outcomes(18, 210)
    got = first.nr.proportions(second)
    names = ["pvalue", *(name for _, pair in LIMITS.values() for name in pair)]
    known = [0.0429962, 0.001634, 0.128250, 1.008322, 3.037225, 1.012873, 3.498220]
    assert_allclose(got[names], known, atol=5e-7)
    assert_allclose(
        got[["n", "n1", "n2", "p1", "p2", "difference", "risk_ratio", "odds_ratio"]],
        [410, 200, 210, 0.15, 18 / 210, 0.15 - 18 / 210, 1.75, 30 * 192 / (170 * 18)],
    )
    table = pd.DataFrame([[30, 170], [18, 192]])
    exact = first.nr.proportions(second, method="exact"), table.nr.contingency(method="exact")
    assert_allclose([result.pvalue for result in exact], 0.0466860, atol=5e-8)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_agrees_with_statsmodels_despite_gaps(alternative):
    frame = pd.DataFrame(
        {
            "won": pd.array([*outcomes(21, 60), None, *outcomes(9, 45), True], "boolean"),
            "arm": ["a"] * 61 + ["b"] * 45 + [None],
        }
    )
    options = {"alternative": alternative, "level": 0.9}
    theirs = {"less": "smaller", "greater": "larger"}.get(alternative, alternative)
    alpha = 0.1 if alternative == "two-sided" else 0.2

    def opened(limits, least, most):
        low, high = limits
        return least if alternative == "less" else low, most if alternative == "greater" else high

    two = frame.nr.proportions("won", between="arm", **options)
    assert "a − b" in repr(two)
    assert_allclose(two[:2], proportion.proportions_ztest([21, 9], [60, 45], alternative=theirs))
    for compare, (method, names) in LIMITS.items():
        limits = proportion.confint_proportions_2indep(21, 60, 9, 45, method, compare, alpha)
        ends = (-1, 1) if compare == "diff" else (0, np.inf)
        assert_allclose(two[names], opened(limits, *ends), rtol=1e-12)
    one = frame["won"].nr.proportions(p=0.4, **options)
    test = proportion.proportions_ztest(31, 106, 0.4, theirs, prop_var=0.4)
    wilson = proportion.proportion_confint(31, 106, alpha, "wilson")
    assert_allclose(one, [*test, 106, 31 / 106, *opened(wilson, 0, 1)], rtol=1e-12)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.filterwarnings("ignore:.*no variation")
def test_exact_tests_agree_with_scipy(alternative):
    """Every outcome of small samples, whose chances often tie, and far tails of large ones."""
    options = {"method": "exact", "alternative": alternative}
    for n1, n2, step in ((6, 6, 1), (9, 4, 1), (900, 500, 170)):
        k1, k2 = (xr.DataArray(range(0, n + 1, step), dims=d) for n, d in ((n1, "a"), (n2, "b")))
        first, second = (xr.DataArray(range(n), dims="i") < k for n, k in ((n1, k1), (n2, k2)))
        tables = [[[a, n1 - a], [b, n2 - b]] for a in k1.values for b in k2.values]
        got = first.nr.proportions(second, dim="i", **options).pvalue.transpose("a", "b")
        wanted = [stats.fisher_exact(table, alternative).pvalue for table in tables]
        assert_allclose(got.values.ravel(), wanted, rtol=1e-9, atol=1e-305)
        for p in (0.5, 0.3):
            wanted = [stats.binomtest(k, n1, p, alternative).pvalue for k in k1.values]
            got = first.nr.proportions("i", p=p, **options).pvalue
            assert_allclose(got, wanted, rtol=1e-9, atol=1e-305)


@pytest.mark.parametrize(
    "table", [[[1, 0], [2, 97]], [[3, 3], [3, 3]], [[0, 5], [5, 0]], [[7e5, 9e5], [7.04e5, 9e5]]]
)
def test_fishers_test_of_a_table(table):
    padded = pd.DataFrame(table).reindex([0, 9, 1], fill_value=0)
    got = padded.nr.contingency(method="exact")
    assert got.pvalue == pytest.approx(stats.fisher_exact(np.array(table, int)).pvalue, rel=1e-8)
    assert got.drop("pvalue").equals(padded.nr.contingency(method="nr").drop("pvalue"))


def test_resampling_approaches_the_exact_tail():
    first, options = outcomes(30, 200), {"alternative": "greater", "seed": 0}
    for method, more in (
        ("permutation", {"second": outcomes(20, 210)}),
        ("simulation", {"p": 0.12}),
    ):
        exact = first.nr.proportions(**more, **options, method="exact").pvalue
        got = first.nr.proportions(**more, **options, method=method).pvalue
        assert got == pytest.approx(exact, abs=4 * np.sqrt(exact / 9999))
    all_tried = outcomes(3, 3).nr.proportions(outcomes(0, 3), method="permutation")
    assert all_tried.pvalue == pytest.approx(2 / 20)


@pytest.mark.parametrize("method", ["exact", "permutation"])
def test_every_pvalue_merges_across_partitions(method):
    frame = pd.DataFrame({"won": np.arange(90) % 7 < 3, "arm": np.arange(90) < 24})
    options = {"between": "arm", "method": method, "n_resamples": 99, "seed": 0}
    lazy = dd.from_pandas(frame, npartitions=4).nr.proportions("won", **options)
    assert lazy.compute().equals(frame.nr.proportions("won", **options))


def test_size_and_coverage():
    random = np.random.default_rng(0)

    def trials(n, p):
        return xr.DataArray(random.random((4000, n)) < p, dims=("trial", "i"))

    first, alike, other = trials(90, 0.3), trials(130, 0.3), trials(130, 0.2)
    for call in ({"p": 0.3}, {"second": alike}):
        score, exact = (first.nr.proportions(**call, method=m, dim="i") for m in ("auto", "exact"))
        assert 0.035 < (score.pvalue <= 0.05).mean() < 0.065
        assert 0.025 < (exact.pvalue <= 0.05).mean() < 0.055
    one, two = first.nr.proportions("i", p=0.3), first.nr.proportions(other, dim="i")
    for result, name, truth in (
        (one, "ci", 0.3),
        (two, "ci", 0.1),
        (two, "risk_ratio", 1.5),
        (two, "odds_ratio", 12 / 7),
    ):
        covered = (result[f"{name}_low"] < truth) & (truth < result[f"{name}_high"])
        assert 0.935 < covered.mean() < 0.965, name


def test_empty_cells():
    got = outcomes(0, 40).nr.proportions(outcomes(12, 40))
    assert got.filter(like="ratio").tolist() == [0, 0, np.inf] * 2
    assert outcomes(0, 40).nr.proportions().ci_low == 0
    assert outcomes(40, 40).nr.proportions().ci_high == 1
    with pytest.warns(nr.DataWarning, match="no variation"):
        got = outcomes(40, 40).nr.proportions(outcomes(9, 9))
    assert got[["pvalue", "risk_ratio_low", "odds_ratio"]].isna().all()
    assert got.ci_low < got.difference == 0 < got.ci_high


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: outcomes(2, 100).nr.proportions(p=0.001), r'method="exact"\)'),
        (lambda: outcomes(1, 1).nr.proportions(outcomes(2, 99)), r'method="exact"\)'),
        (lambda: pd.DataFrame([[1, 0], [2, 97]]).nr.contingency(), 'method="exact" or method="p'),
        (lambda: pd.DataFrame([[1, 0, 0], [2, 50, 47]]).nr.contingency(), 'method="permutation"'),
    ],
)
def test_small_counts_name_the_sound_methods(call, remedy):
    with pytest.warns(
        nr.DataWarning, match=rf"too small for the approximate p-value \(use {remedy}"
    ):
        call()


WON, WIDE = outcomes(3, 9), pd.DataFrame([[3, 1, 2], [1, 4, 2]])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: (WON + 1).nr.proportions(), ValueError, "two values.*hold 2"),
        (lambda: WON.nr.proportions(WON / 2), ValueError, "hold 0.5"),
        (lambda: (WON - 1.0).nr.rolling(4).proportions(), ValueError, "hold -1"),
        (lambda: (2 * WON).to_xarray().chunk(4).nr.proportions().compute(), ValueError, "hold 2"),
        (lambda: pd.Series(["yes", "no"]).nr.proportions(), TypeError, "text"),
        (lambda: WON.nr.proportions(p=1), ValueError, "p must be"),
        (lambda: WON.nr.proportions(WON, p=0.3), TypeError, "one sample"),
        (lambda: WON.nr.proportions(method="permutation"), ValueError, "no meaning"),
        (lambda: WIDE.nr.contingency(method="exact"), ValueError, "is 2 × 3.*permutation"),
        (lambda: (WIDE[[0, 1]] / 2).nr.contingency(method="exact"), ValueError, "whole counts"),
        (lambda: (WIDE[[0, 1]] * 1e15).nr.contingency(method="exact"), ValueError, "limit"),
        (lambda: WIDE.nr.kendall_table(method="exact"), ValueError, "must be one of"),
        (lambda: WON.nr.ttest(method="exact"), ValueError, "must be one of"),
    ],
)
def test_wrong_calls(call, error, message):
    with pytest.raises(error, match=message):
        call()
