"""An argument's data once found, whatever the container, and ways to read it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.inputs.quantities import different_units, is_quantity, split_quantity
from nrstats_accessors.layouts.inputs.values import (
    all_at_once,
    as_categories,
    as_numbers,
    exceeds_float,
    is_categorical,
    is_lazy,
    plain_array,
    time_kind,
)
from nrstats_accessors.layouts.outputs.units import clearly_differ
from nrstats_accessors.layouts.typing import Values


@dataclass(slots=True)
class Operand:
    """The values that an argument stands for.

    `labels` is their pandas Index, the DataArray that they came from, or None if they pair
    by position. A stack of numeric columns has their names in `stacked`; its `values` are
    then a (column, row) array on pandas, and on xarray a list with a DataArray for each in
    `labels`. An `auxiliary`, such as sigma, has the last say in choosing the dimension,
    unless it merely broadcasts, as weights do.
    """

    argument: str
    values: Values
    labels: Any = None
    name: Hashable = None
    units: str | None = None
    stacked: pd.Index | None = None
    auxiliary: bool = False
    implies_dims: bool = True
    source: Any = None  # The Series or DataArray unread; of a pandas stack, the columns' places.
    quantity_units: frozenset[str] = frozenset()  # Those that the values themselves carried.
    table: Any = None  # Another table that the values came from.
    meets_namesakes: bool = False  # Of a stack: each column meets only that of its name in another.
    levels: pd.Index | None = None  # The labels that these values number from 0.

    def __post_init__(self) -> None:
        if type(self.values) is not np.ndarray:
            values, units = split_quantity(self.values)
            if units is not None:
                self.values = plain_array(values)
                self.units, self.quantity_units = units, frozenset([units])

    @classmethod
    def of_plain(cls, argument: str, given: Values) -> "Operand":
        """A list, an array or a quantity, which pairs by position."""
        return cls(argument, given if is_quantity(given) else plain_array(given))

    def __str__(self) -> str:
        return self.argument if self.name is None else f"{self.name!r} ({self.argument})"

    @property
    def arrays(self) -> list[Any]:
        return self.values if isinstance(self.values, list) else [self.values]

    def numbers(self) -> Array:
        values = self.values
        if type(values) is np.ndarray and values.dtype.kind == "f":
            return values
        return as_numbers(values, str(self))

    def with_values(self, values: Values, units: str | None = None) -> "Operand":
        """The same rows with other values."""
        return replace(self, values=values, units=units)

    def coded(self) -> "Operand":
        """Category codes as numbers, NaN where missing."""
        return self.with_values(all_at_once(_codes, self.values)[0])


def require_same_units(
    first: Operand, second: Operand | None, remarks: list[str] | None = None
) -> None:
    """Refuse quantities whose bare numbers cannot be compared; remark on such attributes."""
    if second is None:
        return
    for ours in first.quantity_units:
        for theirs in second.quantity_units - {ours}:
            raise different_units(str(second), theirs, str(first), ours)
    if (
        remarks is not None
        and first.units
        and second.units
        and clearly_differ(first.units, second.units)
    ):
        remarks.append(
            f"{first} is in {first.units}, but {second} is in {second.units}, and nothing was "
            "converted."
        )


def rankable(*operands: Operand) -> list[Operand]:
    """Read ordered categories and times as numbers in the same order, on one common scale."""
    kinds = [_order_kind(operand) for operand in operands]
    if not any(kinds):
        whole = all(op.stacked is None and op.values.dtype.kind in "iu" for op in operands)
        exact = whole and any(exceeds_float(operand.values) for operand in operands)
        return _exact_ranks(operands) if exact else list(operands)
    if len(set(kinds)) > 1:
        raise TypeError(f"{' and '.join(map(str, operands))} cannot be ranked together.")
    if kinds[0] == "categories":
        return _ranked_categories(operands)
    if any(is_lazy(operand.values) for operand in operands):
        return [
            op.with_values((op.values - _epoch(op)) / np.timedelta64(1, "s")) for op in operands
        ]
    return _exact_ranks(operands)


def _codes(values: Values) -> list[Array]:
    codes, _ = as_categories(values)
    return [np.where(codes < 0, np.nan, codes)]


def _order_kind(operand: Operand) -> str | None:
    if operand.stacked is not None or operand.values.dtype.kind == "f":
        return None
    if is_categorical(operand.values):
        if operand.values.ordered:
            return "categories"
        if not pd.api.types.is_numeric_dtype(operand.values.categories):
            raise TypeError(
                f"{operand} has categories with no order, so it cannot be ranked. "
                "Give them one with .cat.reorder_categories([...], ordered=True)."
            )
    return time_kind(operand.values)


def _exact_ranks(operands: Sequence[Operand]) -> list[Operand]:
    """float64 cannot tell neighbouring nanoseconds or large integers apart."""
    if any(is_lazy(operand.values) for operand in operands):
        return list(operands)
    flat = [
        pd.Series(op.values.reshape(-1) if op.values.ndim > 1 else op.values) for op in operands
    ]
    codes, _ = pd.factorize(pd.concat(flat), sort=True)
    parts = np.split(np.where(codes < 0, np.nan, codes), np.cumsum([len(f) for f in flat])[:-1])
    return [
        op.with_values(p.reshape(op.values.shape)) for op, p in zip(operands, parts, strict=True)
    ]


def _ranked_categories(operands: Sequence[Operand]) -> list[Operand]:
    if any(operand.values.dtype != operands[0].values.dtype for operand in operands):
        raise TypeError(f"{' and '.join(map(str, operands))} must have the same categories.")
    return [operand.coded() for operand in operands]


def _epoch(operand: Operand) -> Any:
    return np.zeros((), operand.values.dtype)[()]
