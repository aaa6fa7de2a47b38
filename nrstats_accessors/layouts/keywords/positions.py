"""Where the rows of a filter lie: `x`, `spacing` and `unit`, or else the labels."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from nrstats_accessors.engine.filters import Filter
from nrstats_accessors.engine.positions import Positions
from nrstats_accessors.engine.runs import as_column
from nrstats_accessors.engine.weights import WEIGHTS
from nrstats_accessors.errors import check_number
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
from nrstats_accessors.layouts.inputs.durations import TimeSpan, duration
from nrstats_accessors.layouts.inputs.operands import Operand, require_same_units
from nrstats_accessors.layouts.inputs.text import explain_text, mostly_dates, mostly_numbers
from nrstats_accessors.layouts.inputs.time import (
    DEFAULT_UNIT,
    UNITS,
    TimeScale,
    checked_unit,
    holds_years,
    measured,
    scale_without_origin,
)
from nrstats_accessors.layouts.inputs.values import elementwise, holds_numbers, is_lazy, time_kind
from nrstats_accessors.layouts.keywords.clocks import check_row_order
from nrstats_accessors.layouts.keywords.weights import weights_of
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.typing import Container, Variable
from nrstats_accessors.smoothing.bands import Band
from nrstats_accessors.smoothing.detrend import Detrend
from nrstats_accessors.smoothing.kalman import Kalman
from nrstats_accessors.smoothing.lanczos import Lanczos
from nrstats_accessors.smoothing.lowess import Lowess
from nrstats_accessors.smoothing.relative_weights import as_sigma
from nrstats_accessors.smoothing.savgol import Savgol
from nrstats_accessors.smoothing.whittaker import Whittaker

Smoother = Savgol | Kalman | Whittaker | Band

_IN_YEARS = ' For two years, pass period=2 and unit="year".'


@dataclass(frozen=True)
class Placing:
    """A call's data, and where its rows lie: at `x`, an even `spacing`, or else the labels."""

    layout: Layout
    y: Operand
    x: Operand | None
    sigma: Operand | None
    spacing: float | None
    unit: str
    has_weights: bool

    @classmethod
    def of(
        cls,
        layout: Layout,
        x: Variable,
        spacing: float | None,
        unit: str,
        sigma: Variable = None,
        weights: Variable = None,
    ) -> Self:
        """Any `weights` become the `sigma` that would give them."""
        if sigma is not None and weights is not None:
            raise TypeError("Pass sigma or weights, not both: each says how much a point counts.")
        if spacing is not None and x is not None:
            raise TypeError("Pass x or spacing, not both.")
        if spacing is not None and (spacing := check_number("spacing", spacing)) == 0:
            raise ValueError("spacing must not be zero.")
        positions = None if x is None else layout.operand(x, "x")
        errors = None if sigma is None else layout.auxiliary(sigma, "sigma")
        given = weights_of(layout, weights, left_out=0).get(WEIGHTS)
        y = layout.own("data", [positions, errors, given])
        require_same_units(y, errors, layout.remarks)
        if given:
            errors = given.with_values(elementwise(as_sigma, given.values))
        return cls(layout, y, positions, errors, spacing, checked_unit(unit), given is not None)

    def length(self, period: float | TimeSpan) -> float:
        """A period in the units of the positions."""
        if not isinstance(period, TimeSpan):
            return check_number("period", period, above=0)
        span, scale = duration(period, "period", _IN_YEARS), None
        if self.spacing is not None:
            if (unit := self._unit_of_spacing()) in UNITS:
                scale = TimeScale(pd.Timedelta(0), str(unit))
        elif time_kind((times := self.x or self._axis()).values) or holds_years(times):
            scale = scale_without_origin(times, self.unit) or TimeScale(0, "year")
        if scale is None:
            raise TypeError(
                f"A period of {period!r} needs dates, or a spacing with its unit. Otherwise give "
                "it as a number, in the units of the positions."
            )
        return scale.length_of(span)

    def run(self, smoother: Smoother) -> Container:
        layout, positions = self.layout, None
        if self.spacing is not None:
            smoother, step_units = _with_step(smoother, self.spacing), self._unit_of_spacing()
            axis = self._axis_if_any()
            if axis and clock_of_labels(axis) is Clock.TIME:
                groups, may_fall = layout.groups_along(axis), not _has_direction(smoother)
                layout.remark(
                    on_unsorted_times(axis, groups, "spacing", may_fall or self.spacing < 0)
                )
        else:
            smoother, positions, step_units = self._at_positions(smoother)
        if isinstance(smoother, Whittaker | Band):
            _check_period(layout, smoother, positions)
        roles = {"y": self.y, "x": positions, "sigma": self.sigma}
        return layout.filter(smoother, {role: op for role, op in roles.items() if op}, step_units)

    def _at_positions(self, smoother: Smoother) -> tuple[Smoother, Operand | None, str | None]:
        """Positions that are even become the smoother's step, whose units then come back too."""
        layout = self.layout
        positions = self.x or _default_positions(layout, self._axis(), smoother)
        if positions is None:
            if self.unit != DEFAULT_UNIT:
                raise TypeError(
                    f"unit={self.unit!r} needs dates or a spacing, but the rows have neither."
                )
            return _with_step(smoother, 1.0), None, None
        layout.clock = "x", clock_of_x(positions.name, bool(time_kind(positions.values)))
        positions = measured(positions, self.unit)
        step = _even_step(positions) if self.x is None and layout.view.is_whole else None
        if not (step and step > 0):
            _check_windows(layout, smoother, positions)
        if step:
            return _with_step(smoother, step), None, positions.units
        return smoother, positions, None

    def _axis(self) -> Operand:
        return self.layout.axis("x", self.y, self.sigma)

    def _axis_if_any(self) -> Operand | None:
        try:
            return self._axis()
        except (
            TypeError,
            ValueError,
        ):  # Several levels or dimensions are no obstacle to even rows.
            return None

    def _unit_of_spacing(self) -> str | None:
        assert self.spacing is not None
        if self.unit != DEFAULT_UNIT:
            return self.unit
        axis = self._axis_if_any()
        return _units_of_spacing(axis, self.spacing) if axis else None


def in_any_order(
    layout: Layout, filter_: Detrend | Lowess, x: Variable, weights: Variable, needs_x: bool = True
) -> Container:
    """Run a filter that depends on neither the order nor the scale of the positions."""
    positions = None if x is None else layout.operand(x, "x")
    roles = weights_of(layout, weights, left_out=0)
    y = layout.own("data", [positions, *roles.values()])
    if positions is None and needs_x:
        positions = _default_positions(layout, layout.axis("x", y), filter_)
    if positions:
        roles["x"] = measured(positions)
    return layout.filter(filter_, {"y": y, **roles})


def _with_step(smoother: Smoother, step: float) -> Smoother:
    if isinstance(smoother, Lanczos):
        return replace(smoother, step=step, are_even=True)
    return smoother if smoother.step == step else replace(smoother, step=step)


def _check_period(layout: Layout, smoother: Whittaker | Band, x: Operand | None) -> None:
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
            has_scale = isinstance(filter_, Savgol | Kalman | Band) or getattr(
                filter_, "period", None
            )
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


def _units_of_spacing(axis: Operand, step: float) -> str | None:
    """Days for dates. Other labels lend their units if the spacing is their usual step."""
    if time_kind(axis.values):
        # A spacing of 1 means a row, as SciPy's delta does, and on monthly data that is not a day.
        per_row = step == 1 and abs(_usual_step(measured(axis)) - 1) > 0.1
        return None if per_row else str(DEFAULT_UNIT)
    matches = holds_numbers(axis.values) and abs(_usual_step(axis) / abs(step) - 1) < 0.1
    return axis.units if matches else None


def _usual_step(axis: Operand) -> float:
    return float(Positions.of(axis.numbers()).steps[0])
