"""Summaries that are made of others: of columns worked out from the data, or several at once."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.runs import Columns, Runs, as_column
from nrstats_accessors.engine.summaries import VARIANCES, Summary
from nrstats_accessors.kernels.runtime import Array, Floats, Ints


class DerivedSummary(Summary):
    """`derive` works value by value, on columns of any shape. A missing row is NaN in them all."""

    copies = True

    def __init__(self, base: Summary, derive: Callable[[Columns], Columns]) -> None:
        self.record, self._base, self._derive = base.record, base, derive

    def fill(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> None:
        self._base.fill(self._derived(columns), starts, stops, summaries)

    def absolute(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> Floats:
        return self._base.absolute(self._derived(columns), starts, stops, summaries)

    def merge(self, parts: Array) -> Array:
        return self._base.merge(parts)

    def of_piece(self, block: BlockInPlace) -> Array:
        block = block.gathered()
        columns = {name: np.asarray(column, np.float64) for name, column in block.columns.items()}
        if len(columns) > 1:
            missing = functools.reduce(np.logical_or, map(np.isnan, columns.values()))
            if missing.any():
                columns = {name: np.where(missing, np.nan, c) for name, c in columns.items()}
        return self._base.of_piece(replace(block, columns=self._derive(columns)))

    def _derived(self, columns: Columns) -> Columns:
        return {name: as_column(column) for name, column in self._derive(columns).items()}


def moments_of(column: str) -> DerivedSummary:
    return DerivedSummary(VARIANCES, functools.partial(_as_x, column))


def _as_x(column: str, columns: Columns) -> Columns:
    return {"x": columns[column]}


class JointSummary(Summary):
    """Several summaries of the same rows, each as a field of its own. They have no second pass."""

    copies = True

    def __init__(self, **parts: Summary) -> None:
        self._parts = parts
        self.record = np.dtype([(name, part.record) for name, part in parts.items()])

    def of_runs(self, runs: Runs, absolute: bool = False) -> Array:
        return self._joined(part.of_runs(runs) for part in self._parts.values())

    def of_piece(self, block: BlockInPlace) -> Array:
        block = block.gathered()
        return self._joined(part.of_piece(block) for part in self._parts.values())

    def counts(self, summaries: Array) -> Floats:
        name, part = next(iter(self._parts.items()))
        return part.counts(summaries[name])

    def merge(self, parts: Array) -> Array:
        return self._joined(part.merge(parts[name]) for name, part in self._parts.items())

    def fill(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> None:
        raise NotImplementedError("Each part fills in its own.")

    def absolute(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> Floats:
        raise NotImplementedError("No statistic of a joint summary has a second pass.")

    def _joined(self, each: Iterable[Array]) -> Array:
        each = list(each)
        joined = np.empty(each[0].shape, self.record)
        for name, summaries in zip(self._parts, each, strict=True):
            joined[name] = summaries
        return joined
