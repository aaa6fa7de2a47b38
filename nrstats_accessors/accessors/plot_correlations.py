"""A heat map of correlations, in the colours of whatever style is in force."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.errors import check_number, import_extra, listing
from nrstats_accessors.layouts.outputs.long_pairs import PAIR
from nrstats_accessors.layouts.typing import LongTable
from nrstats_accessors.layouts.xarray.variables import OTHER_VARIABLE, VARIABLE
from nrstats_accessors.results.fit.axes import PLAIN

Axes = Any

_COEFFICIENTS = {"r": "r", "tau": "τ"}
_NEGATIVE, _POSITIVE = "#2a78c8", "#d9532b"
_SUBDUED = 0.25
_MOST_NUMBERED, _MOST_NAMED = 16, 40


def plot_correlations(result: LongTable, *, ax: Axes = None, alpha: float = 0.05) -> Axes:
    """Draw all pairs as a heat map, with the cells that are not significant subdued.

    Parameters
    ----------
    result : DataFrame or Dataset
        From ``pearson``, ``spearman`` or ``kendall`` of several columns, as matrices or with
        ``long=True``. Of groups or other problems, select one first.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default in a new figure.
    alpha : float
        A cell is significant if its ``pvalue`` is at most this. To allow for the number of pairs,
        replace that field by its ``adjust_pvalues()`` first.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> df = pd.DataFrame({"a": [1, 2, 4, 5, 6], "b": [2, 1, 4, 7, 5], "c": [9, 7, 5, 1, 3]})
    >>> ax = nr.plot_correlations(df.nr.spearman())
    >>> [label.get_text() for label in ax.get_xticklabels()]
    ['a', 'b', 'c']
    """
    alpha = check_number("alpha", alpha, above=0, below=1)
    name, coefficients, pvalues = _matrices(result)
    colors = import_extra("matplotlib.colors", "plot")
    if ax is None:
        _, ax = import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")
    values = coefficients.to_numpy(np.float64)
    significant = pvalues.to_numpy(np.float64) <= alpha
    paper, ink = _paper_and_ink(ax, colors)
    neutral = 0.88 * paper + 0.12 * ink  # Off the background, so that a missing cell shows.
    scale = colors.LinearSegmentedColormap.from_list("", [_NEGATIVE, neutral, _POSITIVE])
    opacity = np.where(significant, 1, _SUBDUED)
    image = ax.imshow(values, scale, vmin=-1, vmax=1, alpha=opacity, interpolation="nearest")
    bar = ax.figure.colorbar(image, ax=ax, ticks=[-1, -0.5, 0, 0.5, 1])
    bar.set_label(f"{_COEFFICIENTS[name]}, faded where p > {alpha:g}", **PLAIN)
    bar.outline.set_visible(False)
    _name_the_axes(ax, coefficients)
    if max(values.shape) <= _MOST_NUMBERED:
        _write_numbers(ax, values, significant, ink)
    ax.set_title(result.attrs.get("title", ""), **PLAIN)
    return ax


def _matrices(result: LongTable) -> tuple[str, pd.DataFrame, pd.DataFrame]:
    """The coefficient's name, and it and the p-values with a row for each x."""
    is_table = isinstance(result, pd.DataFrame | xr.Dataset)
    name = next((name for name in _COEFFICIENTS if is_table and name in result), None)
    if name is None or "pvalue" not in result:
        raise TypeError(
            "result must be that of pearson, spearman or kendall on several columns, with its "
            "coefficient and its pvalue, as from df.nr.pearson()."
        )
    coefficients, pvalues = (_as_pandas(result[field]) for field in (name, "pvalue"))
    if isinstance(coefficients, pd.DataFrame):
        _require_one(coefficients.index.names[: -coefficients.columns.nlevels])
        return name, coefficients, pvalues
    if coefficients.index.names[-2:] != ["x", "y"]:
        raise _not_pairs()
    _require_one(coefficients.index.names[:-2])
    return name, _unstacked(coefficients, diagonal=1), _unstacked(pvalues, diagonal=0)


def _as_pandas(field: Any) -> Any:
    if not isinstance(field, xr.DataArray):
        return field
    own = [PAIR] if PAIR in field.dims else [VARIABLE, OTHER_VARIABLE]
    if not set(own) <= set(field.dims):
        raise _not_pairs()
    _require_one([dim for dim in field.dims if dim not in own])
    if PAIR in field.dims:
        pairs = pd.MultiIndex.from_arrays([field[v].values for v in "xy"], names=["x", "y"])
        return pd.Series(field.values, pairs)
    return field.transpose(*own).to_pandas()


def _not_pairs() -> TypeError:
    return TypeError("result must set several columns against several, as df.nr.pearson() does.")


def _require_one(others: list[Any]) -> None:
    if others:
        raise ValueError(
            f"result holds a matrix for each {listing(others)}. Select one, with .loc or .sel."
        )


def _unstacked(field: pd.Series, diagonal: float) -> pd.DataFrame:
    """Two separate lists give a rectangle, and any other pairs a symmetric matrix."""
    if not field.index.is_unique or field.empty:
        raise ValueError("result must list one or more pairs, each of them once.")
    x, y = (field.index.get_level_values(level) for level in "xy")
    rows, columns = x.unique(), y.unique()
    if symmetric := len(field) == 1 or rows.isin(columns).any():
        rows = columns = rows.append(columns).unique()
    matrix = np.full((len(rows), len(columns)), np.nan)
    i, j = rows.get_indexer(x), columns.get_indexer(y)
    matrix[i, j] = field
    if symmetric:
        matrix[j, i] = field
        np.fill_diagonal(matrix, np.where(np.isnan(matrix).all(0), np.nan, diagonal))
    return pd.DataFrame(matrix, rows, columns)


def _paper_and_ink(ax: Axes, colors: Any) -> tuple[np.ndarray, np.ndarray]:
    """The background, and black or white to stand out from it."""
    *paper, opacity = colors.to_rgba(ax.get_facecolor())
    if not opacity:  # The background is unknown, but the style's text must show against it.
        paper = [1 - shade for shade in colors.to_rgb(ax.title.get_color())]
    return np.array(paper), np.full(3, float(np.mean(paper) < 0.5))


def _name_the_axes(ax: Axes, matrix: pd.DataFrame) -> None:
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    for axis, names, style in ((ax.xaxis, matrix.columns, slanted), (ax.yaxis, matrix.index, {})):
        places = range(0, len(names), -(-len(names) // _MOST_NAMED))
        size = {"fontsize": "x-small"} if len(names) > _MOST_NUMBERED else {}
        axis.set_ticks(places, [_text(names[k]) for k in places], **style, **size, **PLAIN)
    ax.tick_params(which="both", length=0)
    ax.grid(False)
    ax.spines[:].set_visible(False)


def _write_numbers(ax: Axes, values: np.ndarray, significant: np.ndarray, ink: np.ndarray) -> None:
    room = ax.get_window_extent()
    points = min(room.width / values.shape[1], room.height / values.shape[0]) * 72 / ax.figure.dpi
    style = {"ha": "center", "va": "center", "fontsize": min(points / 3.6, 11), **PLAIN}
    for (i, j), value in np.ndenumerate(values):
        if not np.isnan(value):
            text = f"{value:z.2f}".replace("-", "−")
            ax.text(j, i, text, color=ink, alpha=1 if significant[i, j] else 0.45, **style)


def _text(name: object) -> str:
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)
