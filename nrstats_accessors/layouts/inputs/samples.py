"""Finding the samples of a test among the arguments of its call."""

from collections.abc import Hashable, Sequence

import numpy as np

from nrstats_accessors import limits
from nrstats_accessors.engine.levels import LEVEL
from nrstats_accessors.layouts.guesses.samples import on_arm_taken_as_sample
from nrstats_accessors.layouts.inputs.namesakes import namesakes
from nrstats_accessors.layouts.inputs.operands import Operand, rankable, require_same_units
from nrstats_accessors.layouts.inputs.outcomes import (
    as_successes,
    check_same_success,
    have_same_categories,
)
from nrstats_accessors.layouts.inputs.values import (
    array_of,
    holds_labels,
    is_categorical,
    is_ordered,
)
from nrstats_accessors.layouts.keywords.subjects import SUBJECT, numbered_subjects
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.typing import Variable


def find_samples(
    layout: Layout,
    first: Variable,
    second: Variable,
    between: Variable,
    groups: Sequence[Hashable] | None,
    *besides: Operand,
    paired: bool = False,
) -> list[dict[str, Operand]]:
    """One sample or two, each with its values as "x", however the call gave them.

    The two levels of `between` have the same operands, which `Layout.reduce` lays out once.
    """
    if first is not None and layout.takes_as_dim(second, unless_given=True):
        # A dimension's labels are no sample.
        is_second = between is None and not layout.is_own(first)
        first, second = (None, first) if is_second else (first, None)
    elif second is None and layout.takes_as_dim(first):
        first = None
    elif second is None and between is None and _comes_second(layout, first):
        first, second = None, first
    if between is None:
        if groups is not None:
            raise TypeError("groups chooses two levels of between, so pass between too.")
        if second is None:
            return [{"x": layout.variable(first, "first", *besides)}]
        both = _two_samples(layout, first, second, besides)
        layout.remark(None if paired else on_arm_taken_as_sample(*both))
        return [{"x": operand} for operand in both]
    if second is not None:
        raise TypeError("Pass a second sample or between, not both.")
    levels = layout.operand(between, "between")
    values = layout.variable(first, "first", levels, *besides)
    return [{"x": values, LEVEL: layout.numbered_levels(levels, groups, most=2)}] * 2


def split_sample(
    layout: Layout,
    column: Variable,
    between: Variable,
    subject: Variable = None,
    most: int = limits.LEVELS,
) -> dict[str, Operand]:
    """The sample of a test of several levels, with its values as "x"."""
    if between is None:
        raise TypeError("between must be the variable whose levels are to be compared.")
    if lists_factors(layout, between):
        if subject is not None:
            raise TypeError(
                "With subject, between takes one variable. For several, fit a formula with "
                "cluster= the subjects, and take its anova(kind=3)."
            )
        raise TypeError(
            "between takes one variable here. To compare the combinations of several, pass "
            "df.groupby([...]).ngroup()."
        )
    levels, subjects = layout.operand(between, "between"), {}
    if subject is not None:
        subjects[SUBJECT] = layout.operand(subject, "subject")
        layout.keeps_gaps = True
    values = layout.column(column, levels, *subjects.values())
    if layout.uses_ranks:
        (values,) = rankable(values)
    sample = {"x": values, LEVEL: layout.numbered_levels(levels, most=most)}
    return sample | {role: numbered_subjects(operand) for role, operand in subjects.items()}


def lists_factors(layout: Layout, between: Variable) -> bool:
    """Whether this lists several variables, and not the level of each row."""
    if not isinstance(between, list) or not between:
        return layout.lists_columns(between)
    if layout.lists_columns(between) or any(map(np.ndim, (between[0], between[-1]))):
        return not isinstance(between[0], tuple) or layout.is_table
    return isinstance(between[0], str) and all(map(layout.knows, between))


def _comes_second(layout: Layout, given: Variable) -> bool:
    """Whether a lone argument is the second sample, and the container itself the first."""
    return not layout.is_table or layout.is_other_table(given)


def _two_samples(
    layout: Layout, first: Variable, second: Variable, besides: Sequence[Operand]
) -> tuple[Operand, Operand]:
    if layout.is_other_table(second):
        values, other = namesakes(layout, first, second, besides, "second")
        for pair in layout.column_pairs(values, other):
            require_same_units(*pair, layout.remarks)
        return values, other
    if not layout.lists_columns(second, any_length=True):
        other = layout.operand(second, "second")
        values = layout.variable(first, "first", other, *besides)
    elif first is None or layout.lists_columns(first):
        raise TypeError("Only one of the two samples may be several columns. Name the other.")
    else:
        values = layout.operand(first, "first")
        other = layout.variable(second, "second", values, *besides)
    if layout.counts_successes and have_same_categories(values, other):
        check_same_success(values, other)
        values, other = as_successes(values), as_successes(other)
    labels = other.values
    if other.stacked is None and is_categorical(labels):
        labels = array_of(labels.categories)
    if other.stacked is None and holds_labels(labels) and not is_ordered(other.values):
        raise TypeError(
            f"{other} holds labels rather than numbers. To compare the rows of two of its "
            f"levels, pass it as between={'' if other.name is None else repr(other.name)}."
        )
    require_same_units(values, other, layout.remarks)
    return values, other
