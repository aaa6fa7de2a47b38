"""Drawing a fit with Matplotlib, in the colours of whatever style is in force."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nrstats_accessors.engine.batch import Sample
from nrstats_accessors.errors import check_interval_level, import_extra, warn
from nrstats_accessors.fitting.inference.components import Components, component_names
from nrstats_accessors.fitting.inference.prediction import Prediction
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.points import x_error_names
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.results.fit.axes import PLAIN, Axes, add_legend, new_axes, shown, with_units
from nrstats_accessors.results.fit.other_x import needs_own_x
from nrstats_accessors.results.fit.report import FEW_PROBLEMS
from nrstats_accessors.results.fit.selection import named_problems
from nrstats_accessors.results.fit.state import ONLY_VARIABLE, FitState

_PANEL = "residuals"
_TERM = "term "
_FAINT = 1e-3  # A term's share of the curve.
_CROWD = 300  # More points than this are drawn small, and as an image in vector formats.
_LEAST_GRID, _MOST_GRID = 500, 20_000


class LogAxes(NamedTuple):
    x: bool
    y: bool


def plot_fit(
    state: FitState, ax: Any, level: float, residuals: bool, label: str | None, logs: LogAxes
) -> Axes:
    if logs.x and _is_dated(state):
        raise ValueError("logx needs an x of numbers, but this one holds dates.")
    if state.count > FEW_PROBLEMS:
        raise TypeError(
            f"plot draws up to {FEW_PROBLEMS} problems, but this Fit holds {state.count}. "
            "Choose one first, as in fit.sel(...).plot(...)."
        )
    state, level = state.in_memory(), check_interval_level(level)
    ax, panel = _axes_and_panel(ax, residuals)
    for is_log, set_scale in zip(logs, (ax.set_xscale, ax.set_yscale), strict=True):
        if is_log:
            set_scale("log")
    if logs.x and panel is not None:
        panel.set_xscale("log")
    if state.is_single:
        hidden = _draw(state, ax, panel, level, label, logs, with_terms=True)
    else:
        problems = [(name, state.one(k)) for name, k in named_problems(state)]
        most, hidden = int(state.flat("n").max(initial=0)), 0
        for k, (name, one) in enumerate(problems):
            name += "" if one.flat("converged")[0] else " (no fit)"
            name = f"{label}: {name}" if label else shown(name)
            hidden += _draw(one, ax, panel, level, name, logs, repeats=k >= 10, most_points=most)
        if len({_y_label(one) for _, one in problems}) > 1:
            ax.set_ylabel(_y_label(state), **PLAIN)
    if hidden:
        warn(f"A logarithmic axis cannot show the {hidden:,} points at zero or below.")
    add_legend(ax)
    return ax


def _draw(
    state: FitState,
    ax: Axes,
    panel: Axes | None,
    level: float,
    label: str | None,
    logs: LogAxes,
    with_terms: bool = False,
    repeats: bool = False,
    most_points: int = 0,
) -> int:
    """One problem, and the count of its points that the axes cannot show.

    If its colour `repeats` another's, its line and its dots differ.
    `most_points` is the size of the largest problem that is drawn with it.
    """
    points, y_label = _points(state), _y_label(state)
    height = 1.0
    if state.recipe.model.binned:
        points, height, y_label = _per_bin(points, y_label)
    elif state.recipe.model.link and "trials" in points:
        points = _divided(points, points["trials"])
        y_label += " per trial" * bool(np.any(points["trials"] != 1))
    solved = bool(state.flat("converged")[0])
    if not (state.has_one_x or ONLY_VARIABLE in points):
        # With several predictors, y is shown against the model itself.
        x, x_label = points["value"], f"fitted {y_label}"
        ends = np.sort(x)[[0, -1]] if x.size else x
        curve = {"x": ends, "value": ends}
    else:
        points["x"] = points.get(ONLY_VARIABLE, points["x"])
        curve = _curve(state, points, level, height, logs.x)
        x, x_label = _placed(state, points["x"]), _x_label(state)

    hidden = (logs.x & (x <= 0)) | (logs.y & (points["y"] <= 0))
    if logs.x:
        x = np.where(x > 0, x, np.nan)
    banded = "low" in curve and np.isfinite(curve["low"]).any()
    if label is None:
        label = f"fit, with {100 * level:.4g}% band" if banded else "fit" if solved else "no fit"
    (line,) = ax.plot(curve["x"], curve["value"], "-." if repeats else "-", label=label, zorder=3)
    for name, values in curve.items() if with_terms else ():
        if name.startswith(_TERM):
            if logs.y:  # The tail of a peak would stretch the axis over hundreds of decades.
                values = np.where(values > _FAINT * curve["value"], values, np.nan)
            ax.plot(curve["x"], values, "--", linewidth=1, label=shown(name.removeprefix(_TERM)))
    shade = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0}
    if banded:
        extent = ax.dataLim.frozen()
        ax.fill_between(curve["x"], curve["low"], curve["high"], **shade)
        if logs.y and (curve["low"] <= 0).any():  # On its way to zero it would stretch the axis.
            ax.dataLim = extent
    dots = _dot_style(line.get_color(), x.size, max(x.size, most_points)) | {
        "marker": "s" if repeats else "o"
    }
    ax.errorbar(x, points["y"], points.get("y_error"), points.get("x_error"), **dots)
    ax.set_xlabel(x_label, **PLAIN)
    ax.set_ylabel(y_label, **PLAIN)
    if panel is not None:
        pulled = state.recipe.noise.is_stated
        panel.axhline(0, color="0.5", linewidth=0.8, zorder=1)
        if pulled:
            panel.axhspan(-1, 1, color="0.5", alpha=0.15, linewidth=0, zorder=0)
        panel.errorbar(x, points["pulls" if pulled else "residuals"], **dots)
        panel.margins(y=0.15)
        panel.set_xlabel(x_label, **PLAIN)
        panel.set_ylabel(
            "residual / σ" if pulled else with_units("residual", state.y.units), **PLAIN
        )
    if _is_dated(state):
        for axes in filter(None, (ax, panel)):
            _show_dates(axes, state)
    return int(hidden.sum())


def _per_bin(points: dict[str, Floats], name: str) -> tuple[dict[str, Floats], float, str]:
    """Points at the middle of their bins, what the density must be multiplied by, and the label."""
    left, right = points["x"], points["x1"]
    points = points | {"x": (left + right) / 2, "edges": np.append(left, right)}
    if left.size and np.allclose(right - left, right[0] - left[0], 1e-6, 0):
        return points, float(right[0] - left[0]), name
    return _divided(points, right - left), 1.0, f"{name} per unit of x"


def _divided(points: dict[str, Floats], by: Floats) -> dict[str, Floats]:
    names = points.keys() & {"y", "y_error", "value", "residuals"}
    return points | {name: points[name] / by for name in names}


def _with_columns(state: FitState, columns: Mapping[str, Floats]) -> FitState:
    sample = Sample({**state.sample.columns, **columns}, state.sample.cut)
    return replace(state, batch=replace(state.batch, samples=(sample,)))


def _points(state: FitState) -> dict[str, Floats]:
    """The points that were used, with error bars only where the call stated errors."""
    points, recipe, data = state.points(), state.recipe, state.sample.columns
    if not state.flat("converged")[0]:
        # The data are still worth seeing, though only as they were read.
        return {name: np.full(data["y"].shape, np.nan) for name in points} | dict(data)
    if "sigma_x" in data:
        # The residual's deviation includes the share from x, which has its own bar.
        exact_x = _with_columns(state, {name: 0 * data[name] for name in x_error_names(data)})
        points["y_error"] = exact_x.points()["sigma"]
        if state.has_one_x:
            points["x_error"] = points["sigma_x"] * state.flat("scale") * _axis_per_unit(state)
    elif recipe.noise.is_stated and not np.all(points.get("trials", 0) == 1):
        points["y_error"] = points["sigma"]
    return points


def _curve(
    state: FitState, points: dict[str, Floats], level: float, height: float, logx: bool
) -> dict[str, Floats]:
    """The model, its band and terms: on a fine grid or, if it holds only there, at the rows."""
    span = points.get("edges", points["x"])
    grid = _log_grid(state, span) if logx else _grid(span)
    at_rows = needs_own_x(state, points, grid)
    columns = {"x": grid[None]} if state.has_one_x else state.predictors_at([grid[None]])

    def evaluate(predictor: Prediction) -> dict[str, Floats]:
        if at_rows:
            return state.at_rows(predictor)
        return {name: v[0] for name, v in state.at_new(predictor, columns).items()}

    found = evaluate(Prediction(state.recipe, ("value", "stderr", "low", "high"), level))
    model = state.recipe.model
    if isinstance(model, Curve) and len(names := component_names(model)) > 1:
        terms = evaluate(Components(state.recipe, names))
        found |= {_TERM + name: values for name, values in terms.items()}
    x, per = _rows(state) if at_rows else (grid, 1.0)
    order = np.argsort(x)
    curve = {name: (height * values / per)[order] for name, values in found.items()}
    return curve | {"x": _placed(state, x[order])}


def _grid(x: Floats) -> Floats:
    """Over the range of x, and fine enough to look smooth on a logarithmic axis too."""
    grid = x = x[np.isfinite(x)].astype(np.float64)
    if x.size:
        grid = np.linspace(x.min(), x.max(), _grid_size(x))
        if x.min() >= 0 < x.max():
            least = x.min() or x[x > 0].min() / 10
            grid = np.union1d(grid, np.geomspace(least, x.max(), _LEAST_GRID))
    return grid


def _log_grid(state: FitState, x: Floats) -> Floats:
    """In even ratios along the axis, over those x that it can show."""
    zero, per_unit = _placed(state, np.zeros(1)), _axis_per_unit(state)
    placed = _placed(state, x.astype(np.float64))
    if not (placed := placed[(placed > 0) & (placed < np.inf)]).size:
        return placed
    return (np.geomspace(placed.min(), placed.max(), _grid_size(placed)) - zero) / per_unit


def _grid_size(x: Floats) -> int:
    return int(np.clip(4 * x.size, _LEAST_GRID, _MOST_GRID))


def _rows(state: FitState) -> tuple[Floats, Floats | float]:
    """Where each row is drawn, and the width or the trials that its fitted value covers."""
    data = {name: np.asarray(values, np.float64) for name, values in state.sample.columns.items()}
    if state.recipe.model.binned:
        return (data["x"] + data["x1"]) / 2, data["x1"] - data["x"]
    return data["x"], data.get("trials", 1.0) if state.recipe.model.link else 1.0


def _is_dated(state: FitState) -> bool:
    alone = len(state.x) == 1 and state.x[0].timed
    return (
        alone and state.time_scale is not None and isinstance(state.time_scale.origin, pd.Timestamp)
    )


def _counts_years(state: FitState) -> bool:
    return len(state.x) == 1 and state.time_scale is not None and state.time_scale.counts_years


def _axis_per_unit(state: FitState) -> float:
    """The length of one unit of x, along an axis of days or years."""
    if state.time_scale is None or not (_is_dated(state) or _counts_years(state)):
        return 1.0
    of_axis = replace(state.time_scale, unit="day" if _is_dated(state) else "year")
    return state.time_scale.seconds / of_axis.seconds


def _placed(state: FitState, x: Floats) -> Floats:
    """Positions along the axis: Matplotlib's day numbers for dates, or else x itself."""
    if state.time_scale is not None and _counts_years(state):
        return state.time_scale.origin + x * _axis_per_unit(state)
    if state.time_scale is None or not _is_dated(state):
        return x + (state.x[0].origin or 0)
    origin = import_extra("matplotlib.dates", "plot").date2num(
        state.time_scale.origin.to_datetime64()
    )
    return origin + x * _axis_per_unit(state)


def _show_dates(ax: Axes, state: FitState) -> None:
    dates, zone = (
        import_extra("matplotlib.dates", "plot"),
        state.time_scale and state.time_scale.origin.tz,
    )
    ax.xaxis_date(zone)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator(), zone))


def _x_label(state: FitState) -> str:
    (x,), time_scale = state.x, state.time_scale
    if time_scale is None or not x.timed:
        return with_units("x" if x.name is None else x.name, x.units)
    since = "" if time_scale.origin == pd.Timedelta(0) else f" since {time_scale.origin}"
    units = None if _is_dated(state) or _counts_years(state) else f"{time_scale.unit}s{since}"
    return with_units("time" if x.name is None else x.name, units)


def _y_label(state: FitState) -> str:
    name = "y" if state.y.name is None else str(state.y.name)
    if state.flat("converged").any():  # Otherwise the readings are shown unconverted.
        if state.recipe.calibration is not None:
            name = f"calibrated {name}"
        if state.recipe.transform is not None:
            function = getattr(state.recipe.transform.function, "__name__", "")
            name = f"{function}({name})" if function.isidentifier() else f"transform of {name}"
    return with_units(name, state.y.units)


def _dot_style(color: Any, count: int, most: int) -> dict[str, Any]:
    """All problems have dots of one size. The fewer they are, the further in front they lie."""
    style = {"color": color, "linestyle": "none", "markersize": 4, "elinewidth": 1}
    style["zorder"] = 2.5 - count / max(2 * most, 1)
    if most > _CROWD:
        style |= {"markersize": 2, "markeredgewidth": 0, "elinewidth": 0.4}
    return style | {"alpha": 0.4, "rasterized": True} if count > _CROWD else style


def _axes_and_panel(ax: Any, residuals: bool) -> tuple[Axes, Axes | None]:
    if isinstance(ax, Sequence | np.ndarray):
        if len(ax) != 2:
            raise ValueError(
                f"ax must be one Axes, or a pair for fit and residuals, not {len(ax)}."
            )
        return ax[0], ax[1] if residuals else None
    ax = new_axes() if ax is None else ax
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
