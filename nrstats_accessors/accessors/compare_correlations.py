"""Whether two independent correlations differ."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.errors import warn
from nrstats_accessors.layouts.inputs.alignment import locate, same_labels
from nrstats_accessors.layouts.outputs.result import make_result
from nrstats_accessors.layouts.typing import Table
from nrstats_accessors.stats.pvalues.tails import check_alternative, normal_pvalue

Correlation: TypeAlias = Table | Mapping[str, float]

_TITLE = "Difference of two correlations"
_LONG_NAMES = {"statistic": "standard score of the difference in Fisher's z", "pvalue": "p-value"}


def compare_correlations(
    first: Correlation, second: Correlation, *, alternative: str = "two-sided"
) -> Table:
    """Test whether the Pearson correlations of two independent samples differ.

    Parameters
    ----------
    first, second : Result, DataFrame, Dataset or dict
        Results of ``pearson``, rows of them, or ``{"r": 0.5, "n": 30}``. Tables are joined on
        their shared labels, and a single result is set against every problem of the other.
        ``n_eff``, which `weights` and `autocorrelation` add, takes the place of ``n``.
    alternative : {"two-sided", "less", "greater"}
        "greater" says that the first correlation is larger.

    Returns
    -------
    Result, DataFrame or Dataset
        ``statistic``, the difference in Fisher's z over its standard error, and ``pvalue``.

    Examples
    --------
    >>> x = pd.Series(range(30))
    >>> nr.compare_correlations(x.nr.pearson(x % 20), x.nr.pearson(x % 7))
    Difference of two correlations
    statistic  0.3...
    pvalue     0.7...
    """
    check_alternative(alternative)
    (r1, n1), (r2, n2) = _aligned(_r_and_n(first, "first"), _r_and_n(second, "second"))
    compare = functools.partial(_compare, alternative)
    if any(isinstance(r, xr.DataArray) for r in (r1, r2)):
        options: dict[str, Any] = {"output_core_dims": [[], []], "output_dtypes": [float, float]}
        fields = xr.apply_ufunc(compare, r1, n1, r2, n2, dask="parallelized", **options)
    else:
        fields = compare(r1, n1, r2, n2)
    return _labelled(dict(zip(_LONG_NAMES, fields, strict=True)))


def _compare(alternative: str, r1: Any, n1: Any, r2: Any, n2: Any) -> tuple[Any, Any]:
    usable = (n1 > 3) & (n2 > 3) & (abs(r1) < 1) & (abs(r2) < 1)
    with np.errstate(all="ignore"):
        statistic = (np.arctanh(r1) - np.arctanh(r2)) / np.sqrt(1 / (n1 - 3) + 1 / (n2 - 3))
    statistic = statistic * np.where(usable, 1, np.nan)
    # The diagonal of an all-pairs result is no cause for a warning.
    expected = np.isnan(r1 + r2) | ((r1 == 1) & (r2 == 1) & (np.ndim(statistic) > 1))
    if count := np.count_nonzero(~usable & ~expected):
        share = f" in {count} of {np.size(statistic)} problems" * (np.size(statistic) > 1)
        warn(f"{_TITLE}: too few points or a perfect correlation{share}.")
    return statistic, normal_pvalue(statistic, alternative)


def _r_and_n(result: Any, argument: str) -> tuple[Any, Any]:
    is_table = isinstance(result, pd.Series | pd.DataFrame | Mapping)
    title = str(getattr(result, "_title", None) or getattr(result, "attrs", {}).get("title"))
    size = "n_eff" if is_table and "n_eff" in result else "n"
    has_fields = is_table and "r" in result and size in result
    if not has_fields or "d_zscore" in result or "Spearman" in title:
        raise TypeError(f"{argument} must be a result of pearson, with the fields 'r' and 'n'.")
    if title.startswith("Partial"):
        raise TypeError(
            f"{argument} is a partial correlation, whose n overstates it by the k given variables. "
            f'Pass {{"r": result["r"], "n": result["{size}"] - k}}.'
        )
    r, n = result["r"], result[size]
    if isinstance(result, dict) and not (hasattr(r, "attrs") or hasattr(n, "attrs")):
        if np.ndim(r) or np.ndim(n):
            table = pd.DataFrame({"r": r, "n": n})
            return table["r"], table["n"]
        r, n = np.float64(r), np.float64(n)
        if abs(r) > 1:
            raise ValueError(f"{argument}'s r must lie from -1 to 1, not {r}.")
    return r, n


def _aligned(first: tuple[Any, Any], second: tuple[Any, Any]) -> tuple[Any, Any]:
    r1, r2 = first[0], second[0]
    if np.isscalar(r1) or np.isscalar(r2):
        return first, second
    if type(r1) is not type(r2):
        raise TypeError("first and second must be the same kind of table, or one a single result.")
    if isinstance(r1, xr.DataArray):
        r1, n1, r2, n2 = xr.align(*first, *second, join="inner")
        if not r1.size:
            raise ValueError("first and second share no labels. Select a single problem of each.")
        return (r1, n1), (r2, n2)
    for axis, (ours, theirs) in enumerate(zip(r1.axes, r2.axes, strict=True)):
        if not same_labels(ours, theirs):
            places = locate(theirs, ours, "second")
            shared = np.flatnonzero(places >= 0)
            first = first[0].take(shared, axis), first[1].take(shared, axis)
            labels = ours[shared]
            r, n = (part.take(places[shared], axis).set_axis(labels, axis=axis) for part in second)
            second = r, n
    return first, second


def _labelled(fields: dict[str, Any]) -> Table:
    statistic = fields["statistic"]
    if isinstance(statistic, xr.DataArray):
        for name, array in fields.items():
            array.attrs = {"long_name": _LONG_NAMES[name]}
        return xr.Dataset(fields, attrs={"title": _TITLE})
    if isinstance(statistic, pd.Series | pd.DataFrame):
        return pd.concat(fields, axis=1)
    return make_result(_TITLE, tuple(fields), np.array(list(fields.values())))
