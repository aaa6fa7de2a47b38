"""What the values stand for: a sample or the arms of one, counts or raw rows."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import holds_numbers, is_lazy
from nrstats_accessors.layouts.typing import Container

_CODES_OF_ARMS = ({0, 1}, {1, 2}, {-1, 1})
_FEWEST_IN_ARM = 2
_LITTLE_BEYOND = 2  # Whole numbers this near to the codes may be on the same scale.
_GLANCE = 32  # The first few values rule out most samples, and spare a pass over them.

_FEWEST_RAW_ROWS = 12
_MOST_CATEGORIES = 50
_LARGEST_CODE = 10
_NAMES_OF_COUNTS = {"n", "count", "counts", "freq", "frequency"}
# The highest of many counts is rare, and the highest of a few codes is not.
_LEAST_SHARE_OF_TOP_CODE, _FEWEST_OF_TOP_CODE = 0.05, 4


def on_arm_taken_as_sample(first: Operand, second: Operand) -> str | None:
    """One sample holds just the codes of two arms, and the other mostly other values."""
    for values, arm in ((first, second), (second, first)):
        codes = _codes_of_arms(arm)
        if codes and _has_rows_of(values, arm) and _is_on_another_scale(values, codes):
            name = "" if arm.name is None else f"={arm.name!r}"
            return (
                f"{arm} holds only {min(codes):g} and {max(codes):g}, but was taken as a sample. "
                f"To compare the rows of its two arms, pass it as between{name}."
            )
    return None


def on_rows_taken_as_table(counts: Operand, method: str) -> str | None:
    """A table of counts whose cells look like the codes of one observation in each row."""
    if counts.stacked is None or not isinstance(counts.labels, pd.Index):
        return None
    columns, rows = counts.values.shape
    if counts.stacked.name is not None or rows <= columns:  # A cross-table names its columns.
        return None
    numbered = _are_row_numbers(counts.labels) or rows >= _MOST_CATEGORIES
    if not _look_like_codes(counts.values, rows, numbered):
        return None
    names = ", ".join(map(repr, counts.stacked[:2]))
    return (
        f"The {rows:,} rows were taken as a table of counts, but they look like observations. "
        f"If they are, call {method}({names}); if not, name the table's columns with "
        ".rename_axis(columns=...)."
    )


def on_rows_taken_as_bins(counts: Operand) -> str | None:
    """Counts in bins that look like the code of each observation."""
    labels = counts.labels
    if isinstance(labels, xr.DataArray) and labels.ndim == 1 and not is_lazy(counts.values):
        is_unnamed = labels.dims[0] in ("index", "dim_0") or labels.dims[0] not in labels.coords
        labels = pd.RangeIndex(labels.size) if is_unnamed else None
    if not isinstance(labels, pd.Index) or labels.names != [None]:
        return None
    if not holds_numbers(counts.values):
        return None
    if not _look_like_codes(counts.numbers(), len(labels), _are_row_numbers(labels)):
        return None
    return (
        f"The {len(counts.labels):,} rows were taken as counts in bins, but they look "
        "like observations. If they are, count them with .value_counts() first; if not, name the "
        "index."
    )


def on_counts_taken_as_rows(table: Container, x: Operand, y: Operand) -> str | None:
    """A long table of counts has each combination equally often, and the counts beside them."""
    if not isinstance(table, pd.DataFrame):
        return None
    names = [name for name in table.columns if str(name).lower() in _NAMES_OF_COUNTS]
    if not names or names[0] in (x.name, y.name) or not {x.name, y.name} <= {*table.columns}:
        return None
    counts = table[names[0]].to_numpy()
    if counts.dtype.kind == "f" and (counts % 1 > 0).any():  # Such as N for nitrogen.
        return None
    if table.value_counts([x.name, y.name]).nunique() > 1:
        return None
    return (
        f"Each row was counted once, and {names[0]!r} was not used. If it holds the counts, call "
        f"df.groupby([{x.name!r}, {y.name!r}])[{names[0]!r}].sum().nr.contingency()."
    )


def is_misspelt(absent: Sequence[Hashable], unnamed: Sequence[Hashable], data: Container) -> bool:
    """Whether `groups` names an absent level by mistake, rather than these rows lacking it.

    That needs another level that it could have meant. Inside ``groupby.apply``, which gives each
    group the attribute `name`, other groups may well have it.
    """
    is_one_group = isinstance(data, pd.DataFrame) and "name" in vars(data)
    return bool(absent and unnamed) and not is_one_group


def _in_memory(operand: Operand) -> list[Array]:
    arrays = [values for values in operand.arrays if not is_lazy(values) and values.size]
    return [values for values in arrays if values.dtype.kind in "fiub"]


def _codes_of_arms(operand: Operand) -> set[float] | None:
    """Its two values, if they are the usual codes, or if it has no others in many rows."""
    if operand.stacked is not None or not _in_memory(operand):
        return None
    values = operand.values
    glance = values.flat[:_GLANCE] if isinstance(values, np.ndarray) else values[:_GLANCE]
    if len({value for value in glance.tolist() if value is not pd.NA and value == value}) > 2:
        return None
    numbers = operand.numbers()
    known = numbers[~np.isnan(numbers)]
    codes = {float(known.min()), float(known.max())} if known.size else set()
    sizes = [np.count_nonzero(known == code) for code in codes]
    if len(codes) < 2 or min(sizes) < _FEWEST_IN_ARM or sum(sizes) < known.size:
        return None
    return codes if codes in _CODES_OF_ARMS or known.size >= _FEWEST_RAW_ROWS else None


def _has_rows_of(values: Operand, arm: Operand) -> bool:
    return any(set(arm.values.shape) <= set(array.shape) for array in values.arrays)


def _is_on_another_scale(operand: Operand, codes: set[float]) -> bool:
    """Counts and ratings that go only a little beyond the codes may be a fair match for them."""
    arrays = [operand.with_values(values).numbers() for values in _in_memory(operand)]
    known = sum(np.count_nonzero(~np.isnan(numbers)) for numbers in arrays)

    def count_among(values: Iterable[float]) -> int:
        return sum(int(np.count_nonzero(numbers == v)) for v in values for numbers in arrays)

    beyond = range(-_LITTLE_BEYOND, _LITTLE_BEYOND + 1)
    nearby = {code + step for code in codes for step in beyond}
    is_match = count_among(nearby) == known and all(count_among([code]) for code in codes)
    return bool(2 * count_among(codes) < known and not is_match)


def _are_row_numbers(labels: pd.Index) -> bool:
    return labels.names == [None] and labels.dtype.kind in "iu"


def _look_like_codes(values: Array, rows: int, numbered: bool) -> bool:
    """Many rows of only 0 and 1 or, if the rows are merely `numbered`, of a few small numbers."""
    known = values[~np.isnan(values)]
    if rows < _FEWEST_RAW_ROWS or not known.size or known.min() == (top := known.max()):
        return False
    is_common = np.count_nonzero(known == top) >= max(
        _FEWEST_OF_TOP_CODE, _LEAST_SHARE_OF_TOP_CODE * rows
    )
    return bool(top == 1 or (numbered and top <= _LARGEST_CODE and is_common))
