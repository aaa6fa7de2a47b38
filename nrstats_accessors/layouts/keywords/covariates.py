"""Reading `given`: the variables that a partial correlation holds fixed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from nrstats_accessors.layouts.inputs.indicators import indicators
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
) -> list[Operand]:
    """Each one as `read`, or an indicator for every level but the first if it holds labels."""
    columns: list[Operand] = []
    for operand in operands:
        ranked = layout.uses_ranks and is_ordered(operand.values)
        if not ranked and (levels := layout.levels(operand)):
            columns += map(operand.with_values, indicators(operand.values, levels, 1, str(operand)))
        else:
            columns.append(read(operand))
    return columns
