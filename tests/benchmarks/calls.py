"""Everyday calls that should do better than keep level with their peers."""

import numbagg
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import signal, stats

import nrstats_accessors as nr
from tests import peers
from tests.benchmarks import data
from tests.benchmarks.tables import Row
from tests.benchmarks.timing import Race

CELLS, MILLION = 10**4, 10**6


def _same(ours, theirs):
    return [(ours, theirs)]


def _same_params(ours, theirs):
    return [(ours.params, theirs.params)]


def small_polynomial():
    frame = data.pairs(100)
    x, y = frame.to_numpy().T
    return Race(
        lambda: frame.nr.fit_poly("x", "y", degree=3),
        lambda: np.polyfit(x, y, 3),
        lambda ours, theirs: [(ours.params, theirs[::-1])],
    )


def applied_lines():
    groups = data.grouped(30_000, 300).groupby("key")[["x", "y"]]
    return Race(
        lambda: groups.apply(lambda g: g.nr.fit_line("x", "y").summary()),
        lambda: groups.apply(lambda g: pd.Series(stats.linregress(g.x, g.y)._asdict())),
        lambda ours, theirs: [(ours.slope, theirs.slope)],
    )


def huber(rows):
    frame = data.pairs(rows)
    frame["y"] = 1 + 2 * frame.x + np.random.default_rng(0).standard_t(3, rows)
    design = sm.add_constant(frame.x.to_numpy())
    return Race(
        lambda: frame.nr.fit_line("x", "y", loss="huber"),
        lambda: sm.RLM(frame.y.to_numpy(), design).fit(),
        _same_params,
        rtol=1e-4,
    )


def _rate(x, a, b):
    return np.exp(a + b * x)


def poisson(rows):
    frame = data.pairs(rows)
    frame["y"] = np.random.default_rng(0).poisson(_rate(frame.x, 3, 0.3))
    design = sm.add_constant(frame.x.to_numpy())
    return Race(
        lambda: frame.nr.fit_curve(_rate, "x", "y", p0=[2, 0], noise="poisson"),
        lambda: sm.GLM(frame.y.to_numpy(), design, sm.families.Poisson()).fit(),
        _same_params,
        rtol=1e-6,
    )


def _numbered_grid(**options):
    return data.grid(CELLS, **options).assign_coords(time=np.arange(1000.0))


def seasonal():
    array = _numbered_grid()
    t, basis = array.time.values, {"trend": lambda t: t, **nr.harmonics(365.25, 2)}
    design = np.column_stack([np.ones(t.size), *(term(t) for term in basis.values())])
    return Race(
        lambda: array.nr.fit_linear("time", basis=basis).params,
        lambda: np.linalg.lstsq(design, array.values.reshape(t.size, -1))[0],
        lambda ours, theirs: [(ours, theirs.T)],
    )


def quadratic(**options):
    array = _numbered_grid(**options)
    return Race(
        lambda: array.nr.fit_poly("time", degree=2).params,
        lambda: array.polyfit("time", 2).polyfit_coefficients,
        lambda ours, theirs: [(ours, theirs[::-1].transpose(..., "degree"))],
    )


def savgol(missing=0.0, **options):
    array, clean = (_numbered_grid(missing=share, **options) for share in (missing, 0))

    def compared(ours, _):
        return [(ours.isel(lat=0, lon=0), array.isel(lat=0, lon=0).nr.savgol(13, 2))]

    return Race(
        lambda: array.nr.savgol(13, 2, dim="time"),
        lambda: signal.savgol_filter(clean.values, 13, 2, axis=clean.get_axis_num("time")),
        compared if missing else _same,
    )


def rolling_r(in_numbagg=False):
    frame = data.pairs(MILLION)
    x, y = np.ascontiguousarray(frame.to_numpy().T)

    def peer():
        if in_numbagg:
            return numbagg.move_corr(x, y, window=2000)
        return frame.x.rolling(2000).corr(frame.y)

    return Race(lambda: frame.nr.rolling(2000).pearson("x", "y", fields="r"), peer, _same)


def rolling_line():
    frame = data.pairs(MILLION).set_axis(["other", "value"], axis=1)
    return Race(
        lambda: frame.nr.rolling(2000).fit_line("other", "value").params,
        lambda: peers.rolling_line(frame, 2000)[0],
        _same,
    )


def rolling_moments():
    series, fields = data.pairs(MILLION).x, ["mean", "var", "skew", "kurt"]
    return Race(
        lambda: series.nr.rolling(2000).moments(convention="pandas", fields=fields),
        lambda: series.rolling(2000).agg(fields),
        _same,
    )


def matrix(method, field):
    frame = pd.DataFrame(data.normal((2000, 1000)))
    values = frame.to_numpy()
    return Race(
        lambda: getattr(frame.nr, method)(fields=field),
        frame.cov if method == "covariance" else lambda: np.corrcoef(values, rowvar=False),
        _same,
    )


def grid_moments():
    array = data.grid(CELLS)
    return Race(
        lambda: array.nr.moments("time", fields=["mean", "var"]),
        lambda: (array.mean("time"), array.var("time", ddof=1)),
        lambda ours, theirs: [(ours.to_dataarray(), theirs)],
    )


_CLEAN = "SciPy, clean data"
CALLS = [
    Row("`fit_poly(degree=3)`, 100 points", "`np.polyfit`", small_polynomial, 1, has_floor=True),
    Row(
        "`groupby.apply` of `fit_line().summary()`",
        "The same of `linregress`",
        applied_lines,
        1.5,
        3,
    ),
    Row("Huber line, 100 points", "statsmodels `RLM`", huber, 3, 10, {"rows": 100}),
    Row("The same, 10⁶ points", "statsmodels `RLM`", huber, 3, 10, {"rows": MILLION}),
    Row("Poisson curve, 100 points", "statsmodels `GLM`", poisson, 3, 10, {"rows": 100}),
    Row("The same, 10⁶ points", "statsmodels `GLM`", poisson, 3, 10, {"rows": MILLION}),
    Row("Trend and two harmonics, 1000 × 10⁴ grid", "`np.linalg.lstsq`", seasonal, 4, 10),
    Row("`fit_poly(degree=2)`, that grid", "xarray `polyfit`", quadratic, 4, 10),
    Row("The same, 5% missing", "xarray `polyfit`", quadratic, 5, 15, {"missing": 0.05}),
    Row("`savgol(13, 2)`, that grid, 5% missing", _CLEAN, savgol, 1, 3, {"missing": 0.05}),
    Row("The same, 30% missing", _CLEAN, savgol, 1, 3, {"missing": 0.3}),
    Row("The same, clean, time last", "SciPy", savgol, 3, 7, {"time_last": True}),
    Row("`moments`, that grid: mean, var", "xarray with numbagg", grid_moments, 2),
    Row("`rolling(2000).pearson`, 10⁶ rows: r", "pandas", rolling_r, 2),
    Row("The same", "numbagg", rolling_r, 1 / 1.5, 1, {"in_numbagg": True}),
    Row("`rolling(2000).fit_line`: params", "pandas", rolling_line, 2),
    Row("`rolling(2000).moments`: four of them", "pandas", rolling_moments, 2),
    Row(
        "All-pairs `pearson`, 2000 × 1000: r",
        "`np.corrcoef`",
        lambda: matrix("pearson", "r"),
        1,
        1.5,
    ),
    Row(
        "All-pairs `covariance`, the same",
        "pandas",
        lambda: matrix("covariance", "covariance"),
        1,
        1.5,
    ),
]
