"""Putting ``.nr`` on pandas' and xarray's containers, and on pandas' groupby objects."""

import functools
from typing import Any

import pandas as pd
import xarray as xr

from nrstats_accessors.loading import load


class _UncachedAccessor:
    """The libraries' own descriptors store the accessor on the object.

    xarray then pickles it with the user's data, which would not open without this package.
    """

    def __get__(self, container: Any, owner: type | None = None) -> Any:
        return _accessor_class() if container is None else _accessor_class()(container)


class _GroupByAccessor:
    """pandas has no way to register an accessor on its groupby objects."""

    def __get__(self, groupby: Any, owner: type | None = None) -> Any:
        if groupby is None:
            return self
        if "nr" in (groupby.obj.columns if groupby.obj.ndim > 1 else ()):
            return groupby["nr"]  # As it is without this package.
        return load("accessors.accessor").in_groups_of(groupby)


@functools.cache
def _accessor_class() -> type:
    """Nearly all of the package is imported with it."""
    return load("accessors.accessor").Accessor


def register() -> None:
    pd.api.typing.DataFrameGroupBy.nr = pd.api.typing.SeriesGroupBy.nr = _GroupByAccessor()
    for container, register_accessor in (
        (pd.Series, pd.api.extensions.register_series_accessor),
        (pd.DataFrame, pd.api.extensions.register_dataframe_accessor),
        (xr.DataArray, xr.register_dataarray_accessor),
        (xr.Dataset, xr.register_dataset_accessor),
    ):
        register_accessor("nr")(_UncachedAccessor)  # It warns if the name is taken.
        container.nr = _UncachedAccessor()  # type: ignore[union-attr]
