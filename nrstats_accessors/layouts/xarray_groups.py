"""Turning xarray group keys into integer codes, once."""

import copy
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import suggestion
from ..stats.cuts import Groups
from .alignment import locate, same_labels
from .values import as_categories, is_lazy, plain_array

Container = xr.DataArray | xr.Dataset


@dataclass(frozen=True)
class XarrayGrouping:
    """Each position's group, counted through every combination of the `keys`; -1 for none."""

    codes: xr.Variable
    keys: Mapping[Hashable, pd.Index]

    @property
    def labels(self) -> pd.Index:
        indexes = list(self.keys.values())
        return indexes[0] if len(indexes) == 1 else pd.MultiIndex.from_product(indexes)

    def groups(self, row_sizes: Mapping[Hashable, int]) -> Groups:
        codes = self.codes.set_dims(row_sizes).transpose(*row_sizes).values.reshape(-1)
        return Groups.from_codes(codes, math.prod(map(len, self.keys.values())))


def group_positions(
    container: Container, by: Any, groupers: Mapping[Any, Any], sort: bool, dropna: bool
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
    codes = xr.Variable((), 0)
    for key_codes, labels in keys:
        codes = (codes * len(labels) + key_codes).where((codes >= 0) & (key_codes >= 0), -1)
    return XarrayGrouping(codes, {labels.name: labels for _, labels in keys})


def _is_name(container: Container, key: Any) -> bool:
    if not isinstance(key, str):
        return False
    variables = container.variables if isinstance(container, xr.Dataset) else container.coords
    return key in variables or key in container.dims or key.partition(".")[0] in variables


def _key(container: Container, key: Any) -> xr.DataArray:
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
        raise ValueError(f"The group key {key.name!r} is lazy. Load it first with .compute().")
    for dim in key.dims:
        if dim not in container.dims:
            raise ValueError(f"The group key has a dimension {dim!r}, which the data lack.")
        if dim in key.indexes and dim in container.indexes:
            wanted = container.indexes[dim]
            if not same_labels(key.indexes[dim], wanted):
                places = locate(key.indexes[dim], wanted, "the group key")
                key = key.isel({dim: places}) if (places >= 0).all() else key.reindex({dim: wanted})
        elif key.sizes[dim] != container.sizes[dim]:
            raise ValueError(f"The group key and the data differ in length along {dim!r}.")
    return key


def _by_value(key: xr.DataArray, sort: bool, dropna: bool) -> tuple[xr.Variable, pd.Index]:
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
    name = "group" if key.name is None else key.name
    return xr.Variable(key.dims, renumbered[codes]), labels.rename(name)


def _by_grouper(key: xr.DataArray, grouper: Any) -> tuple[xr.Variable, pd.Index]:
    if not isinstance(grouper, xr.groupers.Grouper):
        raise TypeError(f"{key.name} must be given one of xarray's groupers, not {grouper!r}.")
    encoded = copy.deepcopy(grouper).factorize(key)  # A grouper remembers what it has seen.
    codes = encoded.codes
    if codes.shape != key.shape:  # Some groupers leave out the positions of partial groups.
        codes = codes.reindex_like(key)
    name = encoded.unique_coord.dims[0]
    return codes.variable.fillna(-1).astype(np.int64), encoded.full_index.rename(name)
