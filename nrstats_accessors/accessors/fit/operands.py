"""Reading the arguments of a fit that hold a value for each row, besides x and y."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from nrstats_accessors.accessors.fit.keywords import FitKeywords
from nrstats_accessors.engine.weights import check_weights
from nrstats_accessors.fitting.points import predictor_names
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import (
    as_categories,
    elementwise,
    holds_numbers,
    is_lazy,
    unwrapped,
)
from nrstats_accessors.layouts.keywords.weights import weights_of
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.typing import Variable


def auxiliaries(layout: Layout, keywords: FitKeywords) -> dict[str, Operand]:
    """The columns "sigma", "trials", "cluster" and "cluster1", as far as the call asks for them."""
    found: dict[str, Operand] = {
        name: _auxiliary(layout, keywords.get(name), name)
        for name in ("sigma", "trials")
        if name in keywords and not callable(keywords.get(name))
    }
    for weights in weights_of(layout, keywords.get("weights")).values():
        found["sigma"] = replace(weights, values=elementwise(_sigma_of, weights.values))
    if "cluster" in keywords:
        ways = _ways_of_clustering(layout, keywords["cluster"])
        for name, given in zip(predictor_names(len(ways), "cluster"), ways, strict=True):
            found[name] = _numbered(layout.auxiliary(given, "cluster"))
    return found


def _ways_of_clustering(layout: Layout, given: Any) -> list[Variable]:
    """One variable or two. A list may also hold the label of each row."""
    if isinstance(given, pd.DataFrame):
        given = [column for _, column in given.items()]
    if not (isinstance(given, list | tuple | pd.Index) and len(given)):
        return [given]
    are_names = len(given) <= 2 and not isinstance(given, tuple) and isinstance(given[0], str)
    if not (are_names or layout.lists_columns(given) or np.ndim(given[0]) or np.ndim(given[-1])):
        return [given]
    if len(given) > 2:
        raise TypeError(
            "cluster takes one variable or two. For each combination of several, pass "
            "df.groupby([...]).ngroup()."
        )
    return list(given)


def x_errors(layout: Layout, given: Any, predictors: int | None) -> list[Operand]:
    """The errors of each of so many listed predictors, or else of the only one."""
    if given is None:
        return []
    if isinstance(given, pd.DataFrame):
        given = [column for _, column in given.items()]
    if isinstance(given, list | tuple) and len(given) == predictors:
        return [_auxiliary(layout, 0 if each is None else each, "sigma_x") for each in given]
    if (predictors or 1) > 1:
        raise TypeError(
            f"x lists several predictors, so sigma_x must list the errors of all {predictors}, "
            "with None for each that is exact."
        )
    return [_auxiliary(layout, given, "sigma_x")]


def by_column(errors: Sequence[Operand], widths: Sequence[int]) -> dict[str, Operand]:
    """Repeat each predictor's errors for each of the columns that it becomes."""
    each = [error for error, width in zip(errors, widths, strict=False) for _ in range(width)]
    return dict(zip(predictor_names(len(each), "sigma_x"), each, strict=False))


def bin_edges(bins: Any, index: object) -> list[Variable]:
    """The left and the right edges. They must not contradict an index of intervals."""
    edges, own = _edges(bins), _as_intervals(index)
    if (
        own is not None
        and isinstance(left := edges[0], np.ndarray)
        and left.size == own.size
        and not np.array_equal(left.argsort(stable=True), own.left.to_numpy().argsort(stable=True))
    ):
        raise ValueError(
            "The index names its bins in another order than bins does. Pass the index itself "
            "as bins, or use .sort_index() first."
        )
    return edges


def _as_intervals(given: Any) -> pd.IntervalIndex | None:
    dtype = getattr(given, "dtype", None)
    dtype = dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype
    return pd.IntervalIndex(given.astype(dtype)) if isinstance(dtype, pd.IntervalDtype) else None


def _edges(bins: Any) -> list[Variable]:
    if (intervals := _as_intervals(bins)) is not None:
        edges = intervals.left.to_numpy(), intervals.right.to_numpy()
        return [pd.Series(e, bins.index) if isinstance(bins, pd.Series) else e for e in edges]
    if isinstance(bins, list | tuple) and len(bins) == 2:
        return list(bins)
    if isinstance(bins, str) or np.ndim(bins) != 1 or len(bins) < 3:
        raise TypeError(
            'bins must be the edges of each bin, as in bins=("bin_left", "bin_right"), or all the '
            f"edges in order, not {bins!r}."
        )
    return [np.asarray(bins)[:-1], np.asarray(bins)[1:]]


def _auxiliary(layout: Layout, given: Any, argument: str) -> Operand:
    if isinstance(given, timedelta | np.timedelta64):
        return Operand(argument, np.array(pd.Timedelta(given).to_timedelta64()), auxiliary=True)
    return layout.auxiliary(given, argument)


def _sigma_of(weights: Floats) -> Floats:
    check_weights(np.asarray(weights))
    return np.asarray(weights, np.float64) ** -0.5


def _numbered(cluster: Operand) -> Operand:
    values = unwrapped(cluster.values)
    if np.ndim(values) == 0:
        raise TypeError("cluster must give the cluster of each row, by name or as an array.")
    if not is_lazy(values):
        codes = as_categories(values)[0]
        return cluster.with_values(np.where(codes < 0, np.nan, codes))
    if not holds_numbers(values):
        raise TypeError(f"{cluster} holds labels in chunks. Load it with .compute() first.")
    return cluster
