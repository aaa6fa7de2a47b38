"""Arrays that carry their own units, as pint's and astropy's do. Nothing is converted silently."""

from typing import Any

import pandas as pd
import xarray as xr

from nrstats_accessors.layouts.typing import Values


def split_quantity(values: Values) -> tuple[Values, str | None]:
    """The bare numbers and their units; anything else as it is, with None."""
    library = type(values).__module__.partition(".")[0]
    if library == "pint_pandas":
        return split_quantity(values.quantity)
    if library == "pint" and hasattr(values, "magnitude"):
        return values.magnitude, str(values.units)
    if library == "astropy" and getattr(values, "unit", None) is not None:
        return values.value, str(values.unit)
    return values, None


def is_quantity(values: Values) -> bool:
    return split_quantity(values)[1] is not None


def in_units(given: Any, units: str | None, argument: str) -> Any:
    """A user's value without its units, which must be these if both are known."""
    inside = given.data if isinstance(given, xr.DataArray) else given
    values, own = split_quantity(inside.array if isinstance(inside, pd.Series) else inside)
    if own is None:
        return given
    if units is not None and own != units:
        raise different_units(argument, own, "the fit's", units)
    if isinstance(given, pd.Series):
        return pd.Series(values, given.index, name=given.name)
    return given.copy(data=values) if isinstance(given, xr.DataArray) else values


def different_units(what: str, units: str, other: str, other_units: str) -> TypeError:
    return TypeError(
        f"{what} is in {units}, but {other} is in {other_units}. Convert it first, as with "
        f".to({other_units!r}) or .pint.to({other_units!r})."
    )
