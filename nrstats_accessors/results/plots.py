"""Drawing one fit with Matplotlib, in the colours of whatever style is in force."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import check_level, import_extra
from ..fitting.rowwise import Rowwise
from ..kernels.runtime import Floats
from ..layouts.units import combine_units
from ..stats.batch import Sample
from .fit_state import FitState
from .region import Region

Axes = Any

_PLAIN = {"parse_math": False, "usetex": False}  # A name such as "cost_$" is not a formula.
_PANEL = "residuals"
_CROWD = 300  # More points than this are drawn small, and as an image in vector formats.
_LEAST_GRID, _MOST_GRID = 500, 20_000
_SECONDS_PER_DAY = 86400


def plot_fit(state: FitState, ax: Any, level: float, residuals: bool, label: str | None) -> Axes:
    state, level = _in_memory(state, "plot"), check_level(level)
    ax, panel = _axes_and_panel(ax, residuals)
    points = _points(state)
    solved = bool(state.flat("converged")[0])
    if len(state.x) > 1:  # With several predictors, y is shown against the model itself.
        x, x_label = points["value"], f"fitted {_y_label(state)}"
        ends = np.sort(x)[[0, -1]] if x.size else x
        curve = {"x": ends, "value": ends}
    else:
        curve = _curve(state, points["x"], level)
        x, x_label = _placed(state, points["x"]), _x_label(state)

    banded = "low" in curve and np.isfinite(curve["low"]).any()
    if label is None:
        label = f"fit, with {100 * level:.4g}% band" if banded else "fit" if solved else "no fit"
    (line,) = ax.plot(curve["x"], curve["value"], label=label, zorder=3)
    shade = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0}
    if banded:
        ax.fill_between(curve["x"], curve["low"], curve["high"], **shade)
    dots = _dot_style(line.get_color(), x.size)
    ax.errorbar(x, points["y"], points.get("y_error"), points.get("x_error"), **dots)
    ax.set_xlabel(x_label, **_PLAIN)
    ax.set_ylabel(_y_label(state), **_PLAIN)
    _legend(ax)
    if panel is not None:
        pulled = state.recipe.has_errors
        panel.axhline(0, color="0.5", linewidth=0.8, zorder=1)
        if pulled:
            panel.axhspan(-1, 1, color="0.5", alpha=0.15, linewidth=0, zorder=0)
        panel.errorbar(x, points["pulls" if pulled else "residuals"], **dots)
        panel.margins(y=0.15)
        panel.set_xlabel(x_label, **_PLAIN)
        panel.set_ylabel("residual / σ" if pulled else _label("residual", state.y.units), **_PLAIN)
    if _is_dated(state):
        for axes in filter(None, (ax, panel)):
            _show_dates(axes, state)
    return ax


def plot_region(state: FitState, params: Sequence[str], level: Any, ax: Axes) -> Axes:
    state = _in_memory(state, "plot_region")
    levels = sorted(map(check_level, level if np.iterable(level) else [level]))
    if isinstance(params, str) or len(params) != 2:
        raise ValueError(f"params must name two parameters, not {params!r}.")
    boundaries = [Region(state, params, each).boundary() for each in levels]
    outlines = np.array([[boundary[name] for name in params] for boundary in boundaries])
    if not outlines.size or not np.isfinite(outlines).all():
        raise ValueError(
            f"There is no region to draw at level {level}: {params[0]!r} and {params[1]!r} both "
            "need finite errors. Print the fit to see why they have none."
        )
    ax = _new_axes() if ax is None else ax
    places = [state.names.index(name) for name in params]
    (best,) = ax.plot(*state.flat("params")[0, places], "+", markersize=9, label="best fit")
    for ring, (each, outline) in enumerate(zip(levels, outlines, strict=True)):
        style = {"color": best.get_color(), "linestyle": ("-", "--", ":", "-.")[ring % 4]}
        ax.fill(*outline, color=best.get_color(), alpha=0.15, linewidth=0)
        ax.plot(*outline, label=f"{100 * each:.4g}%", **style)
    units = {"y": state.y.units, "x": state.x[0].units}
    for set_label, j in zip((ax.set_xlabel, ax.set_ylabel), places, strict=True):
        set_label(_label(state.names[j], combine_units(state.param_units(j), units)), **_PLAIN)
    _legend(ax)
    return ax


def _in_memory(state: FitState, method: str) -> FitState:
    if not state.is_single:
        raise TypeError(
            f"{method} draws one problem, but this Fit holds {state.count}. "
            f"Choose one first, as in fit.sel(...).{method}(...)."
        )
    if not state.is_lazy:
        return state
    fields, columns = import_extra("dask", "dask").compute(state.fields, state.sample.columns)
    return _with_columns(replace(state, fields=fields), columns)


def _with_columns(state: FitState, columns: Mapping[str, Floats]) -> FitState:
    sample = Sample({**state.sample.columns, **columns}, state.sample.cut)
    return replace(state, batch=replace(state.batch, samples=(sample,)))


def _points(state: FitState) -> dict[str, Floats]:
    """The points that were used, with error bars only where the call stated errors."""
    points, recipe = state.points(), state.recipe
    if not state.flat("converged")[0]:
        # The data are still worth seeing, though only as they were read.
        columns = state.sample.columns
        return {name: np.full(columns["y"].shape, np.nan) for name in points} | dict(columns)
    if recipe.has_x_errors:
        # The residual's deviation includes the share from x, which has its own bar.
        exact_x = _with_columns(state, {"sigma_x": 0 * state.sample.columns["sigma_x"]})
        points["y_error"] = exact_x.points()["sigma"]
        points["x_error"] = points["sigma_x"] * state.flat("scale") * _days_per_unit(state)
    elif recipe.has_errors:
        points["y_error"] = points["sigma"]
    return points


def _curve(state: FitState, x: Floats, level: float) -> dict[str, Floats]:
    """The model and its band, on a grid that also looks smooth on a logarithmic axis."""
    grid = x = x[np.isfinite(x)].astype(np.float64)
    if x.size:
        count = int(np.clip(4 * x.size, _LEAST_GRID, _MOST_GRID))
        grid = np.linspace(x.min(), x.max(), count)
        if x.min() > 0:
            grid = np.union1d(grid, np.geomspace(x.min(), x.max(), _LEAST_GRID))
    band = Rowwise(state.recipe, ("value", "stderr", "low", "high"), level)
    found = state.at_new(band, {"x": grid[None]})
    return {name: values[0] for name, values in found.items()} | {"x": _placed(state, grid)}


def _is_dated(state: FitState) -> bool:
    alone = len(state.x) == 1 and state.x[0].timed
    return alone and state.clock is not None and isinstance(state.clock.origin, pd.Timestamp)


def _days_per_unit(state: FitState) -> float:
    return state.clock.seconds / _SECONDS_PER_DAY if state.clock and _is_dated(state) else 1.0


def _placed(state: FitState, x: Floats) -> Floats:
    """Positions along the axis: Matplotlib's day numbers for dates, or else x itself."""
    if state.clock is None or not _is_dated(state):
        return x
    origin = import_extra("matplotlib.dates", "plot").date2num(state.clock.origin.to_datetime64())
    return origin + x * _days_per_unit(state)


def _show_dates(ax: Axes, state: FitState) -> None:
    dates, zone = import_extra("matplotlib.dates", "plot"), state.clock and state.clock.origin.tz
    ax.xaxis_date(zone)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator(), zone))


def _label(name: Hashable, units: str | None) -> str:
    return f"{name} [{units}]" if units else str(name)


def _x_label(state: FitState) -> str:
    (x,), clock = state.x, state.clock
    if clock is None or not x.timed:
        return _label("x" if x.name is None else x.name, x.units)
    since = "" if clock.origin == pd.Timedelta(0) else f" since {clock.origin}"
    units = None if _is_dated(state) else f"{clock.unit}s{since}"
    return _label("time" if x.name is None else x.name, units)


def _y_label(state: FitState) -> str:
    name = "y" if state.y.name is None else str(state.y.name)
    if state.flat("converged")[0]:  # Otherwise the readings are shown unconverted.
        if state.recipe.calibration is not None:
            name = f"calibrated {name}"
        if state.recipe.transform is not None:
            function = getattr(state.recipe.transform.function, "__name__", "")
            name = f"{function}({name})" if function.isidentifier() else f"transform of {name}"
    return _label(name, state.y.units)


def _dot_style(color: Any, count: int) -> dict[str, Any]:
    style = {"color": color, "linestyle": "none", "marker": "o", "markersize": 4, "elinewidth": 1}
    crowded = {"markersize": 2, "markeredgewidth": 0, "elinewidth": 0.4, "alpha": 0.4}
    return style | crowded | {"rasterized": True} if count > _CROWD else style


def _legend(ax: Axes) -> None:
    for text in ax.legend(frameon=False, loc="best").get_texts():
        text.set(**_PLAIN)


def _new_axes() -> Axes:
    return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def _axes_and_panel(ax: Any, residuals: bool) -> tuple[Axes, Axes | None]:
    if isinstance(ax, Sequence | np.ndarray):
        if len(ax) != 2:
            raise ValueError(
                f"ax must be one Axes, or a pair for fit and residuals, not {len(ax)}."
            )
        return ax[0], ax[1] if residuals else None
    ax = _new_axes() if ax is None else ax
    return ax, _panel_below(ax) if residuals else None


def _panel_below(ax: Axes) -> Axes:
    """Give the foot of the axes' space to a panel, unless an earlier fit already has."""
    for other in ax.get_shared_x_axes().get_siblings(ax):
        if other.get_label() == _PANEL and other.get_gridspec() is ax.get_gridspec():
            return other
    shares = {"height_ratios": (3, 1), "hspace": 0.03}
    if ax.get_subplotspec() is None:
        left, bottom, right, top = ax.get_position().extents
        grid = ax.figure.add_gridspec(2, left=left, bottom=bottom, right=right, top=top, **shares)
    else:
        grid = ax.get_subplotspec().subgridspec(2, 1, **shares)
    ax.set_subplotspec(grid[0])
    ax.tick_params(labelbottom=False)
    ax.xaxis.label.set_visible(False)
    ax.xaxis.offsetText.set_visible(False)
    panel = ax.figure.add_subplot(grid[1], sharex=ax, label=_PANEL)
    ax.figure.sca(ax)  # So that plt.title and its like still reach the fit.
    return panel
