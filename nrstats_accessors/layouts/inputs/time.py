"""Measuring dates and durations as numbers of days, years or other units."""

import re
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.errors import check_choice, check_number
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import (
    array_of,
    as_numbers,
    elementwise,
    holds_numbers,
    is_lazy,
    plain_array,
    time_kind,
)
from nrstats_accessors.layouts.typing import TimeLike, Values

Origin: TypeAlias = pd.Timestamp | pd.Timedelta | Any  # Or a cftime date.


class _Unstated(str):
    """A default that can be told from the same word given on purpose."""


DEFAULT_UNIT: str = _Unstated("day")

_SECONDS = {
    "millisecond": 1e-3,
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 86400,
    "week": 604800,
}
_YEARS = {"month": 1 / 12, "year": 1, "decade": 10}
UNITS = (*_SECONDS, *_YEARS)
NAMES_OF_YEARS = ("year", "years", "yr")
DATE_PARTS = ("year", "quarter", "month", "day", "day_of_year", "day_of_week", "hour", "minute")
_DAYS_PER_YEAR = {"noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366, "360_day": 360}
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


@dataclass(frozen=True)
class TimeScale:
    """Counts elapsed time in `unit`s from `origin`: a Timestamp, Timedelta or cftime date.

    If the origin is a number, the times are the numbers of years.
    """

    origin: Origin
    unit: str

    @classmethod
    def of(
        cls, x: Operand, unit: str = DEFAULT_UNIT, origin: TimeLike = None
    ) -> "TimeScale | None":
        """The time scale for an operand, counting from its earliest value unless told otherwise.

        Plain numbers have none, and refuse a `unit` or `origin` that they would ignore. But years
        take a `unit`, and count from zero as they do without one.
        """
        unit = checked_unit(unit)
        if unit is not DEFAULT_UNIT and holds_years(x):
            return cls(0 if origin is None else _year(origin), unit)
        kind = None if x.stacked is not None else time_kind(x.values)
        if kind is None:
            if unit != DEFAULT_UNIT or origin is not None:
                x.numbers()  # Dates left as text deserve that message instead.
                raise TypeError(
                    f"unit and origin apply to dates and durations, but {x} holds plain numbers. "
                    'Leave them out, or rescale it yourself. If they are years, name it "year".'
                )
            return None
        if is_lazy(x.values):
            if origin is None:
                raise ValueError(f"{x} is lazy, so its earliest value is unknown. Pass origin=.")
            earliest = pd.Timedelta(0) if kind == "timedelta" else pd.Timestamp(0)
        elif kind == "cftime":
            earliest = x.values[~pd.isna(x.values)].min()
        else:
            earliest = _as_index(x.values, kind).min()
        return cls(
            earliest if origin is None else _moment_like(earliest, origin, "origin"), str(unit)
        )

    @property
    def seconds(self) -> float:
        """The length of the unit."""
        if self.unit in _SECONDS:
            return _SECONDS[self.unit]
        days = _DAYS_PER_YEAR.get(getattr(self.origin, "calendar", ""), 365.25)
        return _YEARS[self.unit] * days * _SECONDS["day"]

    @property
    def counts_years(self) -> bool:
        return isinstance(self.origin, int | float)

    @property
    def years(self) -> float:
        """The length of the unit."""
        return self.seconds / replace(self, unit="year").seconds

    def applies_to(self, x: Operand) -> bool:
        return holds_years(x) if self.counts_years else time_kind(x.values) is not None

    def length_of(self, span: pd.Timedelta) -> float:
        return span.value / (1e9 * self.seconds)

    def measure(self, x: Operand) -> Operand:
        return x.with_values(elementwise(self.elapsed, x.values), self.unit)

    def elapsed(self, moments: Values) -> Floats:
        """Measure an array or scalar of times. Text, as in ``"2030-01-01"``, is read as dates."""
        values = plain_array(moments)
        if self.counts_years:
            years = np.asarray(as_numbers(values, "x, like the data's years,"), np.float64)
            return (years - self.origin) / self.years
        if self.origin is pd.NaT:
            return np.full(values.shape, np.nan)
        kind = time_kind(values)
        if kind in (None, "cftime") or _is_cftime(self.origin):
            return self._elapsed_one_by_one(np.asarray(values))
        index = _as_index(values, kind)
        if isinstance(index, pd.TimedeltaIndex) != isinstance(self.origin, pd.Timedelta):
            raise TypeError(f"Cannot measure {kind} values from the origin {self.origin!r}.")
        if isinstance(index, pd.DatetimeIndex):
            index = _in_zone_of(self.origin, index, "x")
        whole, nanoseconds = _split_seconds(index)
        # From a list of Timestamps, pandas 2 would make nanoseconds, which distant dates overflow.
        origin = type(index)(np.array([self.origin.asm8]))
        origin_whole, origin_nanoseconds = _split_seconds(origin)
        elapsed = (whole - origin_whole) * 1e9 + (nanoseconds - origin_nanoseconds)
        return np.where(index.isna(), np.nan, elapsed / (self.seconds * 1e9)).reshape(values.shape)

    def as_number(self, given: Any) -> Any:
        """Measure a date from the origin and a duration from zero; leave plain numbers alone."""
        labelled = isinstance(given, pd.Series | xr.DataArray)
        values = given.data if isinstance(given, xr.DataArray) else given
        values = array_of(values) if isinstance(values, pd.Series) else plain_array(values)
        kind = time_kind(values)
        if kind is None and not isinstance(given, str):
            return given
        scale = TimeScale(pd.Timedelta(0), self.unit) if kind == "timedelta" else self
        numbers = elementwise(scale.elapsed, values)
        if not labelled:
            return numbers
        return (
            pd.Series(numbers, given.index)
            if isinstance(given, pd.Series)
            else given.copy(data=numbers)
        )

    def _elapsed_one_by_one(self, values: Array) -> Floats:
        if values.dtype.kind == "M":
            values = values.astype("datetime64[us]").astype(object)
        seconds = [
            np.nan
            if pd.isna(value)
            else (_moment_like(self.origin, value, "x") - self.origin).total_seconds()
            for value in values.reshape(-1)
        ]
        return np.reshape(seconds, values.shape) / self.seconds


def checked_unit(unit: str) -> str:
    """In the singular."""
    if unit is DEFAULT_UNIT:
        return unit
    singular = unit.removesuffix("s") if isinstance(unit, str) else unit
    return check_choice("unit", singular if singular in UNITS else unit, UNITS)


def holds_years(x: Operand) -> bool:
    return x.stacked is None and str(x.name).lower() in NAMES_OF_YEARS and holds_numbers(x.values)


def _year(origin: Any) -> float:
    number = check_number("origin, like the data's years,", origin)
    return int(number) if number.is_integer() else number


def measured(x: Operand, unit: str = DEFAULT_UNIT) -> Operand:
    """Times as elapsed `unit`s since the earliest; anything else as it is."""
    if x.stacked is not None or (x.values.dtype.kind == "f" and unit is DEFAULT_UNIT):
        return x
    time_scale = scale_without_origin(x, unit)
    return x if time_scale is None else time_scale.measure(x)


def scale_without_origin(x: Operand, unit: str) -> TimeScale | None:
    """Where the origin does not matter, lazy times need not be searched for their earliest."""
    lazy_times = is_lazy(x.values) and time_kind(x.values)
    return TimeScale.of(x, unit, np.zeros((), x.values.dtype)[()] if lazy_times else None)


def as_dates(dates: Values) -> pd.DatetimeIndex | xr.CFTimeIndex:
    """An index that knows their months, days and hours. A period counts as its start."""
    kind = time_kind(dates)
    return xr.CFTimeIndex(dates) if kind == "cftime" else _as_index(dates, kind)


def local_days(dates: Values) -> Array:
    """The day on the calendar of each date, in its own time zone."""
    return _as_index(dates, time_kind(dates)).tz_localize(None).to_numpy().astype("datetime64[D]")


def _as_index(values: Values, kind: str | None) -> pd.DatetimeIndex | pd.TimedeltaIndex:
    flat: Any = values.reshape(-1) if isinstance(values, np.ndarray) else values
    if kind == "timedelta":
        return pd.TimedeltaIndex(flat)
    if kind == "period":
        return pd.PeriodIndex(flat).to_timestamp()
    if isinstance(flat.dtype, pd.ArrowDtype):
        flat = flat.to_numpy()
    try:
        return pd.DatetimeIndex(flat)
    except ValueError:  # Objects from several time zones.
        return pd.to_datetime(flat, utc=True)


def _split_seconds(index: pd.DatetimeIndex | pd.TimedeltaIndex) -> tuple[Array, Array]:
    """Whole seconds and the nanoseconds left, which neither overflows nor rounds."""
    per_second = _TICKS_PER_SECOND[index.unit]
    whole, ticks = np.divmod(index.view(np.int64), per_second)
    return whole, ticks * (10**9 // per_second)


def _is_cftime(moment: TimeLike) -> bool:
    return hasattr(moment, "calendar")


def _in_zone_of(reference: Origin, moments: Values, argument: str) -> Values:
    zone = getattr(reference, "tz", None)
    if zone is not None and moments.tz is None:
        return moments.tz_localize(zone)
    if zone is None and moments.tz is not None and reference is not pd.NaT:
        raise TypeError(f"{argument} has a time zone, but the data's dates have none.")
    return moments


def _moment_like(example: Origin, moment: Any, argument: str) -> Origin:
    """Read one date or duration in the type, calendar and zone of an example."""
    wanted = "a duration" if isinstance(example, pd.Timedelta) else "a date"
    if isinstance(moment, int | float | np.integer | np.floating) and not isinstance(
        moment, np.timedelta64
    ):
        raise TypeError(f"{argument} must be {wanted}, like the data's, not the number {moment}.")
    if isinstance(moment, pd.Period):
        moment = moment.start_time
    try:
        if isinstance(example, pd.Timedelta):
            return pd.Timedelta(moment)
        if not _is_cftime(example):
            return _in_zone_of(example, pd.Timestamp(moment), argument)
        if _is_cftime(moment):
            moment - example  # Raises if the calendars differ.
            return moment
        return _cftime_from_text(example, str(moment))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{argument} must be {wanted}, not {moment!r}: {error}") from None


def _cftime_from_text(example: Origin, text: str) -> Origin:
    parts = ("year", "month", "day", "hour", "minute", "second", "microsecond")
    match = re.fullmatch(
        r"(-?\d{4,})(?:-(\d\d)(?:-(\d\d)(?:[ T](\d\d)(?::(\d\d)(?::(\d\d)(?:\.(\d+))?)?)?)?)?)?",
        text,
    )
    if match is None:
        raise ValueError("write it as YYYY-MM-DD")
    *whole, fraction = match.groups()
    defaults = (1, 1, 1, 0, 0, 0)
    numbers = [int(part or default) for part, default in zip(whole, defaults, strict=True)]
    numbers.append(int((fraction or "").ljust(6, "0")[:6]))
    return example.replace(**dict(zip(parts, numbers, strict=True)))
