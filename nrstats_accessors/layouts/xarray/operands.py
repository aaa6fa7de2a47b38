"""DataArrays, their labels and their dates as operands."""

from collections.abc import Hashable
from dataclasses import replace

import xarray as xr

from nrstats_accessors.layouts.guesses.order import Clock, clock_of_x, level_of_time
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import holds_dates, is_lazy, unwrapped
from nrstats_accessors.layouts.outputs.attributes import units_in
from nrstats_accessors.layouts.typing import XarrayObject
from nrstats_accessors.layouts.xarray.dims import Dims
from nrstats_accessors.layouts.xarray.join import index_along, indexed_coordinate


def operand_of(array: xr.DataArray, argument: str) -> Operand:
    units = units_in(array.attrs, array.name)
    return Operand(argument, array.data, array, array.name, units, source=array)


def variable_of(operand: Operand, name: Hashable) -> Operand:
    """One variable of a stack; any other operand as it is."""
    if operand.stacked is None:
        return operand
    place = operand.stacked.get_loc(name)
    return replace(
        operand_of(operand.labels[place], operand.argument), values=operand.values[place]
    )


def labels_along(array: XarrayObject, dim: Hashable) -> Operand | None:
    """A dimension's labels or, if it is stacked, the level that may be its time."""
    index = index_along(array, dim)
    is_stacked = index is not None and index.nlevels > 1
    names = index.names if index is not None and is_stacked else [indexed_coordinate(array, dim)]
    levels = [array[name].reset_coords(drop=True) for name in names if name in array.coords]
    return level_of_time([operand_of(level, "dim") for level in levels])


def dates_along(container: XarrayObject, dims: Dims) -> list[Operand]:
    """The coordinates in memory that give a date to each place along one dimension."""
    found = [
        array.copy(deep=False, data=unwrapped(array.data))
        for name, array in container.coords.items()
        if array.ndim == 1 and array.dims == dims and name not in dims
    ]
    return [
        operand_of(array, "dates")
        for array in found
        if not is_lazy(array.data) and _may_hold_times(array)
    ]


def _may_hold_times(array: xr.DataArray) -> bool:
    if array.dtype.kind in "fiu":
        return clock_of_x(array.name, has_time_type=False) is Clock.TIME
    return holds_dates(array.data)
