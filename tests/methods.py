"""The table of methods behind the benchmark, the calibration table and the walks of the tests.

A new method joins them all by adding a row to `METHODS`.
"""

import sys
from dataclasses import dataclass, field

import cloudpickle
import numpy as np
import pandas as pd
from scipy import stats

from tests import peers
from tests.calibration import (
    associations,
    counts,
    descriptions,
    experiments,
    fits,
    laboratory,
    samples,
)
from tests.peers import Peer, scipy_test

ROWS = 48
FEW_RESAMPLES = {"n_resamples": 19, "seed": 0}
EDGES = [-1, 0, 0.5, 2]
AUTOCORRELATED = {"autocorrelation": "auto"}
REPEATED = {"between": "arm", "subject": "who"}
ROW_BY_ROW = {"per_row": True, "every_column": False, "takes_dim": False}


def example_frame(seed=0, rows=ROWS):
    """Every kind of column that a row may ask for, with ties and gaps, on daily dates.

    Only the candidates for a subject ("value", "count", "kind", "success") depend on the seed.
    """
    shared, own = np.random.default_rng(1000), np.random.default_rng(seed)
    other = shared.normal(size=rows).round(1)
    frame = pd.DataFrame(
        {
            "value": (1 + 0.5 * other + own.normal(size=rows)).round(1),
            "count": own.poisson(8, rows).astype(float),
            "kind": own.integers(3, size=rows).astype(float),
            "other": other,
            "other_count": shared.poisson(8, rows).astype(float),
            "other_kind": shared.integers(3, size=rows).astype(float),
            "position": np.cumsum(shared.uniform(0.05, 0.15, rows)),
            "sigma": shared.uniform(0.5, 1.5, rows),
            "label": np.arange(rows) % 2,
            # Every window and resample of the walks holds all three.
            "arm": np.random.default_rng(0).permutation(np.arange(rows) % 3),
            "key": shared.permutation(np.arange(rows) % 3),
        },
        index=pd.date_range("2020-01-01", periods=rows, name="time"),
    )
    frame.iloc[own.choice(rows, 3, replace=False), :3] = np.nan
    frame.iloc[shared.choice(rows, 2, replace=False), 3:6] = np.nan
    frame["success"], frame["other_success"] = frame["count"] % 2, frame["other_count"] % 2
    frame["partners"] = np.arange(rows) // 2  # Subjects for "label", as "who" are for "arm".
    frame["who"] = 3 * frame.groupby(["key", "arm"]).cumcount() + frame["key"]
    return frame


@dataclass(frozen=True)
class Method:
    """A call of `name`, in which a Series or DataArray itself supplies the argument `subject`.

    That argument gets the example's `column`; `operands` maps further arguments to columns.
    `per_row` marks a filter, and `every_column` whether a table may leave the subject unnamed.
    A fit is compared by its summary. The benchmark races it against any `peer`, and the calibration
    table measures its p-values and intervals in its `regimes`.
    """

    name: str
    subject: str | None
    operands: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    column: str = "value"
    per_row: bool = False
    every_column: bool = True
    takes_dim: bool = True
    rtol: float = 1e-9
    peer: Peer | None = None
    regimes: list = field(default_factory=list)

    def __str__(self):
        words = [f"{k}={v}" if isinstance(v, str | int) else k for k, v in self.options.items()]
        return "-".join([self.name, *self.operands, *words])

    @property
    def in_time(self):
        """Whether it matters which rows are neighbours."""
        return "autocorrelation" in self.options

    @property
    def has_subjects(self):
        """Whether its rows are matched first, so that they cannot be cut or drawn one by one."""
        return "subject" in self.operands

    @property
    def is_fit(self):
        return self.name.startswith("fit_")

    def call(self, accessor, find, subject=None, **more):
        result = self.result(accessor, find, subject, **more)
        return result.summary() if self.is_fit else result

    def result(self, accessor, find, subject=None, **more):
        """`find` turns a column's name into an operand."""
        arguments = {argument: find(column) for argument, column in self.operands.items()}
        if subject is not None:
            arguments[self.subject] = subject
        if not self.takes_dim:
            more.pop("dim", None)
        return getattr(accessor, self.name)(**arguments, **self.options, **more)

    def pickled(self, frame):
        """The Series, name and arguments, for a process that must not import the peers."""
        arguments = {argument: frame[column] for argument, column in self.operands.items()}
        cloudpickle.register_pickle_by_value(sys.modules[__name__])
        try:
            return cloudpickle.dumps((frame[self.column], self.name, arguments | self.options))
        finally:
            cloudpickle.unregister_pickle_by_value(sys.modules[__name__])


def _growth(x, height, rate):
    return height * np.exp(rate * x)


METHODS = [
    # Describe
    Method(
        "moments",
        "column",
        peer=peers.MOMENTS,
        regimes=fits.bootstrapped("moments", "mean") + fits.bootstrapped("moments", "std", truth=1),
    ),
    Method("moments", "column", options={"level": 0.95}, regimes=descriptions.MEAN),
    Method(
        "quantile",
        "column",
        options={"q": [0.1, 0.9]},
        peer=peers.quantiles([0.1, 0.9]),
    ),
    Method("quantile", "column", options={"level": 0.95}, regimes=descriptions.QUANTILE),
    Method(
        "quantile",
        "column",
        {"weights": "sigma"},
        {"q": [0.25, 0.5], "level": 0.95},
        regimes=descriptions.WEIGHTED_QUANTILE,
    ),
    Method("cumulants", "column", peer=peers.CUMULANTS),
    Method(
        "robust_summary",
        "column",
        peer=peers.MEDIAN,
        regimes=fits.bootstrapped("robust_summary", "median"),
    ),
    Method(
        "weighted_mean",
        "column",
        {"sigma": "sigma"},
        peer=peers.weighted_mean(-2),
        regimes=samples.WEIGHTED_MEAN,
    ),
    Method("histogram", "column", options={"bins": EDGES}, peer=peers.histogram(EDGES)),
    Method("moments", "column", {"weights": "sigma"}, peer=peers.weighted_mean(1)),
    Method("moments", "column", options=AUTOCORRELATED),
    Method("histogram", "column", {"weights": "sigma"}, {"bins": EDGES}),
    # Compare
    Method(
        "ttest",
        "first",
        {"second": "other"},
        {"equal_var": False, **AUTOCORRELATED},
        regimes=associations.RED,
    ),
    Method(
        "ttest",
        "first",
        options={"mu": 1},
        peer=scipy_test(stats.ttest_1samp, popmean=1),
        regimes=samples.ONE_MEAN + associations.RED_MEAN,
    ),
    Method(
        "ttest",
        "first",
        {"second": "other"},
        {"equal_var": False},
        peer=scipy_test(stats.ttest_ind, equal_var=False),
        regimes=samples.WELCH,
    ),
    Method(
        "ttest",
        "first",
        {"second": "other"},
        {"paired": True},
        peer=scipy_test(stats.ttest_rel),
        regimes=samples.PAIRED_MEANS,
    ),
    Method(
        "ttest",
        "first",
        {"between": "label"},
        peer=scipy_test(stats.ttest_ind),
        regimes=samples.POOLED_MEANS,
    ),
    Method("ftest", "first", {"second": "other"}, regimes=samples.VARIANCES),
    Method(
        "ranksum",
        "first",
        {"between": "label"},
        peer=scipy_test(stats.mannwhitneyu),
        regimes=samples.RANK_SUM,
    ),
    Method(
        "signedrank",
        "first",
        {"second": "other"},
        peer=scipy_test(stats.wilcoxon),
        regimes=samples.SIGNED_RANK,
    ),
    Method(
        "anova",
        "column",
        {"between": "arm"},
        peer=scipy_test(stats.f_oneway),
        regimes=samples.ANOVA + experiments.FACTORIAL,
    ),
    Method("anova", "column", REPEATED, regimes=experiments.REPEATED_ANOVA),
    Method("friedman", "column", REPEATED, regimes=experiments.FRIEDMAN),
    Method("posthoc", "column", REPEATED, regimes=experiments.PAIRED_POSTHOC),
    Method(
        "kruskal",
        "column",
        {"between": "other_kind"},
        peer=scipy_test(stats.kruskal),
        regimes=samples.KRUSKAL,
    ),
    Method(
        "levene",
        "column",
        {"between": "arm"},
        peer=scipy_test(stats.levene),
        regimes=samples.LEVENE,
    ),
    Method("posthoc", "column", {"between": "arm"}, peer=peers.TUKEY, regimes=samples.POSTHOC),
    Method(
        "shapiro",
        "column",
        peer=scipy_test(stats.shapiro, vectorised=False, rtol=1e-3),
        regimes=samples.SHAPIRO,
    ),
    Method(
        "kstest",
        "first",
        {"second": "other"},
        peer=scipy_test(stats.ks_2samp),
        regimes=samples.TWO_DISTRIBUTIONS,
    ),
    Method(
        "kstest",
        "first",
        options={"dist": "norm"},
        peer=scipy_test(stats.ks_1samp, cdf=stats.norm.cdf, rtol=1e-4),
        regimes=samples.ONE_DISTRIBUTION,
    ),
    Method(
        "kuiper",
        "first",
        {"between": "label"},
        {"method": "permutation", **FEW_RESAMPLES},
        regimes=samples.KUIPER,
    ),
    Method(
        "anderson",
        "column",
        options={"dist": "norm", "fit": True, **FEW_RESAMPLES},
        regimes=samples.ANDERSON,
    ),
    Method(
        "ks2d", "x", {"y": "other", "between": "label"}, every_column=False, regimes=samples.PLANE
    ),
    Method(
        "chisquare",
        "column",
        {"expected": "sigma"},
        column="count",
        peer=peers.CHISQUARE,
        regimes=counts.AGAINST_EXPECTED,
    ),
    Method(
        "chisquare_2samp",
        "first",
        {"second": "other_count"},
        column="count",
        regimes=counts.TWO_SETS,
    ),
    Method(
        "contingency",
        "x",
        {"y": "other_kind"},
        column="kind",
        every_column=False,
        peer=peers.CONTINGENCY,
        regimes=counts.TABLES,
    ),
    Method(
        "proportions",
        "first",
        {"between": "label"},
        column="success",
        peer=peers.PROPORTIONS,
        regimes=counts.PROPORTIONS,
    ),
    Method(
        "proportions",
        "first",
        {"between": "label"},
        {"trials": 50},
        column="count",
        regimes=counts.WITH_TRIALS,
    ),
    Method(
        "proportions",
        "first",
        {"second": "other_success"},
        {"paired": True},
        column="success",
        regimes=experiments.MCNEMAR,
    ),
    # Associate
    Method("pearson", "x", {"y": "other", "given": "position"}, regimes=associations.PARTIAL),
    Method(
        "pearson",
        "x",
        {"y": "other"},
        peer=peers.PEARSON,
        regimes=associations.PEARSON + fits.bootstrapped("pearson", "r", "new"),
    ),
    Method(
        "spearman",
        "x",
        {"y": "other"},
        peer=scipy_test(getattr(stats, "spearmanrho", stats.spearmanr), "r"),
        regimes=associations.SPEARMAN,
    ),
    Method(
        "spearman",
        "x",
        {"y": "other"},
        {"method": "permutation", "n_resamples": 19, "seed": 1},
        regimes=associations.PERMUTED_RANKS,
    ),
    Method(
        "kendall",
        "x",
        {"y": "other"},
        peer=scipy_test(stats.kendalltau, "tau", False),
        regimes=associations.KENDALL,
    ),
    Method("covariance", "x", {"y": "other"}, peer=peers.COVARIANCE),
    Method("pearson", "x", {"y": "other", "weights": "sigma"}, regimes=associations.WEIGHTED),
    Method("covariance", "x", {"y": "other", "weights": "sigma"}, peer=peers.WEIGHTED_COVARIANCE),
    Method("pearson", "x", {"y": "other"}, AUTOCORRELATED, regimes=associations.RED),
    Method("spearman", "x", {"y": "other"}, AUTOCORRELATED, regimes=associations.RED),
    Method(
        "mann_kendall",
        "y",
        {"x": "other", "season": "other_kind"},
        regimes=associations.SEASONAL_TREND,
    ),
    Method("mann_kendall", "y", {"x": "other"}, peer=peers.THEIL_SEN, regimes=associations.TREND),
    Method(
        "mann_kendall",
        "y",
        options={"origin": "2020-01-01", **AUTOCORRELATED},
        regimes=associations.RED_TREND,
    ),
    # Smooth
    Method("savgol", None, options={"window": 7}, per_row=True, peer=peers.savgol(7, 2)),
    Method(
        "savgol",
        None,
        {"x": "position", "sigma": "sigma"},
        {"window": (5, 2), "deriv": 1, "fill": True},
        per_row=True,
    ),
    Method("kalman", None, {"sigma": "sigma"}, {"drift": 0.2, "order": 1}, per_row=True),
    Method("savgol", None, options={"window": 7, "min_periods": 7}, per_row=True),
    Method("whittaker", None, options={"smoothing": 5, "fill": True}, per_row=True),
    Method(
        "whittaker",
        None,
        {"x": "position", "sigma": "sigma"},
        {"period": 2, "order": 3},
        per_row=True,
    ),
    Method("lowess", None, {"x": "other"}, {"fill": True}, per_row=True, peer=peers.LOWESS),
    Method("detrend", None, options={"degree": 0}, per_row=True, peer=peers.ANOMALY),
    Method("detrend", None, options={"keep_mean": True}, per_row=True, peer=peers.DETREND),
    Method("detrend", None, {"x": "other"}, {"degree": 2}, per_row=True),
    Method("detrend", None, {"weights": "sigma"}, per_row=True),
    Method("whittaker", None, options={"smoothing": "auto"}, per_row=True, rtol=1e-5),
    Method("anomalies", None, options={"by": "month"}, per_row=True),
    Method("lowpass", None, options={"period": 20}, per_row=True),
    Method(
        "highpass", None, options={"period": 4, "method": "lanczos", "spacing": 1}, per_row=True
    ),
    Method(
        "bandpass", None, {"x": "position", "weights": "sigma"}, {"period": (1, 3)}, per_row=True
    ),
    # Propagate
    Method("propagate", None, {"sigma": "sigma"}, {"func": np.exp}, **ROW_BY_ROW),
    Method(
        "propagate",
        None,
        {"sigma": "sigma"},
        {"func": np.sin, "method": "monte-carlo", **FEW_RESAMPLES},
        **ROW_BY_ROW,
    ),
    # Fit
    Method(
        "fit_line",
        "y",
        {"x": "other"},
        peer=peers.polyfit(1, peers.rolling_line),
        regimes=fits.LINE + associations.in_exponential_window("fit_line") + experiments.PANELS,
    ),
    Method(
        "fit_line",
        "y",
        {"x": "other", "sigma": "sigma"},
        peer=peers.polyfit(1),
        regimes=fits.WEIGHTED_LINE,
    ),
    Method(
        "fit_line",
        "y",
        {"x": "other", "sigma": "sigma"},
        {"sigma_x": 0.2},
        regimes=fits.ERRORS_IN_X,
    ),
    Method(
        "fit_poly",
        "y",
        {"x": "other"},
        {"degree": 2},
        peer=peers.polyfit(2),
        regimes=fits.POLYNOMIAL,
    ),
    Method(
        "fit_line",
        "y",
        {"x": "other"},
        {"loss": "huber"},
        rtol=1e-5,
        peer=peers.HUBER,
        regimes=fits.ROBUST,
    ),
    Method(
        "fit_linear",
        "y",
        {"x": "other"},
        {"noise": "poisson"},
        column="count",
        rtol=1e-5,
        regimes=fits.COUNTS,
    ),
    Method(
        "fit_linear",
        "y",
        {"x": "other"},
        {"noise": "poisson", "link": "log"},
        column="count",
        rtol=1e-5,
        peer=peers.POISSON,
        regimes=fits.LINKED + experiments.overdispersed() + experiments.TERMS,
    ),
    Method(
        "fit_curve",
        "y",
        {"x": "other"},
        {"model": _growth},
        rtol=1e-5,
        peer=peers.curve_fit(_growth, [1, 1]),
        regimes=fits.CURVE + laboratory.LABORATORY,
    ),
]
