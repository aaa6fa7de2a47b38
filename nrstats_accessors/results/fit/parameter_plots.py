"""Drawing what the data allow of a fit's parameters: regions and profiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nrstats_accessors.errors import check_choice, check_interval_level
from nrstats_accessors.fitting.inference.intervals import critical_value
from nrstats_accessors.fitting.outputs import error_dof
from nrstats_accessors.layouts.outputs.units import combine_units
from nrstats_accessors.results.fit.axes import PLAIN, Axes, add_legend, new_axes, with_units
from nrstats_accessors.results.fit.profiles import contour, profile_values
from nrstats_accessors.results.fit.state import FitState
from nrstats_accessors.results.region import Region

_BEST = "best fit"


def plot_region(state: FitState, params: Sequence[str], level: Any, ax: Axes, method: str) -> Axes:
    state = _one_problem(state, "plot_region")
    levels = sorted(map(check_interval_level, level if np.iterable(level) else [level]))
    if isinstance(params, str) or len(params) != 2:
        raise ValueError(f"params must name two parameters, not {params!r}.")
    is_true = check_choice("method", method, ("covariance", "profile")) == "profile"
    boundaries = [
        contour(state, params, each) if is_true else Region(state, params, each).boundary()
        for each in levels
    ]
    outlines = np.array([[boundary[name] for name in params] for boundary in boundaries])
    if not np.isfinite(outlines).any():
        raise ValueError(
            f"There is no region to draw at level {level}: {params[0]!r} and {params[1]!r} both "
            "need finite errors. Print the fit to see why they have none."
        )
    ax = new_axes() if ax is None else ax
    places = [state.names.index(name) for name in params]
    is_named = _BEST in ax.get_legend_handles_labels()[1]  # By another region on these axes.
    label = None if is_named else _BEST
    (best,) = ax.plot(*state.flat("params")[0, places], "+", markersize=9, label=label)
    for ring, (each, outline) in enumerate(zip(levels, outlines, strict=True)):
        style = {"color": best.get_color(), "linestyle": ("-", "--", ":", "-.")[ring % 4]}
        if np.isfinite(outline).all():  # An open contour has no inside to shade.
            ax.fill(*outline, color=best.get_color(), alpha=0.15, linewidth=0)
        ax.plot(*outline, label=f"{100 * each:.4g}%" + ", profile" * is_true, **style)
    for set_label, j in zip((ax.set_xlabel, ax.set_ylabel), places, strict=True):
        set_label(_param_label(state, j), **PLAIN)
    add_legend(ax)
    return ax


def plot_profile(state: FitState, param: str, ax: Axes) -> Axes:
    state = _one_problem(state, "plot_profile")
    curve, found = profile_values(state, param)
    values, rises = found["value"][0], found["delta_chi2"][0]
    if np.isnan(values).all():
        raise ValueError(
            f"{param!r} has no finite error, and so no profile. Print the fit for why."
        )
    ax = new_axes() if ax is None else ax
    (line,) = ax.plot(values, rises, label="profile", zorder=3)
    best, stderr = (state.flat(name)[0, curve.held] for name in ("params", "stderr"))
    near = np.linspace(-1, 1, 101) * np.sqrt(rises[np.isfinite(rises)].max())
    parabola = {"color": line.get_color(), "linestyle": "--", "linewidth": 1}
    ax.plot(best + near * stderr, near**2, label="parabola", **parabola)
    for level, style in ((0.683, ":"), (0.95, "-.")):
        height = critical_value(state.recipe, error_dof(state.fields), level).item() ** 2
        ax.axhline(height, color="0.5", linestyle=style, linewidth=0.8, label=f"{100 * level:.4g}%")
    ax.set_xlabel(_param_label(state, curve.held), **PLAIN)
    ax.set_ylabel(
        "Δ deviance"
        if state.recipe.noise.of_counts and not state.recipe.noise.needs_reweighting
        else "Δχ²",
        **PLAIN,
    )
    add_legend(ax)
    return ax


def _one_problem(state: FitState, method: str) -> FitState:
    if not state.is_single:
        raise TypeError(
            f"{method} draws one problem, but this Fit holds {state.count}. "
            f"Choose one first, as in fit.sel(...).{method}(...)."
        )
    return state.in_memory()


def _param_label(state: FitState, j: int) -> str:
    units = {"y": state.y.units, "x": state.x[0].units}
    return with_units(state.names[j], combine_units(state.param_units(j), units))
