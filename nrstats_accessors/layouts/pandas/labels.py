"""Answers as pandas objects."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.errors import listing, warn
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.inputs.alignment import in_level_order, same_labels
from nrstats_accessors.layouts.outputs.attributes import with_own_attrs
from nrstats_accessors.layouts.outputs.labels import FieldAxes, Labels, axis_index
from nrstats_accessors.layouts.outputs.result import make_result
from nrstats_accessors.layouts.typing import Labelled, LongTable, Table


@dataclass(slots=True)
class PandasLabels(Labels):
    """`index` labels the rows, `columns` the lanes, and `segments` the cut.

    Several columns give a result row each, unless the segments are windows or resamples:
    those are `wide`, so that each field is a table with the input's columns.
    A matrix of pairs sets each of the `columns` `against` each of some others.
    """

    index: pd.Index
    columns: pd.Index | None = None
    segments: pd.Index | None = None
    against: pd.Index | None = None
    wide: bool = False
    name: Hashable = None
    attrs: Mapping[Hashable, Any] = field(default_factory=dict)

    @property
    def problems(self) -> pd.Index | None:
        """A label for each problem, segments outermost; None if there is only one."""
        return _product(self.segments, self.columns)

    def table(
        self, title: str, values: Mapping[str, Array], fields: Mapping[str, Field], axes: FieldAxes
    ) -> Table:
        if self.columns is None and self.segments is None and not axes:
            numbers = np.array([values[name][0] for name in fields], np.float64)
            return make_result(title, tuple(fields), numbers)
        table = self._table(values, fields, axes)
        table.attrs["title"] = title
        return table

    def _table(
        self, values: Mapping[str, Array], fields: Mapping[str, Field], axes: FieldAxes
    ) -> pd.DataFrame:
        if self.against is not None:
            by_segment = {name: np.moveaxis(values[name], 2, 0) for name in fields}
            return self._by_field_and_column(by_segment, self.problems)
        if self.wide and self.columns is not None and not axes:
            return self._by_field_and_column({f: values[f].T for f in fields}, self.segments)
        index = _product(self.problems, *_axis_indexes(axes, tuple(axes)))
        shape = tuple(map(len, axes.values()))
        columns = {
            name: _along(self._problems_first(values[name]), fields[name].axes, axes, shape)
            for name in fields
        }
        return pd.DataFrame(columns, index=index, copy=False)

    def array(self, name: str, values: Array, field: Field, axes: FieldAxes) -> float | Labelled:
        values = self._problems_first(values)
        indexes = [i for i in (self.problems, *_axis_indexes(axes, field.axes)) if i is not None]
        if not indexes:
            return values.item()
        if len(indexes) == 1:
            return pd.Series(values.reshape(-1), indexes[0], name=name)
        table = values.reshape(-1, len(indexes[-1]))
        return pd.DataFrame(table, _product(*indexes[:-1]), indexes[-1])

    def rows(self, values: Array, field: Field | None = None) -> Labelled:
        if self.columns is None:
            labelled = pd.Series(values, self.index, name=self.name, copy=False)
        else:
            labelled = pd.DataFrame(values.T, self.index, self.columns, copy=False)
        if field is None:
            labelled.attrs = dict(self.attrs)
        return with_own_attrs(labelled)

    def row_table(self, values: Mapping[str, Array], fields: Mapping[str, Field]) -> LongTable:
        if self.columns is None:
            return pd.DataFrame({name: values[name] for name in fields}, self.index, copy=False)
        return self._by_field_and_column({name: values[name].T for name in fields}, self.index)

    def per_problem(self, setting: ArrayLike | pd.Series, argument: str) -> Array:
        segments = 1 if self.segments is None else len(self.segments)
        lanes = () if self.columns is None else (len(self.columns),)
        if np.ndim(setting) == 0:
            return np.full((1,) * (len(lanes) + 1), setting, np.float64)
        count = segments * math.prod(lanes)
        if not isinstance(setting, pd.Series):
            if np.shape(setting) != (count,):
                raise ValueError(
                    f"{argument} needs one value, or one for each of {count} problems."
                )
            return np.asarray(setting, np.float64).reshape(segments, *lanes).T
        readings = [
            (labels.names, values)
            for labels in self._problem_labellings()
            if (values := _values_at(labels, setting)) is not None
        ]
        if not readings:
            raise ValueError(
                f"{argument} must be labelled like the problems, with a value for each."
            )
        own_names = setting.index.names
        named = [reading for reading in readings if all(own_names) and reading[0] == own_names]
        (names, values), *others = named or readings
        if not all(np.array_equal(values, other, equal_nan=True) for _, other in others):
            warn(
                f"The labels of {argument} fit several levels of the problems, and were read as "
                f"{listing(names)}. Name its index after the level that you mean, or label it "
                "with all of them."
            )
        return self.per_problem(values, argument)

    def _problem_labellings(self) -> list[pd.Index]:
        """The problems' labels in full, without the column, and by each level alone."""
        problems = self.problems
        if problems is None or problems.nlevels == 1:
            return [] if problems is None else [problems]
        levels = [problems.get_level_values(level) for level in range(problems.nlevels)]
        return [problems, problems.droplevel(-1), *levels]

    def _problems_first(self, values: Array) -> Array:
        if self.columns is None:
            return values
        values = values.swapaxes(0, 1)
        return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])

    def _by_field_and_column(self, values: Mapping[str, Array], index: Any) -> pd.DataFrame:
        columns = self.columns if self.against is None else self.against
        assert columns is not None
        shape = len(index), len(columns)
        blocks = [pd.DataFrame(v.reshape(shape), copy=False) for v in values.values()]
        table = blocks[0] if len(blocks) == 1 else pd.concat(blocks, axis=1, ignore_index=True)
        table.index, table.columns = index, _product(pd.Index(list(values)), columns)
        return table


def _values_at(labels: pd.Index, setting: pd.Series) -> Array | None:
    """None unless there is a value for each label."""
    if not same_labels(setting.index, labels):
        setting = in_level_order(setting, labels)
        comparable = setting.index.is_unique and setting.index.nlevels == labels.nlevels
        if not (comparable and labels.isin(setting.index).all()):
            return None
        setting = setting.reindex(labels)
    return setting.to_numpy(np.float64)


def _axis_indexes(axes: FieldAxes, names: tuple[str, ...]) -> list[pd.Index]:
    return [axis_index(name, axes[name]) for name in names]


def _along(values: Array, own: tuple[str, ...], axes: FieldAxes, shape: tuple[int, ...]) -> Array:
    """Flatten a field, repeating it along the table's axes that it lacks."""
    sizes = [size if name in own else 1 for name, size in zip(axes, shape, strict=True)]
    if tuple(sizes) == shape:
        return values.reshape(-1)
    return np.broadcast_to(values.reshape(-1, *sizes), (len(values), *shape)).flatten()


def _product(*indexes: pd.Index | None) -> Any:
    """Every combination, the first outermost; None if there are no indexes."""
    present = [index for index in indexes if index is not None]
    if len(present) < 2:
        return present[0] if present else None
    places = np.indices([len(index) for index in present]).reshape(len(present), -1)
    return stack_indexes(*zip(present, places, strict=True))


def stack_indexes(*parts: tuple[pd.Index, Array]) -> pd.MultiIndex:
    """A MultiIndex with the levels of each index, taken at its own places."""
    levels, codes, names = [], [], []
    for index, places in parts:
        if isinstance(index, pd.MultiIndex):
            levels.extend(index.levels)
            codes += [level_codes[places] for level_codes in index.codes]
        else:
            # Sorted levels let pandas look labels up without complaint.
            try:
                level_codes, level = index.factorize(sort=True)
            except TypeError:
                level_codes, level = index.factorize()
            levels.append(level)
            codes.append(level_codes[places])
        names.extend(index.names)
    return pd.MultiIndex(levels, codes, names=names, verify_integrity=False)


def within_groups(groups: pd.Index | None, labels: pd.Index) -> pd.Index:
    if groups is None:
        return labels
    # Codes that rise as the labels stand let pandas look them up without complaint.
    return _product(groups, pd.MultiIndex([labels], [range(len(labels))], names=labels.names))
