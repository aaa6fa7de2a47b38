"""Making one method call on one partition of a Dask table.

The in-memory method runs as usual until its layout is asked for the answer. On a partition
it is stopped there, and the batch is taken. At the end the same call is made once more, on
no rows, and is handed the combined answer to label.
"""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.cuts import DiscardedRows, Groups
from nrstats_accessors.engine.filters import Filter
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.kernels.runtime import Array, Ints
from nrstats_accessors.layouts.dask.worker import WorkerOptions
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import is_categorical
from nrstats_accessors.layouts.layout import Roles
from nrstats_accessors.layouts.pandas.date_parts import split_name
from nrstats_accessors.layouts.pandas.groups import PandasGrouping, group_rows
from nrstats_accessors.layouts.pandas.layout import PandasLayout
from nrstats_accessors.layouts.typing import Container, Variable
from nrstats_accessors.layouts.views import WHOLE, View

Answerer = Callable[[Statistic, Batch], dict[str, Array]]


@dataclass(frozen=True)
class Column:
    """Stands for the frame's column `key`, as a Series called `name`."""

    key: Hashable
    name: Hashable

    def of(self, frame: pd.DataFrame) -> pd.Series:
        return frame[self.key].rename(self.name)


@dataclass(frozen=True)
class OtherTable:
    """Stands for a second table, whose columns lie in the frame too."""

    columns: tuple[Column, ...]

    def of(self, frame: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([column.of(frame) for column in self.columns], axis=1)


@dataclass(frozen=True)
class Keys:
    columns: tuple[Column, ...]
    dropna: bool
    observed: bool

    def group(self, frame: pd.DataFrame) -> tuple[Groups, pd.Index]:
        """The groups that occur in a partition."""
        by = [column.key for column in self.columns]
        found = group_rows(frame[by].reset_index(drop=True), by, None, True, self.dropna, True)
        return found.groups, found.labels.set_names([column.name for column in self.columns])

    def unite(self, labels: list[pd.Index], final: bool = False) -> tuple[pd.Index, list[Ints]]:
        """The sorted union of several sets of labels, and the place of each one's there."""
        first, *others = [index for index in labels if len(index)] or labels[:1]
        frame = first.append(others).to_frame(False, range(len(self.columns)))
        found = group_rows(frame, list(frame), None, True, self.dropna, self.observed or not final)
        places = np.empty(len(frame), np.int64)
        places[found.groups.order] = np.repeat(np.arange(found.groups.count), found.groups.sizes)
        ends = np.cumsum([len(index) for index in labels])
        return found.labels.set_names(labels[0].names), np.split(places, ends[:-1])


class PreparedCall(Exception):
    """Carries out what a call had prepared when it asked for its answer."""

    def __init__(self, task: Any, batch: Any, layout: "PartitionLayout") -> None:
        self.task, self.batch, self.layout = task, batch, layout


class PartialLayout(PandasLayout):
    """Some rows of a table, which cannot be sorted among the rest."""

    is_partial = True


class PartitionLayout(PartialLayout):
    """Stops at the answer unless it has an `answerer`, and notes which columns were read."""

    def __init__(self, container: Any, view: View, answerer: Answerer | None = None) -> None:
        super().__init__(container, view)
        self._answerer = answerer
        self.read: list[Operand] = []
        self.labelled: list[Hashable] = []  # The predictors whose levels were asked for.

    def operand(self, given: Variable, argument: str) -> Operand:
        names = split_name(self.container, given)
        if names and names[0] in getattr(self.container, "columns", ()):
            self.operand(names[0], argument)
        self.read.append(super().operand(given, argument))
        return self.read[-1]

    def own(self, argument: str, besides: Iterable[Operand | None] = ()) -> Operand:
        self.read.append(super().own(argument, besides))
        return self.read[-1]

    def listed(
        self, names: Sequence[Hashable], argument: str, besides: Iterable[Operand | None]
    ) -> Operand:
        stack = super().listed(names, argument, besides)
        for name in names:
            self.operand(name, argument)
        return stack

    def axis(self, argument: str, *others: Operand | None) -> Operand:
        self.read.append(super().axis(argument, *others))
        return self.read[-1]

    def levels(self, predictor: Operand) -> tuple[Hashable, ...]:
        """They are the whole table's, since the reference rows hold each of them."""
        values = predictor.values
        if not (is_categorical(values) or isinstance(values.dtype, pd.StringDtype)):
            return ()
        if predictor.name not in getattr(self.container, "columns", ()):
            raise TypeError(
                f"{predictor} holds labels, and no partition knows which of them occur. Make it a "
                "column of the table, and pass its name."
            )
        self.labelled.append(predictor.name)
        if len(values):
            return super().levels(predictor)
        known = tuple(getattr(values, "categories", ()))  # The call is being tried on no rows.
        return known if len(known) > 1 else ("a", "b")

    def answer(self, statistic: Statistic, batch: Batch) -> dict[str, Array]:
        if self._answerer is None:
            raise PreparedCall(statistic, batch, self)
        fields = self._answerer(statistic, batch)
        for sample in batch.samples:  # A Fit keeps its batch, and must not take it for the data.
            sample.cut = DiscardedRows(sample.cut.count)
        return fields

    def filter(self, filter_: Filter, sample: Roles, x_units: str | None = None) -> Container:
        raise PreparedCall(filter_, None, self)


@dataclass(frozen=True)
class Call:
    """A method and its arguments. `own` is the container: one column, or the names of several."""

    methods: Callable[[PandasLayout], Any]
    method: str
    arguments: Mapping[str, Any]
    own: Column | list[Hashable]
    keys: Keys | None
    options: WorkerOptions = field(default_factory=WorkerOptions)

    def in_memory(self, frame: pd.DataFrame, layout: type[PandasLayout] = PandasLayout) -> Any:
        """The in-memory call."""
        view = self._view(*self.keys.group(frame)) if self.keys else WHOLE
        return self._make(frame, layout(self._container(frame), view))

    def prepare(self, partition: pd.DataFrame, reference_rows: pd.DataFrame) -> PreparedCall:
        """Stop at the answer. The `reference_rows` are seen as data, but belong to no problem."""
        groups, labels = Groups.single(len(partition)), None
        if self.keys:
            groups, labels = self.keys.group(partition)
        frame = pd.concat([partition, reference_rows]) if len(reference_rows) else partition
        try:
            self._make(frame, PartitionLayout(self._container(frame), self._view(groups, labels)))
        except PreparedCall as prepared:
            return prepared.with_traceback(None)
        raise AssertionError(f"{self.method} never asked for an answer.")

    def label(
        self, reference_rows: pd.DataFrame, labels: pd.Index | None, answerer: Answerer
    ) -> Any:
        """The result for these groups, with the fields that the answerer gives."""
        count = 1 if labels is None else len(labels)
        view = self._view(Groups(None, np.zeros(count + 1, np.int64)), labels)
        return self._make(
            reference_rows, PartitionLayout(self._container(reference_rows), view, answerer)
        )

    def _view(self, groups: Groups, labels: pd.Index | None) -> View:
        names = tuple(column.key for column in self.keys.columns) if self.keys else ()
        return View(PandasGrouping(groups, labels, names))

    def _container(self, frame: pd.DataFrame) -> Any:
        if isinstance(self.own, Column):
            return self.own.of(frame)
        return frame[[name for name in self.own if name in frame.columns]]

    def _make(self, frame: pd.DataFrame, layout: PandasLayout) -> Any:
        arguments = {name: _filled(given, frame) for name, given in self.arguments.items()}
        if "seed" in arguments:  # A generator must give every partition the same first draw.
            arguments["seed"] = copy.deepcopy(arguments["seed"])
        with self.options.applied():
            return getattr(self.methods(layout), self.method)(**arguments)


def cannot_merge(call: Call) -> TypeError:
    return TypeError(
        f"{call.method} needs all its rows at once, so it cannot be merged across partitions. "
        "Use .nr.groupby(...), or select the columns that it needs and .compute() them first."
    )


def _filled(given: Variable, frame: pd.DataFrame) -> Any:
    if isinstance(given, Column | OtherTable):
        return given.of(frame)
    if type(given) is list:
        return [_filled(part, frame) for part in given]
    if type(given) is dict:
        return {name: _filled(part, frame) for name, part in given.items()}
    return given
