"""The commonest keys, whose sorted groups are found faster than pandas would tell them."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.engine.runs import bounds_of
from nrstats_accessors.kernels.runtime import Ints
from nrstats_accessors.layouts.inputs.alignment import same_labels
from nrstats_accessors.layouts.inputs.values import array_of, is_categorical
from nrstats_accessors.layouts.typing import PandasObject


class _Coded(NamedTuple):
    """A key's code is `lowest` plus its place in `labels`. A lower one stands for a gap."""

    codes: Ints
    lowest: int
    labels: pd.Index


def group_by_periods(container: PandasObject, keys: list[Any]) -> tuple[Groups, pd.Index] | None:
    """Dates that rise lie in their periods as they stand, so only the sizes are needed."""
    key = keys[0]
    if (
        len(keys) > 1
        or not isinstance(key, pd.Grouper)
        or key.freq is None
        or key.level is not None
    ):
        return None
    if key.key is None:
        table = pd.DataFrame(index=(dates := container.index))
    elif key.key in getattr(container, "columns", ()) and container[key.key].ndim == 1:
        table = (dates := container[key.key]).to_frame()
    else:
        return None
    if dates.dtype.kind != "M" or not len(dates) or not dates.is_monotonic_increasing:
        return None
    sizes = table.groupby(key).size()
    bounds = bounds_of(sizes.to_numpy(np.int64))
    return (Groups(None, bounds), sizes.index) if bounds[-1] == len(dates) else None


def group_by_codes(
    container: PandasObject, keys: list[Any], dropna: bool, observed: bool
) -> tuple[Groups, pd.Index] | None:
    """Keys with a value for each row. Several must have no more combinations than rows."""
    each = []
    for key in keys:
        if (coded := _coded(container, key, dropna)) is None:
            return None
        each.append(coded)
    has_categories = any(isinstance(one.labels, pd.CategoricalIndex) for one in each)
    keeps_empty = has_categories and not observed
    if len(each) == 1:
        ((codes, lowest, labels),) = each
        groups = Groups.from_codes(codes, len(labels), lowest)
        groups, used = (groups, slice(None)) if keeps_empty else _without_empty(groups)
        return groups, labels[used]
    shape = [len(one.labels) for one in each]
    if keeps_empty or not 0 < math.prod(shape) <= len(container):
        return None
    combined = np.zeros(len(container), np.int64)
    for codes, lowest, labels in each:
        combined *= len(labels)
        combined += codes
        combined -= lowest
    for codes, lowest, _ in each:
        if codes.min() < lowest:
            combined[codes < lowest] = -1
    groups, used = _without_empty(Groups.from_codes(combined, math.prod(shape)))
    levels = [one.labels for one in each]
    labels = pd.MultiIndex(levels, np.unravel_index(used, shape), names=[k.name for k in levels])
    return groups, labels if has_categories else labels.remove_unused_levels()


def _coded(container: PandasObject, key: Any, dropna: bool) -> _Coded | None:
    """Categories and dense integers are their own codes."""
    if isinstance(key, np.ndarray) and key.shape == (len(container),):
        key = pd.Series(key, container.index, copy=False)
    if not (isinstance(key, pd.Series) and len(key) and same_labels(key.index, container.index)):
        return None
    values = array_of(key)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind == "i":
        lowest, highest = int(values.min()), int(values.max())
        if highest - lowest < len(values):
            labels = (np.arange(highest - lowest + 1) + lowest).astype(values.dtype.type)
            return _Coded(values, lowest, pd.Index(labels, name=key.name, copy=False))
    if not dropna:
        return None
    if is_categorical(values):
        every = pd.Categorical.from_codes(np.arange(len(values.categories)), dtype=values.dtype)
        return _Coded(values.codes, 0, pd.CategoricalIndex(every, name=key.name))
    if values.dtype == object or not getattr(values.dtype, "isnative", True):
        return None
    codes, labels = pd.factorize(values, sort=True)
    return _Coded(codes, 0, pd.Index(labels, name=key.name))


def _without_empty(groups: Groups) -> tuple[Groups, Any]:
    used = np.flatnonzero(groups.sizes)
    return Groups(groups.order, np.append(groups.bounds[used], groups.bounds[-1])), used
