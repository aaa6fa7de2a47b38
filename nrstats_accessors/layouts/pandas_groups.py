"""Turning pandas group keys into integer codes, once."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..stats.cuts import Groups
from .alignment import same_labels
from .text import nearest_column
from .values import array_of, is_categorical


@dataclass(frozen=True)
class PandasGrouping:
    """The rows of each group, the groups' `labels`, and the columns and levels used as keys."""

    groups: Groups
    labels: pd.Index
    key_names: tuple[Hashable, ...]


def group_rows(
    container: pd.Series | pd.DataFrame,
    by: Any,
    level: Any,
    sort: bool,
    dropna: bool,
    observed: bool,
) -> PandasGrouping:
    if by is None and level is None:
        raise TypeError("groupby needs by or level: the keys to group on.")
    keys = by if isinstance(by, list) and _lists_keys(container, by) else [by]
    names = _key_names(container, keys, level)
    key = _single_key(container, keys[0]) if len(keys) == 1 and level is None else None
    if key is not None and sort:
        values = array_of(key)
        direct = _group_directly(values, dropna, observed)
        if direct is not None:
            return PandasGrouping(direct[0], direct[1].rename(key.name), names)
    options = {"level": level, "sort": sort, "dropna": dropna, "observed": observed}
    return PandasGrouping(*_group_by_pandas(container, by, names, options), names)


def _columns(container: pd.Series | pd.DataFrame) -> pd.Index:
    return container.columns if isinstance(container, pd.DataFrame) else pd.Index([])


def _is_name(container: pd.Series | pd.DataFrame, key: Any) -> bool:
    return (
        pd.api.types.is_hashable(key)
        and key is not None
        and (key in _columns(container) or key in container.index.names)
    )


def _lists_keys(container: pd.Series | pd.DataFrame, by: list[Any]) -> bool:
    """A list as long as the rows, and not all names, is itself one key."""
    return len(by) != len(container) or all(
        _is_name(container, key) or not pd.api.types.is_scalar(key) for key in by
    )


def _key_names(container: pd.Series | pd.DataFrame, keys: list[Any], level: Any) -> tuple[Any, ...]:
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


def _single_key(container: pd.Series | pd.DataFrame, key: Any) -> pd.Series | None:
    if _is_name(container, key) and key not in container.index.names:
        key = container[key]
    elif isinstance(key, np.ndarray) and key.shape == (len(container),):
        key = pd.Series(key, container.index, copy=False)
    return key if isinstance(key, pd.Series) and same_labels(key.index, container.index) else None


def _group_directly(values: Any, dropna: bool, observed: bool) -> tuple[Groups, pd.Index] | None:
    """One sorted key. Categories and dense integers are their own codes."""
    if not len(values):
        return None
    if isinstance(values.dtype, np.dtype) and values.dtype.kind == "i":
        lowest, highest = int(values.min()), int(values.max())
        if highest - lowest < len(values):
            groups, used = _without_empty(Groups.from_codes(values, highest - lowest + 1, lowest))
            return groups, pd.Index((used + lowest).astype(values.dtype.type))
    if not dropna:
        return None
    if is_categorical(values):
        groups = Groups.from_codes(values.codes, len(values.categories))
        groups, used = _without_empty(groups) if observed else (groups, np.arange(groups.count))
        return groups, pd.CategoricalIndex(pd.Categorical.from_codes(used, dtype=values.dtype))
    if values.dtype == object or not getattr(values.dtype, "isnative", True):
        return None
    codes, labels = pd.factorize(values, sort=True)
    return Groups.from_codes(codes, len(labels)), pd.Index(labels)


def _without_empty(groups: Groups) -> tuple[Groups, np.ndarray]:
    used = np.flatnonzero(groups.sizes)
    return Groups(groups.order, np.append(groups.bounds[used], groups.bounds[-1])), used


def _group_by_pandas(
    container: pd.Series | pd.DataFrame, by: Any, names: tuple[Any, ...], options: dict[str, Any]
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
    group_of_first = np.full(len(container) + 1, -1)
    present = np.flatnonzero(firsts.notna())
    group_of_first[firsts.to_numpy()[present].astype(np.int64)] = present
    # With a Grouper(freq=...), pandas transforms in date order; shift(0) tells which that is.
    first_of_row = np.empty(len(container), np.int64)
    first_of_row[grouped.shift(0).to_numpy()] = grouped.transform("min").fillna(-1)
    return Groups.from_codes(group_of_first[first_of_row], len(firsts)), firsts.index
