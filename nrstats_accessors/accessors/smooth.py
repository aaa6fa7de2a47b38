"""Smoothing and differentiating series."""

from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..errors import check_choice, check_number
from ..layouts.layout import Layout
from ..layouts.operands import Operand
from ..layouts.time import DEFAULT_UNIT, UNITS, measured
from ..layouts.values import holds_numbers, time_kind
from ..stats.kalman import Kalman
from ..stats.savgol import Savgol
from .base import Dim, Family, Table, Variable

Smoother = TypeVar("Smoother", Savgol, Kalman)


class Smooth(Family):
    def savgol(
        self,
        window: int | tuple[int, int],
        order: int = 2,
        *,
        deriv: int = 0,
        x: Variable = None,
        spacing: float | None = None,
        unit: str = DEFAULT_UNIT,
        sigma: Variable = None,
        fill: bool = False,
        edges: str = "fit",
        dim: Dim = None,
    ) -> Any:
        """Smooth or differentiate by fitting a polynomial to the window around each point.

        Gaps, weights and uneven positions get the true local least-squares fit.

        Parameters
        ----------
        window : int or (left, right)
            An odd count of rows, or the rows on each side. ``(20, 0)`` is causal: it never
            looks ahead, and its first rows fit the past alone.
        order : int
            The polynomial's degree; 0 is the moving average.
        deriv : int
            Which derivative to return, per unit of position.
        x : name, labelled object or array, optional
            Positions, rising or falling. By default the index or coordinate; an unnamed
            integer index counts as even rows.
        spacing : float, optional
            Declares an even step, measured in `unit`, in place of any positions.
        unit : {"second", "minute", "hour", "day", "year", "decade"}
            What dates and durations are measured in.
        sigma : name, labelled object or array, optional
            Standard deviations, which weight each fit.
        fill : bool
            Whether a missing point gets its window's fit, or stays missing.
        edges : {"fit", "nan", "mirror", "wrap"}
            "fit" evaluates the nearest full window.
        dim : name, optional
            On xarray, the dimension to run along, if there are several.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            Like the input; float32 stays float32. A table's other columns pass through.

        Examples
        --------
        >>> height = pd.Series([0, 2, 4, 6, 10, 16, 24], pd.Index([0, 1, 2, 3, 5, 8, 12], name="t"))
        >>> height.nr.savgol(5, 2, deriv=1).round(9).tolist()
        [2.0, 2.0, 2.0, 2.0, 2.0, 2.0, 2.0]
        """
        self._view.refuse_repeats("savgol")
        smoother = Savgol.of(window, order, deriv, fill, edges)
        if isinstance(sigma, Real):  # Equal weights change nothing.
            check_number("sigma", sigma, above=0)
            sigma = None
        return _smooth(self._layout(dim), smoother, x, spacing, unit, sigma)

    def kalman(
        self,
        *,
        sigma: Variable,
        drift: float,
        order: int = 0,
        smooth: bool = True,
        x: Variable = None,
        spacing: float | None = None,
        unit: str = DEFAULT_UNIT,
        dim: Dim = None,
    ) -> Table:
        """Track a slowly changing level, or level and slope, with errors, across any gaps.

        Parameters
        ----------
        sigma : float, name, labelled object or array
            The standard deviation of each measurement.
        drift : float
            The variance of the level (with ``order=1``, of the slope) grows by ``drift**2``
            per unit of position.
        order : {0, 1}
            0 tracks a level; 1 a level and its slope.
        smooth : bool
            Whether each estimate uses all the points, or only those up to it.
        x, spacing, unit, dim
            The positions, as in `savgol`.

        Returns
        -------
        DataFrame or Dataset
            ``value`` and ``stderr``, and with ``order=1`` ``slope`` and ``slope_stderr``,
            labelled like the input.

        Examples
        --------
        >>> pd.Series([1.0, None, 3.0]).nr.kalman(sigma=1, drift=1).round(3)
           value  stderr
        0    1.5   0.866
        1    2.0   1.000
        2    2.5   0.866
        """
        self._view.refuse_repeats("kalman")
        if sigma is None:
            raise TypeError("kalman needs sigma, the standard deviation of each measurement.")
        return _smooth(self._layout(dim), Kalman(drift, order, smooth), x, spacing, unit, sigma)


def savgol_coefficients(window: int | tuple[int, int], order: int, *, deriv: int = 0) -> pd.Series:
    """The weights that `savgol` gives a full window of unit steps, indexed by offset.

    Examples
    --------
    >>> nr.savgol_coefficients(5, 2).round(3).to_dict()
    {-2: -0.086, -1: 0.343, 0: 0.486, 1: 0.343, 2: -0.086}
    """
    smoother = Savgol.of(window, order, deriv)
    offsets = pd.RangeIndex(-smoother.left, smoother.right + 1, name="offset")
    return pd.Series(np.array(smoother.weights), offsets, name="coefficient")


def _smooth(
    layout: Layout,
    smoother: Smoother,
    x: Variable,
    spacing: float | None,
    unit: str,
    sigma: Variable,
) -> Any:
    given = {"x": None if x is None else layout.operand(x, "x")}
    given["sigma"] = None if sigma is None else layout.companion(sigma, "sigma")
    y = layout.own("data", given.values())
    step_units = None
    if spacing is not None:
        if x is not None:
            raise TypeError("Pass x or spacing, not both.")
        if check_number("spacing", spacing) == 0:
            raise ValueError("spacing must not be zero.")
        smoother = replace(smoother, step=float(spacing))
        step_units = _units_of_spacing(layout, y, given["sigma"], check_choice("unit", unit, UNITS))
    else:
        positions = given["x"] or _default_positions(layout.axis("x", y, given["sigma"]))
        if positions is None and unit != DEFAULT_UNIT:
            raise TypeError(f"unit={unit!r} needs dates or a spacing, but the rows have neither.")
        positions = positions and measured(positions, unit)
        if positions and x is None and layout.view.is_whole and (step := _even_step(positions)):
            smoother, step_units, positions = replace(smoother, step=step), positions.units, None
        given["x"] = positions
    roles = {"y": y} | {role: operand for role, operand in given.items() if operand}
    return layout.filter(smoother, roles, step_units)


def _default_positions(axis: Operand) -> Operand | None:
    if axis.name is None and axis.values.dtype.kind in "iu":
        return None
    if not (holds_numbers(axis.values) or time_kind(axis.values)):
        raise TypeError(
            f"The labels, such as {axis.values[0]!r}, are neither numbers nor dates, so they give "
            "no positions. Convert them (as with pd.to_datetime), or pass x= or spacing=."
        )
    return axis


def _even_step(axis: Operand) -> float | None:
    """Knowing that every step is the same spares each window of each series a look at them."""
    steps = np.diff(axis.numbers().astype(np.float64))
    return float(steps[0]) if steps.size and np.isfinite(steps[0]) and np.ptp(steps) == 0 else None


def _units_of_spacing(layout: Layout, y: Operand, sigma: Operand | None, unit: str) -> str | None:
    try:
        axis = layout.axis("x", y, sigma)
    except TypeError:  # An index of several levels is no obstacle to even rows.
        return None
    return unit if unit != DEFAULT_UNIT or time_kind(axis.values) else axis.units
