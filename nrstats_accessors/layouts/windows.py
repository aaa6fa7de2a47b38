"""Rolling and expanding windows, as the user described them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from nrstats_accessors.engine.cuts import Cut, Groups, Windows
from nrstats_accessors.errors import check_choice, check_flag, check_integer
from nrstats_accessors.kernels.engine.windows import span_windows
from nrstats_accessors.layouts.inputs.durations import TimeSpan, duration
from nrstats_accessors.layouts.repeats import NOT_WITH_SHARED_ROWS, Repeat

_CLOSED = ("right", "left", "both", "neither")
_REFUSALS = NOT_WITH_SHARED_ROWS | {
    "subject": (
        "A window of rows may hold only half of a pair, or a part of a subject's levels, so "
        "subject cannot be used in it. Pivot two levels into two columns, and pass those."
    )
}


@dataclass(frozen=True)
class AlongRows(Repeat):
    """A window at each row. On xarray the rows lie along `dim`."""

    dim: Hashable = field(default=None, kw_only=True)

    parts = "windows"
    labels_rows = True

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return (self.dim,)

    @property
    def refusals(self) -> Mapping[str, str]:
        return _REFUSALS

    def cut_by_keys(self, second: Groups, first: Cut, labels: pd.Index) -> Windows:
        return Windows.repeating(second, first.groups_among(first.count).sizes)


@dataclass(frozen=True)
class Rolling(AlongRows):
    """Windows of `size` rows, of a span of `times` or, with no size, from the first row on."""

    size: int | pd.Timedelta | None
    min_periods: int
    times: pd.DatetimeIndex | pd.TimedeltaIndex | None = None
    center: bool = False
    closed: str = "right"
    step: int = 1

    @classmethod
    def of_rows(cls, size: object, min_periods: object, dim: Hashable = None) -> Self:
        size = check_integer("window", size, minimum=1)
        min_periods = size if min_periods is None else check_integer("min_periods", min_periods)
        if min_periods > size:
            raise ValueError(f"min_periods ({min_periods}) must not exceed the window ({size}).")
        return cls(size, min_periods, dim=dim)

    @classmethod
    def of_time(cls, span: TimeSpan, min_periods: object, times: pd.Index) -> Self:
        size = duration(span, "window")
        if isinstance(times, pd.PeriodIndex):
            times, size = _in_periods(times, size)
        elif isinstance(times.dtype, pd.ArrowDtype):
            times = pd.Index(times.to_numpy())
        if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex) or times.hasnans:
            raise ValueError(
                f"A window of {span!r} needs an index of dates, none missing. "
                "Set one, name a column of dates with on=, or give a row count."
            )
        min_periods = 1 if min_periods is None else check_integer("min_periods", min_periods)
        return cls(size, min_periods, times)

    @classmethod
    def expanding(cls, min_periods: object, dim: Hashable = None) -> Self:
        return cls(None, check_integer("min_periods", min_periods), dim=dim)

    def placed(self, center: object, closed: object, step: object) -> Self:
        return replace(
            self,
            center=center is not None and check_flag("center", center),
            closed="right" if closed is None else check_choice("closed", closed, _CLOSED),
            step=1 if step is None else check_integer("step", step, minimum=1),
        )

    def cut(self, groups: Groups, labels: pd.Index | None = None) -> Windows:
        if self.size is None:
            return Windows.expanding(groups, self.min_periods)
        has_left, has_right = self.closed in ("left", "both"), self.closed in ("right", "both")
        if isinstance(self.size, int):
            ahead = (self.size - 1) // 2 if self.center else 0
            back = self.size - 1 - ahead + has_left
            windows = Windows.of_rows(groups, back, ahead - (not has_right), self.min_periods)
        else:
            windows = self._spans(groups, self.size, has_left, has_right)
        return windows.every(self.step)

    def _spans(
        self, groups: Groups, span: pd.Timedelta, has_left: bool, has_right: bool
    ) -> Windows:
        assert self.times is not None
        tick = pd.Timedelta(1, self.times.unit).value * (2 if self.center else 1)

        def ticks_within(nanoseconds: int, has_end: bool) -> int:
            return (nanoseconds if has_end else nanoseconds - 1) // tick

        reach = (
            ticks_within(span.value, has_left),
            ticks_within(span.value if self.center else 0, has_right),
        )
        ticks = np.array(self.times.view(np.int64)[groups.rows_at(slice(None))])
        starts, stops = np.empty((2, ticks.size), np.int64)
        clipped = np.empty(ticks.size, np.bool_)
        if not span_windows(ticks, groups.bounds, reach, not self.center, starts, stops, clipped):
            raise ValueError("A window that spans time needs its dates in order. Sort them first.")
        return Windows(groups, starts, stops, self.min_periods, clipped)


def _in_periods(periods: pd.PeriodIndex, span: pd.Timedelta) -> tuple[pd.Index, pd.Timedelta]:
    """As in pandas, a span counts whole periods, if they have a fixed length. Each is one tick."""
    try:
        length = periods.freq.base.nanos
    except ValueError:
        return periods.to_timestamp(), span
    return pd.Index(periods.asi8.view("m8[ns]")), pd.Timedelta(max(span.value // length, 1), "ns")
