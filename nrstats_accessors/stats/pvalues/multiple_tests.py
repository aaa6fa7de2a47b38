"""Adjusting p-values for the number of tests in their family."""

import numpy as np

from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.errors import check_choice
from nrstats_accessors.kernels.pvalues.multiple_tests import step_down, step_up
from nrstats_accessors.kernels.runtime import Floats, Ints

_METHODS = ("bh", "by", "holm", "bonferroni")
_ALIASES = {"fdr_bh": "bh", "fdr_by": "by"}


def check_method(method: object) -> str:
    """Our name for a method, which may be in capitals or as statsmodels names it."""
    name = _ALIASES.get(method.lower(), method.lower()) if isinstance(method, str) else None
    return check_choice("method", name if name in _METHODS else method, _METHODS)


def adjusted(pvalues: Floats, families: Ints, method: str) -> Floats:
    """`families` numbers each p-value's family from 0. NaN, and family -1, give NaN."""
    method = check_method(method)
    outside = (pvalues < 0) | (pvalues > 1)
    if outside.any():
        raise ValueError(
            f"p-values must lie between 0 and 1, but one is {pvalues[outside][0]:g}. "
            "Select the p-values alone, as in result['pvalue'].nr.adjust_pvalues()."
        )
    codes = np.where(np.isnan(pvalues), -1, families)
    if method == "bonferroni":
        sizes = np.bincount(codes + 1)[codes + 1]
        return np.where(codes < 0, np.nan, np.minimum(pvalues * sizes, 1))
    result = np.full(pvalues.size, np.nan)
    if codes.max(initial=-1) < 0:
        return result
    groups = Groups.from_codes(codes, int(codes.max()) + 1)
    places = groups.rows_at(Ordering.of(pvalues[groups.order], groups.bounds).rows)
    ordered = pvalues[places]
    (step_down if method == "holm" else step_up)(ordered, groups.bounds)
    if method == "by":  # Any dependence costs at most a factor 1 + 1/2 + ... + 1/n.
        harmonic_numbers = np.cumsum(1 / np.arange(1, groups.sizes.max() + 1))
        ordered *= np.repeat(harmonic_numbers[groups.sizes - 1], groups.sizes)
    result[places] = np.minimum(ordered, 1)
    return result
