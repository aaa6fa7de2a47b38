"""What the values stand for: a sample or the arms of one, counts or raw rows."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.guesses.order import is_default_index
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import array_of, holds_numbers, is_lazy
from nrstats_accessors.layouts.typing import Container

_CODES_OF_ARMS = ({0, 1}, {1, 2}, {-1, 1})
_FEWEST_IN_ARM = 2
_LITTLE_BEYOND = 2
_GLANCE = 32

_FEWEST_RAW_ROWS = 12
_LARGEST_CODE = 10
# The highest of many counts is rare, and the highest of a few codes is not.
_LEAST_SHARE_OF_TOP_CODE, _FEWEST_OF_TOP_CODE = 0.05, 4


def on_arm_taken_as_sample(first: Operand, second: Operand) -> str | None:
    """One sample holds just the codes of two arms, and the other mostly other values."""
    for values, arm in ((first, second), (second, first)):
        codes = _codes_of_arms(arm)
        if codes and _has_rows_of(values, arm) and _is_on_another_scale(values, codes):
            name = "" if arm.name is None else repr(arm.name)
            return (
                f"{arm} holds only {min(codes):g} and {max(codes):g}, but was taken as a sample. "
                f"To compare the rows of its two arms, pass it as between={name}."
            )
    return None


def on_rows_taken_as_table(counts: Operand, method: str) -> str | None:
    """A table of counts whose cells look like the codes of one observation in each row."""
    if counts.stacked is None or not isinstance(counts.labels, pd.Index):
        return None
    columns, rows = counts.values.shape
    if counts.stacked.name is not None or rows <= columns:  # A cross-table names its columns.
        return None
    if not _look_like_codes(counts.values, counts.labels):
        return None
    names = ", ".join(map(repr, counts.stacked[:2]))
    return (
        f"The {rows:,} rows were taken as a table of counts, but they look like observations. "
        f"If they are, call {method}({names}); if not, name the table's columns with "
        ".rename_axis(columns=...)."
    )


def on_rows_taken_as_bins(counts: Operand) -> str | None:
    """Counts in bins that look like the code of each observation."""
    if not isinstance(counts.labels, pd.Index) or not holds_numbers(counts.values):
        return None
    if counts.labels.names != [None] or not _look_like_codes(counts.numbers(), counts.labels):
        return None
    return (
        f"The {len(counts.labels):,} rows of {counts} were taken as counts in bins, but they look "
        "like observations. If they are, count them with .value_counts() first; if not, name the "
        "index."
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


def _codes_of_arms(operand: Operand) -> set[int] | None:
    if operand.stacked is not None or not _in_memory(operand):
        return None
    values = operand.values
    glance = values.flat[:_GLANCE] if isinstance(values, np.ndarray) else values[:_GLANCE]
    seen = {value for value in glance.tolist() if value is not pd.NA and value == value}
    for codes in _CODES_OF_ARMS:
        if seen <= codes:
            numbers = operand.numbers()
            sizes = [np.count_nonzero(numbers == code) for code in codes]
            if min(sizes) >= _FEWEST_IN_ARM and sum(sizes) == np.count_nonzero(~np.isnan(numbers)):
                return codes
    return None


def _has_rows_of(values: Operand, arm: Operand) -> bool:
    return any(set(arm.values.shape) <= set(array.shape) for array in values.arrays)


def _is_on_another_scale(operand: Operand, codes: set[int]) -> bool:
    """Counts and ratings that go only a little beyond the codes may be a fair match for them."""
    arrays = [operand.with_values(values).numbers() for values in _in_memory(operand)]
    known = sum(np.count_nonzero(~np.isnan(numbers)) for numbers in arrays)

    def count_among(values: Iterable[int]) -> int:
        return sum(int(np.count_nonzero(numbers == v)) for v in values for numbers in arrays)

    nearby = range(min(0, *codes), max(codes) + _LITTLE_BEYOND + 1)
    return bool(2 * count_among(codes) < known and count_among(nearby) < known)


def _look_like_codes(values: Array, labels: pd.Index) -> bool:
    """Many rows of a few small numbers: only 0 and 1, or else on a mere index of row numbers."""
    known = values[~np.isnan(values)]
    if len(labels) < _FEWEST_RAW_ROWS or not known.size or known.min() == (top := known.max()):
        return False
    if top == 1:
        return True
    numbered = labels.nlevels == 1 and is_default_index(
        Operand("the index", array_of(labels), name=labels.name)
    )
    fewest = max(_FEWEST_OF_TOP_CODE, _LEAST_SHARE_OF_TOP_CODE * len(labels))
    return bool(numbered and top <= _LARGEST_CODE and np.count_nonzero(known == top) >= fewest)
