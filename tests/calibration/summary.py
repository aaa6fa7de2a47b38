"""The manual's table: our rates in some hard regimes, beside SciPy's on the same draws."""

import warnings

import numpy as np

from tests.calibration.rule import LEVELS, measure
from tests.methods import METHODS

_TRIALS = 10_000
# The name of a row of the table of methods, and of one of its regimes.
_SHOWN = [
    ("spearman-y", "normal, 3"),
    ("spearman-y", "normal, 5"),
    ("spearman-y", "rare counts, 50"),
    ("kendall-y", "rare counts, 50"),
    ("ranksum-between", "rare counts, levels of (10, 100)"),
    ("kruskal-between", "rare counts, levels of (3, 3, 3, 3, 20)"),
    ("levene-between", "normal, levels of (4, 4, 4)"),
    ("ttest-second-equal_var=False", "normal, 3 and 20, spread 1"),
    ("spearman-y", "normal, 200"),
]


def _by_scipy(method, data):
    def pvalue(trial):
        columns = {name: data[column].values for name, column in method.operands.items()}
        columns = {name: v[trial] if v.ndim > 1 else v for name, v in columns.items()}
        values = data[method.column].values[trial]
        return method.peer.call(values[~np.isnan(values)], **columns)[1]

    with warnings.catch_warnings(action="ignore"):
        pvalues = np.array([pvalue(trial) for trial in range(_TRIALS)])
    return [np.mean(pvalues <= level) for level in LEVELS.values()]


def print_summary():
    for method_name, regime_name in _SHOWN:
        (method,) = (one for one in METHODS if str(one) == method_name)
        (regime,) = (one for one in method.regimes if one.name == regime_name)
        ours = [rate for rate in measure(method, regime, _TRIALS) if rate.claim == "pvalue"]
        rates = [*(rate.silent for rate in ours), *_by_scipy(method, regime.data(_TRIALS))]
        cells = [f"{100 * rate:.{1 + k % 2}f}" for k, rate in enumerate(rates)]
        print(f"| `{method.name}` | {regime.name} | {' | '.join(cells)} |")
