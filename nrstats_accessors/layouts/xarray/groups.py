"""Turning xarray group keys into integer codes, once."""

import contextlib
import copy
import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.errors import suggestion
from nrstats_accessors.layouts.inputs.time import DATE_PARTS
from nrstats_accessors.layouts.inputs.values import (
    as_categories,
    is_lazy,
    plain_array,
    time_kind,
    unwrapped,
)
from nrstats_accessors.layouts.typing import XarrayObject
from nrstats_accessors.layouts.xarray.join import conform, index_along
from nrstats_accessors.options import check_result_size

# Where groups overlap, codes have this dimension too, with a place for each group of a position.
_MEMBERSHIP = "nr membership"


@dataclass(frozen=True)
class _Key:
    """A key's `values`, and the group that each gives: its place in `labels`, or -1."""

    values: xr.DataArray
    codes: xr.Variable
    labels: pd.Index
    grouper: Any = None


@dataclass(frozen=True)
class XarrayGrouping:
    """Each position's group, counted through every combination of the `keys`; -1 for none."""

    codes: xr.Variable
    keys: Mapping[Hashable, pd.Index]
    sources: Sequence[_Key]

    @classmethod
    def of(cls, sources: Sequence[_Key]) -> Self:
        check_result_size(math.prod(len(key.labels) for key in sources) * np.int64().itemsize)
        if sum(_MEMBERSHIP in key.codes.dims for key in sources) > 1:
            raise ValueError("Only one of the keys may have groups that overlap.")
        codes = xr.Variable((), 0)
        keys: dict[Hashable, pd.Index] = {}
        for key in sources:
            codes = (codes * len(key.labels) + key.codes).where((codes >= 0) & (key.codes >= 0), -1)
            numbered = (f"{key.labels.name}_{number}" for number in itertools.count(2))
            name = next(n for n in itertools.chain([key.labels.name], numbered) if n not in keys)
            keys[name] = key.labels.rename(name)
        return cls(codes, keys, sources)

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return tuple(dim for dim in self.codes.dims if dim != _MEMBERSHIP)

    @property
    def key_names(self) -> tuple[Hashable, ...]:
        return tuple(self.keys)

    @property
    def overlapping(self) -> bool:
        return _MEMBERSHIP in self.codes.dims

    @property
    def labels(self) -> pd.Index:
        indexes = list(self.keys.values())
        return indexes[0] if len(indexes) == 1 else pd.MultiIndex.from_product(indexes)

    def groups(self, row_sizes: Mapping[Hashable, int]) -> Groups:
        memberships = self.codes.sizes.get(_MEMBERSHIP, 1)
        sizes = {**row_sizes, _MEMBERSHIP: memberships}
        codes = self.codes.set_dims(sizes).transpose(*sizes).values.reshape(-1)
        groups = Groups.from_codes(codes, math.prod(map(len, self.keys.values())))
        assert groups.order is not None
        return Groups(groups.order // memberships, groups.bounds, self.overlapping)

    def leaves_out_all(self, container: XarrayObject) -> bool:
        return self.codes.size > 0 and self.codes.values.max() < 0

    def of_second(
        self, container: XarrayObject, second: xr.DataArray, row_sizes: Mapping[Hashable, int]
    ) -> Groups | None:
        """The rows of another sample in these same groups; None if its labels give no keys."""
        sources = []
        for key in self.sources:
            values = _key_for(key.values, container, second)
            if values is None:
                return None
            try:
                found = _by_grouper(values, key.grouper) if key.grouper else _by_value(values)
            except ValueError:  # No value falls in any of a grouper's bins.
                return None
            places = np.append(key.labels.get_indexer(found.labels), -1)
            sources.append(replace(key, codes=found.codes.copy(data=places[found.codes.values])))
        grouping = XarrayGrouping.of(sources)
        return grouping.groups(row_sizes) if set(grouping.dims) <= set(row_sizes) else None


def group_positions(
    container: XarrayObject, by: Any, groupers: Mapping[Any, Any], sort: bool, dropna: bool
) -> XarrayGrouping:
    if isinstance(by, Mapping):
        by, groupers = None, {**by, **groupers}
    listed = isinstance(by, list | tuple) and all(
        isinstance(key, xr.DataArray) or _is_name(container, key) for key in by
    )
    plain = list(by) if listed else [] if by is None else [by]
    keys = [_by_value(_key(container, key), sort, dropna) for key in plain]
    keys += [_by_grouper(_key(container, name), grouper) for name, grouper in groupers.items()]
    if not keys:
        raise TypeError("groupby needs a key: a name, a DataArray, or name=Grouper(...).")
    return XarrayGrouping.of(keys)


def _is_name(container: XarrayObject, key: Any) -> bool:
    if not isinstance(key, str):
        return False
    variables = container.variables if isinstance(container, xr.Dataset) else container.coords
    return key in variables or key in container.dims or key.partition(".")[0] in variables


def _key(container: XarrayObject, key: Any) -> xr.DataArray:
    if isinstance(key, str):
        try:
            key = container[key]
        except (AttributeError, KeyError):
            known = container.variables if isinstance(container, xr.Dataset) else container.coords
            raise KeyError(f"There is no {key!r} to group by. {suggestion(key, known)}") from None
    elif not isinstance(key, xr.DataArray):
        values = plain_array(key)
        fitting = [dim for dim, size in container.sizes.items() if values.shape == (size,)]
        if len(fitting) != 1:
            raise TypeError(
                "Pass the group key as a name or a DataArray, so that it has a dimension."
            )
        key = xr.DataArray(values, dims=fitting)
    if is_lazy(key.data):
        key = key.copy(data=unwrapped(key.data))
    if is_lazy(key.data):
        raise ValueError(f"The group key {key.name!r} is lazy. Load it first with .compute().")
    for dim in key.dims:
        if dim not in container.dims:
            raise ValueError(f"The group key has a dimension {dim!r}, which the data lack.")
    key = conform("the group key", key, {dim: index_along(container, dim) for dim in key.dims})
    for dim in key.dims:
        if key.sizes[dim] != container.sizes[dim]:
            raise ValueError(f"The group key and the data differ in length along {dim!r}.")
    return key


def _key_for(
    key: xr.DataArray, container: XarrayObject, second: xr.DataArray
) -> xr.DataArray | None:
    """What a key of the container becomes on another array: a coordinate, or a part of a date."""
    if key.name in second.coords and key.name in getattr(container, "data_vars", ()):
        return (
            second[key.name].compute()
            if key.variable.equals(container[key.name].variable)
            else None
        )
    dated = [name for name in second.coords if time_kind(second[name].data)]
    parts = dict.fromkeys([key.name, "season", *DATE_PARTS])
    names = [*second.coords, *(f"{name}.{part}" for name in dated for part in parts)]
    found = []
    for name in names:
        with contextlib.suppress(AttributeError, KeyError):
            ours = container[name].variable
            ours = ours.copy(data=unwrapped(ours.data)) if is_lazy(ours.data) else ours
            if not is_lazy(ours.data) and ours.equals(key.variable):
                found.append(second[name].compute())
    if found:
        return (
            found[0] if all(other.variable.equals(found[0].variable) for other in found) else None
        )
    indexes = [(index_along(container, dim), index_along(second, dim)) for dim in key.dims]
    if all(a is not None and b is not None and _covers(a, b) for a, b in indexes):
        return _key(second, key.assign_coords({dim: container[dim] for dim in key.dims}))
    return None


def _covers(labels: pd.Index, others: pd.Index) -> bool:
    """Whether these labels include the others, and not by chance, as row numbers would."""
    row_numbers = labels.equals(pd.RangeIndex(len(labels))) and not labels.equals(others)
    return not row_numbers and bool(others.isin(labels).all())


def _by_value(key: xr.DataArray, sort: bool = True, dropna: bool = False) -> _Key:
    codes, labels = as_categories(key.data)
    codes = codes.astype(np.int64)
    used = pd.unique(codes.reshape(-1))
    used = used[used >= 0]
    used = np.sort(used) if sort else used
    renumbered = np.full(len(labels) + 1, -1)
    renumbered[used] = np.arange(used.size)
    labels = labels[used]
    if not dropna and (codes < 0).any():
        renumbered[-1] = len(labels)
        labels = labels.insert(len(labels), np.nan)
    labels = labels.to_flat_index().rename("group" if key.name is None else key.name)
    return _Key(key, xr.Variable(key.dims, renumbered[codes]), labels)


def _by_grouper(key: xr.DataArray, grouper: Any) -> _Key:
    if not isinstance(grouper, xr.groupers.Grouper):
        raise TypeError(f"{key.name} must be given one of xarray's groupers, not {grouper!r}.")
    grouper = copy.deepcopy(grouper)  # It remembers what it has seen, such as its bins' edges.
    encoded = grouper.factorize(key)
    codes = encoded.codes
    if any(codes.sizes[dim] != size for dim, size in key.sizes.items()):
        codes = codes.reindex_like(key)  # Some groupers leave out the positions of partial groups.
    dims = [dim if dim in key.dims else _MEMBERSHIP for dim in codes.dims]
    numbers = codes.variable.fillna(-1).values.astype(np.int64)
    labels = encoded.full_index.rename(encoded.unique_coord.dims[0])
    if numbers.max(initial=-1) >= len(labels):
        raise ValueError(f"{grouper!r} gives more groups than labels.")
    return _Key(key, xr.Variable(dims, numbers), labels, grouper)
