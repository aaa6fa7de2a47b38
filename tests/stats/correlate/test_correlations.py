import itertools

import mpmath
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import nrstats_accessors as nr

ALTERNATIVES = ["two-sided", "less", "greater"]
SCIPY = {"pearson": stats.pearsonr, "spearman": stats.spearmanr, "kendall": stats.kendalltau}


def correlated(n, ties=False, gaps=False, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    frame = pd.DataFrame({"x": x, "y": 3 / np.sqrt(n) * x + rng.normal(size=n)})
    if ties:
        frame = (frame * 2).round()
    return frame.mask(rng.random(frame.shape) < 0.1) if gaps else frame


@pytest.mark.parametrize("method", SCIPY)
@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("n", [8, 33, 34, 150, 3000, 70_000, 300_000])
@pytest.mark.parametrize(("ties", "gaps"), [(False, False), (True, False), (True, True)])
def test_agrees_with_scipy(method, alternative, n, ties, gaps):
    frame = correlated(n, ties, gaps)
    complete = frame.dropna()
    classic = {"method": "nr"} if method == "spearman" and n < 10 else {}
    result = getattr(frame.nr, method)("x", "y", alternative=alternative, **classic)
    expected = SCIPY[method](complete.x, complete.y, alternative=alternative)
    assert_allclose(result.iloc[:3], [expected.statistic, expected.pvalue, len(complete)], 1e-10)
    if method == "pearson":
        assert_allclose([result.ci_low, result.ci_high], expected.confidence_interval(), 1e-10)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("n", [2, 3, 5, 40, 150])
@pytest.mark.parametrize("swaps", [0, 1])
@pytest.mark.parametrize("direction", [1, -1])
def test_kendall_is_exact_near_perfect_order(alternative, n, swaps, direction):
    x = np.arange(n)
    y = direction * (np.r_[1, 0, x[2:]] if swaps else x)
    expected = stats.kendalltau(x, y, alternative=alternative).pvalue
    assert_allclose(pd.Series(x).nr.kendall(y, alternative=alternative).pvalue, expected, 1e-10)


def test_spearman_d_follows_its_definition():
    frame = correlated(60, ties=True)
    n, ranks = len(frame), frame.rank()
    f, g = ((frame[c].value_counts() ** 3 - frame[c].value_counts()).sum() for c in "xy")
    t = n**3 - n
    d = ((ranks.x - ranks.y) ** 2).sum()
    variance = (n - 1) * n**2 * (n + 1) ** 2 * (1 - f / t) * (1 - g / t) / 36
    z = (d - t / 6 + (f + g) / 12) / np.sqrt(variance)
    result = frame.nr.spearman("x", "y")
    assert_allclose(result[["d", "d_zscore", "d_pvalue"]], [d, z, 2 * stats.norm.sf(abs(z))], 1e-12)


def test_classic_kendall_variance():
    result = correlated(50, ties=True).nr.kendall("x", "y", method="nr")
    assert_allclose(result.zscore, result.tau / np.sqrt(210 / (9 * 50 * 49)), 1e-13)
    assert_allclose(result.pvalue, 2 * stats.norm.sf(abs(result.zscore)), 1e-12)


def test_pearson_keeps_its_digits_near_a_perfect_line():
    x = np.arange(12.0)
    y = 3 * x + np.random.default_rng(0).normal(size=12) * 1e-4
    with mpmath.workdps(60):
        dx, dy = ([mpmath.mpf(v) - mpmath.fsum(a) / 12 for v in a] for a in (x, y))
        unexplained = 1 - mpmath.fdot(dx, dy) ** 2 / mpmath.fdot(dx, dx) / mpmath.fdot(dy, dy)
        pvalue = float(mpmath.betainc(5, 0.5, 0, unexplained, regularized=True))
    assert_allclose(pd.Series(x).nr.pearson(y).pvalue, pvalue, 1e-9)


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_pearson_at_any_scale_and_offset(scale):
    frame = (correlated(40) * 64).round()
    expected = frame.nr.pearson("x", "y")
    assert_allclose((frame * scale).nr.pearson("x", "y"), expected, 1e-12)
    assert_allclose((frame + 1e14).nr.pearson("x", "y"), expected, 1e-12)


@pytest.mark.parametrize("method", ["pearson", "spearman", "kendall"])
def test_permutation_enumerates_small_samples(method):
    frame = correlated(6, ties=True, seed=2)
    coefficients = np.array(
        [SCIPY[method](frame.x, y).statistic for y in itertools.permutations(frame.y)]
    )
    result = getattr(frame.nr, method)("x", "y", method="permutation", alternative="greater")
    assert result.pvalue == pytest.approx(np.mean(coefficients >= coefficients[0] - 1e-12))


@pytest.mark.parametrize(
    ("method", "options"),
    [("pearson", {}), ("spearman", {}), ("kendall", {}), ("kendall", {"method": "nr"})],
)
def test_null_rate_and_power(method, options):
    x, noise = xr.DataArray(np.random.default_rng(1).normal(size=(2, 8000, 40)), dims=list("vci"))
    test = getattr(x.nr, method)
    assert 0.042 < (test(noise, dim="i", **options).pvalue < 0.05).mean() < 0.058
    assert (test(x + noise, dim="i", **options).pvalue < 0.05).mean() > 0.99


def test_pearson_interval_and_r0_by_simulation():
    x, noise = xr.DataArray(np.random.default_rng(2).normal(size=(2, 8000, 30)), dims=list("vci"))
    result = x.nr.pearson(0.6 * x + 0.8 * noise, r0=0.6, dim="i")
    assert 0.942 < ((result.ci_low < 0.6) & (result.ci_high > 0.6)).mean() < 0.958
    assert 0.042 < (result.pvalue < 0.05).mean() < 0.058


def awkward_table(gaps):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(300, 4)), columns=list("abcd"))
    frame["tied"] = frame.a.round()
    frame["offset"] = frame.b + 1e9
    frame["twin"] = frame.c * 1e170 + frame.d * 1e165
    frame["close"] = 1 + rng.integers(40, size=300) * 2.0**-52
    frame["constant"] = 0.1
    frame["infinite"] = frame.d.mask(frame.index == 5, np.inf)
    if gaps:
        frame = frame.mask(rng.random(frame.shape) < 0.1)
        frame["step"] = np.where(frame.a.isna(), 1e9, frame.b)
        frame["empty"] = np.nan
    return frame


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("method", [*SCIPY, "covariance"])
@pytest.mark.parametrize("gaps", [False, True])
def test_all_pairs_equal_each_pair(method, gaps):
    frame = awkward_table(gaps)
    matrices = getattr(frame.nr, method)()
    cube = getattr(frame.to_xarray().nr, method)()
    for first, second in itertools.product(frame, repeat=2):
        one = getattr(frame.nr, method)(first, second)
        for name in cube:
            assert_allclose(matrices[name].loc[first, second], one[name], 1e-9, err_msg=name)
            assert_allclose(cube[name].sel(variable=first, variable2=second), one[name], 1e-9)


def test_all_pairs_in_groups_match_apply():
    frame = correlated(90, ties=True, gaps=True).assign(key=np.arange(90) % 3)
    applied = frame.groupby("key")[["x", "y"]].apply(lambda group: group.nr.spearman())
    pd.testing.assert_frame_equal(frame.nr.groupby("key").spearman(), applied)


def test_permuted_pairs_in_groups_are_symmetric_and_match_apply():
    frame = correlated(90).assign(key=np.arange(90) % 3)
    options = {"method": "permutation", "n_resamples": 199, "seed": 1}
    applied = frame.groupby("key")[["x", "y"]].apply(lambda group: group.nr.spearman(**options))
    pd.testing.assert_frame_equal(frame.nr.groupby("key").spearman(**options), applied)


def test_one_against_all_leaves_itself_out():
    frame = awkward_table(gaps=False)[["a", "b", "tied"]]
    result = frame.nr.pearson("a")
    assert result.index.tolist() == ["b", "tied"]
    assert_allclose(result.r, frame.corr().a.iloc[1:], 1e-12)


class TestKnownCases:
    def test_kendall_with_ties(self):
        tau = pd.Series([1, 1, 2, 2, 3, 3]).nr.kendall([1, 2, 1, 3, 3, 3]).tau
        assert tau == pytest.approx(7 / np.sqrt(132), rel=1e-14)

    @pytest.mark.parametrize("method", SCIPY)
    def test_constants_that_binary_cannot_hold(self, method):
        with pytest.warns(nr.DataWarning, match="no variation"):
            result = getattr(pd.Series([0.1] * 3).nr, method)([0.7] * 3)
        assert result.drop("n").isna().all()

    def test_four_rising_points_by_permutation(self):
        result = pd.Series([1, 2, 3, 4]).nr.spearman([2, 4, 5, 9], method="permutation")
        assert result.pvalue == pytest.approx(1 / 12)

    def test_pairwise_gaps(self):
        frame = pd.DataFrame({"a": [1, 2, None, 4, 5, 6], "b": [2, 1, 9, None, 7, 5]})
        assert frame.nr.pearson("a", "b")[["r", "n"]].tolist() == pytest.approx([0.839013, 4], 1e-6)
        assert frame.nr.spearman("a", "b").r == pytest.approx(0.6)
        assert frame.nr.spearman()["r"].loc["a", "b"] == pytest.approx(0.6)

    def test_ddof_with_gaps(self):
        result = pd.Series([1, 2, 3, None]).nr.covariance([2, 4, 6, np.nan], ddof=0)
        assert result.covariance == pytest.approx(4 / 3)


@pytest.mark.parametrize(
    ("method", "field", "peer"),
    [("spearman", "r", stats.spearmanr), ("kendall", "tau", stats.kendalltau)],
)
def test_a_window_so_wide_that_its_kernel_pauses(method, field, peer):
    width = 12_000  # Filling it once meets more than WORK_PER_CALL values.
    df = pd.DataFrame(np.random.default_rng(0).normal(size=(width + 2000, 2)).round(2))
    rolled = getattr(df.nr.rolling(width), method)(0, 1)[field]
    for stop in (width, width + 1000, len(df)):
        wanted = peer(*df[stop - width : stop].to_numpy().T).statistic
        assert rolled[stop - 1] == pytest.approx(wanted, abs=1e-12)
