"""Reading the samples that `Layout.samples` found as each kind of test needs them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..stats.batch import MEMBER
from .layout import Layout, shares_rows
from .operands import Operand, rankable, split_in_two

Samples = list[dict[str, Operand]]


def two_samples(test: str, samples: Samples, otherwise: str = "") -> Samples:
    if len(samples) != 2:
        raise TypeError(f"{test} needs a second sample{otherwise}.")
    return samples


def paired_samples(test: str, samples: Samples) -> dict[str, Operand]:
    """Two samples as the columns "x" and "y" of one."""
    first, second = two_samples(test, samples)
    return {"x": first["x"], "y": second["x"]}


def ranked(samples: Samples) -> Samples:
    """Two samples with their ordered categories or times on one scale of numbers."""
    if shares_rows(samples):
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
    operand = operand.holding(filled)
    return [sample | {"x": operand} for sample in samples]


def points(layout: Layout, x: Any, y: Any) -> dict[str, Operand]:
    """Exactly two paired variables, of which a Series or DataArray may itself be the first."""
    if layout.is_table and (x is None or y is None):
        raise TypeError("Name both variables, x and y.")
    return dict(zip("xy", layout.pair(x, y), strict=True))


def points_between(layout: Layout, first: dict[str, Operand], between: Any, groups: Any) -> Samples:
    members = split_in_two(layout.operand(between, "between"), groups)
    return [first | {MEMBER: member} for member in members]


def other_points(layout: Layout, first: dict[str, Operand], other: Any) -> dict[str, Operand]:
    """A second sample of points: a table with the same names, or its x and its y."""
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
    return {role: layout.operand(given, "other") for role, given in zip("xy", other, strict=True)}
