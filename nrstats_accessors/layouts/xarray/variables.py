"""A Dataset's numeric variables as one operand, and their results as one Dataset."""

from collections.abc import Hashable, Iterable
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from nrstats_accessors.errors import listing
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.quantities import split_quantity
from nrstats_accessors.layouts.layout import Roles
from nrstats_accessors.layouts.outputs.attributes import VARIABLE_UNITS, units_in

VARIABLE, OTHER_VARIABLE = "variable", "variable2"

Stacked = TypeVar("Stacked", xr.DataArray, xr.Dataset)


def stack_of(argument: str, columns: list[Operand]) -> Operand:
    units = {column.units for column in columns if column.labels.ndim}  # Not a grid mapping's.
    return Operand(
        argument,
        [column.values for column in columns],
        [column.labels for column in columns],
        units=units.pop() if len(units) == 1 else None,
        stacked=pd.Index([column.name for column in columns]),
        quantity_units=frozenset().union(*(column.quantity_units for column in columns)),
    )


def stack_in(samples: Iterable[Roles]) -> Operand | None:
    operands = (operand for sample in samples for operand in sample.values())
    return next((operand for operand in operands if operand.stacked is not None), None)


def part_for(variable: Hashable, setting: Any, argument: str) -> Any:
    """One variable's share of a setting, which may hold those of several."""
    if isinstance(setting, xr.Dataset):
        parts = setting
    elif isinstance(setting, xr.DataArray) and VARIABLE in setting.dims:
        parts = setting.to_dataset(VARIABLE)
    else:
        return setting
    if variable not in parts:
        raise ValueError(f"{argument} has no value for {variable!r}, only {listing(parts)}.")
    return parts[variable]


def stack_arrays(stack: Operand, dims: tuple[Hashable, ...]) -> xr.DataArray:
    variables = variables_along(stack, dims)
    table = xr.Dataset({a.name: a.copy(deep=False, data=values) for a, values in variables})
    if VARIABLE in table.variables or VARIABLE in table.dims:
        raise ValueError(f"The result needs the name {VARIABLE!r}. Use .rename() to free it.")
    return _with_units(table.to_dataarray(VARIABLE), [a for a, _ in variables], stack.units)


def variables_along(stack: Operand, dims: tuple[Hashable, ...]) -> list[tuple[xr.DataArray, Any]]:
    """Each variable that has all these dimensions, and its values as read."""
    pairs = zip(stack.labels, stack.values, strict=True)
    along = [
        (array, values) for array, values in pairs if array.ndim and set(dims) <= set(array.dims)
    ]
    if not along:
        raise ValueError(f"No numeric variable has the dimensions {listing(dims)}. Pass dim=.")
    return along


def stack_tables(tables: dict[Hashable, xr.Dataset], stack: Operand) -> xr.Dataset:
    """Stack each variable's result, keeping only the attributes on which all agree."""
    stacked = xr.concat(
        tables.values(),
        xr.DataArray(list(tables), dims=VARIABLE, name=VARIABLE),
        data_vars="all",
        coords="minimal",
        compat="override",
        join="outer",
    )
    for name, variable in stacked.data_vars.items():
        if len({table[name].attrs.get("units") for table in tables.values()}) > 1:
            variable.attrs = {k: v for k, v in variable.attrs.items() if k != "units"}
    return _with_units(
        stacked, [array for array in stack.labels if array.name in tables], stack.units
    )


def _with_units(stacked: Stacked, arrays: list[xr.DataArray], common: str | None) -> Stacked:
    """Where the variables' units differ, no attribute can give them, so a coordinate does."""
    units = [split_quantity(a.data)[1] or units_in(a.attrs, a.name) or "" for a in arrays]
    if common or not any(units):
        return stacked
    return stacked.assign_coords({VARIABLE_UNITS: (VARIABLE, units)})
