"""Reading the samples that `find_samples` found as each kind of test needs them."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.engine.levels import LEVEL
from nrstats_accessors.layouts.inputs.operands import Operand, rankable, require_same_units
from nrstats_accessors.layouts.inputs.outcomes import as_successes
from nrstats_accessors.layouts.inputs.samples import find_samples
from nrstats_accessors.layouts.keywords.subjects import SUBJECT, numbered_subjects
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.typing import Variable
from nrstats_accessors.stats.counts.proportions import TRIALS

Samples = list[dict[str, Operand]]


def two_samples(test: str, samples: Samples, otherwise: str = "") -> Samples:
    if len(samples) != 2:
        raise TypeError(f"{test} needs a second sample{otherwise}.")
    return samples


def paired_samples(test: str, samples: Samples) -> dict[str, Operand]:
    """Two samples as the columns "x" and "y" of one."""
    first, second = two_samples(test, samples)
    return {"x": first["x"], "y": second["x"]}


def one_sample_or_pairs(
    layout: Layout,
    first: Variable,
    second: Variable,
    between: Variable,
    groups: Sequence[Hashable] | None,
    subject: Variable,
) -> dict[str, Operand]:
    """A lone sample as "x", or pairs: as "x" and "y", or in long form for `reduce` to match."""
    if subject is None:
        if between is not None:
            raise TypeError(
                "between does not say which rows make a pair. Pass subject= too. "
                "Pivoting the two levels into two columns, and passing those, also works."
            )
        samples = find_samples(layout, first, second, between, groups, paired=True)
        return {role: sample["x"] for role, sample in zip("xy", samples, strict=False)}
    if between is None:
        raise TypeError("subject matches the rows of two levels, so pass between too.")
    subjects = layout.operand(subject, "subject")
    sample, _ = find_samples(layout, first, second, between, groups, subjects)
    return sample | {SUBJECT: numbered_subjects(subjects)}


def successes_and_trials(
    layout: Layout,
    first: Variable,
    second: Variable,
    between: Variable,
    groups: Sequence[Hashable] | None,
    trials: Variable | tuple[Variable, Variable],
) -> Samples:
    """One sample or two, of outcomes or, with their `TRIALS`, of counts."""
    if trials is None:
        layout.counts_successes = True
        samples = find_samples(layout, first, second, between, groups)
        return [sample | {"x": as_successes(sample["x"])} for sample in samples]
    is_pair = isinstance(trials, tuple | list) and len(trials) == 2 and between is None
    is_pair &= second is not None or (first is not None and not layout.is_table)
    given = cast(Sequence[Variable], trials) if is_pair else [trials]
    totals = [replace(layout.auxiliary(one, "trials"), implies_dims=False) for one in given]
    samples = find_samples(layout, first, second, between, groups, *totals, paired=True)
    return [sample | {TRIALS: total} for sample, total in zip(samples, itertools.cycle(totals))]


def paired_outcomes(
    layout: Layout,
    first: Variable,
    second: Variable,
    between: Variable,
    groups: Sequence[Hashable] | None,
    subject: Variable,
) -> dict[str, Operand]:
    layout.counts_successes = True
    pairs = one_sample_or_pairs(layout, first, second, between, groups, subject)
    if not are_pairs(pairs):
        raise TypeError("A paired test of proportions needs a second sample.")
    return pairs | {role: as_successes(pairs[role]) for role in pairs.keys() & {"x", "y"}}


def are_pairs(sample: dict[str, Operand]) -> bool:
    return "y" in sample or SUBJECT in sample


def ranked(samples: Samples) -> Samples:
    """Two samples with their ordered categories or times on one scale of numbers."""
    if LEVEL in samples[0]:
        values = rankable(samples[0]["x"]) * 2
    else:
        values = rankable(*(sample["x"] for sample in samples))
    return [sample | {"x": x} for sample, x in zip(samples, values, strict=True)]


def with_gaps_filled(samples: Samples, filler: float) -> Samples:
    """The two levels of `between`, with a number in place of each missing value."""
    operand = samples[0]["x"]
    if isinstance(operand.values, list):
        filled: Any = [np.where(np.isnan(v), filler, v) for v in operand.values]
    else:
        filled = np.where(np.isnan(numbers := operand.numbers()), filler, numbers)
    operand = operand.with_values(filled)
    return [sample | {"x": operand} for sample in samples]


def paired_variables(layout: Layout, x: Variable, y: Variable) -> dict[str, Operand]:
    """Exactly two paired variables, of which a Series or DataArray may itself be the first."""
    y = None if not layout.is_table and layout.is_dim_after(x, y) else y
    if layout.is_table and (x is None or y is None):
        raise TypeError("Name both variables, x and y.")
    if x is None or y is None:
        return dict(zip("xy", layout.pair(x, y), strict=True))
    for name, given in (("x", x), ("y", y)):
        if layout.lists_columns(given):
            raise TypeError(f"{name} must be one variable here. Call this for each of the columns.")
    return {"x": layout.operand(x, "x"), "y": layout.operand(y, "y")}


def points_between(
    layout: Layout, first: dict[str, Operand], between: Variable, groups: Sequence[Hashable] | None
) -> Samples:
    levels = layout.numbered_levels(layout.operand(between, "between"), groups, most=2)
    return [first | {LEVEL: levels}] * 2


def other_points(layout: Layout, first: dict[str, Operand], other: Any) -> dict[str, Operand]:
    """A second sample of points: a table with the same names, or its x and its y."""
    table = other if isinstance(other, pd.DataFrame) else None
    if isinstance(other, xr.Dataset):
        other = layout.of_other(other).container
    if isinstance(other, pd.DataFrame | xr.Dataset):
        names = [operand.name for operand in first.values()]
        if not all(name is not None and name in other for name in names):
            raise KeyError(f"other must hold {names[0]!r} and {names[1]!r}. Or pass other=(x, y).")
        other = [other[name] for name in names]
    elif isinstance(other, np.ndarray) and other.shape[1:] == (2,):
        other = list(other.T)
    if not isinstance(other, tuple | list) or len(other) != 2:
        raise TypeError(
            "other must be a table with the same names, a pair (x, y), or an array of two columns."
        )
    second = {role: layout.operand(given, "other") for role, given in zip("xy", other, strict=True)}
    for role, operand in second.items():
        require_same_units(first[role], operand, layout.remarks)
        operand.table = table
    return second
