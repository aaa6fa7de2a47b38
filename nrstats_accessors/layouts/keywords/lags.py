"""Reading `lags`, which count rows or span time."""

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from nrstats_accessors import limits
from nrstats_accessors.engine.lags import lagged_column
from nrstats_accessors.errors import check_integer, listing
from nrstats_accessors.layouts.guesses.order import Clock, clock_of_labels, fault_of_lags
from nrstats_accessors.layouts.inputs.durations import TimeSpan, signed_duration
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import time_kind
from nrstats_accessors.layouts.keywords.clocks import times_beside
from nrstats_accessors.layouts.keywords.shifts import ByRows, ByTime, Shifts
from nrstats_accessors.layouts.layout import Layout, Roles

Lags = Iterable[int] | Iterable[TimeSpan]


def checked_lags(lags: Lags) -> tuple[int, ...] | tuple[pd.Timedelta, ...]:
    if isinstance(lags, TimeSpan):
        raise TypeError(f"lags must list the shifts, as in lags=[{lags!r}].")
    if not isinstance(lags, Iterable):
        raise TypeError(f"lags must list the shifts, as in lags=range({lags!r} + 1) or [{lags!r}].")
    first = list(itertools.islice(lags, limits.LAGS + 1))
    if not 0 < len(first) <= limits.LAGS:
        raise ValueError(f"lags must list from one shift to the limit of {limits.LAGS:,}.")
    if any(isinstance(lag, TimeSpan) for lag in first):
        checked = tuple(map(_span, first))
    else:
        checked = tuple(check_integer("each lag", lag, -limits.COUNT) for lag in first)
    if len(set(checked)) < len(checked):
        raise ValueError(f"lags must be different, not {listing(checked)}.")
    return checked


def lagged(
    layout: Layout, sample: Roles, lags: tuple[int, ...] | tuple[pd.Timedelta, ...]
) -> dict[str, Operand]:
    """The sample with "y" replaced by its shift for each lag."""
    y = {"y": sample["y"]}
    of_x, of_y = layout.row_labels([y if sample["x"] is sample["y"] else sample, y], "lags")
    if layout.view.grouping is not None:  # Then y is shifted along the view's own rows.
        of_y = of_x
    shifts: Shifts
    if isinstance(lags[0], pd.Timedelta):
        shifts = ByTime(lags, _dates(of_y or of_x), _dates(of_x or of_y))
    else:
        shifts = ByRows(lags)
    moved = zip(lags, layout.shifted(sample, shifts), strict=True)
    if isinstance(shifts, ByRows) and any(lags) and (fault := _uneven_dates(layout, of_y)):
        layout.remark(
            f"A lag counts rows, but the dates {fault}. For a lag in time, give a span, as in "
            'lags=["7D"], or sort the dates and fill the gaps with NaN, as asfreq or resample does.'
        )
    others = {role: operand for role, operand in sample.items() if role != "y"}
    return others | {lagged_column(lag): operand for lag, operand in moved}


def _span(lag: int | TimeSpan) -> pd.Timedelta:
    if isinstance(lag, TimeSpan):
        return signed_duration(lag, "each lag")
    if isinstance(lag, int | np.integer) and lag == 0:
        return pd.Timedelta(0)
    raise TypeError(f"lags must all count rows or all span time, but {lag!r} is among spans.")


def _dates(labels: Operand | None) -> Operand:
    if labels is None or not time_kind(labels.values):
        raise TypeError(
            "A lag in time needs an index or coordinate of dates. Set one, or count rows."
        )
    return labels


def _uneven_dates(layout: Layout, labels: Operand | None) -> str | None:
    """What is wrong with the times along which "y" is shifted, if it has any."""
    if labels is not None and clock_of_labels(labels) is Clock.TIME:
        return fault_of_lags(labels, layout.groups_along(labels))
    faults = [fault_of_lags(d, layout.groups_along(d)) for d in times_beside(layout, labels)]
    return faults[0] if faults and all(faults) else None
