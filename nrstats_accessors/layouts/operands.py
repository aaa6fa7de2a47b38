"""An argument's data once found, whatever the container, and ways to read it."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing
from ..kernels.runtime import Array
from .values import all_at_once, as_categories, as_numbers, is_categorical, is_lazy, time_kind

_GATE = np.array([np.nan, 0], np.float32)  # For a row outside a level, and for one inside.


@dataclass(slots=True)
class Operand:
    """The values that an argument stands for.

    `labels` is their pandas Index, the DataArray that they came from, or None if they pair
    by position. A stack of numeric columns has their names in `stacked`; its `values` are
    then a (column, row) array on pandas, and on xarray a list with a DataArray for each in
    `labels`. A `companion`, such as sigma, has the last say in choosing the dimension.
    """

    argument: str
    values: Any
    labels: Any = None
    name: Hashable = None
    units: str | None = None
    stacked: pd.Index | None = None
    companion: bool = False
    source: Any = None  # The Series or DataArray unread; of a pandas stack, the columns' places.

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

    def holding(self, values: Any, units: str | None = None) -> "Operand":
        """The same rows with other values."""
        return replace(self, values=values, units=units)

    def coded(self) -> "Operand":
        """Category codes as numbers, NaN where missing."""
        return self.holding(all_at_once(_codes, self.values)[0])


def rankable(*operands: Operand) -> list[Operand]:
    """Read ordered categories and times as numbers in the same order, on one common scale."""
    kinds = [_order_kind(operand) for operand in operands]
    if not any(kinds):
        return list(operands)
    if len(set(kinds)) > 1:
        raise TypeError(f"{' and '.join(map(str, operands))} cannot be ranked together.")
    if kinds[0] == "categories":
        return _ranked_categories(operands)
    if any(is_lazy(operand.values) for operand in operands):
        return [op.holding((op.values - _epoch(op)) / np.timedelta64(1, "s")) for op in operands]
    # Exact ranks, since float64 cannot tell neighbouring nanoseconds apart.
    flat = [
        pd.Series(op.values.reshape(-1) if op.values.ndim > 1 else op.values) for op in operands
    ]
    codes, _ = pd.factorize(pd.concat(flat), sort=True)
    parts = np.split(np.where(codes < 0, np.nan, codes), np.cumsum([len(f) for f in flat])[:-1])
    return [op.holding(p.reshape(op.values.shape)) for op, p in zip(operands, parts, strict=True)]


def split_in_two(between: Operand, groups: Sequence[Hashable] | None) -> list[Operand]:
    """For each of the two levels, a column that is NaN in every row of any other."""
    if groups is not None and (
        not pd.api.types.is_list_like(groups) or len(groups) != 2 or len(set(groups)) != 2
    ):
        raise ValueError(f"groups must name two different levels of between, not {groups!r}.")
    if is_lazy(between.values) and groups is not None:
        members = [between.values == level for level in groups]
        return [between.holding(np.where(member, *_GATE[::-1])) for member in members]
    described = replace(between, values=None, labels=None, source=None)
    gates = all_at_once(functools.partial(_gates, described, groups), *[between.values] * 2)
    return [between.holding(gate) for gate in gates]


def _codes(values: Any) -> list[Array]:
    codes, _ = as_categories(values)
    return [np.where(codes < 0, np.nan, codes)]


def _gates(between: Operand, groups: Sequence[Hashable] | None, values: Any, _: Any) -> list[Array]:
    codes, levels = as_categories(values)
    chosen = _two_codes(between.holding(values), codes, levels, groups)
    return [_GATE.take(codes == code) for code in chosen]


def _two_codes(
    between: Operand, codes: Array, levels: pd.Index, groups: Sequence[Hashable] | None
) -> list[int]:
    known = levels.tolist()
    if groups is not None:
        for level in groups:
            if level not in known:
                raise ValueError(
                    f"groups names {level!r}, but the levels of {between} are {listing(known)}."
                )
        return [known.index(level) for level in groups]
    present = list(range(len(known)))
    if len(known) > 2 and is_categorical(between.values):
        present = np.unique(codes[codes >= 0]).tolist()
    if len(present) != 2:
        mend = " Choose two with groups=(first, second)." if len(present) > 2 else ""
        raise ValueError(
            f"{between} must have two levels, but it has {len(present)}: "
            f"{listing(known[code] for code in present)}.{mend}"
        )
    return present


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


def _ranked_categories(operands: Sequence[Operand]) -> list[Operand]:
    if any(operand.values.dtype != operands[0].values.dtype for operand in operands):
        raise TypeError(f"{' and '.join(map(str, operands))} must have the same categories.")
    return [operand.coded() for operand in operands]


def _epoch(operand: Operand) -> Any:
    return np.zeros((), operand.values.dtype)[()]
