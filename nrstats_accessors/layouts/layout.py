"""What every container's layout does, and the calling conventions that they share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.engine.filters import Filter, RowFilter
from nrstats_accessors.engine.statistic import LIMITS, Statistic
from nrstats_accessors.errors import check_number, listing
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.execution import answer, filtered
from nrstats_accessors.layouts.guesses.names import on_unused_data
from nrstats_accessors.layouts.guesses.order import Clock
from nrstats_accessors.layouts.inputs.indicators import levels_of
from nrstats_accessors.layouts.inputs.namesakes import namesakes
from nrstats_accessors.layouts.inputs.operands import Operand, rankable
from nrstats_accessors.layouts.inputs.outcomes import (
    as_successes,
)
from nrstats_accessors.layouts.inputs.quantities import is_quantity, split_quantity
from nrstats_accessors.layouts.inputs.text import explain_text, header_advice, mostly_numbers
from nrstats_accessors.layouts.inputs.values import (
    USE_CODES,
    exceeds_float,
    holds_numbers,
    is_categorical,
    is_lazy,
    is_ordered,
    rounds_badly,
    time_kind,
)
from nrstats_accessors.layouts.keywords.clocks import arrange_in_time, check_blocks, sorted_in_time
from nrstats_accessors.layouts.keywords.fields import with_fields
from nrstats_accessors.layouts.keywords.levels import as_one_sample, numbered_levels
from nrstats_accessors.layouts.keywords.shifts import Shifts
from nrstats_accessors.layouts.keywords.subjects import SUBJECT, match_subjects
from nrstats_accessors.layouts.outputs.attributes import field_attrs, filter_result_attrs
from nrstats_accessors.layouts.outputs.labels import Labels
from nrstats_accessors.layouts.outputs.titles import USUAL_LEVEL, title_of
from nrstats_accessors.layouts.typing import Container, Fields, LongTable, Table, Values, Variable
from nrstats_accessors.layouts.views import WHOLE, View

# The operands of one sample, under the column names that the statistic expects.
Roles = Mapping[str, Operand]
Shared = Mapping[str, Array] | None


@dataclass(slots=True)
class Arrangement:
    batch: Batch
    labels: Labels


class Layout(ABC):
    """Serves one call: finds its operands, lays them out as a batch, and labels the answer.

    `remarks` gathers what the call's one warning should add. A method that needs only the order
    of each column's values sets `uses_ranks`. One whose series runs along an operand sets `clock`
    to that role and its kind. `fields` are those that the call asked for, and `added_fields` those
    that a keyword adds to the usual ones. `settings` are labelled, with a value for each problem.
    A test of two levels may name the method to use `for_more_levels`. A method that
    `counts_successes` takes a categorical of two levels for 0 and 1. One that `keeps_gaps` decides
    for itself which subjects to leave out.
    """

    # Whether the container is only some rows of the user's data, as a partition is.
    is_partial: ClassVar[bool] = False

    def __init__(self, container: Any, view: View) -> None:
        self.container = container
        self.view = view
        self.remarks: list[str] = []
        self.fields: Fields = None
        self.added_fields: Collection[str] = ()
        self.settings: dict[str, Any] = {}
        self.uses_ranks = False
        self.counts_successes = False
        self.keeps_gaps = False
        self.for_more_levels = "anova or kruskal"
        self._skipped_ordered = False
        self.clock: tuple[str, Clock] | None = None

    @property
    @abstractmethod
    def is_table(self) -> bool:
        """Whether the container holds several named variables, rather than being one."""

    @abstractmethod
    def operand(self, given: Variable, argument: str) -> Operand:
        """Find a name, or take in a labelled object or a plain array."""

    @abstractmethod
    def own(self, argument: str, besides: Iterable[Operand | None] = ()) -> Operand:
        """The container itself or, for a table, its numeric columns other than these."""

    @abstractmethod
    def listed(
        self, names: Sequence[Hashable], argument: str, besides: Iterable[Operand | None]
    ) -> Operand:
        """These columns of a table, other than those operands."""

    @abstractmethod
    def lists_columns(self, given: Variable, any_length: bool = False) -> bool:
        """Whether this is a list of a table's names, and could not serve as a plain array.

        An independent sample may be an array of `any_length`.
        """

    @abstractmethod
    def axis(self, argument: str, *others: Operand | None) -> Operand:
        """The index, or the coordinate of the dimension that the other operands imply."""

    @abstractmethod
    def arrange(self, *samples: Roles, along_one: bool = False) -> Arrangement:
        """Align each sample's operands, and cut their rows as the view says.

        The first operand sets the rows. `along_one` is for fits and filters, which run along
        a single dimension and keep all that operand's labels.
        """

    @abstractmethod
    def row_labels(self, samples: Sequence[Roles], keyword: str) -> list[Operand | None]:
        """The labels along each sample's rows, for a keyword that needs them to be one series."""

    @abstractmethod
    def shifted(self, sample: Roles, shifts: Shifts) -> list[Operand]:
        """Operand "y" moved down its own rows, or within the view's groups, by each lag."""

    @abstractmethod
    def dates_beside(self, labels: Operand | None) -> list[Operand]:
        """The container's other dates, and numbers named so, in memory along these labels."""

    @abstractmethod
    def groups_along(self, labels: Operand) -> Groups | None:
        """How the view groups the rows of a variable of one dimension, if it does."""

    @abstractmethod
    def is_other_table(self, given: Variable) -> bool:
        """Whether the container is a table, and this is another of its kind."""

    def of_other(self, table: Any) -> "Layout":
        """A layout that reads another table's columns as this one does its own."""
        layout = copy.copy(self)
        layout.container, layout.view = table, WHOLE
        return layout

    def knows(self, name: object) -> bool:
        """Whether this is the name of a variable."""
        try:
            return isinstance(name, str) and self.operand(name, "name") is not None
        except KeyError:
            return False

    def column_pairs(self, first: Operand, second: Operand) -> Iterable[tuple[Operand, Operand]]:
        """Two stacks of namesakes, in as many parts as may have units of their own."""
        return [(first, second)]

    def check_reading(self, *samples: Roles) -> None:
        """Remark if the container has no part in the call, or blocks are no spans of time."""
        check_blocks(self, samples)
        operands = [operand for sample in samples for operand in sample.values()]
        if not (self.is_table and self.view.grouping):  # A table may serve for its keys alone.
            self.remark(on_unused_data(self.container, operands))

    def arrange_matched(self, *samples: Roles, along_one: bool = False) -> Arrangement:
        """As `arrange`, but subjects in long form become a row each."""
        arranged = self.arrange(*samples, along_one=along_one)
        if SUBJECT in samples[0]:
            self.view.check_allows("subject")
            match_subjects(arranged.batch.samples[0], samples[0], self.remarks, self.keeps_gaps)
        return arranged

    def levels(self, predictor: Operand) -> tuple[Hashable, ...]:
        """The levels of a categorical predictor, over all the data."""
        return levels_of(predictor)

    def dated_axis(self, argument: str, data: Operand) -> Operand:
        """As `axis`, but of several levels or dimensions, the one that holds dates."""
        return self.axis(argument, data)

    def takes_as_dim(self, given: Variable, unless_given: bool = False) -> bool:
        """Treat an argument that names dimensions as `dim`, if it does."""
        return False

    def is_own(self, given: Variable) -> bool:
        """Whether an argument that came before a dimension stands for the container's data."""
        return True

    def is_dim_after(self, first: Variable, second: Variable) -> bool:
        """Treat the second of two arguments as `dim`, if the first is to meet our own data."""
        return False

    def span(self, predictors: Sequence[Operand], y: Operand) -> None:
        """Run along all the dimensions of predictors that lay out a grid, unless told otherwise."""
        return None

    def variable(self, given: Variable, argument: str, *besides: Operand | None) -> Operand:
        """The named variable or variables, or else the container's own data."""
        if given is None:
            return self.own(argument, besides)
        if self.lists_columns(given):
            return self.listed(list(cast(Iterable[Hashable], given)), argument, besides)
        return self.operand(given, argument)

    def column(self, given: Variable, *besides: Operand | None) -> Operand:
        """The variable of a one-variable statistic."""
        return self.variable(None if self.takes_as_dim(given) else given, "column", *besides)

    def auxiliary(self, given: Variable, argument: str) -> Operand:
        """An operand such as sigma, for which a number is a value and never a name."""
        if isinstance(given, Real):
            return Operand(argument, np.array(float(given)), auxiliary=True)
        plain = is_quantity(given)
        operand = Operand.of_plain(argument, given) if plain else self.operand(given, argument)
        operand.auxiliary = True
        return operand

    def pair(
        self, x: Variable, y: Variable, *besides: Operand, or_itself: bool = False
    ) -> tuple[Operand, Operand]:
        """One pair, columns against one or against others or, as one stack twice, all pairs."""
        y = None if self.is_dim_after(x, y) else y
        if x is None and y is None and not (self.is_table or or_itself):
            raise TypeError("A single variable has no pairs. Pass the other one.")
        if x is None or y is None:
            given = y if x is None else x
            if given is None or self.lists_columns(given):
                every = self.variable(given, "x", *besides)
                return every, every
            x, y = None, given
        if self.is_other_table(y):
            return namesakes(self, x, y, besides, "y")
        if not self.lists_columns(y):
            other = self.operand(y, "y")
            return self.variable(x, "x", other, *besides), other
        first = self.variable(x, "x", *besides)
        second = self.variable(y, "y", first, *besides)
        same = first.stacked is not None and first.stacked.equals(second.stacked)
        return first, first if same else second

    def numbered_levels(
        self, between: Operand, groups: Sequence[Hashable] | None = None, *, most: int
    ) -> Operand:
        return numbered_levels(
            between, groups, most, self.remarks, self.container, self.for_more_levels
        )

    def reduce(self, statistic: Statistic, *samples: Roles, shared: Shared = None) -> Table:
        """Compute a statistic and label it. Every problem gets the `shared` arrays as settings."""
        self.check_reading(*samples)
        statistic, samples = as_one_sample(statistic, samples)
        statistic = with_fields(statistic, self.fields, self.added_fields)
        return self._reduce(statistic, *samples, shared=shared)

    def _reduce(self, statistic: Statistic, *samples: Roles, shared: Shared) -> Table:
        if statistic.uses_neighbours:
            arranged = arrange_in_time(self, *samples)
        else:
            arranged = self.arrange_matched(*samples)
        if shared:
            every_problem = (None,) * len(arranged.batch.shape)
            arranged.batch.per_problem = {name: v[every_problem] for name, v in shared.items()}
        for name, setting in self.settings_for(samples).items():
            laid_out = arranged.labels.per_problem(setting, name)
            arranged.batch.per_problem = {**arranged.batch.per_problem, name: laid_out}
        statistic, batch = self.view.repeat.adapted(statistic, arranged.batch)
        values = self.answer(statistic, batch)
        title = title_of(statistic, samples)
        return arranged.labels.table(title, values, statistic.outputs, statistic.axes)

    def setting(self, argument: str, given: Any) -> float | None:
        """A number for all the problems; or None, if it has one for each and joins `settings`."""
        if not (pd.api.types.is_list_like(given) or isinstance(given, xr.DataArray)):
            return check_number(argument, given)
        self.settings[argument] = pd.Series(given) if isinstance(given, dict) else given
        return None

    def settings_for(self, samples: Sequence[Roles]) -> Mapping[str, Any]:
        """The `settings`, each as one labelled array."""
        return self.settings

    def interval_level(self, level: float | None) -> float:
        """The level of an interval that a method gives only when it is asked for."""
        if level is None:
            return USUAL_LEVEL
        self.added_fields = LIMITS
        return level

    def filter(self, filter_: Filter, sample: Roles, x_units: str | None = None) -> Container:
        """Filter operand "y" and label its rows. `x_units` serves where there is no "x"."""
        arranged = self.arrange(sample, along_one=True)
        if "x" in sample and self.clock == ("x", Clock.TIME) and not self.is_partial:
            arranged.batch.samples = (sorted_in_time(*arranged.batch.samples),)
        values = filtered(filter_, arranged.batch, self.remarks)
        units = {"x": x_units} | {role: operand.units for role, operand in sample.items()}
        if len(values) > 1:
            labelled = arranged.labels.row_table(values, filter_.fields)
            for name, variable in getattr(labelled, "data_vars", {}).items():
                variable.attrs = field_attrs(filter_.fields[name], units)
            return labelled
        ((name, field),) = filter_.fields.items()
        labelled = arranged.labels.rows(values[name])
        labelled.attrs = filter_result_attrs(
            labelled.attrs, sample["y"], field, units, filter_.output
        )
        return labelled

    def row_by_row(self, filter_: RowFilter, sample: Roles) -> LongTable:
        """Compute fields from each row by itself, and label them like the rows."""
        arranged = self.arrange(sample, along_one=True)
        values = filtered(filter_, arranged.batch, self.remarks)
        return arranged.labels.row_table(values, filter_.fields)

    def answer(self, statistic: Statistic, batch: Batch) -> dict[str, Array]:
        """The unlabelled fields, after the call's one warning. Lazy data give lazy fields."""
        return answer(statistic, batch, self.remarks)

    def is_data(self, name: Hashable, values: Values) -> bool:
        """Whether to take a column that was not named, remarking on text that looks numeric."""
        if holds_numbers(split_quantity(values)[0]) or (self.uses_ranks and is_ordered(values)):
            return True
        self._skipped_ordered |= is_ordered(values)
        maybe_text = values.dtype.kind in "OUST" and not (is_lazy(values) or time_kind(values))
        if maybe_text and not is_categorical(values) and mostly_numbers(values):
            self.remarks.append(f"Skipped {name!r}, which holds text {explain_text(values)}")
        return False

    def numbers(self, operand: Operand) -> Array:
        """An operand's values as numbers, with a remark if that may not be what they mean."""
        numbers, values = operand.numbers(), operand.values
        if numbers is values and values.dtype.kind == "f":
            return numbers
        if is_categorical(values):
            self.remark(
                f"Took the categories of {operand} as numbers. If they are, say so with "
                ".astype(float); as a predictor, fit_linear gives each its own term."
            )
        elif rounds_badly(values):
            self.remark(
                f"{operand} holds integers too large for float64 to tell apart well. "
                "Subtract one of them first."
            )
        return numbers

    def read_column(self, column: Operand) -> Operand:
        """One column of a stack, holding numbers."""
        if self.uses_ranks and (is_ordered(column.values) or exceeds_float(column.values)):
            (column,) = rankable(column)
        if self.counts_successes:
            column = as_successes(column)
        return column.with_values(self.numbers(column), column.units)

    def remark(self, text: str | None) -> None:
        if text and text not in self.remarks:
            self.remarks.append(text)

    def no_data(self, names: Collection[Hashable]) -> TypeError:
        causes = header_advice(names) or self.remarks
        if self._skipped_ordered:
            causes = [*causes, f"Ordered categories are no numbers. {USE_CODES}"]
        return TypeError(
            " ".join([f"No numeric data are left to use among {listing(names)}.", *causes])
        )


def is_matrix(sample: Roles) -> bool:
    """Whether each of several columns is set against each of several."""
    both = all(role in sample and sample[role].stacked is not None for role in "xy")
    return both and not sample["y"].meets_namesakes
