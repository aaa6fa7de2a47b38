"""DataArrays and Datasets as batches."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import listing, suggestion
from ..options import check_result_size
from ..stats.batch import Batch, Sample
from ..stats.cuts import Cut, Windows
from ..stats.filters import Filter, RowFilter
from ..stats.statistic import Statistic
from .execution import one_warning
from .layout import Arrangement, Layout, Roles, Shared, is_all_pairs, shares_rows
from .operands import Operand
from .values import as_numbers, is_lazy, plain_array
from .views import Bootstrap, Rolling, View
from .xarray_dims import Dims, given_dims, reduced_dims, union, view_dims
from .xarray_join import common_labels, common_sizes, conform, merged_coords, rows_last
from .xarray_labels import XarrayLabels
from .xarray_stacks import (
    OTHER_VARIABLE,
    VARIABLE,
    stack_arrays,
    stack_in,
    stack_of,
    stack_tables,
    variables_along,
)

Arrays = dict[str, tuple[str, xr.DataArray]]


class XarrayLayout(Layout):
    def __init__(self, container: xr.DataArray | xr.Dataset, view: View, dim: Any = None) -> None:
        super().__init__(container, view)
        self.dims = given_dims(dim, tuple(container.dims))

    @property
    def is_table(self) -> bool:
        return isinstance(self.container, xr.Dataset)

    def takes_as_dim(self, given: Any) -> bool:
        names = given if isinstance(given, list | tuple) else [given]
        if given is not ... and not (
            names and all(isinstance(n, str) and n in self.container.dims for n in names)
        ):
            return False
        if self.dims is not None:
            raise TypeError(f"The dimension is given twice: as {given!r}, and by dim.")
        self.dims = given_dims(given, tuple(self.container.dims))
        return True

    def operand(self, given: Any, argument: str) -> Operand:
        if isinstance(given, pd.Series) and given.index.name in self.container.dims:
            given = xr.DataArray(given)
        if isinstance(given, xr.DataArray):
            return _from_array(given, argument)
        if isinstance(given, xr.Dataset | pd.DataFrame | pd.Series):
            raise TypeError(
                f"{argument} must be a name, a DataArray, an array, or a Series whose index is "
                "named after one of the dimensions."
            )
        if np.ndim(given) == 0:
            return _from_array(self._named(given, argument), argument)
        return Operand(argument, plain_array(given))

    def own(self, argument: str, besides: Iterable[Operand | None] = ()) -> Operand:
        if not self.is_table:
            return _from_array(self.container, argument)
        taken = [operand.name for operand in besides if operand and self._is_variable(operand)]
        taken += self.view.grouping.keys if self.view.grouping else []
        arrays = [
            array
            for name, array in self.container.data_vars.items()
            if name not in taken and self.is_data(name, array.data)
        ]
        if not arrays:
            raise self.no_data(self.container.data_vars)
        return stack_of(argument, arrays, [as_numbers(a.data, repr(a.name)) for a in arrays])

    def axis(self, argument: str, *others: Operand | None) -> Operand:
        operands = {str(place): operand for place, operand in enumerate(others) if operand}
        self.dims = self._reduced_dims([operands], along_one=True)
        (dim,) = self.dims
        operand = _from_array(self.container[dim], argument)
        return operand if dim in self.container.coords else replace(operand, name=None)

    def run(self, statistic: Statistic, *samples: Roles, shared: Shared = None) -> xr.Dataset:
        if is_all_pairs(samples[0]) or stack_in(samples) is None:
            return super().run(statistic, *samples, shared=shared)
        # Stacking the results rather than the data copies nothing, and suits any mix of shapes.
        with one_warning(statistic.title, self.remarks):
            tables = {
                name: super(XarrayLayout, self).run(statistic, *one, shared=shared)
                for name, one in self.each_variable(samples)
            }
        return stack_tables(tables)

    def filter(self, filter_: Filter, sample: Roles, x_units: str | None = None) -> Any:
        if sample["y"].stacked is None:
            return super().filter(filter_, sample, x_units)
        with one_warning(filter_.title, self.remarks):
            outputs = {
                name: super(XarrayLayout, self).filter(filter_, one, x_units)
                for name, (one,) in self.each_variable([sample], along_one=True)
            }
        return stack_tables(outputs) if len(filter_.fields) > 1 else self.container.assign(outputs)

    def row_by_row(self, filter_: RowFilter, sample: Roles) -> Any:
        # Any dimension would do for the rows; the largest operand's last lies best in memory.
        data = [role for role, operand in sample.items() if not operand.companion]
        lead = max(data, key=lambda role: sample[role].labels.ndim)
        self.dims = sample[lead].labels.dims[-1:]
        return super().row_by_row(filter_, {lead: sample[lead], **sample})

    def each_variable(
        self, samples: Sequence[Roles], along_one: bool = False
    ) -> Iterator[tuple[Hashable, list[Roles]]]:
        """The samples with each variable that has the dimensions in place of the stack."""
        stack = stack_in(samples)
        assert stack is not None
        dims = self._reduced_dims(samples, along_one)
        # "Every dimension" means each variable's own.
        own_dims = self.dims is None and self.view.is_whole and len(samples[0]) == 1
        for array, values in variables_along(stack, () if own_dims else dims):
            one = _from_array(array, stack.argument).holding(values, array.attrs.get("units"))
            yield (
                array.name,
                [{r: one if op is stack else op for r, op in sample.items()} for sample in samples],
            )

    def arrange(self, *samples: Roles, along_one: bool = False) -> Arrangement:
        dims = self._reduced_dims(samples, along_one)
        all_pairs = is_all_pairs(samples[0])
        arrays = [self._labelled(sample, dims) for sample in samples]
        if all_pairs:
            what, table = arrays[0]["y"]
            arrays[0]["y"] = what, table.rename({VARIABLE: OTHER_VARIABLE})
        alike = [True] + [
            shares_rows(samples) or self._cut_alike(second, arrays[0], dims)
            for second in arrays[1:]
        ]
        # The largest operand's order is most likely its order in memory too.
        each = sorted(
            (a.dims for sample in arrays for _, a in sample.values()), key=len, reverse=True
        )
        order = union([(VARIABLE, OTHER_VARIABLE) if all_pairs else (), *each])
        lane_dims = [dim for dim in order if dim not in dims]
        row_dims = [dim for dim in order if dim in dims]
        arrays = self._joined(arrays, alike, lane_dims, row_dims, along_one)

        lanes = common_sizes([item for sample in arrays for item in sample.values()], lane_dims)
        row_sizes = [common_sizes(list(sample.values()), row_dims) for sample in arrays]
        cut = self._cut(row_sizes[0])
        batch_samples = tuple(
            Sample(
                {role: rows_last(array, lanes, rows) for role, (_, array) in sample.items()},
                cut if same else self.view.cut_reference(math.prod(rows.values()), cut),
            )
            for sample, rows, same in zip(arrays, row_sizes, alike, strict=True)
        )
        coordinate_sources = [array for _, array in arrays[0].values()] + [
            _without_rows(array, dims) for sample in arrays[1:] for _, array in sample.values()
        ]
        lead = next(iter(arrays[0].values()))[1]
        labels = XarrayLabels(
            lanes=lanes,
            row_sizes=row_sizes[0],
            dim_order=order,
            coords=merged_coords(coordinate_sources),
            segments=self._segments(cut),
            rolling=isinstance(cut, Windows),
            window_of_row=_window_of_row(cut, math.prod(row_sizes[0].values())),
            units={role: operand.units for role, operand in samples[0].items()},
            name=lead.name,
            attrs=lead.attrs,
        )
        return Arrangement(Batch(batch_samples, tuple(lanes.values()), all_pairs=all_pairs), labels)

    def _named(self, name: Hashable, argument: str) -> xr.DataArray:
        container = self.container
        if not self.is_table and name == container.name:
            return container
        known = [*(container.variables if self.is_table else container.coords), *container.dims]
        if name in known or (isinstance(name, str) and name.partition(".")[0] in known):
            try:
                return container[name]
            except (AttributeError, KeyError):
                pass
        if not isinstance(name, str):
            raise TypeError(f"{argument} must be a name, a DataArray or an array, not {name!r}.")
        known = list(dict.fromkeys(known))
        raise KeyError(
            f"{argument}={name!r} is no variable or coordinate. {suggestion(name, known)}"
        )

    def _is_variable(self, operand: Operand) -> bool:
        """Whether an operand came from the variable of its name, not from a namesake elsewhere."""
        if operand.source is None or operand.name not in self.container.data_vars:
            return False
        ours, theirs = self.container.variables[operand.name], operand.source.variable
        if is_lazy(ours.data) or is_lazy(theirs.data):
            return ours.data is theirs.data
        return ours.equals(theirs)

    def _reduced_dims(self, samples: Sequence[Roles], along_one: bool) -> Dims:
        return reduced_dims(self.dims, self.view, samples, tuple(self.container.dims), along_one)

    def _labelled(self, sample: Roles, dims: Dims) -> Arrays:
        """Each operand as a DataArray of numbers."""
        arrays: Arrays = {}
        for role, operand in sample.items():
            if operand.stacked is not None:
                array = stack_arrays(variables_along(operand, dims))
            elif operand.labels is not None:
                array = operand.labels.copy(deep=False, data=operand.numbers())
            else:
                array = self._positional(operand, dims)
            if not arrays and dims and not set(dims) & set(array.dims):
                raise ValueError(f"{operand} has no dimension {listing(dims)}.")
            arrays[role] = str(operand), array
        return arrays

    def _positional(self, operand: Operand, dims: Dims) -> xr.DataArray:
        values = operand.numbers()
        every = tuple(self.container.dims)
        if values.ndim not in (0, len(dims), len(every)):
            raise ValueError(
                f"{operand} is a plain array, so its dimensions are unknown. "
                "Pass dim=, or make it a DataArray."
            )
        return xr.DataArray(
            values, dims=every if values.ndim == len(every) else dims[: values.ndim]
        )

    def _cut_alike(self, second: Arrays, first: Arrays, dims: Dims) -> bool:
        what, array = next(iter(second.values()))
        lead = next(iter(first.values()))[1]
        if self.view.is_whole:
            return False
        return all(
            self.view.cuts_alike(array.indexes[dim], lead.indexes[dim], what)
            if dim in array.indexes and dim in lead.indexes
            else array.sizes.get(dim) == lead.sizes.get(dim)
            for dim in dims
        )

    def _joined(
        self,
        arrays: Sequence[Arrays],
        alike: Sequence[bool],
        lane_dims: Sequence[Hashable],
        row_dims: Sequence[Hashable],
        keep_first: bool,
    ) -> list[Arrays]:
        every = [item for sample in arrays for item in sample.values()]
        labels = {dim: common_labels(every, dim, keep_first) for dim in lane_dims}
        joined = []
        for sample, same in zip(arrays, alike, strict=True):
            for dim in row_dims:
                if same and not self.view.is_whole:
                    labels[dim] = self.container.indexes.get(dim)
                else:
                    labels[dim] = common_labels(list(sample.values()), dim, keep_first)
            joined.append({r: (what, conform(what, a, labels)) for r, (what, a) in sample.items()})
        return joined

    def _cut(self, row_sizes: dict[Hashable, int]) -> Cut:
        rows, grouping = math.prod(row_sizes.values()), self.view.grouping
        for dim in view_dims(self.view):
            if row_sizes.get(dim) != self.container.sizes[dim]:
                raise ValueError(f"The operands must run the length of {dim!r}, as the view does.")
        if grouping is None:
            return self.view.cut(rows)
        return self.view.cut(rows, grouping.groups(row_sizes), grouping.labels)

    def _segments(self, cut: Cut) -> dict[Hashable, pd.Index]:
        if isinstance(self.view.repeat, Rolling):
            return {}
        segments = dict(self.view.grouping.keys) if self.view.grouping else {}
        if isinstance(self.view.repeat, Bootstrap):
            check_result_size(cut.count * np.dtype(np.int64).itemsize)
            segments["resample"] = pd.RangeIndex(self.view.repeat.count)
        return segments


def _from_array(array: xr.DataArray, argument: str) -> Operand:
    return Operand(argument, array.data, array, array.name, array.attrs.get("units"), source=array)


def _without_rows(array: xr.DataArray, dims: Dims) -> xr.DataArray:
    """Of an independent sample, only the labels of its lanes belong in the result."""
    along_rows = [name for name, coord in array.coords.items() if set(coord.dims) & set(dims)]
    return array.isel(dict.fromkeys(dims, slice(0)), missing_dims="ignore").drop_vars(along_rows)


def _window_of_row(cut: Cut, rows: int) -> np.ndarray | None:
    if not isinstance(cut, Windows) or cut.groups.order is None:
        return None
    windows = np.full(rows, -1)
    windows[cut.groups.order] = np.arange(cut.count)
    return windows
