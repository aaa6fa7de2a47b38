"""A Dataset's numeric variables as one operand, and their results as one Dataset."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd
import xarray as xr

from ..errors import listing
from .layout import Roles
from .operands import Operand

VARIABLE, OTHER_VARIABLE = "variable", "variable2"


def stack_of(argument: str, arrays: list[xr.DataArray], values: list[Any]) -> Operand:
    units = {array.attrs.get("units") for array in arrays}
    names = pd.Index([array.name for array in arrays])
    return Operand(argument, values, arrays, None, units.pop() if len(units) == 1 else None, names)


def stack_in(samples: Iterable[Roles]) -> Operand | None:
    operands = (operand for sample in samples for operand in sample.values())
    return next((operand for operand in operands if operand.stacked is not None), None)


def stack_arrays(variables: list[tuple[xr.DataArray, Any]]) -> xr.DataArray:
    table = xr.Dataset({a.name: a.copy(deep=False, data=values) for a, values in variables})
    if VARIABLE in table.variables or VARIABLE in table.dims:
        raise ValueError(f"The result needs the name {VARIABLE!r}. Use .rename() to free it.")
    return table.to_dataarray(VARIABLE)


def variables_along(stack: Operand, dims: tuple[Hashable, ...]) -> list[tuple[xr.DataArray, Any]]:
    """Each variable that has all these dimensions, and its values as read."""
    pairs = zip(stack.labels, stack.values, strict=True)
    along = [
        (array, values) for array, values in pairs if array.ndim and set(dims) <= set(array.dims)
    ]
    if not along:
        raise ValueError(f"No numeric variable has the dimensions {listing(dims)}. Pass dim=.")
    return along


def stack_tables(tables: dict[Hashable, xr.Dataset]) -> xr.Dataset:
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
    return stacked
