"""Every kind of call, on made-up data. Between them they reach every kernel, in every type."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.models import gaussians, polynomial

Call = Callable[[], object]
# A method, and keywords in which text that names a column of `_table` stands for it.
Recipe = tuple[str, dict[str, Any]]

_SHUFFLED = {"method": "permutation", "n_resamples": 9, "seed": 0}
_SIMULATED = _SHUFFLED | {"method": "simulation"}
_AUTO = {"autocorrelation": "auto"}


def _decay(x: Any, height: float, rate: float) -> Any:
    return height * np.exp(-rate * x)


def _called_decay(x: Any, height: float, rate: float) -> Any:
    return _decay(np.asarray(x), height, rate)


# These have routes of their own for windows, for grids in either order, and for float32.
_WITH_ROUTES: list[Recipe] = [
    ("moments", {}),
    ("moments", {"weights": "sigma"}),
    ("robust_summary", {}),
    ("weighted_mean", {"sigma": "sigma"}),
    ("anova", {"between": "arm"}),
    ("pearson", {"y": "x"}),
    ("pearson", {"y": "x", "weights": "sigma"}),
    ("pearson", {"y": "x", "fields": "r"}),
    ("covariance", {"y": "x"}),
    ("covariance", {"y": "x", "weights": "sigma"}),
    ("spearman", {"y": "x"}),
    ("kendall", {"y": "x"}),
    ("fit_line", {"x": "x"}),
    ("fit_line", {"x": "x", "sigma": "sigma"}),
    ("fit_line", {"x": "x", **_AUTO}),
    ("fit_poly", {"x": "x", "degree": 2}),
]
_FILTERS: list[Recipe] = [
    ("savgol", {"window": 5, "fill": True, "min_periods": 3}),
    ("savgol", {"window": 5, "x": "x"}),
    ("kalman", {"sigma": 1, "drift": 1}),
    ("kalman", {"sigma": 1, "drift": 1, "order": 1}),
    *(("whittaker", {"smoothing": 1, "fill": True, "order": order}) for order in (1, 2, 3, 4)),
    ("whittaker", {"smoothing": 1, "x": "x", "sigma": "sigma"}),
    ("whittaker", {"period": 9}),
    ("whittaker", {"smoothing": "auto"}),
    ("lowpass", {"period": 4, "method": "lanczos"}),
    ("lowess", {"fill": True}),
    ("lowess", {"x": "x"}),
    *(("detrend", {"degree": degree}) for degree in range(3)),
]
_OF_CLEAN_GRIDS: list[Recipe] = [
    *(("whittaker", {"smoothing": 1, "order": order}) for order in (2, 4)),
    ("anomalies", {}),
]
_OF_VALUES: list[Recipe] = [
    ("moments", _AUTO),
    ("robust_summary", {"fields": "median"}),
    ("quantile", {"weights": "sigma"}),
    ("cumulants", {}),
    ("histogram", {"weights": "sigma"}),
    ("ttest", _SHUFFLED),
    ("ttest", {"second": "x", **_SHUFFLED}),
    ("ranksum", {"between": "rare"}),
    ("signedrank", {}),
    ("anova", {"between": "arm", **_SHUFFLED}),
    *((name, {"between": "arm"}) for name in ("kruskal", "levene", "posthoc")),
    ("shapiro", {}),
    ("kstest", {"second": "x"}),
    ("kstest", {"dist": "norm"}),
    ("kstest", {"dist": "norm", "alternative": "less"}),
    *(("anderson", {"dist": "norm", "kind": kind, **_SIMULATED}) for kind in ("a2", "sup", "area")),
    ("ks2d", {"y": "x", "between": "rare"}),
    ("ks2d", {"y": "x", "dist": lambda x, y: np.clip(x, 0, 1) * np.clip(y, 0, 1)}),
    ("pearson", {"y": "x", "given": "sigma", **_SHUFFLED}),
    ("mann_kendall", _AUTO),
    ("mann_kendall", {"season": "arm", "autocorrelation": "hamed-rao"}),
    ("fit_line", {"x": "x", "sigma": 1, "sigma_x": 0.1}),
    ("fit_line", {"x": "x", "cov_type": "hc3"}),
    *(("fit_line", {"x": "x", "loss": loss}) for loss in ("huber", "absolute")),
    ("fit_poly", {"x": "x", "degree": 2, "fixed": {"c0": 0}, "loss": "huber"}),
    *(("fit_curve", {"x": "x", "model": model}) for model in (_decay, _called_decay)),
    ("fit_curve", {"x": "x", "model": gaussians(1) + polynomial(0)}),
]
_OF_LONG_SERIES: list[Recipe] = [
    ("mann_kendall", {}),
    ("kstest", {"second": "x"}),
    ("lowess", {"frac": 0.1, "iterations": 0}),
]
_OF_ALL_PAIRS: list[Recipe] = [
    (name, {}) for name in ("spearman", "kendall", "pearson", "covariance")
]
_OF_COUNTS: list[Recipe] = [
    *(
        ("chisquare", {"constraints": constraints, "expected": "sigma", **_SIMULATED})
        for constraints in (0, 1)
    ),
    ("chisquare_2samp", {"second": "arm", **_SHUFFLED}),
    ("contingency", {"y": "arm"}),
    ("fit_line", {"x": "x", "noise": "poisson", "link": "log"}),
    ("fit_line", {"x": "x", "noise": "poisson"}),
]


def _table(rows: int) -> pd.DataFrame:
    rng, t = np.random.default_rng(0), np.arange(rows)
    x = np.cumsum(rng.uniform(0.5, 1.5, rows)) / rows
    columns = {
        "x": x,
        "y": np.where(t % 17 == 5, np.nan, _decay(x, 3, 2) + rng.normal(0, 0.1, rows)),
        "count": rng.poisson(40 * x + 5),
        "sigma": rng.uniform(1, 2, rows),
        "arm": t % 3,
        "rare": t % 7 == 0,
    }
    return pd.DataFrame(columns).rename_axis("time")


def _grids(table: pd.DataFrame) -> Iterator[xr.DataArray]:
    """With clean, gappy and constant cells."""
    cells = np.tile([table.y.fillna(0), table.y, 0 * table.x], (6, 1))
    for dtype in (np.float64, np.float32):
        yield xr.DataArray(cells.astype(dtype), {"time": table.index}, ("cell", "time"))
        yield xr.DataArray(
            cells.T.astype(dtype, order="C"), {"time": table.index}, ("time", "cell")
        )


def _each(
    accessor: Any, recipes: list[Recipe], table: Any = (), **more: Any
) -> Iterator[tuple[str, Call]]:
    for method, keywords in recipes:
        given = {
            k: table[v] if isinstance(v, str) and v in table else v for k, v in keywords.items()
        }
        yield method, functools.partial(_summary_of, getattr(accessor, method), given | more)


def _summary_of(method: Callable[..., Any], keywords: dict[str, Any]) -> object:
    result = method(**keywords)
    return getattr(result, "summary", lambda: result)()


def _calls() -> Iterator[tuple[str, Call]]:
    table, long = _table(48), _table(40_000)
    yield from _each(table.y.nr, _WITH_ROUTES + _FILTERS + _OF_VALUES, table)
    yield from _each(table["count"].nr, _OF_COUNTS, table)
    yield from _each(table.y.nr.rolling(9, min_periods=1), _WITH_ROUTES, table)
    for grid in _grids(table):
        yield from _each(grid.nr, _WITH_ROUTES + _FILTERS, table.to_xarray(), dim="time")
        clean = grid.fillna(0).assign_coords(time=pd.date_range("2000", periods=len(table)))
        yield from _each(clean.nr, _OF_CLEAN_GRIDS, dim="time")
        yield from _each(clean.nr.rolling(time=9), [("moments", {"fields": "mean"})])
    yield from _each(long.y.nr, _OF_LONG_SERIES, long)
    for grid in _grids(long[:2000]):
        yield from _each(grid.nr, [("cumulants", {"dim": "time"})])
    for pairs in (table[["x", "y"]], table[["x", "sigma"]]):
        yield from _each(pairs.nr, _OF_ALL_PAIRS)

    tied = (9 * long[["x", "sigma"]][:1100] / [long.x[1100], 1]).round()
    dated = table.y.set_axis(pd.date_range("2000", periods=len(table)))
    wide = table[["x", "y", "sigma"]].set_index("x")
    for accessor, method, keywords in [
        (tied.sigma.nr, "mann_kendall", {"x": tied.x}),
        (table.x.nr, "kstest", {"dist": "uniform"}),
        (table.y.nr, "whittaker", {"smoothing": 1, "x": table.index // 2}),
        (table.x[:5].nr, "spearman", {"y": table.arm[:5]}),
        (table.x[:12].nr, "spearman", {"y": table.x[:12].round(1)}),
        (table.rare.nr, "kendall", {"y": table.rare}),
        (pd.DataFrame([[9, 7], [8, 9]]).nr, "kendall_table", {}),
        (long.y[:3000].nr.expanding(), "moments", {}),
        (
            _table(10_000).y.to_xarray().expand_dims(cell=16, axis=1).copy().nr,
            "moments",
            {"dim": "time"},
        ),
        (wide.nr, "fit_curve", {"model": _decay, "shared": ["rate"]}),
        (table.nr.groupby("arm").bootstrap(9, seed=0), "spearman", {"x": "x", "y": "y"}),
        (dated.nr.rolling("9D"), "moments", {}),
        (dated.nr.ewm(span=9), "moments", {}),
        (dated.nr.ewm(span=9), "fit_line", {}),
        (table.rare.nr, "proportions", {"between": table.arm > 0, "method": "exact"}),
        (table.rare.nr, "proportions", {"method": "exact"}),
        (pd.DataFrame([[900, 700], [800, 900]]).nr, "contingency", _SHUFFLED),
        ((table.x / 2).nr, "adjust_pvalues", {"method": "holm"}),
        ((table.x / 2).nr, "adjust_pvalues", {"method": "bh"}),
    ]:
        yield from _each(accessor, [(method, keywords)])


def calls_by_method() -> dict[str, list[Call]]:
    calls: dict[str, list[Call]] = {}
    for method, call in _calls():
        calls.setdefault(method, []).append(call)
    return calls
