"""Where the rows of a filter lie: `x`, `spacing` and `unit`, or else the labels."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from nrstats_accessors.engine.filters import Filter
from nrstats_accessors.engine.positions import Positions
from nrstats_accessors.engine.runs import as_column
from nrstats_accessors.errors import check_choice, check_number
from nrstats_accessors.layouts.guesses.order import (
    Clock,
    clock_of_labels,
    clock_of_x,
    is_default_index,
    on_counted_rows,
    on_falling_times,
    on_near_repeats,
    on_unsorted_times,
    times_by_group,
)
from nrstats_accessors.layouts.inputs.operands import Operand, require_same_units
from nrstats_accessors.layouts.inputs.text import explain_text, mostly_dates, mostly_numbers
from nrstats_accessors.layouts.inputs.time import DEFAULT_UNIT, UNITS, measured
from nrstats_accessors.layouts.inputs.values import holds_numbers, is_lazy, time_kind
from nrstats_accessors.layouts.keywords.clocks import check_row_order
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.typing import Container, Variable
from nrstats_accessors.smoothing.detrend import Detrend
from nrstats_accessors.smoothing.kalman import Kalman
from nrstats_accessors.smoothing.lowess import Lowess
from nrstats_accessors.smoothing.savgol import Savgol
from nrstats_accessors.smoothing.whittaker import Whittaker

Smoother = TypeVar("Smoother", Savgol, Kalman, Whittaker)


def along_positions(
    layout: Layout,
    smoother: Smoother,
    x: Variable,
    spacing: float | None,
    unit: str,
    sigma: Variable,
) -> Container:
    """Run a filter at x, or at an even spacing, or else at the labels."""
    given = {"x": None if x is None else layout.operand(x, "x")}
    given["sigma"] = None if sigma is None else layout.auxiliary(sigma, "sigma")
    y = layout.own("data", given.values())
    require_same_units(y, given["sigma"], layout.remarks)
    step_units = None
    if spacing is not None:
        if x is not None:
            raise TypeError("Pass x or spacing, not both.")
        if check_number("spacing", spacing) == 0:
            raise ValueError("spacing must not be zero.")
        smoother = replace(smoother, step=float(spacing))
        step_units = check_choice("unit", unit, UNITS)
        axis = _axis_if_any(layout, y, given["sigma"])
        if unit == DEFAULT_UNIT:
            step_units = _units_of_spacing(axis, smoother.step) if axis else None
        if axis and clock_of_labels(axis) is Clock.TIME:
            may_fall = spacing < 0 or not _has_direction(smoother)
            layout.remark(on_unsorted_times(axis, layout.groups_along(axis), "spacing", may_fall))
    else:
        positions = given["x"] or _default_positions(
            layout, layout.axis("x", y, given["sigma"]), smoother
        )
        if positions is None and unit != DEFAULT_UNIT:
            raise TypeError(f"unit={unit!r} needs dates or a spacing, but the rows have neither.")
        if positions:
            layout.clock = "x", clock_of_x(positions.name, bool(time_kind(positions.values)))
            positions = measured(positions, unit)
        step = _even_step(positions) if positions and x is None and layout.view.is_whole else None
        if positions and not (step and step > 0):
            _check_windows(layout, smoother, positions)
        if positions and step:
            smoother, step_units, positions = replace(smoother, step=step), positions.units, None
        given["x"] = positions
    if isinstance(smoother, Whittaker):
        _check_period(layout, smoother, given["x"])
    roles = {"y": y} | {role: operand for role, operand in given.items() if operand}
    return layout.filter(smoother, roles, step_units)


def in_any_order(layout: Layout, filter_: Detrend | Lowess, x: Variable) -> Container:
    """Run a filter that depends on neither the order nor the scale of the positions."""
    positions = None if x is None else layout.operand(x, "x")
    y = layout.own("data", [positions])
    positions = positions or _default_positions(layout, layout.axis("x", y), filter_)
    return layout.filter(filter_, {"y": y} | ({"x": measured(positions)} if positions else {}))


def _check_period(layout: Layout, smoother: Whittaker, x: Operand | None) -> None:
    """Positions that every series shares can refuse a period at once. Others give a warning."""
    if x is None:
        smoother.check_period(None)
    elif layout.view.is_whole and x.values.ndim == 1 and not is_lazy(x.values):
        smoother.check_period(as_column(x.numbers()))


def _default_positions(layout: Layout, axis: Operand, filter_: Filter) -> Operand | None:
    has_spacing = not isinstance(filter_, Detrend | Lowess)
    if is_default_index(axis):
        # A window that counts rows gives the same values, whatever their scale.
        if layout.view.is_whole and (not isinstance(filter_, Savgol) or filter_.deriv):
            has_scale = isinstance(filter_, Savgol | Kalman) or getattr(filter_, "period", None)
            layout.remark(on_counted_rows(axis, bool(has_scale), has_spacing))
        check_row_order(layout, axis, may_fall=not _has_direction(filter_), may_repeat=True)
        return None
    if holds_numbers(axis.values) or time_kind(axis.values):
        return axis
    as_text = mostly_dates(axis.values) or mostly_numbers(axis.values)
    first = f"such as {axis.values[0]!r}" if len(axis.values) else f"of type {axis.values.dtype}"
    example = explain_text(axis.values) if as_text else f"{first}. Convert them."
    raise TypeError(
        "The labels are neither numbers nor dates, so they give no positions: they hold text, "
        f"{example} Or pass x={' or spacing=' * has_spacing}."
    )


def _looks_one_way(filter_: Filter) -> bool:
    if isinstance(filter_, Savgol):
        return filter_.left != filter_.right
    return isinstance(filter_, Kalman) and not filter_.smooth


def _has_direction(filter_: Filter) -> bool:
    """Whether the result would differ if the rows were counted from the other end."""
    gives_slope = isinstance(filter_, Kalman) and filter_.order == 1
    return gives_slope or getattr(filter_, "deriv", 0) % 2 == 1 or _looks_one_way(filter_)


def _check_windows(layout: Layout, smoother: Filter, x: Operand) -> None:
    """Remark where rows, by which a window goes, are not what the times would make of them."""
    one_way = _looks_one_way(smoother) and layout.clock == ("x", Clock.TIME)
    has_curve = isinstance(smoother, Savgol) and smoother.order > 0
    if not (one_way or has_curve) or x.values.ndim != 1 or is_lazy(x.values):
        return
    times, bounds = times_by_group(x, layout.groups_along(x))
    if one_way:
        layout.remark(on_falling_times(times, bounds))
    if isinstance(smoother, Savgol) and has_curve:
        layout.remark(on_near_repeats(times, bounds, smoother.width, smoother.order + 1))


def _even_step(axis: Operand) -> float | None:
    """Knowing that every step is the same spares each window of each series a look at them."""
    steps = np.diff(axis.numbers().astype(np.float64))
    return float(steps[0]) if steps.size and np.isfinite(steps[0]) and np.ptp(steps) == 0 else None


def _axis_if_any(layout: Layout, y: Operand, sigma: Operand | None) -> Operand | None:
    try:
        return layout.axis("x", y, sigma)
    except (TypeError, ValueError):  # Several levels or dimensions are no obstacle to even rows.
        return None


def _units_of_spacing(axis: Operand, step: float) -> str | None:
    """Days for dates. Other labels lend their units if the spacing is their usual step."""
    if time_kind(axis.values):
        # A spacing of 1 means a row, as SciPy's delta does, and on monthly data that is not a day.
        per_row = step == 1 and abs(_usual_step(measured(axis)) - 1) > 0.1
        return None if per_row else DEFAULT_UNIT
    matches = holds_numbers(axis.values) and abs(_usual_step(axis) / abs(step) - 1) < 0.1
    return axis.units if matches else None


def _usual_step(axis: Operand) -> float:
    return float(Positions.of(axis.numbers()).steps[0])
