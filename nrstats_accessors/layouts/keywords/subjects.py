"""Pairs in long form: the two rows of each subject, one at either level of `between`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from nrstats_accessors.engine.batch import Sample
from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.engine.levels import LEVEL
from nrstats_accessors.errors import listing
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import as_categories, is_lazy, unwrapped

# The column that numbers each row's subject from 0.
SUBJECT = "subject"


def numbered_subjects(subject: Operand) -> Operand:
    codes, levels = as_categories(_in_memory(subject, unwrapped(subject.values)))
    return replace(subject.with_values(np.where(codes < 0, np.nan, codes)), levels=levels)


def match_pairs(sample: Sample, roles: Mapping[str, Operand], remarks: list[str]) -> None:
    """Give a sample a row for each pair, with its values as "x" and "y". No pair spans groups."""
    groups, columns = sample.groups, dict(sample.columns)
    levels, subjects = (_along_rows(roles[role], columns.pop(role)) for role in (LEVEL, SUBJECT))
    rows = np.asarray(groups.rows_at(np.arange(groups.bounds[-1])))
    kept = ~np.isnan(levels + subjects)[rows]
    rows, group = rows[kept], np.repeat(np.arange(groups.count), groups.sizes)[kept]

    subject_names, level_names = roles[SUBJECT].levels, roles[LEVEL].levels
    assert subject_names is not None and level_names is not None
    pair, keys = pd.factorize(group * len(subject_names) + subjects[rows].astype(np.int64))
    group_of_pair, subject_of_pair = np.divmod(keys, max(len(subject_names), 1))
    slots = 2 * pair + levels[rows].astype(np.int64)
    filled = np.bincount(slots, minlength=2 * keys.size).reshape(-1, 2)
    if filled.max(initial=0) > 1:
        repeated, level = np.argwhere(filled > 1)[0]
        raise ValueError(
            f"{roles[SUBJECT]} repeats: {listing(subject_names[subject_of_pair[[repeated]]])} has "
            f"{filled[repeated, level]} rows at the level {listing(level_names[[level]])}. Average "
            "each subject's rows first, or group by whatever tells them apart."
        )
    whole = (filled[:, 0] & filled[:, 1]).astype(np.bool_)
    if not whole.all():
        lone = subject_names[pd.unique(subject_of_pair[~whole])]
        remark = (
            f"Left out the rows that have no partner in {roles[SUBJECT]} at the other level, "
            f"such as those of {listing(lone[:3])}."
        )
        remarks += [] if remark in remarks else [remark]

    row_of_slot = np.zeros(filled.size, np.int64)
    row_of_slot[slots] = rows
    first, second = row_of_slot.reshape(-1, 2)[whole].T
    sample.columns = {name: values[..., first] for name, values in columns.items()}
    sample.columns["y"] = columns["x"][..., second]
    pairs = Groups(None, np.searchsorted(group_of_pair[whole], np.arange(groups.count + 1)))
    sample.cut = sample.cut.regrouped(pairs, first)


def _in_memory(operand: Operand, values: Array) -> Array:
    if is_lazy(values):
        raise TypeError(f"To match pairs, {operand} must be in memory. Call .compute() on it.")
    return values


def _along_rows(operand: Operand, column: Array) -> Floats:
    if column.size != column.shape[-1]:
        raise ValueError(f"To match pairs, {operand} must vary only along dim.")
    return _in_memory(operand, column).reshape(-1)
