"""Putting labels back on answers: what each container's labels must be able to do."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ..kernels.runtime import Array
from ..stats.statistic import Field

Axes = Mapping[str, Sequence[Hashable]]


class Labels(ABC):
    """The labels of a batch's problems and rows.

    Values for problems have the batch's shape, then one axis for each of `axes`. Values for
    rows have the batch's lanes, then the rows.
    """

    @abstractmethod
    def table(
        self, title: str, values: Mapping[str, Array], fields: Mapping[str, Field], axes: Axes
    ) -> Any:
        """Several fields of each problem, as a Result, DataFrame or Dataset."""

    @abstractmethod
    def array(self, name: str, values: Array, field: Field, axes: Axes) -> Any:
        """One field of each problem, as a scalar, Series, DataFrame or DataArray."""

    @abstractmethod
    def rows(self, values: Array, field: Field | None = None) -> Any:
        """A value for each row, labelled like the input; with no `field`, named like it too."""

    @abstractmethod
    def row_table(self, values: Mapping[str, Array], fields: Mapping[str, Field]) -> Any:
        """Several fields of each row, as a DataFrame or Dataset."""

    @abstractmethod
    def per_problem(self, setting: Any, argument: str) -> Array:
        """Lay out a number, or a labelled object with one for each problem, for the batch."""
