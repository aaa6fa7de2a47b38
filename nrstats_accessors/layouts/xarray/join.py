"""Bringing DataArrays onto shared labels, and their values into a batch's axis order."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.inputs.alignment import locate, same_labels
from nrstats_accessors.layouts.inputs.values import is_lazy
from nrstats_accessors.layouts.typing import XarrayObject

# Each array beside the words that name it in a message.
Described = Sequence[tuple[str, xr.DataArray]]


def indexed_coordinate(labelled: XarrayObject | xr.Coordinates, dim: Hashable) -> Hashable:
    """The coordinate that aligns a dimension: its own, or the one that ``set_xindex`` indexed."""
    indexes = labelled.xindexes
    if dim in indexes:
        return dim
    return next((name for name in indexes if indexes.variables[name].dims == (dim,)), dim)


def index_along(labelled: XarrayObject | xr.Coordinates, dim: Hashable) -> pd.Index | None:
    """A dimension's labels. `.indexes` would raise if any coordinate's index were not pandas'."""
    index = labelled.xindexes.get(indexed_coordinate(labelled, dim))
    try:
        return None if index is None else index.to_pandas_index()
    except TypeError:
        return None


def common_labels(
    arrays: Described, dim: Hashable, keep_first: bool, remarks: list[str]
) -> pd.Index | None:
    """The first array's labels along a dimension: all, or those that the others have too."""
    labels = None
    for what, array in arrays:
        own = index_along(array, dim) if dim in array.dims else None
        if labels is None:
            labels = own
        elif own is not None and not keep_first and not same_labels(own, labels):
            labels = labels[locate(own, labels, f"{what} along {dim!r}", remarks) >= 0]
    return labels


def conform(
    what: str,
    array: xr.DataArray,
    labels: Mapping[Hashable, pd.Index | None],
    remarks: list[str] | None = None,
) -> xr.DataArray:
    """Put an array on the given labels, with NaN at those that it lacks."""
    for dim, wanted in labels.items():
        own = index_along(array, dim) if dim in array.dims else None
        if wanted is None or own is None or same_labels(own, wanted):
            continue
        places = locate(own, wanted, f"{what} along {dim!r}", remarks)
        array = array.isel({dim: np.maximum(places, 0)})
        if (places < 0).any():
            indexed = indexed_coordinate(array, dim)
            along = [name for name, coord in array.coords.items() if dim in coord.dims]
            array = array.drop_vars(along).where(xr.Variable([dim], places >= 0))
            array = array.assign_coords(
                xr.Coordinates.from_pandas_multiindex(wanted, dim)
                if isinstance(wanted, pd.MultiIndex)
                else {indexed: ([dim], wanted)}
            )
            if indexed not in array.xindexes:
                array = array.set_xindex([indexed])
    return array


def common_sizes(arrays: Described, dims: Iterable[Hashable]) -> dict[Hashable, int]:
    sizes: dict[Hashable, int] = {}
    for dim in dims:
        for what, array in arrays:
            if dim in array.dims and sizes.setdefault(dim, array.sizes[dim]) != array.sizes[dim]:
                raise ValueError(
                    f"{what} has length {array.sizes[dim]} along {dim!r}, but the data that it "
                    f"pairs with have length {sizes[dim]}."
                )
    return sizes


def rows_last(
    array: xr.DataArray, lanes: Iterable[Hashable], rows: Mapping[Hashable, int]
) -> Array:
    """View the values with an axis for each lane dimension, and one for all the rows."""
    dims = (*lanes, *rows)
    values = array.variable.transpose(*(dim for dim in dims if dim in array.dims)).data
    values = values[tuple(slice(None) if dim in array.dims else None for dim in dims)]
    lane_shape = values.shape[: len(dims) - len(rows)]
    if values.shape[len(lane_shape) :] != tuple(rows.values()):
        values = np.broadcast_to(values, (*lane_shape, *rows.values()))
    if len(rows) == 1:
        return values
    return values.reshape((*lane_shape, int(np.prod(list(rows.values())))))


def merged_coords(arrays: Iterable[xr.DataArray]) -> xr.Dataset:
    """Every array's coordinates. The first to have one wins, but disputed scalars go."""
    first, *others = sorted(arrays, key=lambda array: -array.ndim)
    coords = first.coords.to_dataset()
    disputed = set()
    for array in others:
        new = array.coords.to_dataset()
        known = [name for name in new.variables if name in coords.variables or name in coords.dims]
        for name in known:
            if name in coords.variables and coords[name].ndim == new[name].ndim == 0:
                ours, theirs = coords.variables[name], new.variables[name]
                if is_lazy(ours.data) or is_lazy(theirs.data) or not ours.equals(theirs):
                    disputed.add(name)
        if len(known) < len(new.variables):
            coords = coords.assign_coords(new.drop_vars(known).coords)
    return coords.drop_vars(disputed) if disputed else coords
