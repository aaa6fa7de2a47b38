"""Answers as xarray objects."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..kernels.runtime import Array, Ints
from ..stats.statistic import Field
from .alignment import locate, same_labels
from .labels import Axes, Labels
from .units import combine_units

Sizes = Mapping[Hashable, int]


@dataclass(slots=True)
class XarrayLabels(Labels):
    """The sizes of the kept and the reduced dimensions, and the coordinates of both.

    The cut's segments either lie along new dimensions, `segments`, or are `rolling` windows,
    one for each row; inside groups, `window_of_row` then says which, or -1 for none.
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

    def table(
        self, title: str, values: Mapping[str, Array], fields: Mapping[str, Field], axes: Axes
    ) -> xr.Dataset:
        coords = self._problem_coords(axes, fields)
        variables = {name: self._variable(values[name], field) for name, field in fields.items()}
        return xr.Dataset(variables, coords, attrs={"title": title})

    def array(self, name: str, values: Array, field: Field, axes: Axes) -> xr.DataArray:
        coords = self._problem_coords({axis: axes[axis] for axis in field.axes}, ())
        return xr.DataArray(self._variable(values, field), coords, name=name)

    def rows(self, values: Array, field: Field | None = None) -> xr.DataArray:
        return xr.DataArray(self._row_variable(values, field), self.coords.coords, name=self.name)

    def row_table(self, values: Mapping[str, Array], fields: Mapping[str, Field]) -> xr.Dataset:
        _refuse_clashes(self.coords, {**self.lanes, **self.row_sizes}, fields)
        variables = {name: self._row_variable(values[name], f) for name, f in fields.items()}
        return xr.Dataset(variables, self.coords.coords)

    def per_problem(self, setting: Any, argument: str) -> Array:
        sizes = {**self.lanes, **self._segment_sizes}
        if not isinstance(setting, xr.DataArray):
            if np.ndim(setting):
                raise TypeError(
                    f"{argument} must be a number or a DataArray, which has dimensions."
                )
            return np.full((1,) * (len(self.lanes) + 1), setting, np.float64)
        indexes = self._problem_coords({}, ()).indexes
        for dim in setting.dims:
            if dim not in sizes:
                raise ValueError(f"{argument} varies along {dim!r}, but the problems do not.")
            labelled = dim in indexes and dim in setting.indexes
            if labelled and not same_labels(setting.indexes[dim], indexes[dim]):
                places = locate(setting.indexes[dim], indexes[dim], argument)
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
        return self.row_sizes if self.rolling else {d: len(i) for d, i in self.segments.items()}

    def _problem_coords(self, axes: Axes, fields: Iterable[str]) -> xr.Coordinates:
        kept = self.coords
        if not self.rolling:
            kept = kept.drop_dims(list(self.row_sizes), errors="ignore")
            kept = kept.drop_vars(
                [d for d in self.segments if d not in self.lanes], errors="ignore"
            )
        _refuse_clashes(kept, self.lanes, [*self.segments, *axes])
        added = dict(self.segments) | {name: np.asarray(labels) for name, labels in axes.items()}
        kept = kept.assign_coords({name: (name, _storable(v)) for name, v in added.items()})
        _refuse_clashes(kept, self.lanes, fields)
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
        variable = xr.Variable(dims, values.reshape(shape), self._attrs(field))
        return variable.transpose(*(self.dim_order if self.rolling else sizes), ...)

    def _row_variable(self, values: Array, field: Field | None) -> xr.Variable:
        sizes = {**self.lanes, **self.row_sizes}
        attrs = dict(self.attrs) if field is None else self._attrs(field)
        variable = xr.Variable(tuple(sizes), values.reshape(tuple(sizes.values())), attrs)
        return variable.transpose(*self.dim_order)

    def _attrs(self, field: Field) -> dict[Hashable, Any]:
        units = combine_units(field.units, self.units)
        return {"long_name": field.long_name} | ({"units": units} if units else {})


def _storable(labels: Any) -> Any:
    """Text and categories as plain arrays, which every file format can hold."""
    if isinstance(labels, pd.CategoricalIndex) or pd.api.types.is_string_dtype(labels.dtype):
        return np.asarray(labels)
    return labels


def _refuse_clashes(
    coords: xr.Dataset, dims: Iterable[Hashable], names: Iterable[Hashable]
) -> None:
    for name in names:
        if name in coords.variables or name in dims:
            raise ValueError(
                f"The data have a coordinate or dimension {name!r}, and the result needs that "
                f"name too. Rename yours first, as in .rename({{{name!r}: '{name}_'}})."
            )
