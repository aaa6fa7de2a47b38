"""Reading dates as places in a yearly or daily cycle, and as inside or outside a base period."""

import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.errors import check_choice, check_flag, check_integer
from nrstats_accessors.kernels.runtime import Array, Bools, Floats
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.text import explain_text, mostly_dates
from nrstats_accessors.layouts.inputs.time import as_dates
from nrstats_accessors.layouts.inputs.values import holds_dates, is_lazy, unwrapped
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.typing import Container, Variable
from nrstats_accessors.smoothing.anomalies import CYCLES, IN_BASE, KEY, Anomalies

Dates: TypeAlias = pd.DatetimeIndex | xr.CFTimeIndex

_PARTS = {"month": "month", "season": "season", "dayofyear": "calendar day", "hour": "hour"}
_KEYS = {"month": 12, "season": 4, "hour": 24}
_LEAP_YEAR = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_LEAP_DAY = 59  # The key of 29 February.
_EXAMPLE = 'a slice of dates, such as slice("1961", "1990")'


def without_cycle(
    layout: Layout, by: str, base: Any, harmonics: int | None, standardize: bool, x: Variable
) -> Container:
    check_choice("by", by, _PARTS)
    given = None if x is None else layout.operand(x, "x")
    y = layout.own("data", [given])
    times = given or layout.dated_axis("x", y)
    known, dates = _dates_of(times, is_named=given is not None)
    keys, cycles, phases, leap_day = _places(dates, by)
    if harmonics is not None:
        most = (len(phases) - (leap_day is not None) - 1) // 2
        if (harmonics := check_integer("harmonics", harmonics)) > most:
            raise ValueError(
                f"by={by!r} can carry at most {most} harmonics, not {harmonics}. "
                'For a smooth yearly cycle of daily data, pass by="dayofyear".'
            )
    in_base = _in_base(dates, base)
    # A partition of a table may hold only groups that lie outside it.
    if in_base.size and not in_base.any() and layout.view.is_whole:
        raise ValueError(
            f"The base period from {base.start} to {base.stop} holds none of the dates, which run "
            f"from {dates.min()} to {dates.max()}."
        )
    columns = {}
    for role, values in {KEY: keys, IN_BASE: in_base, CYCLES: cycles}.items():
        every_row = np.full(known.size, -1 if role == KEY else 0, values.dtype)
        every_row[known] = values
        columns[role] = times.with_values(every_row)
    del keys, in_base, cycles
    standardize = check_flag("standardize", standardize)
    cycle = _PARTS[by], tuple(phases.tolist()), leap_day
    base_cycles = _whole_years(base) * (365 if by == "hour" else 1)
    anomalies = Anomalies(*cycle, harmonics, standardize, base_cycles)
    return layout.filter(anomalies, {"y": y, **columns})


def _dates_of(times: Operand, is_named: bool) -> tuple[Bools, Dates]:
    """Which rows have a date, and those dates."""
    values = unwrapped(times.values) if is_lazy(times.values) else times.values
    if is_lazy(values) or values.ndim != 1:
        raise ValueError(f"anomalies needs one series of dates in memory, which {times} is not.")
    if not holds_dates(values):
        where = str(times) if is_named else "the index or coordinate"
        found = f"text, {explain_text(values)}" if mostly_dates(values) else "none."
        raise TypeError(
            f"anomalies needs dates, but {where} holds {found} Name the dates with x=. For keys "
            "of your own, use .nr.groupby(key).detrend(degree=0)."
        )
    known = ~np.asarray(pd.isna(values))
    return known, as_dates(values if known.all() else values[known])


def _places(dates: Dates, by: str) -> tuple[Array, Array, Floats, int | None]:
    """Each date's key and its time in cycles, each key's phase, and any key of a leap day.

    The first two have narrow types, since there are as many as rows.
    """
    calendar = getattr(dates, "calendar", "standard")
    lengths = np.array((30,) * 12 if calendar == "360_day" else _LEAP_YEAR)
    month, year_length = np.asarray(dates.month, np.int16), int(lengths.sum())
    firsts = (np.cumsum(lengths) - lengths).astype(np.int16)
    days = firsts[month - 1] + np.asarray(dates.day, np.int16) - 1
    years = np.asarray(dates.year, np.float32)
    years -= years[:1].sum()
    if by == "hour":
        hour = np.asarray(dates.hour, np.int16)
        hours = hour + np.asarray(dates.minute, np.float32) / 60
        return hour, years * year_length + days + hours / 24, np.arange(24) / 24, None
    cycles = years + days / np.float32(year_length)
    if by != "dayofyear":
        keys = month - 1 if by == "month" else month % 12 // 3
        return keys, cycles, np.arange(_KEYS[by]) / _KEYS[by], None
    each = np.arange(year_length)
    if calendar in ("360_day", "all_leap", "366_day"):
        return days, cycles, each / year_length, None
    return days, cycles, (each - (each > _LEAP_DAY)) / (year_length - 1), _LEAP_DAY


def _in_base(dates: Dates, base: Any) -> Bools:
    """As in ``.loc`` and ``.sel``, both ends count, and "1990" is all of that year."""
    if base is None:
        return np.ones(len(dates), np.bool_)
    if not isinstance(base, slice) or base.step is not None:
        raise TypeError(f"base must be {_EXAMPLE}, not {base!r}.")
    ends = [_as_bound(end) for end in (base.start, base.stop)]
    order, inside = dates.argsort(), np.zeros(len(dates), np.bool_)
    try:
        inside[order[dates[order].slice_indexer(*ends)]] = True
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"base must be {_EXAMPLE}, not {base!r}: {error}") from None
    return inside


def _as_bound(end: Any) -> Any:
    """A whole number is a year, and not the number of a row."""
    if isinstance(end, int | np.integer):
        return f"{end:04}"
    return str(end) if isinstance(end, pd.Period | np.datetime64) else end


def _whole_years(base: slice | None) -> int:
    """How many a base period holds at the least; 0 if it has an open end."""
    if base is None or base.start is None or base.stop is None:
        return 0
    first, last = (re.match(r"-?\d{4}", str(_as_bound(end))) for end in (base.start, base.stop))
    return int(last[0]) - int(first[0]) - 1 if first and last else 0
