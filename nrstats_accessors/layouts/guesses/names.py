"""What an argument stands for: a variable or a dimension, names or data, our data or others."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.typing import Container, Variable, XarrayObject
from nrstats_accessors.layouts.xarray.join import index_along


def names_dims(given: Variable, container: XarrayObject) -> bool:
    names = given if isinstance(given, list | tuple) else [given]
    return given is ... or (
        bool(names) and all(isinstance(name, str) and name in container.dims for name in names)
    )


def is_dim_by_position(first: Variable, second: Variable, container: XarrayObject) -> bool:
    """``a.nr.pearson(b, "time")`` is a against b, as in ``xr.corr``: or else a would be unused.

    A Dataset's own variables can be set against time, and so can what may be made from them.
    """
    if first is None or not names_dims(second, container) or names_dims(first, container):
        return False
    if isinstance(container, xr.Dataset) and isinstance(first, xr.DataArray):
        return first.name is not None and first.name not in container.variables
    return not stands_for_own_data(first, container)


def stands_for_own_data(given: Variable, container: XarrayObject) -> bool:
    if isinstance(given, xr.Dataset):
        return False
    if isinstance(given, xr.DataArray):
        return _is_from(container, given)
    if isinstance(container, xr.DataArray):
        return isinstance(given, str) and given == container.name
    return isinstance(given, str) or (isinstance(given, list) and isinstance(given[0], str))


def on_dim_taken_as_variable(first: Variable, second: Variable, table: xr.Dataset) -> str | None:
    """An array that may or may not be made from the Dataset was set against a dimension."""
    if not isinstance(first, xr.DataArray) or not names_dims(second, table):
        return None
    if first.name in table.variables and _are_one_array(first.data, table[first.name].data):
        return None
    if first.name in table.coords:
        return None
    return (
        f"The array was set against {second!r}, and the Dataset's own data were not used. To set "
        f"them against it, pass dim={second!r}; otherwise call this on the array's own .nr."
    )


def lists_labels(given: Any, columns: pd.Index) -> bool:
    return all(pd.api.types.is_hashable(name) and name in columns for name in given)


def on_list_taken_as_data(given: Variable, argument: str, columns: pd.Index) -> str | None:
    """A list of numbers is data wherever it could be, but these are the columns' labels too."""
    if not isinstance(given, list | range) or not 1 < len(given) <= len(columns):
        return None
    if not lists_labels(given, columns) or len(set(given)) < len(given):
        return None
    return (
        f"The list given as {argument} was taken as data, but it also names columns. For the "
        "columns, select them first, as in df[names].nr; for data, pass np.array(values)."
    )


def on_unused_data(container: Container, operands: Collection[Operand]) -> str | None:
    """Arguments took the place of all the object's own data."""
    if any(op.source is container or op.stacked is not None for op in operands):
        return None
    if any(_holds(container, operand) for operand in operands):
        return None
    start = f"The {type(container).__name__}'s own data were not used, only the arguments."
    if operands and all(operand.argument == "column" for operand in operands):
        return f"{start} If they are expected counts or bins, pass them as expected= or bins=."
    if isinstance(container, pd.DataFrame | xr.Dataset):
        return f"{start} Name the columns to use, or pass the other variable by keyword."
    dim = " Give a dimension as dim=." if isinstance(container, xr.DataArray) else ""
    return f"{start} To use them, pass only the other variable, as in a.nr.pearson(b).{dim}"


def _holds(container: Container, operand: Operand) -> bool:
    source = operand.source
    if isinstance(container, xr.DataArray | xr.Dataset):
        if source is not None:
            return _is_from(container, source)
        arrays = container.data_vars.values() if isinstance(container, xr.Dataset) else [container]
        return any(_are_one_array(operand.values, array.data) for array in arrays)
    if isinstance(container, pd.Series):
        if source is not None:
            return source.equals(container)
        return _are_one_array(operand.values, container.values)
    if operand.labels is None:
        return any(_are_one_array(operand.values, column.values) for _, column in container.items())
    # Arithmetic on a table's columns keeps its very index.
    return operand.labels.is_(container.index) or _is_part_of(container, source)


def _is_from(container: XarrayObject, array: xr.DataArray) -> bool:
    if isinstance(container, xr.DataArray):
        return _are_one_array(array.data, container.data)
    if array.name in container.coords or array.name in container.dims:
        return True
    if array.name in container.data_vars and array.shape != container[array.name].shape:
        return True  # Some of a variable's values.
    # Arithmetic on a Dataset's variables keeps its very indexes.
    indexes = ((index_along(array, dim), index_along(container, dim)) for dim in array.dims)
    is_alike = all(
        ours is None or (theirs is not None and theirs.is_(ours)) for theirs, ours in indexes
    )
    return is_alike and (array.name is None or array.name in container.data_vars)


def _is_part_of(table: pd.DataFrame, series: pd.Series | None) -> bool:
    """Whether these are some of the rows of a column."""
    if series is None or series.name not in table.columns:
        return False
    column = table[series.name]
    if column.ndim > 1 or series.index.nlevels != column.index.nlevels:
        return False
    return bool(series.index.isin(column.index).all() and series.isin(column).all())


def _are_one_array(first: Any, second: Any) -> bool:
    """Two slices of one grid may interleave, but they start at different places."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first.size == second.size and first.ctypes.data == second.ctypes.data
    return first is second
