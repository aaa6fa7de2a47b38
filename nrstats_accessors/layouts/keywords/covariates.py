"""Reading `given`: the variables that a partial correlation holds fixed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from nrstats_accessors.layouts.inputs.indicators import indicators, level_codes
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import is_ordered
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.typing import Variable


def covariates(layout: Layout, given: Variable | Sequence[Variable]) -> list[Operand]:
    """One variable, a list of them, or a DataFrame's columns. A list of numbers is one array."""
    each: list[Any] = [] if given is None else [given]
    if isinstance(given, pd.DataFrame):
        each = [column for _, column in given.items()]
    elif isinstance(given, list | pd.Index):
        variables = all(isinstance(part, str) or pd.api.types.is_list_like(part) for part in given)
        if layout.lists_columns(given) or (variables and not isinstance(given, pd.Index)):
            each = list(given)
    return [replace(layout.operand(one, "given"), auxiliary=True) for one in each]


def covariate_columns(
    layout: Layout, operands: Sequence[Operand], read: Callable[[Operand], Operand]
) -> tuple[list[Operand], Operand | None, int]:
    """Each one as `read`, or an indicator for every level but the first if it holds labels.

    The one with the most levels comes apart instead, as their codes and their count.
    """
    levels = [
        () if layout.uses_ranks and is_ordered(operand.values) else layout.levels(operand)
        for operand in operands
    ]
    columns: list[Operand] = []
    codes, most = None, max(map(len, levels), default=0)
    for operand, own in zip(operands, levels, strict=True):
        if not own:
            columns.append(read(operand))
        elif codes is None and len(own) == most:
            codes = operand.with_values(level_codes(operand.values, own, str(operand)))
        else:
            columns += map(operand.with_values, indicators(operand.values, own, 1, str(operand)))
    return columns, codes, most
