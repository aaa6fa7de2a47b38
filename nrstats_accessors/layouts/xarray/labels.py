"""Answers as xarray objects."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.kernels.runtime import Array, Ints
from nrstats_accessors.layouts.inputs.alignment import locate, same_labels
from nrstats_accessors.layouts.outputs.attributes import field_attrs, with_own_attrs
from nrstats_accessors.layouts.outputs.console import printable
from nrstats_accessors.layouts.outputs.labels import FieldAxes, Labels, axis_index
from nrstats_accessors.layouts.xarray.join import index_along

Sizes = Mapping[Hashable, int]


@dataclass(slots=True)
class XarrayLabels(Labels):
    """The sizes of the kept and the reduced dimensions, and the coordinates of both.

    The cut's segments either lie along new dimensions, `segments`, or are `rolling` windows,
    one for every `step`-th row; inside groups, `window_of_row` then says which, or -1 for none.
    """

    lanes: Sizes
    row_sizes: Sizes
    dim_order: tuple[Hashable, ...]
    coords: xr.Dataset
    segments: Mapping[Hashable, pd.Index]
    rolling: bool
    window_of_row: Ints | None
    units: Mapping[str, str | None]
    name: Hashable
    attrs: Mapping[Hashable, Any]
    step: int = 1

    def table(
        self, title: str, values: Mapping[str, Array], fields: Mapping[str, Field], axes: FieldAxes
    ) -> xr.Dataset:
        coords = self._problem_coords(axes, fields)
        variables = {name: self._variable(values[name], field) for name, field in fields.items()}
        # xarray prints the attributes as they stand.
        return xr.Dataset(variables, coords, attrs={"title": printable(title)})

    def array(self, name: str, values: Array, field: Field, axes: FieldAxes) -> xr.DataArray:
        coords = self._problem_coords({axis: axes[axis] for axis in field.axes}, ())
        return xr.DataArray(self._variable(values, field), coords, name=name)

    def rows(self, values: Array, field: Field | None = None) -> xr.DataArray:
        variable = self._row_variable(values, field)
        return with_own_attrs(xr.DataArray(variable, self.coords.coords, name=self.name))

    def row_table(self, values: Mapping[str, Array], fields: Mapping[str, Field]) -> xr.Dataset:
        refuse_clashes(self.coords, {**self.lanes, **self.row_sizes}, fields)
        variables = {name: self._row_variable(values[name], f) for name, f in fields.items()}
        return with_own_attrs(xr.Dataset(variables, self.coords.coords))

    def per_problem(self, setting: ArrayLike | pd.Series, argument: str) -> Array:
        sizes = {**self.lanes, **self._segment_sizes}
        if not isinstance(setting, xr.DataArray):
            if np.ndim(setting):
                raise TypeError(
                    f"{argument} must be a number or a DataArray, which has dimensions."
                )
            return np.full((1,) * (len(self.lanes) + 1), setting, np.float64)
        coords = self._problem_coords({}, ())
        for dim in setting.dims:
            if dim not in sizes:
                raise ValueError(f"{argument} varies along {dim!r}, but the problems do not.")
            own, wanted = index_along(setting, dim), index_along(coords, dim)
            if own is not None and wanted is not None and not same_labels(own, wanted):
                places = locate(own, wanted, argument)
                setting = setting.isel({dim: places[places >= 0]})
            if setting.sizes[dim] != sizes[dim]:
                raise ValueError(f"{argument} must have a value for every problem along {dim!r}.")
        values = setting.variable.astype(np.float64).set_dims(sizes).transpose(*sizes).data
        values = values.reshape(*self.lanes.values(), -1)
        if self.window_of_row is not None:
            rows = np.argsort(self.window_of_row)
            values = values[..., rows[self.window_of_row[rows] >= 0]]
        return values

    @property
    def _segment_sizes(self) -> Sizes:
        if self.rolling:
            return {dim: -(-size // self.step) for dim, size in self.row_sizes.items()}
        return {dim: len(index) for dim, index in self.segments.items()}

    def _problem_coords(self, axes: FieldAxes, fields: Iterable[str]) -> xr.Coordinates:
        kept = self.coords
        if self.step > 1:
            labelling = dict.fromkeys(self.row_sizes, slice(None, None, self.step))
            kept = kept.isel(labelling, missing_dims="ignore")
        if not self.rolling:
            kept = kept.drop_dims(list(self.row_sizes), errors="ignore")
            kept = kept.drop_vars(
                [d for d in self.segments if d not in self.lanes], errors="ignore"
            )
        added = {name: (name, _storable(index)) for name, index in self.segments.items()}
        for axis, labels in axes.items():
            added |= {name: (axis, v) for name, v in _axis_coords(axis, labels).items()}
        refuse_clashes(kept, self.lanes, [*added, *axes])
        kept = kept.assign_coords(added)
        refuse_clashes(kept, self.lanes, fields)
        return kept.coords

    def _variable(self, values: Array, field: Field) -> xr.Variable:
        axis = len(self.lanes)
        if self.window_of_row is not None:
            blank = np.nan if values.dtype.kind == "f" else np.zeros((), values.dtype)
            found = (self.window_of_row >= 0).reshape(-1, *[1] * len(field.axes))
            values = np.where(found, np.take(values, self.window_of_row, axis), blank)
        sizes = self._segment_sizes
        shape = (*values.shape[:axis], *sizes.values(), *values.shape[axis + 1 :])
        dims = (*self.lanes, *sizes, *field.axes)
        variable = xr.Variable(dims, values.reshape(shape), field_attrs(field, self.units))
        return variable.transpose(*(self.dim_order if self.rolling else sizes), ...)

    def _row_variable(self, values: Array, field: Field | None) -> xr.Variable:
        sizes = {**self.lanes, **self.row_sizes}
        attrs = dict(self.attrs) if field is None else field_attrs(field, self.units)
        variable = xr.Variable(tuple(sizes), values.reshape(tuple(sizes.values())), attrs)
        return variable.transpose(*self.dim_order)


def _axis_coords(axis: str, labels: Sequence[Hashable]) -> dict[Hashable, Array]:
    index = axis_index(axis, labels)
    if index.nlevels == 1:
        return {axis: np.asarray(index if index.dtype.kind == "m" else labels)}
    return {part: np.asarray(index.get_level_values(part)) for part in index.names}


def _storable(labels: Any) -> Any:
    """Text and categories as plain arrays, which every file format can hold."""
    if isinstance(labels, pd.CategoricalIndex) or pd.api.types.is_string_dtype(labels.dtype):
        return np.asarray(labels)
    return labels


def refuse_clashes(coords: xr.Dataset, dims: Iterable[Hashable], names: Iterable[Hashable]) -> None:
    for name in names:
        if name in coords.variables or name in dims:
            raise ValueError(
                f"The data have a coordinate or dimension {name!r}, and the result needs that "
                f"name too. Rename yours first, as in .rename({{{name!r}: '{name}_'}})."
            )
