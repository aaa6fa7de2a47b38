"""The keywords that treat the data as a series or a weighted field: lags and weights."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from nrstats_accessors import limits
from nrstats_accessors.engine.lags import lagged_column
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.engine.weights import WEIGHTS, Weighted
from nrstats_accessors.errors import check_integer, listing
from nrstats_accessors.layouts.guesses.order import Clock, clock_of_labels, fault_of_lags
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import is_lazy
from nrstats_accessors.layouts.keywords.clocks import times_beside
from nrstats_accessors.layouts.layout import Layout, Roles
from nrstats_accessors.layouts.typing import Variable

# Of the largest weight. The cosine of 90° in float32 is -4e-8.
_ROUNDING = 1e-6


def weights_of(layout: Layout, given: Variable) -> dict[str, Operand]:
    """The role for any relative weights, with NaN for those that leave a point out."""
    if given is None:
        return {}
    operand = layout.auxiliary(given, "weights")
    weights = layout.numbers(operand)
    if weights.size and (is_lazy(weights) or not weights.min() > 0):
        sizes = np.abs(weights)
        largest = np.where(sizes < np.inf, sizes, 0).max()
        if not (is_lazy(weights) or layout.is_partial) and largest == 0:
            layout.remark("No weight is above zero, so every point was left out.")
        weights = np.where((weights <= 0) & (sizes <= _ROUNDING * largest), np.nan, weights)
    return {WEIGHTS: replace(operand, values=weights, units=None, implies_dims=False)}


def weighted(layout: Layout, statistic: Statistic, weights: Roles | None = None) -> Statistic:
    """The statistic under the weights of the call or of its view, if it is one that takes them."""
    has_weights = weights or layout.view.repeat.weighs_rows
    if has_weights and isinstance(statistic, MergeableStatistic):
        return Weighted(statistic)
    return statistic


def checked_lags(lags: Iterable[int]) -> tuple[int, ...]:
    if not isinstance(lags, Iterable):
        raise TypeError(f"lags must list the shifts, as in lags=range({lags!r} + 1) or [{lags!r}].")
    first = list(itertools.islice(lags, limits.LAGS + 1))
    if not 0 < len(first) <= limits.LAGS:
        raise ValueError(f"lags must list from one shift to the limit of {limits.LAGS:,}.")
    checked = tuple(check_integer("each lag", lag, -limits.COUNT) for lag in first)
    if len(set(checked)) < len(checked):
        raise ValueError(f"lags must be different, not {listing(checked)}.")
    return checked


def lagged(layout: Layout, sample: Roles, lags: tuple[int, ...]) -> dict[str, Operand]:
    """The sample with "y" replaced by its shift for each lag."""
    shifts = zip(lags, layout.shifted(sample, lags), strict=True)
    if any(lags) and (fault := _uneven_dates(layout, sample)):
        layout.remark(
            f"A lag counts rows, but the dates {fault}. For a lag in time, sort them and fill "
            "the gaps with NaN, as asfreq or resample does."
        )
    others = {role: operand for role, operand in sample.items() if role != "y"}
    return others | {lagged_column(lag): operand for lag, operand in shifts}


def _uneven_dates(layout: Layout, sample: Roles) -> str | None:
    """What is wrong with the times along which "y" is shifted, if it has any."""
    y = {"y": sample["y"]}
    first, labels = layout.row_labels([y if sample["x"] is sample["y"] else sample, y], "lags")
    if layout.view.grouping is not None:  # Then y is shifted along the view's own rows.
        labels = first
    if labels is not None and clock_of_labels(labels) is Clock.TIME:
        return fault_of_lags(labels, layout.groups_along(labels))
    faults = [fault_of_lags(d, layout.groups_along(d)) for d in times_beside(layout, labels)]
    return faults[0] if faults and all(faults) else None
