"""How a view cuts the rows: into groups, and then into windows or resamples."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import check_integer
from ..kernels.windows import span_windows
from ..stats.cuts import Cut, Groups, Resamples, Whole, Windows
from ..stats.seeds import Seed, random_key


@dataclass(frozen=True)
class Rolling:
    """Windows of `size` rows, or of a span of `times`. On xarray they run along `dim`."""

    size: int | pd.Timedelta
    min_periods: int
    center: bool
    times: pd.DatetimeIndex | pd.TimedeltaIndex | None = None
    dim: Hashable = None

    @classmethod
    def of_rows(cls, size: Any, min_periods: Any, center: bool, dim: Hashable = None) -> "Rolling":
        size = check_integer("window", size, minimum=1)
        min_periods = size if min_periods is None else check_integer("min_periods", min_periods)
        if min_periods > size:
            raise ValueError(f"min_periods ({min_periods}) must not exceed the window ({size}).")
        return cls(size, min_periods, bool(center), dim=dim)

    @classmethod
    def of_time(cls, span: Any, min_periods: Any, center: bool, times: pd.Index) -> "Rolling":
        try:
            size = pd.Timedelta(pd.tseries.frequencies.to_offset(span).nanos)
        except (TypeError, ValueError):
            raise ValueError(
                f'window must be a row count or a fixed time span such as "30D", not {span!r}.'
            ) from None
        if size <= pd.Timedelta(0):
            raise ValueError(f"window must be a positive time span, not {span!r}.")
        if isinstance(times, pd.PeriodIndex):
            times = times.to_timestamp()
        elif isinstance(times.dtype, pd.ArrowDtype):
            times = pd.Index(times.to_numpy())
        if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex) or times.hasnans:
            raise ValueError(
                f"A window of {span!r} needs an index of dates, none missing. "
                "Set one, name a column of dates with on=, or give a row count."
            )
        min_periods = 1 if min_periods is None else check_integer("min_periods", min_periods)
        return cls(size, min_periods, bool(center), times)

    def cut(self, groups: Groups) -> Windows:
        if self.times is None:
            return Windows.of_rows(groups, self.size, self.min_periods, self.center)
        rows = int(groups.bounds[-1])
        ticks = np.array(self.times.view(np.int64)[groups.rows_at(slice(None))])
        tick = pd.Timedelta(1, self.times.unit) * (2 if self.center else 1)
        back, ahead = -(-self.size // tick), self.size // tick if self.center else -1
        starts, stops = np.empty(rows, np.int64), np.empty(rows, np.int64)
        clipped = np.empty(rows, np.bool_)
        if not span_windows(ticks, groups.bounds, back, ahead, starts, stops, clipped):
            raise ValueError("A window that spans time needs its dates in order. Sort them first.")
        return Windows(groups, starts, stops, self.min_periods, clipped)


@dataclass(frozen=True)
class Bootstrap:
    count: int
    key: int
    block: int

    @classmethod
    def of(cls, n_resamples: Any, seed: Seed, block: Any) -> "Bootstrap":
        block = 1 if block is None else check_integer("block", block, minimum=1)
        return cls(check_integer("n_resamples", n_resamples, minimum=1), random_key(seed), block)

    def cut(self, groups: Groups, labels: pd.Index | None, stream: int = 0) -> Resamples:
        longest = groups.sizes.max(initial=0)
        if self.block > 1 and 0 < longest <= self.block:
            raise ValueError(
                f"block ({self.block}) must be shorter than the data ({longest} rows), "
                "or every resample would hold the same values."
            )
        keys = np.full(groups.count, self.key + stream, np.uint64)
        if labels is not None:
            # Seeding by label, not by place, gives a group the same resamples wherever it lies.
            keys ^= np.array([_stable_hash(label) for label in labels], np.uint64)
        return Resamples(groups, keys, self.count, self.block)


@dataclass(frozen=True)
class View:
    """`grouping` is the container's own kind: see `pandas_groups` and `xarray_groups`."""

    grouping: Any = None
    repeat: Rolling | Bootstrap | None = None

    @property
    def is_whole(self) -> bool:
        return self.grouping is None and self.repeat is None

    def cut(self, rows: int, groups: Groups | None = None, labels: pd.Index | None = None) -> Cut:
        if self.repeat is None:
            return groups or Whole(rows)
        if isinstance(self.repeat, Rolling):
            return self.repeat.cut(groups or Groups.single(rows))
        return self.repeat.cut(groups or Groups.single(rows), labels)

    def cut_reference(self, rows: int, first: Cut) -> Cut:
        """Cut a second sample that has rows of its own: all of it meets each first segment."""
        if isinstance(self.repeat, Bootstrap):
            resamples = self.repeat.cut(Groups.single(rows), None, stream=1)
            resamples.per_group = first.count
            return resamples
        return Whole(rows) if self.is_whole else Windows.repeating(rows, first.count)

    def cuts_alike(self, labels: pd.Index, rows: pd.Index, what: str) -> bool:
        """Whether a second sample with these labels lies along the view's own rows."""
        if labels.equals(rows):
            return True
        ambiguous = self.grouping is not None or isinstance(self.repeat, Rolling)
        if ambiguous and labels.nlevels == rows.nlevels and labels.isin(rows).any():
            raise ValueError(
                f"{what} shares only some labels with the first sample. Reindex it like the "
                "first to cut both alike, or pass a plain array of another length to set all "
                "of it against each group or window."
            )
        return False

    def refuse_repeats(self, method: str) -> None:
        """Stop a method that gives a value for each row, in a view that repeats rows."""
        if self.repeat is not None:
            parts = "windows" if isinstance(self.repeat, Rolling) else "resamples"
            raise TypeError(
                f"{method} gives one value for each row, but a row lies in many {parts}. "
                "Call it on .nr or .nr.groupby(...) instead."
            )


WHOLE = View()


def _stable_hash(label: Hashable) -> int:
    return int.from_bytes(hashlib.blake2b(str(label).encode(), digest_size=8).digest(), "little")
