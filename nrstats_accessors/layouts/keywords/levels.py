"""Reading `between` as the number of each row's level."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nrstats_accessors.engine.levels import LEVEL, TwoLevels
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.errors import listing
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.guesses.samples import is_misspelt
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import (
    all_at_once,
    as_categories,
    is_categorical,
    is_lazy,
    unwrapped,
)
from nrstats_accessors.layouts.typing import Container, Values


def numbered_levels(
    between: Operand,
    groups: Sequence[Hashable] | None,
    most: int,
    remarks: list[str],
    data: Container = None,
    for_more: str = "anova or kruskal",
) -> Operand:
    """Number the levels in `groups`, or else the two to `most` that occur; other rows are NaN.

    The `levels` stay unknown if they would have to be computed. Rows that lack a level cannot
    answer, which is no error: other groups of the `data` may have it.
    """
    if groups is not None and (
        not pd.api.types.is_list_like(groups) or len(groups) != 2 or len(set(groups)) != 2
    ):
        raise ValueError(f"groups must name two different levels of between, not {groups!r}.")
    between = between.with_values(unwrapped(between.values))
    if not is_lazy(between.values):
        codes, levels = as_categories(between.values)
        numbers = np.full(len(levels) + 1, np.nan, np.float32)  # The last is for code -1.
        if groups is None:
            present = _occurring(between, codes, levels, most, remarks, for_more)
            numbers[present], chosen = range(len(present)), levels[present]
        else:
            places = _named(between, levels.tolist(), groups, remarks, data)
            numbers[list(places.values())] = list(places)
            chosen = pd.Index(groups, tupleize_cols=False)
            if len(places) == len(groups):
                chosen = levels[list(places.values())]
        return replace(between, values=numbers.take(codes), levels=chosen)
    if groups is not None:
        first, second = (between.values == level for level in groups)
        numbers = np.where(first | second, second.astype(np.float32), np.float32(np.nan))
        return replace(between, values=numbers, levels=pd.Index(groups, tupleize_cols=False))
    described = replace(between, values=None, labels=None, source=None)
    return between.with_values(
        all_at_once(functools.partial(_numbers, described, most), between.values)[0]
    )


def as_one_sample(
    statistic: Statistic, samples: tuple[Mapping[str, Operand], ...]
) -> tuple[Statistic, tuple[Mapping[str, Operand], ...]]:
    """A test of two samples that are the levels of `between`, as a test of the rows they share."""
    if len(samples) == 2 and LEVEL in samples[0]:
        return TwoLevels(statistic), samples[:1]
    return statistic, samples


def _numbers(between: Operand, most: int, values: Values) -> list[Array]:
    return [numbered_levels(between.with_values(values), None, most, []).values]


def _named(
    between: Operand,
    known: list[Hashable],
    groups: Sequence[Hashable],
    remarks: list[str],
    data: Container,
) -> dict[int, int]:
    """For the number of each of the `groups` that is known, its place among those."""
    if absent := [level for level in groups if level not in known]:
        message = f"groups names {absent[0]!r}, but the levels of {between} are {listing(known)}."
        if is_misspelt(absent, [level for level in known if level not in groups], data):
            raise ValueError(message)
        remarks.append(message)
    return {number: known.index(level) for number, level in enumerate(groups) if level in known}


def _occurring(
    between: Operand, codes: Array, levels: pd.Index, most: int, remarks: list[str], for_more: str
) -> Array:
    present = np.arange(len(levels))
    if len(levels) > 2 and is_categorical(between.values):
        present = np.flatnonzero(np.bincount(codes[codes >= 0]))
    if 2 <= len(present) <= most:
        return present
    found = f"but it has {len(present):,}: {listing(levels[present].tolist())}."
    if len(present) < 2:
        remarks.append(f"{between} needs at least two levels, {found}")
        return present
    if most == 2:
        raise ValueError(
            f"{between} must have two levels, {found} Choose two with groups=(first, second) or, "
            f"if they are independent, compare them all with {for_more}."
        )
    raise ValueError(
        f"{between} must have no more levels than the limit of {most:,}, {found} If it is a "
        "measurement, cut it into classes with pd.cut."
    )
