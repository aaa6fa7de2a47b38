"""Summaries that are made of others: of columns worked out from the data, or several at once."""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from nrstats_accessors.engine.runs import Columns, Runs, SlidingWindows
from nrstats_accessors.engine.summaries import MOMENTS, Summary
from nrstats_accessors.kernels.runtime import Array, Floats, Ints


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


def moments_of(column: str) -> DerivedSummary:
    return DerivedSummary(MOMENTS, functools.partial(_as_x, column))


def _as_x(column: str, columns: Columns) -> Columns:
    return {"x": columns[column]}


class JointSummary(Summary):
    """Several summaries of the same rows, each as a field of its own. They have no second pass."""

    def __init__(self, **parts: Summary) -> None:
        self._parts = parts
        self.record = np.dtype([(name, part.record) for name, part in parts.items()])

    def of_runs(self, runs: Runs, absolute: bool = False) -> Array:
        return self._joined(part.of_runs(runs) for part in self._parts.values())

    def of_windows(self, windows: SlidingWindows, absolute: bool = False) -> Array:
        return self._joined(part.of_windows(windows) for part in self._parts.values())

    def merge(self, parts: Array) -> Array:
        return self._joined(part.merge(parts[name]) for name, part in self._parts.items())

    def fill(
        self, columns: Columns, starts: Ints, stops: Ints, summaries: Array, sliding: bool
    ) -> None:
        raise NotImplementedError("Each part fills in its own.")

    def absolute(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> Floats:
        raise NotImplementedError("No statistic of a joint summary has a second pass.")

    def _joined(self, each: Iterable[Array]) -> Array:
        each = list(each)
        joined = np.empty(each[0].shape, self.record)
        for name, summaries in zip(self._parts, each, strict=True):
            joined[name] = summaries
        return joined
