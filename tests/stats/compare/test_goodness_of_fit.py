import math
import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.stats.diagnostic import anderson_statistic, lilliefors

import nrstats_accessors as nr
from nrstats_accessors.stats.compare.goodness_of_fit import Anderson
from nrstats_accessors.stats.compare.null_distributions import reference
from nrstats_accessors.stats.pvalues.ks_tails import kuiper_tail, one_sample_ks_tail

X = pd.Series(np.random.default_rng(3).normal(0.2, 1.1, 60))
TEST = ["statistic", "pvalue"]
FEW = {"n_resamples": 99, "seed": 0}


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("x", [X, X.round(1), X[:1]], ids=["plain", "tied", "single"])
def test_kstest_agrees_with_scipy(x, alternative):
    got = x.nr.kstest(dist="norm", alternative=alternative)
    assert_allclose(got[TEST], stats.kstest(x, "norm", alternative=alternative)[:2], rtol=1e-10)


@pytest.mark.parametrize("n", [1, 2, 3, 7, 30, 140, 141, 1000, 20_000])
def test_tails_agree_with_scipy_throughout(n):
    scaled = np.array([0.05, 0.2, 0.3, 0.5, 0.8, 1.2, 1.45, 1.5, 1.99, 2.1, 4, 9, 15]) / np.sqrt(n)
    gaps = np.append(scaled[scaled < 1], [0, 0.6 / n, 0.9 / n, 1 - 0.5 / n, 1])
    for two_sided, exact in [(True, stats.kstwo), (False, stats.ksone)]:
        got = one_sample_ks_tail(gaps, np.full(gaps.size, float(n)), two_sided)
        assert_allclose(got, exact.sf(gaps, n), rtol=1e-10, atol=1e-300)


def test_the_gap_below_a_jump_counts():
    assert pd.Series([0.7, 0.8, 0.9]).nr.kstest(dist="uniform").statistic == 0.7


def test_every_way_to_give_a_distribution():
    expected = X.nr.kstest(dist="norm"), X.nr.anderson(dist="norm", **FEW)
    for dist in [
        *(stats.norm, stats.norm(), stats.norm.cdf, stats.Normal()),
        lambda x: (1 + math.erf(x / math.sqrt(2))) / 2,
    ]:
        assert_allclose(X.nr.kstest(dist=dist), expected[0], rtol=1e-12)
        assert_allclose(X.nr.anderson(dist=dist, **FEW), expected[1], rtol=1e-10)


def test_simulation_approaches_the_exact_pvalue():
    exact = X.nr.kstest(dist="norm").pvalue
    simulated = X.nr.kstest(dist="norm", method="simulation", seed=0).pvalue
    assert 0 < abs(simulated - exact) < 4 * np.sqrt(exact * (1 - exact) / 9999)


def test_kuiper_adds_both_gaps_and_ignores_rotation():
    angles = (X % 1).round(2)
    gaps = [stats.kstest(angles, "uniform", alternative=a).statistic for a in ("less", "greater")]
    for turn in (0, 0.25, 0.618):
        got = ((angles + turn) % 1).nr.kuiper(dist="uniform")
        assert got.statistic == pytest.approx(sum(gaps), rel=1e-12)


@pytest.mark.parametrize("n", [0.5, 1, 2, 3, 5, 50, 1e6])
def test_kuiper_pvalue_falls_from_one_and_stays_in_range(n):
    v = np.linspace(0, 1, 2001)
    pvalue = kuiper_tail(v, np.full(v.size, n))
    assert pvalue[0] == 1
    assert pvalue[-1] >= 0
    assert np.all(np.diff(pvalue) <= 1e-15)


@pytest.mark.parametrize("v", [0.03, 0.08, 0.77])
def test_kuiper_tail_keeps_its_digits(v):
    s = mpmath.mpf((20 + 0.155 + 0.24 / 20) * v) ** 2
    series = 2 * sum((4 * j * j * s - 1) * mpmath.exp(-2 * j * j * s) for j in range(1, 60))
    assert_allclose(kuiper_tail(np.array([v]), np.array([400.0])), float(series), rtol=1e-10)


@pytest.mark.parametrize("x", [X, X.round(1)], ids=["plain", "tied"])
def test_anderson_kinds_follow_their_definitions(x):
    p = np.sort(stats.norm.cdf(x))

    def ratio(u, side="right"):
        return abs(np.searchsorted(p, u, side) / p.size - u) / np.sqrt(u * (1 - u))

    knots = np.unique([*p, *np.linspace(0, 1, p.size + 1)])
    expected = {
        "a2": anderson_statistic(x.to_numpy(), stats.norm, fit=False),
        "sup": max(ratio(p).max(), ratio(p, "left").max()),
        "area": sum(map(lambda a, b: integrate.quad(ratio, a, b)[0], knots[:-1], knots[1:])),
    }
    for kind, statistic in expected.items():
        got = x.nr.anderson(dist="norm", kind=kind, **FEW)
        assert got.statistic == pytest.approx(statistic, rel=1e-10)


def test_anderson_far_out_and_outside_the_support():
    far = pd.Series([-1, 0, 50]).nr.anderson(dist="norm", **FEW)
    assert far.statistic == pytest.approx(-stats.norm.logsf(50) / 3, rel=0.01)
    for kind in ("a2", "sup"):
        outside = pd.Series([0.2, 0.5, 1.5]).nr.anderson(dist="uniform", kind=kind, **FEW)
        assert outside[TEST].tolist() == [np.inf, 0.01]


def test_a_fitted_normal_is_lilliefors_test():
    x = np.exp(X / 4)
    statistic, pvalue = lilliefors(x)
    got = x.nr.kstest(dist="norm", fit=True, seed=0)
    assert got.statistic == pytest.approx(statistic, rel=1e-10)
    assert got.pvalue == pytest.approx(pvalue, abs=0.03)
    a2 = x.nr.anderson(dist="norm", fit=True, **FEW).statistic
    assert a2 == pytest.approx(anderson_statistic(x.to_numpy()), rel=1e-10)


@pytest.mark.parametrize("name", ["expon", "uniform", "gumbel_r", "lognorm"])
@pytest.mark.parametrize("scale", [1, 1e-9])
def test_other_families_are_fitted_as_scipy_does(name, scale):
    x, family = np.exp(X / 2), getattr(stats, name)
    expected = stats.kstest(x, family(*family.fit(x)).cdf).statistic
    got = (x * scale).nr.kstest(dist=name, fit=True, n_resamples=19, seed=0)
    assert got.statistic == pytest.approx(expected, rel=1e-6)
    assert 0.05 <= got.pvalue <= 1


def test_data_that_cannot_be_fitted():
    frame = pd.DataFrame({"a": [1, 1, 1], "b": [1, 2, None], "c": [1, 2, np.inf], "d": [1, 2, 4]})
    with pytest.warns(nr.DataWarning, match="infinite.*too few.*no variation"):
        got = frame.nr.anderson(dist="norm", fit=True, **FEW)
    assert got.pvalue.isna().tolist() == [True, True, True, False]


def test_statistics_can_be_sent_to_another_process():
    statistic = pickle.loads(pickle.dumps(Anderson(reference("norm", True), kind="sup")))
    assert (statistic.kind, statistic.reference.dist.name) == ("sup", "norm")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"dist": "normal"}, ValueError, "no distribution in scipy.stats. Did you mean 'norm'"),
        ({"dist": "gamma"}, ValueError, r"scipy.stats.gamma\(a\)"),
        ({"dist": "poisson"}, ValueError, "use chisquare"),
        ({"dist": stats.poisson(3).cdf}, ValueError, "use chisquare"),
        ({"dist": stats.norm(0, -1)}, ValueError, "gives nan"),
        ({"dist": stats.norm.pdf}, ValueError, "it falls between"),
        ({"dist": 3}, TypeError, "its name or a CDF"),
        ({"dist": stats.norm(), "fit": True}, TypeError, "still open"),
        ({"dist": "norm", "fit": True, "method": "nr"}, ValueError, "'auto', 'simulation'"),
        ({"dist": "norm", "method": "permutation"}, ValueError, "no labels or pairs"),
        ({"dist": "norm", "second": [1, 2]}, TypeError, "not both"),
        ({"second": [1, 2], "fit": True}, TypeError, "family to fit"),
        ({}, TypeError, "second sample, or a distribution"),
    ],
)
def test_wrong_calls(options, error, message):
    with pytest.raises(error, match=message):
        X.nr.kstest(**options)


def test_approximations_on_a_handful_of_points():
    close = pd.Series([0.5, 0.51, 0.52])
    with pytest.warns(nr.DataWarning, match='too few points.*method="simulation"'):
        close.nr.kuiper(dist="uniform")
    assert close.nr.kuiper(dist="uniform", method="simulation", seed=0).pvalue < 0.002
    with pytest.warns(nr.DataWarning, match='too few points.*method="permutation"'):
        close.nr.kuiper(np.linspace(0, 0.4, 50))
    with pytest.warns(nr.DataWarning, match='too few points.*method="permutation"'):
        close.nr.ks2d(close, other=([0, 0.1, 0.2, 0.3], [0.3, 0.1, 0.2, 0]))
    assert pd.Series([0.1, 0.5, 0.8]).nr.kuiper(dist="uniform").pvalue > 0.5


@pytest.mark.parametrize("fit", [False, True])
@pytest.mark.parametrize("name", ["kstest", "kuiper", "anderson"])
def test_the_normal_by_name_is_exactly_scipys(name, fit):
    test = getattr(pd.Series([-45.0, -1, -0.2, 0.1, 0.3, 0.8, 2, 40]).nr, name)
    options = {"fit": fit, "method": "simulation", "n_resamples": 99, "seed": 0}
    assert test(dist="norm", **options).equals(test(dist=stats.norm, **options))
