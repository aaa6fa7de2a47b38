"""Against what R 4.2 printed for in_r.R, which makes the same variables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nrstats_accessors as nr
from tests.other_libraries.data import TEST, same

LINES = Path(__file__).with_name("in_r.txt").read_text().splitlines()
IN_R = {name: np.array(numbers, float) for name, *numbers in map(str.split, LINES)}

x = pd.Series(np.arange(1.0, 41), name="x")
a, b = np.sin(x**2), np.cos(x**3) * 1.5 + 0.4
y, s, arm = 1 + x / 10 + a, 0.5 + x / 40, (x % 3).astype("category").rename("arm")
table = pd.DataFrame([[12, 5], [7, 14]])


def estimates(fit):
    return [*fit.params, *fit.stderr]


def tukey():
    pairs = y.nr.posthoc(between=arm)
    return np.ravel([-pairs.difference, -pairs.ci_high, -pairs.ci_low, pairs.pvalue])


def signed_rank():
    return b.nr.signedrank(a, alternative="greater").statistic, b.nr.signedrank(a).pvalue


def squared_z():
    found = (a > 0).nr.proportions(b > 0)
    return found.statistic**2, found.pvalue


HERE = {
    "mad": lambda: a.nr.robust_summary()[["mad", "q1", "median", "q3"]] * [1.4826, 1, 1, 1],
    "t.test": lambda: a.nr.ttest(b, equal_var=False)[TEST],
    "t.test.paired": lambda: a.nr.ttest(b, paired=True)[TEST],
    "var.test": lambda: a.nr.ftest(b)[TEST],
    "wilcox.test": lambda: a.nr.ranksum(b)[TEST],
    "wilcox.test.paired": signed_rank,
    "aov": lambda: y.nr.anova(between=arm)[TEST],
    "oneway.test": lambda: y.nr.anova(between=arm, equal_var=False)[TEST],
    "kruskal.test": lambda: y.nr.kruskal(between=arm)[TEST],
    "TukeyHSD": tukey,
    "shapiro.test": lambda: a.nr.shapiro()[TEST],
    "ks.test": lambda: a.nr.kstest(b)[TEST],
    "chisq.test": lambda: table.nr.contingency()[TEST],
    "fisher.test": lambda: table.nr.contingency(method="exact").pvalue,
    "prop.test": squared_z,
    "cor.test": lambda: a.nr.pearson(b)[["r", "pvalue", "ci_low", "ci_high"]],
    "cor.test.spearman": lambda: a.nr.spearman(b)[["r", "pvalue"]],
    "cor.test.kendall": lambda: a.nr.kendall(b)[["tau", "pvalue"]],
    "p.adjust": lambda: ((x / 50) ** 3).nr.adjust_pvalues("holm"),
    "lm": lambda: estimates(y.nr.fit_linear([x, arm])),
    "lm.weights": lambda: estimates(y.nr.fit_line(x, weights=1 / s**2)),
    "AIC": lambda: y.nr.fit_line(x).aic + 2,
    "predict": lambda: y.nr.fit_line(x).band(50, prediction=True)[["value", "low", "high"]],
    "anova": lambda: nr.compare_fits(y.nr.fit_line(x), y.nr.fit_linear([x, arm]))[TEST],
    "glm": lambda: estimates((3 * y + 3).round().nr.fit_line(x, noise="poisson", link="log")),
    "nls": lambda: estimates(y.nr.fit_curve(lambda x, height, tau: height * np.exp(x / tau), x)),
    "lowess": lambda: y.nr.lowess(x=x),
}


@pytest.mark.parametrize("name", IN_R)
def test_row(name):
    same(HERE[name](), IN_R[name], 1e-6)
