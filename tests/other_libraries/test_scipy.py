import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats

import nrstats_accessors as nr
from tests.other_libraries.data import TEST, a, arm, b, counts, expected, f, s, same, table, x, y


def test_descriptions():
    theirs = stats.skew(a), stats.kurtosis(a), stats.sem(a), stats.describe(a).variance
    same(a.nr.moments(convention="scipy")[["skew", "kurt", "sem", "var"]], theirs)
    same(a.nr.moments()["skew"], stats.skew(a) * (39 / 40) ** 1.5)
    same(a.nr.robust_summary()["mad"], stats.median_abs_deviation(a))
    same(a.nr.cumulants().k3, stats.kstat(a, 3) * 39 * 38 / 40**2)


def test_tests():
    one = stats.ttest_1samp(a, 5)
    same(a.nr.ttest(mu=5)[TEST], one[:2])
    same(a.nr.ttest(mu=5)[["ci_low", "ci_high"]] + 5, one.confidence_interval())
    same(a.nr.ttest(b)[TEST], stats.ttest_ind(a, b)[:2])
    same(a.nr.ttest(b, paired=True)[TEST], stats.ttest_rel(a, b)[:2])
    same(a.nr.ranksum(b)[TEST], stats.mannwhitneyu(a, b)[:2])
    same(a.nr.kstest(b)[TEST], stats.ks_2samp(a, b)[:2])
    same(a.nr.kstest(dist=stats.norm(1, 2))[TEST], stats.kstest(a, stats.norm(1, 2).cdf)[:2])
    ours = counts.nr.chisquare(expected=expected / 7, constraints=2)
    same(ours[TEST], stats.chisquare(counts, expected, ddof=1)[:2])
    same(table.nr.contingency()[TEST], stats.chi2_contingency(table, correction=False)[:2])
    assert table.nr.contingency().statistic > stats.chi2_contingency(table).statistic
    same((s / 10).nr.adjust_pvalues(), stats.false_discovery_control(s / 10))


@pytest.mark.filterwarnings("ignore::FutureWarning")  # SciPy is changing its p-values.
def test_anderson():
    ours = a.nr.anderson(dist="norm", fit=True, n_resamples=9, seed=0)
    same(ours.statistic, stats.anderson(a, "norm").statistic)
    ours = s.nr.anderson(dist="expon", fit=True, n_resamples=9, seed=0)
    assert ours.statistic < stats.anderson(s, "expon").statistic / 2
    ours = s.nr.anderson(dist=stats.expon(scale=s.mean()), n_resamples=9, seed=0)
    same(ours.statistic, stats.anderson(s, "expon").statistic)


def test_correlations_and_filters():
    same(a.nr.pearson(b)[["r", "pvalue"]], stats.pearsonr(a, b)[:2])
    same(a.nr.spearman(b)[["r", "pvalue"]], stats.spearmanr(a, b)[:2])
    same(a.nr.kendall(b)[["tau", "pvalue"]], stats.kendalltau(a, b)[:2])
    ours = y.nr.savgol(11, 2, deriv=1, spacing=0.1)
    same(ours, signal.savgol_filter(y, 11, 2, deriv=1, delta=0.1))
    same([y.nr.detrend(), y.nr.detrend(degree=0)], [signal.detrend(y, type=t) for t in "lc"])
    same(
        y.nr.mann_kendall(x)[["slope", "intercept", "ci_low", "ci_high"]],
        stats.theilslopes(y, x)[:4],
    )
    same(y.nr.savgol(11, 2, edges="mirror"), signal.savgol_filter(y, 11, 2, mode="mirror"))
    same(nr.savgol_coefficients(11, 2, deriv=1), signal.savgol_coeffs(11, 2, 1, use="dot"))
    same(nr.savgol_coefficients(11, 2, deriv=1)[::-1], signal.savgol_coeffs(11, 2, 1))


def test_fits():
    ours, line = y.nr.fit_line(x), stats.linregress(x, y)
    same([*ours.params, ours.r2], [line.intercept, line.slope, line.rvalue**2])
    matrix = np.diag(s**2) + 0.01
    for keywords, theirs in [
        ({}, {}),
        ({"sigma": s}, {"sigma": s, "absolute_sigma": True}),
        ({"sigma": s, "scale_errors": True}, {"sigma": s}),
        ({"cov": matrix}, {"sigma": matrix, "absolute_sigma": True}),
    ]:
        _, cov = optimize.curve_fit(f, x, y, ftol=1e-15, xtol=1e-15, **theirs)
        same(y.nr.fit_curve(f, x, **keywords).cov, cov, 1e-4)
    bounded = optimize.curve_fit(f, x, y, bounds=([0, 0], [9, 1.5]))[0]
    with pytest.warns(nr.DataWarning, match="at its bound"):
        same(y.nr.fit_curve(f, x, bounds={"tau": (0, 1.5)}).params, bounded, 1e-5)
    huber = optimize.least_squares(
        lambda p: (y - f(x, *p)) / 0.05, [3, 2], loss="huber", f_scale=1.345, ftol=1e-14
    )
    same(y.nr.fit_curve(f, x, sigma=0.05, loss="huber").params, huber.x, 1e-5)


def test_ranks_and_several_samples():
    assert a.nr.ranksum(b).statistic != stats.ranksums(a, b).statistic
    same(a.nr.signedrank(b)[TEST], stats.wilcoxon(a, b)[:2])
    same(b.nr.signedrank(a).zscore, -a.nr.signedrank(b).zscore)
    same(a.nr.shapiro()[TEST], stats.shapiro(a)[:2], 1e-6)
    samples, pairs = [part for _, part in y.groupby(arm)], np.triu_indices(3, 1)
    for ours, theirs in {"anova": "f_oneway", "kruskal": "kruskal", "levene": "levene"}.items():
        same(getattr(y.nr, ours)(between=arm)[TEST], getattr(stats, theirs)(*samples)[:2])
    ours, theirs = y.nr.posthoc(between=arm), stats.tukey_hsd(*samples)
    same(ours[["difference", "pvalue"]].T, [theirs.statistic[pairs], theirs.pvalue[pairs]], 1e-6)


def test_exact_tests():
    same(table.nr.contingency(method="exact").pvalue, stats.fisher_exact(table).pvalue)
    ours, theirs = (
        pd.Series([sum(a > 0)]).nr.proportions(trials=40, p=0.3, method="exact"),
        stats.binomtest(sum(a > 0), 40, 0.3),
    )
    wilson = theirs.proportion_ci(method="wilson")
    same(ours[["pvalue", "ci_low", "ci_high"]], [theirs.pvalue, *wilson])


def test_permutations_and_the_bootstrap():
    theirs = stats.permutation_test((a[:6], b[:5]), lambda a, b: a.mean() - b.mean())
    same(a[:6].nr.ttest(b[:5], method="permutation").pvalue, theirs.pvalue)
    ours = a.nr.bootstrap(interval="bca", seed=0).moments()["mean"]
    theirs = stats.bootstrap((a,), np.mean, rng=0).confidence_interval
    assert np.abs(ours[["low", "high"]] - list(theirs)).max() < 0.25 * ours["stderr"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")
def test_where_scipy_answers_and_we_do_not():
    tied = pd.Series([1.0] * 5)
    assert not stats.mannwhitneyu(tied, tied).pvalue < 1
    with pytest.warns(nr.DataWarning, match="no variation"):
        assert np.isnan(tied.nr.ranksum(tied).pvalue)
    assert not signal.savgol_filter(y, 11, 2, deriv=3).any()
    with pytest.raises(ValueError, match="always zero"):
        y.nr.savgol(11, 2, deriv=3)
