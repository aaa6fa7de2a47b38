"""The table of methods that the walks over containers, views and invariants share.

A new method joins them all by adding a row to `METHODS`.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

ROWS = 48
FEW_RESAMPLES = {"n_resamples": 19, "seed": 0}
AUTOCORRELATED = {"autocorrelation": "auto"}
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
    frame["success"] = frame["count"] % 2
    return frame


@dataclass(frozen=True)
class Method:
    """A call of `name`, in which a Series or DataArray itself supplies the argument `subject`.

    That argument gets the example's `column`; `operands` maps further arguments to columns.
    `per_row` marks a filter, and `every_column` whether a table may leave the subject unnamed.
    A fit is compared by its summary.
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

    def __str__(self):
        words = [f"{k}={v}" if isinstance(v, str | int) else k for k, v in self.options.items()]
        return "-".join([self.name, *self.operands, *words])

    @property
    def in_time(self):
        """Whether it matters which rows are neighbours."""
        return "autocorrelation" in self.options

    def call(self, accessor, find, subject=None, **more):
        """`find` turns a column's name into an operand."""
        arguments = {argument: find(column) for argument, column in self.operands.items()}
        if subject is not None:
            arguments[self.subject] = subject
        if not self.takes_dim:
            more.pop("dim", None)
        result = getattr(accessor, self.name)(**arguments, **self.options, **more)
        return result.summary() if self.name.startswith("fit_") else result


def _growth(x, height, rate):
    return height * np.exp(rate * x)


METHODS = [
    # Describe
    Method("moments", "column"),
    Method("cumulants", "column"),
    Method("robust_summary", "column"),
    Method("weighted_mean", "column", {"sigma": "sigma"}),
    Method("histogram", "column", options={"bins": [-1, 0, 0.5, 2]}),
    Method("moments", "column", {"weights": "sigma"}),
    Method("moments", "column", options=AUTOCORRELATED),
    Method("histogram", "column", {"weights": "sigma"}, {"bins": [-1, 0, 0.5, 2]}),
    # Compare
    Method("ttest", "first", {"second": "other"}, {"equal_var": False, **AUTOCORRELATED}),
    Method("ttest", "first", options={"mu": 1}),
    Method("ttest", "first", {"second": "other"}, {"equal_var": False}),
    Method("ttest", "first", {"second": "other"}, {"paired": True}),
    Method("ttest", "first", {"between": "label"}),
    Method("ftest", "first", {"second": "other"}),
    Method("ranksum", "first", {"between": "label"}),
    Method("signedrank", "first", {"second": "other"}),
    Method("anova", "column", {"between": "arm"}),
    Method("kruskal", "column", {"between": "other_kind"}),
    Method("levene", "column", {"between": "arm"}),
    Method("posthoc", "column", {"between": "arm"}),
    Method("shapiro", "column"),
    Method("kstest", "first", {"second": "other"}),
    Method("kstest", "first", options={"dist": "norm"}),
    Method("kuiper", "first", {"between": "label"}, {"method": "permutation", **FEW_RESAMPLES}),
    Method("anderson", "column", options={"dist": "norm", "fit": True, **FEW_RESAMPLES}),
    Method("ks2d", "x", {"y": "other", "between": "label"}, every_column=False),
    Method("chisquare", "column", {"expected": "sigma"}, column="count"),
    Method("chisquare_2samp", "first", {"second": "other_count"}, column="count"),
    Method("contingency", "x", {"y": "other_kind"}, column="kind", every_column=False),
    Method("proportions", "first", {"between": "label"}, column="success"),
    # Associate
    Method("pearson", "x", {"y": "other", "given": "position"}),
    Method("pearson", "x", {"y": "other"}),
    Method("spearman", "x", {"y": "other"}),
    Method(
        "spearman", "x", {"y": "other"}, {"method": "permutation", "n_resamples": 19, "seed": 1}
    ),
    Method("kendall", "x", {"y": "other"}),
    Method("covariance", "x", {"y": "other"}),
    Method("pearson", "x", {"y": "other", "weights": "sigma"}),
    Method("covariance", "x", {"y": "other", "weights": "sigma"}),
    Method("pearson", "x", {"y": "other"}, AUTOCORRELATED),
    Method("spearman", "x", {"y": "other"}, AUTOCORRELATED),
    Method("mann_kendall", "y", {"x": "other", "season": "other_kind"}),
    Method("mann_kendall", "y", options={"origin": "2020-01-01", **AUTOCORRELATED}),
    # Smooth
    Method("savgol", None, options={"window": 7}, per_row=True),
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
    Method("lowess", None, {"x": "other"}, {"fill": True}, per_row=True),
    Method("detrend", None, options={"degree": 0}, per_row=True),
    Method("detrend", None, options={"keep_mean": True}, per_row=True),
    Method("detrend", None, {"x": "other"}, {"degree": 2}, per_row=True),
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
    Method("fit_line", "y", {"x": "other"}),
    Method("fit_line", "y", {"x": "other", "sigma": "sigma"}),
    Method("fit_line", "y", {"x": "other", "sigma": "sigma"}, {"sigma_x": 0.2}),
    Method("fit_poly", "y", {"x": "other"}, {"degree": 2}),
    Method("fit_linear", "y", {"x": "other"}, {"noise": "poisson"}, column="count", rtol=1e-5),
    Method("fit_curve", "y", {"x": "other"}, {"model": _growth}, rtol=1e-5),
]
