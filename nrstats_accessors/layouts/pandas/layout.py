"""Series and DataFrames as batches."""

import itertools
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.cuts import Cut, Groups
from nrstats_accessors.engine.evaluate import evaluate_single
from nrstats_accessors.engine.filters import Filter
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.errors import listing
from nrstats_accessors.kernels.runtime import Array, Ints
from nrstats_accessors.layouts.guesses.names import lists_labels, on_list_taken_as_data
from nrstats_accessors.layouts.guesses.order import (
    Clock,
    clock_of_x,
    is_default_index,
    level_of_time,
)
from nrstats_accessors.layouts.inputs.alignment import has_levels, locate, same_labels, take_or_nan
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.quantities import is_quantity
from nrstats_accessors.layouts.inputs.text import nearest_column, unsplit_header
from nrstats_accessors.layouts.inputs.values import REAL_KINDS, array_of, exceeds_float, holds_dates
from nrstats_accessors.layouts.keywords.shifts import Shifts
from nrstats_accessors.layouts.keywords.subjects import SUBJECT
from nrstats_accessors.layouts.layout import Arrangement, Layout, Roles, Shared, is_matrix
from nrstats_accessors.layouts.outputs.attributes import units_in
from nrstats_accessors.layouts.outputs.result import make_result
from nrstats_accessors.layouts.outputs.titles import title_of
from nrstats_accessors.layouts.pandas.date_parts import part_of_dates
from nrstats_accessors.layouts.pandas.groupby_objects import GroupBy
from nrstats_accessors.layouts.pandas.labels import PandasLabels, stack_indexes, within_groups
from nrstats_accessors.layouts.typing import Container, PandasObject, Table, Variable
from nrstats_accessors.layouts.views import WHOLE, View
from nrstats_accessors.options import check_result_size

_NO_VALUES = np.empty(0)
_DISTRIBUTIONS = ("norm", "uniform", "expon", "lognorm")  # SciPy's kstest takes one by position.
_MOST_ALIKE = 100  # So many columns of one dtype are lanes, which need no search for times.


class PandasLayout(Layout):
    def __init__(self, container: PandasObject, view: View) -> None:
        super().__init__(container, view)
        if view.rows is not None and not view.rows.is_(container.index):
            raise ValueError("The rows have changed since this view was made. Make it again.")

    @property
    def is_table(self) -> bool:
        return isinstance(self.container, pd.DataFrame)

    def is_other_table(self, given: Variable) -> bool:
        return self.is_table and isinstance(given, pd.DataFrame)

    def operand(self, given: Any, argument: str) -> Operand:
        if isinstance(given, str):
            return self._named(given, argument) or self._refuse(given, argument)
        if isinstance(given, xr.DataArray) and given.ndim == 1:
            given = given.to_series()
        if isinstance(given, pd.Series):
            return _from_series(given, argument)
        if isinstance(given, pd.DataFrame | xr.DataArray | xr.Dataset):
            raise TypeError(f"{argument} must be a single variable: a name, a Series or an array.")
        if isinstance(given, GroupBy):
            raise TypeError(
                f"{argument} is a groupby object. Pass its data, ungrouped. To cut a second sample "
                "by its own keys, group the first with .nr.groupby(..., group_both=True)."
            )
        if pd.api.types.is_hashable(given) and not is_quantity(given):
            found = self._named(given, argument)
            if found is not None:
                return found
            if not isinstance(given, tuple | range):
                self._refuse(given, argument)
        if self.is_table:
            self.remark(on_list_taken_as_data(given, argument, self.container.columns))
        operand = Operand.of_plain(argument, given)
        if operand.values.ndim != 1:
            raise ValueError(
                f"{argument} must be one-dimensional, but its shape is {operand.values.shape}."
            )
        return operand

    def own(self, argument: str, besides: Iterable[Operand | None] = ()) -> Operand:
        if not self.is_table:
            return _from_series(self.container, argument)
        frame = self.container
        taken = self._places(self.view.key_names) | self._places_of([self.view.on, *besides])
        is_data, runs = np.zeros(frame.shape[1], np.bool_), list(_runs_of_dtypes(frame))
        for dtype, run in runs:
            is_data[run.start : run.stop] = _is_real(dtype) or [
                place not in taken
                and self.is_data(frame.columns[place], array_of(frame.iloc[:, place]))
                for place in run
            ]
        is_data[list(taken)] = False
        places = np.flatnonzero(is_data)
        if not places.size:
            raise self.no_data(frame.columns)
        self.remarks += unsplit_header(frame.columns)
        return self._stack(argument, places, runs if len(runs) == 1 else ())

    def lists_columns(self, given: Variable, any_length: bool = False) -> bool:
        if not self.is_table or not isinstance(given, list | pd.Index) or not len(given):
            return False
        if isinstance(given[0], str | tuple):
            return True
        columns = self.container.columns
        is_array = any_length or len(given) == len(self.container)
        return not is_array and lists_labels(given, columns)

    def listed(
        self, names: Sequence[Hashable], argument: str, besides: Iterable[Operand | None]
    ) -> Operand:
        columns, taken = self.container.columns, self._places_of(besides)
        for name in names:
            if name not in columns:
                raise KeyError(
                    f"{argument} lists {name!r}, which is no column. "
                    + nearest_column(name, columns)
                )
        found = (place for name in names for place in sorted(self._places([name])))
        places = [place for place in dict.fromkeys(found) if place not in taken]
        if not places:
            raise self.no_data(names)
        return self._stack(argument, np.array(places))

    def axis(self, argument: str, *others: Operand | None) -> Operand:
        if self.view.on is not None:
            return replace(self.view.on, argument=argument)
        index, binned = self.container.index, getattr(self.view.grouping, "binned", ())
        free = [k for k, name in enumerate(index.names) if name not in self.view.key_names] or [
            k for k, name in enumerate(index.names) if name in binned
        ]
        if index.nlevels > 1 and len(free) != 1:
            raise TypeError(
                f"The index has several levels ({listing(index.names)}). Name one as {argument}."
            )
        level = index.get_level_values(free[0] if index.nlevels > 1 else 0)
        operand = Operand(argument, array_of(level), index, level.name)
        if binned and is_default_index(operand):
            self.remark(
                f"{argument} is the number of the row, not {binned[0]!r}. For the dates, pass "
                f"{argument}={binned[0]!r} or use .nr.resample(..., on={binned[0]!r})."
            )
        return operand

    def row_labels(self, samples: Sequence[Roles], keyword: str) -> list[Operand | None]:
        return [self._clock_of(sample, sample is samples[0]) for sample in samples]

    def shifted(self, sample: Roles, shifts: Shifts) -> list[Operand]:
        y, groups = sample["y"], getattr(self.view.grouping, "groups", None)
        if groups is None:
            values, labels = self.numbers(y), (shifts.new_labels or y).labels
        else:
            labels = self.container.index
            values = self._aligned({"y": y}, labels, 0)["y"]
        moved = shifts.of(values, -1, groups, self.remarks)
        return [replace(y, values=shift, labels=labels) for shift in moved]

    def _reduce(self, statistic: Statistic, *samples: Roles, shared: Shared) -> Table:
        # Inside groupby.apply, one small problem is answered thousands of times.
        plain_rows = self.view.is_whole and SUBJECT not in samples[0]
        if plain_rows and not (
            shared or self.settings or self.remarks or statistic.axes or statistic.uses_neighbours
        ):
            columns = self._already_paired(samples)
            values = evaluate_single(statistic, columns) if columns and not self.remarks else None
            if values is not None:
                return make_result(title_of(statistic, samples), tuple(statistic.outputs), values)
        return super()._reduce(statistic, *samples, shared=shared)

    def settings_for(self, samples: Sequence[Roles]) -> Mapping[str, Any]:
        return {
            name: given.stack(future_stack=True) if isinstance(given, pd.DataFrame) else given
            for name, given in self.settings.items()
        }

    def filter(self, filter_: Filter, sample: Roles, x_units: str | None = None) -> Container:
        labelled: PandasObject = super().filter(filter_, sample, x_units)
        if not self.is_table or len(filter_.fields) > 1:
            return labelled
        frame = self.container
        if labelled.shape == frame.shape and len(list(_runs_of_dtypes(frame))) == 1:
            return labelled
        whole = frame.copy()
        for place, (_, column) in zip(sample["y"].source, labelled.items(), strict=True):
            dtype = filter_.dtype_for(frame.iloc[:0, place].to_numpy())
            whole.isetitem(place, column.to_numpy(dtype))
        whole.attrs = labelled.attrs
        keys = self._places(self.view.key_names)
        return whole.iloc[:, [place not in keys for place in range(frame.shape[1])]]

    def arrange(self, *samples: Roles, along_one: bool = False) -> Arrangement:
        first = samples[0]
        columns = _stacked_names(samples)
        against = first["y"].stacked if is_matrix(first) else None
        lanes = tuple(len(names) for names in (columns, against) if names is not None)
        index = self._rows_of(first)
        cut = self.view.cut(len(index), lambda keys: keys.groups)
        arranged = [Sample(self._aligned(first, index, len(lanes)), cut)]
        if against is not None:
            x = arranged[0].columns["x"]
            arranged[0].columns = {**arranged[0].columns, "x": x[0][:, None]}
        for second in samples[1:]:
            rows, own_cut = self._second(second, index, cut)
            arranged.append(Sample(self._aligned(second, rows, len(lanes)), own_cut))
        labels = PandasLabels(index, columns, self._segments(index, cut), against)
        labels.wide = self.view.repeat.shares_rows
        if along_one:
            labels.name, labels.attrs = next(iter(first.values())).name, self.container.attrs
        all_pairs = against is not None and first["x"] is first["y"]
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
        if (part := part_of_dates(container, name)) is not None:
            return Operand(argument, array_of(part), container.index, part.name, source=part)
        if self.view.table is not None:
            return PandasLayout(self.view.table, WHOLE)._named(name, argument)
        return None

    def _refuse(self, name: Hashable, argument: str) -> NoReturn:
        if isinstance(name, float) or (isinstance(name, Real) and not self.is_table):
            raise TypeError(
                f"{argument} must be a name, a Series or an array, not {name!r}. Give a setting "
                "by name, as in mu= or bins=."
            )
        known = [level for level in self.container.index.names if level is not None]
        table = self.view.table_of(self.container)
        known = [*getattr(table, "columns", ()), *known]
        if name in _DISTRIBUTIONS:
            hint = "For a distribution, pass dist=."
        elif isinstance(table, pd.Series) and not known:
            hint = f"A Series has no other columns, so pass the values, as in df[{name!r}]."
        else:
            hint = nearest_column(name, known)
        raise KeyError(f"{argument}={name!r} is no column or index level. {hint}")

    def _places(self, names: Iterable[Hashable]) -> set[int]:
        """Where the columns of these names stand. In a MultiIndex, a name may be only the top."""
        columns, places = self.container.columns, set[int]()
        for name in names:
            if name in columns:
                found = columns.get_loc(name)
                places.update([found] if isinstance(found, int) else np.arange(len(columns))[found])
        return places

    def _places_of(self, operands: Iterable[Operand | None]) -> set[int]:
        return self._places(op.name for op in operands if op and self._is_column(op))

    def _is_column(self, operand: Operand) -> bool:
        """Whether an operand came from the column of its name, not from a namesake elsewhere."""
        if operand.labels is None or operand.stacked is not None:
            return False
        if operand.name not in self.container.columns:
            return False
        return operand.source is None or operand.source.equals(self.container[operand.name])

    def _stack(
        self, argument: str, places: Ints, runs: Sequence[tuple[Any, range]] = ()
    ) -> Operand:
        """These columns as rows of one array, uncopied if they already lie so."""
        frame = self.container
        side_by_side = (np.diff(places) == 1).all()
        if not side_by_side or len(places) < frame.shape[1]:
            frame = frame.iloc[:, slice(places[0], places[-1] + 1) if side_by_side else places]
        stack = Operand(argument, _NO_VALUES, frame.index, stacked=frame.columns, source=places)
        (dtype, _), *others = runs or _runs_of_dtypes(frame)
        if not others and _is_real(dtype):
            stack.values = frame.to_numpy().T
            if not exceeds_float(stack.values):
                return stack
        stack.values = np.empty(frame.shape[::-1])
        for row, (name, series) in zip(stack.values, frame.items(), strict=True):
            column = self.read_column(Operand(argument, array_of(series), name=name))
            row[:] = column.values
            stack.quantity_units |= column.quantity_units
        return stack

    def _already_paired(self, samples: Iterable[Roles]) -> list[dict[str, Array]] | None:
        """Each sample's numbers, if its operands are single variables with the same labels."""
        paired = []
        for sample in samples:
            index, columns = next(iter(sample.values())).labels, {}
            for role, operand in sample.items():
                labels = operand.labels
                if labels is None or operand.stacked is not None or not same_labels(labels, index):
                    return None
                columns[role] = self.numbers(operand)
            paired.append(columns)
        return paired

    def _aligned(self, sample: Roles, index: pd.Index, lane_axes: int) -> dict[str, Array]:
        columns = {}
        for role, operand in sample.items():
            values = self.numbers(operand)
            if values.ndim and index.is_(self.container.index):
                self.view.check_placeable(operand, operand.labels)
            if operand.labels is not None:
                if not same_labels(operand.labels, index):
                    places = locate(operand.labels, index, str(operand), self.remarks)
                    values = take_or_nan(values, places)
            elif values.ndim == 0:
                values = np.broadcast_to(values, len(index))
            elif values.shape[-1] != len(index):
                raise ValueError(
                    f"{operand} has length {values.shape[-1]}, but the data that it pairs with "
                    f"have length {len(index)}."
                )
            columns[role] = values[(None,) * (lane_axes + 1 - values.ndim)] if lane_axes else values
        return columns

    def dates_beside(self, labels: Operand | None) -> list[Operand]:
        table = self.view.table_of(self.container)
        if not isinstance(table, pd.DataFrame):
            return []
        if labels is not None and not same_labels(labels.labels, table.index):
            return []
        return [
            _from_series(table.iloc[:, place], "dates")
            for dtype, run in _runs_of_dtypes(table)
            if len(run) <= _MOST_ALIKE or dtype.kind == "M"
            for place in run
            if (name := table.columns[place]) not in self.view.key_names
            and _may_hold_times(table, place, dtype, name)
        ]

    def groups_along(self, labels: Operand) -> Groups | None:
        index = self.container.index
        own = labels.labels
        is_aligned = len(labels.values) == len(index) if own is None else same_labels(own, index)
        return getattr(self.view.grouping, "groups", None) if is_aligned else None

    def _clock_of(self, sample: Roles, is_first: bool) -> Operand | None:
        """The level that holds dates, or else the only one that is no key."""
        index = self._rows_of(sample) if is_first else next(iter(sample.values())).labels
        if index is None:
            return None
        if self.view.on is not None and same_labels(index, self.container.index):
            return self.view.on
        levels = [
            Operand("the index", array_of(index.get_level_values(k)), index, name)
            for k, name in enumerate(index.names)
        ]
        return level_of_time(levels, self.view.key_names)

    def _rows_of(self, sample: Roles) -> pd.Index:
        """The first operand's labels, unless it must be repeated along another's further levels."""
        rows, *others = (operand.labels for operand in sample.values())
        if rows is None or not self.view.is_whole:
            return self.container.index
        for labels in others:
            if labels is not None and labels.nlevels > rows.nlevels and has_levels(labels, rows):
                rows = labels
        return rows

    def _second(self, sample: Roles, index: pd.Index, cut: Cut) -> tuple[pd.Index, Cut]:
        """The rows of an independent sample, and their cut."""
        view, primary = self.view, next(iter(sample.values()))
        labels = primary.labels
        rows = pd.RangeIndex(primary.values.shape[-1]) if labels is None else labels
        alike = (
            len(rows) == len(index)
            if labels is None
            else view.cuts_alike(rows, index, str(primary))
        )

        def by_keys() -> Groups | None:
            return None if labels is None else view.grouping.of_second(index, labels, primary.table)

        alike = alike and view.group_both is not False
        if alike and view.grouping is not None and primary.table is not None:
            alike = view.keys_agree(str(primary), view.grouping.groups, by_keys(), len(rows))
        if alike:
            return index, cut
        return rows, view.cut_second(str(primary), len(rows), cut, by_keys, self.remarks)

    def _segments(self, index: pd.Index, cut: Cut) -> pd.Index | None:
        grouping, repeat = self.view.grouping, self.view.repeat
        keys = None if grouping is None else grouping.labels
        if (labels := repeat.labels) is not None:
            if keys is not None:  # The index alone may be too large, before any field is sized.
                check_result_size(cut.count * np.dtype(np.int64).itemsize)
            return within_groups(keys, labels)
        if not repeat.labels_rows:
            return keys
        if keys is None:
            return index[:: repeat.step] if repeat.step > 1 else index
        groups = grouping.groups
        group_of_row = np.repeat(np.arange(groups.count), groups.sizes)
        return stack_indexes(
            (keys, group_of_row), (index, groups.rows_at(np.arange(groups.bounds[-1])))
        )


def _from_series(series: pd.Series, argument: str) -> Operand:
    units = units_in(series.attrs, series.name) if series.attrs else None
    return Operand(argument, array_of(series), series.index, series.name, units, source=series)


def _runs_of_dtypes(frame: pd.DataFrame) -> Iterator[tuple[Any, range]]:
    """The places of neighbouring columns with one dtype. A wide table has few runs."""
    dtypes, start = frame.dtypes.tolist(), 0
    if dtypes and dtypes.count(dtypes[0]) == len(dtypes):
        yield dtypes[0], range(len(dtypes))
        return
    for dtype, run in itertools.groupby(dtypes):
        stop = start + len(list(run))
        yield dtype, range(start, stop)
        start = stop


def _may_hold_times(table: pd.DataFrame, place: int, dtype: Any, name: Hashable) -> bool:
    if dtype.kind in "fiu":
        return clock_of_x(name, has_time_type=False) is Clock.TIME
    if dtype == np.dtype(object) and len(table) and isinstance(table.iat[0, place], str):
        return False
    return holds_dates(array_of(table.iloc[:, place]))


def _is_real(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in REAL_KINDS


def _stacked_names(samples: Iterable[Roles]) -> pd.Index | None:
    for sample in samples:
        for operand in sample.values():
            if operand.stacked is not None:
                return operand.stacked
    return None
