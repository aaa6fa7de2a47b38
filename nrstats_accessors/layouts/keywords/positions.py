"""Where the rows of a filter lie: `x`, `spacing` and `unit`, or else the labels."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from nrstats_accessors.engine.filters import Filter
from nrstats_accessors.engine.runs import as_column
from nrstats_accessors.errors import check_choice, check_number
from nrstats_accessors.layouts.inputs.operands import Operand, is_default_index, require_same_units
from nrstats_accessors.layouts.inputs.text import explain_text, mostly_dates, mostly_numbers
from nrstats_accessors.layouts.inputs.time import DEFAULT_UNIT, UNITS, measured
from nrstats_accessors.layouts.inputs.values import holds_numbers, is_lazy, time_kind
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.typing import Container, Values, Variable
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
        if unit == DEFAULT_UNIT:
            step_units = _units_of_spacing(layout, y, given["sigma"], smoother.step)
    else:
        positions = given["x"] or _default_positions(
            layout, layout.axis("x", y, given["sigma"]), smoother
        )
        if positions is None and unit != DEFAULT_UNIT:
            raise TypeError(f"unit={unit!r} needs dates or a spacing, but the rows have neither.")
        positions = positions and measured(positions, unit)
        if positions and x is None and layout.view.is_whole and (step := _even_step(positions)):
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
        if layout.view.is_whole and _depends_on_steps(filter_, axis.values):
            layout.remark(
                f"The index ({axis.values[0]}, {axis.values[1]}, ...) has no name, so rows were "
                "counted instead. To use it as the positions, name it or pass it as x=; to count "
                f"rows, {'pass spacing=1' if has_spacing else 'reset it'}."
            )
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


def _depends_on_steps(filter_: Filter, labels: Values) -> bool:
    """Whether integer labels run one way, and as positions would not give what counting does."""
    if len(labels) < 2 or (isinstance(filter_, Savgol) and not filter_.deriv):
        return False
    steps = np.diff(np.asarray(labels, np.float64))
    has_scale = isinstance(filter_, Savgol | Kalman) or getattr(filter_, "period", None)
    one_way = (steps > 0).all() or (steps < 0).all()
    return bool(one_way and (steps != (1 if has_scale else steps[0])).any())


def _even_step(axis: Operand) -> float | None:
    """Knowing that every step is the same spares each window of each series a look at them."""
    steps = np.diff(axis.numbers().astype(np.float64))
    return float(steps[0]) if steps.size and np.isfinite(steps[0]) and np.ptp(steps) == 0 else None


def _units_of_spacing(layout: Layout, y: Operand, sigma: Operand | None, step: float) -> str | None:
    """Days for dates. Other labels lend their units if the spacing is their usual step."""
    try:
        axis = layout.axis("x", y, sigma)
    except TypeError:  # An index of several levels is no obstacle to even rows.
        return None
    if time_kind(axis.values):
        # A spacing of 1 means a row, as SciPy's delta does, and on monthly data that is not a day.
        per_row = step == 1 and abs(_usual_step(measured(axis)) - 1) > 0.1
        return None if per_row else DEFAULT_UNIT
    matches = holds_numbers(axis.values) and abs(_usual_step(axis) / abs(step) - 1) < 0.1
    return axis.units if matches else None


def _usual_step(axis: Operand) -> float:
    steps = np.diff(np.asarray(axis.numbers(), np.float64))
    return abs(float(np.median(steps))) if steps.size else np.nan
