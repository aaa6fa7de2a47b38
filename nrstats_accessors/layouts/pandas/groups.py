"""Turning pandas group keys into integer codes, once."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.layouts.inputs.alignment import in_level_order, same_labels
from nrstats_accessors.layouts.inputs.text import nearest_column
from nrstats_accessors.layouts.inputs.time import DATE_PARTS
from nrstats_accessors.layouts.pandas.date_parts import part_of_dates, split_name
from nrstats_accessors.layouts.pandas.direct_groups import group_by_codes, group_by_periods
from nrstats_accessors.layouts.typing import PandasObject


@dataclass(frozen=True)
class PandasGrouping:
    """The rows of each group, the groups' `labels`, and the columns and levels used as keys.

    Those in `binned` were cut into periods, so they still vary within a group.
    """

    groups: Groups
    labels: pd.Index
    key_names: tuple[Hashable, ...]
    binned: tuple[Hashable, ...] = ()
    keys: Sequence[Any] = ()
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        container: PandasObject,
        groups: Groups,
        labels: pd.Index,
        keys: list[Any],
        options: Mapping[str, Any],
    ) -> "PandasGrouping":
        """Of groups that were found in a table, of which the container is only a part."""
        binned = tuple(key.key for key in _periods_among(keys) if key.key is not None)
        levels = tuple(key for key in keys if _is_name(container, key))
        return cls(groups, labels, levels, binned, keys, options)

    def leaves_out_all(self, container: PandasObject) -> bool:
        return len(container) > 0 and not self.groups.bounds[-1]

    def of_second(
        self, first: pd.Index, second: pd.Index, table: pd.DataFrame | None
    ) -> Groups | None:
        """The rows of another sample in these same groups; None if it lacks the keys.

        They may be in its labels, or in the `table` that it came from.
        """
        container = pd.DataFrame(index=second) if table is None else table
        keys = [
            key.name
            if isinstance(key, pd.Series) and key.name in self.key_names and key.name in container
            else _key_for(key, first, second)
            for key in self.keys
        ]
        if any(key is None for key in keys):
            return None
        by = None if not keys else keys[0] if len(keys) == 1 else keys
        try:
            found = group_rows(container, by, **self.options)
            places = self.labels.get_indexer(found.labels)
        except Exception:  # The user's own function may fail in any way on these labels.
            return None
        codes = np.append(places, -1)[found.groups.codes(len(second))]
        return Groups.from_codes(codes, len(self.labels))


def group_rows(
    container: PandasObject,
    by: Any,
    level: Any,
    sort: bool,
    dropna: bool,
    observed: bool,
) -> PandasGrouping:
    if by is None and level is None:
        raise TypeError("groupby needs by or level: the keys to group on.")
    listed = isinstance(by, list) and _lists_keys(container, by)
    keys = [
        in_level_order(key, container.index) if isinstance(key, pd.Series) else key
        for key in (by if listed else [] if by is None else [by])
    ]
    given = keys
    keys = [key if (part := part_of_dates(container, key)) is None else part for key in keys]
    by = keys if listed else next(iter(keys), None)
    names = _key_names(container, keys, level)
    periods, may_sort = _periods_among(keys), any(map(sorts_rows, keys))
    options = {"level": level, "sort": sort, "dropna": dropna, "observed": observed}
    keys = [_column_or(container, key) for key in keys]
    direct = None
    if level is None and sort and keys:
        direct = group_by_periods(container, keys) or group_by_codes(
            container, keys, dropna, observed
        )
    groups, labels = direct or _group_by_pandas(container, by, names, options, may_sort)
    # Another sample finds a part of its dates by the name.
    keys = [
        own if split_name(container, own) else key for own, key in zip(given, keys, strict=True)
    ]
    binned = _key_names(container, periods, None)
    return PandasGrouping(groups, labels, names, binned, keys, options)


def _periods_among(keys: list[Any]) -> list[pd.Grouper]:
    return [key for key in keys if isinstance(key, pd.Grouper) and key.freq is not None]


def sorts_rows(key: Any) -> bool:
    """Whether pandas groups a sorted copy of the rows, if this is the only key."""
    return isinstance(key, pd.Grouper) and (key.sort or key.freq is not None)


def _columns(container: PandasObject) -> pd.Index:
    return container.columns if isinstance(container, pd.DataFrame) else pd.Index([])


def _is_name(container: PandasObject, key: Any) -> bool:
    return (
        pd.api.types.is_hashable(key)
        and key is not None
        and (key in _columns(container) or key in container.index.names)
    )


def _lists_keys(container: PandasObject, by: list[Any]) -> bool:
    """A list as long as the rows, and not all names, is itself one key."""
    return len(by) != len(container) or all(
        _is_name(container, key) or split_name(container, key) or not pd.api.types.is_scalar(key)
        for key in by
    )


def _key_names(container: PandasObject, keys: list[Any], level: Any) -> tuple[Any, ...]:
    levels = list(level) if isinstance(level, list | tuple) else [level]
    names = []
    for key in keys:
        if isinstance(key, pd.Grouper):
            levels.append(key.level)
            key = key.key
        if isinstance(key, pd.Series):
            if key.name in _columns(container) and key.equals(container[key.name]):
                names.append(key.name)
        elif _is_name(container, key):
            names.append(key)
        elif isinstance(key, str):
            known = [*_columns(container), *filter(None, container.index.names)]
            raise KeyError(
                f"There is no column or level {key!r} to group by. {nearest_column(key, known)}"
            )
    index_names = container.index.names
    names += [index_names[i] if isinstance(i, int) else i for i in levels if i is not None]
    return tuple(names)


def _column_or(container: PandasObject, key: Any) -> Any:
    is_column = _is_name(container, key) and key not in container.index.names
    return container[key] if is_column else key


def _key_for(key: Any, first: pd.Index, second: pd.Index) -> Any:
    """What a key of the rows labelled `first` becomes on other rows, or None."""
    if not isinstance(key, pd.Series | pd.Index | np.ndarray | list | ExtensionArray):
        return key
    if isinstance(key, pd.Series):
        # The row numbers of two tables agree by chance.
        by_chance = first.names == [None] and first.dtype.kind in "iu" and key.index.equals(first)
        if not by_chance and key.index.is_unique and second.isin(key.index).all():
            return key
        key = key if same_labels(key.index, first) else key.reindex(first)
    if first.nlevels != second.nlevels:
        return None
    ours, theirs = _parts_of(first), _parts_of(second)
    found = [
        theirs[name]()
        for name, part in ours.items()
        if name in theirs and np.array_equal(part(), np.asarray(key))
    ]
    return found[0] if found and all(other.equals(found[0]) for other in found) else None


def _parts_of(index: pd.Index) -> dict[tuple[Hashable, str], Callable[[], pd.Index]]:
    """Ways to read each level, and each part of its dates."""
    parts: dict[tuple[Hashable, str], Callable[[], pd.Index]] = {}
    for place, name in enumerate(index.names):
        level = index.get_level_values(place)
        which = place if name is None or index.nlevels == 1 else name
        if name is not None or level.dtype.kind not in "iu":
            parts[which, ""] = level.view
        if isinstance(level, pd.DatetimeIndex | pd.PeriodIndex):
            parts |= {(which, part): functools.partial(getattr, level, part) for part in DATE_PARTS}
        if isinstance(level, pd.DatetimeIndex):
            parts |= {(which, "month name"): level.month_name, (which, "day name"): level.day_name}
            parts[which, "week"] = functools.partial(_week_of_year, level)
    return parts


def _week_of_year(dates: pd.DatetimeIndex) -> pd.Index:
    return pd.Index(dates.isocalendar()["week"].to_numpy(np.float64, na_value=np.nan))


def _group_by_pandas(
    container: PandasObject,
    by: Any,
    names: tuple[Any, ...],
    options: dict[str, Any],
    may_sort: bool,
) -> tuple[Groups, pd.Index]:
    """Let pandas group the row numbers, and know each group by its first."""
    columns = {name: container[name] for name in names if name in _columns(container)}
    for name, column in columns.items():
        if isinstance(column, pd.DataFrame):
            raise ValueError(f"Several columns are called {name!r}. Rename them to group by one.")
    row = "row number"
    while row in columns:
        row += "_"
    arrays = {name: column.array for name, column in columns.items()}
    frame = pd.DataFrame({**arrays, row: np.arange(len(container))}, index=container.index)
    grouped = frame.groupby(by, **options)[row]
    firsts = grouped.min()
    present = np.flatnonzero(firsts.notna())
    group_of_first = np.full(len(container) + 1, -1)
    group_of_first[firsts.to_numpy()[present].astype(np.int64)] = present
    # With unobserved groups, pandas may misplace what it transforms.
    seen = (
        grouped if options["observed"] else frame.groupby(by, **options | {"observed": True})[row]
    )
    codes = group_of_first[seen.transform("min").fillna(-1).to_numpy(np.int64)]
    groups = Groups.from_codes(codes, len(firsts))
    if seen is grouped and not may_sort:
        return groups, firsts.index
    # pandas may have sorted the rows by their key; shift(0) tells the order that it took.
    order = seen.shift(0).to_numpy()[groups.order].astype(np.int64)
    totals = np.diff(np.append(0, np.cumsum(order))[groups.bounds])
    if (groups.sizes != grouped.count()).any() or (totals != grouped.sum()).any():
        raise ValueError(
            "pandas gives no consistent groups for these keys. Make each key a column of plain "
            'values, as with .dt.to_period("M"), and group by those.'
        )
    return Groups(order, groups.bounds), firsts.index
