"""Series and DataFrames as batches."""

from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import listing
from ..kernels.runtime import Array
from ..options import check_result_size
from ..results.result import make_result
from ..stats.batch import Batch, Sample
from ..stats.cuts import Cut, Whole
from ..stats.engine import evaluate_alone
from ..stats.filters import Filter
from ..stats.statistic import Statistic
from .alignment import locate, same_labels, take_or_nan
from .layout import Arrangement, Layout, Roles, Shared, is_all_pairs, shares_rows
from .operands import Operand
from .pandas_labels import PandasLabels, stack_indexes, with_resamples
from .text import nearest_column, unsplit_header
from .values import REAL_KINDS, array_of, as_numbers, plain_array
from .views import Bootstrap, Rolling


class PandasLayout(Layout):
    @property
    def is_table(self) -> bool:
        return isinstance(self.container, pd.DataFrame)

    @property
    def _key_names(self) -> tuple[Hashable, ...]:
        return () if self.view.grouping is None else self.view.grouping.key_names

    def operand(self, given: Any, argument: str) -> Operand:
        if isinstance(given, str):
            return self._named(given, argument) or self._refuse(given, argument)
        if isinstance(given, xr.DataArray) and given.ndim == 1:
            given = given.to_series()
        if isinstance(given, pd.Series):
            return _from_series(given, argument)
        if isinstance(given, pd.DataFrame | xr.DataArray | xr.Dataset):
            raise TypeError(f"{argument} must be a single variable: a name, a Series or an array.")
        if pd.api.types.is_hashable(given):
            found = self._named(given, argument)
            if found is not None:
                return found
            if not isinstance(given, tuple | range):
                self._refuse(given, argument)
        values = plain_array(given)
        if values.ndim != 1:
            raise ValueError(
                f"{argument} must be one-dimensional, but its shape is {values.shape}."
            )
        return Operand(argument, values)

    def own(self, argument: str, besides: Iterable[Operand | None] = ()) -> Operand:
        if not self.is_table:
            return _from_series(self.container, argument)
        frame = self.container
        taken = [*self._key_names, *(op.name for op in besides if op and self._is_column(op))]
        places = [
            place
            for place, (name, dtype) in enumerate(zip(frame.columns, frame.dtypes, strict=True))
            if name not in taken
            and (_is_real(dtype) or self.is_data(name, array_of(frame.iloc[:, place])))
        ]
        if not places:
            raise self.no_data(frame.columns)
        self.remarks += unsplit_header(frame.columns)
        if len(places) < frame.shape[1]:
            frame = frame.iloc[:, places]
        return Operand(argument, _stack(frame), frame.index, stacked=frame.columns, source=places)

    def axis(self, argument: str, *others: Operand | None) -> Operand:
        index = self.container.index
        free = [level for level, name in enumerate(index.names) if name not in self._key_names]
        if index.nlevels > 1 and len(free) != 1:
            raise TypeError(
                f"The index has several levels ({listing(index.names)}). Name one as {argument}."
            )
        level = index.get_level_values(free[0] if index.nlevels > 1 else 0)
        return Operand(argument, array_of(level), index, level.name)

    def run(self, statistic: Statistic, *samples: Roles, shared: Shared = None) -> Any:
        # Inside groupby.apply, one small problem is answered thousands of times.
        if self.view.is_whole and not (shared or self.remarks or statistic.axes):
            columns = _already_paired(samples)
            values = None if columns is None else evaluate_alone(statistic, columns)
            if values is not None:
                return make_result(statistic.title, tuple(statistic.fields), values)
        return super().run(statistic, *samples, shared=shared)

    def filter(self, filter_: Filter, sample: Roles, x_units: str | None = None) -> Any:
        labelled = super().filter(filter_, sample, x_units)
        if not self.is_table or len(filter_.fields) > 1:
            return labelled
        frame = self.container
        if labelled.shape == frame.shape and frame.dtypes.nunique() == 1:
            return labelled
        whole = frame.copy()
        for place, (_, column) in zip(sample["y"].source, labelled.items(), strict=True):
            dtype = filter_.dtype_for(frame.iloc[:0, place].to_numpy())
            whole.isetitem(place, column.to_numpy(dtype))
        whole.attrs = labelled.attrs
        return whole.loc[:, [name not in self._key_names for name in frame.columns]]

    def arrange(self, *samples: Roles, along_one: bool = False) -> Arrangement:
        first = samples[0]
        columns = _stacked_names(samples)
        all_pairs = is_all_pairs(first)
        lanes = () if columns is None else (len(columns),) * (2 if all_pairs else 1)
        index = self._rows_of(first)
        cut = self._cut(len(index))
        arranged = [Sample(_aligned(first, index, len(lanes)), cut)]
        if all_pairs:
            table = arranged[0].columns["x"][0]
            arranged[0].columns = {"x": table[:, None], "y": table[None]}
        for second in samples[1:]:
            own_rows = None if shares_rows(samples) else self._separate_rows(second, index)
            if own_rows is None:
                arranged.append(Sample(_aligned(second, index, len(lanes)), cut))
            else:
                own_cut = self.view.cut_reference(len(own_rows), cut)
                arranged.append(Sample(_aligned(second, own_rows, len(lanes)), own_cut))
        labels = PandasLabels(index, columns, self._segments(index, cut), all_pairs)
        labels.wide = self.view.repeat is not None
        if along_one:
            labels.name, labels.attrs = next(iter(first.values())).name, self.container.attrs
        return Arrangement(Batch(tuple(arranged), lanes, all_pairs=all_pairs), labels)

    def _named(self, name: Hashable, argument: str) -> Operand | None:
        container = self.container
        if self.is_table and name in container.columns:
            column = container[name]
            if isinstance(column, pd.DataFrame):
                raise ValueError(
                    f"{argument}={name!r} matches {column.shape[1]} columns. "
                    "Give the columns different names, or pass the one you mean as a Series."
                )
            return _from_series(column, argument)
        if name in container.index.names:
            level = container.index.get_level_values(container.index.names.index(name))
            return Operand(argument, array_of(level), container.index, name)
        if not self.is_table and name == container.name:
            return _from_series(container, argument)
        return None

    def _refuse(self, name: Hashable, argument: str) -> NoReturn:
        if isinstance(name, float) or (isinstance(name, Real) and not self.is_table):
            raise TypeError(f"{argument} must be a name, a Series or an array, not {name!r}.")
        known = [level for level in self.container.index.names if level is not None]
        if self.is_table:
            known = [*self.container.columns, *known]
        raise KeyError(
            f"{argument}={name!r} is no column or index level. {nearest_column(name, known)}"
        )

    def _is_column(self, operand: Operand) -> bool:
        """Whether an operand came from the column of its name, not from a namesake elsewhere."""
        if operand.labels is None or operand.name not in self.container.columns:
            return False
        return operand.source is None or operand.source.equals(self.container[operand.name])

    def _rows_of(self, sample: Roles) -> pd.Index:
        lead = next(iter(sample.values())).labels
        return lead if self.view.is_whole and lead is not None else self.container.index

    def _separate_rows(self, sample: Roles, index: pd.Index) -> pd.Index | None:
        """The rows of an independent sample, or None if it lies along the first's."""
        lead = next(iter(sample.values()))
        if lead.labels is None:
            rows = lead.values.shape[-1]
            return None if rows == len(index) else pd.RangeIndex(rows)
        return None if self.view.cuts_alike(lead.labels, index, str(lead)) else lead.labels

    def _cut(self, rows: int) -> Cut:
        grouping = self.view.grouping
        if grouping is None:
            return Whole(rows) if self.view.repeat is None else self.view.cut(rows)
        return self.view.cut(rows, grouping.groups, grouping.labels)

    def _segments(self, index: pd.Index, cut: Cut) -> pd.Index | None:
        grouping, repeat = self.view.grouping, self.view.repeat
        keys = None if grouping is None else grouping.labels
        if isinstance(repeat, Bootstrap):
            if keys is not None:  # The index alone may be too large, before any field is sized.
                check_result_size(cut.count * np.dtype(np.int64).itemsize)
            return with_resamples(keys, repeat.count)
        if not isinstance(repeat, Rolling):
            return keys
        if keys is None:
            return index
        groups = grouping.groups
        group_of_row = np.repeat(np.arange(groups.count), groups.sizes)
        return stack_indexes((keys, group_of_row), (index, groups.order))


def _from_series(series: pd.Series, argument: str) -> Operand:
    units = series.attrs.get("units")
    return Operand(argument, array_of(series), series.index, series.name, units, source=series)


def _is_real(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in REAL_KINDS


def _stack(frame: pd.DataFrame) -> Array:
    """The numeric columns as rows of one array, uncopied if they already lie so."""
    dtypes = set(frame.dtypes)
    if len(dtypes) == 1 and _is_real(dtypes.pop()):
        return frame.to_numpy().T
    stack = np.empty(frame.shape[::-1])
    for place, (name, column) in enumerate(frame.items()):
        stack[place] = as_numbers(array_of(column), repr(name))
    return stack


def _stacked_names(samples: Iterable[Roles]) -> pd.Index | None:
    for sample in samples:
        for operand in sample.values():
            if operand.stacked is not None:
                return operand.stacked
    return None


def _already_paired(samples: Iterable[Roles]) -> list[dict[str, Array]] | None:
    """Each sample's numbers, if its operands are single variables with the same labels."""
    paired = []
    for sample in samples:
        index, columns = next(iter(sample.values())).labels, {}
        for role, operand in sample.items():
            labels = operand.labels
            if labels is None or operand.stacked is not None or not same_labels(labels, index):
                return None
            columns[role] = operand.numbers()
        paired.append(columns)
    return paired


def _aligned(sample: Roles, index: pd.Index, lane_axes: int) -> dict[str, Array]:
    columns = {}
    for role, operand in sample.items():
        values = operand.numbers()
        if operand.labels is not None:
            if not same_labels(operand.labels, index):
                values = take_or_nan(values, locate(operand.labels, index, str(operand)))
        elif values.ndim == 0:
            values = np.broadcast_to(values, len(index))
        elif values.shape[-1] != len(index):
            raise ValueError(
                f"{operand} has length {values.shape[-1]}, but the data that it pairs with "
                f"have length {len(index)}."
            )
        columns[role] = values[(None,) * (lane_axes + 1 - values.ndim)] if lane_axes else values
    return columns
