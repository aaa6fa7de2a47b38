"""Formulas and repeated measures in many groups. A peer that must loop is timed on a few."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.anova import AnovaRM

from tests.benchmarks.tables import Row
from tests.benchmarks.timing import Race

GROUPS, LOOPED = 2000, 20


def _experiments(rows=60):
    rng, size = np.random.default_rng(0), GROUPS * rows
    place = np.arange(size) % rows
    frame = pd.DataFrame({"key": np.arange(size) // rows, "who": place // 3})
    frame["arm"], frame["sex"] = np.array(list("abc"))[place % 3], np.array(list("fm"))[place % 2]
    frame["dose"], frame["age"] = rng.uniform(0, 4, size), rng.uniform(20, 70, size)
    frame["y"] = rng.normal(frame.dose)
    return frame


def _race(ours, of_group, rtol=1e-8):
    frame = _experiments()
    few = frame[: len(frame) * LOOPED // GROUPS]
    return Race(
        lambda: ours(frame.nr.groupby("key"))["statistic"],
        lambda: np.ravel([of_group(rows) for _, rows in few.groupby("key")]),
        lambda found, wanted: [(found[: wanted.size], wanted)],
        rtol=rtol,
        peer_repeats=GROUPS / LOOPED,
    )


def _by_statsmodels(formula, terms):
    return lambda rows: sm.stats.anova_lm(smf.ols(formula, rows).fit(), typ=2).loc[terms, "F"]


def formula():
    text, terms = "y ~ dose * arm + np.log(age)", ["dose", "arm", "np.log(age)", "dose:arm"]
    return _race(lambda groups: groups.fit_linear(text).anova(), _by_statsmodels(text, terms))


def factorial():
    peer = _by_statsmodels("y ~ arm * sex", ["arm", "sex", "arm:sex"])
    return _race(lambda groups: groups.anova("y", between=["arm", "sex"]), peer)


def repeated():
    return _race(
        lambda groups: groups.anova("y", between="arm", subject="who"),
        lambda rows: AnovaRM(rows, "y", "who", ["arm"]).fit().anova_table["F Value"],
    )


def friedman():
    return _race(
        lambda groups: groups.friedman("y", between="arm", subject="who"),
        lambda rows: stats.friedmanchisquare(*rows.y.to_numpy().reshape(-1, 3).T).statistic,
    )


EXPERIMENTS = [
    Row("A formula and `anova()`, 2000 groups of 60", "statsmodels", formula, 100, 300),
    Row("`anova` of two factors, the same", "statsmodels", factorial, 1),
    Row("`anova` with repeated measures, the same", "statsmodels", repeated, 1),
    Row("`friedman`, the same", "SciPy", friedman, 1),
]
