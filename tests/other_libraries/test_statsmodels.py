import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats import diagnostic, multitest, proportion

import nrstats_accessors as nr
from tests.other_libraries.data import TEST, a, arm, b, s, same, who, x, y

design, counts = sm.add_constant(x), (5 * y).round()


def same_estimates(ours, theirs, rtol=1e-9):
    same(
        [ours.params, ours.stderr, ours.pvalues], [theirs.params, theirs.bse, theirs.pvalues], rtol
    )


def test_least_squares():
    ours, theirs = y.nr.fit_linear([x]), sm.OLS(y, design).fit()
    same_estimates(ours, theirs)
    same(ours.table(), theirs.summary2().tables[1])
    same(
        [ours.r2, ours.loglik, ours.aic, ours.bic],
        [theirs.rsquared, theirs.llf, theirs.aic, theirs.bic],
    )
    same(1 - (1 - ours.r2) * (ours.n - 1) / ours.dof, theirs.rsquared_adj)
    same(ours.conf_int(0.9), theirs.conf_int(0.1))
    with pytest.warns(nr.DataWarning, match="5%"):
        ours.conf_int(0.05)
    frame = theirs.get_prediction().summary_frame()
    same(ours.band()[["low", "high"]], frame[["mean_ci_lower", "mean_ci_upper"]])
    same(ours.band(prediction=True)[["low", "high"]], frame[["obs_ci_lower", "obs_ci_upper"]])
    same_estimates(y.nr.fit_linear([x], weights=s), sm.WLS(y, design, s).fit())


def test_categories_and_nested_models():
    df = pd.DataFrame({"x": x, "y": y, "arm": arm.astype("category")})
    ours, theirs = df.nr.fit_linear(["arm", "x"], "y"), smf.ols("y ~ arm + x", df).fit()
    same_estimates(ours, theirs)
    test = theirs.compare_f_test(smf.ols("y ~ x", df).fit())
    same(nr.compare_fits(df.nr.fit_linear(["x"], "y"), ours)[TEST], test[:2])


def test_sandwich_errors():
    model = sm.OLS(y, design)
    same_estimates(y.nr.fit_linear([x], cov_type="hc3"), model.fit(cov_type="HC3", use_t=True))
    theirs = model.fit(cov_type="cluster", cov_kwds={"groups": arm}, use_t=True)
    same_estimates(y.nr.fit_linear([x], cluster=arm), theirs)


def test_counts_and_robust_fits():
    theirs = sm.Logit(a > 0, design).fit(disp=0)
    same_estimates((a > 0).nr.fit_linear([x], noise="binomial", link="logit"), theirs, 1e-6)
    theirs = sm.GLM(counts, design, sm.families.Poisson()).fit(tol=1e-14)
    same_estimates(counts.nr.fit_linear([x], noise="poisson", link="log"), theirs, 1e-6)
    ours, theirs = y.nr.fit_linear([x], loss="huber"), sm.RLM(y, design).fit()
    same(ours.params, theirs.params, 1e-5)
    same(ours.stderr, theirs.bse, 0.1)
    same(y.nr.fit_linear([x], loss="absolute").params, sm.QuantReg(y, design).fit(0.5).params, 1e-4)


def test_filters():
    same(y.nr.lowess(0.3, x=x), sm.nonparametric.lowess(y, x, 0.3, return_sorted=False), 1e-8)
    same(y.nr.whittaker(1600), sm.tsa.filters.hpfilter(y, 1600)[1])


def test_tests():
    same(y.nr.pearson(lags=[3])["r"], y.autocorr(3))
    assert y.nr.pearson(lags=[3])["r"].item() > sm.tsa.acf(y, nlags=3)[3]
    same((s / 9).nr.adjust_pvalues("fdr_bh"), multitest.multipletests(s / 9, method="fdr_bh")[1])
    theirs = proportion.proportions_ztest([sum(a > 0), sum(b > 0)], [40, 40])
    same((a > 0).nr.proportions(b > 0)[TEST], theirs)
    same(a.nr.kstest(dist="norm", fit=True, n_resamples=9).statistic, diagnostic.lilliefors(a)[0])


def test_formulas_and_their_terms():
    df = pd.DataFrame({"x": x, "y": y, "arm": arm.astype("category")})
    ours, theirs = df.nr.fit_linear("y ~ arm + x"), smf.ols("y ~ arm + x", df).fit()
    same_estimates(ours, theirs)
    same(ours.anova(kind=1)[TEST], sm.stats.anova_lm(theirs)[["F", "PR(>F)"]][:-1])
    by_sums = sm.stats.anova_lm(smf.ols("y ~ C(arm, Sum) * x", df).fit(), typ=3)
    same(df.nr.fit_linear("y ~ arm * x").anova(kind=3).statistic, by_sums.F[1:-1])


def test_repeated_measures():
    df = pd.DataFrame({"y": a, "arm": arm, "who": who})[:39]
    ours = df.nr.anova("y", between="arm", subject="who")
    theirs = sm.stats.AnovaRM(df, "y", "who", ["arm"]).fit().anova_table.iloc[0]
    same(ours[["statistic", "dof1", "dof2"]], theirs[["F Value", "Num DF", "Den DF"]])
    theirs = sm.stats.mcnemar(pd.crosstab(a > 0, b > 0.5))
    same((a > 0).nr.proportions(b > 0.5, paired=True).pvalue, theirs.pvalue)
