"""What every container's layout does, and the calling conventions that they share."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..errors import listing
from ..kernels.runtime import Array
from ..stats.batch import MEMBER, Batch
from ..stats.filters import Filter, RowFilter
from ..stats.statistic import Statistic
from .execution import answer, filtered
from .labels import Labels
from .operands import Operand, split_in_two
from .text import explain_text, header_advice, mostly_numbers
from .units import combine_units
from .values import holds_numbers, is_categorical, is_lazy, time_kind
from .views import View

# The operands of one sample, under the column names that the statistic expects.
Roles = Mapping[str, Operand]
Shared = Mapping[str, Array] | None


@dataclass(slots=True)
class Arrangement:
    batch: Batch
    labels: Labels


class Layout(ABC):
    """Serves one call: finds its operands, lays them out as a batch, and labels the answer.

    `remarks` gathers what the call's one warning should add.
    """

    def __init__(self, container: Any, view: View) -> None:
        self.container = container
        self.view = view
        self.remarks: list[str] = []

    @property
    @abstractmethod
    def is_table(self) -> bool:
        """Whether the container holds several named variables, rather than being one."""

    @abstractmethod
    def operand(self, given: Any, argument: str) -> Operand:
        """Find a name, or take in a labelled object or a plain array."""

    @abstractmethod
    def own(self, argument: str, besides: Iterable[Operand | None] = ()) -> Operand:
        """The container itself or, for a table, its numeric columns other than these."""

    @abstractmethod
    def axis(self, argument: str, *others: Operand | None) -> Operand:
        """The index, or the coordinate of the dimension that the other operands imply."""

    @abstractmethod
    def arrange(self, *samples: Roles, along_one: bool = False) -> Arrangement:
        """Align each sample's operands, and cut their rows as the view says.

        The first operand sets the rows. `along_one` is for fits and filters, which run along
        a single dimension and keep all that operand's labels.
        """

    def takes_as_dim(self, given: Any) -> bool:
        """Treat a first argument that names dimensions as `dim`, if it does."""
        return False

    def variable(self, given: Any, argument: str, *besides: Operand | None) -> Operand:
        """The named variable, or else the container's own data."""
        return self.own(argument, besides) if given is None else self.operand(given, argument)

    def column(self, given: Any, *besides: Operand | None) -> Operand:
        """The variable of a one-variable statistic."""
        return self.variable(None if self.takes_as_dim(given) else given, "column", *besides)

    def companion(self, given: Any, argument: str) -> Operand:
        """An operand such as sigma, for which a number is a value and never a name."""
        if isinstance(given, Real):
            return Operand(argument, np.array(float(given)), companion=True)
        operand = self.operand(given, argument)
        operand.companion = True
        return operand

    def pair(self, x: Any, y: Any) -> tuple[Operand, Operand]:
        """One pair, every other column against one or, as one stack twice, all pairs."""
        if x is not None and y is not None:
            return self.operand(x, "x"), self.operand(y, "y")
        if x is None and y is None:
            if not self.is_table:
                raise TypeError("A single variable has no pairs. Pass the other one.")
            every = self.own("x")
            return every, every
        other = self.operand(y if x is None else x, "y")
        return self.own("x", [other]), other

    def samples(
        self, first: Any, second: Any, between: Any, groups: Sequence[Hashable] | None
    ) -> list[dict[str, Operand]]:
        """One sample or two, each with its values as "x", however the call gave them."""
        if second is None and self.takes_as_dim(first):
            first = None
        if not self.is_table and second is None and between is None:
            first, second = None, first
        if between is None:
            if groups is not None:
                raise TypeError("groups chooses two levels of between, so pass between too.")
            if second is None:
                return [{"x": self.variable(first, "first")}]
            other = self.operand(second, "second")
            return [{"x": self.variable(first, "first", other)}, {"x": other}]
        if second is not None:
            raise TypeError("Pass a second sample or between, not both.")
        levels = self.operand(between, "between")
        values = self.variable(first, "first", levels)
        return [{"x": values, MEMBER: member} for member in split_in_two(levels, groups)]

    def run(self, statistic: Statistic, *samples: Roles, shared: Shared = None) -> Any:
        """Compute a statistic and label it. Every problem gets the `shared` arrays as settings."""
        arranged = self.arrange(*samples)
        if shared:
            every_problem = (None,) * len(arranged.batch.shape)
            arranged.batch.per_problem = {name: v[every_problem] for name, v in shared.items()}
        values = self.answer(statistic, arranged.batch)
        return arranged.labels.table(statistic.title, values, statistic.fields, statistic.axes)

    def filter(self, filter_: Filter, sample: Roles, x_units: str | None = None) -> Any:
        """Filter operand "y" and label its rows. `x_units` serves where there is no "x"."""
        arranged = self.arrange(sample, along_one=True)
        values = filtered(filter_, arranged.batch, self.remarks)
        units = {"x": x_units} | {role: operand.units for role, operand in sample.items()}
        named = {name: combine_units(f.units, units) for name, f in filter_.fields.items()}
        if len(values) > 1:
            labelled = arranged.labels.row_table(values, filter_.fields)
            for name, variable in getattr(labelled, "data_vars", {}).items():
                _set_units(variable, named[name])
            return labelled
        ((name, field),) = filter_.fields.items()
        labelled = arranged.labels.rows(values[name])
        if field.units.get("x"):
            _set_units(labelled, named[name])
        return labelled

    def row_by_row(self, filter_: RowFilter, sample: Roles) -> Any:
        """Compute fields from each row by itself, and label them like the rows."""
        arranged = self.arrange(sample, along_one=True)
        values = filtered(filter_, arranged.batch, self.remarks)
        return arranged.labels.row_table(values, filter_.fields)

    def answer(self, statistic: Statistic, batch: Batch) -> dict[str, Array]:
        """The unlabelled fields, after the call's one warning. Lazy data give lazy fields."""
        return answer(statistic, batch, self.remarks)

    def is_data(self, name: Hashable, values: Any) -> bool:
        """Whether to take a column that was not named, remarking on text that looks numeric."""
        if holds_numbers(values):
            return True
        maybe_text = values.dtype.kind in "OUST" and not (is_lazy(values) or time_kind(values))
        if maybe_text and not is_categorical(values) and mostly_numbers(values):
            self.remarks.append(f"Skipped {name!r}, which holds text {explain_text(values)}")
        return False

    def no_data(self, names: Collection[Hashable]) -> TypeError:
        causes = header_advice(names) or self.remarks
        return TypeError(
            " ".join([f"No numeric data are left to use among {listing(names)}.", *causes])
        )


def is_all_pairs(sample: Roles) -> bool:
    x = sample.get("x")
    return x is not None and x is sample.get("y") and x.stacked is not None and len(sample) == 2


def shares_rows(samples: Sequence[Roles]) -> bool:
    """Whether two samples are the two levels of `between`."""
    return MEMBER in samples[0]


def _set_units(labelled: Any, units: str | None) -> None:
    labelled.attrs.pop("units", None)
    if units:
        labelled.attrs["units"] = units
