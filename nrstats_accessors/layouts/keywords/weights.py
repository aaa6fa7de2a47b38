"""Reading `weights`, which are relative."""

from dataclasses import replace

import numpy as np

from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.engine.weights import WEIGHTS, Weighted
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import is_lazy
from nrstats_accessors.layouts.layout import Layout, Roles
from nrstats_accessors.layouts.typing import Variable

# Of the largest weight. The cosine of 90° in float32 is -4e-8.
_ROUNDING = 1e-6


def weights_of(layout: Layout, given: Variable, left_out: float = np.nan) -> dict[str, Operand]:
    """The role for any relative weights, with `left_out` for those that leave a point out."""
    if given is None:
        return {}
    operand = layout.auxiliary(given, "weights")
    weights = layout.numbers(operand)
    if weights.size and (is_lazy(weights) or not weights.min() > 0):
        sizes = np.abs(weights)
        largest = np.where(sizes < np.inf, sizes, 0).max()
        if not (is_lazy(weights) or layout.is_partial) and largest == 0:
            layout.remark("No weight is above zero, so every point was left out.")
        weights = np.where((weights <= 0) & (sizes <= _ROUNDING * largest), left_out, weights)
    return {WEIGHTS: replace(operand, values=weights, units=None, implies_dims=False)}


def weighted(layout: Layout, statistic: Statistic, weights: Roles | None = None) -> Statistic:
    """The statistic under the weights of the call or of its view, if it is one that takes them."""
    has_weights = weights or layout.view.repeat.weighs_rows
    if has_weights and isinstance(statistic, MergeableStatistic):
        return Weighted(statistic)
    return statistic
