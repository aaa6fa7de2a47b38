"""Counts by category. `value_counts` omits the empty ones, which a plain join would drop."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.errors import listing
from nrstats_accessors.layouts.inputs.alignment import flattened, has_levels, locate, same_labels
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.xarray.join import conform, index_along
from nrstats_accessors.layouts.xarray.layout import XarrayLayout


def by_category(layout: Layout, values: Mapping[Hashable, float]) -> pd.Series:
    """A mapping as a Series, labelled like the bins."""
    if isinstance(layout, XarrayLayout):
        names = list(layout.dims or layout.container.dims)
        if len(names) != 1:
            raise ValueError(f"Say which dimension holds the categories: {listing(names)}.")
    else:
        keys = layout.view.key_names
        names = [name for name in layout.container.index.names if name not in keys]
    series = pd.Series(values, dtype=np.float64)
    return series.rename_axis(names) if len(names) == series.index.nlevels else series


def with_unseen_bins(layout: Layout, counts: Operand, other: Operand) -> Operand:
    """The counts, and a zero for each label that only the other operand has."""
    if counts.labels is None or other.labels is None or not layout.view.is_whole:
        return counts
    if not isinstance(layout, XarrayLayout):
        labels = _united(counts.labels, other.labels, str(other))
        if labels is counts.labels:
            return counts
        numbers = layout.numbers(counts)
        zeros = np.zeros((*numbers.shape[:-1], len(labels) - len(counts.labels)))
        return replace(counts, values=np.concatenate([numbers, zeros], axis=-1), labels=labels)
    model = other.labels if other.stacked is None else other.labels[0]
    dims = layout.dims or model.dims
    if counts.stacked is None:
        array = _padded(counts.labels.copy(data=layout.numbers(counts)), model, dims, str(other))
        return replace(counts, values=array.data, labels=array)
    pairs = zip(counts.labels, counts.values, strict=True)
    arrays = [_padded(array.copy(data=values), model, dims, str(other)) for array, values in pairs]
    return replace(counts, values=[array.data for array in arrays], labels=arrays)


def remark_on_lost_bins(layout: Layout, counts: Operand, other: Operand) -> None:
    """Count the labels that only one side still has, and the bins that a group lacks."""
    if counts.labels is None or other.labels is None:
        return
    if isinstance(layout, XarrayLayout):
        arrays = [op.labels if op.stacked is None else op.labels[0] for op in (counts, other)]
        dims = layout.dims or arrays[1].dims
        indexes = [(index_along(arrays[0], dim), index_along(arrays[1], dim)) for dim in dims]
    else:
        indexes = [(counts.labels, other.labels)]
    lost = 0
    for ours, theirs in indexes:
        if ours is None or theirs is None or same_labels(ours, theirs):
            continue
        found = int(np.sum(locate(theirs, ours, str(other)) >= 0))
        repeats = 1
        if ours.nlevels > theirs.nlevels:
            repeats = ours.droplevel(list(theirs.names)).nunique()
        lost += len(ours) + repeats * len(theirs) - 2 * found
    if lost:
        layout.remark(
            f"Left out {lost} of the bins, which only one side has a label for. "
            "If they were empty on the other, use .reindex(bins, fill_value=0)."
        )


def _united(labels: pd.Index, other: pd.Index, what: str) -> pd.Index:
    if same_labels(labels, other) or labels.nlevels != other.nlevels:
        return labels
    unseen = flattened(other)[locate(labels, other, what) < 0]
    if labels.nlevels > 1 and has_levels(labels, other):
        unseen = unseen.reorder_levels(labels.names)
    return flattened(labels).append(unseen).set_names(labels.names) if len(unseen) else labels


def _padded(
    array: xr.DataArray, model: xr.DataArray, dims: tuple[Hashable, ...], what: str
) -> xr.DataArray:
    for dim in set(dims) & set(array.dims):
        own, other = index_along(array, dim), index_along(model, dim)
        if (
            own is not None
            and other is not None
            and (labels := _united(own, other, what)) is not own
        ):
            seen = xr.Variable([dim], np.arange(len(labels)) < len(own))
            array = conform(what, array, {dim: labels}).where(seen, 0)
    return array
