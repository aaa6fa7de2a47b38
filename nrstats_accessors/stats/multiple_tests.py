"""Adjusting p-values for the number of tests in their family."""

import numpy as np

from ..errors import check_choice
from ..kernels.multiple_tests import step_down, step_up
from ..kernels.runtime import Floats, Ints
from .cuts import Groups
from .ranks import Ordering


def adjusted(pvalues: Floats, families: Ints, method: str) -> Floats:
    """`families` numbers each p-value's family from 0. NaN, and family -1, give NaN."""
    check_choice("method", method, ("bh", "holm", "bonferroni"))
    outside = (pvalues < 0) | (pvalues > 1)
    if outside.any():
        raise ValueError(
            f"p-values must lie between 0 and 1, but one is {pvalues[outside][0]:g}. "
            "Select the p-values alone, as in result['pvalue'].nr.adjust_pvalues()."
        )
    codes = np.where(np.isnan(pvalues), -1, families)
    result = np.full(pvalues.size, np.nan)
    if codes.max(initial=-1) < 0:
        return result
    groups = Groups.from_codes(codes, int(codes.max()) + 1)
    places = groups.rows_at(Ordering.of(pvalues[groups.order], groups.bounds).rows)
    ordered = pvalues[places]
    if method == "bonferroni":
        ordered *= np.repeat(groups.sizes, groups.sizes)
    else:
        (step_up if method == "bh" else step_down)(ordered, groups.bounds)
    result[places] = np.minimum(ordered, 1)
    return result
