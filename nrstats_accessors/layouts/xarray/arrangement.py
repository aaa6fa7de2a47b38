"""Operands on xarray as a batch, and the labels for its answer."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.cuts import Cut, Groups
from nrstats_accessors.errors import listing
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.layout import Arrangement, Layout, Roles, is_matrix
from nrstats_accessors.layouts.outputs.attributes import VARIABLE_UNITS
from nrstats_accessors.layouts.xarray.dims import Dims, data_dims, union, view_dims
from nrstats_accessors.layouts.xarray.join import (
    common_labels,
    common_sizes,
    conform,
    index_along,
    merged_coords,
    rows_last,
)
from nrstats_accessors.layouts.xarray.labels import XarrayLabels
from nrstats_accessors.layouts.xarray.variables import OTHER_VARIABLE, VARIABLE, stack_arrays
from nrstats_accessors.options import check_result_size

Arrays = dict[str, tuple[str, xr.DataArray]]


def arrange_along(
    layout: Layout, samples: Sequence[Roles], dims: Dims, along_one: bool
) -> Arrangement:
    """Join the operands, and lay them out with `dims` as the rows and the others as lanes."""
    matrix, repeat = is_matrix(samples[0]), layout.view.repeat
    arrays = [_labelled(layout, sample, dims) for sample in samples]
    if matrix:
        what, table = arrays[0]["y"]
        table = table.drop_vars(VARIABLE_UNITS, errors="ignore")
        arrays[0]["y"] = what, table.rename({VARIABLE: OTHER_VARIABLE})
    alike = [True] + [_cut_alike(layout, second, arrays[0], dims) for second in arrays[1:]]
    # The largest operand's order is most likely its order in memory too.
    each = sorted((a.dims for sample in arrays for _, a in sample.values()), key=len, reverse=True)
    order = union([(VARIABLE, OTHER_VARIABLE) if matrix else (), *each])
    lane_dims = [dim for dim in order if dim not in dims]
    row_dims = [dim for dim in order if dim in dims]
    arrays = _joined(layout, arrays, alike, lane_dims, row_dims, along_one)

    lanes = common_sizes([item for sample in arrays for item in sample.values()], lane_dims)
    row_sizes = [common_sizes(list(sample.values()), row_dims) for sample in arrays]
    cut = _cut(layout, row_sizes[0])
    batch_samples = tuple(
        Sample(
            {role: rows_last(array, lanes, rows) for role, (_, array) in sample.items()},
            cut if same else _cut_second(layout, sample, rows, cut),
        )
        for sample, rows, same in zip(arrays, row_sizes, alike, strict=True)
    )
    coordinate_sources = [array for _, array in arrays[0].values()] + [
        _without_rows(array, dims) for sample in arrays[1:] for _, array in sample.values()
    ]
    primary = next(iter(arrays[0].values()))[1]
    labels = XarrayLabels(
        lanes=lanes,
        row_sizes=row_sizes[0],
        dim_order=order,
        coords=merged_coords(coordinate_sources),
        segments=_segments(layout, cut),
        rolling=repeat.labels_rows,
        window_of_row=_windows_of_rows(batch_samples[0]) if repeat.labels_rows else None,
        units={role: operand.units for role, operand in samples[0].items()},
        name=primary.name,
        attrs=primary.attrs,
        step=repeat.step,
    )
    all_pairs = matrix and samples[0]["x"] is samples[0]["y"]
    return Arrangement(Batch(batch_samples, tuple(lanes.values()), all_pairs=all_pairs), labels)


def _labelled(layout: Layout, sample: Roles, dims: Dims) -> Arrays:
    """Each operand as a DataArray of numbers."""
    arrays: Arrays = {}
    for role, operand in sample.items():
        array = as_array(layout, operand, dims)
        if not arrays and dims and not set(dims) & set(array.dims):
            raise ValueError(f"{operand} has no dimension {listing(dims)}.")
        arrays[role] = str(operand), array
    return arrays


def as_array(layout: Layout, operand: Operand, dims: Dims) -> xr.DataArray:
    """An operand's numbers, with named dimensions."""
    if operand.stacked is not None:
        return stack_arrays(operand, dims)
    values = layout.numbers(operand)
    if operand.labels is not None:
        return operand.labels.copy(deep=False, data=values)
    every = data_dims(layout.container)
    if values.ndim not in (0, len(dims), len(every)):
        raise ValueError(
            f"{operand} is a plain array, so its dimensions are unknown. "
            "Pass dim= with a name for each of its axes, or make it a DataArray."
        )
    return xr.DataArray(values, dims=every if values.ndim == len(every) else dims[: values.ndim])


def _cut_alike(layout: Layout, second: Arrays, first: Arrays, dims: Dims) -> bool:
    what, array = next(iter(second.values()))
    primary = next(iter(first.values()))[1]
    view = layout.view
    if view.is_whole or view.group_both is False:
        return False
    indexes = {dim: (index_along(array, dim), index_along(primary, dim)) for dim in dims}
    alike = all(
        array.sizes.get(dim) == primary.sizes.get(dim)
        if own is None or rows is None
        else view.cuts_alike(own, rows, what)
        for dim, (own, rows) in indexes.items()
    )
    if not alike or view.grouping is None:
        return alike
    sizes = {dim: layout.container.sizes[dim] for dim in view.grouping.dims}
    may_be_keys = (array[name] for name in array.coords if name not in array.xindexes)
    has_keys = any(sizes.keys() & coord.dims for coord in may_be_keys)
    if not has_keys or any(array.sizes.get(dim) != size for dim, size in sizes.items()):
        return True
    theirs = view.grouping.of_second(layout.container, array, sizes)
    return view.keys_agree(what, view.grouping.groups(sizes), theirs, math.prod(sizes.values()))


def _joined(
    layout: Layout,
    arrays: Sequence[Arrays],
    alike: Sequence[bool],
    lane_dims: Sequence[Hashable],
    row_dims: Sequence[Hashable],
    keep_first: bool,
) -> list[Arrays]:
    every = [item for sample in arrays for item in sample.values()]
    labels = {dim: common_labels(every, dim, keep_first, layout.remarks) for dim in lane_dims}
    joined = []
    for sample, same in zip(arrays, alike, strict=True):
        for dim in row_dims:
            if same and not layout.view.is_whole:
                labels[dim] = index_along(layout.container, dim)
            else:
                labels[dim] = common_labels(list(sample.values()), dim, keep_first, layout.remarks)
        joined.append(
            {r: (what, conform(what, a, labels, layout.remarks)) for r, (what, a) in sample.items()}
        )
    return joined


def _cut(layout: Layout, row_sizes: dict[Hashable, int]) -> Cut:
    for dim in view_dims(layout.view):
        if row_sizes.get(dim) != layout.container.sizes.get(dim, -1):
            raise ValueError(f"The operands must run the length of {dim!r}, as the view does.")
    return layout.view.cut(math.prod(row_sizes.values()), lambda keys: keys.groups(row_sizes))


def _cut_second(layout: Layout, sample: Arrays, row_sizes: dict[Hashable, int], first: Cut) -> Cut:
    what, array = next(iter(sample.values()))

    def by_keys() -> Groups | None:
        return layout.view.grouping.of_second(layout.container, array, row_sizes)

    return layout.view.cut_second(
        what, math.prod(row_sizes.values()), first, by_keys, layout.remarks
    )


def _segments(layout: Layout, cut: Cut) -> dict[Hashable, pd.Index]:
    if layout.view.repeat.labels_rows:
        return {}
    segments = dict(layout.view.grouping.keys) if layout.view.grouping else {}
    if (labels := layout.view.repeat.labels) is not None:
        check_result_size(cut.count * np.dtype(np.int64).itemsize)
        if labels.name in segments:
            raise ValueError(f"The result needs the name {labels.name!r}. Rename that key.")
        segments[labels.name] = labels
    return segments


def _without_rows(array: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    """Of an independent sample, only the labels of its lanes belong in the result."""
    along_rows = [name for name, coord in array.coords.items() if set(coord.dims) & set(dims)]
    return array.isel(dict.fromkeys(dims, slice(0)), missing_dims="ignore").drop_vars(along_rows)


def _windows_of_rows(sample: Sample) -> np.ndarray | None:
    if (order := sample.groups.order) is None:
        return None
    windows = np.full(sample.rows, -1)
    windows[order] = np.arange(order.size)
    return windows
