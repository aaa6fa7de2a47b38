"""Putting ``.nr`` on pandas' and xarray's containers."""

from typing import Any

import pandas as pd
import xarray as xr

from nrstats_accessors.accessors.accessor import Accessor


class _UncachedAccessor:
    """The libraries' own descriptors store the accessor on the object.

    xarray then pickles it with the user's data, which would not open without this package.
    """

    def __get__(self, container: Any, owner: type | None = None) -> Accessor | type[Accessor]:
        return Accessor if container is None else Accessor(container)


def register() -> None:
    for container, register_accessor in (
        (pd.Series, pd.api.extensions.register_series_accessor),
        (pd.DataFrame, pd.api.extensions.register_dataframe_accessor),
        (xr.DataArray, xr.register_dataarray_accessor),
        (xr.Dataset, xr.register_dataset_accessor),
    ):
        register_accessor("nr")(Accessor)  # It warns if the name is taken.
        container.nr = _UncachedAccessor()  # type: ignore[union-attr]
