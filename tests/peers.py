"""What a user would call instead of each method, for the table in `methods`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, signal, stats


@dataclass(frozen=True)
class Peer:
    """`call` takes the subject's array, and the operands' by keyword, and lists our `fields`.

    If `vectorised`, the subject may have a column for each problem, and the operands then have
    one column. Otherwise a user loops. A container may have a quicker call of its own: `groups`
    takes a grouped table, `windows` a table and a length, and `grid` a Dataset. `viewed` takes any
    view that pandas or xarray has of the subject.
    """

    name: str
    fields: tuple[str, ...]
    call: Callable
    vectorised: bool = False
    groups: Callable | None = None
    windows: Callable | None = None
    grid: Callable | None = None
    viewed: Callable | None = None
    most_rows: float = math.inf  # Beyond this, its time or memory is out of reach.
    rtol: float = 1e-7
    options: dict = field(default_factory=dict)  # What makes our call do the same job.


def _statsmodels():
    import statsmodels.api

    return statsmodels.api


def scipy_test(function, first="statistic", vectorised=True, rtol=1e-7, **options):
    """Of the subject, and any second sample or the levels of `between`."""

    def call(values, between=None, **others):
        samples = [values, *others.values()]
        if between is not None:
            samples = [values[between.ravel() == level] for level in np.unique(between)]
        found = function(*samples, **options, **({"axis": 0} if values.ndim > 1 else {}))
        return [found.statistic, found.pvalue]

    return Peer(f"`{function.__name__}`", (first, "pvalue"), call, vectorised, rtol=rtol)


def _mean_and_var(values, **options):
    return [values.mean(**options), values.var(ddof=1, **options)]


MOMENTS = Peer(
    "`mean` and `var`",
    ("mean", "var"),
    lambda values: _mean_and_var(values, axis=0),
    vectorised=True,
    groups=lambda groups: _mean_and_var(groups.value),
    windows=lambda table, length: _mean_and_var(table.value.rolling(length)),
    grid=lambda grid: _mean_and_var(grid.value, dim="time"),
    viewed=_mean_and_var,
)
CUMULANTS = Peer(
    "`moment`", ("k2", "k3"), lambda values: list(stats.moment(values, [2, 3])), vectorised=True
)


def quantiles(q):
    return Peer(
        "`quantile`",
        ("value",),
        lambda values: [np.moveaxis(np.quantile(values, q, axis=0), 0, -1)],
        vectorised=True,
        groups=lambda groups: [groups.value.quantile(q)],
        windows=lambda table, length: [
            np.column_stack([table.value.rolling(length).quantile(p) for p in q])
        ],
        grid=lambda grid: [grid.value.quantile(q, "time").transpose(..., "quantile")],
    )


MEDIAN = Peer(
    "`median`",
    ("median",),
    lambda values: [np.median(values, axis=0)],
    vectorised=True,
    groups=lambda groups: [groups.value.median()],
    windows=lambda table, length: [table.value.rolling(length).median()],
    grid=lambda grid: [grid.value.median("time")],
    viewed=lambda view: [view.median()],
)


def weighted_mean(power):
    def call(values, **operands):
        (sigma,) = operands.values()
        return [np.average(values, 0, sigma.ravel() ** power)]

    def on_grid(grid):
        return [grid.value.weighted(grid.sigma**power).mean("time")]

    def in_windows(table, length):
        weights = table.sigma**power
        return [(table.value * weights).rolling(length).sum() / weights.rolling(length).sum()]

    return Peer("`average`", ("mean",), call, vectorised=True, windows=in_windows, grid=on_grid)


def histogram(edges):
    return Peer("`histogram`", ("count",), lambda values: [np.histogram(values, edges)[0]])


def _tukey(values, between):
    found = stats.tukey_hsd(*(values[between == level] for level in np.unique(between)))
    return [found.pvalue[np.triu_indices(len(found.pvalue), 1)]]


def _proportions(values, between):
    samples = [values[between == level] for level in (0, 1)]
    return _statsmodels().stats.proportions_ztest(
        *zip(*((s.sum(), s.size) for s in samples), strict=True)
    )


def _chisquare(values, expected):
    return stats.chisquare(values, expected * (values.sum(0) / expected.sum()))


def _contingency(values, y):
    return stats.chi2_contingency(pd.crosstab(values, y), correction=False)[:2]


TUKEY = Peer("`tukey_hsd`", ("pvalue",), _tukey, rtol=1e-5)
PROPORTIONS = Peer("`proportions_ztest`", ("statistic", "pvalue"), _proportions)
CHISQUARE = Peer("`chisquare`", ("statistic", "pvalue"), _chisquare, vectorised=True)
CONTINGENCY = Peer("`crosstab`, `chi2_contingency`", ("statistic", "pvalue"), _contingency)
PEARSON = Peer(
    "`corrcoef`",
    ("r",),
    lambda v, y: [np.corrcoef(v, y)[0, 1] if v.ndim == 1 else stats.pearsonr(v, y, axis=0)[0]],
    vectorised=True,
    groups=lambda groups: [groups[["value", "other"]].corr().iloc[::2, 1]],
    windows=lambda table, length: [table.value.rolling(length).corr(table.other)],
    grid=lambda grid: [xr.corr(grid.value, grid.other, "time")],
)
COVARIANCE = Peer(
    "`cov`",
    ("covariance",),
    lambda v, y: [(y - y.mean()).ravel() @ (v - v.mean(0)) / (len(v) - 1)],
    vectorised=True,
    groups=lambda groups: [groups[["value", "other"]].cov().iloc[::2, 1]],
    windows=lambda table, length: [table.value.rolling(length).cov(table.other)],
    grid=lambda grid: [xr.cov(grid.value, grid.other, "time")],
)
WEIGHTED_COVARIANCE = Peer(
    "`cov`", ("covariance",), lambda v, y, weights: [np.cov(v, y, aweights=weights)[0, 1]]
)
THEIL_SEN = Peer(
    "`theilslopes`", ("slope",), lambda v, x: [stats.theilslopes(v, x).slope], most_rows=2000
)


def savgol(window, order):
    def call(values):
        return [signal.savgol_filter(values, window, order, axis=0)]

    return Peer("`savgol_filter`", (), call, vectorised=True)


ANOMALY = Peer(
    "less its `mean`",
    (),
    lambda values: [values - values.mean(0)],
    vectorised=True,
    groups=lambda groups: [groups.obj.value - groups.value.transform("mean")],
    grid=lambda grid: [grid.value - grid.value.mean("time")],
)
DETREND = Peer("`detrend`", (), lambda v: [signal.detrend(v, axis=0) + v.mean(0)], vectorised=True)
LOWESS = Peer(
    "`lowess`",
    (),
    lambda v, x: [_statsmodels().nonparametric.lowess(v, x, return_sorted=False)],
    most_rows=2000,
)


def polyfit(degree, windows=None):
    def call(values, x, sigma=None):
        weights = None if sigma is None else 1 / sigma.ravel()
        return [np.polyfit(x.ravel(), values, degree, w=weights)[::-1].T]

    def on_grid(grid):
        weights = 1 / grid.sigma if "sigma" in grid else None
        found = grid.value.assign_coords(time=grid.other.values).polyfit("time", degree, w=weights)
        return [found.polyfit_coefficients[::-1].transpose(..., "degree")]

    return Peer("`polyfit`", ("params",), call, True, windows=windows, grid=on_grid)


def rolling_line(table, length):
    x, y = table.other.rolling(length), table.value.rolling(length)
    slope = y.cov(table.other) / x.var()
    return [np.column_stack([y.mean() - slope * x.mean(), slope])]


def _huber(values, x):
    models = _statsmodels()
    return [models.RLM(values, models.add_constant(x)).fit().params]


def _poisson(values, x):
    models = _statsmodels()
    return [models.GLM(values, models.add_constant(x), models.families.Poisson()).fit().params]


HUBER = Peer("`RLM`", ("params",), _huber, rtol=1e-3)
POISSON = Peer("`GLM`", ("params",), _poisson, rtol=1e-5)


def curve_fit(model, p0):
    def call(values, x):
        return [optimize.curve_fit(model, x, values, p0)[0]]

    return Peer("`curve_fit`", ("params",), call, rtol=1e-3, options={"p0": p0})
