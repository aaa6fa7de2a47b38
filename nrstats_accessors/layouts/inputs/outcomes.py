"""Reading a categorical of two levels as failures and successes."""

from collections.abc import Hashable

from nrstats_accessors.errors import listing
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import array_of, holds_labels, is_categorical


def outcomes_of(operand: Operand) -> tuple[Hashable, ...]:
    """The failure and the success of one variable of labels; nothing if it holds numbers."""
    if operand.stacked is not None or not holds_labels(operand.values):
        return ()
    if not is_categorical(operand.values):
        raise TypeError(
            f"{operand} holds text, which does not say what a success is. Compare it, as in "
            '== "yes", or make it a categorical of two levels, of which the second is the success.'
        )
    levels = operand.values.categories
    if not holds_labels(array_of(levels)) and (len(levels) != 2 or levels.tolist() == [1, 0]):
        return ()  # Ones and zeros say for themselves which is the success.
    if len(levels) != 2:
        raise ValueError(
            f"{operand} must have two categories, of which the second is the success, but it has "
            f"{listing(levels.tolist())}. Set them with .cat.set_categories([...])."
        )
    return tuple(levels.tolist())


def as_successes(operand: Operand) -> Operand:
    """Two categories as 0 and 1, with those as its `levels`; numbers as they are."""
    if not outcomes_of(operand):
        return operand
    coded = operand.coded()
    coded.levels = operand.values.categories
    return coded


def have_same_categories(first: Operand, second: Operand) -> bool:
    """If so, they are two samples of one outcome."""
    if not all(op.stacked is None and is_categorical(op.values) for op in (first, second)):
        return False
    return {*first.values.categories} == {*second.values.categories}


def check_same_success(first: Operand, second: Operand) -> None:
    if not have_same_categories(first, second):
        return
    ours, theirs = outcomes_of(first), outcomes_of(second)
    if ours and theirs and ours != theirs:
        raise ValueError(
            f"{first} and {second} list their categories in different orders, so they disagree on "
            "which is the success. Use .cat.reorder_categories([...])."
        )
