"""The one rule for attributes: what is read from the data, and what each kind of result carries.

=====================  ======================================================================
A statistic or a fit   Its own ``long_name``, and ``units`` where they follow from the data's
A filter               The data's attributes, less those that describe the values as stored
Detrended values       Less the valid range too, and if the mean is gone, the quantity's name
Anomalies              As detrended values without their mean. Standardized, they have no units
A derivative           Less those that say what the quantity is too, and with new ``units``
CF bounds variables    Are not data: statistics skip them, and filters pass them through
=====================  ======================================================================
"""

import copy
import re
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import xarray as xr

from nrstats_accessors.engine.filters import Output
from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.outputs.units import combine_units
from nrstats_accessors.layouts.typing import Container

Attrs: TypeAlias = Mapping[Hashable, Any]
Labelled = TypeVar("Labelled", bound=Container)

# The coordinate that gives each stacked variable's units, where one attribute cannot.
VARIABLE_UNITS = "variable_units"

_OF_THE_VALUES = {"actual_range", "flag_values", "flag_masks", "flag_meanings"}
# A reader masks whatever lies outside these. For packed data they are in the packed numbers.
_VALID_RANGE = {"valid_range", "valid_min", "valid_max"}
_OF_THE_RANGE = _VALID_RANGE | {"unpacked_valid_range"}
_OF_THE_LEVEL = _OF_THE_RANGE | {"standard_name", "long_name", "units_metadata", "add_offset"}
_OF_THE_QUANTITY = _OF_THE_LEVEL | {
    "units",
    "unit",
    "positive",
    "cell_methods",
    "ancillary_variables",
}
_ANOMALIES = {Output.ANOMALY: "anomaly", Output.STANDARDIZED: "standardized anomaly"}


def units_in(attrs: Attrs, name: Hashable) -> str | None:
    """A variable's units as text. A table's attribute may map its columns to theirs."""
    units = attrs.get("units")
    if isinstance(units, Mapping):
        units = units.get(name)
    if isinstance(units, bytes):
        return units.decode(errors="replace")
    if isinstance(units, Real):
        return f"{units:g}"
    return None if units is None or isinstance(units, list | tuple) else str(units)


def field_attrs(field: Field, units: Mapping[str, str | None]) -> dict[Hashable, Any]:
    own = combine_units(field.units, units)
    return {"long_name": field.long_name} | ({"units": own} if own else {})


def filtered_attrs(
    attrs: Attrs, encoding: Attrs, output: Output = Output.ESTIMATE
) -> dict[Hashable, Any]:
    packed = "scale_factor" in encoding or "add_offset" in encoding
    dropped = _OF_THE_VALUES | _VALID_RANGE if packed else _OF_THE_VALUES
    if output is not Output.ESTIMATE:
        dropped = dropped | (_OF_THE_RANGE if output is Output.DETRENDED else _OF_THE_LEVEL)
    if output is Output.STANDARDIZED:
        dropped = dropped | {"units", "unit"}
    kept = {name: value for name, value in attrs.items() if name not in dropped}
    if output in _ANOMALIES and (quantity := _quantity(attrs)):
        kept["long_name"] = f"{_ANOMALIES[output]} of {quantity}"
    return kept


def with_own_attrs(result: Labelled) -> Labelled:
    """A result whose nested attributes can be changed without changing those of its input."""
    owners: list[Any] = [result]
    if isinstance(result, xr.DataArray | xr.Dataset):
        result = cast(Labelled, result.copy(deep=False))
        variables = result.variables if isinstance(result, xr.Dataset) else result.coords.variables
        owners = [result, *variables.values()]
    for owner in owners:
        owner.attrs = _unshared(owner.attrs)
    return result


def _unshared(value: Any) -> Any:
    """Containers are copied. Other objects may be large, or may not allow it."""
    if isinstance(value, dict):
        copied = copy.copy(value)
        copied.update({name: _unshared(part) for name, part in value.items()})
        return copied
    if type(value) in (list, tuple):
        return type(value)(map(_unshared, value))
    return value.copy() if isinstance(value, set | np.ndarray) else value


def derivative_attrs(attrs: Attrs, order: int, units: object) -> dict[Hashable, Any]:
    kept = {name: value for name, value in attrs.items() if name not in _OF_THE_QUANTITY}
    if quantity := _quantity(attrs):
        kept["long_name"] = f"derivative{f' of order {order}' * (order > 1)} of {quantity}"
    return kept | ({"units": units} if units else {})


def _quantity(attrs: Attrs) -> object:
    return attrs.get("long_name", attrs.get("standard_name"))


def time_attrs(result: xr.DataArray | xr.Dataset, origin: object, unit: str) -> dict[str, str]:
    """How a fit measured time. On an array, xarray's plots would take "unit" for the values'."""
    return {"origin": str(origin), "unit" if isinstance(result, xr.Dataset) else "time_unit": unit}


def bounds_variables(dataset: xr.Dataset) -> set[Hashable]:
    """The edges of cells: those that a variable points to, or that are named as CF names them."""
    names: list[Any] = []
    for name, variable in dataset.variables.items():
        has_edges = variable.shape[-1:] in ((2,), (4,)) and variable.dims[-1] not in dataset.coords
        if has_edges and re.fullmatch(r".+_(bnds|bounds)|(bnds|bounds)_.+", str(name)):
            names.append(name)
        for notes in (variable.attrs, variable.encoding):
            names += [notes.get("bounds"), notes.get("climatology")]
    return {name for name in names if isinstance(name, str) and name in dataset.variables}


def filter_result_attrs(
    attrs: Attrs, y: Operand, field: Field, units: Mapping[str, str | None], output: Output
) -> dict[Hashable, Any]:
    encoding = getattr(y.source, "encoding", {}) if y.stacked is None else {}
    kept = filtered_attrs(attrs, encoding, output)
    order = -field.units.get("x", 0)
    if not order:
        has_units = y.quantity_units and y.units and output is not Output.STANDARDIZED
        return kept | ({"units": y.units} if has_units else {})
    own: object = combine_units(field.units, units)
    if isinstance(by_column := attrs.get("units"), Mapping):
        names = [y.name] if y.stacked is None else y.stacked
        derived = {n: combine_units(field.units, {**units, "y": units_in(attrs, n)}) for n in names}
        own = {name: text for name, text in {**by_column, **derived}.items() if text}
    return derivative_attrs(kept, order, own)
