"""Repeated measures in long form: the rows of each subject, one at each level of `between`."""

import functools
import operator
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from nrstats_accessors.engine.batch import Sample
from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.engine.levels import LEVEL
from nrstats_accessors.engine.subjects import GAP, level_columns
from nrstats_accessors.errors import listing
from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import as_categories, is_lazy, unwrapped
from nrstats_accessors.options import check_result_size

# The column that numbers each row's subject from 0.
SUBJECT = "subject"


def numbered_subjects(subject: Operand) -> Operand:
    codes, levels = as_categories(_in_memory(subject, unwrapped(subject.values)))
    return replace(subject.with_values(np.where(codes < 0, np.nan, codes)), levels=levels)


def match_subjects(
    sample: Sample, roles: Mapping[str, Operand], remarks: list[str], keeps_gaps: bool
) -> None:
    """Give a sample a row for each subject, and a column for each level. No subject spans groups.

    Pairs become "x" and "y", and must be whole. A statistic that `keeps_gaps` gets the
    `level_columns` instead, with `GAP` wherever a subject lacks a value.
    """
    columns = dict(sample.columns)
    levels, subjects = (_along_rows(roles[role], columns.pop(role)) for role in (LEVEL, SUBJECT))
    rows, group, subject = _rows_of_subjects(sample.groups, levels, subjects, roles)
    if keeps_gaps:
        values = [np.where(own < 0, np.nan, columns["x"][..., own]) for own in rows.T]
        blank = np.where(functools.reduce(operator.and_, map(np.isnan, values)), np.nan, GAP)
        for k, own in enumerate(values):  # In turn, so that there is never a second whole copy.
            values[k] = np.where(np.isnan(own), blank, np.where(own == GAP, -GAP, own))
        sample.columns = dict(zip(level_columns(len(values)), values, strict=True))
    else:
        if not (whole := (rows >= 0).all(axis=1)).all():
            lone = _levels_of(roles[SUBJECT])[pd.unique(subject[~whole])]
            remark = (
                f"Left out the rows that have no partner in {roles[SUBJECT]} at the other level, "
                f"such as those of {listing(lone[:3])}."
            )
            remarks += [] if remark in remarks else [remark]
        rows, group = rows[whole], group[whole]
        sample.columns = {name: values[..., rows[:, 0]] for name, values in columns.items()}
        sample.columns["y"] = columns["x"][..., rows[:, 1]]
    matched = Groups(None, np.searchsorted(group, np.arange(sample.groups.count + 1)))
    first = np.take_along_axis(rows, (rows >= 0).argmax(axis=1)[:, None], axis=1)[:, 0]
    sample.cut = sample.cut.regrouped(matched, first)


def _rows_of_subjects(
    groups: Groups, levels: Floats, subjects: Floats, roles: Mapping[str, Operand]
) -> tuple[Ints, Ints, Ints]:
    """For each subject of each group: its row at each level or else -1, its group, and its code."""
    subject_names, level_names = _levels_of(roles[SUBJECT]), _levels_of(roles[LEVEL])
    rows = np.asarray(groups.rows_at(np.arange(groups.bounds[-1])))
    kept = ~np.isnan(levels + subjects)[rows]
    rows, group = rows[kept], np.repeat(np.arange(groups.count), groups.sizes)[kept]
    number, keys = pd.factorize(group * len(subject_names) + subjects[rows].astype(np.int64))
    group, subject = np.divmod(keys, max(len(subject_names), 1))
    count = max(len(level_names), 2)
    check_result_size(keys.size * count * np.dtype(np.int64).itemsize)
    slots = count * number + levels[rows].astype(np.int64)
    filled = np.bincount(slots, minlength=count * keys.size).reshape(-1, count)
    if filled.max(initial=0) > 1:
        repeated, level = np.argwhere(filled > 1)[0]
        raise ValueError(
            f"{roles[SUBJECT]} repeats: {listing(subject_names[subject[[repeated]]])} has "
            f"{filled[repeated, level]} rows at the level {listing(level_names[[level]])}. Average "
            "each subject's rows first, or group by whatever tells them apart."
        )
    row_of_slot = np.full(filled.size, -1)
    row_of_slot[slots] = rows
    return row_of_slot.reshape(-1, count), group, subject


def _levels_of(operand: Operand) -> pd.Index:
    assert operand.levels is not None
    return operand.levels


def _in_memory(operand: Operand, values: Array) -> Array:
    if is_lazy(values):
        raise TypeError(f"To match subjects, {operand} must be in memory. Call .compute() on it.")
    return values


def _along_rows(operand: Operand, column: Array) -> Floats:
    if column.size != column.shape[-1]:
        raise ValueError(f"To match subjects, {operand} must vary only along dim.")
    return _in_memory(operand, column).reshape(-1)
