import itertools
import tracemalloc

import mpmath
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import nrstats_accessors as nr

TEST = ["statistic", "pvalue"]
R, S = pd.Series([12, 0, 30, 7, 0, 19]), pd.Series([20, 3, 22, 15, 0, 9])
TABLE = pd.DataFrame([[12, 0, 5, 0], [0, 0, 0, 0], [3, 9, 14, 0], [1, 4, 0, 0]])


def events(table):
    cells = np.repeat(np.arange(table.size), np.ravel(table))
    return pd.DataFrame(dict(zip("xy", np.divmod(cells, table.shape[1]), strict=True)))


def test_chisquare_agrees_with_scipy():
    model = np.array([2, 1, 5, 2, 1, 3])
    assert_allclose(R.nr.chisquare(), [*stats.chisquare(R), 68, 5], rtol=1e-10)
    fitted = stats.chisquare(R, model * 68 / 14, ddof=1)
    for expected in (model, model / 14):
        assert_allclose(R.nr.chisquare(expected=expected, constraints=2)[TEST], fitted, rtol=1e-10)
    unscaled = stats.chisquare(R, model * 4, ddof=-1, sum_check=False)
    assert_allclose(R.nr.chisquare(expected=model * 4, constraints=0)[TEST], unscaled, rtol=1e-10)


def test_chisquare_of_narrow_integers():
    assert pd.Series([160000, 40000], dtype="int32").nr.chisquare().statistic == 72000


def test_bins_where_nothing_is_expected():
    assert pd.Series([6, 0, 2]).nr.chisquare(expected=[1, 0, 1])[["statistic", "dof"]].tolist() == [
        2,
        1,
    ]
    assert pd.Series([6, 1, 2]).nr.chisquare(expected=[1, 0, 1])[TEST].tolist() == [np.inf, 0]


def test_far_tail_keeps_its_digits():
    got = pd.Series([700, 20, 30]).nr.chisquare()
    assert_allclose(got.pvalue, float(mpmath.exp(-got.statistic / 2)), rtol=1e-10)
    assert 0 < got.pvalue < 1e-200


@pytest.mark.parametrize("constraints", [0, 1])
def test_simulated_counts_approach_the_exact_distribution(constraints):
    observed, expected = np.array([4, 0, 3]), np.array([1.4, 2.1, 3.5])
    outcomes = np.array(list(itertools.product(range(20), repeat=3)))
    chance = stats.poisson.pmf(outcomes, expected).prod(1)
    chance *= (outcomes.sum(1) == 7) if constraints else 1
    chi2 = ((np.vstack([observed, outcomes]) - expected) ** 2 / expected).sum(1)
    exact = chance[chi2[1:] >= chi2[0] - 1e-9].sum() / chance.sum()
    got = pd.Series(observed).nr.chisquare(
        expected=expected, constraints=constraints, method="simulation", n_resamples=10**5, seed=0
    )
    assert got.pvalue == pytest.approx(exact, abs=4 * np.sqrt(exact / 10**5))
    large = pd.Series([10_100, 9_950, 9_900])
    options = {"expected": 10_000, "constraints": constraints}
    simulated = large.nr.chisquare(**options, method="simulation", seed=0)
    assert simulated.pvalue == pytest.approx(large.nr.chisquare(**options).pvalue, abs=0.02)


def test_two_sets_are_a_table_with_two_rows():
    expected = stats.chi2_contingency([R.drop(4), S.drop(4)])
    assert_allclose(R.nr.chisquare_2samp(S), [*expected[:2], 137, 68, 69, 4], rtol=1e-10)
    chi2 = ((R - S) ** 2 / (R + S)).sum()
    got = R.nr.chisquare_2samp(S, constraints=0)
    assert_allclose(got[[*TEST, "dof"]], [chi2, stats.chi2.sf(chi2, 5), 5], rtol=1e-10)


def test_two_sets_in_long_form_keep_their_bins_paired():
    wide = pd.DataFrame({"r": R.mask(R == 12), "s": S.mask(S == 9)})
    long = wide.melt()
    expected = wide.nr.chisquare_2samp("r", "s")
    assert_allclose(long.nr.chisquare_2samp("value", between="variable"), expected)
    with pytest.raises(ValueError, match="lengths are 5 and 6"):
        long[1:].nr.chisquare_2samp("value", between="variable")
    with pytest.raises(TypeError, match="by their order"):
        long.nr.bootstrap().chisquare_2samp("value", between="variable")


def test_permutations_of_small_counts_are_exact():
    first, second = pd.Series([4, 0, 1]), [1, 0, 4]
    got = first.nr.chisquare_2samp(second, method="permutation")
    assert got.pvalue == pytest.approx(stats.fisher_exact([[4, 1], [1, 4]]).pvalue)
    totals_too = pd.Series([9]).nr.chisquare_2samp([2], constraints=0, method="permutation")
    assert totals_too.pvalue == pytest.approx(stats.binomtest(9, 11).pvalue)
    table = pd.DataFrame([[3, 0], [0, 3]])
    assert table.nr.contingency(method="permutation").pvalue == pytest.approx(0.1)


def test_contingency_agrees_with_scipy():
    occupied = TABLE.drop(index=1, columns=3).to_numpy()
    chi2, pvalue, dof, _ = stats.chi2_contingency(occupied, correction=False)
    strengths = [stats.contingency.association(occupied, m) for m in ("cramer", "pearson")]
    x, y, xy = map(stats.entropy, (occupied.sum(1), occupied.sum(0), occupied.ravel()))
    shared = x + y - xy
    entropies = [x, y, xy, xy - x, xy - y, shared / y, shared / x, 2 * shared / (x + y)]
    expected = [chi2, pvalue, 48, dof, *strengths, *entropies]

    raw = events(TABLE).sample(frac=1, random_state=0)
    text = raw.map("abcd".__getitem__).reindex([*raw.index, -1]).astype({"y": "category"})
    array = xr.DataArray(TABLE.values, dims=["x", "y"])
    for got in [
        TABLE.nr.contingency(),
        TABLE.replace(0, np.nan).nr.contingency(),
        raw.value_counts().nr.contingency(),
        raw.nr.contingency("x", "y"),
        (raw + 2**60).nr.contingency("x", "y"),
        text.x.nr.contingency(text.y),
        array.nr.contingency().to_dataarray(),
        array.expand_dims(k=2).T.nr.contingency(dim=["x", "y"]).isel(k=1).to_dataarray(),
    ]:
        assert_allclose(got, expected, rtol=1e-10)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("table", [TABLE, pd.DataFrame(np.eye(5, dtype=int)[[1, 0, 2, 4, 3]])])
def test_kendall_table_is_kendall_of_the_events(table, alternative):
    raw = events(table)
    expected = stats.kendalltau(raw.x, raw.y, alternative=alternative)
    for counts in (table, raw.value_counts()):
        assert_allclose(counts.nr.kendall_table(alternative=alternative)[:2], expected, rtol=1e-10)
    for method in ("auto", "nr", "permutation"):
        options = {"alternative": alternative, "method": method, "n_resamples": 199, "seed": 0}
        got = xr.DataArray(table).nr.kendall_table(**options).to_dataarray()
        assert_allclose(got, raw.nr.kendall("x", "y", **options), rtol=1e-10)


def test_kendall_table_of_huge_counts():
    got = pd.DataFrame([[3e12, 1e12], [2e12, 2e12]]).nr.kendall_table()
    assert_allclose(got[["tau", "n"]], [15**-0.5, 8e12], rtol=1e-10)


@pytest.mark.parametrize("method", ["contingency", "kendall_table"])
def test_stacked_tables_in_groups(method):
    tables = {"a": TABLE, "b": TABLE.T}
    expected = [getattr(table.nr, method)() for table in tables.values()]
    stacked = pd.concat(tables, names=["site", "x"])
    assert_allclose(getattr(stacked.nr.groupby("site"), method)(), expected)
    assert_allclose(getattr(stacked.stack().nr.groupby("site"), method)(), expected)
    array = xr.DataArray(stacked.values, {"site": ("x", list("aaaabbbb"))}, ["x", "y"])
    assert_allclose(getattr(array.nr.groupby("site"), method)().to_dataarray().T, expected)


@pytest.mark.filterwarnings("ignore:.*expected counts too small")
def test_memory_follows_the_rows():
    frame = pd.DataFrame(np.random.default_rng(0).integers(10**5, size=(10**6, 2)))
    frame[:9].nr.contingency(0, 1)
    tracemalloc.start()
    got = frame.nr.contingency(0, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * frame.memory_usage().sum()
    assert got.h_xy == pytest.approx(stats.entropy(frame.value_counts()), rel=1e-10)
    assert got.dof == (frame[0].nunique() - 1) * (frame[1].nunique() - 1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pd.Series([0, 0]).nr.chisquare(), "no counts"),
        (lambda: pd.Series([5]).nr.chisquare(), "too few bins"),
        (lambda: pd.Series([5, np.inf]).nr.chisquare(method="simulation"), "infinite"),
        (lambda: R.nr.chisquare_2samp(0 * S, method="permutation"), "no counts"),
        (lambda: R.nr.contingency(0 * S), "no variation"),
        (lambda: TABLE[:1].nr.kendall_table().rename({"tau": "statistic"}), "no variation"),
        (lambda: TABLE.replace(9, np.inf).nr.contingency(method="permutation"), "infinite"),
    ],
)
def test_counts_that_cannot_answer(call, cause):
    with pytest.warns(nr.DataWarning, match=cause):
        assert call()[TEST].isna().all()


def test_suspicious_counts_are_answered_with_a_warning():
    with pytest.warns(nr.DataWarning, match="not whole numbers"):
        assert (R / R.sum()).nr.chisquare().statistic > 0
    with pytest.warns(nr.DataWarning, match="expected sums to 1"):
        R.nr.chisquare(expected=1 / 6, constraints=0)
    with pytest.warns(nr.DataWarning, match="Left out 2 of the bins"):
        R.nr.chisquare(expected=R[R > 0])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: (R - 1).nr.chisquare(), ValueError, "must not be negative, but one is -1"),
        (lambda: R.nr.chisquare(expected=-S), ValueError, "Expected counts must not be negative"),
        (lambda: R.nr.chisquare_2samp(-S), ValueError, "negative"),
        (lambda: (-TABLE).nr.contingency(), ValueError, "negative"),
        (lambda: (-TABLE).nr.kendall_table(), ValueError, "negative"),
        (lambda: TABLE.rename("abcd".__getitem__).stack().nr.kendall_table(), TypeError, "text"),
        (lambda: R.nr.chisquare(expected=[1, 2]), ValueError, "length 2"),
        (lambda: R.nr.chisquare_2samp([1, 2]), ValueError, "length 2"),
        (lambda: R.nr.chisquare(constraints=0), TypeError, "pass the expected counts"),
        (lambda: R.nr.chisquare(constraints=2, method="simulation"), ValueError, "0 or 1"),
        (lambda: (TABLE / 2).nr.contingency(method="permutation"), ValueError, "whole counts"),
        (lambda: TABLE.nr.contingency(0), TypeError, "Name both"),
        (lambda: R.nr.contingency(), TypeError, "two levels"),
        (lambda: R.to_xarray().nr.contingency(), ValueError, "two dimensions"),
        (lambda: TABLE.nr.bootstrap().contingency(), TypeError, "categories, not observations"),
        (lambda: pd.crosstab(R, S, margins=True).nr.contingency(), ValueError, "margins"),
    ],
)
def test_wrong_calls(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "sound", "exact"),
    [
        (lambda **k: pd.DataFrame([[1, 0], [2, 97]]).nr.contingency(**k), "permutation", 0.03),
        (
            lambda **k: pd.Series([2, 98]).nr.chisquare(expected=[0.001, 0.999], **k),
            "simulation",
            0.0046,
        ),
        (lambda **k: pd.Series([1, 0]).nr.chisquare_2samp([2, 97], **k), "permutation", 0.03),
    ],
)
def test_an_approximation_out_of_its_range(call, sound, exact):
    with pytest.warns(nr.DataWarning, match=f'expected counts too small.*method="{sound}"'):
        assert call().pvalue == call(method="nr").pvalue < 1e-7
    assert call(method=sound, seed=0, n_resamples=99_999).pvalue == pytest.approx(exact, rel=0.15)


def test_a_category_never_seen():
    seen, shares = pd.Series({"a": 12, "b": 18}), {"a": 0.3, "b": 0.4, "c": 0.3}
    array = xr.DataArray(seen, dims="kind")
    for result in (
        seen.nr.chisquare(expected=shares),
        seen.nr.chisquare(expected=pd.Series(shares)[::-1]),
        seen.set_axis(pd.CategoricalIndex(seen.index)).to_frame().nr.chisquare(expected=shares),
        array.nr.chisquare(expected=shares),
        array.to_dataset(name="n").nr.chisquare(
            expected=xr.DataArray(pd.Series(shares), dims="kind")
        ),
    ):
        assert_allclose(result["pvalue"], 0.00150344, rtol=1e-5)
    other = pd.Series({"c": 20, "b": 25})
    expected = stats.chi2_contingency([[12, 18, 0], [0, 25, 20]]).pvalue
    assert_allclose(seen.nr.chisquare_2samp(other).pvalue, expected)
    assert_allclose(array.nr.chisquare_2samp(xr.DataArray(other, dims="kind")).pvalue, expected)


def test_a_category_that_one_group_never_saw():
    counts = pd.Series({(0, "a"): 12, (0, "b"): 18, (1, "a"): 9, (1, "b"): 9, (1, "c"): 9})
    by_site = counts.rename_axis(["site", "kind"]).nr.groupby("site")
    with pytest.warns(nr.DataWarning, match="Left out 1 of the bins"):
        by_site.chisquare(expected={"a": 0.3, "b": 0.4, "c": 0.3})


def test_expected_counts_passed_by_position():
    counts = pd.DataFrame({"kind": list("aabbbc" * 10)}).value_counts()
    expected = pd.Series({"c": 10, "b": 30, "a": 20})
    assert counts.nr.chisquare(expected=expected).pvalue == 1
    with pytest.warns(nr.DataWarning, match="pass them as expected="):
        counts.nr.chisquare([30, 20, 10])
