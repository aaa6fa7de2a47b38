"""Shifting values along their rows, by a count of them or by a span of time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.layouts.inputs.alignment import take_or_nan
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.time import TimeScale, as_dates
from nrstats_accessors.layouts.inputs.values import is_lazy, time_kind
from nrstats_accessors.options import check_result_size

# As a share of the shortest interval. Dates decoded from floats are seldom exact.
_SAME_TIME = 0.01
_NEARLY_EVEN = 1.15  # The longest month is less than this times the shortest.
_UNEVEN_STEPS = (
    "The steps between the dates vary, as months do, so a span of time pairs only some of the "
    "points. Count rows instead, or resample to even steps."
)
_SHORT_GROUPS = "Some groups are no longer than a lag, which leaves nothing of them."


@dataclass(frozen=True)
class Shifts(ABC):
    lags: Sequence[Any]

    @property
    def new_labels(self) -> Operand | None:
        """Those of the shifted values, if they need not be the values' own."""
        return None

    def of(
        self, values: Array, axis: int, groups: Groups | None, remarks: list[str]
    ) -> list[Array]:
        """For each lag, the values from so far before, and NaN where the group has none."""
        if groups is not None and groups.overlapping:
            raise TypeError(
                "Lags shift the rows within each group, so the groups must not overlap."
            )
        shifts = []
        for sources in self.sources(values.shape[axis], groups, remarks):
            shifts.append(take_or_nan(values, sources, axis) if values.shape[axis] else values)
            if not is_lazy(values):
                check_result_size(len(self.lags) * shifts[0].nbytes)
        return shifts

    @abstractmethod
    def sources(self, rows: int, groups: Groups | None, remarks: list[str]) -> Iterator[Ints]:
        """For each lag, the row that each takes its value from, or -1."""


@dataclass(frozen=True)
class ByRows(Shifts):
    """As pandas' ``shift`` does."""

    lags: Sequence[int]

    def of(
        self, values: Array, axis: int, groups: Groups | None, remarks: list[str]
    ) -> list[Array]:
        if groups is not None:
            return super().of(values, axis, groups, remarks)
        if (longest := max(map(abs, self.lags))) >= (rows := values.shape[axis]):
            raise ValueError(f"A lag of {longest} leaves nothing of a series of {rows} rows.")
        return _views_of_one_copy(values, axis, self.lags)

    def sources(self, rows: int, groups: Groups | None, remarks: list[str]) -> Iterator[Ints]:
        assert groups is not None
        if ((groups.sizes > 0) & (groups.sizes <= max(map(abs, self.lags)))).any():
            _remark(_SHORT_GROUPS, remarks)
        places = np.arange(groups.bounds[-1])
        firsts, ends = (np.repeat(b, groups.sizes) for b in (groups.bounds[:-1], groups.bounds[1:]))
        for lag in self.lags:
            inside = places[(firsts <= places - lag) & (places - lag < ends)]
            sources = np.full(rows, -1)
            sources[groups.rows_at(inside)] = groups.rows_at(inside - lag)
            yield sources


@dataclass(frozen=True)
class ByTime(Shifts):
    """From the values' `own` times to those that are `wanted`. In groups, the two are the same."""

    lags: Sequence[pd.Timedelta]
    own: Operand
    wanted: Operand

    @property
    def new_labels(self) -> Operand:
        return self.wanted

    def sources(self, rows: int, groups: Groups | None, remarks: list[str]) -> Iterator[Ints]:
        if len(self.own.values) != rows:
            raise ValueError(f"y has {rows} values, but there are {len(self.own.values)} dates.")
        own, wanted = self._seconds()
        codes: Floats | float = 0
        if groups is not None:
            numbers = groups.codes(rows)
            codes = np.where(numbers < 0, np.nan, numbers)
        # Complex numbers sort by their real part first: here by group, and then by time.
        keys, targets = codes + 1j * own, codes + 1j * wanted
        order = np.argsort(keys)[: np.count_nonzero(~np.isnan(keys))]
        keys = np.append(keys[order], np.inf)
        steps = np.diff(keys[:-1])
        intervals = steps.imag[steps.real == 0]
        shortest = intervals.min(initial=np.inf)
        if shortest == 0:
            raise ValueError(
                "A lag in time needs dates that all differ, but some repeat. If these are several "
                "series, group them. Otherwise take the mean at each date."
            )
        slack = _SAME_TIME * shortest if shortest < np.inf else 0
        if ((intervals > shortest + slack) & (intervals < _NEARLY_EVEN * shortest)).any():
            _remark(_UNEVEN_STEPS, remarks)
        for lag in self.lags:
            sought = targets - 1j * lag.total_seconds()
            places = np.minimum(np.searchsorted(keys, sought - 1j * slack), order.size)
            miss = keys[places] - sought
            found = (miss.real == 0) & (np.abs(miss.imag) <= slack)
            if intervals.size and not found.any():
                _remark(f"No two dates lie {lag} apart, so that lag has no pairs.", remarks)
            yield np.where(found, np.append(order, -1)[places], -1)

    def _seconds(self) -> tuple[Floats, Floats]:
        own, wanted = self.own, self.wanted
        on_clock = [_on_the_local_clock(times) for times in (own, wanted)]
        if on_clock[0] and on_clock[1] and own.values.dtype.tz == wanted.values.dtype.tz:
            own, wanted = on_clock[0], on_clock[1]
        scale = TimeScale.of(own, "second")
        assert scale is not None
        return scale.elapsed(own.values), scale.elapsed(wanted.values)


def _on_the_local_clock(times: Operand) -> Operand | None:
    """Days in a time zone, without it, so that they stay a day apart when the clocks change."""
    if time_kind(times.values) != "datetime" or getattr(times.values.dtype, "tz", None) is None:
        return None
    local = pd.DatetimeIndex(as_dates(times.values)).tz_localize(None)
    is_daily = (local - local.normalize()).nunique() == 1
    return times.with_values(local.to_numpy()) if is_daily else None


def _remark(text: str, remarks: list[str]) -> None:
    if text not in remarks:
        remarks.append(text)


def _views_of_one_copy(values: Array, axis: int, lags: Sequence[int]) -> list[Array]:
    before, after = max(*lags, 0), -min(*lags, 0)
    widths = [(before, after) if k == axis % values.ndim else (0, 0) for k in range(values.ndim)]
    floats = values if values.dtype.kind == "f" else values.astype(np.float64)
    padded = np.moveaxis(np.pad(floats, widths, constant_values=np.nan), axis, 0)
    rows = values.shape[axis]
    return [np.moveaxis(padded[before - lag : before - lag + rows], 0, axis) for lag in lags]
