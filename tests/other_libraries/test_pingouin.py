import pytest

from tests.other_libraries.data import TEST, a, arm, b, df, same, x

pg = pytest.importorskip("pingouin", reason="It comes with the extra [peers].")

df = df.assign(arm=arm, x=x)


def test_two_samples():
    for second, equal_var in ((b, True), (b[:25], False)):
        ours, theirs = a.nr.ttest(second, equal_var=equal_var), pg.ttest(a, second).iloc[0]
        same([*ours[TEST], abs(ours.cohen_d)], theirs[["T", "p_val", "cohen_d"]])
    ours, theirs = a.nr.ttest(b, paired=True), pg.ttest(a, b, paired=True).iloc[0]
    same(ours[TEST], theirs[["T", "p_val"]])
    same(ours.cohen_d, (a - b).mean() / (a - b).std())
    same(abs(a.nr.ttest(b).cohen_d), theirs.cohen_d)
    same(a.nr.ranksum(b)[TEST], pg.mwu(a, b).iloc[0][["U_val", "p_val"]])
    same(a.nr.signedrank(b)[TEST], pg.wilcoxon(a, b).iloc[0][["W_val", "p_val"]])


def test_several_samples():
    given = {"data": df, "dv": "y", "between": "arm"}
    for equal_var, test in ((True, pg.anova), (False, pg.welch_anova)):
        ours = df.nr.anova("y", between="arm", equal_var=equal_var)
        same(ours[[*TEST, "eta2"]], test(**given).iloc[0][["F", "p_unc", "np2"]])
    same(df.nr.kruskal("y", between="arm")[TEST], pg.kruskal(**given).iloc[0][["H", "p_unc"]])
    fields = ["difference", "stderr", *TEST]
    theirs = pg.pairwise_tukey(**given)[["diff", "se", "T", "p_tukey"]]
    same(df.nr.posthoc("y", between="arm")[fields], theirs, 1e-6)
    theirs = pg.pairwise_gameshowell(**given)[["diff", "se", "T", "pval"]]
    same(df.nr.posthoc("y", between="arm", test="games-howell")[fields], theirs, 1e-6)
    theirs = pg.normality(df, "y", "arm")[["W", "pval"]]
    same(df.nr.groupby("arm").shapiro("y")[TEST], theirs, 1e-6)
    theirs = pg.homoscedasticity(df, "y", "arm").iloc[0][["W", "pval"]]
    same(df.nr.levene("y", between="arm")[TEST], theirs)


def test_correlations():
    ours, theirs = a.nr.pearson(b), pg.corr(a, b).iloc[0]
    same(
        [ours.r, ours.pvalue, *ours[["ci_low", "ci_high"]].round(2)],
        [theirs.r, theirs.p_val, *theirs.CI95],
    )
    theirs = pg.partial_corr(df, "a", "y", covar="x").iloc[0][["r", "p_val"]]
    same(df.nr.pearson("a", "y", given="x")[["r", "pvalue"]], theirs)
    same(df.nr.pearson(long=True)[["r", "pvalue", "n"]], pg.pairwise_corr(df)[["r", "p_unc", "n"]])
