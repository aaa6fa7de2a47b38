"""A summary of columns that are worked out from the given ones, a block at a time."""

from collections.abc import Callable

from ..kernels.runtime import Array, Floats, Ints
from .runs import Columns
from .summaries import Summary


class DerivedSummary(Summary):
    def __init__(self, base: Summary, derive: Callable[[Columns], Columns]) -> None:
        self.record, self._base, self._derive = base.record, base, derive

    def fill(
        self, columns: Columns, starts: Ints, stops: Ints, summaries: Array, sliding: bool
    ) -> None:
        self._base.fill(self._derive(columns), starts, stops, summaries, sliding)

    def absolute(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> Floats:
        return self._base.absolute(self._derive(columns), starts, stops, summaries)

    def merge(self, parts: Array) -> Array:
        return self._base.merge(parts)
