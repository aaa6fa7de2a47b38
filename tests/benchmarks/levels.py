"""The tests of several levels, on a wide table. SciPy is handed each level's rows ready split."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.benchmarks import data
from tests.benchmarks.tables import Row
from tests.benchmarks.timing import Race


def _wide(columns, levels, **options):
    values, level = data.normal((100, columns), **options), np.arange(100) % levels
    frame = pd.DataFrame(values)
    return frame, pd.Series(level), [values[level == i] for i in range(levels)]


def by_level(ours, theirs, levels=4, size=1, **options):
    frame, level, samples = _wide(int(size * 20_000), levels, **options)
    return Race(
        lambda: getattr(frame.nr, ours)(between=level, fields=["statistic", "pvalue"]),
        lambda: theirs(*samples, axis=0),
        lambda a, b: [(a.statistic, b.statistic), (a.pvalue, b.pvalue)],
        frame.to_numpy().nbytes,
    )


def tukey():
    """SciPy integrates for each p-value, so it gets one problem to our ten thousand."""
    frame, level, samples = _wide(10_000, 4)
    pairs = np.triu_indices(4, 1)
    return Race(
        lambda: frame.nr.posthoc(between=level),
        lambda: stats.tukey_hsd(*(sample[:, 0] for sample in samples)),
        lambda ours, theirs: [(ours.pvalue.iloc[:6], theirs.pvalue[pairs])],
    )


_TABLE = "20,000 columns of 100"
LEVELS = [
    Row(
        f"`anova`, {_TABLE}, four levels", "SciPy", lambda: by_level("anova", stats.f_oneway), 3, 8
    ),
    Row("`kruskal`, the same", "SciPy", lambda: by_level("kruskal", stats.kruskal), 3, 8),
    Row("`levene`, the same", "SciPy", lambda: by_level("levene", stats.levene), 1),
    Row(
        f"`ttest(between=)`, {_TABLE}", "SciPy", lambda: by_level("ttest", stats.ttest_ind, 2), 3, 8
    ),
    Row("`posthoc`, 10⁴ columns of 100, four levels", "SciPy, on one column", tukey, 0.1),
]
