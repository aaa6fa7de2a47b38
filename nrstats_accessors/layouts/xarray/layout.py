"""Reading a call on a DataArray or a Dataset: its operands, dimensions and variables."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.engine.filters import Filter, RowFilter
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.errors import listing, suggestion
from nrstats_accessors.layouts.execution import one_warning
from nrstats_accessors.layouts.guesses.names import (
    is_dim_by_position,
    names_dims,
    on_dim_taken_as_variable,
    stands_for_own_data,
)
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.quantities import is_quantity
from nrstats_accessors.layouts.inputs.values import holds_dates, is_lazy
from nrstats_accessors.layouts.keywords.shifts import Shifts
from nrstats_accessors.layouts.layout import Arrangement, Layout, Roles, Shared, is_matrix
from nrstats_accessors.layouts.outputs.attributes import bounds_variables, with_own_attrs
from nrstats_accessors.layouts.typing import Container, Dim, LongTable, Variable, XarrayObject
from nrstats_accessors.layouts.views import WHOLE, View
from nrstats_accessors.layouts.xarray.arrangement import arrange_along, as_array
from nrstats_accessors.layouts.xarray.dims import (
    Dims,
    data_dims,
    given_dims,
    grid_dims,
    reduced_dims,
    view_dims,
)
from nrstats_accessors.layouts.xarray.join import common_sizes, conform, index_along
from nrstats_accessors.layouts.xarray.operands import (
    dates_along,
    labels_along,
    operand_of,
    variable_of,
)
from nrstats_accessors.layouts.xarray.variables import (
    part_for,
    stack_in,
    stack_of,
    stack_tables,
    variables_along,
)


class XarrayLayout(Layout):
    def __init__(self, container: XarrayObject, view: View, dim: Dim = None) -> None:
        super().__init__(container, view)
        self.dims = given_dims(dim, data_dims(container))

    @property
    def is_table(self) -> bool:
        return isinstance(self.container, xr.Dataset)

    def is_other_table(self, given: Variable) -> bool:
        return self.is_table and isinstance(given, xr.Dataset)

    def of_other(self, table: xr.Dataset) -> Layout:
        # So that its arrays carry any keys.
        return super().of_other(table.set_coords([k for k in self.view.key_names if k in table]))

    def column_pairs(self, first: Operand, second: Operand) -> Iterable[tuple[Operand, Operand]]:
        names = cast(pd.Index, first.stacked)
        return [(variable_of(first, name), variable_of(second, name)) for name in names]

    def is_own(self, given: Variable) -> bool:
        return stands_for_own_data(given, self.container)

    def is_dim_after(self, first: Variable, second: Variable) -> bool:
        by_position = is_dim_by_position(first, second, self.container)
        if not by_position and self.is_table and self.dims is None:
            self.remark(on_dim_taken_as_variable(first, second, self.container))
        return by_position and self.takes_as_dim(second, unless_given=True)

    def takes_as_dim(self, given: Any, unless_given: bool = False) -> bool:
        if not names_dims(given, self.container) or (unless_given and self.dims is not None):
            return False
        if self.dims is not None:
            raise TypeError(f"The dimension is given twice: as {given!r}, and by dim.")
        self.dims = given_dims(given, data_dims(self.container))
        return True

    def span(self, predictors: Sequence[Operand], y: Operand) -> None:
        if self.dims is None and not view_dims(self.view):
            self.dims = grid_dims(predictors, y, self.container.coords)

    def operand(self, given: Any, argument: str) -> Operand:
        if isinstance(given, pd.Series) and given.index.name in self.container.dims:
            given = xr.DataArray(given)
        if isinstance(given, xr.DataArray):
            return operand_of(given, argument)
        if isinstance(given, xr.Dataset):
            raise TypeError(
                f"{argument} must be a single variable here. Take one from the Dataset, as in "
                'b["tas"].'
            )
        if isinstance(given, pd.DataFrame | pd.Series):
            raise TypeError(
                f"{argument} must be a name, a DataArray, an array, or a Series whose index is "
                "named after one of the dimensions."
            )
        if not is_quantity(given) and np.ndim(given) == 0:
            return operand_of(self._named(given, argument), argument)
        return Operand.of_plain(argument, given)

    def own(self, argument: str, besides: Iterable[Operand | None] = ()) -> Operand:
        if not self.is_table:
            return operand_of(self.container, argument)
        taken = {*self._names_of(besides), *bounds_variables(self.container), *self.view.key_names}
        arrays = [
            array
            for name, array in self.container.data_vars.items()
            if name not in taken and self.is_data(name, array.data)
        ]
        return self._stack(argument, arrays, self.container.data_vars)

    def lists_columns(self, given: Variable, any_length: bool = False) -> bool:
        listed = self.is_table and isinstance(given, list | pd.Index) and len(given) > 0
        return listed and isinstance(cast(Sequence[object], given)[0], str)

    def listed(
        self, names: Sequence[Hashable], argument: str, besides: Iterable[Operand | None]
    ) -> Operand:
        taken = self._names_of(besides)
        arrays = [self._named(name, argument) for name in dict.fromkeys(names) if name not in taken]
        return self._stack(argument, arrays, names)

    def axis(self, argument: str, *others: Operand | None) -> Operand:
        operands = {str(place): operand for place, operand in enumerate(others) if operand}
        self.dims = self._reduced_dims([operands], along_one=True)
        if len(self.dims) > 1:
            raise ValueError(
                f"No one coordinate runs along {listing(self.dims)}. Work along one dimension at a "
                f"time or, to pool them all along one variable, pass it as {argument}=."
            )
        (dim,) = self.dims
        operand = operand_of(self.container[dim], argument)
        return operand if dim in self.container.coords else replace(operand, name=None)

    def dated_axis(self, argument: str, data: Operand) -> Operand:
        dims = self.dims or view_dims(self.view) or data_dims(self.container)
        dated = [own for dim in dims if (own := labels_along(self.container, dim))]
        dated = [own for own in dated if holds_dates(own.values)]
        if len(dated) != 1:
            return self.axis(argument, data)
        self.dims = self.dims or view_dims(self.view) or dated[0].labels.dims
        return replace(dated[0], argument=argument)

    def row_labels(self, samples: Sequence[Roles], keyword: str) -> list[Operand | None]:
        dim = self._one_dim(samples, keyword)
        primaries = (next(iter(sample.values())) for sample in samples)
        arrays = (op.labels if op.stacked is not None else [op.labels] for op in primaries)
        along = ([a for a in own if a is not None and dim in a.dims] for own in arrays)
        return [next(filter(None, (labels_along(a, dim) for a in own)), None) for own in along]

    def dates_beside(self, labels: Operand | None) -> list[Operand]:
        dims = self.dims if labels is None else labels.labels.dims
        container = self.view.table_of(self.container)
        return dates_along(container, dims or tuple(container.dims))

    def groups_along(self, labels: Operand) -> Groups | None:
        grouping = self.view.grouping
        if grouping is None or labels.labels is None:
            return None
        sizes = dict(labels.labels.sizes)
        is_aligned = all(sizes.get(dim) == self.container.sizes[dim] for dim in grouping.dims)
        return grouping.groups(sizes) if is_aligned else None

    def shifted(self, sample: Roles, shifts: Shifts) -> list[Operand]:
        y, grouping = sample["y"], self.view.grouping
        # Each variable is set against itself here, and not against the others.
        own = {"x": y} if sample["x"] is y else {}
        dim = self._one_dim([own or sample], "lags")
        self.dims = (dim,)
        groups = grouping and grouping.groups({dim: self.container.sizes[dim]})

        def shifts_of(array: xr.DataArray) -> list[xr.DataArray]:
            if dim not in array.dims:
                raise ValueError(f"{y} has no dimension {dim!r} to be shifted along.")
            if groups is not None:
                array = conform(
                    str(y), array, {dim: index_along(self.container, dim)}, self.remarks
                )
                common_sizes([("", self.container[dim]), (str(y), array)], [dim])
            moved = shifts.of(array.data, array.dims.index(dim), groups, self.remarks)
            if groups is not None or shifts.new_labels is None:
                return [array.copy(deep=False, data=values) for values in moved]
            others = array.coords.to_dataset().drop_dims([dim], errors="ignore")
            coords = others.assign_coords(shifts.new_labels.labels.coords).coords
            return [xr.DataArray(v, coords, array.dims, array.name, array.attrs) for v in moved]

        if y.stacked is None:
            arrays = shifts_of(as_array(self, y, self.dims))
            return [replace(y, values=array.data, labels=array) for array in arrays]
        variables = [a.copy(deep=False, data=v) for a, v in variables_along(y, self.dims)]
        by_lag = zip(*map(shifts_of, variables), strict=True)
        return [stack_of(y.argument, [operand_of(a, y.argument) for a in one]) for one in by_lag]

    def _reduce(self, statistic: Statistic, *samples: Roles, shared: Shared) -> xr.Dataset:
        stack = stack_in(samples)
        if stack is None or is_matrix(samples[0]):
            return super()._reduce(statistic, *samples, shared=shared)
        # Stacking the results rather than the data copies nothing, and suits any mix of shapes.
        with one_warning(statistic.title, self.remarks):
            tables = {
                name: super(XarrayLayout, self)._reduce(statistic, *one, shared=shared)
                for name, one in self.each_variable(samples)
            }
        return stack_tables(tables, stack)

    def settings_for(self, samples: Sequence[Roles]) -> Mapping[str, Any]:
        variable = next(iter(samples[0].values())).name
        return {name: part_for(variable, given, name) for name, given in self.settings.items()}

    def filter(self, filter_: Filter, sample: Roles, x_units: str | None = None) -> Container:
        if sample["y"].stacked is None:
            return super().filter(filter_, sample, x_units)
        with one_warning(filter_.title, self.remarks):
            outputs: dict[Hashable, Any] = {
                name: super(XarrayLayout, self).filter(filter_, one, x_units)
                for name, (one,) in self.each_variable([sample], along_one=True)
            }
        if len(filter_.fields) > 1:
            return stack_tables(outputs, sample["y"])
        return with_own_attrs(self.container.assign(outputs))

    def row_by_row(self, filter_: RowFilter, sample: Roles) -> LongTable:
        # Any dimension would do for the rows; the largest operand's last lies best in memory.
        data = [role for role, operand in sample.items() if not operand.auxiliary]
        primary = max(data, key=lambda role: sample[role].labels.ndim)
        self.dims = sample[primary].labels.dims[-1:]
        return super().row_by_row(filter_, {primary: sample[primary], **sample})

    def each_variable(
        self, samples: Sequence[Roles], along_one: bool = False
    ) -> Iterator[tuple[Hashable, list[Roles]]]:
        """The samples with each variable that has the dimensions in place of the stack."""
        stack = stack_in(samples)
        assert stack is not None
        dims = self._reduced_dims(samples, along_one)
        # "Every dimension" means each variable's own.
        own_dims = self.dims is None and self.view.is_whole and len(samples[0]) == 1
        for array, _ in variables_along(stack, () if own_dims else dims):
            yield (
                array.name,
                [
                    {r: variable_of(op, array.name) for r, op in sample.items()}
                    for sample in samples
                ],
            )

    def arrange(self, *samples: Roles, along_one: bool = False) -> Arrangement:
        return arrange_along(self, samples, self._reduced_dims(samples, along_one), along_one)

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
        if self.view.table is not None:
            return XarrayLayout(self.view.table, WHOLE)._named(name, argument)
        if not isinstance(name, str):
            raise TypeError(f"{argument} must be a name, a DataArray or an array, not {name!r}.")
        known = list(dict.fromkeys(known))
        raise KeyError(
            f"{argument}={name!r} is no variable or coordinate. {suggestion(name, known)}"
        )

    def _stack(
        self, argument: str, arrays: list[xr.DataArray], among: Collection[Hashable]
    ) -> Operand:
        if not arrays:
            raise self.no_data(among)
        return stack_of(argument, [self.read_column(operand_of(a, argument)) for a in arrays])

    def _names_of(self, operands: Iterable[Operand | None]) -> list[Hashable]:
        return [operand.name for operand in operands if operand and self._is_variable(operand)]

    def _is_variable(self, operand: Operand) -> bool:
        """Whether an operand came from the variable of its name, not from a namesake elsewhere."""
        if operand.source is None or operand.name not in self.container.data_vars:
            return False
        ours, theirs = self.container.variables[operand.name], operand.source.variable
        if is_lazy(ours.data) or is_lazy(theirs.data):
            return ours.data is theirs.data
        return ours.equals(theirs)

    def _reduced_dims(self, samples: Sequence[Roles], along_one: bool) -> Dims:
        return reduced_dims(self.dims, self.view, samples, data_dims(self.container), along_one)

    def _one_dim(self, samples: Sequence[Roles], keyword: str) -> Hashable:
        dims = self._reduced_dims(samples, along_one=False)
        if len(dims) != 1:
            raise ValueError(
                f"{keyword} needs a series along one dimension, but this call runs along "
                f"{listing(dims)}. Name one with dim=."
            )
        return dims[0]
