"""Reading the call of a factorial analysis of variance."""

import math
from collections.abc import Sequence

from nrstats_accessors import limits
from nrstats_accessors.errors import check_flag, listing
from nrstats_accessors.fitting.inference.factorial import FactorialAnova
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.typing import Table, Variable


def factorial_anova(
    layout: Layout, column: Variable, between: Sequence[Variable], equal_var: bool, method: str
) -> Table:
    if not check_flag("equal_var", equal_var) or method not in ("auto", "nr"):
        raise TypeError(
            "Several factors have only the F test with one pooled variance. For unequal variances, "
            'use fit_linear("y ~ a * b", cov_type="hc3").anova().'
        )
    operands = [layout.operand(given, "between") for given in between]
    names = [f"x{k}" if one.name is None else str(one.name) for k, one in enumerate(operands)]
    if len(set(names)) < len(names):
        raise ValueError(f"between must list different variables, not {listing(names)}.")
    values = layout.column(column, *operands)
    factors, counts = [layout.numbered_levels(one, most=limits.LEVELS) for one in operands], []
    for factor in factors:
        if factor.levels is None:
            raise TypeError(f"The levels of {factor} are unknown. Call .compute() on it.")
        counts.append(max(len(factor.levels), 2))
    if math.prod(counts) > limits.CELLS:
        raise ValueError(
            f"The factors make {math.prod(counts):,} cells, but the limit is {limits.CELLS:,}. For "
            'a measurement, or to leave out interactions, use fit_linear("y ~ a + b").anova().'
        )
    layout.span(factors, values)
    sample = dict(zip(FactorialAnova.columns_for(len(factors)), factors, strict=True))
    return layout.reduce(FactorialAnova(tuple(names), tuple(counts)), {"x": values, **sample})
