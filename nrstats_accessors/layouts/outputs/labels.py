"""Putting labels back on answers: what each container's labels must be able to do."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence

import pandas as pd
from numpy.typing import ArrayLike

from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.outputs.result import text_index
from nrstats_accessors.layouts.typing import Labelled, LongTable, Table

FieldAxes = Mapping[str, Sequence[Hashable]]


def axis_index(name: str, labels: Sequence[Hashable]) -> pd.Index:
    """The labels of a field's axis, with a level for each part if they are named tuples."""
    parts = getattr(labels[0], "_fields", None) if len(labels) else None
    if parts:
        return pd.MultiIndex.from_tuples(labels, names=parts)
    if isinstance(labels, tuple) and all(type(label) is str for label in labels):
        return text_index(labels, name).view()
    return pd.Index(labels, name=name, tupleize_cols=False)


class Labels(ABC):
    """The labels of a batch's problems and rows.

    Values for problems have the batch's shape, then one axis for each of `axes`. Values for
    rows have the batch's lanes, then the rows.
    """

    @abstractmethod
    def table(
        self, title: str, values: Mapping[str, Array], fields: Mapping[str, Field], axes: FieldAxes
    ) -> Table:
        """Several fields of each problem, as a Result, DataFrame or Dataset."""

    @abstractmethod
    def array(self, name: str, values: Array, field: Field, axes: FieldAxes) -> float | Labelled:
        """One field of each problem, as a scalar, Series, DataFrame or DataArray."""

    @abstractmethod
    def rows(self, values: Array, field: Field | None = None) -> Labelled:
        """A value for each row, labelled like the input; with no `field`, named like it too."""

    @abstractmethod
    def row_table(self, values: Mapping[str, Array], fields: Mapping[str, Field]) -> LongTable:
        """Several fields of each row, as a DataFrame or Dataset."""

    @abstractmethod
    def per_problem(self, setting: ArrayLike | pd.Series, argument: str) -> Array:
        """Lay out a number, or a labelled object with one for each problem, for the batch."""
